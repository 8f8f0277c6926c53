"""Relays a socket message by message: the agent's through the pipeline, and upstream's without secrets."""

import asyncio
import time
from collections.abc import Callable
from contextlib import aclosing
from functools import partial

from aiohttp import StreamReader
from wsproto.frame_protocol import Frame, FrameProtocol, Opcode, ParseFailed

from gateway.errors import GatewayError
from gateway.fairness.scheduler import run_scheduled
from gateway.network.connection import ReplyHead, UpstreamConnection
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.operation import Unreadable
from gateway.proxy.admission import Admission
from gateway.proxy.body_credentials import json_ready_for_secret
from gateway.proxy.call import PipelineParts, ProxyCall
from gateway.proxy.scrubbing.scrubber import Needles, Scrubber
from gateway.proxy.sent_frames import cannot_take_secret, control_frame, payload_of
from gateway.proxy.sockets.actions import MessageActions
from gateway.proxy.sockets.frames import MessageReader, WholeMessage
from gateway.proxy.sockets.protocols import Spoken
from gateway.proxy.sockets.protocols.envelope import Envelope, envelope_of, may_be_json, unread
from gateway.proxy.sockets.protocols.protocol import Addressing, Intent, SocketProtocol
from gateway.proxy.sockets.queue import MessageQueue, QueuedMessage
from gateway.proxy.sockets.reply_masks import ReplyMasks
from gateway.proxy.token_mask import TokenMask
from gateway.proxy.websocket import accept_socket, close_for, until_one_ends

MAX_FROM_UPSTREAM = 64 * 1024**2  # bytes of one message
SCRUBBED_STEP = 64 * 1024
BULK_PAUSE = 5.0  # seconds for which a refusal of bulk data stands, before the rules are asked again


