"""The steps between describing an action and sending it. A request and a socket's message both take them."""

import time
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING

from msgspec.structs import replace

from gateway.audit.writing.redaction import CutPayload, cut_payload
from gateway.config.hosts import Origin
from gateway.credentials.broker import Authorized
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.identity.capabilities import covers
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.policy import Policy
from gateway.policy.uploads import is_upload
from gateway.proxy.call import PipelineParts, ProxyCall
from gateway.proxy.exchange import Exchange
from gateway.proxy.large_uploads import with_upload
from gateway.proxy.leaks.scan import RequestScan
from gateway.proxy.recorded_body import recorded_body
from gateway.proxy.routing import UNKNOWN_HOST, Binding
from gateway.proxy.watching import Source, absent_keys, watched
from gateway.runs.run import run_key
from gateway.runs.unmetered import refuse_socket_under_budget, refuse_under_budget

if TYPE_CHECKING:
    from gateway.policy.sentences.composer import LookupRequest
    from gateway.proxy.lookups import Lookups


class Admission:
    def __init__(self, parts: PipelineParts) -> None:
        self._parts = parts
        self._lookups: Lookups | None = None

    async def scan(self, exchange: Exchange, agent: ActingAgent) -> RequestScan:
        """Puts a request under the leak guard."""
        await self._parts.leak_guard.secrets.refresh(agent.owner_id)
        return RequestScan(
            self._parts.leak_guard, self._parts.judge, self._parts.buffers.decoding, exchange, agent
        )

    def admit(self, exchange: Exchange, action: Action, run_header: str | None) -> None:
        """Refuses an agent that is past a limit, before its body is read or any rule is asked."""
        agent = action.agent
        if run_id := self._parts.runs.admit(agent, run_header):
            exchange.belongs_to(run_id=run_id)
            exchange.run = self._parts.runs.registry.get(run_key(agent.id, run_id))
        if action.service:
            self._parts.judge.ensure_room(action)
        if agent.quota:
            self._parts.identities.quotas.ensure_room(agent.id, agent.quota)
        self._parts.log_shares.charge_url(agent.id, len(action.path) + len(action.query))
        exchange.url_is_charged = True

    async def decide(self, call: ProxyCall, binding: Binding, action: Action) -> tuple[Action, Decision]:
        """Returns only for an action that may be sent."""
        exchange = call.exchange
        if "mcp" in binding.service.protocols:
            action = self._parts.tool_lists.with_changes(action)
        if action.body != b"" and (keys := self._parts.judge.policy.sought_keys(action)):
            action = await self._searched_for(call, action, keys)
        if action.body is None and await self._parts.judge.compute(Policy.needs_body, action):
            action = await self._with_body(call, action)
        elif action.body is None and call.leaks.needs_whole_body(action):
            action = replace(await self._with_body(call, action), body=None)
        # A reload during any wait so far makes the agent anew, and new rules must not judge an old route.
        if self._parts.identities.confirm(action.agent) is not action.agent:
            action = self.as_of_now(call, action)
        action, decision = await self._judged(call, action)
        await self.count_rates(exchange, action, decision)
        if decision.operations:
            self._parts.approvals.note_cancellations(action, decision)
        stays_unread = action.body is None and not decision.needs_body
        if stays_unread and self._parts.credentials.needs_body_hash(binding.auth, action.outbound(None)):
            # Read for the signature, the body is still not shown to rules that have no use for it.
            action = replace(await self._with_body(call, action), body=None)
            action, decision = await self._judged(call, action)
        if action.body is None and decision.needs_body:
            action, decision = await self._judged(call, await self._with_body(call, action))
        if call.grpc and decision.verdict == "require_approval" and action.open_stream and not call.body.size:
            await call.grpc.wait_for_message()
            action, decision = await self._judged(call, await self._with_body(call, action))
        if binding is UNKNOWN_HOST and not call.route.is_listed:
            action, decision = await self._with_host_allowed(call, action, decision)

        approved = None
        # The rules may change during a hold. What a person approved under one rule is no leave under another.
        while decision.verdict == "require_approval" and approved != (decision.rules, decision.approval):
            began = time.perf_counter()
            exchange.on_hold(True)
            grant, pins = None, self._parts.tool_lists.pins
            async with pins.until_any_is_accepted() if action.changed_tools else nullcontext():
                grant = await self._parts.approvals.obtain(
                    action,
                    decision,
                    call.body.digest.hexdigest(),
                    call.body.size,
                    exchange.template,
                    partial(
                        self._parts.credentials.ensure_present,
                        binding.name,
                        binding.auth,
                        action.outbound(None),
                        action.agent,
                    ),
                    partial(self._look_up, call, action),
                )
            exchange.on_hold(False)
            exchange.waited += time.perf_counter() - began
            if grant:
                exchange.facts["approval"] = grant.recorded()
                approved = (decision.rules, decision.approval)
                if grant.by_window:
                    await self._note_sentence(exchange, action, decision)
                else:
                    exchange.facts["summary"] = grant.approval.summary
            action, decision = await self._judged(call, self.as_of_now(call, action))
        return action, decision

    async def _look_up(
        self, call: ProxyCall, action: Action, wanted: "LookupRequest", deadline: float
    ) -> object:
        from gateway.proxy.lookups import Lookups

        self._lookups = self._lookups or Lookups(self._parts, self)
        reply = await self._lookups.fetch(call, action, wanted, deadline)
        self.as_of_now(call, action)  # nobody is asked for an agent that was stopped meanwhile
        return reply

    async def _note_sentence(self, exchange: Exchange, action: Action, decision: Decision) -> None:
        """Adds the sentence to the record of a request that nobody is asked about."""
        sentence = await self._parts.approvals.narrator.sentence(action, decision)
        exchange.facts.pop("summary", None)
        if not sentence.plain:
            exchange.facts["summary"] = str(sentence)

    async def _with_host_allowed(
        self, call: ProxyCall, action: Action, decision: Decision
    ) -> tuple[Action, Decision]:
        """Waits until an unknown host is allowed, and has the request cut if that is taken back."""

        async def with_body(action: Action) -> Action:
            return action if action.body is not None else await self._with_body(call, action)

        action, need = await self._parts.unknown_hosts.admit(
            call.exchange, call.body, action, decision, call.route.namesakes, with_body
        )
        call.exchange.recheck = lambda: (
            self.as_of_now(call, action),
            self._parts.unknown_hosts.confirm(need),
        )
        return await self._judged(call, self.as_of_now(call, action))

    async def _judged(self, call: ProxyCall, action: Action) -> tuple[Action, Decision]:
        """The action as it was judged, and its decision. Raises for one that may not go on."""
        facts, judge = call.exchange.facts, self._parts.judge
        while (decision := judge.policy.decide_quickly(action)) is None:
            policy, agent = judge.policy, action.agent
            decision = await judge.decide_in_worker(action)
            action = self.as_of_now(call, action)
            is_same_agent = action.agent == replace(agent, as_of_change=action.agent.as_of_change)
            if is_same_agent and policy is judge.policy:
                break
        facts["decision"] = decision.recorded()
        if decision.record_payload and action.body:
            payload = await judge.compute(_payload_of, action)
            facts["payload"] = self._parts.log.redactor.request_payload(payload, action.agent.owner_id)
        if decision.rule in judge.policy.summarising:
            await self._note_sentence(call.exchange, action, decision)
        if decision.verdict == "deny":
            raise decision.refusal()
        call.leaks.ensure_searched()
        harmless = decision.socket_protocol if action.websocket else decision.access == "read"
        if not (harmless and decision.verdict == "allow" and action.agent.mode == "dry_run"):
            refuse_unless_enforced(action.agent, decision)
        return action, decision

    async def _searched_for(self, call: ProxyCall, action: Action, keys: frozenset[str]) -> Action:
        """Buffers the body and notes which keys it lacks, so that the rules about those do not read it."""
        # What is judged of a body that is too long for the rules must not depend on the keys.
        read = await self._with_body(call, replace(action, absent_keys=keys))
        return replace(read, body=action.body, absent_keys=await absent_keys(call.body.source(), read, keys))

    async def _with_body(self, call: ProxyCall, action: Action) -> Action:
        body, began = call.body, time.perf_counter()
        await body.buffer_start()
        action = replace(action, body=body.start, body_complete=body.whole, open_stream=body.is_open_stream)
        if not body.whole and is_upload(action.headers):
            action = await with_upload(action, body)
        elif body.sha256 is None:
            await self._judged(call, self.as_of_now(call, action))  # a denial spares the gateway the rest
            await body.buffer()
        call.exchange.waited += time.perf_counter() - began
        call.exchange.facts.update({"body_size": body.size, "body_sha256": body.sha256})
        return self.as_of_now(call, await call.leaks.check_buffered(action, body))

    async def cleared(
        self, call: ProxyCall, action: Action, decision: Decision | None, credential: Authorized | None
    ) -> Source | None:
        """Gives the body to send, which passes the leak guard and the decision's watch as it is read."""
        source = await call.leaks.cleared(action, decision, credential, call.body)
        if call.grpc:
            refuse_under_budget(self._parts.runs.calls, action, call.exchange.template.run_id)
            source = await call.grpc.to_send(source, call.leaks, decision)
        if action.websocket:
            refuse_socket_under_budget(self._parts.runs.calls, action, call.exchange.template.run_id)
        if decision and decision.watched_fields and source is not None:
            source = await watched(source, action, decision, call.exchange)
        return source

    async def count_rates(self, exchange: Exchange, action: Action, decision: Decision) -> None:
        """Counts the request against the rate limits of its agent, its service and its rules."""
        if fleet := self._parts.fleet_limits:
            began = time.perf_counter()
            await fleet.count_rates(self._parts.judge.claims_with_room(action, decision))
            exchange.waited += time.perf_counter() - began
        self._parts.judge.count(action, decision)

    async def count(self, exchange: Exchange, agent: ActingAgent, *, opens_socket: bool = False) -> None:
        """Charges one request to the agent's budgets and quota. It comes just before the record.

        Budgets count the messages of a socket where all are judged, and not its opening.
        """
        if fleet := self._parts.fleet_limits:
            began = time.perf_counter()
            await fleet.cover_request(agent, exchange.template.run_id)
            exchange.waited += time.perf_counter() - began
        runs = self._parts.runs
        (runs.admit if opens_socket else runs.count)(agent, exchange.template.run_id)
        self._parts.identities.count_request(agent)

    def as_of_now(self, call: ProxyCall, action: Action) -> Action:
        """After a wait, the agent and the config may be other than they were."""
        if not self._parts.routes.still_has(call.route):
            raise _changed(f"The settings of {action.service}")
        if call.route.binding and "mcp" in call.route.binding.service.protocols:
            action = self._parts.tool_lists.with_changes(action)
        return replace(action, agent=self._parts.identities.confirm(action.agent), time=time.time())

    def recheck_passthrough(self, agent: ActingAgent, origin: Origin) -> None:
        self._parts.identities.confirm(agent)
        if self._parts.routes.is_unknown(origin):
            message = f"{origin.host} is no longer a passthrough host. Connect again."
            raise GatewayError("HOST_NOT_ALLOWED", message, host=origin.host)

    def recheck(self, action: Action, credential: Authorized | None) -> None:
        """For a request that is under way, after any change that may have taken its right away."""
        agent = self._parts.identities.confirm(action.agent)
        if credential:
            self._parts.credentials.confirm(credential)
        if action.service not in self._parts.config.current.services:
            raise GatewayError("UNKNOWN_SERVICE", f"The service {action.service} has been removed.")
        if agent.capabilities != action.agent.capabilities:
            decision = self._parts.judge.policy.decide_quickly(replace(action, agent=agent))
            if decision and decision.verdict == "deny":
                raise decision.refusal()
            # This cannot wait for a worker, so a large request is cut if the agent has lost anything at all.
            if not (decision or all(covers(agent.capabilities, each) for each in action.agent.capabilities)):
                raise _changed("The agent's capabilities")


def _changed(what: str) -> GatewayError:
    message = f"{what} changed while this request was under way. Send it again."
    return GatewayError("CONFLICT", message, headers={"x-should-retry": "true"})


def _payload_of(policy: Policy, action: Action) -> CutPayload:
    return cut_payload(recorded_body(action, policy.body_limit))


def refuse_unless_enforced(agent: ActingAgent, decision: Decision | None = None) -> None:
    if agent.mode != "enforced":
        verdict, rule = (decision.verdict, decision.rule) if decision else (None, None)
        message = f"This agent runs in {agent.mode} mode, so the request was recorded and not sent."
        raise GatewayError("NOT_SENT", message, mode=agent.mode, decision=verdict, rule=rule)
