"""Events that an agent or an MCP server reports about itself, as a local tool call.

The caller chooses only what follows `reported.` in the type, and what stands under a few keys of
`metadata`. So a report can never pass for something that the gateway saw.
"""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from gateway.api.framework.fields import ReportedType
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Call, Input, Route
from gateway.audit.event import Outcome
from gateway.audit.events.reported import reported_type
from gateway.audit.log import AuditLog
from gateway.config.rate_limit import RateLimit
from gateway.fairness.ratelimit import RateLimiter
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.runs.registry import RunRegistry
from gateway.runs.run import ISSUED_ID, Label, RunId, TraceId, run_key
from gateway.util.ids import new_id

MAX_BODY = 64 * 1024
RATE = RateLimit(requests=300)


class ReportedEvent(Input, kw_only=True):
    type: ReportedType
    outcome: Outcome = "success"
    """Whether what happened went well."""
    severity: Literal["info", "warning"] = "info"
    """How much attention it needs."""
    target: Label | None = None
    """The tool, file or whatever else it is about."""
    message: Annotated[str, Meta(max_length=1024)] | None = None
    """What happened, in words."""
    data: dict[str, Any] | None = None
    """Any further facts."""
    run_id: RunId | None = None
    """The run that it belongs to."""
    trace_id: TraceId | None = None
    """The trace that it belongs to."""


class Receipt(msgspec.Struct, frozen=True):
    id: str
    type: str


class ReportedRoutes:
    def __init__(self, log: AuditLog, runs: RunRegistry) -> None:
        self._log = log
        self._runs = runs
        self._limiter = RateLimiter()

    def routes(self) -> list[Route]:
        return [
            Route(
                "POST",
                "/audit/reported",
                self.report,
                scope=Scope.AUDIT_REPORT,
                summary="Add an event of your own, marked as reported",
                body=ReportedEvent,
                returns=Receipt,
                status=201,
                max_body=MAX_BODY,
            )
        ]

    async def report(self, call: Call[None, ReportedEvent]) -> Receipt:
        reported = call.body
        caller = call.principal
        run_id = self._run_of(caller, reported.run_id)
        self._limiter.take((caller.kind, caller.id), RATE, "reported events")
        type = reported_type(reported.type)
        receipt = Receipt(new_id(), type.name)
        data = None if reported.data is None else self._log.redactor.payload(reported.data)
        is_agent = caller.kind == "agent"
        await self._log.record(
            type.event(
                {"target": reported.target, "message": reported.message, "data": data},
                call.event,
                id=receipt.id,
                source="reported",
                outcome=reported.outcome,
                severity=reported.severity,
                agent_id=caller.id if is_agent else None,
                owner_id=caller.owner_id if is_agent else caller.id,
                tenant_id=caller.tenant_id,
                run_id=run_id,
                trace_id=reported.trace_id,
            )
        )
        return receipt

    def _run_of(self, caller: Principal, named: str | None) -> str | None:
        run_id = named or caller.run_id
        if run_id is None:
            return None
        if caller.kind != "agent":
            raise invalid("run_id", "Only an agent's token can report into that agent's run.")
        if caller.run_id not in (None, run_id):
            raise invalid("run_id", "This token is bound to another run. Leave `run_id` out.")
        if ISSUED_ID.fullmatch(run_id) and not self._runs.get(run_key(caller.id, run_id)):
            raise invalid("run_id", f"{run_id} is not an open run of this agent.")
        return run_id
