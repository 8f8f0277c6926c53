"""Joins a WebSocket's frames into whole messages, in bounded memory."""

import asyncio
from collections.abc import AsyncGenerator

from wsproto.frame_protocol import Frame, Opcode

from gateway.errors import GatewayError
from gateway.fairness.capacity import SharedCapacity
from gateway.proxy.exchange import Exchange
from gateway.proxy.sent_frames import FRAMES_PER_STEP, FrameParser, payload_of

KEPT_START = 1024  # bytes of a message that is not kept, in which its id may stand


class WholeMessage:
    """It takes from the room for buffered bodies until it is released."""

    is_in_use = True  # evicting it ends its socket

    def __init__(self, room: SharedCapacity, socket: Exchange, *, is_text: bool) -> None:
        self.is_text = is_text
        self.data = b""
        self.size = 0
        self.fault: GatewayError | None = None  # why `data` is only its start
        self._gathered = bytearray()
        self._room = room
        self._socket = socket

    def add(self, piece: bytes, limit: int) -> None:
        self.size += len(piece)
        if self.fault:
            return
        self._gathered += piece
        if self.size > limit:
            self.fault = _too_large(limit)
        elif not self._room.take(self._socket.template.agent_id, self, len(piece)):
            self.fault = _no_room()
        if self.fault:
            self._gathered = self._gathered[:KEPT_START]
            self.release()

    def finish(self) -> None:
        self.data, self._gathered = bytes(self._gathered), bytearray()

    def release(self) -> None:
        self._room.release(self._socket.template.agent_id, self)

    def evict(self) -> None:
        self._socket.cut(_no_room())


class MessageReader:
    """Reads one direction. No extension is agreed, so a compressed frame is a malformed one."""

    def __init__(self, room: SharedCapacity, socket: Exchange, limit: int, *, from_upstream: bool) -> None:
        self._parser = FrameParser(from_upstream=from_upstream)
        self._room = room
        self._socket = socket
        self._limit = limit
        self._unfinished: WholeMessage | None = None

    async def feed(self, data: bytes) -> AsyncGenerator[WholeMessage | Frame, None]:
        """Yields each control frame, and each message, which the caller must release. Raises ParseFailed."""
        for count, frame in enumerate(self._parser.frames_in(data), 1):
            if frame.opcode.iscontrol():
                yield frame
            else:
                message = self._unfinished = self._unfinished or WholeMessage(
                    self._room, self._socket, is_text=frame.opcode is Opcode.TEXT
                )
                message.add(payload_of(frame), self._limit)
                if frame.message_finished:
                    self._unfinished = None
                    message.finish()
                    yield message
            if count % FRAMES_PER_STEP == 0:
                await asyncio.sleep(0)  # one read can hold a hundred thousand frames

    def close(self) -> None:
        if self._unfinished:
            self._unfinished.release()


def _too_large(limit: int) -> GatewayError:
    message = (
        f"A message on this socket must be read whole, and this one is over {limit} bytes. "
        "Send less, use HTTP, or ask the operator to raise limits.judged_body."
    )
    return GatewayError("TOO_LARGE", message, limit=limit)


def _no_room() -> GatewayError:
    return GatewayError("OVERLOADED", "The gateway has no room for this message now. Try again shortly.")
