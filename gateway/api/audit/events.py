"""The routes that list events, show one, and stream them as they are written."""

import asyncio
import re
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec
from aiohttp import web
from msgspec import Meta

from gateway.api.audit.query import EventConditions, condition_filter, visibility_of
from gateway.api.audit.requests import EventRequestQuery, requested_events
from gateway.api.framework.paging import Limit, Page, PageNumber, PageQuery, page_of
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import AnyCall, Call, Route
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import Record, Records, SortKey
from gateway.errors import GatewayError
from gateway.identity.scopes import Scope
from gateway.investigation.reading import listing

KEEP_ALIVE = 15.0

Cursor = Annotated[str, Meta(min_length=1, max_length=8192)]


class EventPageQuery(EventRequestQuery, kw_only=True):
    limit: Limit = 50
    cursor: Annotated[Cursor, Meta(description="`next_cursor` of the page before")] | None = None
    page: PageNumber | None = None
    sort_by: SortKey = "timestamp"
    sort_order: Literal["asc", "desc"] = "desc"


class StreamQuery(EventConditions, kw_only=True):
    cursor: (
        Annotated[Cursor, Meta(description="Where to go on from. The header Last-Event-ID overrides it")]
        | None
    ) = None


class StreamPosition(msgspec.Struct, frozen=True):
    cursor: str


async def visible_record(records: Records, call: AnyCall, id: str) -> Record:
    record = await records.get(id.lower(), visibility_of(call.principal))
    if record is None:
        raise GatewayError("NOT_FOUND", "There is no such event. If it is old, it may be in an archive.")
    return record


@dataclass
class EventRoutes:
    log: AuditLog
    records: Records

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/audit",
                self.find,
                scope=Scope.AUDIT_READ,
                summary="List events",
                query=EventPageQuery,
                returns=Page[Record],
            ),
            Route(
                "GET",
                "/audit/{id}",
                self.show,
                scope=Scope.AUDIT_READ,
                summary="Show an event",
                returns=Record,
            ),
            Route(
                "GET",
                "/audit/cursor",
                self.position,
                scope=Scope.AUDIT_READ,
                summary="Get a cursor from which to stream new events",
                returns=StreamPosition,
            ),
            Route(
                "GET",
                "/audit/stream",
                self.stream,
                scope=Scope.AUDIT_READ,
                summary="Follow events as they are written",
                query=StreamQuery,
                produces=("text/event-stream",),
            ),
        ]

    async def find(self, call: Call[EventPageQuery]) -> Page[Record]:
        query = call.query
        asked = PageQuery(limit=query.limit, cursor=query.cursor, page=query.page)
        paging = asked.paging(query.sort_by, descending=query.sort_order == "desc")
        events = await requested_events(query, call.principal, self.log, self.records)
        return await page_of(listing(self.records, events, paging))

    async def show(self, call: Call) -> Record:
        return await visible_record(self.records, call, call.path["id"])

    async def position(self, call: Call) -> StreamPosition:
        """Take it before a query and stream from it afterwards, and you miss no event between the two."""
        return StreamPosition(await self.records.now())

    async def stream(self, call: Call[StreamQuery]) -> web.StreamResponse:
        """The stream resumes from `Last-Event-ID` or `cursor`, also across a restart of the gateway."""
        filter = condition_filter(call.query, call.principal, self.log)
        cursor = call.request.headers.get("Last-Event-ID") or call.query.cursor or await self.records.now()
        if not re.fullmatch(r"[!-~]{1,8192}", cursor):
            raise invalid("cursor", "This is not the id of an event in a stream.")
        async with aclosing(self.records.follow(filter, cursor)) as events:
            return await _send(call.request, events, cursor)


async def _send(
    request: web.Request, events: AsyncGenerator[tuple[Record, str], None], cursor: str
) -> web.StreamResponse:
    """Reads the next event only once the last is sent, so a slow client costs a socket's buffer."""
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
    upcoming = asyncio.ensure_future(anext(events))
    try:
        await asyncio.sleep(0)
        if upcoming.done():
            upcoming.result()  # a bad cursor is a 400, which needs the response to be unsent
        await response.prepare(request)
        # With an id from the start, a client that has had no event yet still resumes without a gap.
        await response.write(f"retry: 1000\nid: {cursor}\n\n".encode())
        while True:
            if not (await asyncio.wait([upcoming], timeout=KEEP_ALIVE))[0]:
                await response.write(b": keep-alive\n\n")
                continue
            record, cursor = upcoming.result()
            await response.write(b"id: %b\ndata: %b\n\n" % (cursor.encode(), msgspec.json.encode(record)))
            upcoming = asyncio.ensure_future(anext(events))
    except ConnectionError:
        return response
    finally:
        upcoming.cancel()
        with suppress(asyncio.CancelledError, GatewayError):
            await upcoming
