"""Makes a quota or a budget hold across the fleet.

Each gateway leases a *ceiling*: the most that it may have spent and reserved in an account. The database
keeps the sum of the ceilings within the limit, so a request that fits under its own ceiling asks nobody. A
ceiling lies above the need by twice the recent use, and by a tenth of what is left at most. So near the end
each request is granted singly. Only its own gateway lowers a ceiling, and no clock does.

One model call may pass a limit, as on a single gateway. That grant is an *overdraft*, and serves one call.

So the fleet never passes a limit on requests, and passes one on tokens or cost by one call at most. It can
fall short by the lease of a killed gateway, which counts as spent until a gateway starts on that data folder
or the period ends. A request waits for what others hold (a model call for `runs.reservation_wait`, any other
for 8 s) and then gets 429. Limits go by the name of their agent, service or rule.

There are two more margins. After a restore, the others can spend a gateway's share again until it has
reported it. And periods follow each gateway's clock, so a call under way at the end of one is charged to the
next, where other gateways may not have seen its reservation.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from gateway.errors import GatewayError
from gateway.fleet.limit_store import LONGEST_WAIT, Asking, LimitStore, await_answer, start_asking

TICK = 0.5
IDLE_AFTER = 2.0  # seconds without a request, after which what is spare goes back
TERM = 5.0  # seconds after which a lease in use is sized anew
RETRY_FULL = 0.25  # for how long a refusal stands while others hold what is left
RETRY_USED_UP = 2.0  # and for how long once all is spent
KEPT_FOR = timedelta(days=1)  # after an account's end, for a gateway whose clock is behind

_RELEASE_OTHERS = """
    UPDATE allowance_leases SET ceiling = spent, overdraft = 0
    WHERE gateway = $1 AND ceiling > spent
        AND (account, measure) NOT IN (SELECT * FROM unnest($2::text[], $3::text[]))
