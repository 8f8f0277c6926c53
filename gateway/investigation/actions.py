"""One record for each request: its verdict, joined with its approval, credential and outcome.

An attempt that waited for an approval takes that approval's status. It is `cancelled` if the agent left and
no approval is known. Ending a window or lifting a denial changes no status of what was sent or denied. A
request that is still being held is among the approvals, and is not yet an action.

A request that was authorized and has no outcome is `in_progress`. It is `unknown` once its gateway has
crashed, its log has had a gap, or, in a fleet, that log has been silent for PRESUMED_GONE_AFTER.
"""

from collections import defaultdict
from contextlib import aclosing
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import msgspec

from gateway.audit.backends.sqlite.summaries.records import SummarizedRecords
from gateway.audit.events.actions import (
    ACTION_AUTHORIZED,
    ACTION_COMPLETED,
    ACTION_DENIED,
    RequestCompletion,
    RequestVerdict,
)
from gateway.audit.events.approvals import APPROVAL_REQUESTED
from gateway.audit.events.base import names, payload_of
from gateway.audit.events.credentials import CREDENTIAL_RETRIEVED
from gateway.audit.events.log import AUDIT_GAP
from gateway.audit.events.security import SECURITY_VIOLATION, Violation
from gateway.audit.events.system import SYSTEM_STARTED, SYSTEM_STOPPED
from gateway.audit.queries.records import EventFilter, Record, Records
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.audit.writing.redaction import PSEUDONYM_PREFIX
from gateway.investigation.approvals import ApprovalHistory, ApprovalStatus, approval_histories
from gateway.investigation.reading import Listing, Paging, at, count_of, first_records, in_time_order, listing
from gateway.investigation.summaries import sentence_of

AuthorizationStatus = Literal["pending", "authorized", "denied", "expired", "revoked", "cancelled"]
ExecutionStatus = Literal["not_sent", "in_progress", "succeeded", "failed", "unknown"]

FOLLOWING = names(CREDENTIAL_RETRIEVED, ACTION_COMPLETED, SECURITY_VIOLATION)
INTERRUPTIONS = names(SYSTEM_STARTED, SYSTEM_STOPPED, AUDIT_GAP)
PRESUMED_GONE_AFTER = timedelta(hours=1)  # another gateway whose log has been silent for this long
MAX_COUNTED_AT_ONCE = 2000
TICK = timedelta(microseconds=1)


class Target(msgspec.Struct, frozen=True, kw_only=True):
    method: str | None
    scheme: str | None
    host: str | None
    port: int | None
    path: str | None
    query: str | None


class Authorization(msgspec.Struct, frozen=True, kw_only=True):
    status: AuthorizationStatus
    code: str | None  # what the agent was told, if it was refused
    reason: str | None
    approval_id: str | None
    approved_by: list[str]
    approval_reason: str | None
    approval: ApprovalHistory | None
    grant: str | None = None  # the kind that let it through, such as once, window or timeout


class Execution(msgspec.Struct, frozen=True, kw_only=True):
    status: ExecutionStatus
    http_status: int | None = None
    error: str | None = None
    finished_at: str | None = None
    duration_ms: float | None = None
    upstream_ms: float | None = None
    request_bytes: int | None = None
    response_bytes: int | None = None
    usage: dict[str, Any] | None = None


