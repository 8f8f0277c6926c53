"""What policy answers."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec

from gateway.config.approvals import LONGEST, OnTimeout
from gateway.config.rate_limit import RateLimit
from gateway.config.services import Verdict
from gateway.config.values import Duration, Section
from gateway.errors import GatewayError
from gateway.policy.masks import ReplyMask
from gateway.policy.operation import Access, Operation, Unreadable
from gateway.policy.risk import Risk

MAX_RECORDED_OPERATIONS = 20


class ApprovalTerms(Section, kw_only=True):
    """Who must [approve](../guides/approving.md#who-may-approve) the requests that a rule holds.

    If several rules hold a request, all their terms apply: the approvers that they have in common, the
    largest quorum, the shortest expiry and every other demand. The request is denied if too few approvers are
    left. Denying needs no quorum, sign-in or reason.
    """

    RESTRICTING = (
        *("approvers", "groups", "not_owner", "fresh_sign_in", "require_reason"),
        *("expire", "on_timeout"),
    )

    approvers: tuple[str, ...] = ()
    """The ids of the only users who may approve. Those of another tenant than the agent's do not count.
    Without this or `groups`, the agent's owner, its tenant's admins, the gateway's admins and users with the
    role `approver` may approve.
    """
    quorum: Annotated[int, msgspec.Meta(ge=1, le=10)] = 1
    """How many different people must approve. One denial ends the approval."""
    groups: tuple[Annotated[str, msgspec.Meta(min_length=1)], ...] = ()
    """Each approver must be in one of these groups, and in the agent's tenant or in none. With `approvers`,
    both must hold. Where one approver is enough, whoever made their key must be a member too.
    """
    not_owner: bool = False
    """Keeps the agent's owner from approving. It also excludes those with whom the owner shared the agent,
    and any key or Slack link that the owner made.
    """
    fresh_sign_in: Duration | None = None
    """Each approver must have signed in at the identity provider within this time. A key, a session that was
    opened with a key, and a Slack button never count.
    """
    require_reason: bool = False
    """Each approver must give a reason."""
    hold: Duration | None = None
    """How long the agent's connection is kept waiting, in place of `approvals.hold`."""
    expire: Duration | None = None
    """How long a person has to answer, in place of `approvals.expire`."""
    on_timeout: OnTimeout | None = None
    """Whether an unanswered request is denied or allowed, in place of `approvals.on_timeout`. A rule with
    `groups`, `not_owner`, `fresh_sign_in` or `require_reason` does not inherit `allow` from the config.
    """

    def __post_init__(self) -> None:
        if self.approvers and len(set(self.approvers)) < self.quorum:
            raise ValueError(f"a quorum of {self.quorum} needs at least {self.quorum} different approvers")
        if self.expire is not None and self.expire <= 0:
            raise ValueError("`expire` must be longer than zero, as in 15m")
        if max(self.hold or 0, self.expire or 0) > LONGEST:
            raise ValueError("`hold` and `expire` can be a year at most")
        if self.fresh_sign_in is not None and not 1 <= self.fresh_sign_in <= LONGEST:
            raise ValueError("`fresh_sign_in` is the greatest age of a sign-in, from 1s to 365d, as in 10m")

    @property
    def group_lists(self) -> tuple[tuple[str, ...], ...]:
        """An approver is in at least one group of each list."""
        return (tuple(sorted(set(self.groups))),) if self.groups else ()

    @property
    def makes_demands(self) -> bool:
        return bool(self.group_lists or self.not_owner or self.fresh_sign_in or self.require_reason)


class CombinedTerms(ApprovalTerms, kw_only=True):
    """The terms of several rules that hold one request. Each rule's groups must be satisfied."""

    groups_by_rule: tuple[tuple[str, ...], ...] = ()

    @property
    def group_lists(self) -> tuple[tuple[str, ...], ...]:
        return self.groups_by_rule


class RuleRateLimit(RateLimit, kw_only=True):
    """A limit on the requests that a rule applies to, written as `{requests: 100, per: 1m}`.

    A request over the limit gets status 429 with `Retry-After`. Held requests count, and refused ones do not.
    """

    shared: bool = False
    """Counts the requests of all agents together. Otherwise each agent has its own count."""


class Decision(msgspec.Struct, frozen=True, kw_only=True):
    verdict: Verdict
    code: str = "POLICY_DENIED"  # what a denial answers with
    # A rule's name, or one of the built-in ones: default:<service>:<access>, builtin:capabilities, ...
    rule: str
    # Every rule that gave this verdict, `rule` first. An approval for a window must cover them all.
    rules: tuple[str, ...] = ()
    reason: str
    access: Access
    risk: Risk
    approval: ApprovalTerms = ApprovalTerms()
    operations: tuple[Operation, ...] = ()  # empty for plain HTTP
    arguments_left_out: bool = False  # of those operations, because a worker found them large
    body_identity: str | None = None  # a hash of the body without what a retry changes
    call_id: object = None  # of an MCP request that needs approval: its client cancels it by this
    record_payload: bool = False
    mask: ReplyMask | None = None
    rate_limits: tuple[tuple[str, RuleRateLimit], ...] = ()  # by rule name
    capabilities_required: tuple[str, ...] = ()
    capabilities_matched: tuple[str, ...] = ()  # the agent's own that cover the required ones
    capabilities_missing: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()  # those named by method overrides
    watched_fields: tuple[str, ...] = ()  # what the unread part of the body must not hold
    socket_protocol: str = ""  # it opens a socket at this protocol's endpoint, so each message will be judged
    policy_version: str = ""
    input_hash: str = ""
    evaluation_us: int = 0

    @property
    def summary(self) -> str:
        """The operations in a line, as "tools/call delete_file". Empty for plain HTTP."""
        named = [operation for operation in self._by_relevance() if operation.name]
        shown = ", ".join(map(str, named[:MAX_RECORDED_OPERATIONS]))
        more = len(named) - MAX_RECORDED_OPERATIONS
        return f"{shown} and {more} more" if more > 0 else shown

    def _by_relevance(self) -> Sequence[Operation]:
        """Gives the operations. If not all can be shown, distinct kinds, deletions and writes come first.

        Padding a batch then cannot push one of those out of sight.
        """
        if len(self.operations) <= MAX_RECORDED_OPERATIONS:
            return self.operations
        seen: Counter[tuple[str, str, str]] = Counter()

        def rank(operation: Operation) -> tuple[bool, bool, bool]:
            kind = operation.name, operation.tool, operation.ref
            seen[kind] += 1
            return seen[kind] > 1, not operation.deletes, operation.access == "read"

        return sorted(self.operations, key=rank)

    @property
    def needs_body(self) -> bool:
        """Whether the body must be read before this is acted on, for an approver or for the record."""
        return self.verdict == "require_approval" or (self.record_payload and self.verdict == "allow")

    def overruled(self, problem: Unreadable) -> "Decision":
        """The denial that takes this decision's place when a watched field turns up in the body."""
        rule, reason = "builtin:unreadable", f"The request cannot be judged: {problem}"
        return msgspec.structs.replace(self, verdict="deny", rule=rule, rules=(rule,), reason=reason)

    def refusal(self) -> GatewayError:
        """A denial as the agent gets it."""
        advice = "Do it another way, or ask whoever runs this gateway to allow it."
        message = f"{self.reason.rstrip('.')}. {advice}"
        return GatewayError(self.code, message, rule=self.rule, reason=self.reason)

    def recorded(self) -> dict[str, Any]:
        record: dict[str, Any] = {
            "verdict": self.verdict,
            "rule": self.rule,
            "reason": self.reason,
            "access": self.access,
            "risk": {"level": self.risk.level, "score": self.risk.score, "factors": self.risk.factors},
            "capabilities_required": list(self.capabilities_required),
            "capabilities_matched": list(self.capabilities_matched),
            "policy_version": self.policy_version,
            "input_hash": self.input_hash,
            "evaluation_us": self.evaluation_us,
        }
        if self.capabilities_missing:
            record["capabilities_missing"] = list(self.capabilities_missing)
        if len(self.rules) > 1:
            record["rules"] = list(self.rules)
        if self.operations:
            record["operations"] = [
                each.recorded() for each in self._by_relevance()[:MAX_RECORDED_OPERATIONS]
            ]
            record["operation_count"] = len(self.operations)
        if self.methods:
            record["method_overrides"] = list(self.methods)
        if self.socket_protocol:
            record["socket_protocol"] = self.socket_protocol
        if self.record_payload:
            record["obligations"] = ["record_payload"]
        if self.mask:
            record["mask"] = list(self.mask.fields)
        return record
