"""How long requests wait for a person, and how many may."""

from typing import Annotated, Literal

from msgspec import Meta

from gateway.config.slack import SlackSettings
from gateway.config.values import Duration, Section

OnTimeout = Literal["deny", "allow"]
LONGEST = 365 * 86400


class ApprovalSettings(Section, kw_only=True):
    """How long requests [wait for a person](../guides/approving.md), and how many may wait.

    A rule can set its own `hold`, `expire` and `on_timeout`. No duration may be longer than 365 days.

    The preview of a held request is kept unencrypted in the control store, for up to a day after its approval
    has ended. Text that an approver must reveal is encrypted, and reaches neither the log nor a notification.
    """

    hold: Duration = Duration(45)
    """How long the agent's connection is kept waiting before it gets `APPROVAL_PENDING`. Keep this below your
    clients' timeouts.
    """
    expire: Duration = Duration(900)
    """How long a person has to answer."""
    on_timeout: OnTimeout = "deny"
    """What happens when nobody answers in time: `deny` refuses the request, and `allow` grants it. An unknown
    host is never allowed in this way.
    """
    use_within: Duration = Duration(900)
    """How long the agent has to send a request once it has been approved."""
    remember_denial: Duration = Duration(900)
    """How long a denied request is refused again without asking anyone."""
    max_window: Duration = Duration(8 * 3600)
    """The longest [window](../guides/approving.md#approve-for-a-while) allowed. `0` allows none."""
    max_open_per_agent: Annotated[int, Meta(gt=0, le=1000)] = 20
    """How many pending approvals and unused grants one agent may have. Further requests get `LIMIT_EXCEEDED`.
    At most half of them, and never more than ten, may be about unknown hosts.
    """
    max_held: Annotated[int, Meta(ge=0)] = 1000
    """How many connections may wait in each gateway. Further requests get `APPROVAL_PENDING` at once."""
    lookup_timeout: Duration = Duration(3)
    """How long all the [look-ups](rules.md#ruleslookups) for one approver's sentence may take. `0` turns
    look-ups off.
    """
    record_preview: bool = True
    """Whether the log keeps the request as the approver saw it, up to 40 KB and with secrets hidden.
    Otherwise it keeps only the sentence and the body's hash, as it always does for a request with key-shaped
    text.
    """
    pseudonymize: bool = False
    """Whether e-mail addresses and personal fields such as `iban` become pseudonyms in the recorded preview
    and sentence, as they do in other records.
    """
    ignore_headers: tuple[str, ...] = ()
    """Further headers that may differ when an approved request is sent again. List only those that mean
    nothing to upstream, because they are still sent. The usual transport, tracing and idempotency headers are
    built in.
    """
    slack: SlackSettings | None = None
    """A Slack app through which people answer approvals with buttons."""

    def __post_init__(self) -> None:
        for name in ("expire", "use_within"):
            if getattr(self, name) <= 0:
                raise ValueError(f"`{name}` must be longer than zero, as in 15m")
        for name in ("hold", "expire", "use_within", "remember_denial", "max_window"):
            if getattr(self, name) > LONGEST:
                raise ValueError(f"`{name}` can be 365d at most")
