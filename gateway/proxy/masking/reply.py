"""Stands between upstream's connection and the relay, which then never meets a masked value."""

import asyncio
import codecs
import re
from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from gateway.errors import GatewayError
from gateway.network.codings import CodingError, Decoder, decoder_for
from gateway.network.connection import ReplyHead
from gateway.policy.action import Action
from gateway.policy.bodies import media_type
from gateway.policy.masks import ReplyMask
from gateway.proxy.decoding_memory import DecodingMemory
from gateway.proxy.exchange import Exchange
from gateway.proxy.masking.event_masker import EventMasker
from gateway.proxy.masking.json_masker import JsonMasker, Unmaskable
from gateway.proxy.masking.xml_masker import XmlMasker
from gateway.proxy.relay import ReplyBody
from gateway.proxy.rewritten_body import OUTDATED_HEADERS, RewrittenBody, without_headers

SLICE_SIZE = 2048  # the worst bytes take a few milliseconds for this many
# A fault this early in a reply still gets a whole answer, in place of a reply that breaks off.
FIRST_BYTES, FIRST_SECONDS = 64 * 1024, 0.2

_OUTDATED = OUTDATED_HEADERS | {"accept-ranges"}  # a part of the body cannot be masked
_FOREIGN_CHARSET = re.compile(r'charset\s*+=\s*+"?+(?!utf-?8|(?:us-)?ascii|iso-8859-1\b|latin-?1\b)', re.I)


def without_byte_range(action: Action) -> Action:
    """Has a GET ask for the whole reply, since a part of it could hold a value without its name."""
    if action.method != "GET":
        return action
    kept = (each for each in action.headers if each[0].lower() != "range" or "bytes" not in each[1].lower())
    return replace(action, headers=tuple(kept))


class _UnlessJson:
    """Passes a reply of a type that the rules skip. One that starts like JSON is masked all the same."""

    def __init__(self, mask: ReplyMask) -> None:
        self._json = JsonMasker(mask)
        self.masked = self._json.masked
        self._is_json: bool | None = None

    def feed(self, data: bytes) -> bytes:
        if self._is_json is None and (start := data.lstrip()):
            self._is_json = start.startswith((b"{", b"[", b"/**/"))  # the last is JSONP, which is withheld
        return self._json.feed(data) if self._is_json else data

    def end(self) -> None:
        self._json.end()


class MaskedBody(RewrittenBody):
    """Upstream's body, decoded and masked."""

    def __init__(
        self, upstream: ReplyBody, mask: ReplyMask, exchange: Exchange, memory: DecodingMemory | None
    ) -> None:
        super().__init__()
        self._upstream = upstream
        self._mask = mask
        self._exchange = exchange
        self._memory = memory
        self._masker: JsonMasker | XmlMasker | EventMasker | _UnlessJson = JsonMasker(mask)
        self._decoder: Decoder | None = None
        self._slices: Iterator[bytes] | None = None  # of what has been read and is not yet masked
        self._start: bytes | None = b""  # until it is known whether there is a byte-order mark
        self._since_pause = 0  # bytes masked since other requests last had the event loop
        self._has_input = False

    async def open(self, head: ReplyHead) -> ReplyHead:
        """Gives the head for the masked body.

        It raises UPSTREAM_FAILED if a success cannot be read. An error or a redirect keeps its status, and
        gets a body that says so.
        """
        if not head.has_body:
            self._is_read = True
            return without_headers(head, _OUTDATED)
        try:
            self._prepare(head)
            await self._read_first_part()
        except (Unmaskable, CodingError) as problem:
            error = _withheld(problem)
            if head.status < 300:
                raise error from None
            self._ready, self._is_read = msgspec.json.encode(error.body()), True
            self._exchange.results["reply_withheld"] = str(problem)
            head = without_headers(head, {"content-type"})
            head = replace(head, headers=(*head.headers, ("Content-Type", "application/json")))
        return without_headers(head, _OUTDATED)

    @property
    def more_announced(self) -> bool:
        return not self._is_read and (self._slices is not None or self._upstream.more_announced)

    async def read_before(self, deadline: float | None) -> bytes | None:
        try:
            while not (self._ready or self._is_read):
                if not await self._advance(deadline):
                    return None
        except (Unmaskable, CodingError) as problem:
            raise _withheld(problem) from None
        return self.read_nowait()

    def _prepare(self, head: ReplyHead) -> None:
        content_type = head.fields.get("content-type", "")
        # A list that is paged by `Range: items=0-9` is whole JSON.
        if head.status == 206 and "bytes" in head.fields.get("content-range", "bytes").lower():
            raise Unmaskable("it is only a part")
        if self._mask.skips_type(media_type(content_type)):
            self._masker = _UnlessJson(self._mask)
        elif _FOREIGN_CHARSET.search(content_type):
            raise Unmaskable("it is not in UTF-8")
        elif media_type(content_type) == "text/event-stream":
            self._masker = EventMasker(self._mask)
        elif self._mask.in_xml and media_type(content_type).endswith("/xml"):
            self._masker = XmlMasker(self._mask)
        self._decoder = decoder_for(head.fields.get("content-encoding"))

    async def _read_first_part(self) -> None:
        self._slices = self._decoded(self._upstream.read_nowait())
        waits = not isinstance(self._masker, EventMasker)  # the head of an event stream never waits
        deadline = asyncio.get_running_loop().time() + FIRST_SECONDS
        while not self._is_read and len(self._ready) < FIRST_BYTES:
            is_due = waits and (self._upstream.more_announced or not self._ready)
            if (self._slices is None and not is_due) or not await self._advance(deadline):
                return

    async def _advance(self, deadline: float | None) -> bool:
        """Masks one slice, or reads more. Gives False if nothing has come by the deadline."""
        if self._slices is None:
            if (data := await self._upstream.read_before(deadline)) is None:
                return False
            self._slices = self._decoded(data)
        if (piece := next(self._slices, None)) is not None:
            self._ready += self._masker.feed(self._past_mark(piece))
            self._note_masked()
            self._since_pause += len(piece)
            if self._since_pause >= SLICE_SIZE:
                self._since_pause = 0
                await asyncio.sleep(0)
            return True
        self._slices = None
        if self._upstream.at_end:
            if self._decoder and self._has_input and not self._decoder.finished:
                raise CodingError("its compressed body is cut short")
            self._ready += self._masker.end() or b""
            self._note_masked()
            self._is_read = True
        return True

    def _note_masked(self) -> None:
        if self._masker.masked:
            self._exchange.results["masked"] = sorted(self._masker.masked)

    def _decoded(self, data: bytes) -> Iterator[bytes]:
        self._has_input |= bool(data)
        if self._memory:
            self._memory.note(received=len(data))
        for piece in self._decoder.feed(data) if self._decoder and data else (data,):
            if self._memory:
                self._memory.note(decoded=len(piece))
            for at in range(0, len(piece), SLICE_SIZE):
                yield piece[at : at + SLICE_SIZE]

    def _past_mark(self, piece: bytes) -> bytes:
        if self._start is None:
            return piece
        start = self._start + piece
        self._start = start if codecs.BOM_UTF8.startswith(start) else None
        return start.removeprefix(codecs.BOM_UTF8) if self._start is None else b""


def _withheld(problem: ValueError) -> GatewayError:
    message = (
        f"The request was sent, but its reply is withheld: a rule masks fields in it, and {problem}. "
        "Ask for JSON."
    )
    return GatewayError("UPSTREAM_FAILED", message, headers={"x-should-retry": "false"})
