"""The routes that show and set a fleet's retention policy, and that cancel a shortening."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import msgspec
from msgspec import Meta

from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Call, Input, Route
from gateway.audit.archiving.policy import (
    RetentionLosses,
    RetentionPolicy,
    RetentionRule,
    RetentionTerms,
    Seconds,
    stored,
)
from gateway.audit.event import Category
from gateway.config.audit import MAX_RETENTION_WAIT, Lifetime, Retention
from gateway.errors import GatewayError
from gateway.identity.scopes import Scope

if TYPE_CHECKING:
    from gateway.fleet.retention_policy import FleetPolicy

Written = Annotated[str, Meta(max_length=64)] | float  # as in 30d, 7y or forever; or seconds


class RuleChange(Input, kw_only=True):
    hot: Written | None = None
    archive: Written | None = None


class RetentionInput(Input, kw_only=True):
    rules: dict[Category, RuleChange] = msgspec.field(default_factory=dict)
    """For each category of events, how long queries find them (`hot`), and how long their archive is kept."""
    wait: Annotated[Written | None, Meta(description="How long later shortenings wait")] = None
    from_config: Annotated[bool, Meta(description="Start from this gateway's audit.retention")] = False
    dry_run: Annotated[bool, Meta(description="Show the result, and change nothing")] = False
    reason: Annotated[str, Meta(max_length=1000)] | None = None
    """Why the policy changes. It goes into the event."""


class PendingRetention(msgspec.Struct, frozen=True, kw_only=True):
    rules: dict[str, RetentionRule]
    wait: float
    effective_at: datetime
    losses: RetentionLosses


class RetentionView(msgspec.Struct, frozen=True, kw_only=True):
    """Its lengths of time are seconds."""

    rules: dict[str, RetentionRule]
    wait: float
    set_by: str | None  # None: no admin has set a policy, so no archive is destroyed
    pending: PendingRetention | None
    ignored_in_config: list[str]  # the categories for which the answering gateway's config differs


class RetentionRoutes:
    def __init__(
        self,
        policy: "FleetPolicy",
        losses_of: Callable[[RetentionPolicy], Awaitable[RetentionLosses]],
        configured: Callable[[], Retention],
    ) -> None:
        self._policy = policy
        self._losses_of = losses_of
        self._configured = configured

    async def show(self) -> RetentionView:
        return await self._view(self._policy.current)

    async def set(self, call: Call[None, RetentionInput]) -> RetentionView:
        body = call.body
        if not (
            body.from_config or body.wait is not None or any(r != RuleChange() for r in body.rules.values())
        ):
            raise invalid("rules", "Nothing would change. Give `rules`, `wait` or `from_config`.")
        if not body.dry_run:
            await self._policy.decide(lambda terms: self._wanted(terms, body), call.event, body.reason)
            return await self.show()
        now, before = await self._policy.database_time(), self._policy.current
        wanted = self._wanted((before.pending or before).terms, body)
        return await self._view(before.decided(wanted, call.principal.id, now))

    async def cancel(self, call: Call) -> RetentionView:
        await self._policy.decide(lambda terms: terms, call.event, None, cancelling=True)
        return await self.show()

    def _wanted(self, terms: RetentionTerms, body: RetentionInput) -> RetentionTerms:
        rules = dict((RetentionTerms.of(self._configured(), terms.wait) if body.from_config else terms).rules)
        for name, change in body.rules.items():
            rules[name] = RetentionRule(
                _seconds(f"rules.{name}.hot", change.hot, rules[name].hot),
                _seconds(f"rules.{name}.archive", change.archive, rules[name].archive),
            )
        wait = _seconds("wait", body.wait, terms.wait)
        if wait == "forever" or not 1 <= wait <= MAX_RETENTION_WAIT:
            raise invalid("wait", "`wait` must lie between 1s and 366d.")
        return RetentionTerms(rules, wait)

    async def _view(self, policy: RetentionPolicy) -> RetentionView:
        pending = None
        if policy.pending:
            pending = PendingRetention(
                rules=policy.pending.terms.rules,
                wait=policy.pending.terms.wait,
                effective_at=policy.pending.effective_at,
                losses=await self._losses_of(policy),
            )
        return RetentionView(
            rules=policy.terms.rules,
            wait=policy.terms.wait,
            set_by=policy.set_by,
            pending=pending,
            ignored_in_config=self._policy.ignored,
        )


def routes(handlers: RetentionRoutes | None) -> list[Route]:
    def of_this_fleet() -> RetentionRoutes:
        if handlers is None:
            message = "This gateway is not part of a fleet, so `audit.retention` in its config is what holds."
            raise GatewayError("NOT_FOUND", message)
        return handlers

    async def show_retention(call: Call) -> RetentionView:
        return await of_this_fleet().show()

    async def set_retention(call: Call[None, RetentionInput]) -> RetentionView:
        return await of_this_fleet().set(call)

    async def cancel_shortening(call: Call) -> RetentionView:
        return await of_this_fleet().cancel(call)

    return [
        Route(
            "GET",
            "/fleet/retention",
            show_retention,
            scope=Scope.ADMIN,
            summary="The fleet's retention policy, and what a pending shortening will destroy",
            returns=RetentionView,
        ),
        Route(
            "PATCH",
            "/fleet/retention",
            set_retention,
            scope=Scope.ADMIN,
            summary="Change the fleet's retention: what is longer holds at once, and what is shorter waits",
            body=RetentionInput,
            returns=RetentionView,
        ),
        Route(
            "DELETE",
            "/fleet/retention/pending",
            cancel_shortening,
            scope=Scope.ADMIN,
            summary="Cancel the pending shortening",
            returns=RetentionView,
        ),
    ]


def _seconds(field: str, written: str | float | None, otherwise: Seconds) -> Seconds:
    if written is None:
        return otherwise
    try:
        return stored(Lifetime.parse(written))
    except ValueError as error:
        raise invalid(field, f"`{field}`: {error}.") from None
