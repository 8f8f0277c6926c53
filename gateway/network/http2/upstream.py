"""Sends gRPC calls to upstream.

A connection carries one call at a time, and is used again only after a call that both sides finished. So no
call can stall, reset or starve another, whoever made it.
"""

import asyncio
from collections.abc import AsyncIterable, Callable
from contextlib import suppress
from functools import partial

from h2.errors import ErrorCodes

from gateway.config.hosts import Origin
from gateway.errors import GatewayError
from gateway.fairness.scheduler import Payer, scheduled
from gateway.network.connection import MAX_REPLY_HEAD, POOLED_SECONDS, ReplyHead
from gateway.network.http2.connection import Http2Connection, Http2Stream, StreamBroken
from gateway.network.messages import Headers, OutboundRequest, encode_head, header_fields, header_value
from gateway.network.pool import MAX_DESTINATIONS, MAX_IDLE_PER_DESTINATION, Destination, Pool, unsendable

STREAM_WINDOW = 512 * 1024
LAST_STREAM_ID = 2**30


class Http2Upstream(Http2Connection):
    def __init__(self, origin: Origin, generation: int) -> None:
        super().__init__(is_client=True, header_size=MAX_REPLY_HEAD)
        self.origin = origin
        self.generation = generation  # of the settings that it was opened under
        self._was_silent = False
        self._silence_allowed = POOLED_SECONDS
        self._watchdog: asyncio.TimerHandle | None = None

    @property
    def is_usable(self) -> bool:
        framing = self.framing
        is_leaving = framing.incoming_buffer.last_stream_id is not None
        has_room = framing.remote_settings.max_concurrent_streams > 0
        return (
            has_room
            and not (self.closed or is_leaving)
            and framing.highest_outbound_stream_id < LAST_STREAM_ID
        )

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if limit_undecrypted := getattr(transport, "set_read_buffer_limits", None):
            limit_undecrypted(1, 0)  # as in UpstreamConnection
        tls = transport.get_extra_info("ssl_object")
        if tls and tls.selected_alpn_protocol() != "h2":
            self.close()

    def connection_lost(self, exc: Exception | None) -> None:
        while self.framing.incoming_buffer.has_more and not self.closed:  # the reply's end may be there
            self._parse(b"")
        super().connection_lost(exc)
        if self._watchdog:
            self._watchdog.cancel()

    def begin(self, headers: Headers, payer: Payer, idle_timeout: float) -> Http2Stream:
        self.payer = payer
        stream = Http2Stream(self, self.framing.get_next_available_stream_id(), STREAM_WINDOW)
        self.streams[stream.id] = stream
        stream.send_headers(headers)
        self.allow_silence(idle_timeout)
        return stream

    def allow_silence(self, seconds: float) -> None:
        self._silence_allowed, self._last_activity = seconds, self._loop.time()
        self._check_silence()

    def on_parsed(self) -> None:
        last_taken = self.framing.incoming_buffer.last_stream_id
        if last_taken is not None and all(id > last_taken for id in self.streams):
            for stream in self.streams.values():
                stream.reset_code = ErrorCodes.REFUSED_STREAM
            self.close()

    def failure(self, stream: Http2Stream) -> GatewayError:
        """Says why a stream has broken."""
        code, where = "UPSTREAM_FAILED", self.origin.authority
        if stream.reset_code == ErrorCodes.REFUSED_STREAM:
            return GatewayError(code, f"{where} did not take the call. Try again.")
        if self._was_silent:
            code, what = "UPSTREAM_TIMEOUT", f"was silent for {self._silence_allowed:g} seconds"
        elif stream.reset_code is not None:
            what = f"reset the call (HTTP/2 error {stream.reset_code:d})"
        elif stream.headers is None:
            what = "closed the connection without a reply, or does not speak HTTP/2"
        else:
            what = "closed the connection before its reply was complete"
        return GatewayError(code, f"{where} {what}. It may have acted on the call: check before repeating.")

    def _check_silence(self) -> None:
        if self._watchdog:
            self._watchdog.cancel()
        left = self._last_activity + self._silence_allowed - self._loop.time()
        if left < 0.002:
            self._was_silent = True
            self.close()
        else:
            self._watchdog = self._loop.call_later(left, self._check_silence)


