"""The memory that compressed replies and request bodies take while they are searched, which agents share."""

from gateway.errors import GatewayError
from gateway.fairness.capacity import SharedCapacity
from gateway.network.codings import MAX_ZSTD_WINDOW_LOG, codings_in
from gateway.proxy.exchange import Exchange
from gateway.proxy.scrubbing.withheld import MAX_WITHHELD

MIN_ROOM = 256 * 1024**2  # for all of them together, or `limits.buffer_memory` if that is more
# A decoder keeps this much of what it has decoded. That of gzip is too small to count.
_LARGEST_WINDOWS = {"zstd": 2**MAX_ZSTD_WINDOW_LOG, "br": 2**24}


class DecodingMemory:
    """One body's part. It is an upper estimate, since the libraries do not say what they have taken."""

    is_in_use = True

    def __init__(self, room: SharedCapacity, exchange: Exchange, content_encoding: str) -> None:
        codings = codings_in(content_encoding)
        self._room = room
        self._exchange = exchange
        self._window = sum(_LARGEST_WINDOWS.get(name, 0) for name in codings)
        # Between two codings, the size is unknown.
        self._decoded = self._window if len(codings) > 1 else 0
        self._received = self._taken = 0

    def note(self, *, received: int = 0, decoded: int = 0) -> None:
        """Raises OVERLOADED if the body needs more room, and its agent has its share."""
        self._received += received
        self._decoded += decoded
        needed = min(self._decoded, self._window) + min(self._received, MAX_WITHHELD)
        if needed > self._taken:
            if not self._room.take(self._exchange.template.agent_id, self, needed - self._taken):
                raise self.no_room()
            self._taken = needed

    def evict(self) -> None:
        self._exchange.cut(self.no_room())

    def close(self) -> None:
        self._room.release(self._exchange.template.agent_id, self)

    def no_room(self) -> GatewayError:
        message = (
            "The request was sent, but the gateway has no room to search its compressed reply. "
            "Read fewer large replies at once, or send Accept-Encoding: gzip."
        )
        return GatewayError("OVERLOADED", message, headers={"x-should-retry": "false"})
