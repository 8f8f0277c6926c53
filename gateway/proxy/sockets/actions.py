"""Takes a socket's messages through the steps of a request.

describe -> scan -> decide -> [hold] -> [reserve] -> record -> send -> [follow the reply] -> record

The credential went with the opening. Each action is an exchange of its own, in a task of its own.
"""

import asyncio
import hashlib
import re
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Protocol

from msgspec.structs import replace

from gateway.errors import GatewayError
from gateway.fairness.scheduler import run_scheduled
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.operation import Unreadable
from gateway.policy.policy import Policy, refused
from gateway.policy.rules import STRICTNESS
from gateway.proxy.admission import Admission
from gateway.proxy.body import RequestBody
from gateway.proxy.call import PipelineParts, ProxyCall
from gateway.proxy.exchange import Exchange, milliseconds
from gateway.proxy.replies import ClientLeft
from gateway.proxy.sockets.protocols.envelope import Envelope, unread
from gateway.proxy.sockets.protocols.protocol import (
    CallState,
    Intent,
    Metering,
    OpenCall,
    Post,
    Progress,
    SocketProtocol,
)
from gateway.proxy.sockets.queue import QueuedMessage
from gateway.proxy.sockets.reply_masks import ReplyMasks
from gateway.runs.calls import ModelCall
from gateway.runs.plans import plan_of

MAX_OPEN_CALLS = 1024  # on one socket
FIRST_REPLY_WAIT = 10.0  # seconds for which a call with no reply keeps its socket open past a budget
_NAME = re.compile(r"[A-Za-z_./]{1,64}")  # any other is not recorded, since the agent chose it
_OF_THE_OPENING = ("connection", "upgrade", "sec-websocket-", "content-")
_SHARED_FACTS = ("via", "scheme", "host", "port", "path", "query", "credential")


class SocketEnds(Protocol):
    async def send_upstream(self, data: bytes) -> None: ...
    async def tell_agent(self, protocol: SocketProtocol, message: Envelope, error: GatewayError) -> None: ...


class MessageBody(RequestBody):
    """A body that is in memory from the start."""

    def __init__(self, data: bytes) -> None:
        self.start, self.size, self.digest = data, len(data), hashlib.sha256(data)
        self.is_open_stream, self._is_read, self._spool = False, True, None

    def source(self) -> bytes | None:
        return self.start


class MessageAction:
    """One action on a socket, from its arrival to the end of its reply."""

    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange
        self.model_call: ModelCall | None = None
        self.passed = asyncio.Event()  # it has been sent, or never will be
        self.ended = asyncio.Event()
        self.refusal: GatewayError | None = None
        self._sent_at = 0.0
        self._reply_digest = hashlib.sha256()

    def note_sent(self, data: bytes) -> None:
        self._sent_at = time.perf_counter()
        digest = self.exchange.facts["message_sha256"]
        self.exchange.results.update({"request_bytes": len(data), "request_sha256": digest})
        if self.model_call:
            self.model_call.note_sent()

    def note_reply(self, received: bytes, relayed: bytes) -> None:
        results = self.exchange.results
        if self._sent_at:
            results.setdefault("upstream_ms", milliseconds(time.perf_counter() - self._sent_at))
        self._reply_digest.update(relayed)
        results["response_sha256"] = self._reply_digest.hexdigest()
        results["response_bytes"] = results.get("response_bytes", 0) + len(relayed)
        results["response_messages"] = results.get("response_messages", 0) + 1
        if self.model_call:
            self.model_call.read(received)

    def end(self, state: CallState, *, is_free: bool = False) -> None:
        """Settles at once, so that the next call finds the reservation freed and the usage charged."""
        if self.model_call and is_free:
            self.model_call.note_free()
        self.settle(whole=state != "lost")
        if state != "done":
            self.exchange.results.setdefault("error", "upstream_error")
        self.exchange.delivered, self.exchange.recheck = True, None
        self.ended.set()

    def settle(self, *, whole: bool) -> None:
        results = self.exchange.results
        if self.model_call and (
            usage := self.model_call.settle(results.get("request_bytes", 0), whole=whole)
        ):
            results["usage"] = usage


