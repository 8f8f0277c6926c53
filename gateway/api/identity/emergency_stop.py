"""The routes under /emergency-stop, which stop and resume one agent or all of them."""

from typing import Annotated

from msgspec import Meta

from gateway.api.framework.fields import Label, Reasoned
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.routes import Access, Call, Route
from gateway.identity.entities import Stop
from gateway.identity.scopes import Scope
from gateway.identity.stops import Stops


class StopTarget(Reasoned, kw_only=True):
    agent_id: (
        Annotated[Label, Meta(description="The agent. Leave it out for all, which needs `admin`")] | None
    ) = None


def routes(stops: Stops) -> list[Route]:
    async def index(call: Call[PageQuery]) -> Page[Stop]:
        found = stops.visible_to(call.principal)
        return paginate(found, call.query, lambda stop: (stop.stopped_at, stop.agent_id))

    async def stop(call: Call[None, StopTarget]) -> Stop:
        return await stops.stop(call.principal, call.event, call.body.agent_id, call.body.reason)

    async def resume(call: Call[StopTarget]) -> None:
        await stops.resume(call.principal, call.event, call.query.agent_id, call.query.reason)

    return [
        Route(
            "GET",
            "/emergency-stop",
            index,
            scope=Access.ANY_USER,
            summary="List the stops in force",
            query=PageQuery,
            returns=Page[Stop],
        ),
        Route(
            "POST",
            "/emergency-stop",
            stop,
            scope=Scope.AGENTS_MANAGE,
            summary="Refuse new requests and cut open streams, for one agent or all",
            body=StopTarget,
            returns=Stop,
            rate_limited=False,
        ),
        Route(
            "DELETE",
            "/emergency-stop",
            resume,
            scope=Scope.AGENTS_MANAGE,
            summary="Lift a stop",
            query=StopTarget,
            status=204,
        ),
    ]
