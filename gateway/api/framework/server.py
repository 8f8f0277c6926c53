"""Serves the routes: authenticates the caller, checks their scope, parses the request and calls the handler.

Every failure is answered as JSON, unless the reply has already begun. In that case the connection is broken.
"""

import asyncio
import json
import logging
import re
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, Counter, Histogram

from gateway.api.framework import parsing
from gateway.api.framework.auth import ensure_allowed, find_client_proof, find_proof
from gateway.api.framework.forwarded import as_client_sent
from gateway.api.framework.routes import PREFIX, Access, AnyCall, Call, Route, json_reply
from gateway.api.framework.streams import OpenStreams, break_off
from gateway.audit import change_request
from gateway.audit.event import Event, SharedMetadata
from gateway.config.live import LiveConfig
from gateway.errors import GatewayError
from gateway.fairness.connections import ConnectionSlot
from gateway.fairness.ratelimit import RateLimiter
from gateway.identity.identities import Identities
from gateway.identity.principal import NOBODY, Principal
from gateway.identity.proof import Proof, Refusal
from gateway.util.ids import new_id

logger = logging.getLogger(__name__)

MAX_USER_AGENT = 256

# A handler's own value for any of these stands.
SAFE_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
OAUTH_ERRORS = {401: "invalid_client", 403: "unauthorized_client", 429: "slow_down", 500: "server_error"}


@dataclass
class ApiExchange:
    """What is known about a request so far."""

    id: str = field(default_factory=new_id)
    route: Route | None = None
    headers: dict[str, str] = field(default_factory=dict)  # for the reply, whatever it turns out to be
    handling: tuple[asyncio.Task[Any], Principal] | None = None  # while the route's handler runs
    caller: Event | None = None  # the template of its events, once it is authenticated
    status: int | None = None  # once the reply has begun


EXCHANGE = web.RequestKey("exchange", ApiExchange)
SLOT = web.RequestKey("slot", ConnectionSlot)  # set by the port that serves the application


