"""The routes that manage subscriptions to events, and that show whether their messages arrive."""

from contextlib import suppress
from datetime import datetime
from typing import Literal

import msgspec

from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.routes import Call, Route
from gateway.approvals.links import Links
from gateway.audit.event import Severity
from gateway.config.notifications import ChannelName
from gateway.config.rate_limit import RateLimit
from gateway.errors import GatewayError
from gateway.fairness.ratelimit import RateLimiter
from gateway.identity.scopes import Scope
from gateway.notify import wording
from gateway.notify.dispatcher import Dispatcher
from gateway.notify.message import DeliveryError
from gateway.notify.progress import Health
from gateway.notify.sender import Sender
from gateway.notify.subscription import Reach, Subscription
from gateway.notify.subscriptions import SubscriptionRequest, Subscriptions, described

TEST_LIMIT = RateLimit(requests=10)


class SubscriptionView(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    name: str
    source: Literal["config", "api"]
    channel: ChannelName
    target: str
    events: tuple[str, ...]
    min_severity: Severity
    services: tuple[str, ...]
    checkpoint_seconds: float | None
    owner_id: str | None
    tenant_id: str | None
    reach: Reach
    created_at: datetime | None
    status: Literal["ok", "failing", "paused"]  # paused: its owner may not read the log at present
    health: Health


class NewSubscription(SubscriptionView, frozen=True, kw_only=True):
    secret: str | None  # the signing secret that was made for a webhook; it is shown only here


class TestResult(msgspec.Struct, frozen=True):
    sent: bool
    error: str | None = None


class SubscriptionRoutes:
    def __init__(
        self, subscriptions: Subscriptions, dispatcher: Dispatcher, sender: Sender, links: Links
    ) -> None:
        self._subscriptions = subscriptions
        self._dispatcher = dispatcher
        self._sender = sender
        self._links = links
        self._tests = RateLimiter()

    def routes(self) -> list[Route]:
        scope, one = Scope.NOTIFICATIONS_MANAGE, "/subscriptions/{id}"
        return [
            Route(
                "GET",
                "/subscriptions",
                self.search,
                scope=scope,
                summary="List subscriptions, with their health",
                query=PageQuery,
                returns=Page[SubscriptionView],
            ),
            Route(
                "POST",
                "/subscriptions",
                self.add,
                scope=scope,
                summary="Subscribe a webhook, Slack, mail, SMS or ntfy to events",
                body=SubscriptionRequest,
                returns=NewSubscription,
                status=201,
            ),
            Route(
                "GET", one, self.show, scope=scope, summary="Show a subscription", returns=SubscriptionView
            ),
            Route("DELETE", one, self.remove, scope=scope, summary="Remove a subscription", status=204),
            Route(
                "POST",
                f"{one}/test",
                self.test,
                scope=scope,
                summary="Send a test message. If it arrives, what waits is tried again at once",
                returns=TestResult,
            ),
        ]

    async def search(self, call: Call[PageQuery]) -> Page[SubscriptionView]:
        views = map(self._view, self._subscriptions.visible_to(call.principal))
        return paginate(views, call.query, key=lambda view: (view.created_at or 0, view.id))

    async def show(self, call: Call) -> SubscriptionView:
        return self._view(self._subscriptions.get(call.principal, call.path["id"]))

    async def add(self, call: Call[None, SubscriptionRequest]) -> NewSubscription:
        subscription, secret = await self._subscriptions.add(call.principal, call.body, call.event)
        # Its cursor is set before the reply, so it misses nothing that the caller does next.
        with suppress(GatewayError):
            await self._dispatcher.arrange()
        return NewSubscription(**msgspec.structs.asdict(self._view(subscription)), secret=secret)

    async def remove(self, call: Call) -> None:
        await self._subscriptions.remove(call.principal, call.path["id"], call.event)

    async def test(self, call: Call) -> TestResult:
        subscription = self._subscriptions.get(call.principal, call.path["id"])
        self._tests.take(call.principal.id, TEST_LIMIT, "your test messages")
        try:
            await self._sender.send(subscription, wording.as_test(subscription.name, self._links))
        except DeliveryError as error:
            return TestResult(sent=False, error=str(error))
        await self._dispatcher.retry_now(subscription.id)
        return TestResult(sent=True)

    def _view(self, subscription: Subscription) -> SubscriptionView:
        health, fields = self._dispatcher.health_of(subscription.id), described(subscription)
        try:
            self._subscriptions.reader_of(subscription)
        except PermissionError as error:
            paused = msgspec.structs.replace(health, last_error=str(error), next_attempt_at=None)
            return SubscriptionView(**fields, status="paused", health=paused)
        return SubscriptionView(**fields, status="failing" if health.failures else "ok", health=health)
