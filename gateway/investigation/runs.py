"""Builds the view of a run from the log: what was stated at its start and end, and its requests' totals."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import aclosing
from datetime import UTC, datetime
from typing import Any

import msgspec

from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_COMPLETED, ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.base import names, payload_of
from gateway.audit.events.runs import RUN_FINISHED, RUN_RESUMED, RUN_STARTED, RUN_UPDATED, RunEnd, RunStart
from gateway.audit.events.security import SECURITY_VIOLATION
from gateway.audit.queries.records import EventFilter, Grouping, Record, Records, Scalar
from gateway.audit.queries.shared_visibility import shared_agents
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.errors import GatewayError
from gateway.investigation.held_requests import LONGEST_HOLD, moved
from gateway.investigation.reading import (
    COST,
    ESTIMATED_COST,
    ESTIMATED_TOKENS,
    Listing,
    Paging,
    groups_of_each,
    listing,
    names_in,
)
from gateway.investigation.requests import RequestFilter, select_requests
from gateway.runs.registry import RunRegistry
from gateway.runs.run import RunStatus, run_key

REPORTS = names(RUN_FINISHED, RUN_UPDATED, RUN_RESUMED)
MAX_OPEN_LISTED = 5000
TOKEN_KINDS = ("input", "output", "cache_read", "cache_write")
POLICY_REFUSALS = ("POLICY_DENIED", "AMBIGUOUS_REQUEST", "HOST_NOT_ALLOWED")


class Tokens(msgspec.Struct, frozen=True, kw_only=True):
    input: int
    output: int
    cache_read: int
    cache_write: int
    total: int


class RunView(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    status: RunStatus
    agent_id: str | None
    agent_version: str | None
    owner_id: str | None
    tenant_id: str | None
    project: str | None
    user_id: str | None
    trace_id: str | None
    parent_run_id: str | None
    trigger: dict[str, str] | None
    mode: str | None
    confined: bool
    budget: dict[str, float] | None
    started_at: str
    finished_at: str | None
    duration_seconds: float | None  # so far, if it is open
    outcome: str | dict[str, Any] | None
    error: str | None
    exit_code: int | None
    actions_proposed: int  # every request that the agent made; a held one counts once, however often it came
    actions_executed: int
    actions_denied: int  # by the gateway or by a person
    actions_failed: int
    capabilities_declared: list[str]
    capabilities_used: list[str]
    policy_violations: int
    api_calls: dict[str, int]  # by service
    tokens: Tokens
    cost: float
    estimated_tokens: int  # the parts of those two that are estimates
    estimated_cost: float
    peak_memory_bytes: int | None
    input_hash: str | None
    output_hash: str | None
    artifacts: list[dict[str, str]]
    archived_until: str | None  # if it began before then: its counts leave out the requests up to then


class _Activity:
    def __init__(self) -> None:
        self.verdicts: Counter[Scalar] = Counter()
        self.calls: Counter[str] = Counter()
        self.capabilities: set[str] = set()
        self.tokens: Counter[str] = Counter()
        self.cost = self.estimated_cost = self.estimated_tokens = 0.0
        self.requests = self.denied = 0
        self.was_held = False
        self.failures = 0
        self.violations = 0
        self.ending: Record | None = None
        self.report: RunEnd = {}
        self.trace_id: str | None = None


RunKey = tuple[Scalar, Scalar]  # agent and run


class RunViews:
    def __init__(self, records: Records, registry: RunRegistry) -> None:
        self._records = records
        self._registry = registry

    async def page(self, wanted: EventFilter, status: RunStatus | None, paging: Paging) -> Listing[RunView]:
        """Gives one page of runs.

        `wanted` applies to their `run.started` events, or with a final `status` to their `run.finished`
        events.
        """
        visible = EventFilter(visibility=wanted.visibility)
        if status is None:
            events = wanted.but(type=RUN_STARTED.name)
        elif status in ("pending", "running"):
            events = wanted.but(type=RUN_STARTED.name, run_id=self._open_ids(wanted, status))
        else:
            events = wanted.but(type=RUN_FINISHED.name, metadata={**wanted.metadata, "status": (status,)})
        found = await listing(self._records, events, paging)
        starts = (
            found.items if events.type == RUN_STARTED.name else await self._starts_of(visible, found.items)
        )
        # A name can be shared with another agent's run, or have been resumed since it ended.
        return found.of(
            [run for run in await self._described(visible, starts) if status in (None, run.status)]
        )

    async def get(self, visible: EventFilter, run_id: str, agent_id: str | None) -> RunView | None:
        """Gives the run with this id. If several agents use the id and none is named, it is the earliest."""
        started = visible.but(type=RUN_STARTED.name, run_id=run_id, agent_id=agent_id)
        found = await self._records.page(started, limit=1, descending=False)
        return next(iter(await self._described(visible, found.records)), None)

    def _open_ids(self, wanted: EventFilter, status: RunStatus) -> tuple[str, ...]:
        agents, visibility = wanted.matches().get("agent_id"), wanted.visibility
        runs = [
            run
            for run in self._registry.all()
            if (agents is None or run.agent_id in agents)
            and visibility.tenant_id in (None, run.tenant_id)
            and (
                visibility.owner_id in (None, run.owner_id)
                or (run.agent_id, run.owner_id) in shared_agents(visibility)
            )
            and self._registry.status_of(run) == status
        ]
        return tuple(run.id for run in sorted(runs, key=lambda run: run.started_at)[-MAX_OPEN_LISTED:])

    async def _starts_of(self, visible: EventFilter, endings: list[Record]) -> list[Record]:
        started = visible.but(type=RUN_STARTED.name, resource_id=_ids(endings))
        async with aclosing(self._records.scan(started)) as scan:
            starts = {(record.agent_id, record.run_id): record async for record in scan}
        keys = dict.fromkeys((ending.agent_id, ending.run_id) for ending in endings)
        return [starts[key] for key in keys if key in starts]

    async def _described(self, visible: EventFilter, starts: list[Record]) -> list[RunView]:
        if not starts:
            return []
        activity = await _activity_of(self._records, visible.but(run_id=_ids(starts)))
        if held := [start for start in starts if activity[start.agent_id, start.run_id].was_held]:
            await _count_held_once(self._records, visible, held, activity)
        archived_until = await self._requests_archived_until(since=min(start.time for start in starts))
        return [self._view(start, activity[start.agent_id, start.run_id], archived_until) for start in starts]

    async def _requests_archived_until(self, since: datetime) -> str:
        """Gives the time up to which requests are archived, or "" if none after `since` are.

        By default a run's own events stay in the database longer than those of its requests.
        """
        try:
            await self._records.check_window(EventFilter(type=VERDICTS, start_time=since))
        except GatewayError as error:
            if error.code != "RETENTION_WINDOW_EXCEEDED":
                raise
            return str(error.details["archived_until"])
        return ""

    def _view(self, start: Record, activity: _Activity, archived_until: str) -> RunView:
        stated, report, ending = payload_of(start, RunStart), activity.report, activity.ending
        open_run = self._registry.get(run_key(start.agent_id or "", start.run_id or ""))
        # With neither an end nor an open run, its end is still on its way into the log.
        status = report.get("status") or (self._registry.status_of(open_run) if open_run else "running")
        started_at = stated.get("started_at", start.timestamp)
        duration = (ending.time if ending else datetime.now(UTC)) - datetime.fromisoformat(started_at)
        tokens = {kind: activity.tokens[kind] for kind in TOKEN_KINDS}
        return RunView(
            id=start.run_id or "",
            status=status,
            agent_id=start.agent_id,
            owner_id=start.owner_id,
            tenant_id=start.tenant_id,
            trace_id=start.trace_id or activity.trace_id,
            agent_version=stated.get("agent_version"),
            project=stated.get("project"),
            user_id=stated.get("user_id"),
            parent_run_id=stated.get("parent_run_id"),
            trigger=stated.get("trigger"),
            mode=stated.get("mode"),
            confined=stated.get("confined", False),
            budget=stated.get("budget"),
            input_hash=stated.get("input_hash"),
            outcome=report.get("outcome"),
            error=report.get("error"),
            exit_code=report.get("exit_code"),
            peak_memory_bytes=report.get("peak_memory_bytes"),
            output_hash=report.get("output_hash"),
            started_at=started_at,
            finished_at=ending.timestamp if ending else None,
            duration_seconds=round(max(duration.total_seconds(), 0), 3),
            actions_proposed=activity.requests,
            actions_executed=activity.verdicts[ACTION_AUTHORIZED.name],
            actions_denied=activity.denied,
            actions_failed=activity.failures,
            capabilities_declared=stated.get("capabilities", []),
            capabilities_used=sorted(activity.capabilities),
            policy_violations=activity.violations,
            api_calls=dict(activity.calls),
            tokens=Tokens(**tokens, total=tokens["input"] + tokens["output"]),
            cost=round(activity.cost, 9),
            estimated_tokens=int(activity.estimated_tokens),
            estimated_cost=round(activity.estimated_cost, 9),
            artifacts=report.get("artifacts", []),
            archived_until=archived_until if start.timestamp <= archived_until else None,
        )


async def _activity_of(records: Records, of_runs: EventFilter) -> dict[RunKey, _Activity]:
    activity: dict[RunKey, _Activity] = defaultdict(_Activity)
    by = ("agent_id", "run_id")
    asked = ("type", "service", "metadata.code", "metadata.decision.capabilities_required")
    used = (
        COST,
        ESTIMATED_COST,
        ESTIMATED_TOKENS,
        *(f"metadata.usage.{kind}_tokens" for kind in TOKEN_KINDS),
    )
    verdicts, violations, outcomes, traced = await groups_of_each(
        records,
        of_runs.but(type=(*VERDICTS, SECURITY_VIOLATION.name, ACTION_COMPLETED.name)),
        [
            Grouping(of_runs.but(type=VERDICTS), (*by, *asked)),
            Grouping(of_runs.but(type=SECURITY_VIOLATION.name), by),
            Grouping(of_runs.but(type=ACTION_COMPLETED.name), (*by, "outcome"), used),
            Grouping(of_runs.but(type=VERDICTS), (*by, "trace_id"), has_times=True),
        ],
    )
    for group in verdicts:
        agent_id, run_id, type, service, code, capabilities = group.key
        run = activity[agent_id, run_id]
        run.verdicts[type] += group.count
        run.requests += group.count
        run.denied += group.count if type == ACTION_DENIED.name else 0
        run.was_held |= type == ACTION_PROPOSED.name or str(code).startswith("APPROVAL_")
        run.violations += group.count if code in POLICY_REFUSALS else 0
        if type == ACTION_AUTHORIZED.name:
            run.calls[str(service or "passthrough")] += group.count
            run.capabilities.update(names_in(capabilities))

    for group in violations:
        activity[group.key[0], group.key[1]].violations += group.count

    for group in outcomes:
        run = activity[group.key[0], group.key[1]]
        run.cost += group.sums[0]
        run.estimated_cost += group.sums[1]
        run.estimated_tokens += group.sums[2]
        run.tokens.update(dict(zip(TOKEN_KINDS, map(int, group.sums[3:]), strict=True)))
        run.failures += group.count if group.key[2] == "failure" else 0

    for group in sorted(traced, key=lambda group: group.first):
        run = activity[group.key[0], group.key[1]]
        run.trace_id = run.trace_id or (str(group.key[2]) if group.key[2] else None)

    # These name their run as their resource too, by which they are found without passing its requests.
    reports = of_runs.but(type=REPORTS, run_id=None, resource_id=of_runs.run_id)
    async with aclosing(records.scan(reports)) as scan:
        async for record in scan:
            run = activity[record.agent_id, record.run_id]
            if record.type == RUN_UPDATED.name:
                run.report = payload_of(record, RunEnd) | run.report
            else:
                run.ending, run.report = (
                    (record, payload_of(record, RunEnd)) if record.type == RUN_FINISHED.name else (None, {})
                )
    return activity


async def _count_held_once(
    records: Records, visible: EventFilter, starts: list[Record], activity: dict[RunKey, _Activity]
) -> None:
    """Counts these runs' requests as the list of requests does: without retries, and as people answered."""
    theirs = visible.but(
        run_id=_ids(starts),
        agent_id=tuple({start.agent_id or "" for start in starts}),
        start_time=moved(min(start.time for start in starts), -LONGEST_HOLD),
    )
    selection = await select_requests(records, theirs, RequestFilter(attempts="last"))

    wanted = [
        Grouping(each, ("agent_id", "run_id")) for each in (selection.verdicts, await selection.denied())
    ]
    requests, denied = [
        Counter({group.key: group.count for group in groups})
        for groups in await groups_of_each(records, selection.verdicts, wanted)
    ]
    for key in {(start.agent_id, start.run_id) for start in starts}:
        activity[key].requests, activity[key].denied = requests[key], denied[key]


def _ids(events: Iterable[Record]) -> tuple[str, ...]:
    return tuple({event.run_id for event in events if event.run_id})
