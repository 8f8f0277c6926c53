"""Has the fleet agree before a request is counted against a quota, a budget or a rate limit."""

import time
from collections.abc import Iterator, Sequence
from functools import partial

from gateway.config.live import LiveConfig
from gateway.config.runs import BudgetPeriod
from gateway.errors import GatewayError
from gateway.fairness.ratelimit import Claim
from gateway.fleet.allowances import Allowances, Demand, OwnUse
from gateway.fleet.rate_limits import FleetRateLimiter
from gateway.identity.acting import ActingAgent
from gateway.identity.quotas import Quotas, Usage, used_up
from gateway.runs.budgets import CalendarPeriod, periods_at
from gateway.runs.fleet_budgets import FleetBudgets
from gateway.runs.fleet_ledger import FleetLedger
from gateway.runs.runs import Runs

PATIENCE = 8.0  # for requests that other gateways hold. It outlasts the term of their leases.


class FleetLimits:
    def __init__(
        self,
        config: LiveConfig,
        runs: Runs,
        ledger: FleetLedger,
        quotas: Quotas,
        allowances: Allowances,
        rates: FleetRateLimiter,
    ) -> None:
        self.budgets = FleetBudgets(runs, allowances)
        self._config = config
        self._runs = runs
        self._ledger = ledger
        self._quotas = quotas
        self._allowances = allowances
        self._rates = rates

    async def cover_request(self, agent: ActingAgent, run_id: str | None) -> None:
        """Returns when the fleet has room for one request, which must be counted before the next `await`."""

        def demands() -> list[Demand]:
            limits = self._runs.calls.standing(agent, run_id)[1]
            return [*self.budgets.of_request(agent.id, run_id, limits), *self._quota_demands(agent)]

        if limits := self._runs.calls.standing(agent, run_id)[1]:
            await self._ledger.catch_up_if_behind()  # spent tokens stop a request that uses none, too
        if limits or agent.quota:
            await self._allowances.cover(demands, PATIENCE)

    async def count_rates(self, claims: Sequence[Claim]) -> None:
        if claims and self._config.current.fleet.shared_rate_limits:
            await self._rates.take_all(claims)

    def used_elsewhere(self, agent_id: str) -> Usage:
        """Gives the requests that other gateways are known to have sent for an agent."""
        periods = periods_at(time.time())
        day, month = (f"{period.label}:{agent_id}" for period in (periods["day"], periods["month"]))
        return Usage(self._ledger.requests_elsewhere(day), self._ledger.requests_elsewhere(month))

    def _quota_demands(self, agent: ActingAgent) -> Iterator[Demand]:
        if agent.quota is None:
            return
        limits: dict[BudgetPeriod, int | None] = {
            "day": agent.quota.requests_per_day,
            "month": agent.quota.requests_per_month,
        }
        for per, limit in limits.items():
            if limit is not None:
                yield self._quota_demand(agent.id, per, periods_at(time.time())[per], limit)

    def _quota_demand(self, agent_id: str, per: BudgetPeriod, period: CalendarPeriod, limit: int) -> Demand:
        account = f"{period.label}:{agent_id}"

        def own_use() -> OwnUse:
            # The ledger lacks the openings of sockets, and the quota's count lacks archived requests.
            charged, usage = self._ledger.spent_here(account).requests, self._quotas.usage_here(agent_id)
            counted = usage.requests_today if per == "day" else usage.requests_this_month
            return OwnUse(max(charged, counted if periods_at(time.time())[per] == period else 0))

        def refusal(spent: float) -> GatewayError:
            return used_up(per, limit, period.ends_at)

        held = partial(_held_elsewhere, per, limit)
        return Demand(account, "quota", limit, 1, period.ends_at, own_use, refusal, held)


def _held_elsewhere(per: str, limit: int) -> GatewayError:
    return GatewayError(
        "RATE_LIMIT_EXCEEDED",
        f"What is left of this agent's quota for the {per} is held by other gateways. Try again in 5 s.",
        headers={"Retry-After": "5", "x-should-retry": "true"},
        quota=f"requests_per_{per}",
        limit=limit,
    )
