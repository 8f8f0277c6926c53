"""Shares a port's connections between callers.

Nobody knows whose a connection is until it has brought a token. Such *anonymous* connections may fill a
quarter of the limit, and give way to any other. One that finds no room is kept on *probation* for a moment,
which is long enough for a client to show its token and claim its caller's share.

Callers with no token cannot be told apart, so a flood of new connections from one of them slows down
everyone's new connections.
"""

import asyncio
from collections.abc import Callable, Coroutine, Hashable
from typing import Any, TypeVar

from gateway.errors import GatewayError
from gateway.fairness.capacity import SharedCapacity
from gateway.fairness.scheduler import Scheduler, TimeShare, scheduled

T = TypeVar("T")
MIN_ANONYMOUS = 64
MAX_ON_PROBATION = 256  # besides the limit
PROBATION_SECONDS = 1.0


def no_room_for_connection() -> GatewayError:
    message = "The gateway has no room for another connection of yours. Close some, and try again."
    return GatewayError("OVERLOADED", message, headers={"Retry-After": "1"})


class ConnectionSlot:
    """One connection's place under the limit, and the account that its work is charged to."""

    def __init__(self, shares: "ConnectionShares", hang_up: Callable[[], None]) -> None:
        self.caller: Hashable | None = None
        self.time_share = shares.anonymous_time
        self.cut_request: Callable[[GatewayError], None] | None = None  # set while one is under way
        self.has_served = False
        self.is_open = True
        self.streams: set[StreamSlot] = set()
        self._shares = shares
        self._hang_up = hang_up

    @property
    def is_in_use(self) -> bool:
        return self.cut_request is not None or bool(self.streams)

    async def serve(self, request: Coroutine[Any, Any, T]) -> T:
        """Runs a request in its caller's time. It is anonymous until it has shown its own token."""
        self.begin_request()
        try:
            return await scheduled(request, self)
        finally:
            self.cut_request = None

    def begin_request(self) -> None:
        self.time_share, self.has_served = self._shares.anonymous_time, True

    async def claim(self, caller: Hashable) -> None:
        """Makes it this caller's, and waits for their turn. Raises OVERLOADED if they have their share."""
        self.time_share = self._shares.scheduler.share_of(caller)
        if caller != self.caller:
            self._shares.assign(self, caller)
        await self.time_share.admit()

    async def take_turn(self) -> None:
        await self.time_share.admit()

    def for_stream(self, reset: Callable[[], None]) -> "StreamSlot":
        """Gives a place to a stream of this connection. `reset` is called if it has to make room."""
        return StreamSlot(self._shares, reset, self)

    def evict(self) -> None:
        self.close()
        self._shares.on_eviction()
        if self.cut_request:
            self.cut_request(no_room_for_connection())
        self._hang_up()

    def close(self) -> None:
        """Frees its place, once the connection has ended."""
        self.is_open = False
        self._shares.remove(self)


class StreamSlot(ConnectionSlot):
    """A stream of HTTP/2 costs as much as a connection of HTTP/1.1, and so it counts as one."""

    def __init__(
        self, shares: "ConnectionShares", reset: Callable[[], None], carrier: ConnectionSlot
    ) -> None:
        super().__init__(shares, reset)
        self._carrier = carrier
        carrier.streams.add(self)
        shares.place_anonymous(self)

    def begin_request(self) -> None:
        self.time_share = self._carrier.time_share

    async def claim(self, caller: Hashable) -> None:
        """The first caller to be known on a connection pays for the connection too."""
        if self._carrier.caller is None and self._carrier.is_open:
            self._shares.assign(self._carrier, caller)
            self._carrier.time_share = self._shares.scheduler.share_of(caller)
        await super().claim(caller)

    def close(self) -> None:
        self._carrier.streams.discard(self)
        super().close()


class ConnectionShares:
    def __init__(
        self, limit: Callable[[], int], scheduler: Scheduler, on_eviction: Callable[[], None] = lambda: None
    ) -> None:
        self.scheduler = scheduler
        self.anonymous_time = TimeShare(scheduler, is_anonymous=True)
        self.on_eviction = on_eviction
        self._identified = SharedCapacity(limit)
        # Both are in the order of arrival.
        self._anonymous: dict[ConnectionSlot, None] = {}
        self._on_probation: dict[ConnectionSlot, asyncio.TimerHandle] = {}

    def admit(self, hang_up: Callable[[], None]) -> ConnectionSlot:
        """For a new connection. `hang_up` is called if it has to make room."""
        slot = ConnectionSlot(self, hang_up)
        self.place_anonymous(slot)
        return slot

    def place_anonymous(self, slot: ConnectionSlot) -> None:
        if len(self._anonymous) < self._room_for_anonymous():
            self._anonymous[slot] = None
        else:
            self._put_on_probation(slot)

    def assign(self, slot: ConnectionSlot, caller: Hashable) -> None:
        self.remove(slot)
        if not self._identified.take(caller, slot, 1):
            self._put_on_probation(slot)  # until it has been told
            raise no_room_for_connection()
        slot.caller = caller
        if len(self._anonymous) > self._room_for_anonymous():
            oldest = next(iter(self._anonymous))
            del self._anonymous[oldest]
            self._put_on_probation(oldest)

    def remove(self, slot: ConnectionSlot) -> None:
        self._identified.release(slot.caller, slot)
        slot.caller = None
        self._anonymous.pop(slot, None)
        if timer := self._on_probation.pop(slot, None):
            timer.cancel()

    def _room_for_anonymous(self) -> int:
        limit = self._identified.limit()
        return max(0, min(limit - self._identified.total, max(MIN_ANONYMOUS, limit // 4)))

    def _put_on_probation(self, slot: ConnectionSlot) -> None:
        if len(self._on_probation) >= MAX_ON_PROBATION:
            next(iter(self._on_probation)).evict()
        self._on_probation[slot] = asyncio.get_running_loop().call_later(PROBATION_SECONDS, slot.evict)
