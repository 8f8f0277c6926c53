"""The events that a client submits. It chooses the name, so the catalogue cannot list them."""

from typing import Any, TypedDict

from gateway.audit.events.base import EventType

REPORTED_PREFIX = "reported."


class ClientReport(TypedDict):
    target: str | None
    message: str | None
    data: Any


def reported_type(name: str) -> EventType[ClientReport]:
    """Gives the type for a client's name, which may have the prefix already."""
    return EventType(REPORTED_PREFIX + name.removeprefix(REPORTED_PREFIX), "execution", ClientReport)
