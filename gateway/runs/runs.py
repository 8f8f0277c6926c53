"""Admits, counts and charges requests for the proxy. All on a request's path is synchronous and in memory."""

import time
from datetime import datetime

from prometheus_client import CollectorRegistry, Counter

from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_COMPLETED
from gateway.audit.events.base import names
from gateway.audit.queries.records import EventFilter, Records
from gateway.config.live import LiveConfig
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.runs.budgets import Limit, accounts_of, limits_on, periods_at, run_account
from gateway.runs.calls import ModelCalls
from gateway.runs.charges import MAX_UNPRICED_WARNINGS as MAX_UNPRICED_WARNINGS
from gateway.runs.ledger import Ledger, Spending
from gateway.runs.meter import Meter, meter_for
from gateway.runs.registry import RunRegistry
from gateway.runs.run import ISSUED_ID, RUN_NAME, Run, run_key


class Runs:
    def __init__(
        self, config: LiveConfig, registry: RunRegistry, ledger: Ledger, metrics: CollectorRegistry
    ) -> None:
        self._config = config
        self.registry = registry
        self.ledger = ledger
        self.calls = ModelCalls(config, ledger, self._standing, metrics)
        self._refusals = Counter(
            "gateway_budget_refusals",
            "Requests refused by a budget for a `run`, `hour`, `day` or `month`.",
            ["per"],
            registry=metrics,
        )

    def admit(self, agent: ActingAgent, run_header: str | None) -> str | None:
        """The id of the request's run. Raises if that run has ended, or a budget is used up."""
        run_id = _run_id_of(agent, run_header)
        run = self._open_run(agent, run_id)
        if run:
            self.ledger.add((run_account(run.key),))  # it is running, whatever is decided
        self._check_budgets(agent, run, run_id)
        return run_id

    def count(self, agent: ActingAgent, run_id: str | None) -> None:
        """Charges one request, just before it is sent. Raises as `admit` does.

        The request may have been held for long, so the checks are made again.
        """
        run = self._open_run(agent, run_id)
        self._check_budgets(agent, run, run_id)
        self.ledger.add(accounts_of(agent.id, run, time.time()), requests=1)

    def has_requests_left(self, agent: ActingAgent, run_id: str | None, count: int) -> bool:
        """Whether every budget has room for so many requests. Raises as `admit` does."""
        return all(
            each.allowance.requests is None
            or self.ledger.spent(each.account).requests + count <= each.allowance.requests
            for each in self._standing(agent, run_id)[1]
        )

    def correct_count(self, agent: ActingAgent, run: Run | None, counted_at: float, change: int) -> None:
        """Takes back the request that was charged at that time, or charges it again."""
        self.ledger.add(accounts_of(agent.id, run, counted_at), requests=change)

    def ensure_may_continue(self, agent: ActingAgent, run_id: str | None) -> None:
        """Raises GatewayError if the run has ended, or a budget on tokens or cost is used up.

        It is for a connection that stays open, whose request has been counted already. It ends no run.
        """
        self._check_budgets(agent, self._open_run(agent, run_id), run_id, is_counted=True)

    def keep_open(self, run: Run) -> None:
        """Raises GatewayError if this very run has ended, and otherwise notes that it is not idle."""
        if not self.registry.is_open(run):
            code = "CONFLICT" if run.named_by_header else "UNAUTHORIZED"
            raise GatewayError(code, f"The run {run.id} has ended. Start a new run.", run_id=run.id)
        account, idle = run_account(run.key), self._config.current.runs.idle_timeout
        if run.named_by_header and time.time() - (self.ledger.used_at(account) or 0) > idle / 4:
            self.ledger.add((account,))

    # These two are for programs that meter a reply themselves. The proxy uses `calls`.

    def meter(self, service: str, path: str, content_type: str) -> Meter | None:
        return meter_for(path, content_type) if service else None  # a passthrough host stays unread

    def account(
        self, agent: ActingAgent, run_id: str | None, meter: Meter | None, request_bytes: int = 0
    ) -> dict[str, object] | None:
        """Charges a reply for which nothing was reserved, and gives its `usage` for the record."""
        usage = meter.usage(request_bytes) if meter else None
        if usage is None:
            return None
        recorded = self.calls.charges.recorded(usage, self.calls.pricing().cost(usage), must_cost=False)
        run = self.registry.get(run_key(agent.id, run_id)) if run_id else None
        self.calls.charges.charge(accounts_of(agent.id, run, time.time()), recorded)
        return recorded

    def _standing(self, agent: ActingAgent, run_id: str | None) -> tuple[Run | None, list[Limit]]:
        run = self._open_run(agent, run_id)
        return run, self._check_budgets(agent, run, run_id)

    def _open_run(self, agent: ActingAgent, run_id: str | None) -> Run | None:
        if run_id is None:
            return None
        run = self.registry.get(run_key(agent.id, run_id))
        if run is None and not ISSUED_ID.fullmatch(run_id):
            return self.registry.open_named(agent, run_id)
        if run is None or (run.expires_at.timestamp() <= time.time() and not run.named_by_header):
            raise _not_open(agent, run_id)
        if run.tenant_id != agent.tenant_id and not run.named_by_header:  # the config gave it another owner
            raise _not_open(agent, run_id)
        return run

    def _check_budgets(
        self, agent: ActingAgent, run: Run | None, run_id: str | None, is_counted: bool = False
    ) -> list[Limit]:
        """Gives the limits that apply, or raises if one is used up."""
        budgets = self._config.current.runs.budgets
        if not budgets and not (run and (run.budget or run.within or run.over_budget)):
            return []
        runs = [run, *(self._enclosing(agent, id) for id in run.within)] if run else []
        limits = list(limits_on(agent.id, runs, budgets))
        for limit in limits:
            # An estimate that a result may still replace stops model calls, but not the fetching of it.
            charged, pending = (
                self.ledger.spent(limit.account),
                self.calls.charges.provisional.of(limit.account),
            )
            spent = Spending(
                0 if is_counted else charged.requests,
                charged.tokens - pending.tokens,
                round(charged.cost - pending.cost, 9),
            )
            if measure := limit.used_up(spent):
                if is_counted:
                    raise limit.refusal(measure, spent, run_id)
                raise self.refuse(limit, measure, spent, run_id)
        if any(each.over_budget for each in runs):  # the budget has been raised since
            raise GatewayError(
                "LIMIT_EXCEEDED",
                "This run ended when its budget was used up. Start a new one.",
                run_id=run_id,
            )
        return limits

    def refuse(self, limit: Limit, measure: str, spent: Spending, run_id: str | None) -> GatewayError:
        """Gives the refusal of a request by a budget that is used up, and ends the run that it belongs to."""
        refusal = limit.refusal(measure, spent, run_id)
        if limit.run:
            self.registry.note_over_budget(limit.run, refusal.message)
        self._refusals.labels(limit.per).inc()
        return refusal

    def _enclosing(self, agent: ActingAgent, run_id: str) -> Run:
        run = self.registry.get(run_key(agent.id, run_id))
        if run is None:
            raise _not_open(agent, run_id)
        return run

    async def recover(self, own_records: Records) -> None:
        """Charges what the log holds and the ledger had not saved before a crash."""
        if self.ledger.saved_at is None:
            return
        sent = names(ACTION_AUTHORIZED, ACTION_COMPLETED)
        for group in await own_records.aggregate(
            EventFilter(type=sent, start_time=self.ledger.saved_at),
            by=("type", "agent_id", "run_id", "hour", "metadata.decision.socket_protocol"),
            sums=("metadata.usage.total_tokens", "metadata.usage.cost"),
        ):
            type, agent_id, run_id = map(str, group.key[:3])
            opens_socket = bool(group.key[-1])  # whose messages are counted in its place
            requests = group.count if type == sent[0] and not opens_socket else 0
            run = self.registry.get(run_key(agent_id, run_id))
            when = datetime.fromisoformat(group.first).timestamp()
            self.ledger.add(accounts_of(agent_id, run, when), requests, int(group.sums[0]), group.sums[1])

    async def tidy(self) -> None:
        self.calls.charges.forget_old_results()
        await self.registry.end_overdue()
        if self.ledger.is_save_due:
            await self.ledger.save()
        await self.ledger.prune(self._account_in_use)

    def _account_in_use(self, account: str) -> bool:
        kind, _, key = account.partition(":")
        if kind == "run":
            return self.registry.get(key) is not None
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
