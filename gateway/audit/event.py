"""One thing that happened, as it is handed to the log."""

from typing import Any, Literal

import msgspec

Category = Literal["lifecycle", "security", "access", "configuration", "execution", "compliance"]
Severity = Literal["info", "warning", "critical"]
Outcome = Literal["success", "failure"]
ActorType = Literal["user", "agent", "system"]
Source = Literal["proxy", "api", "cli", "system", "reported"]


class FixedNames(dict[str, Any]):
    """Metadata whose names, at any depth, are our own or redacted already. Only its values need a check."""

    __slots__ = ()


class SharedMetadata(dict[str, Any]):
    """The metadata of a template, which is added to that of each event that is made from it."""

    __slots__ = ()


class Event(msgspec.Struct, frozen=True, kw_only=True):
    """Something that happened, before it is stored.

    The log adds `seq`, `timestamp` and `prev_hash`. If `id`, `category`, `severity` or `outcome` is None, the
    log fills it in.
    """

    type: str
    """What happened, in the form `resource.verb`, such as `action.denied`."""
    id: str | None = None
    """A UUID that names the event."""
    category: Category | None = None
    """The kind of event, which decides [how long it is kept](configuration.md#auditretention)."""
    severity: Severity | None = None
    """How much attention the event needs."""
    outcome: Outcome | None = None
    """Whether the thing that the event describes succeeded."""
    actor_type: ActorType = "system"
    """Whether a person, an agent or the gateway itself acted."""
    actor_id: str | None = None
    """The name of the user or agent that acted."""
    key_id: str | None = None
    """The id of the key with which the actor authenticated."""
    agent_id: str | None = None
    """The agent that the event concerns."""
    owner_id: str | None = None
    """The user who owns the agent or the thing that the event concerns."""
    tenant_id: str | None = None
    """The tenant that the event belongs to. Members of other tenants cannot see it."""
    service: str | None = None
    """The service that the event concerns."""
    resource_type: str | None = None
    """The kind of thing that the event is about, such as `agent` or `credential`."""
    resource_id: str | None = None
    """The id of that thing."""
    run_id: str | None = None
    """The run during which the event happened."""
    action_id: str | None = None
    """The id that all events of one request of an agent share."""
    request_id: str | None = None
    """The id that the caller got in the reply's `X-Gateway-Request-Id` header."""
    trace_id: str | None = None
    """The id of the trace that the request belongs to."""
    span_id: str | None = None
    """The id of the request's OpenTelemetry span."""
    source: Source = "system"
    """Where the event came from. `reported` means that a client submitted it, so the gateway did not see it
    happen.
    """
    ip_address: str | None = None
    """The address that the caller connected from."""
    user_agent: str | None = None
    """The caller's `User-Agent` header. Of a forwarded request's events, only the first has it."""
    actor_scopes: tuple[str, ...] | None = None
    """The scopes that a caller of the admin API had at that moment, with all that they imply."""
    metadata: dict[str, Any] | None = None
    """The details, which depend on the type. If the caller named a ticket with `--change-request` or
    `X-Gateway-Change-Request`, it is here as `change_request_id`. Secrets are
    [removed](../guides/audit.md#what-the-log-holds) before the event is stored.
    """

    def about(self, type: str, /, **fields: Any) -> "Event":
        """Returns a copy with this type and these fields, which keeps the same actor and request."""
        return msgspec.structs.replace(self, type=type, **fields)
