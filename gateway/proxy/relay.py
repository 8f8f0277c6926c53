"""Passes a reply to the agent as it arrives, without the secrets in it."""

import asyncio
from collections.abc import Iterator
from time import perf_counter
from typing import Protocol

from gateway.errors import GatewayError
from gateway.fairness.scheduler import Payer
from gateway.network.codings import CodingError, Decoder, codings_in, decoder_for
from gateway.network.connection import ReplyHead, UpstreamConnection
from gateway.network.grpc import COMPRESSION_LABELS
from gateway.network.messages import Headers
from gateway.proxy.decoding_memory import DecodingMemory
from gateway.proxy.headers import for_agent
from gateway.proxy.replies import Http1ReplyWriter
from gateway.proxy.scrubbing.holdback import MAX_HOLD_SECONDS
from gateway.proxy.scrubbing.scrubber import Needles, OnSecret, Scrubber
from gateway.proxy.scrubbing.withheld import Withheld

# A compressed reply's head waits this long for its first bytes: until it is sent, a secret can be masked.
FIRST_BYTES_SECONDS = 0.05


class BodyObserver(Protocol):
    """Is shown each piece of a reply's decoded body once."""

    def feed(self, data: bytes) -> None: ...


class ReplyBody(Protocol):
    """Upstream's connection, or something that is read in the same way."""

    @property
    def at_end(self) -> bool: ...
    @property
    def more_announced(self) -> bool: ...
    def read_nowait(self) -> bytes: ...
    async def read(self) -> bytes: ...
    async def read_before(self, deadline: float | None) -> bytes | None: ...


class ReplySink(Protocol):
    """What a relayed reply is written to: the ReplyWriter, or something that stands before it."""

    @property
    def started(self) -> bool: ...
    def prepare(self, status: int, reason: str, headers: Headers, *, open_ended: bool) -> None: ...
    async def write(self, data: bytes, *, last: bool = False) -> None: ...


def scrubbed_head(head: ReplyHead, needles: Needles, on_secret: OnSecret) -> tuple[str, Headers]:
    headers = for_agent(head.headers)
    text = "\n".join([head.reason, *map(":".join, headers)])
    masked = needles.masked(text.encode("latin-1"))
    if masked is None:
        return head.reason, headers
    on_secret("masked")

    def clean(value: str) -> str:
        raw = value.encode("latin-1")
        return (needles.masked(raw) or raw).decode("latin-1")

    return clean(head.reason), tuple((clean(name), clean(value)) for name, value in headers)


