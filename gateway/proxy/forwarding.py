"""The last steps of a request: record it, send it, and relay the reply."""

import time
from functools import partial
from typing import TYPE_CHECKING

from gateway.credentials.broker import Authorized
from gateway.errors import GatewayError
from gateway.network.connection import ReplyHead
from gateway.network.messages import OutboundRequest
from gateway.network.pool import Destination, UpstreamReply
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.proxy.admission import Admission
from gateway.proxy.body_credentials import with_secrets
from gateway.proxy.call import PipelineParts, ProxyCall
from gateway.proxy.decoding_memory import DecodingMemory
from gateway.proxy.exchange import Exchange, milliseconds
from gateway.proxy.linked_reply import linked
from gateway.proxy.links import Links
from gateway.proxy.mcp.listing_body import ListingBody, may_list_tools
from gateway.proxy.relay import Relay, ReplyBody, ReplySink
from gateway.proxy.routing import UNKNOWN_HOST
from gateway.proxy.scrubbing.scrubber import NeedleCache, Needles
from gateway.proxy.watching import Source
from gateway.runs.calls import ModelCall

if TYPE_CHECKING:
    from gateway.proxy.grpc.call import GrpcCall

SAFE_METHODS = ("GET", "HEAD", "OPTIONS")


class Forwarding:
    def __init__(self, parts: PipelineParts, admission: Admission) -> None:
        self._parts = parts
        self._admission = admission
        self._needles = NeedleCache()

    async def forward(
        self,
        call: ProxyCall,
        action: Action,
        decision: Decision | None,
        credential: Authorized | None,
        model_call: ModelCall | None = None,
    ) -> None:
        exchange, route, body, agent = call.exchange, call.route, call.body, action.agent
        if route.binding and route.binding.service.command:
            assert decision and credential
            await self._forward_to_process(call, action, decision, credential)
            return
        outbound = credential.request if credential else action.outbound(body.sha256)
        destination = Destination(
            route.origin,
            route.trusted,
            route.binding.service.ca_file if route.binding else None,
            credential.client_tls if credential else None,
        )
        source = await self._admission.cleared(call, action, decision, credential)
        if credential and credential.into_body:
            outbound, source = await with_secrets(credential, source)
        await self._parts.exchanges.keep_step()
        await self._parts.pool.screen(destination)
        await self._admission.count(exchange, agent, opens_socket=bool(decision and decision.socket_protocol))
        await exchange.authorize(credential)

        repeatable = (
            outbound.method in SAFE_METHODS
            and body.start == b""
            and "approval" not in exchange.facts
            and (decision is None or decision.access == "read" or (action.websocket and not decision.methods))
        )
        sent = time.perf_counter()
        self._parts.metrics.overhead.observe(sent - exchange.arrived - exchange.waited)
        try:
            if call.grpc:
                if model_call:
                    model_call.note_sent()
                await self._forward_grpc(call, call.grpc, destination, outbound, source, credential)
                return
            with await self._parts.pool.send(
                destination,
                outbound,
                source,
                repeatable=repeatable,
                payer=call.slot,
                on_send=model_call.note_sent if model_call else None,
            ) as upstream:
                self._note_head(exchange, upstream.head.status, time.perf_counter() - sent)
                if credential and upstream.head.status == 401:
                    self._parts.credentials.rejected(credential)
                secrets = (credential.secrets if credential else ()) + upstream.proxy_secrets
                needles = self._needles.get(secrets)
                if upstream.head.status == 101:
                    await self._relay_socket(call, action, decision, upstream, needles, credential)
                    return
                if decision and decision.socket_protocol:  # it has turned out to be a plain request
                    self._parts.runs.count(agent, exchange.template.run_id)
                await self._relay(call, action, upstream, needles, decision, model_call)
        finally:
            _note_bodies(call)

    async def _forward_to_process(
        self, call: ProxyCall, action: Action, decision: Decision, credential: Authorized
    ) -> None:
        """Takes the same steps for a server that the gateway starts, which has no address to screen."""
        exchange, servers = call.exchange, self._parts.servers
        if call.grpc:
            raise GatewayError("METHOD_NOT_ALLOWED", f"{action.service} speaks MCP, and not gRPC.")
        await self._admission.cleared(call, action, decision, credential)
        messages = servers.check(action, exchange.template.run_id)
        await self._admission.count(exchange, action.agent)
        await exchange.authorize(credential)
        sent = time.perf_counter()
        try:
            with await servers.send(action, messages, credential, exchange.template, call.slot) as stream:
                self._note_head(exchange, stream.head.status, time.perf_counter() - sent)
                head, body = await self._filtered(call, action, decision, stream.head, stream, None)
                needles = self._needles.get(credential.secrets)
                await Relay(head, body, call.reply, needles, None, exchange.found_secret).run()
                if stream.error:  # the agent has had it as a JSON-RPC error
                    exchange.results["error"] = stream.error.code.lower()
                exchange.delivered, exchange.recheck = True, None
        finally:
            _note_bodies(call)

    async def _filtered(
        self,
        call: ProxyCall,
        action: Action,
        decision: Decision | None,
        head: ReplyHead,
        body: ReplyBody,
        memory: DecodingMemory | None,
    ) -> tuple[ReplyHead, ReplyBody]:
        """Gives the reply without the tools and the fields that the rules keep from the agent."""
        binding = call.route.binding
        if (
            decision
            and binding
            and "mcp" in binding.service.protocols
            and may_list_tools(action, decision, head)
        ):
            filtered = partial(self._parts.tool_lists.filtered, action, by=call.exchange.template)
            body = listing = ListingBody(body, filtered, self._parts.config.current.limits.mcp_message)
            head = await listing.open(head)
        if decision and decision.mask:
            from gateway.proxy.masking.reply import MaskedBody

            body = masked = MaskedBody(body, decision.mask, call.exchange, memory)
            head = await masked.open(head)
        return head, body

    async def _forward_grpc(
        self,
        call: ProxyCall,
        grpc: "GrpcCall",
        destination: Destination,
        outbound: OutboundRequest,
        source: Source | None,
        credential: Authorized | None,
    ) -> None:
        sent = time.perf_counter()
        with await grpc.send(destination, outbound, source, call.slot) as upstream:
            self._note_head(call.exchange, upstream.head.status, time.perf_counter() - sent)
            await grpc.relay(upstream, self._needles.get(credential.secrets if credential else ()))
        if credential and grpc.is_unauthenticated:
            self._parts.credentials.rejected(credential)

    def _note_head(self, exchange: Exchange, status: int, seconds: float) -> None:
        service = exchange.template.service or ""
        exchange.results.update({"status": status, "request_bytes": 0, "upstream_ms": milliseconds(seconds)})
        self._parts.metrics.upstream.observe(seconds, (service,))
        self._parts.metrics.replies.counts[service, f"{status // 100}xx"] += 1

    async def _relay_socket(
        self,
        call: ProxyCall,
        action: Action,
        decision: Decision | None,
        upstream: UpstreamReply,
        needles: Needles,
        credential: Authorized | None,
    ) -> None:
        from gateway.proxy.sent_frames import SentFrames
        from gateway.proxy.sockets.protocols import spoken_on
        from gateway.proxy.sockets.relay import JudgedRelay
        from gateway.proxy.websocket import WebSocketRelay

        head, connection, binding = upstream.head, upstream.connection, call.route.binding
        if not (action.websocket and head.fields.get("upgrade", "").strip().lower() == "websocket"):
            raise GatewayError("UPSTREAM_FAILED", "Upstream switched protocols without being asked to.")
        insertions = credential.into_message if credential else ()
        if decision and binding and binding is not UNKNOWN_HOST:
            subprotocol = head.fields.get("sec-websocket-protocol", "").strip()
            spoken = spoken_on(binding.service, action, decision.socket_protocol, subprotocol)
            if spoken.protocols:
                await JudgedRelay(
                    self._parts,
                    self._admission,
                    call,
                    action,
                    decision,
                    spoken,
                    connection,
                    needles,
                    insertions,
                ).run(head)
                return
        sent = SentFrames(call.aside.tokens, call.route.places.message_fields, insertions)
        await WebSocketRelay(call, connection, needles, sent).run(head)

    async def _relay(
        self,
        call: ProxyCall,
        action: Action,
        upstream: UpstreamReply,
        needles: Needles,
        decision: Decision | None,
        model_call: ModelCall | None,
    ) -> None:
        exchange, head = call.exchange, upstream.head
        meter = model_call.meter(head.status, head.fields) if model_call else None
        coding = head.fields.get("content-encoding")
        memory = DecodingMemory(self._parts.buffers.decoding, exchange, coding) if coding else None
        index = None
        if call.route.binding is UNKNOWN_HOST and not meter:
            index = self._parts.unknown_hosts.index_reader(action, exchange.template.run_id, upstream)
        try:
            head, body = await self._filtered(call, action, decision, head, upstream.connection, memory)
            reply: ReplySink = call.reply
            if call.caller:
                links = partial(Links, self._parts.routes, call.route, call.caller)
                reply = await linked(call.reply, head, upstream.connection, links, in_body=not model_call)
            await Relay(head, body, reply, needles, meter or index, exchange.found_secret, memory).run(
                call.slot
            )
            exchange.delivered, exchange.recheck = True, None  # there is nothing left to cut
            await self._parts.exchanges.keep_step()
        finally:
            if index:
                index.close()
            if memory:
                memory.close()


def _note_bodies(call: ProxyCall) -> None:
    body, reply, results = call.body, call.reply, call.exchange.results
    if body.size:
        results.update({"request_bytes": body.size, "request_sha256": body.digest.hexdigest()})
    if reply.started:
        results.update({"response_bytes": reply.size, "response_sha256": reply.digest.hexdigest()})
