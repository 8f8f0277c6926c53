"""The events of a request for approval."""

from typing import Any, Literal, TypedDict

from gateway.audit.events.base import EventType, StateChange


class ApprovalDetails(TypedDict, total=False):
    """What one step adds to the state of its approval."""

    reason: str | None
    """What the person who answered wrote. In `approval.requested`, it is why approval is needed."""
    method: str
    """The method of the held request. It is in `approval.requested`."""
    url: str
    """The URL of the held request. It is in `approval.requested`."""
    body_size: int | None
    """The size of the held request's body."""
    body_sha256: str | None
    """The SHA-256 of the held request's body."""
    expires_at: str
    """When the time to answer runs out."""
    on_timeout: str
    """What happens if nobody answers by then."""
    warnings: list[str] | None
    """The warnings that the approver was shown."""
    shown: dict[str, Any] | None
    """What the approver was shown: the preview of the `request` and its `sentence`, up to 40 KB."""
    shown_cut: bool | None
    """True if `shown` was too large to be kept whole."""
    via: str | None
    """How the person who answered was authenticated: `key`, `provider` or `slack`."""
    slack_account: str | None
    """The Slack account that answered."""
    share_id: str | None
    """The share of the agent, if only that share let this person approve."""
    override: bool | None
    """True if the built-in admin set the rule's demands aside. The event is then critical."""
    window_ends_at: str | None
    """When the window that this approval opens ends."""
    window_id: str
    """The window that granted this approval."""
    max_uses: int | None
    """How many requests the window may let through."""
    released: list[str] | None
    """The waiting approvals that the window released."""
    uses_left: int | None
    """How many more requests a window with `max_uses` may let through."""
    allowance_id: str
    """The allowance, if the approval is about a host that is not in the config."""
    cause: Literal["timeout", "unused"]
    """Why time ran out: nobody answered (`timeout`), or the agent did not use the grant (`unused`)."""
    was: str
    """The approval's status before it was revoked."""


class ApprovalStep(ApprovalDetails):
    """The state of an approval after one step. The event's `resource_id` is the approval's id."""

    summary: str
    """The held request in one line."""
    rule: str | None
    """The rule that asked for approval."""
    risk: dict[str, Any]
    """The `level` and `score` of the request's risk."""
    approvers: list[str] | None
    """The users whom the rule names as approvers."""
    approved_by: list[str] | None
    """The users who have approved so far."""
    keys_made_by: list[dict[str, str]] | None
    """Each answer that was given with a key that someone else made, with who made it."""
    quorum: int
    """How many people must approve."""
    demands: dict[str, Any] | None
    """What else the rule demands of an approver, such as a group or a recent sign-in."""
    wait_ms: int | None
    """How long the request waited for its decision, in milliseconds."""


APPROVAL_REQUESTED = EventType("approval.requested", "compliance", ApprovalStep)
"""A request was held for a person to approve."""
APPROVAL_REVEALED = EventType("approval.revealed", "compliance", ApprovalStep)
"""An approver asked to see the text that the preview hides. It is shown only once this record is on disk."""
APPROVAL_ENDORSED = EventType("approval.endorsed", "compliance", ApprovalStep)
"""One person approved, and the quorum needs more."""
APPROVAL_GRANTED = EventType("approval.granted", "compliance", ApprovalStep)
"""The request was approved."""
APPROVAL_USED = EventType("approval.used", "compliance", ApprovalStep)
"""A request used the grant."""
APPROVAL_WINDOW_USED = EventType("approval.window_used", "compliance", ApprovalStep)
"""A later request used a window that has `max_uses`."""
APPROVAL_DENIED = EventType("approval.denied", "compliance", ApprovalStep, "warning", "failure")
"""The request was denied."""
APPROVAL_EXPIRED = EventType("approval.expired", "compliance", ApprovalStep)
"""Nobody answered in time, or the agent did not use the grant in time."""
APPROVAL_REVOKED = EventType("approval.revoked", "compliance", ApprovalStep)
"""An answer was taken back, or a window was ended."""
SLACK_LINKED = EventType("slack.linked", "lifecycle", StateChange)
"""A Slack account was linked to a user, and so can answer approvals as that user."""
SLACK_UNLINKED = EventType("slack.unlinked", "lifecycle", StateChange)
"""The link between a Slack account and a user was removed."""
