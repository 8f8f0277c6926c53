"""The agent's WebSocket frames on their way upstream: without its token, and with the service's secret."""

import codecs
from collections.abc import Callable, Iterator

from wsproto.frame_protocol import Frame, FrameProtocol, Opcode, ParseFailed

from gateway.errors import GatewayError
from gateway.proxy.body_credentials import json_ready_for_secret
from gateway.proxy.token_mask import TokenMask

MAX_GATHERED = 256 * 1024  # a longer frame leaves in fragments, and a longer first message takes no secret
FRAMES_PER_STEP = 32  # after so many, other requests get the event loop


class FrameParser:
    """Reads one direction, and drops what follows its closing frame, which wsproto would keep."""

    def __init__(self, *, from_upstream: bool = False) -> None:
        self._protocol = FrameProtocol(client=from_upstream, extensions=[])
        self._is_closed = False

    def frames_in(self, data: bytes) -> Iterator[Frame]:
        """Raises ParseFailed."""
        if self._is_closed:
            return
        self._protocol.receive_bytes(data)
        for frame in self._protocol.received_frames():
            self._is_closed = frame.opcode is Opcode.CLOSE
            yield frame


class SentFrames:
    def __init__(
        self,
        tokens: tuple[str, ...],
        secret_fields: tuple[str, ...],
        insertions: tuple[Callable[[bytes], bytes], ...],
    ) -> None:
        self._mask = TokenMask(tokens)
        self._secret_fields = secret_fields  # emptied after the first message
        self._insertions = insertions
        self._from_agent = FrameParser()
        self._to_upstream = FrameProtocol(client=True, extensions=[])
        self._text = codecs.getincrementaldecoder("utf-8")("replace")
        self._gathered = bytearray()

    def feed(self, data: bytes) -> Iterator[bytes | bytearray]:
        """Yields what to send for each frame. Raises GatewayError for one that may not be sent."""
        try:
            for frame in self._from_agent.frames_in(data):
                if frame.opcode.iscontrol():
                    yield control_frame(self._to_upstream, frame, self._mask.whole)
                else:
                    yield self._data(frame)
        except ParseFailed:
            raise GatewayError("VALIDATION_ERROR", "A WebSocket frame is malformed.", field="body") from None

    def _data(self, frame: Frame) -> bytes | bytearray:
        self._gathered += payload_of(frame)
        last, is_full = frame.message_finished, len(self._gathered) > MAX_GATHERED
        if not (is_full or (last if self._secret_fields else frame.frame_finished)):
            return b""
        data, self._gathered = bytes(self._gathered), bytearray()
        data = self._first_message(data) if self._secret_fields else self._mask.feed(data, last=last)
        payload = self._text.decode(data, last) if frame.opcode is Opcode.TEXT else data
        return self._to_upstream.send_data(payload, fin=last)

    def _first_message(self, data: bytes) -> bytes:
        names, self._secret_fields = self._secret_fields, ()
        try:
            if len(data) > MAX_GATHERED:
                raise ValueError(f"is over {MAX_GATHERED} bytes")
            data = json_ready_for_secret(data, names, self._mask)
        except ValueError as error:
            raise cannot_take_secret(names[0], error) from None
        for insert in self._insertions:
            data = insert(data)
        return data


def cannot_take_secret(field: str, cause: ValueError) -> GatewayError:
    message = f"The first message takes the key in {field!r}, but it {cause}."
    return GatewayError("VALIDATION_ERROR", message, field="body")


def control_frame(
    sender: FrameProtocol, frame: Frame, cleaned: Callable[[bytes], bytes]
) -> bytes | bytearray:
    """Gives a ping, a pong or a closing frame as `sender` passes it on."""
    payload = cleaned(payload_of(frame))
    if isinstance(frame.payload, tuple):
        return sender.close(frame.payload[0], payload.decode(errors="replace") or None)
    return sender.ping(payload) if frame.opcode is Opcode.PING else sender.pong(payload)


def payload_of(frame: Frame) -> bytes:
    """Gives a frame's bytes, or the reason of a closing frame."""
    payload = frame.payload[1] if isinstance(frame.payload, tuple) else frame.payload
    return payload.encode() if isinstance(payload, str) else bytes(payload)
