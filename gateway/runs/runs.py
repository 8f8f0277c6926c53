"""Admits, counts and charges requests for the proxy. All on a request's path is synchronous and in memory."""

import logging
import time
from datetime import datetime

import msgspec
from prometheus_client import CollectorRegistry, Counter

from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_COMPLETED
from gateway.audit.events.base import names
from gateway.audit.queries.records import EventFilter, Records
from gateway.config.live import LiveConfig
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.runs.budgets import accounts_of, limits_on, periods_at, run_account
from gateway.runs.ledger import Ledger
from gateway.runs.meter import Meter, meter_for
from gateway.runs.registry import RunRegistry
from gateway.runs.run import ISSUED_ID, RUN_NAME, Run, run_key
from gateway.runs.usage import cost_of, price_of
from gateway.telemetry.fast_metrics import FastCounter

logger = logging.getLogger(__name__)

MAX_UNPRICED_WARNINGS = 100


class Runs:
    def __init__(
        self, config: LiveConfig, registry: RunRegistry, ledger: Ledger, metrics: CollectorRegistry
    ) -> None:
        self._config = config
        self._registry = registry
        self._ledger = ledger
        self._unpriced: set[str | None] = set()
        self._tokens = FastCounter("gateway_model_tokens", "Tokens of model calls", ("kind",), metrics).counts
        self._tokens["input",] = self._tokens["output",] = 0
        self._cost = Counter("gateway_model_cost", "Cost of model calls, at `runs.prices`", registry=metrics)
        self._refusals = Counter(
            "gateway_budget_refusals", "Requests refused by a budget", ["per"], registry=metrics
        )

    def admit(self, agent: ActingAgent, run_header: str | None) -> str | None:
        """The id of the request's run. Raises if that run has ended, or a budget is used up."""
        run_id = _run_id_of(agent, run_header)
        run = self._open_run(agent, run_id)
        if run:
            self._ledger.add((run_account(run.key),))  # it is running, whatever is decided
        self._check_budgets(agent, run, run_id)
        return run_id

    def count(self, agent: ActingAgent, run_id: str | None) -> None:
        """Charges one request, just before it is sent. Raises as `admit` does.

        The request may have been held for long, so the checks are made again.
        """
        run = self._open_run(agent, run_id)
        self._check_budgets(agent, run, run_id)
        self._ledger.add(accounts_of(agent.id, run, time.time()), requests=1)

    def meter(self, service: str, path: str, content_type: str) -> Meter | None:
        return meter_for(path, content_type) if service else None  # a passthrough host stays unread

    def account(
        self, agent: ActingAgent, run_id: str | None, meter: Meter | None, request_bytes: int = 0
    ) -> dict[str, object] | None:
        """Charges a reply's tokens, and gives them as `action.completed` records them."""
        usage = meter.usage(request_bytes) if meter else None
        if usage is None:
            return None
        recorded: dict[str, object] = msgspec.to_builtins(usage)
        recorded["total_tokens"] = tokens = usage.total_tokens
        cost, prices = 0.0, self._config.current.runs.prices
        if prices and (price := price_of(usage.model, prices)):
            recorded["cost"] = cost = cost_of(usage, price)
            self._cost.inc(cost)
        elif prices:
            self._warn_of_unpriced(usage.model)
        run = self._registry.get(run_key(agent.id, run_id)) if run_id else None
        self._ledger.add(accounts_of(agent.id, run, time.time()), tokens=tokens, cost=cost)
        self._tokens["input",] += usage.input_tokens
        self._tokens["output",] += usage.output_tokens
        return recorded

    def _open_run(self, agent: ActingAgent, run_id: str | None) -> Run | None:
        if run_id is None:
            return None
        run = self._registry.get(run_key(agent.id, run_id))
        if run is None and not ISSUED_ID.fullmatch(run_id):
            return self._registry.open_named(agent, run_id)
        if run is None or (run.expires_at.timestamp() <= time.time() and not run.named_by_header):
            raise _not_open(agent, run_id)
        if run.tenant_id != agent.tenant_id and not run.named_by_header:  # the config gave it another owner
            raise _not_open(agent, run_id)
        return run

    def _check_budgets(self, agent: ActingAgent, run: Run | None, run_id: str | None) -> None:
        budgets = self._config.current.runs.budgets
        if not budgets and not (run and (run.budget or run.within or run.over_budget)):
            return
        runs = [run, *(self._enclosing(agent, id) for id in run.within)] if run else []
        for limit in limits_on(agent.id, runs, budgets):
            spent = self._ledger.spent(limit.account)
            if measure := limit.used_up(spent):
                refusal = limit.refusal(measure, spent, run_id)
                if limit.run:
                    self._registry.note_over_budget(limit.run, refusal.message)
                self._refusals.labels(limit.per).inc()
                raise refusal
        if any(each.over_budget for each in runs):  # the budget has been raised since
            raise GatewayError(
                "LIMIT_EXCEEDED",
                "This run ended when its budget was used up. Start a new one.",
                run_id=run_id,
            )

    def _enclosing(self, agent: ActingAgent, run_id: str) -> Run:
        run = self._registry.get(run_key(agent.id, run_id))
        if run is None:
            raise _not_open(agent, run_id)
        return run

    def _warn_of_unpriced(self, model: str | None) -> None:
        if model not in self._unpriced and len(self._unpriced) < MAX_UNPRICED_WARNINGS:
            self._unpriced.add(model)
            logger.warning("a model has no price in runs.prices, so it costs nothing", extra={"model": model})

    async def recover(self, own_records: Records) -> None:
        """Charges what the log holds and the ledger had not saved before a crash."""
        if self._ledger.saved_at is None:
            return
        sent = names(ACTION_AUTHORIZED, ACTION_COMPLETED)
        for group in await own_records.aggregate(
            EventFilter(type=sent, start_time=self._ledger.saved_at),
            by=("type", "agent_id", "run_id", "hour"),
            sums=("metadata.usage.total_tokens", "metadata.usage.cost"),
        ):
            type, agent_id, run_id, _ = map(str, group.key)
            requests = group.count if type == sent[0] else 0
            run = self._registry.get(run_key(agent_id, run_id))
            when = datetime.fromisoformat(group.first).timestamp()
            self._ledger.add(accounts_of(agent_id, run, when), requests, int(group.sums[0]), group.sums[1])

    async def tidy(self) -> None:
        await self._registry.end_overdue()
        await self._ledger.save()
        await self._ledger.prune(self._account_in_use)

    def _account_in_use(self, account: str) -> bool:
        kind, _, key = account.partition(":")
        if kind == "run":
            return self._registry.get(key) is not None
        # A period that lies ahead is kept: another gateway's clock may have reached it.
        return any(len(kind) == len(now) and kind >= now for now, _ in periods_at(time.time()).values())


def _run_id_of(agent: ActingAgent, run_header: str | None) -> str | None:
    named = run_header.strip() if run_header else None
    if not named or named == agent.run_id:
        return agent.run_id
    if agent.run_id:
        message = "This token is bound to another run than X-Gateway-Run names. Leave the header out."
        raise GatewayError("VALIDATION_ERROR", message, field="X-Gateway-Run", run_id=agent.run_id)
    if not RUN_NAME.fullmatch(named):
        message = "X-Gateway-Run takes up to 128 letters, digits and . _ : @ + = -, as in nightly-42."
        raise GatewayError("VALIDATION_ERROR", message, field="X-Gateway-Run")
    return named


def _not_open(agent: ActingAgent, run_id: str) -> GatewayError:
    if agent.run_id:
        message = "The run that this token belongs to has ended. Start a new run."
        return GatewayError("UNAUTHORIZED", message, run_id=agent.run_id)
    message = f"X-Gateway-Run names {run_id}, which is not an open run of this agent. Start a new run."
    return GatewayError("VALIDATION_ERROR", message, field="X-Gateway-Run")
