"""The person's side of approvals: lists them, and approves, denies or revokes one.

An answer stops counting when its author is deleted, is suspended or loses the right to give it, and their
unused grants and open windows are then revoked. Denying, and revoking a grant, work even while the log is
down.
"""

from datetime import datetime

import msgspec

from gateway.approvals.allowance import Lasting
from gateway.approvals.allowances import HostAllowances
from gateway.approvals.approval import Answer, AnswerKind, Approval, Via
from gateway.approvals.demands import says_something
from gateway.approvals.quorum import objection_to
from gateway.approvals.store import ApprovalStore, utc_now
from gateway.approvals.windows import WindowWish, agreed_window, waiting_under
from gateway.audit.event import Event
from gateway.audit.events.approvals import (
    APPROVAL_DENIED,
    APPROVAL_ENDORSED,
    APPROVAL_GRANTED,
    ApprovalDetails,
)
from gateway.audit.times import format_time
from gateway.control.change import Change
from gateway.errors import GatewayError
from gateway.identity.declared import ADMIN_ID
from gateway.identity.departures import Departure
from gateway.identity.makers import KeyMakers
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.policy.operation import Access

NO_WISH = WindowWish()


class ApprovalInbox:
    def __init__(self, store: ApprovalStore, makers: KeyMakers, hosts: HostAllowances | None = None) -> None:
        self.hosts = hosts or HostAllowances(store)
        self._store = store
        self._makers = makers

    def visible_to(self, principal: Principal) -> list[Approval]:
        return [approval for approval in self._store.stored.values() if approval.concerns(principal)]

    def get(self, principal: Principal, approval_id: str) -> Approval:
        approval = self._store.stored.get(approval_id)
        if approval is None or not approval.concerns(principal):
            raise GatewayError(
                "NOT_FOUND",
                "You have no approval with this id. If it ended long ago, the audit log has its history.",
            )
        return approval

    def get_as_approver(self, principal: Principal, approval_id: str) -> Approval:
        approval = self.get(principal, approval_id)
        if not approval.may_approve(principal):
            raise _not_an_approver(approval, principal)
        return approval

    def check_approvable(self, principal: Principal, approval: Approval) -> None:
        """Raises unless this caller's approval would count now."""
        if not approval.may_approve(principal):
            raise _not_an_approver(approval, principal)
        _check_pending(approval, utc_now())
        if principal.id in approval.approved_by:
            message = f"You have approved this already. It needs {approval.quorum} different people."
            raise _conflict(approval, message)
        if objection := self.objection_to(principal, approval):
            raise objection

    def releasable_by(self, principal: Principal, approval_id: str) -> list[Approval]:
        """Gives the waiting approvals that this caller's window on this one could grant, oldest first."""
        approval = self.get(principal, approval_id)
        self.check_approvable(principal, approval)
        waiting = waiting_under(approval, self._store.of_agent(approval.agent_id), utc_now())
        earlier = self._without_lapsed_answers(approval)
        if not earlier.answers:
            return waiting
        plan = agreed_window(earlier, waiting)
        return plan.released if plan else []

    async def approve(
        self,
        principal: Principal,
        approval_id: str,
        reason: str | None,
        window: float | None,
        by: Event,
        *,
        lasts: Lasting | None = None,
        access: Access | None = None,
        wish: WindowWish = NO_WISH,
        slack_account: str | None = None,
    ) -> Approval:
        """Adds this caller's approval, and grants the request if that completes its quorum.

        `lasts` and `access` are for an approval about a host.
        """
        store = self._store
        self._check_window(window)
        async with store.control.change() as change:
            approval = self.get(principal, approval_id)
            self.check_approvable(principal, approval)
            wish.check(window, approval)
            if approval.demands and approval.demands.require_reason:
                _check_reason(
                    reason, "A rule that holds this request requires a reason. Say why you approve."
                )
            answer = _answer(principal, "approve", reason, slack_account)
            answer = msgspec.structs.replace(answer, window_seconds=window, **wish._asdict())
            if share := approval.share_behind(principal):
                shared_by = (share.owner_id, *share.made_by)
                answer = msgspec.structs.replace(answer, share_id=share.id, shared_by=shared_by)
            details = _details_of(answer, slack_account)
            approval = self._without_lapsed_answers(approval).answered(answer)
            if approval.host:
                return self.hosts.grant(change, approval, lasts, access, by)
            if lasts or access:
                message = "This approval is about one request. `lasts` and `access` are for one about a host."
                raise GatewayError("VALIDATION_ERROR", message, field="lasts" if lasts else "access")
            if len(approval.approved_by) < approval.quorum:
                store.save(change, approval, approval.event(APPROVAL_ENDORSED, by, **details))
                return approval
            return self._grant(change, approval, by, details)

    async def override(
        self, principal: Principal, approval_id: str, reason: str | None, by: Event
    ) -> Approval:
        """Grants one request whatever its rules ask for. Only the built-in admin may, with a reason."""
        store = self._store
        async with store.control.change() as change:
            approval = self.get(principal, approval_id)
            if not may_override(principal, approval):
                message = "Only the built-in admin's own key can override, and only for one request."
                raise GatewayError("INSUFFICIENT_SCOPE", message)
            _check_pending(approval, utc_now())
            _check_reason(reason, "An emergency override requires a reason.")
            answer = msgspec.structs.replace(_answer(principal, "approve", reason), override=True)
            approval = self._without_lapsed_answers(approval).answered(answer)
            granted = approval.granted(answer.at, store.settings.use_within)
            event = granted.event(APPROVAL_GRANTED, by, **_details_of(answer, None))
            store.save(change, granted, msgspec.structs.replace(event, severity="critical"))
        return granted

    def objection_to(self, principal: Principal, approval: Approval) -> GatewayError | None:
        """Gives the error to refuse this caller with if their key or sign-in does not count, or None."""
        if approval.demands and (
            objection := approval.demands.objection_to(
                principal, approval.owner_id, approval.quorum, self._store.principal_of
            )
        ):
            return objection
        for maker in principal.key_made_by:
            if (person := self._store.principal_of(maker)) and approval.bars_as_owner(person):
                message = f"Your key was made by {maker}, who shares this agent and so may not approve this."
                return GatewayError("INSUFFICIENT_SCOPE", message, reason="not_owner")
        return objection_to(principal, self._without_lapsed_answers(approval), self._makers)

    def _grant(self, change: Change, approval: Approval, by: Event, details: ApprovalDetails) -> Approval:
        store, use_within, now = self._store, self._store.settings.use_within, approval.updated_at
        plan = agreed_window(approval, waiting_under(approval, store.of_agent(approval.agent_id), now))
        granted = approval.granted(now, use_within, window=plan.seconds if plan else 0)
        if plan is None:
            store.save(change, granted, granted.event(APPROVAL_GRANTED, by, **details))
            return granted
        # The requests that wait get their uses now, so that later ones cannot take them.
        granted = msgspec.structs.replace(
            granted,
            window_max_uses=plan.max_uses,
            window_uses_left=plan.max_uses - 1 - len(plan.released) if plan.max_uses else None,
            window_released=tuple(each.id for each in plan.released),
            window_left_out=tuple(each.binding for each in plan.left_out),
        )
        assert granted.window_ends_at is not None
        of_window: ApprovalDetails = {
            **details,
            "window_ends_at": format_time(granted.window_ends_at),
            "max_uses": plan.max_uses,
            "uses_left": granted.window_uses_left,
            "released": list(granted.window_released) or None,
        }
        store.save(change, granted, granted.event(APPROVAL_GRANTED, by, **of_window))
        of_released: ApprovalDetails = {**details, "window_id": granted.id}
        for other in plan.released:
            released = other.granted_within(granted, use_within)
            store.save(change, released, released.event(APPROVAL_GRANTED, by, **of_released))
        return granted

    async def deny(
        self,
        principal: Principal,
        approval_id: str,
        reason: str | None,
        window: float | None,
        by: Event,
        *,
        slack_account: str | None = None,
    ) -> Approval:
        store = self._store
        self._check_window(window)
        async with store.control.change(takes_access_away=True) as change:
            approval = self.get(principal, approval_id)
            if approval.status != "pending":
                advice = " Revoke it instead." if approval.status == "granted" else ""
                raise _conflict(approval, f"This approval is already {approval.status}.{advice}")
            answer = _answer(principal, "deny", reason, slack_account)
            if window is None and (run := self.hosts.run_of(approval)):
                window = max((run.expires_at - answer.at).total_seconds(), store.settings.remember_denial)
            denied = approval.denied(answer, window or store.settings.remember_denial)
            store.save(
                change, denied, denied.event(APPROVAL_DENIED, by, **_details_of(answer, slack_account))
            )
        return denied

    async def revoke(self, principal: Principal, approval_id: str, reason: str | None, by: Event) -> Approval:
        """Takes back an unused grant and its window, or a denial, after which the agent may ask again."""
        lifts_denial = self.get(principal, approval_id).status == "denied"
        async with self._store.control.change(takes_access_away=not lifts_denial) as change:
            approval, now = self.get(principal, approval_id), utc_now()
            if approval.status == "pending":
                raise _conflict(approval, "This approval has no answer to take back. Deny it instead.")
            if allowance := self.hosts.given_by(approval, principal):
                self.hosts.remove(change, allowance, reason, by)
            elif approval.host and approval.host.allowance_id in self.hosts.stored.keys():  # noqa: SIM118
                raise _conflict(approval, "This host is allowed for more than your agents. Ask an admin.")
            elif not (approval.stands(now) or approval.has_open_window(now)):
                raise _conflict(
                    approval, f"This approval is {approval.status}, and nothing of it is in force."
                )
            if approval.status == "denied" and not approval.may_approve(principal):
                raise _not_an_approver(approval, principal)
            return self._store.revoke(change, approval, _answer(principal, "revoke", reason), by)

    def end_for_departure(self, change: Change, by: Event, departure: Departure) -> None:
        """Revokes what is open for an agent that leaves, so that it cannot come back into force."""
        for agent_id in departure.agent_ids:
            self._store.end(change, by, self._store.of_agent(agent_id), departure.reason)

    def _check_window(self, window: float | None) -> None:
        longest = self._store.settings.max_window
        if window is not None and not 0 < window <= longest:
            message = f"A window is longer than zero and at most {longest / 60:g} minutes."
            raise GatewayError("VALIDATION_ERROR", message, field="window")

    def _without_lapsed_answers(self, approval: Approval) -> Approval:
        kept = tuple(
            each for each in approval.answers if self._store.may_still_approve(approval, each.user_id)
        )
        return msgspec.structs.replace(approval, answers=kept)


