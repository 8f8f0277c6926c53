"""The routes that list, show and reconstruct runs from the log."""

from dataclasses import dataclass

from gateway.api.audit.query import AnyOf, view
from gateway.api.framework.paging import Page, page_of
from gateway.api.framework.routes import Call, Route
from gateway.api.investigation.view_query import PagedViewQuery, ViewRoutes, in_metadata, visible_to
from gateway.api.runs import WhoseRun
from gateway.audit.events.runs import RUN_STARTED
from gateway.errors import GatewayError
from gateway.investigation.forensics import Reconstruction, reconstruct
from gateway.investigation.runs import RunView, RunViews
from gateway.runs.run import RunStatus, TriggerType


class RunsQuery(PagedViewQuery, kw_only=True):
    status: RunStatus | None = None
    trace_id: AnyOf = ()
    project: AnyOf = ()
    user_id: AnyOf = ()
    parent_run_id: AnyOf = ()
    trigger: tuple[TriggerType, ...] = ()


@dataclass
class RunViewRoutes(ViewRoutes):
    runs: RunViews

    def routes(self) -> list[Route]:
        return [
            view("/audit/runs", self.find, "List runs", query=RunsQuery, returns=Page[RunView]),
            view("/audit/runs/{id}", self.show, "Show a run", query=WhoseRun, returns=RunView),
            view(
                "/runs", self.find, "List runs, as /audit/runs does", query=RunsQuery, returns=Page[RunView]
            ),
            view(
                "/runs/{id}",
                self.show,
                "Show a run, as /audit/runs/{id} does",
                query=WhoseRun,
                returns=RunView,
            ),
            view(
                "/audit/forensic/runs/{id}",
                self.reconstruct,
                "Show a run's actions, decisions, approvals, related changes, timeline and graph",
                query=WhoseRun,
                returns=Reconstruction,
            ),
        ]

    async def find(self, call: Call[RunsQuery]) -> Page[RunView]:
        query = call.query
        labels = {name: getattr(query, name) for name in ("project", "user_id", "parent_run_id")}
        wanted = await self.wanted(call, type=(RUN_STARTED.name,))
        wanted = wanted.but(metadata=in_metadata({**labels, "trigger.type": query.trigger}))
        return await page_of(self.runs.page(wanted, query.status, query.paging()))

    async def show(self, call: Call[WhoseRun]) -> RunView:
        """A run stays listed after its requests are archived. It then has `archived_until`, and its counts,
        tokens and cost leave out the requests up to that time.
        """
        run = await self.runs.get(visible_to(call), call.path["id"], call.query.agent_id)
        if run is None:
            raise GatewayError("NOT_FOUND", "There is no such run.")
        return run

    async def reconstruct(self, call: Call[WhoseRun]) -> Reconstruction:
        return await reconstruct(self.records, visible_to(call), await self.show(call))
