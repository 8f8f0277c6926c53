"""Keeps a body that upstream leaves unread from becoming a request.

A server that answers without reading the body takes that body for the next request on the connection, or
for the start of one that the gateway's next request completes, credential and all. Nothing on the wire
shows that this has happened. So a body is the last thing on its connection, and says so with
`Connection: close`, unless it is inert.

An inert body is JSON, perhaps compressed, in which no line ends as a request line does. No method starts as
it does, so a server that reads it as a request refuses that request and hangs up. A server that has read
only part of it finds no request in the rest. Valid JSON has no such line, so model calls are all inert.

Three faults of a server remain. One that answers 2xx without reading all of the JSON fails the next request
on that connection, which may be another agent's. One that ignores both a body and `Connection: close` may
take the body for a request, which has no record, and no credential unless that is a client certificate. One
that reads only part of the JSON and speaks HTTP/0.9 may take a later line for a request with the next one's
credential.
"""

import re
import sys
from collections.abc import AsyncIterable, AsyncIterator

from msgspec.structs import replace

from gateway.errors import GatewayError
from gateway.network.connection import ReplyHead
from gateway.network.messages import OutboundRequest, header_value
from gateway.util.literals import PublicText

Body = bytes | AsyncIterable[bytes]

MAX_WORD = 16
_INERT_STARTS = (b"{", b"[", b"\x1f\x8b", b"\x28\xb5\x2f\xfd")  # JSON, gzip and zstd
_VERSION_START = b"HTTP/"
_VERSION = PublicText(_VERSION_START)
_REQUEST_LINE_END = re.compile(rb"HTTP/[\d.]++[^!-~\n]*+(?:(\n)|\Z)")  # or what the next piece may make one


async def screened(request: OutboundRequest, body: Body) -> tuple[OutboundRequest, Body, bool]:
    """Gives the request and the body to send, and whether the body is inert.

    Unless the body is inert or one short word, the request gets `Connection: close`. This may wait for the
    body's first piece.
    """
    if not isinstance(body, bytes):
        length = int(header_value(request.headers, "content-length") or sys.maxsize)
        if length > MAX_WORD and "json" not in (header_value(request.headers, "content-type") or "").lower():
            return _closing(request), body, False
        pieces = aiter(body)
        first = await anext(pieces, b"")
        if len(first) < length:
            inert = _is_inert(first)
            body = _continued(first, pieces, must_stay_inert=inert)
            return request if inert else _closing(request), body, inert
        body = first
    if _is_inert(body):
        return request, body, True
    # One word is no request by itself, so it is enough that nothing follows it.
    is_word = len(body) <= MAX_WORD and body.isalnum()
    return request if is_word else _closing(request), body, False


def _closing(request: OutboundRequest) -> OutboundRequest:
    """Makes `Connection: close` the only Connection header, since some servers read just the first."""
    others = (line for line in request.headers if line[0].lower() != "connection")
    return replace(request, headers=(*others, ("Connection", "close")))


def was_likely_read(request: OutboundRequest, reply: ReplyHead) -> bool:
    """Whether upstream probably read the body, which is the condition for keeping the connection.

    Even an inert body makes the next request fail if it is left unread.
    """
    return request.method in ("POST", "PUT", "PATCH") and 200 <= reply.status < 300


def was_spoiled(reply: ReplyHead) -> bool:
    """Whether this is what a server says when an unread body has run into the request's first line."""
    return reply.status in (400, 414, 501) and reply.fields.get("connection", "").lower() == "close"


def _is_inert(start: bytes) -> bool:
    if not start.startswith(_INERT_STARTS):
        return False
    found = _request_line_end(start)
    return not (found and found[1])


def _request_line_end(data: bytes) -> re.Match[bytes] | None:
    return _REQUEST_LINE_END.search(data) if _VERSION.is_in(data) else None


async def _continued(
    first: bytes, rest: AsyncIterator[bytes], *, must_stay_inert: bool
) -> AsyncIterator[bytes]:
    carried = _checked_end(first) if must_stay_inert else b""
    yield first
    async for piece in rest:
        if must_stay_inert:
            carried = _checked_end(carried + piece)
        yield piece


def _checked_end(data: bytes) -> bytes:
    """Raises at the end of a request line. Gives the few bytes from which the next piece could make one."""
    found = _request_line_end(data)
    if found and found[1]:
        message = "The body is labelled as JSON, but one of its lines is an HTTP request. It was cut off."
        raise GatewayError("AMBIGUOUS_REQUEST", message)
    return _VERSION_START + b"1" if found else data[-len(_VERSION_START) :]
