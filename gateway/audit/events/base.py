"""What an event type is, and how its payload is written and read.

Payloads are TypedDicts. mypy checks their keys and values, while at run time each is the very dict that the
log stores, so it costs a request nothing and keeps its keys in the order of writing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypedDict, TypeVar, Unpack, cast

from gateway.audit.event import (
    ActorType,
    Category,
    Event,
    FixedNames,
    Outcome,
    Severity,
    SharedMetadata,
    Source,
)
from gateway.audit.queries.records import Record

P = TypeVar("P", bound=Mapping[str, object])

BY_GATEWAY = Event(type="")  # the template of an event that no user or agent caused


class EventFields(TypedDict, total=False):
    """The fields of an `Event` that a writer may set. Its type and category come from the catalogue."""

    id: str | None
    severity: Severity | None
    outcome: Outcome | None
    actor_type: ActorType
    actor_id: str | None
    key_id: str | None
    agent_id: str | None
    owner_id: str | None
    tenant_id: str | None
    service: str | None
    resource_type: str | None
    resource_id: str | None
    run_id: str | None
    action_id: str | None
    request_id: str | None
    trace_id: str | None
    span_id: str | None
    source: Source
    ip_address: str | None
    user_agent: str | None
    actor_scopes: tuple[str, ...] | None


@dataclass(frozen=True, slots=True)
class EventType(Generic[P]):
    """One type of event. Its events have this severity and outcome unless their writer sets another."""

    name: str
    category: Category
    payload: type[P]
    severity: Severity = "info"
    outcome: Outcome = "success"

    def event(self, payload: P, by: Event = BY_GATEWAY, /, **fields: Unpack[EventFields]) -> Event:
        """Builds an event with the actor and request of `by`. A value of None is left out of the payload."""
        metadata = {name: value for name, value in payload.items() if value is not None}
        if type(by.metadata) is SharedMetadata:
            metadata |= by.metadata
        return by.about(self.name, metadata=metadata or None, **fields)


class NoPayload(TypedDict):
    """The payload of an event whose own fields say everything."""


class StateChange(TypedDict, total=False):
    """A thing as it was and as it is. A new thing has no `before`, and a destroyed one has no `after`."""

    reason: str | None
    """Why the change was made, as the person who made it wrote or as the gateway found."""
    before: dict[str, Any] | None
    """The thing before the change."""
    after: dict[str, Any] | None
    """The thing after the change."""


def names(*types: EventType[Any]) -> tuple[str, ...]:
    return tuple(type.name for type in types)


def payload_of(record: Record | Event, shape: type[P]) -> P:
    """Gives the metadata as this payload, for mypy. It copies nothing and checks nothing.

    In a stored record any key can be absent, because the log leaves out None and reduces what is too large.
    """
    return cast(P, record.metadata or {})


if TYPE_CHECKING:

    def with_fixed_names(payload: P) -> P:
        """Copies the payload into a `FixedNames`."""

else:
    with_fixed_names = FixedNames
