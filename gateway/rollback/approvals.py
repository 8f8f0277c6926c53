"""The rule for approvals. It only ever closes one: an answer that allows is never made up from the log."""

from collections.abc import Sequence
from datetime import datetime

from msgspec.structs import replace

from gateway.approvals.approval import Answer, Approval
from gateway.audit.events.approvals import (
    APPROVAL_DENIED,
    APPROVAL_ENDORSED,
    APPROVAL_EXPIRED,
    APPROVAL_GRANTED,
    APPROVAL_REQUESTED,
    APPROVAL_REVOKED,
    APPROVAL_USED,
    ApprovalStep,
)
from gateway.audit.events.base import names, payload_of
from gateway.audit.queries.records import Record
from gateway.rollback.state import StoredState

STILL_OPEN = names(APPROVAL_REQUESTED, APPROVAL_ENDORSED, APPROVAL_GRANTED)


def replay_approval(state: StoredState, records: Sequence[Record]) -> None:
    last = records[-1]
    id = last.resource_id or ""
    stored = state.get("approvals", id, Approval)
    if stored is None:
        if last.type in STILL_OPEN:  # a finished one may have been pruned
            state.lost("approval", id, "the agent has to ask again")
        return
    approval = stored
    for record in records:
        approval = _after(approval, record, state)
    if approval != stored:
        state.put("approvals", id, approval)
        ended_window = stored.status == approval.status
        state.repaired("approval", id, "its window has ended" if ended_window else approval.status)
    elif stored.status == "pending" and last.type == APPROVAL_GRANTED.name:
        state.lost("approval", id, "it has to be answered again")


def _after(approval: Approval, record: Record, state: StoredState) -> Approval:
    at = record.time
    user_id = record.actor_id if record.actor_type == "user" else None
    reason = payload_of(record, ApprovalStep).get("reason")
    reason = reason if isinstance(reason, str) else None
    if record.type == APPROVAL_USED.name and approval.is_open:
        return approval.used(at)
    if record.type == APPROVAL_DENIED.name and approval.is_open:
        # The record does not say for how long the denial stands, so it gets the longest that it can have.
        settings = state.settings.approvals
        denial = Answer(user_id=user_id, verdict="deny", at=at, reason=reason)
        return approval.denied(denial, max(settings.remember_denial, settings.max_window))
    if record.type == APPROVAL_EXPIRED.name and approval.is_open:
        return _expired(approval, at)
    if record.type == APPROVAL_REVOKED.name and all(each.verdict != "revoke" for each in approval.answers):
        return approval.revoked(Answer(user_id=user_id, verdict="revoke", at=at, reason=reason))
    return approval


def _expired(approval: Approval, at: datetime) -> Approval:
    return replace(approval, status="expired", decided_at=approval.decided_at or at, updated_at=at)
