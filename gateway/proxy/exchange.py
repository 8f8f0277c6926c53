"""One request from arrival to outcome, and the events that it leaves."""

import asyncio
import logging
import re
import time
import types
from collections.abc import Awaitable, Callable, Collection, Generator, Iterable, Mapping
from typing import Any, Literal, Unpack, cast

from msgspec.structs import replace

from gateway.audit.event import Event
from gateway.audit.events.actions import (
    ACTION_AUTHORIZED,
    ACTION_COMPLETED,
    ACTION_DENIED,
    ACTION_PROPOSED,
    RequestCompletion,
    RequestVerdict,
)
from gateway.audit.events.base import EventFields, with_fixed_names
from gateway.audit.events.credentials import CREDENTIAL_RETRIEVED
from gateway.audit.events.security import SECURITY_VIOLATION, Violation
from gateway.audit.log import AuditLog
from gateway.audit.writing.redaction import mask_query
from gateway.config.hosts import Origin
from gateway.credentials.broker import Authorized
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.identity.identities import Identities
from gateway.proxy.log_shares import SHORT_URL, LogShares
from gateway.proxy.metrics import ProxyMetrics
from gateway.proxy.replies import ClientLeft
from gateway.proxy.trace_context import trace_context
from gateway.runs.calls import ModelCall
from gateway.runs.run import Run
from gateway.util.ids import new_request_id, new_span_id

logger = logging.getLogger(__name__)

Via = Literal["base_url", "proxy", "tunnel"]
MAX_USER_AGENT = 256
MIN_IN_STEP = 4  # requests under way; fewer gain less from `keep_step` than a turn of the loop costs
_TRACEPARENT = re.compile(r"[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}")
# These end an action that was not refused: it was only not sent. The value labels it in the metrics.
_NOT_SENT = {
    "APPROVAL_PENDING": "pending",
    **dict.fromkeys(("NOT_SENT", "CLIENT_LEFT", "PLACEHOLDER_TOKEN"), "not_sent"),
}


