"""The routes under /slack, which link Slack accounts to users."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated

import msgspec
from msgspec import Meta

from gateway.api.framework.fields import Reasoned, UserName
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Access, Call, Route
from gateway.approvals.slack_links import SlackAccount, SlackLink, SlackLinks
from gateway.identity.scopes import Scope

SlackId = Annotated[str, Meta(min_length=3, max_length=32)]


class SlackStatus(msgspec.Struct, frozen=True, kw_only=True):
    configured: bool
    connected: Annotated[bool, Meta(description="This gateway has a socket open to Slack")]


class NewSlackLink(Reasoned, kw_only=True):
    user_id: UserName
    """The user whom the account answers for."""
    workspace_id: SlackId
    """The id of the Slack workspace, as in `T0123456789`."""
    member_id: SlackId
    """The id of the member, as in `U0123456789`."""

    def __post_init__(self) -> None:
        for field, first, example in (
            ("workspace_id", "TE", "T0123456789"),
            ("member_id", "UW", "U0123456789"),
        ):
            id = getattr(self, field)
            if not (id[0] in first and id.isascii() and id.isalnum() and id.isupper()):
                raise invalid(field, f"`{field}` is an id as Slack gives it, like {example}.")


class SlackLinkCode(msgspec.Struct, frozen=True, kw_only=True):
    command: Annotated[str, Meta(description="Send it in Slack. Whoever does so answers as the caller")]
    expires_at: datetime


def routes(links: SlackLinks, status_now: Callable[[], SlackStatus]) -> list[Route]:
    async def status(_call: Call) -> SlackStatus:
        return status_now()

    async def index(call: Call[PageQuery]) -> Page[SlackLink]:
        return paginate(links.visible_to(call.principal), call.query, lambda link: (link.created_at, link.id))

    async def new_code(call: Call) -> SlackLinkCode:
        code, expires_at = await links.new_code(call.principal, call.event)
        return SlackLinkCode(command=f"/gateway link {code}", expires_at=expires_at)

    async def create(call: Call[None, NewSlackLink]) -> SlackLink:
        body = call.body
        account = SlackAccount(body.workspace_id, body.member_id)
        return await links.link(call.principal, call.event, body.user_id, account, body.reason)

    async def delete(call: Call[Reasoned]) -> None:
        await links.unlink(call.principal, call.event, call.path["id"], call.query.reason)

    return [
        Route(
            "GET",
            "/slack",
            status,
            scope=Access.ANY_USER,
            summary="Whether approvals can be answered in Slack",
            returns=SlackStatus,
        ),
        Route(
            "GET",
            "/slack/links",
            index,
            scope=Scope.APPROVALS_DECIDE,
            summary="List linked Slack accounts",
            query=PageQuery,
            returns=Page[SlackLink],
        ),
        Route(
            "POST",
            "/slack/link-codes",
            new_code,
            scope=Scope.APPROVALS_DECIDE,
            summary="Get a command that links the Slack account which sends it to the caller",
            returns=SlackLinkCode,
            status=201,
        ),
        Route(
            "POST",
            "/slack/links",
            create,
            scope=Scope.TENANT_ADMIN,
            summary="Link a Slack account to a user",
            body=NewSlackLink,
            returns=SlackLink,
            status=201,
        ),
        Route(
            "DELETE",
            "/slack/links/{id}",
            delete,
            scope=Scope.APPROVALS_DECIDE,
            summary="End a link",
            query=Reasoned,
            status=204,
        ),
    ]
