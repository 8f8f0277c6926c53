"""The path of a request, for both ways in.

identify -> route -> describe -> scan -> decide -> [hold] -> credential -> [reserve]
-> record -> send -> relay -> record

`admission` has the steps from scan to hold, and `forwarding` those from the first record on. Each
`keep_step` is there for speed alone.
"""

import time
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from gateway.audit.writing.redaction import mask_query
from gateway.credentials.broker import Authorized
from gateway.errors import GatewayError
from gateway.fairness.connections import ConnectionSlot
from gateway.identity.acting import ActingAgent
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.proxy import tokens
from gateway.proxy.accounts import AccountChoice
from gateway.proxy.admission import Admission, refuse_unless_enforced
from gateway.proxy.arrival import Arrival, Peer, identify, onward, read_arrival, verify_workload
from gateway.proxy.body import RequestBody
from gateway.proxy.body_credentials import without_credentials
from gateway.proxy.body_fields import text_fields
from gateway.proxy.call import PipelineParts, ProxyCall
from gateway.proxy.client_credentials import ClientCredentials
from gateway.proxy.describe import check_head, describe, find_route
from gateway.proxy.exchange import Exchange
from gateway.proxy.follow_ups import may_hand_out
from gateway.proxy.forwarding import SAFE_METHODS as SAFE_METHODS  # a released name
from gateway.proxy.forwarding import Forwarding
from gateway.proxy.incoming import IncomingRequest
from gateway.proxy.links import Caller
from gateway.proxy.metering import reserve
from gateway.proxy.offered_tokens import Offer, offer_in, query_fields, small_body
from gateway.proxy.replies import ReplyWriter
from gateway.proxy.routing import UNKNOWN_HOST, Binding, ServiceRoute
from gateway.util.percent import unquote

if TYPE_CHECKING:
    from gateway.proxy.grpc.call import GrpcCall

APPROVAL_STATUS_PATH = "/_gateway/approvals/"


