"""The routes under /tool-changes, which show and accept changes to the tools of MCP servers."""

from datetime import datetime
from typing import Annotated

import msgspec
from msgspec import Meta

from gateway.api.framework.fields import Reasoned
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.routes import Call, Route
from gateway.approvals.tool_pins import ToolPins
from gateway.identity.scopes import Scope


class ToolChange(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    service: str
    owner_id: str | None  # None if all agents share the tool
    tool: str
    changed_at: datetime
    before: str  # the definition that was accepted last, as JSON
    after: str
    digest: str  # of `after`


class Acceptance(Reasoned, kw_only=True):
    digest: Annotated[str, Meta(max_length=64, description="The digest of the change that you have read")]


def routes(pins: ToolPins) -> list[Route]:
    async def index(call: Call[PageQuery]) -> Page[ToolChange]:
        changes = [
            ToolChange(
                id=pin.id,
                service=pin.service,
                owner_id=pin.owner_id,
                tool=pin.tool,
                changed_at=pin.changed_at,
                before=pin.before,
                after=pin.pending.text,
                digest=pin.pending.digest,
            )
            for pin in pins.pending_for(call.principal)
            if pin.pending and pin.changed_at
        ]
        return paginate(changes, call.query, lambda each: (each.changed_at, each.id))

    async def accept(call: Call[None, Acceptance]) -> None:
        await pins.accept(call.principal, call.path["id"], call.body.digest, call.body.reason, call.event)

    return [
        Route(
            "GET",
            "/tool-changes",
            index,
            scope=Scope.APPROVALS_DECIDE,
            summary="List the changes to MCP tools that nobody has accepted",
            query=PageQuery,
            returns=Page[ToolChange],
        ),
        Route(
            "POST",
            "/tool-changes/{id}/accept",
            accept,
            scope=Scope.APPROVALS_DECIDE,
            summary="Accept a tool's new description and schema",
            body=Acceptance,
            status=204,
        ),
    ]
