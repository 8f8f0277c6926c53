"""Shares the event loop's time between callers.

asyncio runs every task that is ready, so a caller with a thousand requests would get a thousand times the
turns of a caller with one. Here each step of a request, from one `await` to the next, is timed and charged to
its caller, and two rules hold steps back:

- A caller who has used its slice of this turn of the loop waits for the next turn.
- While a clearly lighter caller is active, a caller gets a quarter of the time at most. A step cannot be
  interrupted, so one that takes more is paid for with a pause, in which the lighter one runs undisturbed. It
  is not a half, because encryption, small reads and the log's commits run in callbacks and are not charged.
  Callers who are equally busy only take turns, since pauses would leave the loop idle and help neither.
"""

import asyncio
import math
import types
from collections import deque
from collections.abc import Coroutine, Generator, Hashable
from contextvars import ContextVar
from time import perf_counter
from typing import Any, NamedTuple, Protocol, TypeVar

T = TypeVar("T")


class Slice(NamedTuple):
    seconds: float  # of one turn of the loop
    steps: int  # how many waiting ones are woken for it


ALONE = Slice(0.005, 64)
CONTENDED = Slice(0.0005, 8)
ACTIVE_SECONDS = 0.1  # how long a caller counts as active after its last step
LOAD_SECONDS = 0.2  # the span over which callers' use of the loop is compared
HEAVIER = 1.5  # how many times another's load makes a caller give way to it
COST = 4  # seconds of the clock that one second of work must last for, while giving way
BURST = 0.04  # how many such seconds a caller may save up
MIN_PAUSE, MAX_PAUSE = 0.001, 0.2
NEW_REQUEST_EVERY = 8  # turns, however many steps of earlier requests are waiting
MAX_IDLE_SHARES = 4096
SUMMED_SECONDS = 0.01  # for how long brief callbacks are added up as one turn


class TimeShare:
    """One caller's account of the loop's time."""

    def __init__(self, scheduler: "Scheduler", *, is_anonymous: bool = False) -> None:
        self.is_anonymous = is_anonymous  # it gives way to any other, and none to it
        self.in_turn = False
        self.is_spent = False  # a further step has to wait: the slice is used up, or paused, or others wait
        self.load = 0.0  # the seconds that it has used lately, the older ones fading
        self.active_at = 0.0
        self._scheduler = scheduler
        self._loop = asyncio.get_running_loop()
        self._slice = ALONE
        self._used = 0.0  # in this turn
        self._paid_until = 0.0
        self._turns = 0
        # Requests under way go first. If all moved in step, each would need its own upstream connection.
        self._under_way: deque[asyncio.Future[None]] = deque()
        self._new: deque[asyncio.Future[None]] = deque()

    def charge(self, seconds: float) -> None:
        self._used += seconds
        if self._used >= self._slice.seconds:
            self.is_spent = True
        if not self.in_turn:
            self._begin_turn()

    def charge_callback(self, began: float) -> None:
        """Charges the time since `began`. Brief callbacks share a turn, as ending one costs as much."""
        now = perf_counter()
        self._used += now - began
        if self._used >= self._slice.seconds:
            self.is_spent = True
        if not self.in_turn and (self._used >= CONTENDED.seconds or now - self.active_at > SUMMED_SECONDS):
            self._begin_turn()

    async def admit(self, seconds: float = 0.0) -> None:
        """Waits until the caller may begin something new. `seconds` is its cost, if that cannot be timed."""
        if self._new or self.is_spent:
            await self.wait_for_turn(is_new=True)
        if seconds:
            self.charge(seconds)

    async def wait_for_turn(self, *, is_new: bool = False) -> None:
        queue = self._new if is_new else self._under_way
        join = queue.append
        while True:
            join(turn := self._loop.create_future())
            self.is_spent |= not is_new
            self.charge(0)
            await turn
            if self._used < self._slice.seconds:
                return
            join = queue.appendleft  # those woken before it took the whole slice

    def _begin_turn(self) -> None:
        self.in_turn = True
        self._loop.call_soon(self._end_turn)

    def _end_turn(self) -> None:
        now, used, self._used = perf_counter(), self._used, 0.0
        self.load = self.load * math.exp((self.active_at - now) / LOAD_SECONDS) + used
        self.active_at = now
        if self._scheduler.must_give_way(self):
            self._slice = CONTENDED
            self._paid_until = min(max(self._paid_until, now - used - BURST) + used * COST, now + MAX_PAUSE)
        else:
            self._slice, self._paid_until = ALONE, 0.0
        if self._paid_until - now >= MIN_PAUSE:
            self.is_spent = True
            self._loop.call_later(self._paid_until - now, self._end_turn)
            return
        self.in_turn = False
        if self._under_way or self._new:
            self._wake_some()
            self._begin_turn()
        self.is_spent = bool(self._under_way)

    def _wake_some(self) -> None:
        self._turns += 1
        if self._new and (not self._under_way or self._turns % NEW_REQUEST_EVERY == 0):
            _wake(self._new, 1 if self._under_way else self._slice.steps // 4)
        _wake(self._under_way, self._slice.steps)


def _wake(queue: "deque[asyncio.Future[None]]", count: int) -> None:
    for _ in range(min(count, len(queue))):
        if not (turn := queue.popleft()).done():
            turn.set_result(None)


class Scheduler:
    def __init__(self) -> None:
        self._shares: dict[Hashable, TimeShare] = {}
        self._lightest: TimeShare | None = None  # of the callers that are active

    def share_of(self, caller: Hashable) -> TimeShare:
        share = self._shares.get(caller)
        if share is None:
            if len(self._shares) >= MAX_IDLE_SHARES:
                self._shares = {key: each for key, each in self._shares.items() if each.in_turn}
            share = self._shares[caller] = TimeShare(self)
        return share

    def must_give_way(self, share: TimeShare) -> bool:
        """For a caller that has just had a turn: whether a clearly lighter one is active."""
        lightest = self._lightest
        if lightest and share.active_at - lightest.active_at > ACTIVE_SECONDS:
            lightest = self._lightest = None
        if share.is_anonymous:
            return lightest is not None
        if lightest is None or share.load < lightest.load:
            lightest = self._lightest = share
        return share.load > HEAVIER * lightest.load


class Payer(Protocol):
    time_share: TimeShare  # it changes once a request has shown whose it is


# Whose connection this is. Callbacks inherit it, and so can charge work that is no step of a request.
CURRENT_PAYER: ContextVar[Payer | None] = ContextVar("payer", default=None)


@types.coroutine
def scheduled(work: Coroutine[Any, Any, T], payer: Payer, *, waits: bool = True) -> Generator[Any, None, T]:
    """Awaits `work` in the payer's time. Neither its first step nor a cancellation ever waits.

    Without `waits`, the work is only charged, and the payer's other steps wait for it.
    """
    error: BaseException | None = None
    while True:
        began = perf_counter()
        try:
            awaited = work.send(None) if error is None else work.throw(error)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        finally:
            error = None
            payer.time_share.charge(perf_counter() - began)
        try:
            yield awaited
            share = payer.time_share
            if share.is_spent and waits:
                yield from share.wait_for_turn().__await__()
        except GeneratorExit:
            work.close()
            raise
        except BaseException as thrown:
            error = thrown


async def run_scheduled(work: Coroutine[Any, Any, T], payer: Payer) -> T:
    """`scheduled` as a coroutine, which is what a task needs."""
    return await scheduled(work, payer)
