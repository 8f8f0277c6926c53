"""Keeps a body that upstream leaves unread from becoming a request.

A server that answers without reading the body takes that body for the next request on the connection, or
for the start of one that the gateway's next request completes, credential and all. Nothing on the wire
shows that this has happened. So a body is the last thing on its connection, and says so with
`Connection: close`, unless it is inert.

An inert body is JSON, perhaps compressed, whose first line is no request line. No method starts as it does,
so a server that reads it as a request refuses that request and hangs up. Model calls are all inert.
"""

import re
import sys
from collections.abc import AsyncIterable, AsyncIterator

from msgspec.structs import replace

from gateway.errors import GatewayError
from gateway.network.connection import ReplyHead
from gateway.network.messages import OutboundRequest, header_value

Body = bytes | AsyncIterable[bytes]

MAX_REQUEST_LINE = 128 * 1024  # no server takes a longer one
MAX_WORD = 16
_INERT_STARTS = (b"{", b"[", b"\x1f\x8b", b"\x28\xb5\x2f\xfd")  # JSON, gzip and zstd
_REQUEST_LINE_END = re.compile(rb"HTTP/[\d.]++[^!-~\n]*+\n")


async def screened(request: OutboundRequest, body: Body) -> tuple[OutboundRequest, Body, bool]:
    """The request and the body to send, and whether that is inert. This may wait for the first piece."""
    if not isinstance(body, bytes):
        length = int(header_value(request.headers, "content-length") or sys.maxsize)
        if length > MAX_WORD and "json" not in (header_value(request.headers, "content-type") or "").lower():
            return _closing(request), body, False
        pieces = aiter(body)
        first = await anext(pieces, b"")
        if len(first) < length:
            inert = _is_inert(first)
            body = _continued(first, pieces, first_line_is_open=inert and b"\n" not in first)
            return request if inert else _closing(request), body, inert
        body = first
    if _is_inert(body):
        return request, body, True
    # One word is no request by itself, so it is enough that nothing follows it.
    is_word = len(body) <= MAX_WORD and body.isalnum()
    return request if is_word else _closing(request), body, False


def _closing(request: OutboundRequest) -> OutboundRequest:
    """Some servers read only the first Connection header, so this is the only one."""
    others = (line for line in request.headers if line[0].lower() != "connection")
    return replace(request, headers=(*others, ("Connection", "close")))


def was_likely_read(request: OutboundRequest, reply: ReplyHead) -> bool:
    """An inert body that is left unread spoils the next request, so only then is the connection kept."""
    return request.method in ("POST", "PUT", "PATCH") and 200 <= reply.status < 300


def was_spoiled(reply: ReplyHead) -> bool:
    """Whether this is what a server says when an unread body has run into the request's first line."""
    return reply.status in (400, 414, 501) and reply.fields.get("connection", "").lower() == "close"


def _is_inert(start: bytes) -> bool:
    if not start.startswith(_INERT_STARTS):
        return False
    end = start.find(b"\n", 0, MAX_REQUEST_LINE)
    return end < 0 or not _REQUEST_LINE_END.search(start, 0, end + 1)


async def _continued(
    first: bytes, rest: AsyncIterator[bytes], *, first_line_is_open: bool
) -> AsyncIterator[bytes]:
    yield first
    line = bytearray(first[:MAX_REQUEST_LINE] if first_line_is_open else b"")
    async for piece in rest:
        if first_line_is_open and len(line) < MAX_REQUEST_LINE:
            line += piece
            first_line_is_open = b"\n" not in piece
            if not first_line_is_open and not _is_inert(bytes(line)):
                message = (
                    "The body is labelled as JSON, but its first line is an HTTP request. It was cut off."
                )
                raise GatewayError("AMBIGUOUS_REQUEST", message)
        yield piece