"""


class OwnUse(NamedTuple):
    """What this gateway has taken of an account."""

    spent: float
    held: float = 0  # by calls that are under way
    largest_held: float = 0  # by one of them


class Demand(NamedTuple):
    """What one request needs of one limit."""

    account: str
    measure: str  # quota, requests, tokens or cost
    limit: float
    amount: float
    ends_at: datetime  # of the account
    own_use: Callable[[], OwnUse]
    used_up: Callable[[float], GatewayError]  # given what the whole fleet has spent
    held_elsewhere: Callable[[], GatewayError]
    may_pass: bool = False  # it can be the one call that passes the limit


class _Refusal(NamedTuple):
    amount: float
    stands_until: float
    spent: float  # by the whole fleet


@dataclass
class _Lease:
    demand: Demand  # the last that was sent to the database
    ceiling: float = -math.inf  # usable here and now; never above the stored one
    is_overdrawn: bool = False
    reported: OwnUse | None = None  # None while the stored row is in doubt
    has_surplus: bool = False  # the stored ceiling lies above what was reported
    asked_at: float = 0.0
    wanted_at: float = 0.0
    refusal: _Refusal | None = None
    asking: Asking | None = None

    def covers(self, demand: Demand) -> bool:
        use = demand.own_use()
        need = use.spent + use.held + demand.amount
        return demand.limit >= self.demand.limit and round(need - self.ceiling, 9) <= 0

    def standing_refusal(self, demand: Demand) -> _Refusal | None:
        refusal = self.refusal
        if refusal and time.monotonic() < refusal.stands_until and demand.limit <= self.demand.limit:
            return refusal if demand.amount >= refusal.amount or refusal.spent >= self.demand.limit else None
        return None


class Allowances:
    """It keeps a lease in memory while requests use it, or calls hold a part of it."""

    def __init__(self, store: LimitStore, gateway: str) -> None:
        self._store = store
        self._gateway = gateway
        self._fence = store.database.fence
        self._leases: dict[tuple[str, str], _Lease] = {}
        self._has_leases = asyncio.Event()

    async def cover(self, demands_now: Callable[[], Sequence[Demand]], patience: float) -> None:
        """Returns when this gateway's ceilings have room for every demand. Take it before the next `await`.

        It waits `patience` seconds for what other gateways hold. Raises a demand's refusal, or
        STATE_UNAVAILABLE.
        """
        began = time.monotonic()
        while short := self._first_short(demands_now()):
            lease, demand = short
            if refusal := lease.standing_refusal(demand):
                if refusal.spent >= demand.limit:
                    raise demand.used_up(refusal.spent)
                if time.monotonic() - began >= patience:
                    raise demand.held_elsewhere()
                await asyncio.sleep(RETRY_FULL)
                continue
            if lease.asking is None or lease.asking.done():
                lease.asking = start_asking(self._ask(lease, demand))
            subject = "This agent's quota" if demand.measure == "quota" else "A budget of this request"
            await await_answer(lease.asking, began + patience + LONGEST_WAIT, subject)

    def _first_short(self, demands: Sequence[Demand]) -> tuple[_Lease, Demand] | None:
        """Gives a demand that its lease does not cover. If all are covered, it uses up their overdrafts."""
        tightest = {
            (each.account, each.measure): each for each in sorted(demands, key=lambda each: -each.limit)
        }
        now, leases = time.monotonic(), []
        for key in sorted(tightest):  # in one order everywhere, so no two gateways wait for each other
            demand = tightest[key]
            if (lease := self._leases.get(key)) is None:
                lease = self._leases[key] = _Lease(demand)
                self._has_leases.set()
            lease.wanted_at = now
            if self._fence.closed.is_set():
                lease.ceiling = -math.inf
            if not lease.covers(demand):
                return lease, demand
            leases.append(lease)
        for lease in leases:
            if lease.is_overdrawn:
                lease.ceiling = -math.inf
        return None

    async def _ask(self, lease: _Lease, demand: Demand, *, is_wanted: bool = True) -> None:
        """Reports this gateway's use, and asks for the demand's amount on top if that `is_wanted`."""
        async with self._store.turn() as database:
            use, before, now = demand.own_use(), lease.reported, time.monotonic()
            wanted, spare = demand.amount if is_wanted else 0, 0.0
            if before and now - lease.wanted_at < IDLE_AFTER:
                growth = use.spent + use.held - before.spent - before.held
                spare = 2 * growth + demand.amount if growth > 0 else 0
            # The answer may lower the ceiling, so nothing is taken under it until then.
            lease.ceiling, lease.reported, lease.refusal, lease.demand = -math.inf, None, None, demand
            is_granted, lease.is_overdrawn, spare, others_spent = await database.call(
                "lease_allowance",
                *(self._gateway, demand.account, demand.measure, demand.limit, demand.ends_at + KEPT_FOR),
                *(*use, wanted, demand.may_pass, spare),
            )
        lease.reported, lease.asked_at = use, time.monotonic()
        lease.has_surplus = spare > 0 or (is_granted and wanted > 0)
        if is_granted and (is_wanted or not lease.is_overdrawn):
            lease.ceiling = use.spent + use.held + wanted + spare
        elif is_wanted:
            spent = round(others_spent + use.spent, 9)
            stands_for = RETRY_USED_UP if spent >= demand.limit else RETRY_FULL
            lease.refusal = _Refusal(wanted, lease.asked_at + stands_for, spent)

    async def maintain(self) -> None:
        """Resizes the leases in use and gives back the idle ones, for ever. With none, it does nothing."""
        while True:
            await self._has_leases.wait()
            await asyncio.sleep(TICK)
            for key, lease in list(self._leases.items()):
                if self._leases.get(key) is lease and (lease.asking is None or lease.asking.done()):
                    await self._maintain(key, lease)
            if not self._leases:
                self._has_leases.clear()

    async def _maintain(self, key: tuple[str, str], lease: _Lease) -> None:
        now, use = time.monotonic(), lease.demand.own_use()
        is_idle, has_changed = now - lease.wanted_at >= IDLE_AFTER, use != lease.reported
        if has_changed or lease.has_surplus:
            is_awaited = has_changed and (lease.is_overdrawn or lease.reported is None)
            if is_idle or is_awaited or now - lease.asked_at >= TERM:
                await self._report(lease)
        elif is_idle and not use.held:
            del self._leases[key]

    async def _report(self, lease: _Lease) -> None:
        lease.asking = start_asking(self._ask(lease, lease.demand, is_wanted=False))
        await asyncio.wait([lease.asking])

    def forget(self, accounts: Collection[str]) -> None:
        """Drops the leases of accounts that are over."""
        self._leases = {key: lease for key, lease in self._leases.items() if key[0] not in accounts}

    async def give_back(self) -> None:
        """Gives back all that is spare, when the gateway stops."""
        for lease in list(self._leases.values()):
            lease.wanted_at = -math.inf
            await self._report(lease)

    async def start_afresh(self, save_spending: Callable[[], Awaitable[None]]) -> None:
        """Replaces the stored leases, which an earlier process left or a restore brought back."""
        for lease in self._leases.values():
            lease.ceiling, lease.reported = -math.inf, None
        await save_spending()  # which takes the place of the ceilings
        async with self._store.turn() as database:
            accounts, measures = [key[0] for key in self._leases], [key[1] for key in self._leases]
            await database.rows(_RELEASE_OTHERS, self._gateway, accounts, measures)
