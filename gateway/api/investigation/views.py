"""The routes that list actions and administrative changes, and that give totals for a period."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Literal

from msgspec import Meta

from gateway.api.audit.query import AnyOf, view
from gateway.api.framework.paging import Page, page_of
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Call, Route
from gateway.api.investigation.view_query import (
    PagedViewQuery,
    ViewQuery,
    ViewRoutes,
    in_metadata,
    visible_to,
)
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.errors import GatewayError
from gateway.investigation.actions import ActionRecord, action_page
from gateway.investigation.lifecycle import CATEGORIES, AdministrativeChange, change_page, changes_of_type
from gateway.investigation.reading import Paging
from gateway.investigation.rollups import Rollups
from gateway.investigation.totals import Totals, totals_for
from gateway.policy.risk import RiskLevel


class ActionsQuery(PagedViewQuery, kw_only=True):
    status: tuple[Literal["authorized", "denied", "proposed"], ...] = ()
    service: AnyOf = ()
    run_id: AnyOf = ()
    trace_id: AnyOf = ()
    ip_address: AnyOf = ()
    risk: tuple[RiskLevel, ...] = ()
    rule: AnyOf = ()
    code: AnyOf = ()
    method: AnyOf = ()
    host: AnyOf = ()


class LifecycleQuery(PagedViewQuery, kw_only=True):
    type: AnyOf = ()
    actor_id: AnyOf = ()
    resource_type: AnyOf = ()
    resource_id: AnyOf = ()
    service: AnyOf = ()


class TotalsQuery(ViewQuery, kw_only=True):
    service: AnyOf = ()
    run_id: AnyOf = ()
    bucket: Annotated[str, Meta(max_length=32, description="As 5m, 1h or 1d")] | None = None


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
        query = call.query
        wanted = await self.wanted(call, type=tuple(f"action.{each}" for each in query.status) or VERDICTS)
        details = {
            "decision.risk.level": query.risk,
            "decision.rule": query.rule,
            "code": tuple(map(str.upper, query.code)),
            "method": tuple(map(str.upper, query.method)),
            "host": tuple(map(str.lower, query.host)),
        }
        return await page_of(
            action_page(self.records, wanted.but(metadata=in_metadata(details)), query.paging())
        )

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
        return await totals_for(self.rollups, wanted, period)