class MessageActions:
    """The actions of one socket."""

    def __init__(
        self,
        parts: PipelineParts,
        admission: Admission,
        socket: ProxyCall,
        opening: Action,
        ends: SocketEnds,
        masks: ReplyMasks,
        *,
        at_endpoint: bool,
    ) -> None:
        self._parts = parts
        self._admission = admission
        self._socket = socket
        self._ends = ends
        self._masks = masks
        self._at_endpoint = at_endpoint
        headers = tuple(line for line in opening.headers if not line[0].lower().startswith(_OF_THE_OPENING))
        headers += (("Content-Type", "application/json"),)
        self._post = replace(
            opening, method="POST", headers=headers, websocket=False, body=None, key_shapes=()
        )
        self._under_way: dict[MessageAction, asyncio.Task[None]] = {}
        self._open: dict[OpenCall, MessageAction] = {}
        self._model_calls: set[ModelCall] = set()
        socket.exchange.model_calls = self._model_calls
        self._last_decision = socket.exchange.facts.get("decision", {})
        # Where some messages may pass unjudged, the opening has been counted as a request.
        self._opening_is_counted = "socket_protocol" not in self._last_decision
        self._approved_for_bulk: set[str] = set()  # the rules under which a person has let audio through

    @property
    def is_idle(self) -> bool:
        return all(ongoing.exchange.delivered for ongoing in self._under_way)

    async def submit(
        self, protocol: SocketProtocol, message: Envelope, intent: Intent, queued: QueuedMessage
    ) -> GatewayError | None:
        """Returns when the message has been sent or withdrawn, or else gives its refusal."""
        ongoing = self._start(lambda ongoing: self._take_through(ongoing, protocol, message, intent))
        task = self._under_way[ongoing]
        ongoing.exchange.on_hold, queued.abandon = queued.on_hold, task.cancel
        # The action keeps the message until it is answered, and so it also keeps the message's room.
        release, queued.release = queued.release, lambda: None
        task.add_done_callback(lambda _: release())
        with self._in_place_of_opening(ongoing.exchange):
            await ongoing.passed.wait()
        return ongoing.refusal

    @contextmanager
    def _in_place_of_opening(self, exchange: Exchange) -> Iterator[None]:
        """The first action that is sent takes the request that the opening was charged, if it was."""
        if not self._opening_is_counted:
            yield
            return
        correct = partial(
            self._parts.runs.correct_count, self._post.agent, self._socket.exchange.run, self._post.time
        )
        self._opening_is_counted = False
        correct(-1)
        try:
            yield
        finally:
            if not exchange.authorized:
                self._opening_is_counted = True
                correct(+1)

    async def record_refusal(self, problem: GatewayError | Unreadable) -> GatewayError:
        """Records a message that is refused before any rule is asked, and gives the error."""
        decision = None
        if isinstance(problem, Unreadable):
            decision = refused("POST", "builtin:unreadable", f"The message cannot be judged: {problem}")
            problem = decision.refusal()

        async def refuse(ongoing: MessageAction) -> None:
            if decision:
                ongoing.exchange.facts["decision"] = decision.recorded()
            raise problem

        await self._start(refuse).passed.wait()
        return problem

    async def expect(self, protocol: SocketProtocol, progress: Progress) -> None:
        """Returns once the call is on record, if upstream has started it by itself."""
        if intent := progress.unasked:
            ongoing = self._start(lambda ongoing: self._account_for(ongoing, protocol, progress, intent))
            await ongoing.passed.wait()
            if ongoing.refusal:
                raise ongoing.refusal

    async def without_hidden_tools(self, protocol: SocketProtocol, data: bytes) -> bytes:
        """Has a list of tools pinned, and takes out those that the agent may never call."""
        action = replace(self._described(protocol), agent=self._parts.identities.confirm(self._post.agent))
        return await self._parts.tool_lists.filtered(action, data, self._socket.exchange.template)

    def note(self, progress: Progress, received: bytes = b"", relayed: bytes = b"") -> None:
        if ongoing := self._open.get(progress.call):
            if received and ongoing in self._under_way:
                ongoing.note_reply(received, relayed)
                if ongoing.model_call:
                    self._model_calls.add(ongoing.model_call)
            if progress.state != "open":
                del self._open[progress.call]
                ongoing.end(progress.state, is_free=progress.is_free)

    async def close(self, cause: GatewayError | None) -> None:
        """Ends every action with this cause, or as one whose agent has left."""
        for ongoing, task in self._under_way.items():
            if ongoing.exchange.delivered:
                continue
            if cause and ongoing.exchange.task:
                ongoing.exchange.cut(cause)
            else:
                task.cancel()
        if self._under_way:
            await asyncio.wait(self._under_way.values())

    async def _take_through(
        self, ongoing: MessageAction, protocol: SocketProtocol, message: Envelope, intent: Intent
    ) -> None:
        exchange, admission, route = ongoing.exchange, self._admission, self._socket.route
        assert route.binding
        _note_name(exchange, intent)
        action = admission.as_of_now(self._socket, self._described(protocol))
        if action.agent.mode != "enforced":
            exchange.facts["mode"] = action.agent.mode
        leaks = await admission.scan(exchange, action.agent)
        leaks.check_head(action, route.binding.auth)
        admission.admit(exchange, action, exchange.template.run_id)
        if intent.awaits_reply and len(self._open) >= MAX_OPEN_CALLS:
            raise _too_many_calls()
        await leaks.check(message.data, "message")
        exchange.facts["message_sha256"] = hashlib.sha256(message.data).hexdigest()
        action = await self._strictest(replace(action, key_shapes=leaks.key_shapes), intent.posts)
        body = action.body or b""
        call = replace(self._socket, exchange=exchange, body=MessageBody(body), leaks=leaks)
        # As over HTTP, a body is parsed only if a rule has a use for it.
        action, decision = await admission.decide(call, route.binding, replace(action, body=None))
        exchange.recheck = partial(admission.recheck, action, None)
        exchange.recheck()
        if intent.metering:
            self._begin_model_call(ongoing, action, intent.metering)
            await self._reserve(ongoing, action, body, intent.metering, wait=True)
        await admission.cleared(call, action, decision, None)
        self._masks.add(decision.mask)
        await admission.count(exchange, action.agent)
        await exchange.authorize()

        self._note_decision(exchange, intent, decision)
        ongoing.note_sent(message.data)
        reserved = ongoing.model_call.reserved if ongoing.model_call else None
        if opened := protocol.note_sent(message, intent, reserved["total_tokens"] if reserved else 0):
            self._open[opened] = ongoing
        await self._ends.send_upstream(message.data)
        exchange.delivered |= opened is None
        ongoing.passed.set()
        if opened:
            await self._until_ended(ongoing)

    async def _until_ended(self, ongoing: MessageAction) -> None:
        if ongoing.model_call:
            with suppress(TimeoutError):
                async with asyncio.timeout(FIRST_REPLY_WAIT):
                    await ongoing.ended.wait()
            if "response_messages" not in ongoing.exchange.results:
                self._model_calls.discard(ongoing.model_call)
        await ongoing.ended.wait()

    async def _account_for(
        self, ongoing: MessageAction, protocol: SocketProtocol, progress: Progress, intent: Intent
    ) -> None:
        """Records and meters a call that is running already. One that may not run is cancelled."""
        exchange, metering = ongoing.exchange, intent.metering
        assert metering
        action = replace(self._post, agent=self._parts.identities.confirm(self._post.agent), time=time.time())
        exchange.facts.update({"started_by": "upstream", "decision": self._last_decision})
        _note_name(exchange, intent)
        cancellation = protocol.cancellation(progress.call) if progress.state == "open" else None
        objection = None
        try:
            self._begin_model_call(ongoing, action, metering)
            if cancellation:
                await self._judge_unasked(exchange, action, intent)
            if progress.state == "open":
                await self._reserve(ongoing, action, intent.posts[0].body, metering, wait=False)
            await self._admission.count(exchange, action.agent)
        except GatewayError as error:
            objection = error if progress.state == "open" else None
        if ongoing.model_call is None:
            calls, run = self._parts.runs.calls, self._socket.exchange.run
            ongoing.model_call = calls.begin_unchecked(action, run, metering.endpoint, metering.model)
        await ongoing.model_call.reserve(None)  # which loads the prices
        ongoing.model_call.note_sent()
        await exchange.authorize()
        if len(self._open) >= MAX_OPEN_CALLS:
            raise _too_many_calls()
        self._open[progress.call] = ongoing
        if objection:
            if cancellation is None or objection.code == "LIMIT_EXCEEDED":
                raise objection
            exchange.results.update({"error": objection.code.lower(), "reason": objection.message})
            await self._ends.send_upstream(cancellation)
            await self._ends.tell_agent(protocol, unread(b""), objection)
        ongoing.passed.set()
        await ongoing.ended.wait()

    async def _judge_unasked(self, exchange: Exchange, action: Action, intent: Intent) -> None:
        """Raises unless the rules allow the call, or a person has approved its audio under the same ones."""
        judge = self._parts.judge
        decision = await judge.compute(Policy.decide, await self._strictest(action, intent.posts))
        if decision.verdict == "deny":
            raise decision.refusal()
        if decision.verdict != "allow" and not self._approved_for_bulk.issuperset(decision.rules):
            message = f"{decision.reason.rstrip('.')}. Ask for the response yourself, so that it can be held."
            raise GatewayError("POLICY_DENIED", message, rule=decision.rule, reason=decision.reason)
        await self._admission.count_rates(exchange, action, decision)
        self._masks.add(decision.mask)

    def _described(self, protocol: SocketProtocol) -> Action:
        return replace(self._post, socket_protocol=protocol.NAME if self._at_endpoint else "")

    async def _strictest(self, action: Action, posts: Sequence[Post]) -> Action:
        """Gives the action with the body and the query of the POST that the rules are strictest about."""
        candidates = [_as_post(action, post) for post in posts]
        if len(candidates) == 1:
            return candidates[0]
        strictness = [await self._parts.judge.compute(_strictness, each) for each in candidates]
        return candidates[strictness.index(max(strictness))]

    def _begin_model_call(self, ongoing: MessageAction, action: Action, metering: Metering) -> None:
        exchange = ongoing.exchange
        ongoing.model_call = self._parts.runs.calls.begin(
            action, exchange.template.run_id, metering.endpoint, model=metering.model, request_id=exchange.id
        )

    async def _reserve(
        self, ongoing: MessageAction, action: Action, body: bytes, metering: Metering, *, wait: bool
    ) -> None:
        model_call, plan = ongoing.model_call, None
        assert model_call
        if model_call.needs_plan:
            read = replace(action, body=body)
            plan = await self._parts.judge.compute(plan_of, read, metering.endpoint, len(body))
            plan = replace(plan, hidden_input=True, has_audio=True) if metering.is_stateful else plan
        await model_call.reserve(plan, wait=wait)
        self._model_calls.add(model_call)
        if model_call.reserved:
            ongoing.exchange.facts["reserved"] = model_call.reserved

    def _note_decision(self, exchange: Exchange, intent: Intent, decision: Decision) -> None:
        self._last_decision = exchange.facts["decision"]
        if intent.kind == "bulk":
            self._approved_for_bulk = set(decision.rules) if "approval" in exchange.facts else set()

    def _start(self, work: Callable[[MessageAction], Awaitable[None]]) -> MessageAction:
        opening = self._socket.exchange
        exchange = self._parts.exchanges.begin(opening.template.ip_address or "", "POST", {})
        exchange.belongs_to_socket(opening, _SHARED_FACTS)
        ongoing = MessageAction(exchange)
        task = asyncio.create_task(run_scheduled(self._supervise(ongoing, work), self._socket.slot))
        self._under_way[ongoing] = task
        task.add_done_callback(lambda _: self._forget(ongoing))
        return ongoing

    def _forget(self, ongoing: MessageAction) -> None:
        del self._under_way[ongoing]
        ongoing.passed.set()

    async def _supervise(
        self, ongoing: MessageAction, work: Callable[[MessageAction], Awaitable[None]]
    ) -> None:
        async def settled() -> None:
            try:
                await work(ongoing)
            finally:
                ongoing.settle(whole=False)
                self._model_calls.discard(ongoing.model_call)

        with suppress(ClientLeft):
            ongoing.refusal = await self._parts.exchanges.supervise(ongoing.exchange, settled())
        # No protocol can take back what was sent, so a call that loses its right ends its socket.
        if ongoing.refusal and (ongoing.exchange.authorized or ongoing.refusal.code == "CONFLICT"):
            self._socket.exchange.cut(ongoing.refusal)


def _as_post(action: Action, post: Post) -> Action:
    headers = (*action.headers, ("Content-Length", str(len(post.body))))
    return replace(action, headers=headers, body=post.body, query=post.query or action.query)


def _note_name(exchange: Exchange, intent: Intent) -> None:
    if _NAME.fullmatch(intent.name):
        exchange.facts["message"] = intent.name


def _strictness(policy: Policy, action: Action) -> tuple[int, int]:
    decision = policy.decide(action)
    return STRICTNESS[decision.verdict], len(decision.rate_limits) + (decision.mask is not None)


def _too_many_calls() -> GatewayError:
    message = f"This socket has {MAX_OPEN_CALLS} calls that upstream has not answered. Open another."
    return GatewayError("OVERLOADED", message)
