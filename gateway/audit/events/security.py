"""The events that tell of an attack, a leak or a fault in the gateway's own data."""

from typing import Any, Literal, Required, TypedDict

from gateway.audit.events.base import EventType


class Violation(TypedDict, total=False):
    """What was found, and what the gateway did about it."""

    kind: Required[Literal["secret_in_reply", "secret_in_request", "log_altered", "log_fault"]]
    """A secret in a reply or in an agent's request, a log that failed the gateway's own verification
    (`log_altered`), or a fault such as a fork in one of a fleet's logs (`log_fault`).
    """
    handling: str
    """A reply was `masked` or `cut`, or is `exposed` if the secret's start reached the agent. A request was
    `stopped`, or only `recorded`, which happens once in ten minutes for each agent and secret.
    """
    name: str
    """The name of the secret in a request, such as `env:GITHUB_TOKEN`."""
    place: str
    """Where in the request the secret stood."""
    method: str
    """The request's method."""
    host: str | None
    """The request's host. For `log_fault`, it is the gateway's own machine."""
    path: str | None
    """The request's path."""
    seq: int
    """The record at which the log is wrong."""
    reason: str
    """The finding in a sentence."""


class KeyShapedText(TypedDict):
    """Text that looks like an API key. The text itself is not recorded."""

    kind: str
    """The kind of key that it looks like."""
    place: str
    """Where in the request it stood."""
    method: str
    """The request's method."""
    host: str | None
    """The request's host."""
    reason: str
    """The finding in a sentence."""


class Misuse(TypedDict):
    """How an agent departed from its usual behaviour."""

    kind: Literal["request_rate", "denials", "new_service", "new_address"]
    """It sent unusually many requests, had unusually many denied, asked for a service for the first time, or
    came from a new address.
    """
    explanation: str
    """The finding in a sentence."""
    evidence: dict[str, Any]
    """The time window, what was observed, what is usual, and up to five `event_ids`."""


class RefusalFlood(TypedDict):
    """The refused requests of one agent that have no `action.denied` of their own."""

    count: int
    """How many there were."""
    kinds: list[dict[str, Any]]
    """The 20 commonest kinds, each with its `service`, `code`, `rule`, `count` and `last` target."""


class StateRollback(TypedDict):
    """What the gateway repaired from the log, and what it could not."""

    reason: str
    """What was found."""
    store: str
    """The database that had gone back."""
    store_seq: int | None
    """The last record of the log whose change that database held."""
    repaired_count: int
    """How many things were repaired."""
    repaired: list[dict[str, Any]]
    """Up to 100 of them. The process's own log names them all."""
    lost_count: int
    """How many things are lost, and have to be made again."""
    lost: list[dict[str, Any]]
    """Up to 100 of them."""


SECURITY_VIOLATION = EventType("security.violation", "security", Violation, "critical", "failure")
"""A secret was found where it must not be, or the log failed a check."""
SECURITY_KEY_SHAPED_TEXT = EventType("security.key_shaped_text", "security", KeyShapedText, "warning")
"""A request held text that looks like an API key. It is recorded once in ten minutes for each agent, service
and kind.
"""
SECURITY_MISUSE_DETECTED = EventType("security.misuse_detected", "security", Misuse, "warning")
"""[Anomaly detection](configuration.md#anomalies) found unusual behaviour. Nothing is blocked, and a burst
that lasts is recorded once.
"""
SECURITY_REFUSAL_FLOOD = EventType("security.refusal_flood", "security", RefusalFlood, "warning", "failure")
"""An agent had too many requests refused to record each, so one event a minute counts them. Totals, anomalies
and the reports `agent-activity` and `security-incidents` include these counts. Lists of requests, a run's
counts and the report `capability-use` do not.
"""
SECURITY_STATE_ROLLED_BACK = EventType(
    "security.state_rolled_back", "security", StateRollback, "critical", "failure"
)
"""`control.db` was missing or older than the log, or a fleet's database went back in time. The gateway
applied again the stops, revocations, used approvals and spending that the log shows. The log holds no
secrets, so keys, credentials and subscriptions that were made since then are lost.
"""