def may_override(principal: Principal, approval: Approval) -> bool:
    is_operator = principal.is_user(ADMIN_ID) and principal.has(Scope.ADMIN) and not principal.key_made_by
    return is_operator and approval.host is None


def _answer(
    principal: Principal, verdict: AnswerKind, reason: str | None, slack_account: str | None = None
) -> Answer:
    via: Via = "slack" if slack_account else "provider" if principal.via_provider else "key"
    return Answer(
        user_id=principal.id,
        verdict=verdict,
        at=utc_now(),
        reason=reason,
        key_made_by=principal.key_made_by,
        via=via,
    )


def _details_of(answer: Answer, slack_account: str | None) -> ApprovalDetails:
    return {
        "reason": answer.reason,
        "via": answer.via,
        "slack_account": slack_account,
        "share_id": answer.share_id,
        "override": answer.override or None,
    }


def _check_pending(approval: Approval, now: datetime) -> None:
    if approval.status != "pending":
        raise _conflict(approval, f"This approval is already {approval.status}.")
    if approval.is_due(now):
        raise _conflict(approval, "The time to answer this approval has run out.")


def _check_reason(reason: str | None, message: str) -> None:
    if not says_something(reason):
        raise GatewayError("VALIDATION_ERROR", message, field="reason")


def _not_an_approver(approval: Approval, principal: Principal) -> GatewayError:
    demands = approval.demands
    if approval.bars_as_owner(principal):
        tie = (
            "You own this agent" if principal.is_user(approval.owner_id) else "This agent is shared with you"
        )
        message = f"{tie}, and a rule that holds this request leaves it to someone else."
        return GatewayError("INSUFFICIENT_SCOPE", message, reason="not_owner")
    if demands and not demands.has_member(principal):
        message = f"This is left to {demands.members}, and you are not one of them."
        return GatewayError("INSUFFICIENT_SCOPE", message, reason="groups")
    message = f"The rule {approval.rule} leaves this to {', '.join(approval.approvers)}."
    return GatewayError("INSUFFICIENT_SCOPE", message, approvers=list(approval.approvers))


def _conflict(approval: Approval, message: str) -> GatewayError:
    return GatewayError("CONFLICT", message, status=approval.status)
