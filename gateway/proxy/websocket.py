"""Relays a WebSocket: the agent's frames as they are, upstream's without the secrets in them."""

import asyncio
from collections.abc import Coroutine
from typing import Any, cast

from aiohttp import StreamReader, web
from wsproto.frame_protocol import Frame, FrameProtocol, Opcode, ParseFailed

from gateway.errors import GatewayError
from gateway.network.connection import Connection, ReplyHead
from gateway.proxy.body import RequestBody
from gateway.proxy.headers import WEBSOCKET_UPGRADE
from gateway.proxy.relay import OnSecret, scrubbed_head
from gateway.proxy.replies import ReplyWriter
from gateway.proxy.scrub import Needles, Scrubber

READ_AHEAD = 64 * 1024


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


class WebSocketRelay:
    def __init__(
        self,
        upstream: Connection,
        body: RequestBody,
        agent: ReplyWriter,
        needles: Needles,
        on_secret: OnSecret,
    ) -> None:
        self._body = body
        self._upstream = upstream
        self._agent = agent
        self._needles = needles
        self._on_secret = on_secret
        self._scrubber = Scrubber(needles)
        self._to_agent = FrameProtocol(client=False, extensions=[])
        self._closed = False

    async def run(self, request: web.BaseRequest, head: ReplyHead) -> None:
        reason, headers = scrubbed_head(head, self._needles, self._on_secret)
        self._agent.prepare(101, reason, WEBSOCKET_UPGRADE + headers, open_ended=False)
        await self._agent.write(b"")
        incoming = _RawBytes(StreamReader(request.protocol, READ_AHEAD, loop=asyncio.get_running_loop()))
        request.protocol.set_parser(cast(Any, incoming))
        try:
            await until_one_ends(self._upward(incoming.reader), self._downward())
        except asyncio.CancelledError:
            # After the closing handshake, the agent may be the first to hang up.
            if not (self._closed and request.transport is None):
                raise

    async def _upward(self, reader: StreamReader) -> None:
        while data := await reader.readany():
            self._upstream.write(self._body.count(data))
            await self._upstream.drain()

    async def _downward(self) -> None:
        frames = FrameProtocol(client=True, extensions=[])
        while data := await self._upstream.read():
            if self._closed:
                continue
            frames.receive_bytes(data)
            try:
                clean = b"".join(map(self._scrubbed, frames.received_frames()))
            except ParseFailed:
                raise GatewayError("UPSTREAM_FAILED", "Upstream sent a malformed WebSocket frame.") from None
            await self._agent.write(clean)
        if not self._closed:
            raise GatewayError("UPSTREAM_FAILED", "Upstream dropped the WebSocket without closing it.")

    def _scrubbed(self, frame: Frame) -> bytes | bytearray:
        """A long message comes in parts, and leaves as as many fragments."""
        payload = frame.payload
        if isinstance(payload, tuple):
            self._closed = True
            code, reason = payload
            return self._to_agent.close(code, self._whole(reason.encode()).decode() or None)
        data = payload.encode() if isinstance(payload, str) else bytes(payload)
        if frame.opcode is Opcode.PING:
            return self._to_agent.ping(self._whole(data))
        if frame.opcode is Opcode.PONG:
            return self._to_agent.pong(self._whole(data))
        clean = self._scrubber.feed(data, last=frame.message_finished)
        if self._scrubber.found:
            self._on_secret("masked")
        text_or_bytes = clean.decode() if isinstance(payload, str) else clean
        return self._to_agent.send_data(text_or_bytes, fin=frame.message_finished)

    def _whole(self, data: bytes) -> bytes:
        if masked := self._needles.masked(data):
            self._on_secret("masked")
        return masked or data


class _RawBytes:
    """Stands where aiohttp expects a frame parser."""

    def __init__(self, reader: StreamReader) -> None:
        self.reader = reader

    def feed_data(self, data: bytes) -> tuple[bool, bytes]:
        self.reader.feed_data(data)
        return False, b""

    def feed_eof(self) -> None:
        self.reader.feed_eof()