class JudgedRelay:
    def __init__(
        self,
        parts: PipelineParts,
        admission: Admission,
        socket: ProxyCall,
        opening: Action,
        decision: Decision,
        spoken: Spoken,
        upstream: UpstreamConnection,
        needles: Needles,
        insertions: tuple[Callable[[bytes], bytes], ...],
    ) -> None:
        self._parts = parts
        self._socket = socket
        self._agent = opening.agent
        self._spoken = spoken
        self._upstream = upstream
        self._needles = needles
        self._scrubber = Scrubber(needles, socket.exchange.found_secret)
        self._token_mask = TokenMask(socket.aside.tokens)
        self._masks = ReplyMasks()
        self._masks.add(decision.mask)
        self._actions = MessageActions(
            parts, admission, socket, opening, self, self._masks, at_endpoint=spoken.is_certain
        )
        self._limit = int(parts.config.current.limits.judged_body)
        self._queue = MessageQueue(2 * self._limit)
        self._to_agent = FrameProtocol(client=False, extensions=[])
        self._to_upstream = FrameProtocol(client=True, extensions=[])
        self._writing = asyncio.Lock()  # aiohttp lets one writer wait at a time
        # These two are for the first message that is sent, and are emptied then.
        self._secret_fields, self._insertions = socket.route.places.message_fields, insertions
        self._bulk_basis: object = None  # all that the last verdict on bulk data rests on
        self._bulk_refusal: GatewayError | None = None
        self._bulk_due = 0.0
        self._agent_closed = self._upstream_closed = False
        self._counts = socket.exchange.results
        self._counts.update(
            {"request_messages": 0, "response_messages": 0, "refused_messages": 0, "bulk_messages": 0}
        )

    async def run(self, head: ReplyHead) -> None:
        socket, cause = self._socket, None
        incoming = await accept_socket(socket, head, self._needles)
        work = (
            self._upward(incoming),
            self._queue.send_in_order(),
            self._queue.send_urgent(),
            self._downward(),
        )
        try:
            await until_one_ends(*(run_scheduled(each, socket.slot) for each in work))
        except GatewayError as error:
            cause = error
            raise
        except asyncio.CancelledError:
            cause = socket.exchange.cut_by
            # After the closing handshake, the agent may be the first to hang up.
            if cause or not self._upstream_closed:
                raise
        finally:
            self._queue.close()
            if self._masks.masked:
                self._counts["masked"] = sorted(self._masks.masked)
            if self._upstream_closed and not self._agent_closed:
                cause = GatewayError("UPSTREAM_FAILED", "Upstream closed the socket before it had answered.")
            elif cause and not self._upstream_closed:
                await close_for(cause, socket.reply, self._final_refusal(cause))
            # Many clients hang up without a closing frame, which is no failure if nothing is under way.
            socket.exchange.delivered = cause is None and self._actions.is_idle
            await self._actions.close(cause)

    # From the agent

    async def _upward(self, incoming: StreamReader) -> None:
        room, exchange = self._parts.buffers.memory, self._socket.exchange
        reader = MessageReader(room, exchange, self._limit, from_upstream=False)
        try:
            while data := await incoming.readany():
                async with aclosing(reader.feed(data)) as received:
                    async for each in received:
                        await (self._control(each) if isinstance(each, Frame) else self._enqueue(each))
        except ParseFailed:
            raise GatewayError("VALIDATION_ERROR", "The agent sent a malformed WebSocket frame.") from None
        finally:
            reader.close()

    async def _control(self, frame: Frame) -> None:
        self._socket.leaks.stream("message").check_apart(payload_of(frame))

        async def send(_: object = None) -> None:
            await self._write_upstream(control_frame(self._to_upstream, frame, self._token_mask.whole))

        if frame.opcode is not Opcode.CLOSE:
            await send()
            return
        self._agent_closed |= not self._upstream_closed
        if not await self._queue.put(QueuedMessage(send, is_urgent=True, withdraws=lambda _: True)):
            raise _queue_is_full()

    async def _enqueue(self, whole: WholeMessage) -> None:
        data = self._token_mask.whole(whole.data)
        protocol, message, problem = self._classified(data, whole)
        to = protocol.addressing(message) if protocol and not problem else Addressing()
        queued = QueuedMessage(
            partial(self._take, protocol, message, problem, whole.is_text, to),
            len(data),
            to.key,
            # The first message to be sent takes the service's secret, so none may take its place.
            is_urgent=to.is_urgent and not self._secret_fields,
            withdraws=lambda earlier: to.cancels is not None and earlier.key == to.cancels,
            release=whole.release,
        )
        if not await self._queue.put(queued):
            await self.tell_agent(protocol, message, await self._actions.record_refusal(_queue_is_full()))

    def _classified(
        self, data: bytes, whole: WholeMessage
    ) -> tuple[SocketProtocol | None, Envelope, GatewayError | Unreadable | None]:
        """Gives the message's protocol if it has one, its envelope, and why it is refused if it is."""
        protocols, is_certain = self._spoken
        only = protocols[0] if is_certain else None
        try:
            if whole.fault:
                raise whole.fault
            if is_certain and not whole.is_text:
                raise Unreadable("it is binary, and this protocol's messages are text")
            if not (is_certain or may_be_json(data)):
                if any(each.may_lie_in(data) for each in protocols):
                    raise Unreadable("it has a call among other data; send each call by itself")
                return None, Envelope(data), None
            message = envelope_of(data)
        except (GatewayError, Unreadable) as problem:
            return only, unread(data), problem
        return only or next((each for each in protocols if each.recognises(message)), None), message, None

    async def _take(
        self,
        protocol: SocketProtocol | None,
        message: Envelope,
        problem: GatewayError | Unreadable | None,
        is_text: bool,
        to: Addressing,
        queued: QueuedMessage,
    ) -> None:
        """Sends one message in its turn, or refuses it."""
        if self._upstream_closed:
            return
        try:
            if problem:
                raise problem
            message = self._ready_for_secret(message)
            intent = protocol.read(message) if protocol else None
            if not (protocol and intent) or intent.kind == "upkeep":
                await self._send_unrecorded(message.data, is_text=is_text)
                refusal = None
            elif intent.kind == "bulk":
                refusal = await self._take_bulk(protocol, message, intent, queued)
            else:
                refusal = await self._actions.submit(protocol, message, intent, queued)
        except (GatewayError, Unreadable) as error:
            refusal = await self._actions.record_refusal(error)
        if refusal:
            await self.tell_agent(protocol, message, refusal)
        elif protocol and to.cancels is not None and (ended := protocol.progress_of(to.cancels, "done")):
            self._actions.note(ended)

    async def _take_bulk(
        self, protocol: SocketProtocol, message: Envelope, intent: Intent, queued: QueuedMessage
    ) -> GatewayError | None:
        """The first piece is an action, and its verdict stands until something that it rests on changes."""
        parts, exchange = self._parts, self._socket.exchange
        agent = parts.identities.confirm(self._agent)
        basis: object = (parts.judge.policy, agent.capabilities, agent.mode, intent.posts)
        if basis == self._bulk_basis and self._bulk_refusal is None:
            try:
                parts.runs.ensure_may_continue(agent, exchange.template.run_id)
            except GatewayError:
                basis = None  # so that the pipeline refuses it, and records that
        if basis != self._bulk_basis or (self._bulk_refusal and time.monotonic() >= self._bulk_due):
            self._bulk_refusal = await self._actions.submit(protocol, message, intent, queued)
            self._bulk_basis, self._bulk_due = basis, time.monotonic() + BULK_PAUSE
        elif self._bulk_refusal is None:
            await self._send_unrecorded(message.data, is_text=True)
        self._counts["bulk_messages"] += self._bulk_refusal is None
        return self._bulk_refusal

    def _ready_for_secret(self, message: Envelope) -> Envelope:
        if not (names := self._secret_fields):
            return message
        try:
            return envelope_of(json_ready_for_secret(message.data, names, self._token_mask))
        except ValueError as error:
            raise cannot_take_secret(names[0], error) from None

    async def _send_unrecorded(self, data: bytes, *, is_text: bool) -> None:
        await self._socket.leaks.stream("message").feed(data, last=True)
        await self.send_upstream(data, is_text=is_text)

    async def send_upstream(self, data: bytes, *, is_text: bool = True) -> None:
        self._socket.body.count(data)
        self._counts["request_messages"] += 1
        for insert in self._insertions:
            data = insert(data)
        self._secret_fields = self._insertions = ()
        await self._write_upstream(
            self._to_upstream.send_data(data.decode(errors="replace") if is_text else data)
        )

    async def _write_upstream(self, frame: bytes | bytearray) -> None:
        if self._socket.exchange.cut_by is None:  # the tasks of a socket that is cut end a turn later
            self._upstream.write(bytes(frame))
            await self._upstream.drain()

    # To the agent

    async def tell_agent(
        self, protocol: SocketProtocol | None, message: Envelope, error: GatewayError
    ) -> None:
        """Answers a refused message. It raises the error if the protocol has no answer but to close."""
        self._counts["refused_messages"] += 1
        if (answer := protocol.refusal(message, error) if protocol else None) is None:
            raise error
        if answer and not self._upstream_closed and self._socket.exchange.cut_by is None:
            await self._write_to_agent(self._to_agent.send_data(answer.decode()))

    def _final_refusal(self, cause: GatewayError) -> bytes:
        """Gives the cause as a message too, since a closing frame holds few words and may be hidden."""
        answer = self._spoken.protocols[0].refusal(unread(b""), cause) if self._spoken.is_certain else None
        return bytes(self._to_agent.send_data(answer.decode())) if answer else b""

    async def _downward(self) -> None:
        room, exchange = self._parts.buffers.memory, self._socket.exchange
        reader = MessageReader(room, exchange, max(MAX_FROM_UPSTREAM, self._limit), from_upstream=True)
        try:
            while data := await self._upstream.read():
                async with aclosing(reader.feed(b"" if self._upstream_closed else data)) as received:
                    async for each in received:
                        await (self._control_down(each) if isinstance(each, Frame) else self._relay(each))
        except ParseFailed:
            raise GatewayError("UPSTREAM_FAILED", "Upstream sent a malformed WebSocket frame.") from None
        finally:
            reader.close()
        if not self._upstream_closed:
            raise GatewayError("UPSTREAM_FAILED", "Upstream dropped the WebSocket without closing it.")

    async def _control_down(self, frame: Frame) -> None:
        self._upstream_closed |= frame.opcode is Opcode.CLOSE
        await self._write_to_agent(control_frame(self._to_agent, frame, self._scrubber.whole))

    async def _relay(self, whole: WholeMessage) -> None:
        try:
            if whole.fault:
                raise GatewayError(
                    "UPSTREAM_FAILED", f"There is no room for {whole.size} bytes from upstream."
                )
            protocols, data = self._spoken.protocols, whole.data
            followed = [(each, progress) for each in protocols if (progress := each.follow(data))]
            for protocol, progress in followed:
                await self._actions.expect(protocol, progress)
            for protocol in protocols:
                if protocol.LISTS_TOOLS and (self._spoken.is_certain or may_be_json(data)):
                    data = await self._actions.without_hidden_tools(protocol, data)
                if self._masks.mask:
                    data = await protocol.masked(data, self._masks.apply)
            data = await self._scrubbed(data)
            for _, progress in followed:
                self._actions.note(progress, whole.data, data)
            self._counts["response_messages"] += 1
            await self._write_to_agent(
                self._to_agent.send_data(data.decode(errors="replace") if whole.is_text else data)
            )
        finally:
            whole.release()

    async def _scrubbed(self, data: bytes) -> bytes:
        if len(data) <= SCRUBBED_STEP:
            return self._scrubber.whole(data)
        pieces = []
        for at in range(0, len(data), SCRUBBED_STEP):
            end = at + SCRUBBED_STEP
            # The clock stands still, since nothing is relayed before the end.
            pieces.append(self._scrubber.feed(data[at:end], 0.0, last=end >= len(data), more_announced=True))
            await asyncio.sleep(0)
        return b"".join(pieces)

    async def _write_to_agent(self, frame: bytes | bytearray) -> None:
        async with self._writing:
            await self._socket.reply.write(bytes(frame))


def _queue_is_full() -> GatewayError:
    message = "Too many messages wait behind one that needs a person's approval. Send this one again later."
    return GatewayError("OVERLOADED", message)
