"""The rule for approvals. It only ever closes one: an answer that allows is never made up from the log."""

from collections.abc import Sequence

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
    APPROVAL_WINDOW_USED,
    ApprovalStep,
)
from gateway.audit.events.base import names, payload_of
from gateway.audit.queries.records import Record
from gateway.rollback.state import StoredState
from gateway.util.words import counted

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
    approval = _with_uses_spent(approval, records)
    if approval != stored:
        state.put("approvals", id, approval)
        state.repaired("approval", id, _what_changed(stored, approval))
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
        return approval.expired(at)
    if record.type == APPROVAL_REVOKED.name and all(each.verdict != "revoke" for each in approval.answers):
        return approval.revoked(Answer(user_id=user_id, verdict="revoke", at=at, reason=reason))
    return approval


def _with_uses_spent(approval: Approval, records: Sequence[Record]) -> Approval:
    """Lowers a window's count to what the log leaves of it.

    Uses are counted too, because two that lie on either side of a rollback can state the same number.
    """
    uses = [record for record in records if record.type == APPROVAL_WINDOW_USED.name]
    if not uses or approval.window_uses_left is None or approval.window_max_uses is None:
        return approval
    by_count = approval.window_max_uses - 1 - len(approval.window_released) - len(uses)
    stated = (payload_of(record, ApprovalStep).get("uses_left") or 0 for record in uses)
    return replace(approval, window_uses_left=max(0, min(approval.window_uses_left, by_count, *stated)))


def _what_changed(stored: Approval, repaired: Approval) -> str:
    if stored.status != repaired.status:
        return repaired.status
    if stored.window_ends_at == repaired.window_ends_at and repaired.window_uses_left:
        return f"its window has {counted(repaired.window_uses_left, 'use')} left"
    return "its window has ended"