class Server:
    def __init__(self, config: LiveConfig, identities: Identities, metrics: CollectorRegistry) -> None:
        self._config = config
        self._identities = identities
        self._limiter = RateLimiter()
        self.streams = OpenStreams(identities)
        self._requests = Counter(
            "gateway_api_requests", "Requests to the admin API.", ["route", "status"], registry=metrics
        )
        self._seconds = Histogram(
            "gateway_api_request_seconds",
            "Time to answer a request to the admin API, without streamed replies.",
            registry=metrics,
        )

    def application(self, routes: list[Route]) -> web.Application:
        app = web.Application(middlewares=[self._answer_failures])
        for route in sorted(routes, key=lambda route: ["{" in part for part in route.path.split("/")]):
            for path in (PREFIX + route.path, *route.also_at):
                app.router.add_route(route.method, path, partial(self._serve, route))
        app.on_response_prepare.append(self._begin_reply)
        app.on_shutdown.append(self._shut_down)
        return app

    async def _serve(self, route: Route, request: web.Request) -> web.StreamResponse:
        exchange = request[EXCHANGE]
        exchange.route = route
        if trusted := self._config.current.listen.trusted_proxies:
            request = as_client_sent(request, trusted)
        event = _template(request, exchange.id)
        try:
            call = await self._admit(route, request, event)
            result = await self._handle(route, call, exchange)
        except Refusal as refusal:
            self._identities.record_failure(event, refusal)
            raise
        except GatewayError as error:
            if error.status == 403:
                called = f"{route.method} {route.path}"
                self._identities.forbidden.add(exchange.caller or event, called, request.path, error)
            raise
        if isinstance(result, web.StreamResponse):
            return result
        return web.Response(status=204) if result is None else json_reply(result, route.status)

    async def _admit(self, route: Route, request: web.Request, event: Event) -> AnyCall:
        """Authenticates, authorizes and parses a request, in that order, or raises GatewayError.

        An OAuth form is the one thing that is read before authentication, because it can hold the key.
        """
        address, principal, body = request.remote or "", NOBODY, None
        count = partial(self._count, request[EXCHANGE])
        if workloads := self._identities.tokens.workloads:
            await workloads.verify(request.headers.get("Authorization", "").split()[1:2])
        if route.oauth:
            form = parsing.oauth_parameters(request, await parsing.read_body(request, route.max_body))
            principal = self._identities.principal(
                find_client_proof(request, form, self._identities), address
            )
        elif route.scope is not Access.PUBLIC:
            principal = self._identities.principal(find_proof(request, self._identities), address)
        if principal is not NOBODY:
            if slot := request.get(SLOT):
                # An agent has one share of time for both ports. It is confirmed again after any wait.
                await slot.claim(principal.id if principal.kind == "agent" else ("user", principal.id))
                principal = self._identities.principal(cast(Proof, principal.proof), address)
            if route.rate_limited:
                count(principal)
            event = request[EXCHANGE].caller = principal.acting_in(event)
            ensure_allowed(principal, route.scope)
            self._identities.note_use(principal, event, f"{route.method} {route.path}")

        if event.metadata is None and any(request.headers.getall(change_request.HEADER, ())):
            raise parsing.invalid(change_request.HEADER, f"{change_request.FORM} Send one at most.")
        path, query = parsing.parse_path(request), parsing.parse_query(request, route.query)
        if route.body and route.oauth:
            body = parsing.parse_oauth_body(form, route.body)
        elif route.body:
            body = parsing.parse_body(await parsing.read_body(request, route.max_body), route.body)
            if principal.proof:  # a slow body must not outwait a revocation
                principal = self._identities.principal(principal.proof, address)
                ensure_allowed(principal, route.scope)
        elif request.body_exists and not route.reads_body and await _has_content(request, route):
            raise parsing.invalid("body", "This route takes no body. Its parameters go in the query.")
        if principal is not NOBODY:
            event = principal.acting_in(event)  # its scopes may have changed while its body came
        return Call(principal, path, query, body, request, event, count)

    def _count(self, exchange: ApiExchange, principal: Principal) -> None:
        # A run's token comes from a user's key, and its agent must not use up that user's limit.
        caller = principal.kind, principal.id, principal.key_id
        limit = self._config.current.identity.api_rate_limit
        exchange.headers |= self._limiter.take(caller, limit, "this key").headers()

    async def _handle(self, route: Route, call: AnyCall, exchange: ApiExchange) -> object:
        task = asyncio.current_task()
        assert task is not None
        if route.produces and call.principal is not NOBODY:
            self.streams.ensure_room(call.principal)
        exchange.handling = task, call.principal
        try:
            return await route.handler(call)
        finally:
            exchange.handling = None
            self.streams.discard(task)

    async def _begin_reply(self, request: web.Request, response: web.StreamResponse) -> None:
        exchange = request.get(EXCHANGE) or ApiExchange()
        exchange.status = response.status
        for name, value in {**SAFE_HEADERS, **exchange.headers, "X-Gateway-Request-Id": exchange.id}.items():
            response.headers.setdefault(name, value)
        response.headers["Server"] = "credential-gateway"
        route = exchange.route
        self._requests.labels(f"{route.method} {route.path}" if route else "other", response.status).inc()
        if exchange.handling:
            task, principal = exchange.handling
            self.streams.add(task, request, principal)

    async def _shut_down(self, app: web.Application) -> None:
        self.streams.cut_all()

    @web.middleware
    async def _answer_failures(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        exchange = request[EXCHANGE] = ApiExchange()
        started = time.perf_counter()
        try:
            return await handler(request)
        except GatewayError as refusal:
            error = refusal
        except web.HTTPError as refusal:
            error = _from_aiohttp(refusal)
        except web.HTTPException:
            raise  # a redirect
        except Exception as failure:
            if not (isinstance(failure, ConnectionError) and exchange.status):
                logger.exception("an API request failed", extra={"request_id": exchange.id})
            error = GatewayError(
                "INTERNAL_ERROR", "The gateway failed. Its log has the cause.", request_id=exchange.id
            )
        finally:
            if exchange.status is None:
                self._seconds.observe(time.perf_counter() - started)
        if exchange.status is not None:
            break_off(request)
            raise asyncio.CancelledError  # aiohttp's own way to end an exchange with nothing more to say
        reply = _error_reply(error, oauth=bool(exchange.route and exchange.route.oauth))
        if request.content.exception():  # aiohttp would go on to read the broken body, and log a traceback
            request.content.feed_eof()
            reply.force_close()
        return reply


def _template(request: web.Request, request_id: str) -> Event:
    user_agent = request.headers.get("User-Agent", "")[:MAX_USER_AGENT].encode(errors="replace").decode()
    stated = ",".join(request.headers.getall(change_request.HEADER, ())).strip()
    is_stated = change_request.is_change_request_id(stated)
    return Event(
        type="",
        source="cli" if user_agent.startswith("gateway-cli/") else "api",
        request_id=request_id,
        ip_address=request.remote,
        user_agent=user_agent or None,
        metadata=SharedMetadata(change_request_id=stated) if is_stated else None,
    )


async def _has_content(request: web.Request, route: Route) -> bool:
    return bool((await parsing.read_body(request, route.max_body)).strip(b"{} \r\n"))


def _from_aiohttp(refusal: web.HTTPError) -> GatewayError:
    if isinstance(refusal, web.HTTPMethodNotAllowed):
        allowed = ", ".join(sorted(refusal.allowed_methods))
        return GatewayError("METHOD_NOT_ALLOWED", f"This path takes {allowed}.", headers={"Allow": allowed})
    if isinstance(refusal, web.HTTPNotFound):
        return GatewayError("NOT_FOUND", f"There is no such path. {PREFIX}/openapi.json lists them all.")
    return GatewayError("TOO_LARGE" if refusal.status == 413 else "VALIDATION_ERROR", f"{refusal.reason}.")


def _error_reply(error: GatewayError, *, oauth: bool) -> web.Response:
    body, headers = error.body(), dict(error.headers)
    if error.status == 401:
        headers.setdefault("WWW-Authenticate", f'{"Basic" if oauth else "Bearer"} realm="credential-gateway"')
    if oauth:
        fallback = "temporarily_unavailable" if error.status > 500 else "invalid_request"
        body["error"] = error.details.get("oauth_error") or OAUTH_ERRORS.get(error.status, fallback)
        # RFC 6749 allows only these characters here.
        body["error_description"] = re.sub(r"[^ !#-\[\]-~]", "?", error.message)
    # A message can quote a header, whose undecodable bytes are lone surrogates.
    text = json.dumps(msgspec.to_builtins(body, enc_hook=str), separators=(",", ":"))
    return web.Response(
        status=error.status, headers=headers, body=text.encode(), content_type="application/json"
    )
