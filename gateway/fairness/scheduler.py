"""Shares the event loop's time between callers.

asyncio runs every task that is ready, so a caller with a thousand requests would get a thousand times the
turns of a caller with one. Here each step of a request, from one `await` to the next, is timed and charged to
its caller. A caller who has used its slice of this turn of the loop waits for the next turn. A step cannot be
interrupted, so a long one is paid for with a pause of the same length, in which the others run undisturbed.
"""

import asyncio
import types
from collections import deque
from collections.abc import Coroutine, Generator, Hashable
from time import perf_counter
from typing import Any, NamedTuple, Protocol, TypeVar

T = TypeVar("T")


class Slice(NamedTuple):
    seconds: float  # of one turn of the loop
    steps: int  # how many waiting ones are woken for it


ALONE = Slice(0.005, 64)
CONTENDED = Slice(0.0004, 4)
CONTENDED_SECONDS = 0.25  # how long after another caller's last step the smaller slice applies
LONG_TURN = 0.002
MAX_PAUSE = 0.05
MAX_IDLE_SHARES = 4096


class TimeShare:
    """One caller's account of the loop's time."""

    def __init__(self, scheduler: "Scheduler") -> None:
        self._scheduler = scheduler
        self._loop = asyncio.get_running_loop()
        self._used = 0.0
        self._waiting: deque[asyncio.Future[None]] = deque()
        self.in_turn = False

    @property
    def is_spent(self) -> bool:
        """Whether a further step has to wait."""
        return self._used >= self._scheduler.slice.seconds or bool(self._waiting)

    def charge(self, seconds: float) -> None:
        self._used += seconds
        if not self.in_turn:
            self._begin_turn()

    async def wait_for_turn(self) -> None:
        join = self._waiting.append
        while True:
            join(turn := self._loop.create_future())
            self.charge(0)
            await turn
            if self._used < self._scheduler.slice.seconds:
                return
            join = self._waiting.appendleft  # those woken before it took the whole slice

    def _begin_turn(self) -> None:
        self.in_turn = True
        self._loop.call_soon(self._end_turn)

    def _end_turn(self) -> None:
        if self._scheduler.note_turn_of(self) is CONTENDED and self._used > LONG_TURN:
            self._loop.call_later(min(self._used, MAX_PAUSE), self._renew)
        else:
            self._renew()

    def _renew(self) -> None:
        self._used, self.in_turn = 0.0, False
        if self._waiting:
            for _ in range(min(len(self._waiting), self._scheduler.slice.steps)):
                if not (turn := self._waiting.popleft()).done():
                    turn.set_result(None)
            self._begin_turn()


class Scheduler:
    def __init__(self) -> None:
        self.slice = ALONE
        self._shares: dict[Hashable, TimeShare] = {}
        self._latest: TimeShare | None = None
        self._contended_until = 0.0

    def share_of(self, caller: Hashable) -> TimeShare:
        share = self._shares.get(caller)
        if share is None:
            if len(self._shares) >= MAX_IDLE_SHARES:
                self._shares = {key: each for key, each in self._shares.items() if each.in_turn}
            share = self._shares[caller] = TimeShare(self)
        return share

    def note_turn_of(self, share: TimeShare) -> Slice:
        """Gives the slice that applies from now on."""
        now = perf_counter()
        if share is not self._latest:
            if self._latest is not None:
                self._contended_until = now + CONTENDED_SECONDS
            self._latest = share
        self.slice = CONTENDED if now < self._contended_until else ALONE
        return self.slice


class Payer(Protocol):
    time_share: TimeShare  # it changes once a request has shown whose it is


@types.coroutine
def scheduled(work: Coroutine[Any, Any, T], payer: Payer) -> Generator[Any, None, T]:
    """Awaits `work` in the payer's time. Neither its first step nor a cancellation ever waits."""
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
            if payer.time_share.is_spent:
                yield from payer.time_share.wait_for_turn().__await__()
        except GeneratorExit:
            work.close()
            raise
        except BaseException as thrown:
            error = thrown


async def run_scheduled(work: Coroutine[Any, Any, T], payer: Payer) -> T:
    """`scheduled` as a coroutine, which is what a task needs."""
    return await scheduled(work, payer)
