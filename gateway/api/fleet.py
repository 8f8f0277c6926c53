"""The routes that list a fleet's gateways, and that dismiss a fault in the log of one."""

from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.routes import Call, Input, Route
from gateway.errors import GatewayError
from gateway.fleet.member import Member
from gateway.identity.scopes import Scope

if TYPE_CHECKING:
    from gateway.fleet.membership import FleetMembership


class Dismissal(Input, kw_only=True):
    log: Annotated[str, Meta(max_length=256)]
    """The origin of the log that has the fault."""
    reason: Annotated[str, Meta(min_length=1, max_length=1000)]
    """What explains the fault. It goes into the event."""


def routes(membership: "FleetMembership | None") -> list[Route]:
    def of_this_fleet() -> "FleetMembership":
        if membership is None:
            raise GatewayError(
                "NOT_FOUND", "This gateway is not part of a fleet: its config sets no `database`."
            )
        return membership

    async def list_gateways(call: Call[PageQuery]) -> Page[Member]:
        members = await of_this_fleet().members()
        return paginate(members, call.query, key=lambda member: (member.joined_at, member.log))

    async def dismiss_fault(call: Call[None, Dismissal]) -> None:
        await of_this_fleet().dismiss_fault(call.body.log, call.body.reason, call.event)

    return [
        Route(
            "GET",
            "/fleet/gateways",
            list_gateways,
            scope=Scope.ADMIN,
            summary="List the gateways that the fleet has and has had",
            query=PageQuery,
            returns=Page[Member],
        ),
        Route(
            "POST",
            "/fleet/dismiss-fault",
            dismiss_fault,
            scope=Scope.ADMIN,
            summary="Dismiss a fork or gap that has been explained, so that its log verifies again",
            body=Dismissal,
            status=204,
        ),
    ]
