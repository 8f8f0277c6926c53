"""The steps of the pipeline in which a gRPC call differs from a request, in their order.

A hold ends shortly before the call's deadline, so that the client gets `APPROVAL_PENDING` with the approval's
link. Upstream is given what is left of the deadline.
"""

import asyncio
import time
from collections.abc import AsyncIterable
from contextlib import suppress

from msgspec.structs import replace

from gateway.approvals.holds import HOLD_UNTIL
from gateway.config.settings import Settings
from gateway.errors import GatewayError
from gateway.fairness.scheduler import Payer
from gateway.network import grpc
from gateway.network.http2.upstream import Http2Pool, Http2Reply
from gateway.network.messages import OutboundRequest
from gateway.network.pool import Destination
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.operation import Unreadable
from gateway.proxy.body import BufferUse
from gateway.proxy.exchange import Exchange
from gateway.proxy.grpc.body import GrpcBody
from gateway.proxy.grpc.messages import MessageReader
from gateway.proxy.grpc.relay import GrpcRelay, upstream_fault
from gateway.proxy.grpc.statuses import Status, status_of
from gateway.proxy.http2.replies import GrpcReplyWriter
from gateway.proxy.http2.request import Http2Request
from gateway.proxy.leaks.scan import RequestScan
from gateway.proxy.replies import ClientLeft
from gateway.proxy.scrubbing.scrubber import Needles, Scrubber
from gateway.proxy.token_mask import TokenMask
from gateway.proxy.watching import Source

# A hold ends this long before the deadline, so that the client still hears why its call was not sent.
HOLD_MARGIN_SHARE, MAX_HOLD_MARGIN = 0.25, 2.0
NOTICEABLE_SECONDS = 0.1
# Messages are sent uncompressed, so these would not be true of them.
_NOT_FOR_UPSTREAM = ("content-length", "content-encoding", "grpc-encoding")
_ACCEPTED_ENCODINGS = ("grpc-accept-encoding", ",".join(grpc.ENCODINGS))


class GrpcCall:
    """Within its `with` block the deadline is kept. Leaving the block notes the outcome for the record."""

    def __init__(
        self,
        request: Http2Request,
        reply: GrpcReplyWriter,
        exchange: Exchange,
        pool: Http2Pool,
        settings: Settings,
    ) -> None:
        self._request = request
        self._reply = reply
        self._exchange = exchange
        self._pool = pool
        self._settings = settings
        self._timeout: float | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._body: GrpcBody | None = None
        self._relay: GrpcRelay | None = None
        self._status: int | None = None

    def __enter__(self) -> "GrpcCall":
        self._exchange.facts["grpc"] = True
        with suppress(ValueError):  # `described` refuses that, once the refusal can be recorded
            self._timeout = grpc.parse_timeout(",".join(self._request.headers.getall("grpc-timeout", ())))
        if self._timeout is not None:
            late = GatewayError("REQUEST_TIMEOUT", "The call's deadline has passed.")
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(self._timeout, self._exchange.cut, late)
            HOLD_UNTIL.set(
                loop.time() + self._timeout - min(self._timeout * HOLD_MARGIN_SHARE, MAX_HOLD_MARGIN)
            )
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if self._timer:
            self._timer.cancel()
        status = _status_after(self._exchange.cut_by or error).value if self._status is None else self._status
        self._exchange.results.update(
            {
                "grpc_status": status,
                "request_messages": self._body.message_count if self._body else 0,
                "response_messages": self._relay.message_count if self._relay else 0,
            }
        )

    @property
    def is_unauthenticated(self) -> bool:
        """Whether upstream has refused the credential."""
        return self._status == Status.UNAUTHENTICATED

    async def described(self, action: Action, leaks: RequestScan, tokens: tuple[str, ...]) -> Action:
        """Gives the action as upstream will get it. Binary metadata is decoded for the mask and the guard."""
        if self._timeout is None and "grpc-timeout" in self._request.headers:
            message = "The call's grpc-timeout is not one number of up to eight digits, with its unit."
            raise GatewayError("VALIDATION_ERROR", message, field="headers")
        headers, mask = [], TokenMask(tokens)
        for name, value in action.headers:
            if grpc.is_binary(name):
                try:
                    values = [mask.whole(each) for each in grpc.decode_binary(value)]
                except ValueError:
                    message = "A value of this call's binary metadata is not base64."
                    raise GatewayError("VALIDATION_ERROR", message, field="headers") from None
                await leaks.check(b"\n".join(values), "header")
                value = grpc.encode_binary(values)
            if name not in _NOT_FOR_UPSTREAM:
                headers.append((name, value))
        return replace(action, headers=(*headers, _ACCEPTED_ENCODINGS), key_shapes=leaks.key_shapes)

    def body(self, use: BufferUse) -> GrpcBody:
        self._decoding_room = use.decoding
        self._body = GrpcBody(self._request, self._reply, self._settings, use, self._exchange)
        return self._body

    async def wait_for_message(self) -> None:
        assert self._body
        began = time.perf_counter()
        await self._body.wait_for_message()
        self._exchange.waited += time.perf_counter() - began

    async def to_send(self, opening: Source | None, leaks: RequestScan, decision: Decision | None) -> Source:
        """Gives all the messages, from those that were buffered. Raises for a call that may not be made."""
        assert self._body
        if decision and decision.mask:
            denial = decision.overruled(
                Unreadable("a rule masks its reply, and gRPC messages cannot be masked")
            )
            self._exchange.facts["decision"] = denial.recorded()
            raise denial.refusal()
        began = time.perf_counter()
        source = await self._body.to_send(opening, leaks.stream("message"))
        self._exchange.waited += time.perf_counter() - began
        if self._body.is_open_stream:
            self._exchange.facts["open_stream"] = True
        return source

    async def send(
        self,
        destination: Destination,
        request: OutboundRequest,
        body: bytes | AsyncIterable[bytes] | None,
        payer: Payer,
    ) -> Http2Reply:
        """Upstream is given what is left of the deadline."""
        if self._timeout is not None and self._elapsed() > NOTICEABLE_SECONDS:
            left = grpc.format_timeout(self._timeout - self._elapsed())
            headers = tuple(
                (name, left if name == "grpc-timeout" else value) for name, value in request.headers
            )
            request = replace(request, headers=headers)
        return await self._pool.send(destination, request, body or b"", payer, self._settings.timeouts.idle)

    async def relay(self, upstream: Http2Reply, needles: Needles) -> None:
        exchange, encoding = self._exchange, upstream.head.fields.get("grpc-encoding")
        limit = self._settings.limits.grpc_message
        messages = MessageReader(
            upstream.stream, encoding, limit, self._decoding_room, exchange, upstream_fault
        )
        self._relay = GrpcRelay(upstream, messages, self._reply, Scrubber(needles, exchange.found_secret))
        self._status = await self._relay.run()
        exchange.delivered, exchange.recheck = True, None

    def _elapsed(self) -> float:
        return time.perf_counter() - self._exchange.arrived


def _status_after(error: BaseException | None) -> Status:
    if isinstance(error, GatewayError):
        return status_of(error)
    return Status.CANCELLED if isinstance(error, asyncio.CancelledError | ClientLeft) else Status.INTERNAL
