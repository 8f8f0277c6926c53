"""One HTTP/1.1 connection to an upstream. It adds, retries, follows and decodes nothing."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from typing import cast

import httptools
import msgspec

from gateway.config.hosts import Origin
from gateway.errors import GatewayError
from gateway.network.early_reply import EarlyReplyReader
from gateway.network.messages import Headers, header_fields
from gateway.network.untidy_replies import tidied

READ_AHEAD = 256 * 1024
MAX_WRITE = 128 * 1024  # TLS keeps a buffer as large as the largest write for as long as the connection lasts
MAX_REPLY_HEAD = 128 * 1024
POOLED_SECONDS = 30.0
ONLY_HTTP2 = "only HTTP/2, which the gateway uses for gRPC calls alone"
_BLANK_LINE = re.compile(rb"\n\r?\n")
_HTTP2_SETTINGS = re.compile(rb"\0..\x04\0{5}", re.DOTALL)  # the frame that such a server starts with


class ReplyHead(msgspec.Struct, frozen=True):
    status: int
    reason: str
    headers: Headers
    fields: dict[str, str]  # by lower-case name, with repeated lines joined as HTTP says
    has_body: bool


class UpstreamConnection(asyncio.Protocol):
    """Carries one request at a time: `begin`, `write` and `drain`, then `read_head` and `read`."""

    def __init__(self, origin: Origin, *, via_proxy: bool, generation: int) -> None:
        self.origin = origin
        self.generation = generation  # of the settings that it was opened under
        self.via_proxy = via_proxy  # plain HTTP to a corporate proxy, which needs the whole URL
        self.closed = False
        self.has_carried_body = False  # of a request
        self.heard = False  # whether any byte of this request's reply has come
        self._loop = asyncio.get_running_loop()
        self._reader: asyncio.Future[None] | None = None
        self._on_body: Callable[[], bool] | None = None
        self._writable = asyncio.Event()
        self._writable.set()
        self._reply: _ReplyParser | None = None
        self._failure: GatewayError | None = None
        self._early_reply: EarlyReplyReader | None = None
        self._reading_paused = self._aborted = False
        self._may_need_http2 = False  # TLS has not agreed on HTTP/1.1, and no reply has come yet
        self._silence_allowed = POOLED_SECONDS
        self._last_activity = self._loop.time()
        self._watchdog: asyncio.TimerHandle | None = None

    def begin(self, method: str, idle_timeout: float) -> None:
        self._reply = _ReplyParser(expects_body=method != "HEAD")
        self.heard = False
        self._allow_silence(idle_timeout)

    def expect_early_reply(self) -> None:
        """Makes sure that a reply is read even if upstream resets the connection during an upload."""
        if not (self._early_reply or self._transport.is_closing()):
            with suppress(OSError):  # no descriptor to spare
                self._early_reply = EarlyReplyReader(self._transport)

    def write(self, data: bytes) -> None:
        if self._transport.is_closing():
            return
        self._last_activity = self._loop.time()
        if len(data) <= MAX_WRITE:
            self._transport.write(data)
            return
        self.expect_early_reply()  # upstream may answer before it has read this much
        for at in range(0, len(data), MAX_WRITE):
            if not self._transport.is_closing():
                self._transport.write(memoryview(data)[at : at + MAX_WRITE])

    async def drain(self) -> None:
        await self._writable.wait()

    async def read_head(self) -> ReplyHead:
        reply = self._current()
        while reply.head is None:
            await self._wait()
        return reply.head

    def read_nowait(self) -> bytes:
        """The body bytes that have arrived."""
        reply = self._current()
        data = b"".join(reply.chunks)
        reply.chunks.clear()
        reply.buffered = 0
        if self._reading_paused and not self.closed:
            self._reading_paused = False
            self._transport.resume_reading()
        return data

    async def read(self) -> bytes:
        """The next body bytes, or b"" at a clean end. Raises at any other end."""
        reply = self._current()
        while not reply.chunks and not reply.complete:
            await self._wait()
        return self.read_nowait()

    async def read_before(self, deadline: float | None) -> bytes | None:
        """As `read`, but None if nothing has come by that time on the loop's clock."""
        reply = self._current()
        if deadline is None:
            return await self.read()
        polled = False
        while not reply.chunks and not reply.complete:
            left = deadline - self._loop.time()
            if left <= 0 and polled:
                return None
            # A busy loop runs its timers before it reads its sockets, so look once more after the deadline.
            polled = left <= 0
            timer = self._loop.call_later(max(left, 0.001), self._wake_reader)
            try:
                await self._wait()
            finally:
                timer.cancel()
        return self.read_nowait()

    async def call_on_body(self, callback: Callable[[], bool]) -> None:
        """Waits, and has `callback` called whenever bytes arrive, which costs far less than waking a task.

        The callback reads them with `read_nowait`. The wait ends when it gives False or raises, and before
        the end of the body or a failure, which are left to the next read. No call follows a cancellation.
        """
        reply = self._current()
        if reply.chunks or reply.complete or self._failure:
            return
        self._on_body = callback
        try:
            await self._wait()
        finally:
            self._on_body = None

    async def gather(self, seconds: float) -> None:
        """Waits so long at most for the rest of the body, as far as there is room to read ahead."""
        reply = self._current()
        if reply.complete:
            return
        with suppress(TimeoutError, GatewayError):  # the next read raises the failure again
            async with asyncio.timeout(seconds):
                while not (reply.complete or self._reading_paused):
                    await self._wait()

    @property
    def more_announced(self) -> bool:
        """Whether the body so far stops short of its Content-Length, or inside a chunk."""
        return self._current().more_announced

    @property
    def at_end(self) -> bool:
        reply = self._current()
        return reply.complete and not reply.chunks

    def finish(self) -> bool:
        """Ends the request, and says whether the connection can carry another."""
        reply, self._reply = self._current(), None
        self._silence_allowed = POOLED_SECONDS
        self._close_early_reply()
        is_idle = self._writable.is_set() and not self._reading_paused  # upstream may have left a body unread
        return reply.complete and reply.keep_alive and is_idle and not self.closed

    def close(self) -> None:
        self.closed = self._aborted = True
        self._close_early_reply()
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if limit_undecrypted := getattr(transport, "set_read_buffer_limits", None):
            # While paused, TLS would read on to the socket's end, and then drop what it had not decrypted.
            limit_undecrypted(1, 0)
        if tls := transport.get_extra_info("ssl_object"):
            self._may_need_http2 = tls.selected_alpn_protocol() is None
        self._allow_silence(POOLED_SECONDS)

    def data_received(self, data: bytes) -> None:
        reply = self._reply
        if reply is None:
            self._may_need_http2 |= _HTTP2_SETTINGS.match(data) is not None  # such a server speaks first
            self.close()
            return
        self.heard, self._may_need_http2 = True, False
        self._last_activity = self._loop.time()
        if fault := reply.feed(data):
            self._fail("UPSTREAM_FAILED", fault)
        elif not reply.complete and self._is_read_by_callback():
            return
        elif reply.buffered > READ_AHEAD and not self._reading_paused:
            self._reading_paused = True
            self._transport.pause_reading()
        self._wake_reader()

    def eof_received(self) -> None:
        self.closed = True

    def connection_lost(self, exc: Exception | None) -> None:
        if self._early_reply and (data := self._early_reply.read()):
            self.data_received(data)
        if self._reply and not self._aborted and exc is None:
            self._reply.feed_eof()
        if self._watchdog:
            self._watchdog.cancel()
        hint = f". It did not agree to HTTP/1.1, so it may speak {ONLY_HTTP2}" if self._may_need_http2 else ""
        self._fail("UPSTREAM_FAILED", f"closed the connection before its reply was complete{hint}")

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._last_activity = self._loop.time()
        self._writable.set()

    def _close_early_reply(self) -> None:
        if self._early_reply:
            self._early_reply.close()
            self._early_reply = None

    def _current(self) -> "_ReplyParser":
        assert self._reply is not None
        return self._reply

    def _wait(self) -> "asyncio.Future[None]":
        if self._failure:
            raise self._failure
        self._reader = self._loop.create_future()
        return self._reader

    def _is_read_by_callback(self) -> bool:
        if self._on_body is None or self._reader is None or self._reader.done():
            return False
        try:
            return self._on_body()
        except Exception as error:
            if not self._reader.done():  # the callback may have had the request cut
                self._reader.set_exception(error)
            return False

    def _wake_reader(self) -> None:
        if self._reader and not self._reader.done():
            self._reader.set_result(None)

    def _fail(self, code: str, what: str) -> None:
        message = f"{self.origin.authority} {what}. It may have acted on the request: check before repeating."
        self._failure = self._failure or GatewayError(code, message)
        self.close()
        self._wake_reader()
        self._writable.set()

    def _allow_silence(self, seconds: float) -> None:
        self._silence_allowed = seconds
        self._last_activity = self._loop.time()
        # One timer serves many requests: it is set again only when it fires, or would fire too late.
        if self._watchdog is None or self._watchdog.when() > self._last_activity + seconds:
            self._check_silence()

    def _check_silence(self) -> None:
        if self._watchdog:
            self._watchdog.cancel()
        left = self._last_activity + self._silence_allowed - self._loop.time()
        if left < 0.002:
            self._fail("UPSTREAM_TIMEOUT", f"was silent for {self._silence_allowed:g} seconds")
        else:
            self._watchdog = self._loop.call_later(min(left, POOLED_SECONDS), self._check_silence)


