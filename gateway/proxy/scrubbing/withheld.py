"""Decides when the bytes of a compressed reply may go to the agent. Pure, and sees no secret.

They may go once all that they decode to would have been passed on in a plain reply. The start of a block
also tells which characters the rest of it holds, so they wait for the block's end too: until upstream
flushes or pauses, or until so much has followed that the block must have ended.

A compressed length can show how well a guess matched a secret beside it. So a compressed reply keeps its
`Content-Length` only if it was searched to its end first, or if it is a stored object.
"""

from collections import deque

from gateway.network.codings import CodingError, Decoder
from gateway.proxy.scrubbing.holdback import MAX_HOLD_SECONDS, SHORT_RUN_SILENCE_SECONDS

LAG = 1024**2
MAX_WITHHELD = 3 * LAG


class Withheld:
    """Positions count bytes from the start of the compressed body, unless they are called decoded."""

    def __init__(self) -> None:
        self._data = bytearray()
        self._sent = 0
        self._cleared = 0  # what is before this decodes to bytes that may be passed on
        self._waiting_since = self._pause_ends = 0.0
        # Of each piece not yet cleared: its decoded end, its end, and whether upstream flushed there.
        self._pieces: deque[tuple[int, int, bool]] = deque()

    def add(self, data: bytes, now: float, decoder: Decoder, decoded: int, *, more_announced: bool) -> None:
        """`decoder` has taken `data`, and has given `decoded` bytes in all."""
        self._data += data
        self._pause_ends = now + (MAX_HOLD_SECONDS if more_announced else SHORT_RUN_SILENCE_SECONDS)
        self._pieces.append((decoded, decoder.consumed, decoder.flushed and not more_announced))

    def take(self, now: float, decoded_released: int) -> bytes:
        """The bytes that may go, given how many decoded ones may. Raises CodingError if too many may not."""
        if self._cleared == self._sent:
            self._waiting_since = now
        end = self._sent
        while self._pieces and self._pieces[0][0] <= decoded_released:
            _, self._cleared, flushed = self._pieces.popleft()
            if flushed:
                end = self._cleared
        if (due := self.due) is not None and now >= due:
            end = self._cleared
        size = max(end - self._sent, min(self._cleared - self._sent, len(self._data) - LAG))
        if len(self._data) - size > MAX_WITHHELD:
            raise CodingError(f"over {MAX_WITHHELD} bytes of it in a row decode to next to nothing")
        if not size:
            return b""
        ready = bytes(self._data[:size])
        del self._data[:size]
        self._sent += size
        self._waiting_since = now
        return ready

    def take_all(self) -> bytes:
        """For the end of the body, or to decode it from its start."""
        data, self._data = self._data, bytearray()
        return bytes(data)

    @property
    def due(self) -> float | None:
        """When to call `take`, if nothing has been added by then."""
        if self._cleared == self._sent:
            return None
        return min(self._pause_ends, self._waiting_since + MAX_HOLD_SECONDS)
