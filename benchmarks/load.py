"""The client of the proxy benchmarks."""

import asyncio
import base64
import itertools
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import httptools

from benchmarks.api_server import BODY

PLACEHOLDER = "sk-PLACEHOLDER-0000000000000000000000000000"
PROMPT = b'{"model": "m", "messages": [{"role": "user", "content": "Say something."}]}'


class Call(NamedTuple):
    method: str
    path: str
    body: bytes = b""
    reply: bytes = BODY


READ = Call("GET", "/v1/models")
MODEL_CALL = Call("POST", "/v1/chat/completions", PROMPT)  # its tokens are counted too


@dataclass
class Target:
    """Without `proxy_port`, the connection goes straight to `port`. Without `ca_file`, it has no TLS."""

    port: int
    ca_file: Path | None = None
    proxy_port: int | None = None
    token: str = "unused"
    key: str = PLACEHOLDER
    prefix: str = ""  # the path of a base URL
    keeps_connections: bool = True

    @cached_property
    def context(self) -> ssl.SSLContext | None:
        return self.ca_file and ssl.create_default_context(cafile=self.ca_file)

    def request(self, method: str, path: str, body: bytes = b"") -> bytes:
        head = f"{method} {self.prefix}{path} HTTP/1.1\r\nHost: localhost:{self.port}\r\n"
        head += f"Authorization: Bearer {self.key}\r\nUser-Agent: benchmark/1\r\nAccept: application/json\r\n"
        if body:
            head += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n"
        return f"{head}\r\n".encode() + body

    async def connect(self) -> "Client":
        loop = asyncio.get_running_loop()
        sock = socket.socket()
        sock.setblocking(False)
        await loop.sock_connect(sock, ("127.0.0.1", self.proxy_port or self.port))
        if self.proxy_port:
            login = base64.b64encode(f"coder:{self.token}".encode()).decode()
            authority = f"localhost:{self.port}"
            head = (
                f"CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\nProxy-Authorization: Basic {login}\r\n"
            )
            await loop.sock_sendall(sock, f"{head}\r\n".encode())
            answer = await loop.sock_recv(sock, 4096)
            if not answer.startswith(b"HTTP/1.1 200"):
                raise ConnectionError(answer)
        _, client = await loop.create_connection(
            Client, sock=sock, ssl=self.context, server_hostname=self.context and "localhost"
        )
        return client


class Client(asyncio.Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.parser = httptools.HttpResponseParser(self)
        self.done: asyncio.Future[int] | None = None

    def send(self, request: bytes, receive: Callable[[bytes], object]) -> "asyncio.Future[int]":
        """The future gives the status once the reply has ended, or 0 if it broke off."""
        self.receive, self.has_head, self.has_length = receive, False, False
        self.done = asyncio.get_running_loop().create_future()
        self.transport.write(request)
        return self.done

    async def call(self, request: bytes, reply: bytes = BODY) -> bool:
        """Whether the reply was the right one, byte for byte."""
        pieces: list[bytes] = []
        return await self.send(request, pieces.append) == 200 and b"".join(pieces) == reply

    def data_received(self, data: bytes) -> None:
        self.parser.feed_data(data)

    def on_header(self, name: bytes, value: bytes) -> None:
        self.has_head = True
        self.has_length |= name.lower() in (b"content-length", b"transfer-encoding")

    def on_body(self, data: bytes) -> None:
        self.receive(data)

    def on_message_complete(self) -> None:
        if self.done and not self.done.done():
            self.done.set_result(self.parser.get_status_code())

    def connection_lost(self, exc: Exception | None) -> None:
        if self.done and not self.done.done():
            ended_by_closing = self.has_head and not self.has_length and not exc  # as nono's streams are
            self.done.set_result(self.parser.get_status_code() if ended_by_closing else 0)


@dataclass
class Tally:
    seconds: float = 0.0
    right: int = 0
    wrong: int = 0
    times: list[float] = field(default_factory=list)  # of the right replies, but each connection's first

    @property
    def rate(self) -> float:
        return len(self.times) / self.seconds


async def hammer(
    target: Target, connections: int, seconds: float, *calls: Call, reconnect: bool = False
) -> Tally:
    """Each connection makes the next of the calls as soon as it has a reply. By default, a model call."""
    tally = Tally()
    requests = itertools.cycle([(target.request(*call[:3]), call.reply) for call in calls or [MODEL_CALL]])
    reconnect = reconnect or not target.keeps_connections
    clients = [await target.connect() for _ in range(connections)]
    # Untimed, because a proxy may open its own connection only now.
    first = await asyncio.wait_for(asyncio.gather(*(client.call(*next(requests)) for client in clients)), 60)
    tally.right, tally.wrong = first.count(True), first.count(False)
    began = time.perf_counter()

    async def keep_calling(client: Client) -> None:
        while time.perf_counter() < began + seconds:
            if reconnect or client.transport.is_closing():
                client.transport.close()
                client = await target.connect()
            sent = time.perf_counter()
            if await client.call(*next(requests)):
                tally.times.append(time.perf_counter() - sent)
                tally.right += 1
            else:
                tally.wrong += 1
        client.transport.close()

    async with asyncio.timeout(seconds + 60):
        await asyncio.gather(*map(keep_calling, clients))
    tally.seconds = time.perf_counter() - began
    return tally