class _Stop(Exception):
    """Ends parsing from inside a callback."""


class _ReplyParser:
    """Collects one reply from llhttp's callbacks. After a 101, the raw bytes count as its body."""

    def __init__(self, *, expects_body: bool) -> None:
        self.head: ReplyHead | None = None
        self.chunks: list[bytes] = []
        self.buffered = 0
        self.complete = False
        self.keep_alive = False
        self.more_announced = False
        self._expects_body = expects_body
        self._parser: httptools.HttpResponseParser | None = httptools.HttpResponseParser(self)
        self._reason = b""
        self._headers: list[tuple[str, str]] = []
        self._ends_at_close = False
        self._outside_body = 0
        self._fault = ""
        self._start: bytearray | None = bytearray()  # all that has come, while it may need tidying
        self._is_untidy = False
        self._length_left: int | None = None  # of a chunked body that has a Content-Length too
        self._parser.set_dangerous_leniencies(lenient_spaces_after_chunk_size=True)

    def feed(self, data: bytes) -> str | None:
        """Parses more of the reply. Gives a description of what is wrong with it, or None."""
        if self.complete:
            return "sent more than its reply"
        if self._parser is None:
            self.on_body(data)
            return None
        self._outside_body += len(data)
        if self._start is not None:
            self._start += data
            if self._is_untidy:
                return self._feed_tidied(self._start, len(data))
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            self._parser = None
            if rest := data[upgrade.args[0] :]:
                self.on_body(rest)
        except httptools.HttpParserError as error:
            if self._start is not None and self._start.startswith(b"HTTP/"):
                self._is_untidy = True
                return self._feed_tidied(self._start, len(self._start))
            if self._start is not None and _HTTP2_SETTINGS.match(self._start):
                return f"seems to speak {ONLY_HTTP2}"
            return self._fault or f"sent a reply that is not valid HTTP ({error})"
        if self.complete:
            self._parser = None  # it refers back to this object, and a cycle would wait for the collector
        if self._outside_body > MAX_REPLY_HEAD:
            return f"sent over {MAX_REPLY_HEAD} bytes of headers"
        return None

    def _feed_tidied(self, start: bytearray, new: int) -> str | None:
        """Parses the reply once more, when all of the head that llhttp has refused is there."""
        blank = _BLANK_LINE.search(start, max(len(start) - new - 2, 0), MAX_REPLY_HEAD)
        if not blank:
            return f"sent over {MAX_REPLY_HEAD} bytes of headers" if len(start) > MAX_REPLY_HEAD else None
        self._start, self._reason, self._headers, self._fault, self._outside_body = None, b"", [], "", 0
        self._parser = httptools.HttpResponseParser(self)
        self._parser.set_dangerous_leniencies(
            lenient_chunked_length=True,
            lenient_optional_cr_before_lf=True,
            lenient_spaces_after_chunk_size=True,
        )
        return self.feed(tidied(bytes(start[: blank.end()])) + start[blank.end() :])

    def feed_eof(self) -> None:
        self.complete = self.complete or self._ends_at_close

    def on_message_begin(self) -> None:
        if self.head:
            raise _Stop

    def on_status(self, reason: bytes) -> None:
        self._reason += reason

    def on_header(self, name: bytes, value: bytes) -> None:
        if self.head is None:
            self._headers.append((name.decode("latin-1"), value.decode("latin-1")))

    def on_headers_complete(self) -> None:
        assert self._parser is not None
        status, reason, headers = self._parser.get_status_code(), self._reason, tuple(self._headers)
        self._reason, self._headers = b"", []
        if 100 <= status < 200 and status != 101:
            self._start = None
            return
        fields = header_fields(headers)
        chunked = "transfer-encoding" in fields
        if chunked and fields["transfer-encoding"].strip().lower() != "chunked":
            self._fault = "used a transfer coding other than chunked"
            raise _Stop
        if status < 100 or b"\0" in reason or (status == 101 and not self._parser.should_upgrade()):
            raise _Stop
        has_body = status == 101 or (self._expects_body and status not in (204, 304))
        if chunked and "content-length" in fields:
            self._length_left = int(fields.pop("content-length")) if has_body else None
            headers = tuple(header for header in headers if header[0].lower() != "content-length")
        self._start = None
        self.head = ReplyHead(status, reason.decode("latin-1"), headers, fields, has_body)
        self.complete = not has_body
        self._ends_at_close = status == 101 or not (chunked or "content-length" in fields)
        self.keep_alive = status != 101 and not self._is_untidy and self._parser.should_keep_alive()
        self._outside_body = 0

    def on_body(self, data: bytes) -> None:
        if self.complete:
            raise _Stop
        self.chunks.append(data)
        self.buffered += len(data)
        if self._length_left is not None:
            self._length_left -= len(data)
        self.more_announced = not self._ends_at_close
        self._outside_body = 0

    def on_chunk_complete(self) -> None:
        self.more_announced = False

    def on_message_complete(self) -> None:
        if self._length_left:
            self.head, self._fault = None, "sent chunks that do not add up to its Content-Length"
            raise _Stop
        if self.head and self.head.status != 101:
            self.complete = True
