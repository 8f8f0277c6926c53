"""The filters that every view of the log takes, and whose events a caller may see."""

from datetime import UTC, datetime, tzinfo
from typing import Annotated, Any, Unpack, overload

from msgspec import Meta

from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Input, QueryT, ReplyOptions, Route, RouteHandler
from gateway.audit.event import ActorType, Category, Outcome, Severity, Source
from gateway.audit.log import AuditLog
from gateway.audit.periods import parse_bound, parse_period, parse_zone
from gateway.audit.queries.records import FIELDS, EventFilter, Records, Visibility
from gateway.audit.writing.redaction import is_pseudonym
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope

Text = Annotated[str, Meta(min_length=1, max_length=512)]
AnyOf = Annotated[tuple[Text, ...], Meta(max_length=200)]
Seq = Annotated[int, Meta(ge=1, le=2**53)]
Time = Annotated[
    str, Meta(max_length=64, description="A date, a time, a duration before now, or a period's name")
]
PeriodName = Annotated[
    str,
    Meta(
        max_length=64, description="Only this period, as in yesterday, last quarter, 2026-Q1, 2026-03 or 7d"
    ),
]
TimeZone = Annotated[
    str, Meta(max_length=64, description="The zone of dates and periods, as in Europe/Berlin. By default UTC")
]
Origin = Annotated[str, Meta(min_length=1, max_length=200, description="One gateway's log, by its origin")]


class EventConditions(Input, kw_only=True):
    """Conditions on an event's fields. Each takes several values, and any of them matches."""

    type: Annotated[AnyOf, Meta(description="Only these types. `action.*` matches by prefix")] = ()
    category: tuple[Category, ...] = ()
    severity: tuple[Severity, ...] = ()
    outcome: tuple[Outcome, ...] = ()
    actor_type: tuple[ActorType, ...] = ()
    actor_id: AnyOf = ()
    key_id: AnyOf = ()
    agent_id: AnyOf = ()
    owner_id: AnyOf = ()
    tenant_id: AnyOf = ()
    service: AnyOf = ()
    resource_type: AnyOf = ()
    resource_id: AnyOf = ()
    source: tuple[Source, ...] = ()
    ip_address: AnyOf = ()
    run_id: AnyOf = ()
    action_id: AnyOf = ()
    request_id: AnyOf = ()
    trace_id: AnyOf = ()
    change_request_id: AnyOf = ()
    personal: (
        Annotated[Text, Meta(description="Only events with this personal value, or with its pseudonym")]
        | None
    ) = None
    log: Origin | None = None


class EventQuery(EventConditions, kw_only=True):
    start_time: Time | None = None
    end_time: Time | None = None
    period: PeriodName | None = None
    time_zone: TimeZone | None = None
    start_seq: Seq | None = None
    end_seq: Seq | None = None


@overload
def view(
    path: str, handler: RouteHandler[None, None], summary: str, **details: Unpack[ReplyOptions]
) -> Route: ...


@overload
def view(
    path: str,
    handler: RouteHandler[QueryT, None],
    summary: str,
    *,
    query: type[QueryT],
    **details: Unpack[ReplyOptions],
) -> Route: ...


def view(path: str, handler: RouteHandler[Any, None], summary: str, **details: Any) -> Route:
    """Declares a GET route that reads the log, and so needs the scope `audit:read`."""
    return Route("GET", path, handler, scope=Scope.AUDIT_READ, summary=summary, **details)


def visibility_of(principal: Principal) -> Visibility:
    return principal.visibility


def require_whole_log(principal: Principal) -> None:
    principal.require(Scope.AUDIT_READ_ALL if principal.tenant_id is None else Scope.ADMIN)


def condition_filter(query: EventConditions, principal: Principal, log: AuditLog) -> EventFilter:
    matches = {field: tuple(dict.fromkeys(getattr(query, field))) or None for field in FIELDS}
    if any("*" in type[:-1] for type in query.type):
        raise invalid("type", "In `type`, a `*` can stand only at the end, as in action.*.")
    pseudonym = query.personal
    if pseudonym is not None and not is_pseudonym(pseudonym):
        # Whoever can hash a guess can undo a pseudonym.
        if not principal.administers(principal.tenant_id):
            principal.require(Scope.ADMIN)
        pseudonym = log.redactor.pseudonym(pseudonym)
    filter = EventFilter(log=query.log, pseudonym=pseudonym, visibility=visibility_of(principal)).but(
        **matches
    )
    if ids := query.change_request_id:
        # The id has no index. Only calls on the admin port have one, and they are few.
        named = EventFilter(source=("api", "cli", "reported"), metadata={"change_request_id": ids})
        return filter.also(named)
    return filter


async def event_filter(
    query: EventQuery, principal: Principal, log: AuditLog, records: Records
) -> EventFilter:
    """Returns a filter for the events that the query asks for and the principal may see.

    Raises VALIDATION_ERROR for a bad query, and RETENTION_WINDOW_EXCEEDED if it starts among archived events.
    """
    filter = timed_filter(query, principal, log)
    # With no start a query covers what is hot, and so nothing if it ends before that.
    await records.check_window(filter.but(start_time=filter.start_time or filter.end_time))
    return filter


def timed_filter(query: EventQuery, principal: Principal, log: AuditLog) -> EventFilter:
    """Returns the filter of `event_filter`, wherever its events lie."""
    start_time, end_time = _times(query)
    named = {
        "period": query.period,
        "time_zone": query.time_zone,
        "change_request_id": ", ".join(query.change_request_id),
    }
    if query.start_seq and query.end_seq and query.start_seq > query.end_seq:
        raise invalid("start_seq", "`start_seq` is after `end_seq`.")
    return condition_filter(query, principal, log).but(
        start_time=start_time,
        end_time=end_time,
        start_seq=query.start_seq,
        end_seq=query.end_seq,
        description={name: words for name, words in named.items() if words},
    )


def _times(query: EventQuery) -> tuple[datetime | None, datetime | None]:
    """Gives the part of `period` that lies between `start_time` and `end_time`."""
    field = "time_zone"
    try:
        zone = UTC if query.time_zone is None else parse_zone(query.time_zone)
        field = "period"
        first, last = (None, None) if query.period is None else parse_period(query.period, zone)
    except ValueError as error:
        raise invalid(field, f"In `{field}`, {error}.") from None
    start, end = read_time("start_time", query.start_time, zone), read_time("end_time", query.end_time, zone)
    if start and end and start > end:
        raise invalid("start_time", "`start_time` is after `end_time`.")
    start, end = max(filter(None, (start, first)), default=None), min(filter(None, (end, last)), default=None)
    if start and end and start > end:
        raise invalid("period", "`start_time` and `end_time` leave nothing of `period`.")
    return start, end


def read_time(field: str, written: str | None, zone: tzinfo = UTC) -> datetime | None:
    try:
        return None if written is None else parse_bound(written, zone, end=field == "end_time")
    except ValueError as error:
        raise invalid(field, f"In `{field}`, {error}.") from None
