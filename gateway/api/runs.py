"""The routes that open and finish runs. An agent can do both for its own runs with its own token."""

import math
from datetime import UTC, datetime

import msgspec

from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Call, Input, Route
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.identity.identities import Identities
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.identity.shared_access import AgentShare
from gateway.runs.registry import RunRegistry
from gateway.runs.run import Ending, FinalStatus, Label, Opening, Run, RunRefusal, RunStatus, run_key


class OpenedRun(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    agent_id: str
    status: RunStatus
    token: str  # acts as the agent, within this run alone
    started_at: datetime
    expires_at: datetime


class FinishedRun(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    agent_id: str
    status: FinalStatus
    refusals: list[RunRefusal]


class WhoseRun(Input, kw_only=True):
    agent_id: Label | None = None
    """The run's agent. It is needed only where several agents use the same run name."""


class RunRoutes:
    def __init__(self, registry: RunRegistry, identities: Identities) -> None:
        self._registry = registry
        self._identities = identities

    def routes(self) -> list[Route]:
        return [
            Route(
                "POST",
                "/runs",
                self.open,
                scope=Scope.RUNS_WRITE,
                summary="Open a run, and get a token that is bound to it",
                body=Opening,
                returns=OpenedRun,
                status=201,
            ),
            Route(
                "POST",
                "/runs/{id}/finish",
                self.finish,
                scope=Scope.RUNS_WRITE,
                summary="Finish a run. Its token stops working",
                query=WhoseRun,
                body=Ending,
                returns=FinishedRun,
            ),
        ]

    async def open(self, call: Call[None, Opening]) -> OpenedRun:
        """A run that is opened with another run's token lies within that run, up to 8 deep. It spends from
        both budgets, and is cancelled when the outer run ends. The gateway checks no hash that a caller
        states.
        """
        agent = self._agent_for(call.principal, call.body.agent_id)
        within, share = self._run_of_token(call.principal), _share_behind(call.principal, agent)
        run = self._registry.new_run(agent, call.body, within=within, share=share)
        lifetime = math.ceil((run.expires_at - run.started_at).total_seconds())
        token = await self._identities.issue_run_token(call.principal, agent.id, run.id, lifetime, call.event)
        await self._registry.open(run, agent, call.body, call.event)
        return OpenedRun(
            id=run.id,
            agent_id=agent.id,
            status="pending",
            token=token,
            started_at=run.started_at,
            expires_at=run.expires_at,
        )

    async def finish(self, call: Call[WhoseRun, Ending]) -> FinishedRun:
        runs = [
            run
            for run in await self._registry.with_id(call.path["id"])
            if _may_finish(call.principal, run) and call.query.agent_id in (None, run.agent_id)
        ]
        if not runs:
            raise GatewayError("NOT_FOUND", "You have no open run with this id. It may have ended already.")
        if len(runs) > 1:
            message = "Several agents have an open run of this name. Say which with `agent_id`."
            raise invalid("agent_id", message)
        (run,) = runs
        status = await self._registry.finish(run, call.body, call.event)
        refusals = await self._registry.refusals_in(run)
        return FinishedRun(id=run.id, agent_id=run.agent_id, status=status, refusals=refusals)

    def _agent_for(self, principal: Principal, named: str | None) -> ActingAgent:
        agent_id = named or (principal.id if principal.kind == "agent" else None)
        if agent_id is None:
            message = "Say whose run this is with `agent_id` (--agent on the command line)."
            raise invalid("agent_id", message)
        agent = self._identities.agent(agent_id)
        if agent is None or not (
            _acts_for(principal, agent.id, agent.owner_id, agent.tenant_id) or _share_behind(principal, agent)
        ):
            if agent and principal.share_for("view", agent.id, agent.owner_id, agent.tenant_id):
                message = f"{agent.id} is shared with you, but not to run it. Ask {agent.owner_id}."
                raise GatewayError("INSUFFICIENT_SCOPE", message)
            raise GatewayError("NOT_FOUND", f"You have no agent named {agent_id}.")
        return self._identities.confirm(agent)

    def _run_of_token(self, principal: Principal) -> Run | None:
        if principal.run_id is None:
            return None
        run = self._registry.get(run_key(principal.id, principal.run_id))
        if run is None or run.over_budget or run.expires_at <= datetime.now(UTC):
            raise GatewayError("UNAUTHORIZED", "The run that this token belongs to has ended.")
        return run


def _acts_for(principal: Principal, agent_id: str, owner_id: str | None, tenant_id: str | None) -> bool:
    if principal.kind == "agent":
        return principal.id == agent_id
    return principal.may_change(owner_id, tenant_id)


def _share_behind(principal: Principal, agent: ActingAgent) -> AgentShare | None:
    if principal.is_user(agent.owner_id):
        return None
    return principal.share_for("run", agent.id, agent.owner_id, agent.tenant_id)


def opened_through_share(principal: Principal, run: Run) -> bool:
    share = principal.share_for("run", run.agent_id, run.owner_id, run.tenant_id)
    return share is not None and share.id == run.share_id


def _may_finish(principal: Principal, run: Run) -> bool:
    if opened_through_share(principal, run):
        return True
    within_token = principal.run_id in (None, run.id, *run.within)
    return within_token and _acts_for(principal, run.agent_id, run.owner_id, run.tenant_id)