class Exchange:
    """Gathers what becomes known about a request, so that any exit can record it."""

    def __init__(
        self,
        log: AuditLog,
        log_shares: LogShares,
        metrics: ProxyMetrics,
        address: str,
        method: str,
        headers: Mapping[str, str],
    ) -> None:
        self.id = new_request_id()
        self.agent: ActingAgent | None = None
        facts: RequestVerdict = {"method": method}
        self.facts = with_fixed_names(facts)  # the metadata of the decision's event
        self.results: RequestCompletion = {}  # and of action.completed
        self.recheck: Callable[[], object] | None = None  # raises once the request may not go on
        self.on_hold: Callable[[bool], None] = _ignore  # is told when a wait for a person begins and ends
        self.run: Run | None = None  # as it was when the request was admitted
        self.model_calls: Collection[ModelCall] = ()  # those that it carries now
        self.authorized = False
        self.is_sending_stream = False  # the agent's side of a gRPC call is still open
        self.delivered = False  # the agent has been sent the whole reply
        self.url_is_charged = False  # to the agent's share of the log, and so it is recorded whole
        self.cut_by: GatewayError | None = None
        self.task: asyncio.Task[Any] | None = None  # while it is supervised
        self.arrived = time.perf_counter()
        self.waited = 0.0  # for the agent's body or for a person
        self._log = log
        self._log_shares = log_shares
        self._metrics = metrics
        self._secret_handling: str | None = None
        trace = _TRACEPARENT.match(headers["traceparent"]) if "traceparent" in headers else None
        self.template = Event(
            type="",
            source="proxy",
            request_id=self.id,
            ip_address=address,
            user_agent=as_text(headers.get("User-Agent", "")[:MAX_USER_AGENT]) or None,
            trace_id=trace[1] if trace else None,
        )

    def made_by(self, agent: ActingAgent) -> None:
        self.agent = agent
        self.template = replace(
            self.template,
            actor_type="agent",
            actor_id=agent.id,
            key_id=agent.key_id,
            agent_id=agent.id,
            owner_id=agent.owner_id,
            tenant_id=agent.tenant_id,
            run_id=agent.run_id,
            action_id=self.id,
            span_id=new_span_id(),
        )
        self.name_workload(agent)
        if agent.mode != "enforced":
            self.facts["mode"] = agent.mode
        if not self._log.gate.is_open:
            self._log.gate.refuse_if_closed()

    def name_workload(self, agent: ActingAgent | None) -> None:
        if agent and agent.proof and agent.proof.workload:
            self.facts["workload"] = self.results["workload"] = agent.proof.workload

    def aimed_at(self, origin: Origin, path: str, query: str) -> None:
        self.facts.update({"scheme": origin.scheme, "host": origin.host, "port": origin.port, "path": path})
        if query:
            self.facts["query"] = mask_query(query)

    def belongs_to(self, **fields: Unpack[EventFields]) -> None:
        self.template = replace(self.template, **fields)

    def is_part_of(self, other: "Exchange") -> None:
        """Gives this the other's agent, run and trace, with a span of its own below the other's."""
        self.agent = other.agent
        self.template = replace(other.template, request_id=self.id, action_id=self.id, span_id=new_span_id())
        if (own := self.facts.get("trace")) and other.template.span_id:
            above = other.facts.get("trace", own)
            self.facts["trace"] = {**above, "started_us": own["started_us"], "parent": other.template.span_id}

    def forget_headers(self) -> None:
        """Keeps all that came from the request's headers out of its records."""
        self.belongs_to(user_agent=None, trace_id=None)
        if "trace" in self.facts:
            self.facts["trace"] = {"started_us": self.facts["trace"]["started_us"]}

    def belongs_to_socket(self, opening: "Exchange", shared_facts: Iterable[str]) -> None:
        """Makes this a message on the socket that `opening` opened, by the same agent and in the same run."""
        self.is_part_of(opening)
        self.name_workload(self.agent)
        known = cast(dict[str, Any], opening.facts)
        self.facts |= cast(RequestVerdict, {name: known[name] for name in shared_facts if name in known})
        self.facts["socket_id"] = self.results["socket_id"] = opening.id

    def cut(self, cause: GatewayError) -> None:
        """Ends the request at its next step, with this cause."""
        if self.task and self.cut_by is None:
            self.cut_by = cause
            self.task.cancel()

    async def authorize(self, credential: Authorized | None = None) -> None:
        """Returns once the record is on disk. From here on the exchange ends in `action.completed`."""
        if not self._log.gate.is_open:
            await self._log.gate.wait_until_open()
        # Every request leaves these and `action.completed`, so they skip the copy in `EventType.event`.
        events = [replace(self.template, type=ACTION_AUTHORIZED.name, metadata=self.facts)]
        for used in (credential, *credential.others) if credential and credential.resource_id else ():
            retrieved = replace(
                self.template,
                type=CREDENTIAL_RETRIEVED.name,
                resource_type="credential",
                resource_id=used.resource_id,
                user_agent=None,
                metadata=with_fixed_names(used.metadata),
            )
            events.append(retrieved)
        self.authorized = True  # before the wait, because a cancelled wait does not take the events back
        try:
            await self._log.record(*events)
        except GatewayError:
            self.authorized = False
            raise

    async def answered(self, code: str, reason: str) -> None:
        """Records a request that the gateway answers itself. A flood of these is only counted."""
        event = self.not_sent(code, reason, {})
        if self._log_shares.admits(event):
            await self._log.record(event)

    def found_secret(self, handling: str) -> None:
        if self._secret_handling in (handling, "cut"):
            return
        self._secret_handling = handling
        self._metrics.secrets_in_replies.labels(self.template.service or "", handling).inc()
        target = self._target()
        payload: Violation = {
            "kind": "secret_in_reply",
            "handling": handling,
            "method": target["method"],
            "host": target["host"],
            "path": target["path"],
        }
        self._log.record_later(SECURITY_VIOLATION.event(payload, self.template))

    def completed(self, error: str | None, reason: str | None = None) -> None:
        self._count("approved" if "approval" in self.facts else "allow")
        metadata = self._target()
        metadata |= self.results
        metadata["duration_ms"] = milliseconds(time.perf_counter() - self.arrived)
        if error:
            metadata["error"] = error
            if reason:
                metadata["reason"] = reason
        failed = "error" in metadata or metadata.get("status", 0) >= 400 or metadata.get("grpc_status")
        outcome = "failure" if failed else "success"
        self._log.record_later(
            replace(
                self.template, type=ACTION_COMPLETED.name, outcome=outcome, user_agent=None, metadata=metadata
            )
        )

    def not_sent(self, code: str, reason: str, details: Mapping[str, Any]) -> Event:
        self._count(_NOT_SENT.get(code, "deny"))
        payload: RequestVerdict = {**self.facts, "code": code, "reason": reason}
        if code not in _NOT_SENT or not self.url_is_charged:
            payload |= cast(RequestVerdict, self._log_shares.shortened(payload))
        if "approval_id" in details:
            payload["approval_id"] = details["approval_id"]
        run_id = details.get("run_id", self.template.run_id)
        if code in _NOT_SENT:
            return ACTION_PROPOSED.event(payload, self.template)
        return ACTION_DENIED.event(payload, self.template, run_id=run_id)

    def _target(self) -> RequestCompletion:
        """The log leaves out what is None."""
        facts, path = self.facts, self.facts.get("path")
        if path and len(path) > SHORT_URL:  # the record of the decision has all of it
            path = self._log_shares.shortened({"path": path})["path"]
        target: RequestCompletion = {"method": facts["method"], "host": facts.get("host"), "path": path}
        return with_fixed_names(target)

    def _count(self, decision: str) -> None:
        self._metrics.requests.counts[self.template.service or "", decision] += 1


