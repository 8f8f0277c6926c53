"""Opens and ends runs. Each change is committed together with its event.

A run that the API opens has a token that is bound to it. With that token, `X-Gateway-Run` may name only that
run, and a further run that it opens lies within the first: it spends from both budgets, and is cancelled when
the outer one ends. A `parent_run_id` that any other token states is only a link.

A name in `X-Gateway-Run` belongs to its agent, so two agents that send the same name have a run each. The
request that opens such a run does not wait for `run.started`, so its own events can come first in the log.
Past MAX_OPEN_PER_AGENT, the name is recorded on events but opens no run.

A run's end cuts its replies, sockets and tunnels: before `/finish` returns, or within a few seconds of a
timeout or of the outer run's end. A run that a header names is not idle while it has any of these open.
"""

import asyncio
import time
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.actions import ACTION_DENIED, RequestVerdict
from gateway.audit.events.base import BY_GATEWAY, payload_of
from gateway.audit.events.runs import (
    RUN_FINISHED,
    RUN_RESUMED,
    RUN_STARTED,
    RUN_UPDATED,
    RunEnd,
    RunLabels,
    RunStart,
)
from gateway.audit.queries.records import EventFilter, Records
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.config.live import LiveConfig
from gateway.config.tool_profiles import NOT_NEEDED
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.identity.departures import Departure
from gateway.identity.shared_access import AgentShare
from gateway.runs.budgets import run_account
from gateway.runs.ledger import Ledger
from gateway.runs.run import (
    Ending,
    FinalStatus,
    Opening,
    Run,
    RunRefusal,
    RunStatus,
    Trigger,
    new_run_id,
    run_key,
)

MAX_OPEN_PER_AGENT = 5000
MAX_NESTING = 8
MAX_REFUSALS = 5
BATCH = 200  # runs in one change

STATUS_BY_REFUSAL: dict[object, FinalStatus] = {
    "POLICY_DENIED": "policy_denied",
    "APPROVAL_DENIED": "policy_denied",
    "LIMIT_EXCEEDED": "limit_exceeded",
}


