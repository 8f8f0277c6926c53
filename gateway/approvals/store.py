"""Keeps the approvals in control state, finds them for a request, and expires and prunes them.

An approval's preview is stored unencrypted. Once the approval has ended, it is kept for a day, or until
MAX_FINISHED newer ones have ended.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta

from gateway.approvals.approval import Answer, Approval, Subject
from gateway.audit.event import Event
from gateway.audit.events.approvals import APPROVAL_EXPIRED, APPROVAL_GRANTED, APPROVAL_REVOKED
from gateway.config.approvals import ApprovalSettings
from gateway.config.live import LiveConfig
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.identity.principal import Principal

# Finished approvals stay readable for a while. The log keeps their history.
KEEP_FINISHED_FOR = timedelta(days=1)
MAX_FINISHED = 200


def utc_now() -> datetime:
    return datetime.now(UTC)


class ApprovalStore:
    def __init__(
        self,
        config: LiveConfig,
        control: Control,
        principal_of: Callable[[str], Principal | None],
        tenant_of: Callable[[str], str | None] = lambda _user_id: None,
        last_known: Callable[[str], Principal | None] | None = None,
    ) -> None:
        self.control = control
        self.stored = control.collection("approvals", Approval)
        self.config = config
        self.principal_of = principal_of
        self.last_known = last_known or principal_of  # the same, but also while their provider is down
        self.tenant_of = tenant_of
        self._by_agent = self.stored.grouped_by(lambda approval: approval.agent_id)

    @property
    def settings(self) -> ApprovalSettings:
        return self.config.current.approvals

    def of_agent(self, agent_id: str) -> Iterator[Approval]:
        return iter(self._by_agent.get(agent_id, {}).values())

    def standing(self, agent_id: str, binding: str) -> Approval | None:
        """Gives the agent's open approval, or denial in force, for the request with this binding."""
        now = utc_now()
        return next((a for a in self.of_agent(agent_id) if a.binding == binding and a.stands(now)), None)

    def window_for(self, subject: Subject, binding: str = "") -> Approval | None:
        """Gives an open window that covers this request. One that has no count to spend comes first."""
        now = utc_now()
        windows = (
            each
            for each in self.of_agent(subject.agent_id)
            if each.has_open_window(now)
            and each.covers(subject)
            and binding not in each.window_left_out
            and not self._lost_approver(each)
        )
        return min(windows, key=lambda each: each.window_uses_left is not None, default=None)

    def has_lapsed(self, approval: Approval) -> bool:
        """Whether it has run out of time or lost an approver, and `settle` has yet to record that."""
        return approval.is_due(utc_now()) or self._lost_approver(approval)

    def may_still_approve(self, approval: Approval, user_id: str | None) -> bool:
        """Whether the right by which this user approved still holds. No other right takes its place."""
        principal = self.principal_of(user_id) if user_id else None
        if principal is None:
            return False
        given = {each.share_id for each in approval.answers if each.user_id == user_id} - {None}
        if given:
            return approval.may_approve(principal) and given <= {held.share.id for held in principal.shares}
        return approval.may_approve_in_own_right(principal)

    def save(self, change: Change, approval: Approval, event: Event) -> None:
        change.put(self.stored, approval.id, approval)
        change.record(event)

    def revoke(self, change: Change, approval: Approval, answer: Answer, by: Event) -> Approval:
        """Revokes the approval, and the unused grants that its window gave, as part of this change."""
        given = [each for each in self.of_agent(approval.agent_id) if each.window_id == approval.id]
        for each in (approval, *(each for each in given if each.status == "granted")):
            event = each.event(APPROVAL_REVOKED, by, reason=answer.reason, was=each.status)
            self.save(change, each.revoked(answer), event)
        return approval.revoked(answer)

    def end(self, change: Change, by: Event, approvals: Iterable[Approval], cause: str) -> None:
        """Revokes those of the approvals that are open or have an open window, as part of this change."""
        now, reason = utc_now(), f"It ended because {cause}."
        answer = Answer(user_id=None, verdict="revoke", at=now, reason=reason)
        for approval in approvals:
            if approval.is_open or approval.has_open_window(now):
                event = approval.event(APPROVAL_REVOKED, by, reason=reason, was=approval.status)
                self.save(change, approval.revoked(answer), event)

    async def settle(self) -> None:
        """Stores the outcome of each approval that has lapsed. In a fleet, the first gateway to try does."""
        while any(map(self.has_lapsed, self.stored.values())):
            async with self.control.change() as change:
                for approval in filter(self.has_lapsed, self.stored.values()):
                    self.save(change, *self._outcome_of(approval))

    def _outcome_of(self, lapsed: Approval) -> tuple[Approval, Event]:
        now = utc_now()
        if not lapsed.is_due(now):
            reason = "Someone who approved this may no longer approve."
            revoked = lapsed.revoked(Answer(user_id=None, verdict="revoke", at=now, reason=reason))
            return revoked, revoked.event(APPROVAL_REVOKED, reason=reason, was=lapsed.status)
        after = lapsed.timed_out(now, self.settings.use_within)
        type = APPROVAL_GRANTED if after.status == "granted" else APPROVAL_EXPIRED
        return after, after.event(type, cause="timeout" if lapsed.status == "pending" else "unused")

    def _lost_approver(self, approval: Approval) -> bool:
        """Whether it is in force although someone who approved it may no longer approve."""
        in_force = approval.status == "granted" or approval.has_open_window(utc_now())
        if not in_force or approval.is_overridden:
            return False
        return not all(self.may_still_approve(approval, each) for each in approval.approved_by)

    async def prune(self) -> None:
        if self._surplus():
            async with self.control.change() as change:
                for approval in self._surplus():
                    change.delete(self.stored, approval.id)

    def _surplus(self) -> list[Approval]:
        now = utc_now()
        finished = [a for a in self.stored.values() if not (a.stands(now) or a.has_open_window(now))]
        finished.sort(key=lambda approval: approval.updated_at, reverse=True)
        return [
            approval
            for rank, approval in enumerate(finished)
            if rank >= MAX_FINISHED or now - approval.updated_at > KEEP_FINISHED_FOR
        ]