class Pipeline(PipelineParts):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.admission = Admission(self)
        self._forwarding = Forwarding(self, self.admission)
        self._clients = ClientCredentials()

    async def run(
        self,
        request: IncomingRequest,
        peer: Peer,
        slot: ConnectionSlot,
        exchange: Exchange,
        reply: ReplyWriter,
        grpc: "GrpcCall | None" = None,
    ) -> None:
        """Raises GatewayError to refuse. `Exchanges.supervise` records that, and every other outcome."""
        if request.method == "CONNECT":
            reply.keep_alive = False  # aiohttp takes what follows one for a tunnel's bytes
        offer = await self._read_head(request, peer, exchange, reply)
        arrival = offer.arrival
        agent, token = self._identify(request, peer, offer)
        await slot.claim(agent.id)
        await self.exchanges.keep_step()
        if arrival.origin is None and arrival.path.startswith(APPROVAL_STATUS_PATH):
            await self._tell_approval_status(request, reply, agent, arrival.path)
            return
        exchange.made_by(agent)
        arrival = onward(_without_token(arrival, request, token))

        leaks = await self.admission.scan(exchange, agent)
        _note_target(exchange, arrival)
        if self.routes.token_urls.services_at(request.method, arrival.origin, arrival.path):
            leaks.check_refused(arrival)
            await self._give_placeholder(request, reply, exchange, arrival, offer, token)
            return
        try:
            choice = (
                AccountChoice(token, request.raw_path, request.headers) if token and arrival.origin else None
            )
            route = self._route(exchange, arrival, agent, choice)
        except GatewayError:
            leaks.check_refused(arrival)
            raise
        agent = self.identities.confirm(agent)
        exchange.recheck = lambda: self.identities.confirm(agent)
        action = describe(request, arrival, route, agent, time.time())
        listed = self.unknown_hosts.listed.find(action) if route.binding else None
        if listed:
            route = listed.noted(route, exchange, leaks)
        action, aside = self._clients.set_aside(request, action, route.places, token)
        if aside.login and action.query != arrival.query:
            exchange.facts["query"] = mask_query(action.query)
        if action.websocket:
            exchange.facts["websocket"] = True
        action = leaks.check_head(action, route.binding.auth if route.binding else None)
        self.admission.admit(exchange, action, request.headers.get("X-Gateway-Run"))
        if listed and listed.kind == "refused":
            raise listed.refusal()

        if grpc:
            action = await grpc.described(action, leaks, aside.tokens)
            body: RequestBody = grpc.body(self.buffers)
        else:
            body = RequestBody(request, reply, self.config.current, self.buffers, exchange, offer.body)
        has_tls = self.config.current.listen.tls is not None and not peer.sandbox
        caller = Caller.of(request, arrival, action.service, None if peer.sandbox else token, has_tls=has_tls)
        call = ProxyCall(request, body, reply, exchange, slot, route, leaks, aside, caller, grpc)
        model_call = None
        try:
            action = await without_credentials(body, action, route.places, aside.tokens)
            if route.binding is None:
                exchange.facts["passthrough"] = True
                exchange.recheck = lambda: self.admission.recheck_passthrough(agent, route.origin)
                refuse_unless_enforced(agent)
                await self._forwarding.forward(call, action, None, None)
                return
            await self.exchanges.keep_step()
            action, decision = await self.admission.decide(call, route.binding, action)
            if decision.mask:
                from gateway.proxy.masking.reply import without_byte_range

                action = without_byte_range(action)
            if route.binding is UNKNOWN_HOST:
                exchange.recheck()
                await self._forwarding.forward(call, action, decision, None)
                return
            await self.exchanges.keep_step()
            credential = await self._credential(call, route.binding, action, decision)
            exchange.recheck = lambda: self.admission.recheck(action, credential)
            exchange.recheck()
            if model_call := self.runs.calls.of_request(action, exchange.template.run_id, exchange.id):
                exchange.model_calls = (model_call,)
                model_call = await reserve(model_call, action, body, exchange, self.judge)
            await self._forwarding.forward(call, action, decision, credential, model_call)
        finally:
            body.close()
            leaks.close()
            if model_call and (usage := model_call.settle(body.size, whole=exchange.delivered)):
                exchange.results["usage"] = usage

    async def refuse(
        self,
        request: IncomingRequest,
        peer: Peer,
        exchange: Exchange,
        reply: ReplyWriter,
        fault: GatewayError,
    ) -> None:
        """Raises the fault of a malformed head, once it is known who sent it, and where to."""
        offer = await self._read_head(request, peer, exchange, reply)
        agent, token = self._identify(request, peer, offer)
        exchange.made_by(agent)
        arrival = _without_token(offer.arrival, request, token)
        leaks = await self.admission.scan(exchange, agent)
        _note_target(exchange, arrival)
        leaks.check_refused(arrival)
        raise fault

    async def _read_head(
        self, request: IncomingRequest, peer: Peer, exchange: Exchange, reply: ReplyWriter
    ) -> Offer:
        """Finds where the request wants to go, and the tokens that it offers."""
        check_head(request, self.config.current.limits.header_size)
        arrival = read_arrival(request.raw_path, request.headers.get("Host"), peer)
        exchange.facts["via"] = arrival.via
        offer = Offer(arrival) if arrival.origin else await offer_in(request, reply, arrival, self.routes)
        if workloads := self.identities.tokens.workloads:
            await verify_workload(workloads, peer, request.headers, offer.tokens)
            if peer.sandbox and peer.sandbox.needs_renewal:
                reply.keep_alive = False
        return offer

    def _identify(self, request: IncomingRequest, peer: Peer, offer: Offer) -> tuple[ActingAgent, str | None]:
        if peer.sandbox:
            return peer.sandbox.identify(self.identities, peer.address)
        to_proxy = peer.tunnel.token if peer.tunnel else tokens.proxy_token(request.headers)
        offered, own_host = filter(None, (to_proxy, *offer.tokens)), offer.arrival.own_host
        return identify(self.identities, offered, peer.address, request.headers, own_host, offer.logins)

    def _route(
        self, exchange: Exchange, arrival: Arrival, agent: ActingAgent, choice: AccountChoice | None
    ) -> ServiceRoute:
        route = find_route(self.routes, arrival, agent, choice)
        if route.binding is UNKNOWN_HOST:
            self.unknown_hosts.screen(agent, route.origin)
        if route.binding:
            exchange.belongs_to(service=route.binding.name)
        if route.origin is not arrival.origin or route.path != arrival.path:
            exchange.aimed_at(route.origin, route.path, arrival.query)
        return route

    async def _credential(
        self, call: ProxyCall, binding: Binding, action: Action, decision: Decision
    ) -> Authorized:
        """Gives the request with the service's credential, or with the client's own where that is wanted."""
        declared = binding.service.follow_up_tokens
        if may_hand_out(action, declared) and not decision.methods:
            call.reply.observer = await self._clients.handed_token_reader(action, call.body, declared)
        outbound = action.outbound(call.body.sha256)
        credential = await self.credentials.authorize(action.service, binding.auth, outbound, action.agent)
        if credential.keeps_login and call.aside.login:
            call.leaks.check_login(call.aside.login)
            call.exchange.facts["credential"] = "client"
        elif call.aside.follow_up:
            call.exchange.facts["credential"] = "follow_up"
        return call.aside.put_back(credential)

    async def _give_placeholder(
        self,
        request: IncomingRequest,
        reply: ReplyWriter,
        exchange: Exchange,
        arrival: Arrival,
        offer: Offer,
        token: str | None,
    ) -> None:
        """Answers a call of an OAuth token URL."""
        assert exchange.agent
        fields = query_fields(offer.arrival) | text_fields(offer.body or await small_body(request, reply))
        agent = self.identities.confirm(exchange.agent)
        service, body = self.routes.token_urls.answer(arrival, agent, token, request.headers, fields)
        exchange.belongs_to(service=service)
        await exchange.answered(
            "PLACEHOLDER_TOKEN", "The client was given a placeholder for an access token."
        )
        headers = (("Content-Type", "application/json"), ("Content-Length", str(len(body))))
        await reply.answer(200, (*headers, ("Cache-Control", "no-store")), body)

    async def _tell_approval_status(
        self, request: IncomingRequest, reply: ReplyWriter, agent: ActingAgent, path: str
    ) -> None:
        if request.method != "GET":
            raise GatewayError("METHOD_NOT_ALLOWED", "An agent can only GET its approval's status.")
        body = msgspec.json.encode(self.approvals.status_for(agent, path.removeprefix(APPROVAL_STATUS_PATH)))
        headers = (("Content-Type", "application/json"), ("Content-Length", str(len(body))))
        await reply.answer(200, headers, body)


def _without_token(arrival: Arrival, request: IncomingRequest, token: str | None) -> Arrival:
    if not (token and token in unquote(request.raw_path)):
        return arrival
    path, query = tokens.path_without(token, arrival.path), tokens.query_without(token, arrival.query)
    has_query = bool(query) if arrival.query else arrival.has_query
    return replace(arrival, path=path, query=query, has_query=has_query)


def _note_target(exchange: Exchange, arrival: Arrival) -> None:
    if arrival.origin is None:
        exchange.facts["path"] = arrival.path
    else:
        exchange.aimed_at(arrival.origin, arrival.path, arrival.query)
