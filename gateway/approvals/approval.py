"""One approval, and how it moves from one status to the next. No I/O.

pending -> granted -> used
pending -> denied | expired
granted -> expired | revoked
denied  -> revoked
"""

from datetime import datetime, timedelta
from typing import Any, Literal, Self, Unpack

import msgspec

from gateway.approvals.allowance import HostQuestion
from gateway.approvals.demands import Demands
from gateway.approvals.preview import Preview
from gateway.audit.event import Event
from gateway.audit.events.approvals import ApprovalDetails, ApprovalStep
from gateway.audit.events.base import BY_GATEWAY, EventType
from gateway.audit.events.lookup import as_event_type
from gateway.config.approvals import OnTimeout
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.identity.shared_access import AgentShare
from gateway.policy.risk import Risk
from gateway.policy.sentences.sentence import Sentence

Status = Literal["pending", "granted", "used", "denied", "expired", "revoked"]
AnswerKind = Literal["approve", "deny", "revoke"]
Via = Literal["key", "provider", "slack"]  # how the person was known


class Answer(msgspec.Struct, frozen=True, kw_only=True):
    user_id: str | None  # None where the gateway itself revoked
    verdict: AnswerKind
    at: datetime
    reason: str | None = None
    window_seconds: float | None = None
    key_made_by: tuple[str, ...] | None = None  # the others who may have given it; None where not recorded
    max_uses: int | None = None  # of the window
    releases: tuple[str, ...] | None = None  # the waiting approvals that the window may grant; None for all
    via: Via | None = None
    override: bool = False  # the built-in admin set the rule's approvers, quorum and demands aside
    share_id: str | None = None  # where only a share of the agent let them approve
    shared_by: tuple[str, ...] = ()  # then the owner and the share's makers, who count as the same person


