"""HTTP on an agent's connection. aiohttp parses, and the pipeline does the rest."""

import asyncio
import time
from collections.abc import Awaitable
from functools import cached_property
from typing import TYPE_CHECKING, cast

from aiohttp import EMPTY_PAYLOAD, StreamReader, web
from aiohttp.http import HttpRequestParser, RawRequestMessage
from aiohttp.http_exceptions import LineTooLong
from aiohttp.web_protocol import _ErrInfo

from gateway.config.live import LiveConfig
from gateway.config.settings import Settings
from gateway.fairness.connections import ConnectionSlot
from gateway.fairness.scheduler import TimeShare
from gateway.proxy.arrival import Peer
from gateway.proxy.exchange import Exchanges
from gateway.proxy.malformed import MAX_HEADERS, HttpConnection
from gateway.proxy.pipeline import Pipeline
from gateway.proxy.replies import AlreadySent, ClientLeft, Http1ReplyWriter
from gateway.proxy.request_parser import RequestParser

if TYPE_CHECKING:
    from gateway.proxy.http2.server import Http2AgentConnection, Http2Server

READ_AHEAD = 16 * 1024  # aiohttp also parses a sixteenth as many chunks in one go, however small they are
CHARGED_READ = 4096  # parsing fewer bytes takes too little time to count
SECONDS_PER_BYTE = 2e-9  # about what receiving one has cost before the parser sees it
HEAD_PUNCTUATION = 1024  # the method, colons and line ends, which limits.header_size does not count


class AgentConnection(HttpConnection):
    def __init__(self, server: web.Server, settings: Settings, peer: Peer, slot: ConnectionSlot) -> None:
        loop = asyncio.get_running_loop()
        super().__init__(
            server,
            loop=loop,
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            keepalive_timeout=settings.timeouts.request_head,
            max_line_size=settings.limits.header_size,
            max_field_size=settings.limits.header_size,
            max_headers=MAX_HEADERS,
            read_bufsize=READ_AHEAD,
        )
        self.parser = RequestParser(self._new_parser)
        self._parser = cast(HttpRequestParser, self.parser)
        self.peer = peer
        self.slot = slot
        self.lost = asyncio.Event()
        self._body: StreamReader = EMPTY_PAYLOAD  # of the newest request
        self._head_size = 0
        self._next_read: asyncio.Task[None] | None = None

    def _new_parser(self) -> HttpRequestParser:
        return HttpRequestParser(
            self,
            self._loop,
            READ_AHEAD,
            max_line_size=self.max_line_size,
            max_field_size=self.max_field_size,
            max_headers=MAX_HEADERS,
            payload_exception=web.RequestPayloadError,
            auto_decompress=False,
            max_msg_queue_size=self._max_msg_queue_size,
        )

    def data_received(self, data: bytes) -> None:
        requests, body = self._request_count, self._body
        in_head = body.is_eof() and not (self._upgraded or self._payload_parser or self._buffer_paused)
        if len(data) < CHARGED_READ:
            super().data_received(data)
        else:
            began = time.perf_counter()
            super().data_received(data)
            self._charge_read(time.perf_counter() - began + len(data) * SECONDS_PER_BYTE)
        if self._request_count > requests:
            self._head_size = 0
            message, self._body = self._messages[-1]
            # aiohttp queues a malformed chunk as a failed next request, and leaves the body's reader waiting.
            if not isinstance(message, RawRequestMessage) and not body.is_eof():
                body.set_exception(web.RequestPayloadError())
        elif in_head and not self._close:
            # aiohttp bounds each header, and not their sum.
            self._head_size += len(data)
            if self._head_size > self.max_field_size + HEAD_PUNCTUATION:
                self._refuse_head()

    def _charge_read(self, seconds: float) -> None:
        """Once the caller's time is spent, the connection is not read again until its turn."""
        share = self.slot.time_share
        share.charge(seconds)
        if share.is_spent and self._next_read is None:
            self._pause_transport_reading()
            self._next_read = asyncio.create_task(self._read_in_turn(share))

    async def _read_in_turn(self, share: TimeShare) -> None:
        await share.wait_for_turn()
        self._next_read = None
        if not (self._reading_paused or self._buffer_paused):
            self._resume_transport_reading()

    def _resume_transport_reading(self) -> None:
        if self._next_read is None:
            super()._resume_transport_reading()

    def _refuse_head(self) -> None:
        self._close = True
        self._messages.append((_ErrInfo(400, LineTooLong(b"", self.max_field_size), ""), EMPTY_PAYLOAD))
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        if self._next_read:
            self._next_read.cancel()
        self.lost.set()


class HttpServer:
    def __init__(self, config: LiveConfig, pipeline: Pipeline, exchanges: Exchanges) -> None:
        self._config = config
        self._pipeline = pipeline
        self._exchanges = exchanges
        self._server = web.Server(self._handle, handler_cancellation=True)
        self._sent = {keep_alive: AlreadySent(keep_alive=keep_alive) for keep_alive in (True, False)}

    def connection_for(self, peer: Peer, slot: ConnectionSlot) -> AgentConnection:
        return AgentConnection(self._server, self._config.current, peer, slot)

    def http2_connection_for(self, peer: Peer, slot: ConnectionSlot) -> "Http2AgentConnection":
        return self._http2.connection_for(peer, slot)

    @cached_property
    def _http2(self) -> "Http2Server":
        from gateway.proxy.http2.server import Http2Server

        return Http2Server(self._config, self._pipeline, self._exchanges)

    def _handle(self, request: web.BaseRequest) -> Awaitable[web.StreamResponse]:
        connection = cast(AgentConnection, request.protocol)
        return connection.slot.serve(self._answer(request, connection))

    async def _answer(self, request: web.BaseRequest, connection: AgentConnection) -> web.StreamResponse:
        peer, slot = connection.peer, connection.slot
        exchange = self._exchanges.begin(peer.address, request.method, request.headers)
        slot.cut_request = exchange.cut
        reply = Http1ReplyWriter(request, exchange.id, self._config.current.timeouts.idle)
        fault = connection.parser.fault_of(request.headers)
        if self._exchanges.draining:
            reply.keep_alive = False
        try:
            if error := peer.tunnel.refusal if peer.tunnel else None:  # it is on record already
                reply.keep_alive = False
            elif fault:
                await self._exchanges.supervise(
                    exchange, self._pipeline.refuse(request, peer, exchange, reply, fault)
                )
                error = fault  # also where the fault has hidden the token
            else:
                error = await self._exchanges.supervise(
                    exchange, self._pipeline.run(request, peer, slot, exchange, reply)
                )
            if error and reply.started:
                reply.break_off()
            elif error:
                await slot.take_turn()
                # Only a new tunnel can bring a new token, and nothing can follow a malformed body.
                has_no_room = error.code == "OVERLOADED" and slot.caller is None
                if (error.status == 401 and peer.tunnel) or request.content.exception() or has_no_room:
                    reply.keep_alive = False
                if "Transfer-Encoding" in request.headers and not request.content.is_eof():
                    # aiohttp would parse the rest, however small its chunks. This has it discard the bytes.
                    reply.keep_alive = False
                    connection.close()
                await reply.refuse(error, as_proxy=exchange.facts.get("via") == "proxy")
        except ClientLeft:
            reply.break_off()
        if request.content.exception():
            request.content.feed_eof()  # or aiohttp would try to read the rest
        return self._sent[reply.keep_alive]
