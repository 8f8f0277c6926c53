"""What the routes of the log's views share: their filters, paging and periods."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

from msgspec import Meta

from gateway.api.audit.query import AnyOf, EventQuery, PeriodName, Time, TimeZone, event_filter, visibility_of
from gateway.api.audit.requests import with_request_conditions
from gateway.api.framework.paging import Limit, PageNumber, PageQuery
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import AnyCall, Call, Input
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import EventFilter, Records
from gateway.config.values import Duration
from gateway.investigation.reading import Paging, Period


class TimeRangeQuery(Input, kw_only=True):
    start_time: Time | None = None
    end_time: Time | None = None
    period: PeriodName | None = None
    time_zone: TimeZone | None = None


class ViewQuery(TimeRangeQuery, kw_only=True):
    agent_id: AnyOf = ()
    owner_id: AnyOf = ()
    tenant_id: AnyOf = ()


@with_request_conditions
class RequestQuery(ViewQuery, kw_only=True):
    service: AnyOf = ()
    run_id: AnyOf = ()
    trace_id: AnyOf = ()
    ip_address: AnyOf = ()


class PagedViewQuery(ViewQuery, kw_only=True):
    limit: Limit = 50
    cursor: Annotated[str, Meta(min_length=1, max_length=8192)] | None = None
    page: PageNumber | None = None
    sort_order: Literal["asc", "desc"] = "desc"

    def paging(self) -> Paging:
        asked = PageQuery(limit=self.limit, cursor=self.cursor, page=self.page)
        return asked.paging(descending=self.sort_order == "desc")


@dataclass
class ViewRoutes:
    log: AuditLog
    records: Records

    async def wanted(self, call: Call[Input], **fixed: Any) -> EventFilter:
        """Returns a filter for the events that the query asks for and the caller may see.

        The query's fields that `EventQuery` also has are used, and `fixed` overrides them.
        """
        shared = set(call.query.__struct_fields__) & set(EventQuery.__struct_fields__)
        query = EventQuery(**{name: getattr(call.query, name) for name in shared} | fixed)
        return await event_filter(query, call.principal, self.log, self.records)

    async def period(self, events: EventFilter, usual: timedelta, bucket: str | None = None) -> Period:
        now = datetime.now(UTC)
        end = min(events.end_time or now, now)
        if end.year <= 1970:
            raise invalid("end_time", "`end_time` must lie after 1970.")
        period = Period.between(events.start_time or end - usual, end, _bucket_seconds(bucket))
        await self.records.check_window(period.of(events))
        return period


def visible_to(call: AnyCall) -> EventFilter:
    return EventFilter(visibility=visibility_of(call.principal))


def in_metadata(values_by_path: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    return {path: values for path, values in values_by_path.items() if values}


def _bucket_seconds(written: str | None) -> int | None:
    if written is None:
        return None
    try:
        seconds = Duration.parse(
            {"minute": "1m", "hour": "1h", "day": "1d", "week": "1w"}.get(written, written)
        )
    except ValueError as error:
        raise invalid("bucket", f"In `bucket`, {error}.") from None
    if not 1 <= seconds <= 366 * 86400:
        raise invalid("bucket", "`bucket` must lie between 1s and 366d.")
    return int(seconds)
