"""Passes a scrubbed reply to a client that came by a base URL, with links that lead back to the gateway.

Only JSON with status 200 is searched, and model calls and stored files are left alone. A body that changes,
is large or is slow is sent decoded and chunked.
"""

import asyncio
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from gateway.network.codings import CodingError, Decoder, decoder_for
from gateway.network.connection import ReplyHead, UpstreamConnection
from gateway.network.messages import Headers, header_value
from gateway.policy.bodies import media_type
from gateway.proxy.links import ADDRESS_HEADERS, MAX_ADDRESS, Links
from gateway.proxy.replies import ReplyWriter

GATHER_SECONDS = 0.5  # a reply that has come whole by then keeps its length and coding, if it has no link
MAX_REPLACED = 1000  # addresses that are looked at in one body
_CONTEXT = 192  # bytes, which is more than _PAGE_FIELD can match
_SPACE = rb"[ \t\r\n]{0,32}+"
_PAGE_FIELD = re.compile(
    rb'"(?:@?odata\.)?(?:next|prev(?:ious)?|first|last|delta)(?:_?[pP]age)?(?:_?(?:[lL]ink|[uU]r[il]|UR[IL]))?"'
    rb'%b:%b(?:\{%b"href"%b:%b)?"' % ((_SPACE,) * 5)
)
_STRING_REST = re.compile(rb'(?:[^"\\]|\\.)*+"')
# A reply with one of these is a stored file, or can be checked against its bytes.
_OF_EXACT_BYTES = frozenset(
    {
        "content-digest",
        "content-disposition",
        "content-md5",
        "content-range",
        "digest",
        "docker-content-digest",
        "repr-digest",
        "x-amz-crc32",
        "x-goog-hash",
    }
)


def _may_have_pages(head: ReplyHead) -> bool:
    """Whether the body is an API's JSON, in which the addresses of further pages may be replaced."""
    fields = head.fields
    return (
        head.status == 200
        and head.has_body
        and media_type(fields.get("content-type", "")).endswith(("/json", "+json"))
        and fields.get("accept-ranges") != "bytes"
        and _OF_EXACT_BYTES.isdisjoint(fields)
    )


async def linked(
    reply: ReplyWriter,
    head: ReplyHead,
    upstream: UpstreamConnection,
    links: Callable[[], Links],
    *,
    in_body: bool,
) -> "ReplyWriter | LinkedReply":
    """Gives what to write the reply to. Without `in_body`, only its headers are looked at."""
    in_body = in_body and _may_have_pages(head)
    if not in_body and ADDRESS_HEADERS.isdisjoint(head.fields):
        return reply
    if in_body and ("content-length" in head.fields or "content-encoding" in head.fields):
        await upstream.gather(GATHER_SECONDS)
    return LinkedReply(reply, links, head, in_body=in_body)


class PageLinks:
    """Replaces the addresses of pages in JSON as it streams. Only such a field's unfinished value waits."""

    def __init__(self, links: Links) -> None:
        self._links = links
        self._sent = b""  # the last bytes, in which a field's name may have begun
        self._held = b""
        self._room = MAX_REPLACED
        self.has_replaced = False

    def feed(self, piece: bytes, *, last: bool) -> bytes:
        data, done = self._sent + self._held + piece, len(self._sent)
        found, end = [], len(data)
        for field in _PAGE_FIELD.finditer(data):
            start = field.end()
            if start < done or not self._room or not b"http".startswith(data[start : start + 4]):
                continue
            if value := _STRING_REST.match(data, start, start + MAX_ADDRESS):
                found += [data[done:start], self._replaced(data[start : value.end() - 1])]
                done = value.end() - 1
            elif not last and len(data) - start < MAX_ADDRESS:
                end = start
                break
        self._sent, self._held = data[max(end - _CONTEXT, 0) : end], data[end:]
        return b"".join([*found, data[done:end]])

    def _replaced(self, written: bytes) -> bytes:
        self._room -= 1
        try:
            address = json.loads(b'"%b"' % written)
        except ValueError:
            return written
        local = self._links.led_back(address) if address.startswith(("http://", "https://")) else address
        self.has_replaced |= local != address
        return written if local == address else json.dumps(local)[1:-1].encode()


class LinkedReply:
    """Stands between the relay and the ReplyWriter, and is used as that is."""

    def __init__(
        self, reply: ReplyWriter, links: Callable[[], Links], head: ReplyHead, *, in_body: bool
    ) -> None:
        self._reply = reply
        self._links = links
        self._in_body = in_body
        self._has_plain_head = "content-encoding" not in head.fields and ADDRESS_HEADERS.isdisjoint(
            head.fields
        )
        self._pages: PageLinks | None = None  # for a body that changes, or may yet
        self._decoder: Decoder | None = None
        self._head: tuple[int, str, Headers, bool] = (0, "", (), False)

    @property
    def started(self) -> bool:
        return self._reply.started

    def prepare(self, status: int, reason: str, headers: Headers, *, open_ended: bool) -> None:
        self._head = (status, reason, headers, open_ended)

    async def write(self, data: bytes, *, last: bool = False) -> None:
        """Raises CodingError for a compressed body that is damaged."""
        if not self._reply.started:
            await self._prepare_head(data, last=last)
        if self._pages is None:
            await self._reply.write(data, last=last)
            return
        if self._decoder:
            for piece in self._decoder.feed(data):
                await self._reply.write(self._pages.feed(piece, last=False))
                await asyncio.sleep(0)
            if last and not self._decoder.finished:
                raise CodingError("its compressed body is cut short")
            data = b""
        await self._reply.write(self._pages.feed(data, last=last), last=last)

    async def _prepare_head(self, data: bytes, *, last: bool) -> None:
        """A body that changes, or may yet, is sent decoded and with no length."""
        status, reason, headers, open_ended = self._head
        has_no_address = last and self._has_plain_head and not _PAGE_FIELD.search(data)
        if not has_no_address:
            links = self._links()
            headers = links.in_headers(status, headers)
            coding = header_value(headers, "content-encoding") or "identity"
            with suppress(CodingError):
                if self._in_body and (not last or await _would_change(data, coding, links)):
                    self._decoder, self._pages = decoder_for(coding), PageLinks(links)
        if self._pages:
            headers = tuple(
                each for each in headers if each[0].lower() not in ("content-length", "content-encoding")
            )
            open_ended = True
        self._reply.prepare(status, reason, headers, open_ended=open_ended)


async def _would_change(body: bytes, coding: str, links: Links) -> bool:
    trial = PageLinks(links)
    for count, piece in enumerate(_decoded(body, coding)):
        trial.feed(piece, last=False)
        if trial.has_replaced:
            return True
        if count:
            await asyncio.sleep(0)
    return False


def _decoded(body: bytes, coding: str) -> Iterator[bytes]:
    decoder = decoder_for(coding)
    return iter(decoder.feed(body) if decoder else (body,))
