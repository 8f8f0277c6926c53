"""The reply to one HTTP request, made of a server's messages and read as an upstream's connection is."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Self

from gateway.errors import GatewayError
from gateway.network.connection import ReplyHead
from gateway.proxy.mcp.messages import Message, RequestId, failure

MAX_QUEUED = 1024**2  # bytes; beyond this the server's output is not read
MAX_GATHERED = 32 * 1024**2  # bytes of a batch's answers, for a client that takes no stream
HEAD_SECONDS = 10  # a slower answer comes as a stream, so that the client's wait for a head ends
KEEP_ALIVE_SECONDS = 15


class MessageStream:
    """Call `open`, and then read it. Leaving its `with` block tells the session that nobody listens."""

    head: ReplyHead
    more_announced = False

    def __init__(self, *, takes_events: bool, is_batch: bool = False, is_endless: bool = False) -> None:
        self.takes_events = takes_events
        self.awaited = 0  # answers
        self.on_close: Callable[[], None] = lambda: None
        self.error: GatewayError | None = None
        self._is_batch = is_batch
        self._is_endless = is_endless
        self._as_events = is_endless
        self._lines: deque[bytes] = deque()
        self._size = 0
        self._whole = b""
        self._changed = asyncio.Event()
        self._room = asyncio.Event()
        self._room.set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._room.set()
        self.on_close()

    def put(self, message: Message) -> None:
        if self._size > MAX_GATHERED and not self.takes_events and message.id is not None:
            advice = (
                "The call was made, but its answer does not fit in this batch's reply. Send calls singly."
            )
            message = failure(message.id, GatewayError("OVERLOADED", advice))
        self._as_events |= not message.is_response
        self._lines.append(line := message.line())
        self._size += len(line)
        if self._size > MAX_QUEUED and self._as_events:
            self._room.clear()
        elif self._size > MAX_QUEUED and self.awaited > 1 and self.takes_events:
            self._as_events = True  # a batch's answers are not gathered beyond the bound
        self._changed.set()

    def settle(self) -> None:
        """Notes that one answer has come, or never will."""
        self.awaited -= 1
        self._changed.set()

    def fail(self, id: RequestId, error: GatewayError) -> None:
        self.error = error
        self.put(failure(id, error))
        self.settle()

    def end(self) -> None:
        self._is_endless = False
        self._changed.set()

    async def wait_for_room(self) -> None:
        await self._room.wait()

    async def open(self, session_id: str | None = None, empty: HTTPStatus = HTTPStatus.ACCEPTED) -> None:
        """Waits until it is known what the reply is, and sets `head`. Raises if the server failed by then."""
        with suppress(TimeoutError):
            async with asyncio.timeout(HEAD_SECONDS if self.takes_events else None):
                while self.awaited and not self._as_events:
                    self._changed.clear()
                    await self._changed.wait()
        self._as_events |= self.awaited > 0
        fields = {"mcp-session-id": session_id} if session_id else {}
        if self._as_events:
            fields |= {"content-type": "text/event-stream", "cache-control": "no-store"}
        elif self.error and not self._is_batch:
            raise self.error
        elif self._lines:
            self._whole = b"[%b]" % b",".join(self._lines) if self._is_batch else self._lines[0]
            self._lines.clear()
            fields |= {"content-type": "application/json", "content-length": str(len(self._whole))}
        else:
            fields["content-length"] = "0"
        status = HTTPStatus.OK if "content-type" in fields else empty
        headers = tuple((name.title(), value) for name, value in fields.items())
        self.head = ReplyHead(status.value, status.phrase, headers, fields, True)

    @property
    def at_end(self) -> bool:
        return not (self.awaited or self._is_endless or self._lines or self._whole)

    def read_nowait(self) -> bytes:
        data = self._whole or b"".join(b"event: message\ndata: %b\n" % line for line in self._lines)
        self._whole, self._size = b"", 0
        self._lines.clear()
        self._room.set()
        return data

    async def read(self) -> bytes:
        return await self.read_before(None) or b""

    async def read_before(self, deadline: float | None) -> bytes | None:
        try:
            async with asyncio.timeout_at(deadline) if deadline else asyncio.timeout(KEEP_ALIVE_SECONDS):
                while not (self._lines or self._whole or self.at_end):
                    self._changed.clear()
                    await self._changed.wait()
        except TimeoutError:
            return None if deadline else b": waiting\n\n"
        return self.read_nowait()
