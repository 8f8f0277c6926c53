"""Slows long reads while the log is being written, because they share the event loop with the proxy."""

import asyncio
import time

BUSY_FOR = 0.5  # seconds after the last commit
REST_RATIO = 3
MAX_REST = 0.1


class ReadThrottle:
    def __init__(self) -> None:
        self._busy_until = 0.0

    def note_traffic(self) -> None:
        self._busy_until = time.monotonic() + BUSY_FOR

    @property
    def busy(self) -> bool:
        return time.monotonic() < self._busy_until

    @property
    def page_size(self) -> int:
        """How many records to handle before the next `rest`."""
        return 64 if self.busy else 1024

    async def rest(self, worked: float) -> None:
        """Pauses between two pages if the log is busy. `worked` is the seconds that the last page took."""
        if self.busy:
            await asyncio.sleep(min(worked * REST_RATIO, MAX_REST))
