"""The routes that list actions and administrative changes, and that give totals for a period."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from gateway.api.audit.query import AnyOf, read_time, view
from gateway.api.audit.requests import request_filter
from gateway.api.framework.paging import Limit, Page, PageNumber, PageQuery, page_of
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Call, Route
from gateway.api.investigation.view_query import (
    PagedViewQuery,
    RequestQuery,
    ViewRoutes,
    visible_to,
)
from gateway.audit.times import format_time
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.errors import GatewayError
from gateway.investigation.actions import ActionRecord, action_page
from gateway.investigation.lifecycle import CATEGORIES, AdministrativeChange, change_page, changes_of_type
from gateway.investigation.reading import Paging
from gateway.investigation.request_totals import request_totals
from gateway.investigation.requests import select_requests
from gateway.investigation.rollups import Rollups
from gateway.investigation.totals import Totals


class ActionsQuery(RequestQuery, kw_only=True):
    limit: Limit = 50
    cursor: Annotated[str, Meta(min_length=1, max_length=8192)] | None = None
    page: PageNumber | None = None
    sort_order: Literal["asc", "desc"] = "desc"
    partial: Annotated[bool, Meta(description="Let a search by `host` stop early, as one by `text` does")] = (
        False
    )

    def paging(self) -> Paging:
        asked = PageQuery(
            limit=self.limit, cursor=self.cursor and self.cursor.rpartition("~")[2], page=self.page
        )
        return asked.paging(descending=self.sort_order == "desc")

    def searched_back_to(self) -> datetime | None:
        """A cursor starts with where the first page's search stopped, so later pages cover the same."""
        return read_time("cursor", (self.cursor or "").rpartition("~")[0] or None)


class LifecycleQuery(PagedViewQuery, kw_only=True):
    type: AnyOf = ()
    actor_id: AnyOf = ()
    resource_type: AnyOf = ()
    resource_id: AnyOf = ()
    change_request_id: AnyOf = ()
    service: AnyOf = ()


class TotalsQuery(RequestQuery, kw_only=True):
    bucket: (
        Annotated[
            str, Meta(max_length=32, description="The length of each bucket of time, as in 5m, 1h or 1d")
        ]
        | None
    ) = None


@dataclass
class ListRoutes(ViewRoutes):
    rollups: Rollups

    def routes(self) -> list[Route]:
        return [
            view(
                "/audit/actions",
                self.list_actions,
                "List actions",
                query=ActionsQuery,
                returns=Page[ActionRecord],
            ),
            view(
                "/audit/actions/{id}",
                self.show_action,
                "Show an action, by its request id",
                returns=ActionRecord,
            ),
            view(
                "/audit/lifecycle",
                self.list_changes,
                "List changes",
                query=LifecycleQuery,
                returns=Page[AdministrativeChange],
            ),
            view("/audit/metrics", self.totals, "Totals for a period", query=TotalsQuery, returns=Totals),
        ]

    async def list_actions(self, call: Call[ActionsQuery]) -> Page[ActionRecord]:
        query, started = call.query, time.perf_counter()
        events, wanted = await self.wanted(call, type=VERDICTS), request_filter(query)
        may_stop = bool(wanted.text or (wanted.host and query.partial))
        selection = await select_requests(
            self.records,
            events,
            wanted,
            may_stop=may_stop,
            searched_back_to=query.searched_back_to(),
        )
        page = await page_of(action_page(self.records, selection.verdicts, query.paging()), started)
        if selection.searched_back_to is None:
            return page
        stop = format_time(selection.searched_back_to)
        cursor = page.next_cursor and f"{stop}~{page.next_cursor}"
        return msgspec.structs.replace(page, searched_back_to=stop, next_cursor=cursor)

    async def show_action(self, call: Call) -> ActionRecord:
        wanted = visible_to(call).but(type=VERDICTS, action_id=call.path["id"].lower())
        for action in (await action_page(self.records, wanted, Paging(limit=1))).items:
            return action
        raise GatewayError("NOT_FOUND", "There is no such action. If it is old, it may be in an archive.")

    async def list_changes(self, call: Call[LifecycleQuery]) -> Page[AdministrativeChange]:
        query = call.query
        if others := [type for type in query.type if not changes_of_type(type)]:
            raise invalid(
                "type", f"{others[0]!r} is not an administrative change. GET /audit has every type."
            )
        types = tuple(change for type in query.type or ("*",) for change in changes_of_type(type))
        wanted = await self.wanted(call, type=types, category=CATEGORIES)
        return await page_of(change_page(self.records, wanted, query.paging()))

    async def totals(self, call: Call[TotalsQuery]) -> Totals:
        wanted = await self.wanted(call)
        period = await self.period(wanted, timedelta(days=1), call.query.bucket)
        selection = await select_requests(self.records, period.of(wanted), request_filter(call.query))
        return await request_totals(self.rollups, selection, period)
