"""Passes on a WebSocket's frames once they have been searched, as `streaming` does a body."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence

from wsproto.frame_protocol import Frame, ParseFailed

from gateway.errors import GatewayError
from gateway.proxy.body_fields import json_without
from gateway.proxy.leaks.content import Content
from gateway.proxy.leaks.streaming import OPAQUE_HOLD, DeadlineReader
from gateway.proxy.scrubbing.holdback import RUN_SILENCE_SECONDS
from gateway.proxy.sent_frames import FRAMES_PER_STEP, FrameParser, payload_of


async def guarded_frames(
    read: Callable[[], Awaitable[bytes]], content: Content, overwritten: Sequence[str]
) -> AsyncGenerator[bytes, None]:
    """Yields the bytes that an agent sends on a WebSocket, unchanged, once their payloads are searched.

    The gateway replaces the `overwritten` fields of the first message, so those are not searched.
    """
    reader, frames, held = DeadlineReader(read), _Frames(content, overwritten), bytearray()
    now = asyncio.get_running_loop().time
    try:
        while (data := await reader.before(now() + RUN_SILENCE_SECONDS if held else None)) != b"":
            if data is None:
                content.settle()
                size = len(held)
            else:
                held += data
                size = len(held) if await frames.search(data) else len(held) - OPAQUE_HOLD
            if size > 0:
                yield bytes(held[:size])
                del held[:size]
    finally:
        reader.close()


class _Frames:
    def __init__(self, content: Content, overwritten: Sequence[str]) -> None:
        self._content = content
        self._overwritten = overwritten
        self._parser = FrameParser()

    async def search(self, data: bytes) -> bool:
        """Searches the frames in these bytes, and says whether the last of them ends a message."""
        finished = False
        try:
            for count, frame in enumerate(self._parser.frames_in(data), 1):
                finished = frame.message_finished
                if frame.opcode.iscontrol():  # it may stand between the fragments of a message
                    self._content.check_apart(payload_of(frame))
                else:
                    await self._content.feed(self._without_overwritten(frame), last=finished)
                if count % FRAMES_PER_STEP == 0:
                    await asyncio.sleep(0)
        except ParseFailed:
            raise GatewayError("VALIDATION_ERROR", "The agent sent a malformed WebSocket frame.") from None
        return finished and not self._content.is_under_way

    def _without_overwritten(self, frame: Frame) -> bytes:
        payload, names, self._overwritten = payload_of(frame), self._overwritten, ()
        if names and frame.message_finished:
            return json_without(payload, lambda name, _: name in names) or payload
        return payload