class Http2Reply:
    """A reply that is still to be read. Leaving the `with` block frees or closes the connection."""

    head: ReplyHead

    def __init__(self, connection: Http2Upstream, stream: Http2Stream, release: Callable[[], None]) -> None:
        self.stream = stream
        self.upload: asyncio.Task[None] | None = None
        self._connection = connection
        self._release = release

    def __enter__(self) -> "Http2Reply":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self.close(error)

    def close(self, error: BaseException | None) -> None:
        """Raises the cause in place of a StreamBroken: the upload's exception, or what upstream did."""
        stream, upload = self.stream, self.upload
        is_finished = stream.has_sent_all and stream.is_eof()
        stream.close()
        if is_finished:
            self._release()
        else:
            self._connection.close()
        cause = upload.exception() if upload and upload.done() and not upload.cancelled() else None
        if upload:
            upload.cancel()
        if isinstance(error, StreamBroken):
            raise cause or self._connection.failure(stream) from None


class Http2Pool:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._idle: dict[Destination, list[Http2Upstream]] = {}

    async def send(
        self,
        destination: Destination,
        request: OutboundRequest,
        body: bytes | AsyncIterable[bytes],
        payer: Payer,
        idle_timeout: float,
    ) -> Http2Reply:
        """Returns once the reply's headers have come. A streamed body goes on in a task of its own.

        A call is sent again only if upstream says that it has not taken it, and all its bytes are at hand.
        """
        headers, pooled = _headers_of(request), self._take(destination)
        while True:
            connection = pooled or await self._open(destination)
            stream = connection.begin(headers, payer, idle_timeout)
            reply = Http2Reply(connection, stream, partial(self._release, destination, connection))
            try:
                reply.upload = asyncio.create_task(_upload(stream, body, payer))
                reply.head = _head_of(await stream.read_headers(), request.origin)
            except BaseException as error:
                was_refused = (
                    isinstance(error, StreamBroken) and stream.reset_code == ErrorCodes.REFUSED_STREAM
                )
                if not (was_refused and pooled and isinstance(body, bytes)):
                    reply.close(error)
                    raise
                reply.close(None)
                pooled = None
            else:
                return reply

    def _take(self, destination: Destination) -> Http2Upstream | None:
        idle = self._idle.get(destination)
        while idle:
            connection = idle.pop()
            if connection.is_usable and connection.generation == self._pool.generation:
                return connection
            connection.close()
        return None

    def _release(self, destination: Destination, connection: Http2Upstream) -> None:
        idle = self._idle.setdefault(destination, [])
        if connection.is_usable and len(idle) < MAX_IDLE_PER_DESTINATION:
            connection.payer = None
            connection.allow_silence(POOLED_SECONDS)
            idle.append(connection)
        else:
            connection.close()
        if len(self._idle) > MAX_DESTINATIONS:
            for oldest in self._idle.pop(next(iter(self._idle))):
                oldest.close()

    async def _open(self, destination: Destination) -> Http2Upstream:
        origin, generation = destination.origin, self._pool.generation
        connection = await self._pool.connect(destination, lambda: Http2Upstream(origin, generation), "h2")
        if not connection.is_usable:
            connection.close()
            message = f"{origin.authority} does not take HTTP/2, which gRPC needs. Nothing was sent."
            raise GatewayError("UPSTREAM_FAILED", message)
        return connection


async def _upload(stream: Http2Stream, body: bytes | AsyncIterable[bytes], payer: Payer) -> None:
    await scheduled(_write_body(stream, body), payer)


async def _write_body(stream: Http2Stream, body: bytes | AsyncIterable[bytes]) -> None:
    try:
        if isinstance(body, bytes):
            with suppress(StreamBroken):
                await stream.write(body, last=True)
            return
        async for piece in body:
            try:
                await stream.write(piece)
            except StreamBroken:
                return  # upstream may answer before it has read everything
        with suppress(StreamBroken):
            await stream.write(b"", last=True)
    except Exception:
        stream.close()  # upstream must see a broken call, never a short one that looks whole
        raise


def _headers_of(request: OutboundRequest) -> Headers:
    try:
        encode_head(request.target, request.headers)
    except ValueError:
        raise unsendable() from None
    fields = ((name.lower(), value.strip(" \t")) for name, value in request.headers)
    return (
        (":method", request.method),
        (":scheme", request.origin.scheme),
        (":path", request.target),
        (":authority", request.origin.authority),
        ("te", "trailers"),
        *(field for field in fields if field[0] != "host"),
    )


def _head_of(received: Headers, origin: Origin) -> ReplyHead:
    status = header_value(received, ":status") or ""
    if not (len(status) == 3 and status.isascii() and status.isdigit()):
        raise GatewayError("UPSTREAM_FAILED", f"{origin.authority} sent a reply that is not valid HTTP/2.")
    headers = tuple(field for field in received if not field[0].startswith(":"))
    return ReplyHead(int(status), "", headers, header_fields(headers), has_body=True)
