"""The routes under /agents, which register and change agents, and suspend, certify or retire them."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any

import msgspec
from msgspec import UNSET, Meta, UnsetType

from gateway.api.framework.fields import Capabilities, Label, Name, Reasoned, Text, by_age, given, shown
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Access, Call, Input, Route
from gateway.audit.event import Event
from gateway.config.agents import Mode, Quota, RequestCount, check_ip_ranges
from gateway.config.values import Duration
from gateway.identity.entities import Agent, AgentStatus, Rate
from gateway.identity.identities import Identities
from gateway.identity.principal import Principal
from gateway.identity.quotas import Usage
from gateway.identity.scopes import Scope

IpRanges = Annotated[
    tuple[str, ...],
    Meta(max_length=100, description="Where it may call from, as in 10.0.0.0/8. An empty list allows any"),
]
Step = Callable[[Principal, Event, str, str | None], Awaitable[Agent]]


class AgentView(Agent, frozen=True, kw_only=True):
    tenant_id: str | None
    stopped: bool  # by an emergency stop
    usage: Usage | None  # for an agent with a quota
    token_problem: str | None  # why the token that the config names cannot be used


class AgentQuery(PageQuery, kw_only=True):
    owner_id: str | None = None
    tenant_id: str | None = None
    project: str | None = None
    status: AgentStatus | None = None


class NewRate(Input, kw_only=True):
    requests: RequestCount
    per: Duration = msgspec.field(default_factory=lambda: Duration(60))

    def __post_init__(self) -> None:
        if self.per <= 0:
            raise invalid("rate_limit.per", "`per` must be longer than zero, as in 1m.")


class AgentChanges(Reasoned, kw_only=True):
    owner_id: (
        Annotated[Label, Meta(description="Its owner. A change revokes the agent's keys")] | UnsetType
    ) = UNSET
    description: Text | UnsetType | None = UNSET
    """What the agent does."""
    version: Label | UnsetType | None = UNSET
    """The agent's version. A new one ends its certification."""
    project: Label | UnsetType | None = UNSET
    """The project that it belongs to."""
    capabilities: Capabilities | UnsetType = UNSET
    """What it may use, as in `github:read` or `github:*`."""
    mode: Mode | UnsetType = UNSET
    """`dry_run` sends only allowed reads, and `simulation` sends nothing."""
    allowed_ips: IpRanges | UnsetType = UNSET
    rate_limit: NewRate | UnsetType | None = UNSET
    """How many requests it may make in the duration `per`, which is a minute by default."""
    quota: Quota | UnsetType | None = UNSET
    """How many of its requests are sent in a day and in a month, by the UTC calendar."""

    def __post_init__(self) -> None:
        try:
            check_ip_ranges(self.allowed_ips or ())
        except ValueError as error:
            raise invalid("allowed_ips", f"{error}.") from None

    def as_stored(self) -> dict[str, Any]:
        fields = given(self)
        if self.rate_limit:
            fields["rate_limit"] = Rate(self.rate_limit.requests, float(self.rate_limit.per))
        if self.quota == Quota():
            fields["quota"] = None
        return fields


class NewAgent(AgentChanges, kw_only=True):
    id: Name
    """The agent's name, in rules and in the log."""
    owner_id: Annotated[Label, Meta(description="Its owner. By default the caller")] | UnsetType = UNSET


def routes(identities: Identities) -> list[Route]:
    agents = identities.agents

    def view(agent: Agent) -> AgentView:
        return shown(
            AgentView,
            agent,
            certification=agent.certification if agent.certified else None,
            tenant_id=agents.tenant_of(agent),
            stopped=identities.stops.holding(agent.id) is not None,
            usage=identities.quotas.usage(agent.id) if agent.quota else None,
            token_problem=identities.directory.declared.problems.get(agent.id),
        )

    async def index(call: Call[AgentQuery]) -> Page[AgentView]:
        query = call.query
        found = [
            agent
            for agent in agents.visible_to(call.principal)
            if query.owner_id in (None, agent.owner_id)
            and query.tenant_id in (None, agents.tenant_of(agent))
            and query.project in (None, agent.project)
            and query.status in (None, agent.status)
        ]
        return paginate(found, query, by_age).map(view)

    async def show(call: Call) -> AgentView:
        return view(agents.find(call.principal, call.path["id"]))

    async def create(call: Call[None, NewAgent]) -> AgentView:
        body = call.body
        agent = Agent(**{"owner_id": call.principal.id, **body.as_stored()})
        return view(await agents.create(call.principal, call.event, agent, body.reason))

    async def update(call: Call[None, AgentChanges]) -> AgentView:
        body = call.body
        return view(
            await agents.update(call.principal, call.event, call.path["id"], body.as_stored(), body.reason)
        )

    def step(name: str, take: Step, summary: str, scope: Scope = Scope.AGENTS_MANAGE) -> Route:
        async def handle(call: Call[None, Reasoned]) -> AgentView:
            return view(await take(call.principal, call.event, call.path["id"], call.body.reason))

        return Route(
            "POST",
            f"/agents/{{id}}/{name}",
            handle,
            scope=scope,
            summary=summary,
            body=Reasoned,
            returns=AgentView,
        )

    return [
        Route(
            "GET",
            "/agents",
            index,
            scope=Access.ANY_USER,
            summary="List agents",
            query=AgentQuery,
            returns=Page[AgentView],
        ),
        Route("GET", "/agents/{id}", show, scope=Access.ANY_USER, summary="Show an agent", returns=AgentView),
        Route(
            "POST",
            "/agents",
            create,
            scope=Scope.AGENTS_MANAGE,
            summary="Register an agent",
            body=NewAgent,
            returns=AgentView,
            status=201,
        ),
        Route(
            "PATCH",
            "/agents/{id}",
            update,
            scope=Scope.AGENTS_MANAGE,
            summary="Change an agent",
            body=AgentChanges,
            returns=AgentView,
        ),
        step("suspend", agents.suspend, "Refuse an agent's requests, and cut its streams"),
        step("reactivate", agents.reactivate, "Undo a suspension"),
        step("decommission", agents.decommission, "Retire an agent for good, and revoke its keys"),
        step(
            "certify",
            agents.certify,
            "Certify an agent's present version and capabilities",
            Scope.TENANT_ADMIN,
        ),
        step("decertify", agents.decertify, "Withdraw a certification"),
    ]
