"""A bounded amount of something, shared so that whoever holds the most gives way first."""

from collections.abc import Callable, Hashable
from typing import Protocol


class Holder(Protocol):
    @property
    def is_in_use(self) -> bool:
        """Whether evicting it would break off a request that may have reached upstream."""

    def evict(self) -> None: ...


class SharedCapacity:
    """A caller may take all that is free. When it is full, each of n callers can still get an nth."""

    def __init__(self, limit: Callable[[], int]) -> None:
        self.limit = limit
        self.total = 0
        self._totals: dict[Hashable, int] = {}
        self._holders: dict[Hashable, dict[Holder, int]] = {}

    def take(self, caller: Hashable, holder: Holder, amount: int) -> bool:
        """Makes room by evicting from callers who hold more than this one would. False if there are none."""
        wanted = self._totals.get(caller, 0) + amount
        while self.total + amount > self.limit():
            largest = max(self._totals, key=self._totals.__getitem__, default=caller)
            if self._totals.get(largest, 0) <= wanted:
                return False
            held = self._holders[largest]
            evicted = max(held, key=lambda each: (not each.is_in_use, held[each]))
            self.release(largest, evicted)
            evicted.evict()
        held = self._holders.setdefault(caller, {})
        held[holder] = held.get(holder, 0) + amount
        self._totals[caller] = wanted
        self.total += amount
        return True

    def release(self, caller: Hashable, holder: Holder) -> None:
        """Frees all that the holder has taken, if anything."""
        held = self._holders.get(caller, {})
        if holder not in held:
            return
        amount = held.pop(holder)
        self.total -= amount
        self._totals[caller] -= amount
        if not held:
            del self._holders[caller], self._totals[caller]