class Exchanges:
    """The requests under way. Sees that each leaves a record, and cuts those that lose their right."""

    def __init__(
        self, log: AuditLog, log_shares: LogShares, identities: Identities, metrics: ProxyMetrics
    ) -> None:
        self.draining = False
        self.are_traced = False
        self._log = log
        self._log_shares = log_shares
        self._loop = asyncio.get_running_loop()
        self._identities = identities
        self._metrics = metrics
        self._open: dict[Exchange, asyncio.Task[Any]] = {}
        metrics.open_requests.set_function(lambda: len(self._open))

    def begin(self, address: str, method: str, headers: Mapping[str, str]) -> Exchange:
        exchange = Exchange(self._log, self._log_shares, self._metrics, address, method, headers)
        if self.are_traced:
            exchange.facts["trace"] = trace_context(headers)
        return exchange

    async def supervise(self, exchange: Exchange, work: Awaitable[None]) -> GatewayError | None:
        """Gives what to tell the agent if the work failed. Raises ClientLeft if there is nobody to tell."""
        task = asyncio.current_task(self._loop)
        assert task is not None
        self._open[exchange] = exchange.task = task
        try:
            await work
        except GatewayError as refusal:
            error = refusal
        except (asyncio.CancelledError, ClientLeft):
            if exchange.cut_by is None:
                self._client_left(exchange)
                raise
            task.uncancel()
            error = exchange.cut_by
        except Exception:
            logger.exception("a request failed inside the gateway", extra={"request_id": exchange.id})
            error = GatewayError("INTERNAL_ERROR", "The gateway failed. Give the operator the request id.")
        else:
            if exchange.authorized:
                exchange.completed(None)
            return None
        finally:
            del self._open[exchange]
            exchange.task = None
        await self._record_failure(exchange, error)
        return error

    @types.coroutine
    def keep_step(self) -> Generator[None, None, None]:
        """On a busy gateway, lets the other requests come as far as this one before it goes on.

        The whole path is too long for the processor's caches. A part of it that runs for many requests in a
        row fits, and takes far less time.
        """
        if len(self._open) >= MIN_IN_STEP:
            yield

    def under_way(self) -> list[Exchange]:
        return list(self._open)

    def recheck(self) -> None:
        """Runs inside the change that took access away, so no byte moves after that call has returned."""
        for exchange in list(self._open):
            try:
                if exchange.recheck:
                    exchange.recheck()
            except GatewayError as refusal:
                exchange.cut(refusal)
            except Exception:
                logger.exception("an open request could not be checked", extra={"request_id": exchange.id})
                exchange.cut(GatewayError("INTERNAL_ERROR", "The gateway failed. Try again."))

    async def drain(self, deadline: float, hurry: asyncio.Event) -> None:
        """Waits for the open requests, and cuts those that are left."""
        self.draining = True
        while self._open and time.monotonic() < deadline and not hurry.is_set():
            await asyncio.sleep(0.02)
        tasks = list(self._open.values())
        for exchange in list(self._open):
            exchange.cut(GatewayError("SHUTTING_DOWN", "The gateway is stopping. Try again shortly."))
        if tasks:
            await asyncio.wait(tasks, timeout=2)

    def _client_left(self, exchange: Exchange) -> None:
        if exchange.authorized:
            exchange.completed(None if exchange.delivered else "client_left")
        elif exchange.agent and "host" in exchange.facts:
            event = exchange.not_sent("CLIENT_LEFT", "The agent left before it was sent.", {})
            # No rate limit counts a request that was not judged, so it takes from the share of refusals.
            if "decision" in exchange.facts or self._log_shares.admits(event):
                self._log.record_later(event)

    async def _record_failure(self, exchange: Exchange, error: GatewayError) -> None:
        self._metrics.errors.labels(error.code).inc()
        if exchange.authorized:
            exchange.completed(error.code.lower(), error.message)
        elif exchange.agent:
            event = exchange.not_sent(error.code, error.message, error.details)
            if error.code == "AUDIT_UNAVAILABLE" or self._log.gate.closed_because:
                return  # the log counts these itself, for its audit.gap or audit.room_regained
            if event.type == ACTION_DENIED.name and not self._log_shares.admits(event):
                return
            try:
                # Waiting makes a flood of refused requests slow down, where it would overflow the queue.
                await self._log.record(event)
            except GatewayError:
                self._log.record_later(event)
        elif error.code == "UNAUTHORIZED":
            self._metrics.requests.counts["", "unauthorized"] += 1
            if not isinstance(error, Challenge):
                self._identities.record_failure(exchange.template, error)


class Challenge(GatewayError):
    """A proxy client's first request often has no token. Being asked for it is no failed login."""


def _ignore(_: bool) -> None:
    pass


def milliseconds(seconds: float) -> float:
    """To one decimal place. `round` with a number of places goes through text, and is slow."""
    return round(seconds * 10_000) / 10


def as_text(header: str) -> str:
    """aiohttp keeps bytes that are not UTF-8 as lone surrogates, which JSON cannot hold."""
    return header if header.isascii() else header.encode(errors="surrogateescape").decode(errors="replace")
