"""The routes that list and answer approvals. No agent's token has the scope for any of them."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated

import msgspec
from aiohttp import web
from msgspec import Meta

from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import BodyT, Call, Input, Route, RouteHandler
from gateway.approvals.allowance import Lasting
from gateway.approvals.approval import Approval, Status
from gateway.approvals.feed import Feed
from gateway.approvals.inbox import ApprovalInbox, may_override
from gateway.approvals.revealing import RevealedViews
from gateway.approvals.store import utc_now
from gateway.approvals.windows import WindowWish
from gateway.audit.writing.truncation import Mask
from gateway.config.values import Duration
from gateway.errors import GatewayError
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.policy.operation import Access
from gateway.policy.risk import Risk

HEARTBEAT = 15.0
MAX_RELEASES = 1000  # as many as one agent can have open


class ApprovalView(Approval, frozen=True, kw_only=True):
    can_approve: bool  # the caller, now
    key_problem: str | None  # why the caller's key does not count, although its user may approve
    can_revoke: bool
    can_reveal: bool
    window_open: bool
    run_open: bool = False  # it is about a host, which can still be allowed for its run
    needs_sign_in: bool = False  # the caller could approve after a fresh sign-in
    can_override: bool = False


class WaitingRequest(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    summary: str
    risk: Risk
    warnings: tuple[str, ...]
    created_at: datetime


class WindowPreview(msgspec.Struct, frozen=True, kw_only=True):
    releases: Annotated[list[WaitingRequest], Meta(description="Oldest first")]


class ApprovalQuery(PageQuery, kw_only=True):
    status: tuple[Status, ...] = ()
    agent_id: str | None = None
    service: str | None = None
    window_open: bool | None = None
    """Only those whose window is open, or only the others."""


class Reply(Input, kw_only=True):
    reason: (
        Annotated[str, Meta(max_length=1000, description="Why. A refused agent gets to read it")] | None
    ) = None


class WindowedReply(Reply, kw_only=True):
    window: Duration | None = None
    """For this long, an approval lets this agent through this rule, and a denial refuses the same request."""


class ApprovingReply(WindowedReply, kw_only=True):
    lasts: Lasting | None = None
    """For an approval about a host, how long the host is allowed. By default that is for the run."""
    access: Access | None = None
    """For an approval about a host, whether writes are allowed too. By default it goes by the held
    request."""
    max_uses: (
        Annotated[
            int, Meta(ge=1, le=1_000_000, description="The most requests in the window, including this one")
        ]
        | None
    ) = None
    releases: (
        Annotated[
            tuple[Annotated[str, Meta(max_length=36)], ...],
            Meta(
                max_length=MAX_RELEASES,
                description="The waiting approvals that the window grants. By default all",
            ),
        ]
        | None
    ) = None
    override: Annotated[bool, Meta(description="Set the rule's demands aside, as the built-in admin")] = False

    def __post_init__(self) -> None:
        widening = (self.window, self.lasts, self.access, self.max_uses, self.releases)
        if self.override and any(each is not None for each in widening):
            raise invalid("override", "An override lets one request through, and takes only a `reason`.")


def view_of(approval: Approval, principal: Principal, key_problem: str | None = None) -> ApprovalView:
    now, is_pending = utc_now(), approval.status == "pending"
    may_approve, window_open = approval.may_approve(principal), approval.has_open_window(now)
    may_lift = approval.status == "denied" and approval.stands(now) and may_approve
    return ApprovalView(
        **msgspec.structs.asdict(approval),
        can_approve=is_pending
        and may_approve
        and principal.id not in approval.approved_by
        and not key_problem,
        key_problem=key_problem,
        can_revoke=approval.status == "granted" or window_open or may_lift,
        can_reveal=may_approve and approval.request.revealable,
        window_open=window_open,
        can_override=is_pending and may_override(principal, approval),
    )


class ApprovalRoutes:
    def __init__(self, inbox: ApprovalInbox, feed: Feed, mask: Mask, revealed: RevealedViews) -> None:
        self._inbox = inbox
        self._feed = feed
        self._mask = mask
        self._revealed = revealed

    def routes(self) -> list[Route]:
        scope = Scope.APPROVALS_DECIDE

        def answer(verb: str, handler: RouteHandler[None, BodyT], summary: str, body: type[BodyT]) -> Route:
            path = f"/approvals/{{id}}/{verb}"
            return Route("POST", path, handler, scope=scope, summary=summary, body=body, returns=ApprovalView)

        return [
            Route(
                "GET",
                "/approvals",
                self.search,
                scope=scope,
                summary="List open and recent approvals",
                query=ApprovalQuery,
                returns=Page[ApprovalView],
            ),
            Route(
                "GET",
                "/approvals/stream",
                self.stream,
                scope=scope,
                summary="Get each pending approval, then each one that changes, as server-sent events",
                produces=("text/event-stream",),
            ),
            Route(
                "GET",
                "/approvals/{id}",
                self.show,
                scope=scope,
                summary="Show an approval",
                returns=ApprovalView,
            ),
            Route(
                "GET",
                "/approvals/{id}/window",
                self.window,
                scope=scope,
                summary="List the waiting requests that a window on this approval would release",
                returns=WindowPreview,
            ),
            Route(
                "POST",
                "/approvals/{id}/reveal",
                self.reveal,
                scope=scope,
                summary="Show an approval with the text that its preview hides or cuts. This is recorded",
                returns=ApprovalView,
            ),
            answer(
                "approve",
                self.approve,
                "Approve a request once, or its agent and rule for a window, or allow a host",
                body=ApprovingReply,
            ),
            answer("deny", self.deny, "Deny a request", body=WindowedReply),
            answer("revoke", self.revoke, "Take back a window, an unused grant or a denial", body=Reply),
        ]

    async def search(self, call: Call[ApprovalQuery]) -> Page[ApprovalView]:
        query = call.query
        views = (self._view(approval, call.principal) for approval in self._inbox.visible_to(call.principal))
        wanted = (
            view
            for view in views
            if (not query.status or view.status in query.status)
            and query.agent_id in (None, view.agent_id)
            and query.service in (None, view.service)
            and query.window_open in (None, view.window_open)
        )
        return paginate(wanted, query, key=lambda view: (view.created_at, view.id))

    async def show(self, call: Call) -> ApprovalView:
        return self._view(self._inbox.get(call.principal, call.path["id"]), call.principal)

    async def window(self, call: Call) -> WindowPreview:
        waiting = (
            WaitingRequest(
                id=each.id,
                summary=each.summary,
                risk=each.risk,
                warnings=each.request.warnings,
                created_at=each.created_at,
            )
            for each in self._inbox.releasable_by(call.principal, call.path["id"])
        )
        return WindowPreview(releases=list(waiting))

    async def reveal(self, call: Call) -> ApprovalView:
        approval = self._inbox.get_as_approver(call.principal, call.path["id"])
        request = await self._revealed.open(approval, call.event)
        return self._view(msgspec.structs.replace(approval, request=request), call.principal)

    async def approve(self, call: Call[None, ApprovingReply]) -> ApprovalView:
        body, reason = call.body, self._reason(call)
        if body.override:
            approval = await self._inbox.override(call.principal, call.path["id"], reason, call.event)
            return self._view(approval, call.principal)
        approval = await self._inbox.approve(
            call.principal,
            call.path["id"],
            reason,
            body.window and float(body.window),
            call.event,
            lasts=body.lasts,
            access=body.access,
            wish=WindowWish(body.max_uses, body.releases),
        )
        return self._view(approval, call.principal)

    async def deny(self, call: Call[None, WindowedReply]) -> ApprovalView:
        reason, window = self._reason(call), call.body.window
        approval = await self._inbox.deny(call.principal, call.path["id"], reason, window, call.event)
        return self._view(approval, call.principal)

    async def revoke(self, call: Call[None, Reply]) -> ApprovalView:
        approval = await self._inbox.revoke(call.principal, call.path["id"], self._reason(call), call.event)
        return self._view(approval, call.principal)

    async def stream(self, call: Call) -> web.StreamResponse:
        headers = {
            "Content-Type": "text/event-stream",
            "Cache-Control": "no-store",
            "X-Accel-Buffering": "no",
        }
        response = web.StreamResponse(headers=headers)
        with self._feed.watch() as watcher, suppress(ConnectionError):
            await response.prepare(call.request)
            while not watcher.ended:
                await response.write(b": waiting\n\n")
                for approval_id in await watcher.changed(HEARTBEAT):
                    with suppress(GatewayError):  # it is another's, or was pruned
                        view = self._view(self._inbox.get(call.principal, approval_id), call.principal)
                        await response.write(b"data: %b\n\n" % msgspec.json.encode(view))
        return response

    def _view(self, approval: Approval, principal: Principal) -> ApprovalView:
        is_asked = approval.status == "pending" and principal.id not in approval.approved_by
        objection = (
            is_asked and approval.may_approve(principal) and self._inbox.objection_to(principal, approval)
        )
        view = view_of(approval, principal, objection.message if objection else None)
        hosts = self._inbox.hosts
        if objection and objection.details.get("reason") == "fresh_sign_in":
            view = msgspec.structs.replace(view, needs_sign_in=True)
        if approval.host is None:
            return view
        can_revoke = view.can_revoke or hosts.given_by(approval, principal) is not None
        return msgspec.structs.replace(view, can_revoke=can_revoke, run_open=bool(hosts.run_of(approval)))

    def _reason(self, call: Call[None, Reply]) -> str | None:
        return self._mask((call.body.reason or "").strip()) or None
