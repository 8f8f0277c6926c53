"""Sends the reads that fill in a sentence.

A look-up is a read in the agent's name, and takes the steps of any request: it is scanned, judged, counted
and recorded, and its reply is masked and scrubbed. It is sent only if the agent could have sent it without
asking anyone. Its reply goes to the approver alone, and its failure never costs the held request its hold.
"""

import asyncio
import hashlib
import logging
import time
from contextlib import suppress

import msgspec

from gateway.errors import GatewayError
from gateway.fairness.scheduler import run_scheduled
from gateway.network.messages import Headers, header_value
from gateway.network.pool import Destination
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.sentences.composer import LookupRequest
from gateway.proxy.admission import Admission
from gateway.proxy.call import PipelineParts, ProxyCall
from gateway.proxy.exchange import Exchange, milliseconds
from gateway.proxy.masking.reply import MaskedBody
from gateway.proxy.relay import Relay, ReplyBody
from gateway.proxy.routing import ServiceRoute
from gateway.proxy.scrubbing.scrubber import NeedleCache

logger = logging.getLogger(__name__)

MAX_REPLY = 512 * 1024  # bytes
PAUSE_SECONDS = 30  # without look-ups for that agent and service, after one that was not read to its end
MAX_PAUSES = 1024
SUMMARY = "A look-up by the gateway, to describe a request that waits for approval"
_HEADERS = (
    ("Accept", "application/json"),
    ("Accept-Encoding", "identity"),
    ("User-Agent", "credential-gateway"),
)


class _Collected:
    """Takes a reply in place of the agent."""

    def __init__(self) -> None:
        self.started = False
        self.data = bytearray()

    def prepare(self, status: int, reason: str, headers: Headers, *, open_ended: bool) -> None:
        pass

    async def write(self, data: bytes, *, last: bool = False) -> None:
        self.started = True
        self.data += data
        if len(self.data) > MAX_REPLY:
            raise GatewayError("UPSTREAM_FAILED", f"The reply to a look-up has over {MAX_REPLY} bytes.")


