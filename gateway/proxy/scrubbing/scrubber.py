"""Masks secrets in a stream of bytes, wherever it is split. Pure.

`Needles` knows the secrets, and says only where whole ones are. `Holdback` decides what waits, and knows
none. So a stream with no whole secret leaves in the same pieces, at the same times, whatever the secrets are.
"""

from collections.abc import Callable

from gateway.proxy.scrubbing.holdback import MAX_SHORT_RUN, MIN_HOLD_LIMIT, Holdback
from gateway.proxy.scrubbing.needles import NeedleCache, Needles, mask
from gateway.proxy.scrubbing.unwrap import Span

__all__ = ["NeedleCache", "Needles", "OnSecret", "Scrubber"]

OnSecret = Callable[[str], None]  # takes "masked", "exposed" or "cut"

_BLANK_LINES = (b"\n\n", b"\n\r\n")


class Scrubber:
    """Takes a body, or one message after another. Times are seconds on any one clock."""

    def __init__(self, needles: Needles, on_secret: OnSecret | None = None) -> None:
        self.found = False
        self.taken = 0
        self._needles = needles
        self._on_secret = on_secret
        self._exposed = False
        self._holdback: Holdback | None = None  # for the bytes from `_began` on
        self._began = 0
        self._held = b""  # masked
        self._recent = b""  # unmasked: all that a match which ends in the next piece could start in
        self._masked_until = 0

    @property
    def released(self) -> int:
        return self.taken - len(self._held)

    @property
    def due(self) -> float | None:
        """When to call `release`, if nothing has been fed by then."""
        return self._holdback.due if self._holdback else None

    def whole(self, data: bytes) -> bytes:
        """Masks something that is complete, and is no part of the stream."""
        masked = self._needles.masked(data)
        if masked:
            self._note_found()
        return masked or data

    def feed(self, data: bytes, now: float, *, last: bool = False, more_announced: bool = False) -> bytes:
        """Gives what may be passed on. `more_announced` says that upstream's framing promises more bytes."""
        # With no line under way, a whole body or event needs nothing that came before it, and nothing waits.
        if not self._recent and (last or data.endswith(_BLANK_LINES) or not self._needles.active):
            self._holdback = None
            self.taken += len(data)
            return self.whole(data)
        holdback = self._holdback
        if holdback is None:
            holdback = self._holdback = Holdback(max(MIN_HOLD_LIMIT, self._needles.reach))
            self._began = self.taken
        window = self._recent + data
        self.taken += len(data)
        self._held += data
        if data and (spans := self._needles.spans(window)):
            self._mask(spans, self.taken - len(window))
        if last:
            self._holdback, self._recent = None, b""
            return self._give(self.taken)
        holdback.add(data, now, more_announced=more_announced)
        in_line = self.taken - self._began - holdback.line_start
        self._recent = window[max(0, len(window) - min(in_line, self._needles.reach)) :]
        return self.release(now)

    def release(self, now: float) -> bytes:
        """Gives the bytes that have waited long enough."""
        return self._give(self._began + self._holdback.release(now)) if self._holdback else b""

    def break_off(self) -> bytes:
        """Gives what may still be passed on of a stream that has broken."""
        return self._give(self._began + self._holdback.break_off()) if self._holdback else b""

    def _give(self, position: int) -> bytes:
        size = position - self.released
        given, self._held = self._held[:size], self._held[size:]
        return given

    def _mask(self, spans: list[Span], window_start: int) -> None:
        released = self.released
        spans = [(window_start + start, window_start + end) for start, end in spans]
        self._held = mask(
            self._held, [(max(0, a - released), b - released) for a, b in spans if b > released]
        )
        self._note_found()
        first_new = min((start for start, end in spans if end > self._masked_until), default=released)
        if released - max(first_new, self._masked_until) > MAX_SHORT_RUN and not self._exposed:
            self._exposed = True
            self._report("exposed")
        self._masked_until = max(self._masked_until, *(end for _, end in spans))

    def _note_found(self) -> None:
        if not self.found:
            self.found = True
            self._report("masked")

    def _report(self, handling: str) -> None:
        if self._on_secret:
            self._on_secret(handling)
