"""Writes to the agent: a relayed reply, or the gateway's own."""

import asyncio
import hashlib
import re
import socket
import struct
from abc import ABC, abstractmethod
from http import HTTPStatus
from typing import Protocol

import msgspec
from aiohttp import HttpVersion11, web

from gateway.errors import GatewayError
from gateway.network.messages import LAST_CHUNK, Headers, as_chunk, encode_head
from gateway.policy.readers.apis import api_of_client
from gateway.proxy.incoming import IncomingRequest

WORTH_RETRYING = frozenset(
    {
        "APPROVAL_PENDING",
        "AUDIT_UNAVAILABLE",
        "OVERLOADED",
        "RATE_LIMIT_EXCEEDED",
        "REQUEST_TIMEOUT",
        "SHUTTING_DOWN",
        "STATE_UNAVAILABLE",
        "UPSTREAM_FAILED",
        "UPSTREAM_TIMEOUT",
    }
)
CHALLENGE = 'Basic realm="credential-gateway"'
FLUSH_SECONDS = 2
MAX_STATUS_REASON = 400  # characters
GIT_PUSH_RESULT = "application/x-git-receive-pack-result"
MAX_GIT_MESSAGE = 65000  # bytes; a pkt-line holds little more


def json_rpc_error(error: GatewayError, id: object) -> dict[str, object]:
    failure = {"code": -32000, "message": error.message, "data": {"code": error.code, **error.details}}
    return {"jsonrpc": "2.0", "id": id, "error": failure}


def refusal_parts(
    error: GatewayError, *, as_proxy: bool, for_mcp: bool = False
) -> tuple[int, Headers, bytes]:
    fields = error.body()
    if for_mcp:
        # An MCP client shows its model the message of a JSON-RPC error, and of nothing else.
        fields |= json_rpc_error(error, None)
    body = msgspec.json.encode(fields)
    status = 407 if error.status == 401 and as_proxy else error.status
    headers = {
        "Content-Type": "application/json",
        "Content-Length": str(len(body)),
        "X-Gateway-Error": error.code,
        "x-should-retry": "true" if error.code in WORTH_RETRYING else "false",
        **error.headers,
    }
    if error.status == 401:
        headers["Proxy-Authenticate" if as_proxy else "WWW-Authenticate"] = CHALLENGE
    return status, tuple(headers.items()), body


def _git_refusal_parts(error: GatewayError, *, is_push: bool) -> tuple[int, Headers, bytes]:
    """git shows an error's body only as plain text. Of a push it shows only the error band of a 200."""
    status, headers, _ = refusal_parts(error, as_proxy=False)
    body = f"{status} {error.code}: {error.message}\n".encode()[:MAX_GIT_MESSAGE]
    kind = "text/plain; charset=utf-8"
    if is_push:
        status, kind, body = 200, GIT_PUSH_RESULT, b"%04x\3%b" % (len(body) + 5, body)
    changed = {**dict(headers), "Content-Type": kind, "Content-Length": str(len(body))}
    return status, tuple(changed.items()), body


def refusal_bytes(error: GatewayError, request_id: str, *, keep_alive: bool) -> bytes:
    """For a bare socket. Clients show a refused CONNECT's status line alone, so that carries the reason."""
    status, headers, body = refusal_parts(error, as_proxy=True)
    headers += (("X-Gateway-Request-Id", request_id), ("Connection", "keep-alive" if keep_alive else "close"))
    reason = re.sub("[^ -~]", "?", error.message[:MAX_STATUS_REASON])
    line = f"HTTP/1.1 {status} {HTTPStatus(status).phrase} ({error.code}) {reason}"
    return encode_head(line, headers) + body


class ClientLeft(Exception):
    """The agent closed its connection, or stopped reading."""


class ReplyObserver(Protocol):
    """Sees the reply as the agent gets it, and each piece before the agent does."""

    def begin(self, status: int, headers: Headers) -> None: ...
    def feed(self, data: bytes, *, last: bool) -> None: ...


