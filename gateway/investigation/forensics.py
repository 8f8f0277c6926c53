"""All about one run, one actor or one credential."""

from datetime import datetime
from typing import Any

import msgspec

from gateway.audit.events.approvals import APPROVAL_REQUESTED
from gateway.audit.events.base import names, payload_of
from gateway.audit.events.configuration import CONFIG_CHANGED, POLICY_CHANGED
from gateway.audit.events.runs import RUN_RESUMED, RUN_STARTED, RunStart
from gateway.audit.events.system import SYSTEM_EMERGENCY_STOP, SYSTEM_RESUMED
from gateway.audit.queries.records import EventFilter, Group, Record, Records
from gateway.audit.times import format_time
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.investigation.actions import TICK, ActionRecord, approval_id_of, joined_actions
from gateway.investigation.approvals import ApprovalHistory, approval_histories
from gateway.investigation.graph import Graph, graph_of
from gateway.investigation.lifecycle import CHANGES, AdministrativeChange, change_from, changes_of_type
from gateway.investigation.reading import Paging, first_records, in_time_order, listing
from gateway.investigation.runs import RunView
from gateway.investigation.summaries import summary_of

MAX_ACTIONS = 1000
MAX_MOMENTS = 3000
MAX_RELATED = 200
JOINED_AT_A_TIME = 200
MAX_SEEN = 100
CHANGES_TO_ALL = names(CONFIG_CHANGED, POLICY_CHANGED, SYSTEM_EMERGENCY_STOP, SYSTEM_RESUMED)


class Moment(msgspec.Struct, frozen=True, kw_only=True):
    id: str  # of its event
    timestamp: str
    type: str
    severity: str
    outcome: str
    source: str
    actor_type: str
    actor_id: str | None
    agent_id: str | None
    service: str | None
    run_id: str | None
    action_id: str | None
    ip_address: str | None
    summary: str


class RuleUse(msgspec.Struct, frozen=True, kw_only=True):
    rule: str
    verdict: str
    policy_version: str | None
    count: int


class Reconstruction(msgspec.Struct, frozen=True, kw_only=True):
    run: RunView
    actions: list[ActionRecord]
    decisions: list[RuleUse]
    approvals: list[ApprovalHistory]
    related_changes: list[
        AdministrativeChange
    ]  # while it ran: to its agent, its credentials, the config or the rules
    child_run_ids: list[str]
    timeline: list[Moment]
    graph: Graph
    truncated: bool  # a list above holds only its first entries; the totals and counts cover everything


