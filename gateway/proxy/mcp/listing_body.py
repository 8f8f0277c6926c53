"""Stands between an MCP server's reply and the relay, and passes each whole message through a filter."""

import codecs
import re
from collections.abc import Awaitable, Callable

from msgspec.structs import replace

from gateway.network.codings import CodingError, decoder_for
from gateway.network.connection import ReplyHead
from gateway.policy.action import Action
from gateway.policy.bodies import media_type
from gateway.policy.decision import Decision
from gateway.proxy.mcp.tool_lists import unreadable
from gateway.proxy.relay import ReplyBody
from gateway.proxy.rewritten_body import OUTDATED_HEADERS, RewrittenBody, without_headers

_EVENTS = "text/event-stream"
_EVENT_END = re.compile(rb"(?:\r\n|\r(?!\n)|\n){2}")


def may_list_tools(action: Action, decision: Decision, head: ReplyHead) -> bool:
    """A client that resumes a stream, or uses the transport of 2024, gets its answers through a GET."""
    if not (head.has_body and 200 <= head.status < 300):
        return False
    kind = media_type(head.fields.get("content-type", ""))
    if action.method == "GET":
        return kind == _EVENTS
    is_asked = any(operation.name == "tools/list" for operation in decision.operations)
    return is_asked and (kind == _EVENTS or "json" in kind)


class ListingBody(RewrittenBody):
    """A reply that may list tools. Each of its messages waits until it is whole."""

    more_announced = False

    def __init__(
        self, upstream: ReplyBody, filtered: Callable[[bytes], Awaitable[bytes]], limit: int
    ) -> None:
        super().__init__()
        self._upstream = upstream
        self._filtered = filtered
        self._limit = limit
        self._unfinished = bytearray()

    async def open(self, head: ReplyHead) -> ReplyHead:
        self._is_events = media_type(head.fields.get("content-type", "")) == _EVENTS
        try:
            self._decoder = decoder_for(head.fields.get("content-encoding"))
        except CodingError as error:
            raise unreadable(str(error)) from None
        await self._take(self._upstream.read_nowait())
        while not (self._is_events or self._is_read):
            await self._take(await self._upstream.read())
        head = without_headers(head, OUTDATED_HEADERS)
        if self._is_events:
            return head
        length = str(len(self._ready))
        headers = (*head.headers, ("Content-Length", length))
        return replace(head, headers=headers, fields=head.fields | {"content-length": length})

    async def read_before(self, deadline: float | None) -> bytes | None:
        while not (self._ready or self._is_read):
            if (data := await self._upstream.read_before(deadline)) is None:
                return None
            await self._take(data)
        return self.read_nowait()

    async def _take(self, data: bytes) -> None:
        is_last = self._upstream.at_end
        try:
            for piece in self._decoder.feed(data) if self._decoder and data else (data,):
                searched = max(len(self._unfinished) - 3, 0)
                self._unfinished += piece
                if len(self._unfinished) + len(self._ready) > self._limit + 2 * 1024**2:
                    raise unreadable("it is larger than limits.mcp_message")
                while self._is_events and (end := _end_of_event(self._unfinished, searched)):
                    event, searched = bytes(self._unfinished[:end]), 0
                    del self._unfinished[:end]
                    self._ready += await self._event(event)
        except CodingError as error:
            raise unreadable(str(error)) from None
        if is_last:
            rest, self._is_read = bytes(self._unfinished).removeprefix(codecs.BOM_UTF8), True
            self._ready += await (self._event(rest) if self._is_events else self._filtered(rest))

    async def _event(self, event: bytes) -> bytes:
        lines = [line for line in event.removeprefix(codecs.BOM_UTF8).splitlines() if line]
        data = b"\n".join(line[5:].removeprefix(b" ") for line in lines if line.startswith(b"data:"))
        if not data.lstrip().startswith((b"{", b"[")) or (kept := await self._filtered(data)) == data:
            return event
        others = [line for line in lines if not line.startswith(b"data:")]
        return b"\n".join([*others, b"data: " + kept.replace(b"\n", b" "), b"\n"])


def _end_of_event(data: bytearray, start: int) -> int:
    found = _EVENT_END.search(data, start)
    return found.end() if found else 0
