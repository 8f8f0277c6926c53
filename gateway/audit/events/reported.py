"""The events that a client submits. It chooses the name, so the catalogue cannot list them."""

from typing import Any, TypedDict

from gateway.audit.events.base import EventType

REPORTED_PREFIX = "reported."


class ClientReport(TypedDict):
    """Something that the gateway cannot see, which a client submitted with `gateway audit submit`.

    The event's type is `reported.` and a name that the client chooses. It is recorded under the caller's own
    name, and counts as no request and no cost. A caller can submit 300 events a minute to each gateway, of 64
    KiB each.
    """

    target: str | None
    """What the client acted on."""
    message: str | None
    """What happened, in the client's words."""
    data: Any
    """Any JSON value. It is redacted, and over 10 KB only its hash and shape are kept."""


def reported_type(name: str) -> EventType[ClientReport]:
    """Gives the type for a client's name, which may have the prefix already."""
    return EventType(REPORTED_PREFIX + name.removeprefix(REPORTED_PREFIX), "execution", ClientReport)