class Seen(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    count: int
    first_at: str
    last_at: str


class Dossier(msgspec.Struct, frozen=True, kw_only=True):
    """The counts cover every event. `timeline` is one page of them."""

    events: int
    failures: int
    first_at: str | None
    last_at: str | None
    types: list[Seen]
    actors: list[Seen]
    services: list[Seen]
    runs: list[Seen]
    keys: list[Seen]
    addresses: list[Seen]
    changes: list[AdministrativeChange]  # the latest
    timeline: list[Moment]
    has_more: bool
    next_cursor: str | None


def moment_from(record: Record) -> Moment:
    shared: dict[str, Any] = {name: getattr(record, name) for name in Moment.__struct_fields__[:-1]}
    return Moment(**shared, summary=summary_of(record))


async def reconstruct(records: Records, visible: EventFilter, run: RunView) -> Reconstruction:
    of_run = visible.but(run_id=run.id, agent_id=run.agent_id)
    events = await first_records(records, of_run, MAX_MOMENTS + 1)
    verdicts = in_time_order(await first_records(records, of_run.but(type=VERDICTS), MAX_ACTIONS + 1))
    actions = []
    for start in range(0, min(len(verdicts), MAX_ACTIONS), JOINED_AT_A_TIME):
        actions += await joined_actions(records, visible, verdicts[start : start + JOINED_AT_A_TIME])

    requests = await first_records(records, of_run.but(type=APPROVAL_REQUESTED.name), MAX_RELATED + 1)
    asked = [*(request.resource_id for request in requests), *map(approval_id_of, verdicts)]
    approvals = list((await approval_histories(records, visible, filter(None, asked))).values())
    changes = await _related_changes(records, visible, run)
    started = visible.but(type=RUN_STARTED.name, start_time=datetime.fromisoformat(run.started_at))
    children = await first_records(
        records, started.but(metadata={"parent_run_id": (run.id,)}), MAX_RELATED + 1
    )
    child_ids = [child.run_id for child in children if child.run_id]

    moments = {record.id: record for record in (*events[:MAX_MOMENTS], *changes, *children)}
    return Reconstruction(
        run=run,
        actions=actions,
        decisions=await _rules_used(records, of_run),
        approvals=approvals,
        related_changes=[change_from(change) for change in changes],
        child_run_ids=child_ids,
        timeline=[moment_from(each) for each in in_time_order(map(_as_it_happened, moments.values()))],
        graph=await graph_of(records, of_run, run, child_ids, approvals),
        truncated=len(events) > MAX_MOMENTS
        or len(verdicts) > MAX_ACTIONS
        or max(len(requests), len(children), len(changes)) > MAX_RELATED,
    )


def _as_it_happened(record: Record) -> Record:
    """Gives a run's start event the time at which the run began, and any other record as it is.

    A request that opens a run by its header does not wait for that event, and can log its own first.
    """
    if record.type in names(RUN_STARTED, RUN_RESUMED) and (
        began := payload_of(record, RunStart).get("started_at")
    ):
        timestamp = min(record.timestamp, format_time(datetime.fromisoformat(began)))
        return msgspec.structs.replace(record, timestamp=timestamp)
    return record


async def _rules_used(records: Records, of_run: EventFilter) -> list[RuleUse]:
    by = [f"metadata.decision.{name}" for name in ("rule", "verdict", "policy_version")]
    return [
        RuleUse(
            rule=str(rule), verdict=str(verdict), policy_version=str(version or "") or None, count=group.count
        )
        for group in await records.aggregate(of_run.but(type=VERDICTS), by=by)
        for rule, verdict, version in [group.key]
        if rule is not None
    ]


async def _related_changes(records: Records, visible: EventFilter, run: RunView) -> list[Record]:
    during = visible.but(
        start_time=datetime.fromisoformat(run.started_at),
        end_time=datetime.fromisoformat(run.finished_at) + TICK if run.finished_at else None,
    )
    of_agent = during.but(type=CHANGES, agent_id=run.agent_id)
    of_credentials = during.but(type=CHANGES, service=tuple(run.api_calls), owner_id=run.owner_id)
    found = {
        record.id: record
        for events in (of_agent, of_credentials, during.but(type=CHANGES_TO_ALL))
        for record in await first_records(records, events, MAX_RELATED + 1)
        if record.agent_id in (None, run.agent_id)
    }
    return in_time_order(found.values())


async def dossier_on(records: Records, events: EventFilter, paging: Paging) -> Dossier:
    async def seen(field: str) -> list[Seen]:
        return _seen(await records.aggregate(events, by=(field,), limit=MAX_SEEN + 1))

    page = await listing(records, events, paging)
    outcomes = await records.aggregate(events, by=("outcome",))
    types = tuple(change for type in events.matches().get("type", ("*",)) for change in changes_of_type(type))
    changes = await first_records(records, events.but(type=types), MAX_SEEN, descending=True)
    return Dossier(
        events=page.total,
        failures=sum(group.count for group in outcomes if group.key == ("failure",)),
        first_at=min((group.first for group in outcomes), default=None),
        last_at=max((group.last for group in outcomes), default=None),
        types=await seen("type"),
        actors=await seen("actor_id"),
        services=await seen("service"),
        runs=await seen("run_id"),
        keys=await seen("key_id"),
        addresses=await seen("ip_address"),
        changes=[change_from(change) for change in changes],
        timeline=[moment_from(record) for record in page.items],
        has_more=page.next_cursor is not None,
        next_cursor=page.next_cursor,
    )


def _seen(groups: list[Group]) -> list[Seen]:
    return [
        Seen(name=str(group.key[0]), count=group.count, first_at=group.first, last_at=group.last)
        for group in groups
        if group.key[0] is not None
    ][:MAX_SEEN]
