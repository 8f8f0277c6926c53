"""The step that a request to a host outside the config takes after the rules: the host must be allowed.

Nothing here resolves a name, so a name that is not allowed never reaches a resolver.

A service's host cannot be reached in this way on another port or scheme. On loopback another port is usually
another program, so it can be allowed, and each request must then pass the service's rules too.
"""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from ipaddress import ip_address

from msgspec.structs import replace

from gateway.approvals.allowance import HostAllowance, HostNeed
from gateway.approvals.approvals import Approvals
from gateway.approvals.host_questions import HostQuestions
from gateway.config.hosts import Origin, join_authority
from gateway.config.live import LiveConfig
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.network.dialer import Dialer
from gateway.network.pool import UpstreamReply
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.judge import Judge
from gateway.policy.operation import Access
from gateway.policy.plain_reads import only_fetches
from gateway.proxy.body import RequestBody
from gateway.proxy.exchange import Exchange
from gateway.proxy.registry_links import IndexReader, RegistryLinks
from gateway.proxy.routing import Binding
from gateway.proxy.tool_calls import ListedCalls


class UnknownHosts:
    def __init__(self, config: LiveConfig, approvals: Approvals, judge: Judge, dialer: Dialer) -> None:
        self._config = config
        self._allowances = approvals.allowances
        self._questions = HostQuestions(approvals)
        self._judge = judge
        self._dialer = dialer
        self._links = RegistryLinks(self._allowances)
        self.listed = ListedCalls(config)

    def screen(self, agent: ActingAgent, origin: Origin) -> None:
        """Raises HOST_NOT_ALLOWED where no request of the agent to this host could be sent or asked about."""
        # The dialer knows the admin port by its address, but not behind a reverse proxy.
        if (admin := self._config.current.listen.admin_url) and admin.origin.host == origin.host:
            usual = {admin.origin.port, origin.port} <= {80, 443}
            if usual or admin.origin.port == origin.port:
                message = f"{origin.authority} leads to the gateway's admin port, which is never an upstream."
                raise GatewayError("HOST_NOT_ALLOWED", message, host=origin.host)
        if self._config.current.unknown_hosts != "deny" or self.listed.at(origin):
            return
        need = self._need(agent, origin, "read", agent.run_id)
        if not agent.run_id:  # each request may name a run in a header
            runs = (each.run_id for each in self._allowances.naming(origin.host))
            need = replace(need, run_ids=tuple(filter(None, runs)))
        if not self._allowance_for(need):
            raise _not_allowed(need)

    async def admit(
        self,
        exchange: Exchange,
        body: RequestBody,
        action: Action,
        decision: Decision,
        namesakes: tuple[Binding, ...],
        with_body: Callable[[Action], Awaitable[Action]],
    ) -> tuple[Action, HostNeed]:
        """Returns once the host is allowed for this request, which may have had its body read by then.

        `namesakes` are the services that have this host on another port.
        """
        if namesakes:
            action = await with_body(action)
            await self._ensure_services_allow(action, namesakes)
        need = self._need(
            action.agent, action.origin, await self._access(action, decision), exchange.template.run_id
        )
        if self._config.current.unknown_hosts == "ask" and not self._allowance_for(need):
            await self._screen_address(action.origin)
            self._questions.ensure_may_ask(need)
            action = await with_body(action)
            began = time.perf_counter()
            await self._questions.ask(
                need,
                lambda: self._config.current.unknown_hosts != "ask" or self._allowance_for(need),
                action,
                decision,
                body.digest.hexdigest(),
                body.size,
                exchange.template,
            )
            exchange.waited += time.perf_counter() - began
        if allowance := self.confirm(need):
            exchange.facts["allowance"] = {
                "id": allowance.id,
                "host": allowance.host,
                "by": allowance.made_by,
            }
            if grant := await self._questions.use(need, allowance, exchange.template):
                exchange.facts["approval"] = grant.recorded()
        return action, need

    def confirm(self, need: HostNeed) -> HostAllowance | None:
        """Gives what allows the request, or None if the config allows all. Raises HOST_NOT_ALLOWED."""
        if self._config.current.unknown_hosts == "allow":
            return None
        if allowance := self._allowance_for(need):
            return allowance
        raise _not_allowed(need)

    def index_reader(self, action: Action, run_id: str | None, upstream: UpstreamReply) -> IndexReader | None:
        """Notes where a package registry sends its clients. The caller feeds the reader and closes it."""
        head, need = upstream.head, self._need(action.agent, action.origin, "read", run_id)
        for registry in self._allowances.covering(need):
            content_type, location = head.fields.get("content-type", ""), head.fields.get("location")
            if reader := self._links.note_head(registry, action, head.status, content_type, location):
                return reader
        return None

    def _allowance_for(self, need: HostNeed) -> HostAllowance | None:
        return next(self._allowances.covering(need), None) or self._links.leading_to(need)

    def _need(self, agent: ActingAgent, origin: Origin, access: Access, run_id: str | None) -> HostNeed:
        return HostNeed(
            host=origin.host,
            port=origin.port,
            access=access,
            agent_id=agent.id,
            owner_id=agent.owner_id,
            tenant_id=agent.tenant_id,
            run_ids=self._allowances.run_ids(agent.id, run_id),
        )

    async def _access(self, action: Action, decision: Decision) -> Access:
        if decision.access == "write" or action.body is None:
            return "write"
        if action.body == b"" and action.method != "POST":
            return "read"
        return "read" if await self._judge.compute(only_fetches, action) else "write"

    async def _screen_address(self, origin: Origin) -> None:
        """Spares a person the question about an address that would be refused whatever they answer."""
        with suppress(ValueError):
            ip_address(origin.host)
            await self._dialer.screen(origin, trusted=False)

    async def _ensure_services_allow(self, action: Action, namesakes: tuple[Binding, ...]) -> None:
        """Another port on loopback is mostly another program, but it may be the service's own."""
        for binding in namesakes:
            origin = Origin(binding.service.url.origin.scheme, action.origin.host, binding.port)
            as_service = replace(action, service=binding.name, origin=origin)
            decision = self._judge.policy.decide_quickly(as_service) or await self._judge.decide_in_worker(
                as_service
            )
            if decision.verdict != "allow" or decision.watched_fields:
                raise GatewayError(
                    "HOST_NOT_ALLOWED",
                    f"{origin.host} belongs to the service {binding.name}, whose rules do not allow this "
                    f"request. Call it at {origin}, or ask the operator to add this port as a service.",
                    host=origin.host,
                    rule=decision.rule,
                )


def _not_allowed(need: HostNeed) -> GatewayError:
    what = "is not allowed" if need.access == "read" else "is not allowed for writes"
    return GatewayError(
        "HOST_NOT_ALLOWED",
        f"{need.host} (port {need.port}) belongs to no service, and {what}. Ask the operator to run "
        f"`gateway allow {join_authority(need.host, None if need.port == 443 else need.port)}`, or to add it "
        "under `services` or `passthrough`.",
        host=need.host,
    )