class Relay:
    def __init__(
        self,
        head: ReplyHead,
        upstream: ReplyBody,
        agent: ReplySink,
        needles: Needles,
        meter: BodyObserver | None,
        on_secret: OnSecret,
        memory: DecodingMemory | None = None,
    ) -> None:
        self._head = head
        self._upstream = upstream
        self._agent = agent
        self._needles = needles
        self._meter = meter
        self._on_secret = on_secret
        self._memory = memory
        self._clock = asyncio.get_running_loop().time
        self._metered = 0

    async def run(self, payer: Payer | None = None) -> None:
        """With a `payer` to charge, a plain stream is passed on in the connection's own callback."""
        head = self._head
        reason, headers = scrubbed_head(head, self._needles, self._on_secret)
        open_ended = head.has_body and "content-length" not in head.fields
        coding = head.fields.get("content-encoding")
        if coding and not head.has_body:
            if self._hides_length():
                headers = _without(headers, "content-length")
            coding = None
        self._agent.prepare(head.status, reason, headers, open_ended=open_ended)
        try:
            for label in COMPRESSION_LABELS:
                if head.fields.get(label, "identity") not in ("", "identity") and self._needles.active:
                    raise CodingError(f"it has {label}; turn the client's compression of messages off")
            decoder = None if coding is None else self._decoder(coding)
            if decoder is None:
                data = self._upstream.read_nowait()
                await (
                    self._pass_whole(data) if self._upstream.at_end else self._relay_plain(data, None, payer)
                )
            elif not self._needles.active:
                await self._relay_metered(decoder)
            elif (unsent := await self._relay_compressed(decoder, reason, headers)) is not None:
                headers = _without(headers, "content-encoding", "content-length")
                self._agent.prepare(head.status, reason, headers, open_ended=True)
                self._on_secret("masked")
                await self._relay_plain(unsent, decoder_for(coding), None)
        except CodingError as error:
            message = f"The reply cannot be checked for secrets, so it is withheld: {error}."
            raise GatewayError("UPSTREAM_FAILED", message, headers={"x-should-retry": "false"}) from None

    def _decoder(self, coding: str) -> Decoder | None:
        if not (self._needles.active or self._meter):
            return None
        # The middle of a compressed stream cannot be decoded, and a download in parts must work.
        content_range = self._head.fields.get("content-range") or "bytes 0-"
        if self._head.status == 206 and not content_range.startswith("bytes 0-"):
            return None
        return decoder_for(coding, follow_blocks=self._needles.active)

    def _decode(self, decoder: Decoder, data: bytes) -> Iterator[bytes]:
        if self._memory:
            self._memory.note(received=len(data))
        for piece in decoder.feed(data):
            if self._memory:
                self._memory.note(decoded=len(piece))
            yield piece

    def _hides_length(self) -> bool:
        """Whether Content-Length may be told only once the whole body has been searched.

        If the body holds a secret and the agent's guess, its compressed length shows how well they match.
        A stored object keeps its length: clients need that to fetch parts, and a part would tell it anyway.
        """
        fields = self._head.fields
        stored = self._head.status == 206 or fields.get("accept-ranges", "").lower() == "bytes"
        return self._needles.active and not stored and bool(codings_in(fields.get("content-encoding")))

    async def _pass_whole(self, body: bytes) -> None:
        if masked := self._needles.masked(body):
            self._on_secret("masked")
        await self._agent.write(masked or body, last=True)
        if self._meter and body:
            self._meter.feed(body)

    async def _relay_plain(self, data: bytes, decoder: Decoder | None, payer: Payer | None) -> None:
        upstream, scrubber = self._upstream, Scrubber(self._needles, self._on_secret)
        while True:
            last, announced = upstream.at_end, upstream.more_announced
            if decoder:
                for piece in self._decode(decoder, data):
                    await self._pass(scrubber, piece, last=False, announced=announced)
                    await asyncio.sleep(0)
                data = b""
                if last and not decoder.finished:
                    raise CodingError("its compressed body is cut short")
            # Feeding nothing after a slow write would release old bytes, with no look at what has come since.
            if data or last or not self._agent.started:
                await self._pass(scrubber, data, last=last, announced=announced)
            if last:
                return
            if payer and scrubber.due is None:
                await self._pass_in_callback(scrubber, payer)
            try:
                while (more := await upstream.read_before(scrubber.due)) is None:
                    await self._agent.write(scrubber.release(self._clock()))
            except GatewayError:
                await self._agent.write(scrubber.break_off())
                raise
            data = more

    async def _pass(self, scrubber: Scrubber, data: bytes, *, last: bool, announced: bool) -> None:
        clean = scrubber.feed(data, self._clock(), last=last, more_announced=announced)
        await self._agent.write(clean, last=last)
        if self._meter:
            self._measure(data, scrubber.taken)

    async def _pass_in_callback(self, scrubber: Scrubber, payer: Payer) -> None:
        """Does as `_pass` with each piece when it arrives, and returns once there is something to wait for.

        That is the caller's turn, an agent that reads slowly, bytes that are held back, or the body's end.
        """
        upstream, agent, share = self._upstream, self._agent, payer.time_share
        if not (isinstance(upstream, UpstreamConnection) and isinstance(agent, Http1ReplyWriter)):
            return

        def pass_on() -> bool:
            if share.is_spent:
                return False
            began, has_room = perf_counter(), True
            if data := upstream.read_nowait():
                clean = scrubber.feed(data, self._clock(), more_announced=upstream.more_announced)
                has_room = agent.write_nowait(clean)
                self._measure(data, scrubber.taken)
            share.charge_callback(began)
            return has_room and scrubber.due is None

        await upstream.call_on_body(pass_on)
        await agent.drain()

    def _measure(self, data: bytes, end: int) -> None:
        """`data` ends at `end` in the decoded body. What is decoded a second time is not counted again."""
        if self._meter and end > self._metered:
            self._meter.feed(data[self._metered - end :])
            self._metered = end

    async def _relay_metered(self, decoder: Decoder) -> None:
        """For a compressed reply with no secret to look for."""
        data = self._upstream.read_nowait()
        while True:
            last = self._upstream.at_end
            for count, piece in enumerate(self._decode(decoder, data)):
                self._measure(piece, self._metered + len(piece))
                if count:
                    await asyncio.sleep(0)
            await self._agent.write(data, last=last)
            if last:
                return
            data = await self._upstream.read()

    async def _relay_compressed(self, decoder: Decoder, reason: str, headers: Headers) -> bytes | None:
        """Passes the bytes as they are, and searches a decoded copy.

        If that holds a secret and nothing has been sent yet, returns all the bytes that have come.
        """
        upstream, agent = self._upstream, self._agent
        # The bytes are searched as they are too: each coding has fields that its decoder skips.
        decoded, raw, withheld = Scrubber(self._needles), Scrubber(self._needles), Withheld()
        sized = "content-length" in self._head.fields
        head_due = self._clock() + (MAX_HOLD_SECONDS if sized else FIRST_BYTES_SECONDS)
        while True:
            due = min(filter(None, (decoded.due, withheld.due)), default=None if agent.started else head_due)
            data = await upstream.read_before(due)
            now, last, announced = self._clock(), upstream.at_end, upstream.more_announced
            if data is None:
                decoded.release(now)
            else:
                raw.feed(data, now)
                await self._search(decoder, data, decoded, announced)
                now = self._clock()
                withheld.add(data, now, decoder, decoded.taken, more_announced=announced)
            if decoded.found or raw.found:
                if not agent.started:
                    return withheld.take_all()
                self._on_secret("cut")
                raise GatewayError("UPSTREAM_FAILED", "The compressed reply held a secret, and was cut off.")
            if last:
                await agent.write(withheld.take_all(), last=True)
                return None
            ready = withheld.take(now, decoded.released)
            if ready or (data is None and due == head_due):
                if not agent.started and self._hides_length():
                    headers = _without(headers, "content-length")
                    agent.prepare(self._head.status, reason, headers, open_ended=True)
                await agent.write(ready)

    async def _search(self, decoder: Decoder, data: bytes, decoded: Scrubber, announced: bool) -> None:
        for count, piece in enumerate(self._decode(decoder, data)):
            decoded.feed(piece, self._clock(), more_announced=announced)
            if decoded.found:
                return
            self._measure(piece, decoded.taken)
            if count:
                await asyncio.sleep(0)  # a few bytes can unpack to gigabytes


def _without(headers: Headers, *lower_names: str) -> Headers:
    return tuple(header for header in headers if header[0].lower() not in lower_names)
