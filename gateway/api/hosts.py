"""The routes under /allowed-hosts, which let agents reach hosts outside the config."""

from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from gateway.api.framework.fields import Name, Reasoned
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Call, Route
from gateway.approvals.allowance import HostAllowance
from gateway.approvals.allowances import HostAllowances
from gateway.approvals.store import utc_now
from gateway.config.hosts import HostPattern, is_loopback
from gateway.config.live import LiveConfig
from gateway.errors import GatewayError
from gateway.identity.identities import Identities
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.policy.operation import Access
from gateway.runs.registry import RunRegistry
from gateway.runs.run import RunId
from gateway.util.ids import new_id


class NewAllowance(Reasoned, kw_only=True):
    host: Annotated[
        str, Meta(max_length=300, description="As in `example.com`, `*.example.com` or `example.com:8443`")
    ]
    access: Access = "write"
    """`read` allows only reads, and `write` allows everything."""
    agent_id: Name | None = None
    """The one agent that may reach the host. Without it, all agents that the caller may change can."""
    run_id: RunId | None = None
    """The host is allowed only until this run ends."""
    index_path: Annotated[str, Meta(max_length=1024)] | None = None
    """For a package registry, the path of its index. The files that it lists may be read too."""


def routes(
    config: LiveConfig,
    allowances: HostAllowances,
    identities: Identities,
    runs: RunRegistry,
    mask: Callable[[str], str],
) -> list[Route]:
    async def index(call: Call[PageQuery]) -> Page[HostAllowance]:
        return paginate(
            allowances.visible_to(call.principal), call.query, lambda each: (each.created_at, each.id)
        )

    async def create(call: Call[None, NewAllowance]) -> HostAllowance:
        body, principal = call.body, call.principal
        agent_id, owner_id, tenant_id = await whom(principal, body)
        pattern = _pattern(body.host, config)
        allowance = HostAllowance(
            id=new_id(),
            host=pattern.name,
            port=pattern.port,
            access=body.access,
            agent_id=agent_id,
            owner_id=owner_id,
            tenant_id=tenant_id,
            run_id=body.run_id,
            index_path=None if body.index_path is None else f"/{body.index_path.strip('/')}".rstrip("/"),
            overrides_deny=principal.has(Scope.ADMIN),
            made_by=principal.id,
            created_at=utc_now(),
        )
        return await allowances.allow(principal, allowance, mask(body.reason or "") or None, call.event)

    async def whom(principal: Principal, body: NewAllowance) -> tuple[str | None, str | None, str | None]:
        """Gives the agent, owner and tenant that an allowance is limited to."""
        if body.run_id:
            found = [
                run
                for run in await runs.with_id(body.run_id)
                if principal.may_change(run.owner_id, run.tenant_id) and body.agent_id in (None, run.agent_id)
            ]
            if not found:
                raise GatewayError("NOT_FOUND", "You have no open run with this id. It may have ended.")
            if len(found) > 1:
                raise invalid("agent_id", "Several agents have an open run of this name. Say which.")
            return found[0].agent_id, found[0].owner_id, found[0].tenant_id
        if body.agent_id:
            agent = identities.agent(body.agent_id)
            if agent is None or not principal.may_change(agent.owner_id, agent.tenant_id):
                raise GatewayError("NOT_FOUND", f"You have no agent named {body.agent_id}.")
            return agent.id, agent.owner_id, agent.tenant_id
        owner_id = None if principal.administers(principal.tenant_id) else principal.id
        return None, owner_id, principal.tenant_id

    async def delete(call: Call[Reasoned]) -> None:
        await allowances.revoke(call.principal, call.path["id"], call.query.reason, call.event)

    scope = Scope.APPROVALS_DECIDE
    return [
        Route(
            "GET",
            "/allowed-hosts",
            index,
            scope=scope,
            summary="List the hosts outside the config that agents may reach",
            query=PageQuery,
            returns=Page[HostAllowance],
        ),
        Route(
            "POST",
            "/allowed-hosts",
            create,
            scope=scope,
            summary="Let agents reach a host, with no credential",
            body=NewAllowance,
            returns=HostAllowance,
            status=201,
        ),
        Route(
            "DELETE",
            "/allowed-hosts/{id}",
            delete,
            scope=scope,
            summary="Take back an allowed host, and cut the requests that are open to it",
            query=Reasoned,
            status=204,
        ),
    ]


def _pattern(written: str, config: LiveConfig) -> HostPattern:
    """Refuses a host for which an allowance would do nothing, or far more than is meant."""
    try:
        pattern = HostPattern.parse(written)
    except ValueError as error:
        raise invalid("host", f"{error}.") from None
    if pattern.wildcard and "." not in pattern.host:
        raise invalid("host", f"{pattern} covers a whole top-level domain. Name a domain below it.")
    for name, service in config.current.services.items() if not pattern.wildcard else ():
        origin = service.url.origin
        ports = [
            entry.host.port or origin.port
            for entry in service.host_entries
            if entry.host.covers(pattern.host)
        ]
        ports += [origin.port] * (origin.host == pattern.host)
        if ports and (pattern.port in ports or not is_loopback(pattern.host)):
            message = f"{pattern.host} belongs to the service {name}, whose rules decide what is sent there."
            raise GatewayError("CONFLICT", message, service=name)
    return pattern