class RunRegistry:
    def __init__(self, config: LiveConfig, control: Control, records: Records, ledger: Ledger) -> None:
        self._config = config
        self._control = control
        self._records = records
        self._ledger = ledger
        self._runs = control.collection("runs", Run)
        self._open_by_agent = Counter(run.agent_id for run in self._runs.values())
        self._runs.watch(self._note_change)
        # The proxy cannot wait for a commit, so it leaves these for `save`.
        self._named: dict[str, tuple[Run, Event]] = {}
        self._over_budget: dict[str, str] = {}  # with the refusal's message
        self._unsaved = asyncio.Event()
        # When this gateway opened a named run, if another gateway's opening was the one to be stored.
        self._own_starts: dict[str, datetime] = {}

    def _note_change(self, key: str, old: Run | None, new: Run | None) -> None:
        own = self._named.pop(key, None)
        if new is None or (old and old.started_at != new.started_at):
            self._own_starts.pop(key, None)
        elif own and own[0].started_at != new.started_at:
            self._own_starts[key] = own[0].started_at
        if run := old or new:
            self._open_by_agent[run.agent_id] += (new is not None) - (old is not None)

    def get(self, key: str) -> Run | None:
        if run := self._runs.get(key):
            return run
        return self._named[key][0] if key in self._named else None

    def is_open(self, run: Run) -> bool:
        """Whether this very run is open, and not a later one of the same name."""
        current = self.get(run.key)
        return current is not None and run.started_at in (current.started_at, self._own_starts.get(run.key))

    def all(self) -> list[Run]:
        return list(self._runs.values())

    def status_of(self, run: Run) -> RunStatus:
        if run.over_budget or run.key in self._over_budget:
            return "limit_exceeded"
        return "running" if self._ledger.used_at(run_account(run.key)) else "pending"

    # For the proxy

    def open_named(self, agent: ActingAgent, name: str) -> Run | None:
        """Opens the run that a request's header names. Gives None if the agent has too many open runs."""
        if max(self._open_by_agent[agent.id], len(self._named)) >= MAX_OPEN_PER_AGENT:
            return None
        opening = Opening(trigger=Trigger(type="api", source="X-Gateway-Run"))
        template = Event(type="", actor_type="agent", actor_id=agent.id, key_id=agent.key_id, source="proxy")
        run = self.new_run(agent, opening, id=name)
        self._named[run.key] = run, _started(run, agent, opening, template)
        self._unsaved.set()
        return run

    def note_over_budget(self, run: Run, message: str) -> None:
        if not run.over_budget:
            self._over_budget.setdefault(run.key, message)
            self._unsaved.set()

    # For the API

    async def with_id(self, run_id: str) -> list[Run]:
        """Gives the open runs with this id.

        There are several only if agents use one name in their headers.
        """
        if self._named:
            await self.save()
        await self._control.catch_up()
        await self._ledger.catch_up()
        return [run for run in self._runs.values() if run.id == run_id]

    def new_run(
        self,
        agent: ActingAgent,
        opening: Opening,
        *,
        id: str | None = None,
        within: Run | None = None,
        share: AgentShare | None = None,
    ) -> Run:
        """Validates an opening and builds its run, without storing it. Raises GatewayError."""
        longest = self._config.current.runs.timeout
        if (opening.timeout_seconds or 0) > longest:
            message = f"A run may last {longest:.0f} s at most. `runs.timeout` in the config sets that."
            raise GatewayError("VALIDATION_ERROR", message, field="timeout_seconds")
        if within and len(within.within) + 1 >= MAX_NESTING:
            raise GatewayError("LIMIT_EXCEEDED", f"Runs can be nested {MAX_NESTING} deep at most.")
        now = datetime.now(UTC)
        expires_at = now + timedelta(seconds=opening.timeout_seconds or longest)
        labels: RunLabels = {
            "project": opening.project or agent.project,
            "user_id": share.user_id if share else opening.user_id or agent.owner_id,
            "parent_run_id": within.id if within else opening.parent_run_id,
            "trigger": msgspec.to_builtins(opening.trigger),
        }
        return Run(
            id=id or new_run_id(),
            agent_id=agent.id,
            owner_id=agent.owner_id,
            tenant_id=agent.tenant_id,
            trace_id=opening.trace_id or (within.trace_id if within else None),
            started_at=now,
            expires_at=min(expires_at, within.expires_at) if within else expires_at,
            budget=opening.budget,
            labels=dict(labels),
            within=(within.id, *within.within) if within else (),
            share_id=within.share_id if within else share.id if share else None,
        )

    async def open(self, run: Run, agent: ActingAgent, opening: Opening, template: Event) -> None:
        async with self._control.change() as change:
            if self._open_by_agent[agent.id] >= MAX_OPEN_PER_AGENT:
                message = f"The agent {agent.id} has {MAX_OPEN_PER_AGENT} open runs. Finish some first."
                raise GatewayError("LIMIT_EXCEEDED", message)
            change.put(self._runs, run.key, run)
            change.record(_started(run, agent, opening, template))

    async def finish(self, run: Run, ending: Ending, template: Event) -> FinalStatus:
        status = ending.stated_status
        if status == "failed":
            status = await self._cause_of_failure(run)
        async with self._control.change(takes_access_away=True) as change:
            current = self._runs.get(run.key)
            if current is None:
                raise GatewayError("CONFLICT", f"The run {run.id} has ended already.")
            if self.status_of(current) == "limit_exceeded":
                status = "limit_exceeded"
            stated: RunEnd = msgspec.to_builtins(ending)
            report: RunEnd = {**stated, "status": status}
            report.setdefault("error", self._over_budget.get(run.key))
            change.delete(self._runs, run.key)
            change.record(self._ended(current, template, report))
        return status

    def end_for_departure(self, change: Change, by: Event, departure: Departure) -> None:
        """Cancels the runs of departing agents, whose tokens must not reach a new owner's credentials."""
        self.cancel(
            change, by, [run for run in self.all() if run.agent_id in departure.agent_ids], departure.reason
        )

    def cancel(self, change: Change, by: Event, runs: list[Run], cause: str) -> None:
        report: RunEnd = {"status": "cancelled", "error": f"The run ended because {cause}."}
        for run in runs:
            change.delete(self._runs, run.key)
            if not run.over_budget:
                change.record(self._ended(run, by, report))

    async def refusals_in(self, run: Run) -> list[RunRefusal]:
        """Gives the commonest of the run's latest refusals, grouped by code and host.

        The launcher prints them, because many clients hide what a proxy answers.
        """
        denied = EventFilter(run_id=run.id, agent_id=run.agent_id, type=ACTION_DENIED.name)
        reasons: dict[tuple[Any, Any], list[Any]] = {}
        with suppress(GatewayError):
            for record in (await self._records.page(denied, limit=BATCH)).records:
                facts = payload_of(record, RequestVerdict)
                reasons.setdefault((facts.get("code"), facts.get("host")), []).append(facts.get("reason"))
        refusals = [
            RunRefusal(code=code, host=host, reason=given[0], count=len(given))
            for (code, host), given in reasons.items()
            if code != NOT_NEEDED
        ]
        return sorted(refusals, key=lambda refusal: -refusal.count)[:MAX_REFUSALS]

    async def _cause_of_failure(self, run: Run) -> FinalStatus:
        """Gives the final status of a failed run. If its last request was refused, that is the cause."""
        with suppress(GatewayError):
            of_run = EventFilter(run_id=run.id, agent_id=run.agent_id, type=VERDICTS)
            for last in (await self._records.page(of_run, limit=1)).records:
                return STATUS_BY_REFUSAL.get(payload_of(last, RequestVerdict).get("code", ""), "failed")
        return "failed"

    def _ended(self, run: Run, template: Event, report: RunEnd) -> Event:
        spent = msgspec.to_builtins(self._ledger.spent(run_account(run.key)))
        type = RUN_UPDATED if run.over_budget else RUN_FINISHED
        payload: RunEnd = {**report, "spent": spent}
        return run.event(template, type, payload)

    # In the background

    async def save_promptly(self) -> None:
        while True:
            await self._unsaved.wait()
            await self.save()
            await asyncio.sleep(0.05)  # so that a burst of new runs shares a commit

    async def save(self) -> None:
        """Commits the runs that the proxy has opened, and those that it has found over budget."""
        self._unsaved.clear()
        try:
            while self._named or self._over_budget:
                await (self._save_named() if self._named else self._save_over_budget())
        except BaseException:
            self._unsaved.set()
            raise

    async def _save_named(self) -> None:
        batch = list(self._named.values())[:BATCH]
        starts = EventFilter(type=RUN_STARTED.name, run_id=tuple(run.id for run, _ in batch))
        known = {group.key for group in await self._records.aggregate(starts, by=("agent_id", "run_id"))}
        async with self._control.change() as change:
            for run, started in batch:
                if run.key in self._named and run.key not in self._runs:
                    change.put(self._runs, run.key, run)
                    type = RUN_RESUMED if (run.agent_id, run.id) in known else RUN_STARTED
                    change.record(type.event(payload_of(started, RunStart), started))
        for run, _ in batch:
            self._named.pop(run.key, None)

    async def _save_over_budget(self) -> None:
        batch = [pair for pair in self._over_budget.items() if pair[0] not in self._named][:BATCH]
        async with self._control.change() as change:
            for key, message in batch:
                if (run := self._runs.get(key)) and not run.over_budget:
                    change.put(self._runs, key, msgspec.structs.replace(run, over_budget=True))
                    change.record(
                        self._ended(run, BY_GATEWAY, {"status": "limit_exceeded", "error": message})
                    )
        for key, _ in batch:
            self._over_budget.pop(key, None)

    async def end_overdue(self) -> None:
        runs = self.all()
        for start in range(0, len(runs), BATCH):
            if overdue := [run.key for run in runs[start : start + BATCH] if self._why_overdue(run)]:
                await self._end(overdue)
            await asyncio.sleep(0)

    async def _end(self, keys: list[str]) -> None:
        await self._ledger.catch_up()  # a run that looks idle may be in use on another gateway
        if not any(map(self._why_overdue, filter(None, map(self._runs.get, keys)))):
            return
        async with self._control.change() as change:
            for run in filter(None, map(self._runs.get, keys)):
                if report := self._why_overdue(run):
                    change.delete(self._runs, run.key)
                    if not run.over_budget:
                        change.record(self._ended(run, BY_GATEWAY, report))

    def _why_overdue(self, run: Run) -> RunEnd | None:
        now = time.time()
        if now >= run.expires_at.timestamp():
            return {"status": "timeout", "error": "The run was not finished in time."}
        if run.within and run_key(run.agent_id, run.within[0]) not in self._runs:
            return {"status": "cancelled", "error": "The run that opened it has ended."}
        used_at = self._ledger.used_at(run_account(run.key)) or run.started_at.timestamp()
        idle = now - used_at >= self._config.current.runs.idle_timeout
        if idle and not run.over_budget and run.named_by_header:
            return {"status": "completed", "outcome": "No more requests came."}
        return None


def _started(run: Run, agent: ActingAgent, opening: Opening, template: Event) -> Event:
    payload: RunStart = {
        "agent_version": opening.agent_version or agent.version,
        "mode": agent.mode,
        "capabilities": list(agent.capabilities),
        "confined": opening.confined,
        "input_hash": opening.input_hash,
        "budget": msgspec.json.decode(msgspec.json.encode(run.budget)),
        "started_at": msgspec.to_builtins(run.started_at),
        "expires_at": msgspec.to_builtins(run.expires_at),
    }
    return run.event(template, RUN_STARTED, payload)