class ReplyWriter(ABC):
    """What the pipeline writes a reply to. Each version of HTTP has its own."""

    def __init__(self, request: IncomingRequest, request_id: str, idle_timeout: float) -> None:
        self.keep_alive = True
        self.started = False
        self.size = 0
        self.digest = hashlib.sha256()
        self.observer: ReplyObserver | None = None
        self._request = request
        self._request_id = request_id
        self._idle_timeout = idle_timeout
        self._awaits_continue = request.headers.get("Expect", "").lower() == "100-continue"

    @abstractmethod
    def ask_for_body(self) -> None:
        """Tells a client that waits for leave to send its body."""

    @abstractmethod
    def prepare(self, status: int, reason: str, headers: Headers, *, open_ended: bool) -> None:
        """The head goes out with the first `write`. An `open_ended` body has no Content-Length."""

    @abstractmethod
    async def write(self, data: bytes, *, last: bool = False) -> None:
        """Raises ClientLeft if the agent has gone, or has stopped reading."""

    @abstractmethod
    def break_off(self) -> None:
        """Ends a reply that is under way so that no client can take it for a whole one."""

    async def refuse(self, error: GatewayError, *, as_proxy: bool) -> None:
        headers = self._request.headers
        for_mcp = "MCP-Protocol-Version" in headers or "Mcp-Session-Id" in headers
        # `initialize` has neither, but asks for both of the forms that MCP answers in.
        for_mcp |= all(
            kind in headers.get("Accept", "") for kind in ("application/json", "text/event-stream")
        )
        if headers.get("User-Agent", "").startswith("git/") and error.status != 401:
            await self.answer(*_git_refusal_parts(error, is_push=headers.get("Accept") == GIT_PUSH_RESULT))
        elif not for_mcp and (api := api_of_client(headers.get("Authorization", ""))):
            status, usual, _ = refusal_parts(error, as_proxy=as_proxy)
            own = api.refusal(error, tuple(headers.items()), self._request_id)
            fields = {**dict(usual), **own.headers, "Content-Length": str(len(own.body))}
            await self.answer(status if error.status == 401 else own.status, tuple(fields.items()), own.body)
        else:
            await self.answer(*refusal_parts(error, as_proxy=as_proxy, for_mcp=for_mcp))

    async def answer(self, status: int, headers: Headers, body: bytes) -> None:
        self.prepare(status, HTTPStatus(status).phrase, headers, open_ended=False)
        await self.write(b"" if self._request.method == "HEAD" else body, last=True)

    def _count(self, data: bytes, *, last: bool) -> None:
        self.size += len(data)
        self.digest.update(data)
        if self.observer:
            self.observer.feed(data, last=last)


class Http1ReplyWriter(ReplyWriter):
    """Writes to the transport itself, because aiohttp's responses add headers of their own."""

    _request: web.BaseRequest

    def __init__(self, request: web.BaseRequest, request_id: str, idle_timeout: float) -> None:
        super().__init__(request, request_id, idle_timeout)
        self._http11 = request.version == HttpVersion11
        self.keep_alive = self._http11 and request.keep_alive
        self._protocol = request.protocol
        self._head = b""
        self._chunked = False
        self._ends_at_close = False

    def ask_for_body(self) -> None:
        if self._awaits_continue and self._http11:
            self._awaits_continue = False
            self._send(b"HTTP/1.1 100 Continue\r\n\r\n")

    def prepare(self, status: int, reason: str, headers: Headers, *, open_ended: bool) -> None:
        if self.observer:
            self.observer.begin(status, headers)
        headers += (("X-Gateway-Request-Id", self._request_id),)
        self._chunked = open_ended and self._http11
        self._ends_at_close = open_ended and not self._chunked
        if self._chunked:
            headers += (("Transfer-Encoding", "chunked"),)
        if self._awaits_continue or status == 101:
            self.keep_alive = False
        if not self.keep_alive and status != 101:
            headers += (("Connection", "close"),)
        self._head = encode_head(f"HTTP/1.1 {status} {reason}", headers)

    async def write(self, data: bytes, *, last: bool = False) -> None:
        if not self.write_nowait(data, last=last):
            await self.drain()

    def write_nowait(self, data: bytes, *, last: bool = False) -> bool:
        """Says whether more may be written without a `drain`. Raises ClientLeft if the agent has gone."""
        self._count(data, last=last)
        if self._chunked:
            data = as_chunk(data) + LAST_CHUNK if last else as_chunk(data)
        if not self.started:
            self.started, data = True, self._head + data
        self._send(data)
        return not self._protocol.writing_paused

    async def drain(self) -> None:
        """Waits while the agent is behind with its reading. Raises ClientLeft if it has stopped."""
        if self._protocol.writing_paused:
            try:
                async with asyncio.timeout(self._idle_timeout):
                    await self._request.writer.drain()
            except (TimeoutError, ConnectionError):
                raise ClientLeft from None

    def break_off(self) -> None:
        self.keep_alive = False
        transport = self._request.transport
        if transport is None or transport.is_closing():
            return
        if self._ends_at_close:
            reset_on_close = struct.pack("ii", 1, 0)
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, reset_on_close)
            transport.abort()
        else:
            transport.close()
            asyncio.get_running_loop().call_later(FLUSH_SECONDS, transport.abort)

    def _send(self, data: bytes) -> None:
        transport = self._protocol.transport
        if transport is None or transport.is_closing():
            raise ClientLeft
        if data:
            transport.write(data)


class AlreadySent(web.StreamResponse):
    """Tells aiohttp that the reply is written, and whether the connection lives on."""

    def __init__(self, *, keep_alive: bool) -> None:
        super().__init__()
        self._keep_alive = keep_alive

    async def prepare(self, request: web.BaseRequest) -> None:
        pass

    async def write_eof(self, data: bytes = b"") -> None:
        pass
