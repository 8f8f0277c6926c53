"""Relays a WebSocket: the agent's frames unless one holds a secret, and upstream's without the secrets."""

import asyncio
import codecs
from collections.abc import Coroutine
from contextlib import aclosing, suppress
from typing import Any, cast

from aiohttp import StreamReader, web
from wsproto.frame_protocol import CloseReason, Frame, FrameProtocol, Opcode, ParseFailed

from gateway.errors import GatewayError
from gateway.fairness.scheduler import run_scheduled
from gateway.network.connection import ReplyHead, UpstreamConnection
from gateway.proxy.call import ProxyCall
from gateway.proxy.headers import WEBSOCKET_UPGRADE
from gateway.proxy.relay import scrubbed_head
from gateway.proxy.replies import ClientLeft, ReplyWriter
from gateway.proxy.scrubbing.scrubber import Needles, Scrubber
from gateway.proxy.sent_frames import FRAMES_PER_STEP, SentFrames, control_frame, payload_of

READ_AHEAD = 64 * 1024
_CLOSE_CODES = {
    "INTERNAL_ERROR": CloseReason.INTERNAL_ERROR,
    "OVERLOADED": CloseReason.TRY_AGAIN_LATER,
    "SHUTTING_DOWN": CloseReason.GOING_AWAY,
    "TOO_LARGE": CloseReason.MESSAGE_TOO_BIG,
    "UPSTREAM_FAILED": CloseReason.INTERNAL_ERROR,
    "UPSTREAM_TIMEOUT": CloseReason.INTERNAL_ERROR,
}


async def until_one_ends(*directions: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(direction) for direction in directions]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
    for error in [task.exception() for task in done]:
        if error:
            raise error


async def accept_socket(call: ProxyCall, head: ReplyHead, needles: Needles) -> StreamReader:
    """Relays upstream's 101, and gives the bytes that the agent sends from then on."""
    request = call.request
    assert isinstance(request, web.BaseRequest)  # only HTTP/1.1 can ask for an upgrade
    reason, headers = scrubbed_head(head, needles, call.exchange.found_secret)
    call.reply.prepare(101, reason, WEBSOCKET_UPGRADE + headers, open_ended=False)
    await call.reply.write(b"")
    incoming = _RawBytes(StreamReader(request.protocol, READ_AHEAD, loop=asyncio.get_running_loop()))
    request.protocol.set_parser(cast(Any, incoming))
    return incoming.reader


async def close_for(cause: GatewayError, agent: ReplyWriter, last_frames: bytes = b"") -> None:
    """Tells the agent why the gateway ends its socket. It does not wait for one that is slow to read."""
    code = _CLOSE_CODES.get(cause.code, CloseReason.POLICY_VIOLATION)
    frame = FrameProtocol(client=False, extensions=[]).close(code, cause.details.get("reason", cause.message))
    with suppress(ClientLeft, TimeoutError):
        async with asyncio.timeout(0):
            await agent.write(last_frames + bytes(frame))


class WebSocketRelay:
    """For a socket whose messages are not judged."""

    def __init__(
        self, call: ProxyCall, upstream: UpstreamConnection, needles: Needles, sent_frames: SentFrames
    ) -> None:
        self._call = call
        self._sent_frames = sent_frames
        self._upstream = upstream
        self._agent = call.reply
        self._needles = needles
        self._scrubber = Scrubber(needles, call.exchange.found_secret)
        self._text = codecs.getincrementaldecoder("utf-8")("replace")  # bytes may be held from mid-character
        self._in_text = False
        self._to_agent = FrameProtocol(client=False, extensions=[])
        self._closed = False

    async def run(self, head: ReplyHead) -> None:
        call = self._call
        reader = await accept_socket(call, head, self._needles)
        try:
            await until_one_ends(
                run_scheduled(self._upward(reader), call.slot), run_scheduled(self._downward(), call.slot)
            )
        except asyncio.CancelledError:
            if call.exchange.cut_by and not self._closed:
                await close_for(call.exchange.cut_by, self._agent)
            # After the closing handshake, the agent may be the first to hang up.
            if call.exchange.cut_by or not self._closed:
                raise

    async def _upward(self, reader: StreamReader) -> None:
        try:
            async with aclosing(self._call.leaks.frames(reader.readany)) as cleared:
                async for data in cleared:
                    await self._send_upward(self._call.body.count(data))
                    await self._upstream.drain()
        except GatewayError as refusal:
            await close_for(refusal, self._agent)
            raise

    async def _send_upward(self, data: bytes) -> None:
        for count, frame in enumerate(self._sent_frames.feed(data), 1):
            self._upstream.write(bytes(frame))
            if count % FRAMES_PER_STEP == 0:
                await asyncio.sleep(0)

    async def _downward(self) -> None:
        frames = FrameProtocol(client=True, extensions=[])
        clock = asyncio.get_running_loop().time
        while (data := await self._upstream.read_before(None if self._closed else self._scrubber.due)) != b"":
            if self._closed:
                continue
            if data is None:
                await self._agent.write(bytes(self._fragment(self._scrubber.release(clock()), last=False)))
                continue
            frames.receive_bytes(data)
            clean = bytearray()
            try:
                for count, frame in enumerate(frames.received_frames(), 1):
                    clean += self._scrubbed(frame, clock())
                    if count % FRAMES_PER_STEP == 0:
                        await asyncio.sleep(0)  # one read can hold a hundred thousand frames
            except ParseFailed:
                raise GatewayError("UPSTREAM_FAILED", "Upstream sent a malformed WebSocket frame.") from None
            await self._agent.write(bytes(clean))
        if not self._closed:
            raise GatewayError("UPSTREAM_FAILED", "Upstream dropped the WebSocket without closing it.")

    def _scrubbed(self, frame: Frame, now: float) -> bytes | bytearray:
        """A long message comes in parts, and each part leaves as a fragment."""
        if frame.opcode.iscontrol():
            self._closed |= frame.opcode is Opcode.CLOSE
            return control_frame(self._to_agent, frame, self._scrubber.whole)
        data = payload_of(frame)
        self._in_text = isinstance(frame.payload, str)
        last = frame.message_finished
        clean = self._scrubber.feed(data, now, last=last, more_announced=not frame.frame_finished)
        return self._fragment(clean, last=last)

    def _fragment(self, data: bytes, *, last: bool) -> bytes | bytearray:
        if not (data or last):
            return b""
        return self._to_agent.send_data(self._text.decode(data, last) if self._in_text else data, fin=last)


class _RawBytes:
    """Stands where aiohttp expects a frame parser."""

    def __init__(self, reader: StreamReader) -> None:
        self.reader = reader

    def feed_data(self, data: bytes) -> tuple[bool, bytes]:
        self.reader.feed_data(data)
        return False, b""

    def feed_eof(self) -> None:
        self.reader.feed_eof()
