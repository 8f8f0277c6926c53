"""The parameters that filter requests, and the events behind the requests that they select."""

from typing import Annotated, TypeVar, cast

import msgspec
from msgspec import Meta

from gateway.api.audit.query import AnyOf, EventQuery, event_filter
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Input
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import EventFilter, Records
from gateway.audit.times import format_time
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.identity.principal import Principal
from gateway.investigation.actions import AuthorizationStatus
from gateway.investigation.requests import (
    EVERY_REQUEST,
    MAX_WORDS,
    Attempts,
    RequestFilter,
    VerdictName,
    select_requests,
)
from gateway.policy.risk import RiskLevel

InputT = TypeVar("InputT", bound=Input)

Approvers = Annotated[AnyOf, Meta(description="Only requests that this user answered, also by a window")]
Credentials = Annotated[AnyOf, Meta(description="Only requests sent with this credential: its service or id")]
Pods = Annotated[AnyOf, Meta(description="Only requests from the pod with this name or uid")]
Words = Annotated[
    str,
    Meta(max_length=200, description="Only requests with these words in their sentence, address or reasons"),
]
WhichAttempts = Annotated[Attempts, Meta(description="`last` counts a held request once, without retries")]

# These differ between the events of one request, so they choose among its events and not among requests.
OF_ONE_EVENT = (
    *("type", "category", "severity", "outcome", "actor_type", "actor_id", "source"),
    *("resource_type", "resource_id", "start_seq", "end_seq", "pseudonym"),
)


class _RequestConditions(Input, kw_only=True):
    approver: Approvers = ()
    credential: Credentials = ()
    authorization: tuple[AuthorizationStatus, ...] = ()
    host: AnyOf = ()
    pod: Pods = ()
    text: Words | None = None
    status: tuple[VerdictName, ...] = ()
    risk: tuple[RiskLevel, ...] = ()
    rule: AnyOf = ()
    code: AnyOf = ()
    method: AnyOf = ()
    attempts: WhichAttempts = "all"


def with_request_conditions(query: type[InputT]) -> type[InputT]:
    """Adds the parameters that `request_filter` reads. A struct cannot inherit fields from two classes."""
    fields = [(each.name, each.type, each.default) for each in msgspec.structs.fields(_RequestConditions)]
    about = {"__doc__": query.__doc__}
    made = msgspec.defstruct(
        query.__name__, fields, bases=(query,), module=query.__module__, namespace=about, kw_only=True
    )
    return cast(type[InputT], made)


@with_request_conditions
class EventRequestQuery(EventQuery, kw_only=True):
    """With any of these, the answer is the events behind the requests that they select."""


def request_filter(query: msgspec.Struct) -> RequestFilter:
    """Reads the conditions from a query that has each field of `RequestFilter`."""
    wanted = RequestFilter(**{name: getattr(query, name) for name in RequestFilter.__struct_fields__})
    words = (wanted.text or "").split()
    if len(words) > MAX_WORDS:
        raise invalid("text", f"`text` takes at most {MAX_WORDS} words.")
    return wanted.but(text=" ".join(words) or None)


async def requested_events(
    query: EventRequestQuery, principal: Principal, log: AuditLog, records: Records
) -> EventFilter:
    """Returns a filter for the events that the query asks for and the principal may see."""
    events, wanted = await event_filter(query, principal, log, records), request_filter(query)
    if wanted != EVERY_REQUEST:
        await records.check_window(request_scope(events).but(type=VERDICTS))
    return await events_behind(records, events, wanted)


def request_scope(events: EventFilter) -> EventFilter:
    """Keeps the conditions that choose among requests."""
    return events.but(**dict.fromkeys(OF_ONE_EVENT))


async def events_behind(records: Records, events: EventFilter, wanted: RequestFilter) -> EventFilter:
    """Returns `events` if `wanted` has no condition, or else a filter for the selected requests' events."""
    if wanted == EVERY_REQUEST:
        return events
    among, scope = {name: getattr(events, name) for name in OF_ONE_EVENT}, request_scope(events)
    behind = await (await select_requests(records, scope, wanted)).events()
    # What selected the requests no longer limits their events, and is kept in words.
    asked: dict[str, str] = {name: ", ".join(values) for name, values in scope.matches().items()}
    times = {"requests_from": scope.start_time, "requests_until": scope.end_time}
    asked |= {name: format_time(time) for name, time in times.items() if time}
    return behind.but(**among, description={**behind.description, **asked})