class ActionRecord(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    timestamp: str
    summary: str = ""
    status: str  # authorized, denied or proposed: the type of the event that the record starts from
    agent_id: str | None
    owner_id: str | None
    tenant_id: str | None
    service: str | None
    run_id: str | None
    sequence: int | None  # its place in the run, from 1
    trace_id: str | None
    span_id: str | None = None
    socket_id: str | None = None  # for a message on a WebSocket, the id of the action that opened it
    message: str | None = None  # that message's type or method
    workload: dict[str, str] | None = None  # the pod or CI job that made the request
    mode: str
    target: Target
    payload_hash: str | None
    payload: Any  # where a rule asks for it to be recorded
    result_hash: str | None
    risk: dict[str, Any] | None
    decision: dict[str, Any] | None
    authorization: Authorization
    credential_id: str | None
    execution: Execution
    violations: list[str]
    event_ids: list[str]


async def action_page(records: Records, verdicts: EventFilter, paging: Paging) -> Listing[ActionRecord]:
    found = await listing(records, verdicts, paging)
    return found.of(await joined_actions(records, EventFilter(visibility=verdicts.visibility), found.items))


async def joined_actions(
    records: Records, visible: EventFilter, verdicts: list[Record]
) -> list[ActionRecord]:
    """Gives one record for each verdict of a page, joined with the other events of its request.

    `visible` holds what the caller may see, and no other condition.
    """
    if not verdicts:
        return []
    following: dict[str | None, list[Record]] = defaultdict(list)
    sent = [verdict for verdict in verdicts if verdict.type == ACTION_AUTHORIZED.name]
    ids = tuple(verdict.action_id for verdict in sent if verdict.action_id)
    async with aclosing(records.scan(visible.but(action_id=ids, type=FOLLOWING))) as scan:
        async for record in scan:
            following[record.action_id].append(record)
    approval_ids = await _approval_ids(records, visible, verdicts)
    approvals = await approval_histories(records, visible, approval_ids.values())
    places = await _places_in_runs(records, visible, [verdict for verdict in verdicts if verdict.run_id])
    cut_off = {log: await _last_interruption(records, log) for log in {verdict.log for verdict in sent}}
    return [
        _action(
            verdict,
            following[verdict.action_id],
            approvals.get(approval_ids.get(verdict.action_id, "")),
            places.get(verdict.id),
            interrupted=verdict.seq < cut_off.get(verdict.log, 0),
        )
        for verdict in verdicts
    ]


def approval_id_of(verdict: Record) -> str | None:
    facts = payload_of(verdict, RequestVerdict)
    id: str | None = facts.get("approval_id") or at(facts.get("approval"), "id")
    return id


def _decided(verdict: Record, part: str) -> Any:
    return at(payload_of(verdict, RequestVerdict).get("decision"), part)


async def _approval_ids(
    records: Records, visible: EventFilter, verdicts: list[Record]
) -> dict[str | None, str]:
    """Gives the id of each action's approval, by the action's id.

    The verdict of a request that was abandoned or cut off during its hold names no approval. It is then found
    by the `approval.requested` event that names the action.
    """
    named = {verdict.action_id: id for verdict in verdicts if (id := approval_id_of(verdict))}
    unnamed = tuple(
        verdict.action_id for verdict in verdicts if verdict.action_id and verdict.action_id not in named
    )
    requests = await first_records(
        records, visible.but(type=APPROVAL_REQUESTED.name, action_id=unnamed), MAX_COUNTED_AT_ONCE
    )
    return {request.action_id: request.resource_id or "" for request in requests} | named


def _action(
    verdict: Record,
    following: list[Record],
    approval: ApprovalHistory | None,
    place: int | None,
    interrupted: bool,
) -> ActionRecord:
    facts = payload_of(verdict, RequestVerdict)
    by_type = {record.type: record for record in following}
    completed, credential = by_type.get(ACTION_COMPLETED.name), by_type.get(CREDENTIAL_RETRIEVED.name)
    result = payload_of(completed, RequestCompletion) if completed else RequestCompletion()
    return ActionRecord(
        id=verdict.action_id or verdict.id,
        timestamp=verdict.timestamp,
        summary=_summary(verdict, approval),
        status=verdict.type.removeprefix("action."),
        agent_id=verdict.agent_id,
        owner_id=verdict.owner_id,
        tenant_id=verdict.tenant_id,
        service=verdict.service,
        run_id=verdict.run_id,
        sequence=place,
        trace_id=verdict.trace_id,
        span_id=verdict.span_id,
        socket_id=facts.get("socket_id"),
        message=facts.get("message"),
        workload=facts.get("workload"),
        mode=facts.get("mode", "enforced"),
        target=Target(
            method=facts.get("method"),
            scheme=facts.get("scheme"),
            host=facts.get("host"),
            port=facts.get("port"),
            path=facts.get("path"),
            query=facts.get("query"),
        ),
        payload_hash=facts.get("body_sha256") or result.get("request_sha256"),
        payload=facts.get("payload"),
        result_hash=result.get("response_sha256"),
        risk=_decided(verdict, "risk"),
        decision=facts.get("decision"),
        authorization=_authorization(verdict, approval),
        credential_id=credential.resource_id if credential else None,
        execution=_execution(verdict, completed, interrupted),
        violations=[
            str(payload_of(each, Violation).get("kind"))
            for each in following
            if each.type == SECURITY_VIOLATION.name
        ],
        event_ids=[record.id for record in (verdict, *following)],
    )


def _authorization(verdict: Record, approval: ApprovalHistory | None) -> Authorization:
    status = _authorization_status(verdict, approval)
    facts = payload_of(verdict, RequestVerdict)
    approved = approval if status == "authorized" else None
    grant = facts.get("approval") if status == "authorized" else None
    return Authorization(
        status=status,
        code=facts.get("code"),
        reason=facts.get("reason") or _decided(verdict, "reason"),
        approval_id=approval.id if approval else approval_id_of(verdict),
        approved_by=approved.decided_by if approved else at(grant, "approved_by") or [],
        approval_reason=(approved.reason if approved else None) or at(grant, "reason"),
        approval=approval,
        grant=at(grant, "kind"),
    )


def authorization_status(type: str, approval: ApprovalStatus) -> AuthorizationStatus:
    """Gives the status of an attempt that was not sent, by its verdict's type and the approval's status."""
    if type == ACTION_DENIED.name and approval not in ("expired", "revoked"):
        return "denied"
    return "authorized" if approval == "granted" else approval


def _authorization_status(verdict: Record, approval: ApprovalHistory | None) -> AuthorizationStatus:
    facts = payload_of(verdict, RequestVerdict)
    if verdict.type == ACTION_AUTHORIZED.name:
        return "authorized"
    # One that had its grant was stopped by something else.
    if approval and ("approval_id" in facts or "approval" not in facts):
        return authorization_status(verdict.type, approval.status)
    if verdict.type == ACTION_DENIED.name:
        return "denied"
    # Nothing was sent, and nobody was asked: a dry run, or the agent left.
    if _decided(verdict, "verdict") == "allow":
        return "authorized"
    return "cancelled" if facts.get("code") == "CLIENT_LEFT" else "pending"


def _summary(verdict: Record, approval: ApprovalHistory | None) -> str:
    """Gives the sentence that an approver read about this very request, or else what the request was."""
    is_of_another = approval and at(verdict.metadata, "approval.kind") == "window" and not approval.window_id
    own = verdict.metadata.get("summary")
    # The verdict's copy of the sentence has pseudonyms where the approver read personal data.
    if approval and approval.summary and not is_of_another and (own is None or PSEUDONYM_PREFIX in own):
        return approval.summary
    return sentence_of(verdict)


def _execution(verdict: Record, completed: Record | None, interrupted: bool) -> Execution:
    if verdict.type != ACTION_AUTHORIZED.name:
        return Execution(status="not_sent")
    if completed is None:
        return Execution(status="unknown" if interrupted else "in_progress")
    result = payload_of(completed, RequestCompletion)
    return Execution(
        status="succeeded" if completed.outcome == "success" else "failed",
        http_status=result.get("status"),
        finished_at=completed.timestamp,
        error=result.get("error"),
        duration_ms=result.get("duration_ms"),
        upstream_ms=result.get("upstream_ms"),
        request_bytes=result.get("request_bytes"),
        response_bytes=result.get("response_bytes"),
        usage=result.get("usage"),
    )


async def _last_interruption(records: Records, log: str) -> int:
    """Gives the `seq` of this log's last restart or gap. No request before it can still get an outcome."""
    if log != (await records.chain()).origin:
        for latest in (await records.page(EventFilter(log=log), limit=1)).records:
            if datetime.now(UTC) - latest.time > PRESUMED_GONE_AFTER:
                return latest.seq + 1
    found = await records.page(EventFilter(log=log, type=INTERRUPTIONS), limit=1)
    return found.records[0].seq if found.records else 0


async def _places_in_runs(records: Records, visible: EventFilter, verdicts: list[Record]) -> dict[str, int]:
    """Gives each verdict's position in its run, counted from 1, by event id.

    It counts the verdicts before the earliest one, and reads those from there to the latest.
    """
    if not verdicts:
        return {}
    if isinstance(records, SummarizedRecords):
        return await records.places_in_runs(visible.but(type=VERDICTS), verdicts)
    verdicts = in_time_order(verdicts)
    start, end = verdicts[0].time, verdicts[-1].time + TICK
    of_runs = visible.but(type=VERDICTS, run_id=tuple({verdict.run_id or "" for verdict in verdicts}))
    between = of_runs.but(start_time=start, end_time=end)
    if len(verdicts) > 1 and await count_of(records, between) > MAX_COUNTED_AT_ONCE:
        half = len(verdicts) // 2
        earlier = await _places_in_runs(records, visible, verdicts[:half])
        return earlier | await _places_in_runs(records, visible, verdicts[half:])
    before = await records.aggregate(of_runs.but(end_time=start), by=("agent_id", "run_id"))
    counts = defaultdict(int, {group.key: group.count for group in before})
    places = {}
    for record in in_time_order(await first_records(records, between, 2 * MAX_COUNTED_AT_ONCE)):
        counts[record.agent_id, record.run_id] += 1
        places[record.id] = counts[record.agent_id, record.run_id]
    return places