class Subject(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Who asks, and under which rules and terms. No grant or window reaches beyond it."""

    agent_id: str
    owner_id: str | None
    tenant_id: str | None
    service: str
    rules: tuple[str, ...]
    approvers: tuple[str, ...]  # empty: the agent's owner and the admins
    quorum: int
    on_timeout: OnTimeout
    demands: Demands | None = None  # left out of a binding when None, so that stored bindings stay valid


class Approval(Subject, frozen=True, kw_only=True, omit_defaults=False):
    id: str
    status: Status = "pending"
    summary: str
    sentence: Sentence | None = None  # the summary in its parts, with the message or the commits
    rule: str
    reason: str  # why the rule asks for a person
    risk: Risk
    request: Preview
    binding: str
    host: HostQuestion | None = None  # set where the answer is about a host, and not about one request
    run_id: str | None = None
    action_id: str | None = None  # of the request that opened it
    created_at: datetime
    expires_at: datetime  # an answer is due by then
    answers: tuple[Answer, ...] = ()
    decided_at: datetime | None = None
    stands_until: datetime | None = None  # a grant may be used, or a denial is repeated, until then
    window_ends_at: datetime | None = None
    window_max_uses: int | None = None  # requests in all, with this one and those that it released
    window_uses_left: int | None = None  # for requests that are yet to come
    window_released: tuple[str, ...] = ()  # the approvals that waited, and that it granted
    window_left_out: tuple[str, ...] = ()  # the bindings of those that it did not; it never covers them
    window_id: str | None = None  # the approval whose window granted this one
    updated_at: datetime

    @property
    def is_open(self) -> bool:
        return self.status in ("pending", "granted")

    @property
    def approved_by(self) -> tuple[str, ...]:
        approving = (each.user_id for each in self.answers if each.verdict == "approve" and each.user_id)
        return tuple(dict.fromkeys(approving))

    @property
    def is_overridden(self) -> bool:
        return any(each.override for each in self.answers)

    @property
    def keys_made_by(self) -> list[dict[str, Any]]:
        """Lists, for the audit log, each answer that was given with a key that someone else made."""
        answers = (each for each in self.answers if each.key_made_by)
        return [{"user_id": each.user_id, "made_by": list(each.key_made_by or ())} for each in answers]

    @property
    def last_reason(self) -> str | None:
        return self.answers[-1].reason if self.answers else None

    def is_due(self, now: datetime) -> bool:
        """Whether the approval is open, and its time to be answered or used has run out."""
        return self.is_open and now >= (self.stands_until or self.expires_at)

    def stands(self, now: datetime) -> bool:
        """Whether it decides the same request if that comes again now: it is open, or a denial in force."""
        remembered = self.status == "denied" and self.stands_until is not None and now < self.stands_until
        return self.is_open or remembered

    def has_open_window(self, now: datetime) -> bool:
        return self.window_ends_at is not None and now < self.window_ends_at and self.window_uses_left != 0

    def covers(self, other: Subject) -> bool:
        """Whether the people who answered this one could speak for `other` too."""
        return (
            (self.agent_id, self.owner_id, self.tenant_id)
            == (other.agent_id, other.owner_id, other.tenant_id)
            and self.service == other.service
            and set(other.rules) <= set(self.rules)
            and self.quorum >= other.quorum
            and self.approvers == other.approvers
            and self.demands == other.demands
        )

    def may_approve(self, principal: Principal) -> bool:
        return self.may_approve_in_own_right(principal) or self.share_behind(principal) is not None

    def share_behind(self, principal: Principal) -> AgentShare | None:
        """Gives the share that lets this caller approve in the owner's place, if nothing else lets them."""
        demands = self.demands
        if self.approvers or (demands and (demands.groups or demands.not_owner)):
            return None
        return None if self.may_approve_in_own_right(principal) else self._share_of(principal)

    def _share_of(self, principal: Principal) -> AgentShare | None:
        return principal.share_for("approve", self.agent_id, self.owner_id, self.tenant_id)

    def may_approve_in_own_right(self, principal: Principal) -> bool:
        if principal.kind != "user" or not principal.has(Scope.APPROVALS_DECIDE):
            return False
        demands = self.demands
        if demands and (not demands.has_member(principal) or self.bars_as_owner(principal)):
            return False
        if self.approvers:
            return principal.id in self.approvers and principal.reaches(self.tenant_id)
        if demands and demands.groups:
            return principal.reaches(self.tenant_id)
        return principal.may_decide(self.owner_id, self.tenant_id)

    def bars_as_owner(self, principal: Principal) -> bool:
        if self.demands is None or not self.demands.not_owner:
            return False
        return principal.is_user(self.owner_id) or principal.stands_in_for_owner_of(self.agent_id)

    def concerns(self, principal: Principal) -> bool:
        """Whether this caller may read, deny and revoke it, which can hold where only others may approve."""
        return (
            self.may_approve(principal)
            or principal.may_change(self.owner_id, self.tenant_id)
            or self._share_of(principal) is not None
        )

    def answered(self, answer: Answer) -> Self:
        return self._with(answer.at, answers=(*self.answers, answer))

    def granted(self, now: datetime, use_within: float, *, window: float = 0) -> Self:
        return self._with(
            now,
            status="granted",
            decided_at=now,
            stands_until=now + timedelta(seconds=use_within),
            window_ends_at=now + timedelta(seconds=window) if window else None,
        )

    def granted_within(self, window: "Approval", use_within: float) -> Self:
        assert window.window_ends_at is not None
        now = window.updated_at
        usable_for = min(use_within, (window.window_ends_at - now).total_seconds())
        answers = tuple(msgspec.structs.replace(each, releases=None) for each in window.answers)
        return self._with(now, answers=answers, window_id=window.id).granted(now, usable_for)

    def denied(self, answer: Answer, remember_for: float) -> Self:
        until = answer.at + timedelta(seconds=remember_for)
        return self.answered(answer)._with(
            answer.at, status="denied", decided_at=answer.at, stands_until=until
        )

    def revoked(self, answer: Answer) -> Self:
        """Gives the approval after a revocation. A used one keeps its status, and only its window ends."""
        return self.answered(answer)._with(
            answer.at,
            status="used" if self.status == "used" else "revoked",
            window_ends_at=self.window_ends_at and min(self.window_ends_at, answer.at),
        )

    def used(self, now: datetime) -> Self:
        return self._with(now, status="used")

    def window_used(self, now: datetime) -> Self:
        assert self.window_uses_left
        return self._with(now, window_uses_left=self.window_uses_left - 1)

    def timed_out(self, now: datetime, use_within: float) -> Self:
        if self.status == "pending" and self.on_timeout == "allow":
            # Counted from the deadline, so that a long outage does not end in a fresh grant.
            return self.granted(self.expires_at, use_within)
        return self.expired(now)

    def expired(self, now: datetime) -> Self:
        return self._with(now, status="expired", decided_at=self.decided_at or now)

    def _with(self, now: datetime, **changes: Any) -> Self:
        return msgspec.structs.replace(self, updated_at=now, **changes)

    def event(
        self, type: EventType[ApprovalStep], by: Event | None = None, **details: Unpack[ApprovalDetails]
    ) -> Event:
        """Builds an event about this approval. `type` may also be the name of a type.

        `by` is the template of whoever acts. Without it, the gateway is the actor.
        """
        template = by or BY_GATEWAY
        decided_at = self.decided_at
        waited = round((decided_at - self.created_at).total_seconds() * 1000) if decided_at else None
        payload: ApprovalStep = {
            "summary": self.summary,
            "rule": self.rule,
            "risk": {"level": self.risk.level, "score": self.risk.score},
            "approvers": list(self.approvers) or None,
            "approved_by": list(self.approved_by) or None,
            "keys_made_by": self.keys_made_by or None,
            "quorum": self.quorum,
            "demands": msgspec.json.decode(msgspec.json.encode(self.demands)) if self.demands else None,
            "wait_ms": waited,
            **details,
        }
        return as_event_type(type).event(
            payload,
            template,
            agent_id=self.agent_id,
            owner_id=self.owner_id,
            tenant_id=self.tenant_id,
            service=self.service,
            resource_type="approval",
            resource_id=self.id,
            run_id=template.run_id or self.run_id,
            action_id=template.action_id or self.action_id,
        )
