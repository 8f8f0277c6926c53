"""Decides how much of a stream's end waits, in case the rest of a secret follows. Pure.

It is never given a secret, so an agent learns nothing from what waits, or for how long.

No secret spans the end of a line, unless the line is wrapped base64 or hex. So all up to the last line end
goes at once, and an SSE event never waits. What follows it waits for the bytes after it, but not for ever,
because upstream may be waiting for the agent:

- If upstream has announced more bytes, the pause is most likely the network's, and all of it waits.
- Otherwise, a trailing run of the characters that keys are made of waits until upstream falls silent.
- The rest waits only long enough for a server that splits its output wherever its buffer is full.
"""

import re
import string
from collections import deque

from gateway.proxy.scrubbing.unwrap import FULL_LINE, MIN_WRAPPED_WIDTH

MIN_HOLD_LIMIT = 16 * 1024
MAX_HOLD_SECONDS = 3.0
TEXT_SECONDS = 0.05
RUN_SILENCE_SECONDS = 0.5
SHORT_RUN_SILENCE_SECONDS = 0.1
MAX_SHORT_RUN = 7
# Pieces that come this close together share one time of arrival, which bounds the list of them.
SAME_ARRIVAL_SECONDS = 0.005

# With those of a key's encodings: escapes, the zero bytes of UTF-16, and the breaks in wrapped lines.
_KEY_CHARACTERS = (string.ascii_letters + string.digits + "!#$%&*+-./:;=?@\\^_|~\0\r\n").encode()
_WRAPPING_BREAK = re.compile(rb"(?<=%b)[\r\n]|(?<=%b\r)\n" % (FULL_LINE, FULL_LINE))
_CONTEXT = MIN_WRAPPED_WIDTH + 1


class Holdback:
    """Positions count bytes from the start of the stream. At most `limit` bytes wait."""

    def __init__(self, limit: int) -> None:
        self.line_start = 0
        self._limit = limit
        self._released = self._end = self._run_start = 0
        self._context = b""
        self._more_announced = False
        self._last_arrival = 0.0
        self._arrivals: deque[tuple[float, int]] = deque()  # when each waiting piece came, and its end

    def add(self, data: bytes, now: float, *, more_announced: bool) -> None:
        self._more_announced = more_announced
        if not data:
            return
        self._end += len(data)
        self._last_arrival = now
        tail = self._context + data[-self._limit - _CONTEXT :]
        self._context = tail[-_CONTEXT:]
        unseen = len(tail) - min(len(data), self._limit)
        if line_start := _last_line_start(tail, unseen):
            self.line_start = self._run_start = self._end - len(tail) + line_start
        line = tail[max(unseen, line_start) :]
        if before_run := len(line.rstrip(_KEY_CHARACTERS)):
            self._run_start = self._end - len(line) + before_run
        if self._arrivals and now - self._arrivals[-1][0] < SAME_ARRIVAL_SECONDS:
            now = self._arrivals.pop()[0]
        self._arrivals.append((now, self._end))

    def release(self, now: float) -> int:
        """The position up to which the stream may be passed on."""
        released = max(self._released, self.line_start, self._end - self._limit)
        if not self._more_announced and now >= self._silent_at():
            released = self._end
        while self._arrivals:
            arrived, end = self._arrivals[0]
            if now >= arrived + MAX_HOLD_SECONDS:
                released = max(released, end)
            elif now >= arrived + TEXT_SECONDS and not self._more_announced:
                released = max(released, min(end, self._run_start))
            if released < end:
                break
            self._arrivals.popleft()
        self._released = released
        return released

    @property
    def due(self) -> float | None:
        """When `release` will next give more, if nothing is added. None if nothing waits."""
        if not self._arrivals:
            return None
        oldest = self._arrivals[0][0]
        if self._more_announced:
            return oldest + MAX_HOLD_SECONDS
        if self._released < self._run_start:
            return oldest + TEXT_SECONDS
        return min(self._silent_at(), oldest + MAX_HOLD_SECONDS)

    def break_off(self) -> int:
        """The position up to which a broken stream is passed on: all but a long trailing run."""
        return self._end if self._run_is_short() else max(self._released, self._run_start)

    def _run_is_short(self) -> bool:
        return self._end - self._run_start <= MAX_SHORT_RUN

    def _silent_at(self) -> float:
        return self._last_arrival + (
            SHORT_RUN_SILENCE_SECONDS if self._run_is_short() else RUN_SILENCE_SECONDS
        )


def _last_line_start(data: bytes, start: int) -> int:
    """The place after the last line break from `start` on that wraps nothing, or 0 if there is none."""
    latest = 0
    for byte in b"\n\r":
        place = data.rfind(byte, max(start, latest))
        while place >= 0 and _WRAPPING_BREAK.match(data, place):
            place = data.rfind(byte, max(start, latest), place)
        latest = max(latest, place + 1)
    return latest