class Lookups:
    def __init__(self, parts: PipelineParts, admission: Admission) -> None:
        self._parts = parts
        self._admission = admission
        self._needles = NeedleCache()
        self._paused_until: dict[tuple[str, str], float] = {}

    async def fetch(self, call: ProxyCall, held: Action, wanted: LookupRequest, deadline: float) -> object:
        """Gives the parsed reply, or None if the look-up may not be sent, fails, or is not done in time."""
        key, now = (held.agent.id, held.service), asyncio.get_running_loop().time()
        if now < self._paused_until.get(key, 0) or now >= deadline or held.key_shapes:
            return None
        exchange = self._parts.exchanges.begin("", "POST" if wanted.graphql else "GET", {})
        exchange.is_part_of(call.exchange)
        exchange.agent = held.agent
        exchange.name_workload(held.agent)
        exchange.belongs_to(user_agent=None)
        reply = _Collected()
        # In a task of its own, so that cutting it does not cut the held request.
        work = self._supervised(exchange, call, held, wanted, reply, deadline)
        try:
            await asyncio.create_task(run_scheduled(work, call.slot))
        finally:
            # Then a slow service delays no further hold, and a client that gave up is held when it retries.
            if exchange.authorized and not exchange.delivered:
                self._pause(key)
        if exchange.delivered and exchange.results.get("status") == 200:
            with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
                return msgspec.json.decode(reply.data)
        return None

    def _pause(self, key: tuple[str, str]) -> None:
        self._paused_until.pop(key, None)
        self._paused_until[key] = asyncio.get_running_loop().time() + PAUSE_SECONDS
        if len(self._paused_until) > MAX_PAUSES:
            del self._paused_until[next(iter(self._paused_until))]

    async def _supervised(
        self,
        exchange: Exchange,
        call: ProxyCall,
        held: Action,
        wanted: LookupRequest,
        reply: _Collected,
        deadline: float,
    ) -> None:
        async def attempt() -> None:
            try:
                async with asyncio.timeout_at(deadline):
                    await self._send(exchange, call, held, wanted, reply)
            except (GatewayError, TimeoutError) as error:
                if exchange.authorized:
                    late = GatewayError("UPSTREAM_TIMEOUT", "The look-up was not answered in time.")
                    raise (error if isinstance(error, GatewayError) else late) from None
                # The agent did not ask for it, so this is not recorded as a refusal of the agent's.
                cause = error.code if isinstance(error, GatewayError) else "UPSTREAM_TIMEOUT"
                logger.info("a look-up was not sent", extra={"service": held.service, "code": cause})

        await self._parts.exchanges.supervise(exchange, attempt())

    async def _send(
        self, exchange: Exchange, call: ProxyCall, held: Action, wanted: LookupRequest, reply: _Collected
    ) -> None:
        parts = self._parts
        route, action = self._described(call, held, wanted)
        assert route.binding
        exchange.aimed_at(action.origin, action.path, action.query)
        exchange.facts.update({"lookup_for": call.exchange.id, "summary": SUMMARY})
        leaks = await self._admission.scan(exchange, action.agent)
        action = leaks.check_head(action, route.binding.auth)
        decision = await self._allowed(action)
        exchange.facts["decision"] = decision.recorded()
        digest = hashlib.sha256(wanted.graphql).hexdigest()
        if wanted.graphql:
            await leaks.check(wanted.graphql, "body")
            exchange.facts.update({"body_size": len(wanted.graphql), "body_sha256": digest})
        credential = await parts.credentials.authorize(
            action.service, route.binding.auth, action.outbound(digest), action.agent
        )
        if credential.keeps_login or credential.into_body or call.aside.follow_up:
            raise GatewayError("CREDENTIAL_MISSING", "A look-up cannot carry this kind of credential.")
        destination = Destination(
            route.origin, route.trusted, route.binding.service.ca_file, credential.client_tls
        )
        await parts.pool.screen(destination)
        exchange.recheck = lambda: self._admission.recheck(action, credential)
        exchange.recheck()
        await self._count(exchange, action, decision)
        await exchange.authorize(credential)

        sent = time.perf_counter()
        with await parts.pool.send(
            destination, credential.request, action.body or None, repeatable=not action.body
        ) as upstream:
            head, waited = upstream.head, milliseconds(time.perf_counter() - sent)
            exchange.results.update(
                {"status": head.status, "request_bytes": len(wanted.graphql), "upstream_ms": waited}
            )
            if head.status == 401:
                parts.credentials.rejected(credential)
            if head.status == 101 or head.fields.get("content-encoding", "identity") != "identity":
                raise GatewayError("UPSTREAM_FAILED", "The reply to a look-up is not plain JSON.")
            body: ReplyBody = upstream.connection
            if decision.mask:
                body = masked = MaskedBody(body, decision.mask, exchange, None)
                head = await masked.open(head)
            needles = self._needles.get(credential.secrets + upstream.proxy_secrets)
            await Relay(head, body, reply, needles, None, exchange.found_secret).run()
        exchange.results["response_bytes"] = len(reply.data)
        exchange.delivered, exchange.recheck = True, None

    def _described(self, call: ProxyCall, held: Action, wanted: LookupRequest) -> tuple[ServiceRoute, Action]:
        """Aims the look-up at the held request's own host, or for a push at the service's `url`."""
        held, binding = self._admission.as_of_now(call, held), call.route.binding
        assert binding
        origin = binding.service.url.origin if wanted.for_push else held.origin
        path, _, query = wanted.target.partition("?")
        route = self._parts.routes.for_origin(origin, path, held.agent.capabilities, named=held.service)
        is_own = (
            route.binding
            and route.binding.name == held.service
            and held.service in self._parts.judge.policy.services
        )
        if not is_own or binding.service.command:
            raise GatewayError("HOST_NOT_ALLOWED", "A look-up stays on the service of its request.")
        taken = tuple(each for each in held.headers if each[0].lower() in wanted.headers)
        own = tuple(each for each in _HEADERS if header_value(taken, each[0].lower()) is None)
        if wanted.graphql:
            own += (("Content-Type", "application/json"), ("Content-Length", str(len(wanted.graphql))))
        action = Action(
            agent=held.agent,
            service=held.service,
            method="POST" if wanted.graphql else "GET",
            body=wanted.graphql,
            origin=origin,
            path=path,
            query=route.places.without_parameters(query),
            headers=(("Host", origin.authority), *own, *taken),
            time=held.time,
        )
        return route, action

    async def _allowed(self, action: Action) -> Decision:
        judge = self._parts.judge
        decision = judge.policy.decide_quickly(action) or await judge.decide_in_worker(action)
        is_read = decision.access == "read" and (not action.body or bool(decision.operations))
        if not (is_read and decision.verdict == "allow" and action.agent.mode == "enforced"):
            raise decision.refusal()
        return decision

    async def _count(self, exchange: Exchange, action: Action, decision: Decision) -> None:
        """Charges the agent as for any request, but leaves it the last one, which the held request needs."""
        parts, agent = self._parts, action.agent
        parts.identities.quotas.ensure_room(agent.id, agent.quota, 2)
        if not parts.runs.has_requests_left(agent, exchange.template.run_id, 2):
            raise GatewayError("LIMIT_EXCEEDED", "The agent's budget has no room for a look-up.")
        await self._admission.count_rates(exchange, action, decision)
        await self._admission.count(exchange, agent)
