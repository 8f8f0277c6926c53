"""Finds an event type by its name, for the released functions that take a name."""

from typing import Any, TypeVar, cast

from gateway.audit.events.base import EventType
from gateway.audit.events.catalogue import CATALOGUE, defaults_for

T = TypeVar("T", bound=EventType[Any])


def as_event_type(type: T | str) -> T:
    """Gives an event type as it is, and for a name the type that has it, also outside the catalogue.

    The callers annotate their parameter as `EventType` alone. A program that passes a name keeps running,
    while mypy holds the project's own calls to the catalogue and its payloads.
    """
    if not isinstance(type, str):
        return type
    category, severity, outcome = defaults_for(type)
    uncatalogued: EventType[Any] = EventType(type, category, dict, severity, outcome)
    return cast(T, CATALOGUE.get(type, uncatalogued))
