"""The routes under /agents/{id}/shares, which share an agent with other users."""

from typing import Annotated

from msgspec import Meta

from gateway.api.framework.fields import Reasoned, by_age
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.routes import Access, Call, Route
from gateway.identity.scopes import Scope
from gateway.identity.shared_access import AgentShare, ShareRight
from gateway.identity.shares import AgentShares


class Sharing(Reasoned, kw_only=True):
    rights: Annotated[
        tuple[ShareRight, ...],
        Meta(max_length=3, description="All the rights that the user gets. `view` is always given"),
    ] = ()


def routes(shares: AgentShares) -> list[Route]:
    async def index(call: Call[PageQuery]) -> Page[AgentShare]:
        return paginate(shares.visible_to(call.principal, call.path["id"]), call.query, by_age)

    async def share(call: Call[None, Sharing]) -> AgentShare:
        path, body = call.path, call.body
        return await shares.share(
            call.principal, call.event, path["id"], path["user_id"], body.rights, body.reason
        )

    async def unshare(call: Call[Reasoned]) -> None:
        path = call.path
        await shares.unshare(call.principal, call.event, path["id"], path["user_id"], call.query.reason)

    return [
        Route(
            "GET",
            "/agents/{id}/shares",
            index,
            scope=Access.ANY_USER,
            summary="List whom an agent is shared with",
            query=PageQuery,
            returns=Page[AgentShare],
        ),
        Route(
            "PUT",
            "/agents/{id}/shares/{user_id}",
            share,
            scope=Scope.AGENTS_MANAGE,
            summary="Share an agent with a user of its tenant, or change their rights",
            body=Sharing,
            returns=AgentShare,
        ),
        Route(
            "DELETE",
            "/agents/{id}/shares/{user_id}",
            unshare,
            scope=Access.ANY_USER,
            summary="End a share, with its runs and windows. Another user's needs agents:manage",
            query=Reasoned,
            status=204,
            rate_limited=False,
        ),
    ]
