"""Charges usage to the ledger, and describes each charge for the record.

If the provider keeps a call's result, as for a background response, the estimate that the call is charged is
*provisional*: fetching the result replaces it with the true usage.

That fetch must come from the same run. Its usage holds the difference, which may be negative, and names the
first request under `corrects`. The estimate stays after PROVISIONAL_SECONDS, after a restart, and if another
gateway of a fleet fetches the result. Metrics never fall, so they keep an estimate that was too high.

The estimate for a stream that was cut is too low for a model that writes faster than assumed. A deep search
or a research job counts as one search, and a crawl as none. Audio that the provider fetches from a URL counts
by the size of the request. A transcription that is unfinished when its socket closes is not charged.
"""

import logging
import time
from collections import OrderedDict
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace
from prometheus_client import CollectorRegistry, Counter

from gateway.runs.ledger import Ledger
from gateway.runs.pricing import Cost
from gateway.runs.reservations import Amount, Tally
from gateway.runs.usage import TokenUsage
from gateway.telemetry.fast_metrics import FastCounter

logger = logging.getLogger(__name__)

MAX_UNPRICED_WARNINGS = 100
MAX_PROVISIONAL = 10_000
PROVISIONAL_SECONDS = 24 * 3600
_CORRECTED = ("input_tokens", "output_tokens", "cache_read_tokens", "cache_write_tokens", "total_tokens")

Recorded = dict[str, Any]  # `usage`, as `action.completed` has it
ResultKey = tuple[str, str, str]  # the agent, the service, and the provider's id


class Provisional(NamedTuple):
    request_id: str | None
    run_id: str | None
    accounts: tuple[str, ...]
    recorded: Recorded
    charged_at: float


class Charges:
    def __init__(self, ledger: Ledger, metrics: CollectorRegistry) -> None:
        self.provisional = Tally()  # by account: the part of its spending that a result may still replace
        self.awaited: OrderedDict[ResultKey, Provisional] = OrderedDict()
        self._ledger = ledger
        self._unpriced: set[str | None] = set()
        self._tokens = FastCounter(
            "gateway_model_tokens", "The `input` and `output` tokens of model calls.", ("kind",), metrics
        ).counts
        self._tokens["input",] = self._tokens["output",] = 0
        self._cost = Counter(
            "gateway_model_cost", "The cost of model calls, estimates included.", registry=metrics
        )

    def recorded(self, usage: TokenUsage, cost: Cost, must_cost: bool) -> Recorded:
        """Describes a charge. A model with no price gets no cost, unless a budget on cost needs one."""
        recorded: Recorded = msgspec.to_builtins(replace(usage, iterations=()))
        recorded["total_tokens"] = usage.total_tokens
        if (
            not cost.is_priced
            and usage.model not in self._unpriced
            and len(self._unpriced) < MAX_UNPRICED_WARNINGS
        ):
            self._unpriced.add(usage.model)
            logger.warning("a model has no price; give it one in runs.prices", extra={"model": usage.model})
        if usage.estimated:
            recorded["estimated_tokens"] = usage.total_tokens
        if cost.is_priced or must_cost:
            recorded["cost"] = cost.amount
            if usage.estimated or not cost.is_priced:
                recorded |= {"estimated": True, "estimated_cost": cost.amount}
        return recorded

    def charge(self, accounts: tuple[str, ...], recorded: Recorded) -> None:
        cost = recorded.get("cost", 0.0)
        self._ledger.add(accounts, tokens=recorded["total_tokens"], cost=cost)
        # A counter cannot fall, so it keeps an estimate that turns out too high.
        self._cost.inc(max(cost, 0))
        self._tokens["input",] += max(recorded.get("input_tokens", 0), 0)
        self._tokens["output",] += max(recorded.get("output_tokens", 0), 0)

    def await_result(self, key: ResultKey, charge: Provisional) -> None:
        self._make_final(key)
        self.awaited[key] = charge
        self.provisional.add(charge.accounts, amount_of(charge.recorded))
        self.forget_old_results()

    def forget_old_results(self) -> None:
        while self.awaited:
            key, oldest = next(iter(self.awaited.items()))
            if len(self.awaited) <= MAX_PROVISIONAL and time.time() < oldest.charged_at + PROVISIONAL_SECONDS:
                return
            self._make_final(key)

    def correct(self, key: ResultKey, run_id: str | None, true: Recorded) -> Recorded | None:
        """Replaces an estimate with the true usage, once. Gives the difference, so that sums stay right."""
        if (earlier := self._make_final(key)) is None:
            return None
        before = earlier.recorded
        difference = true | {name: true.get(name, 0) - before.get(name, 0) for name in _CORRECTED}
        for name in ("cost", "estimated_cost", "estimated_tokens"):
            if name in true or name in before:
                difference[name] = round(true.get(name, 0) - before.get(name, 0), 9)
        if run_id != earlier.run_id and min(amount_of(difference)) < 0:
            return None  # the log would show a refund to a run that did not pay
        self.charge(earlier.accounts, difference)
        return difference | {"corrects": earlier.request_id}

    def _make_final(self, key: ResultKey) -> Provisional | None:
        if charge := self.awaited.pop(key, None):
            self.provisional.remove(charge.accounts, amount_of(charge.recorded))
        return charge


def amount_of(recorded: Recorded) -> Amount:
    return Amount(recorded["total_tokens"], recorded.get("cost", 0.0))
