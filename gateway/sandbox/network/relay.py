"""Brings a sandbox's connections to the gateway's proxy port, each bound to the run's token.

The token never enters the sandbox, and no token that is offered inside changes the agent. Key variables hold
a placeholder that is the same in every run, and opens nothing elsewhere. The gateway may be on another
machine, and may use TLS.
"""

import json
import socket
import ssl
from contextlib import ExitStack, suppress

import httptools

from gateway.config.hosts import Origin, join_authority
from gateway.config.sandbox_preface import BY_PROXY, DIRECT, PREFACE_HEADER, PREFACE_HOST
from gateway.errors import GatewayError, StartupError
from gateway.sandbox.network.copying import PIECE_SIZE, copy_both_ways
from gateway.sandbox.network.plan import Entrance
from gateway.sandbox.network.sniffing import TLS_HANDSHAKE, read_opening

CONNECT_SECONDS = 30
LINGER_SECONDS = 1
MAX_REPLY_HEAD = 16 * 1024
_END_OF_HEAD = b"\r\n\r\n"


class _Reply:
    """The gateway's answer to a CONNECT. `received` is all that was read, and `rest` follows the head."""

    def __init__(self, gateway: socket.socket) -> None:
        self.received = b""
        self.headers: dict[str, str] = {}
        while _END_OF_HEAD not in self.received:
            if len(self.received) > MAX_REPLY_HEAD or not (data := gateway.recv(PIECE_SIZE)):
                raise ConnectionError("it gave no HTTP answer")
            self.received += data
        head, _, self.rest = self.received.partition(_END_OF_HEAD)
        parser = httptools.HttpResponseParser(self)
        try:
            parser.feed_data(head + _END_OF_HEAD)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            raise ConnectionError("it gave no HTTP answer") from None
        self.status = parser.get_status_code()

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers[name.decode("latin-1").lower()] = value.decode("latin-1")


class Relay:
    def __init__(self, gateway: Origin, trust: ssl.SSLContext | None, token: str, inside_port: int) -> None:
        """`trust` is given for a gateway that speaks TLS. `inside_port` is the proxy's, in the sandbox."""
        self._gateway = gateway
        self._trust = trust
        self._token = token
        self._inside_port = inside_port

    def check(self) -> None:
        """Raises StartupError unless the gateway can be reached, and knows the preface."""
        try:
            self._connect(BY_PROXY).close()
        except GatewayError as error:
            raise StartupError(error.message) from None

    def serve_proxy(self, client: socket.socket) -> None:
        """For a client that knows that it speaks to the gateway."""
        try:
            with self._connect(BY_PROXY) as gateway:
                copy_both_ways(client, gateway)
        except GatewayError as error:
            _refuse(client, error)

    def serve_direct(self, entrance: Entrance, client: socket.socket, way: str = DIRECT) -> None:
        """For a client that believes that it has reached a host. It opens a tunnel for it."""
        named, opening = read_opening(client) if entrance.is_shared else (None, b"")
        try:
            if not (host := named or entrance.host):
                message = "In this sandbox, a connection must name its host, in TLS or in a Host header."
                raise GatewayError("VALIDATION_ERROR", message)
            with self._connect(way) as gateway:
                authority = join_authority(host, entrance.port)
                gateway.sendall(f"CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n\r\n".encode())
                gateway.settimeout(None)  # the gateway may be asking a person, and ends that wait itself
                reply = _Reply(gateway)
                if reply.status == 200:
                    copy_both_ways(client, gateway, to_server=opening, to_client=reply.rest)
                else:
                    copy_both_ways(client, gateway, to_client=reply.received)
        except GatewayError as error:
            if not opening.startswith(TLS_HANDSHAKE):
                _refuse(client, error)

    def _connect(self, way: str) -> socket.socket:
        """Gives a connection only once the gateway has confirmed whose it is. Raises GatewayError."""
        origin = self._gateway
        preface = (
            f"CONNECT {PREFACE_HOST}:{self._inside_port} HTTP/1.1\r\nHost: {PREFACE_HOST}\r\n"
            f"Proxy-Authorization: Bearer {self._token}\r\n{PREFACE_HEADER}: {way}\r\n\r\n"
        )
        with ExitStack() as on_failure:
            try:
                sock = socket.create_connection((origin.host.encode(), origin.port), CONNECT_SECONDS)  # type: ignore[arg-type]
                on_failure.enter_context(sock)
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                if self._trust:
                    sock = on_failure.enter_context(
                        self._trust.wrap_socket(sock, server_hostname=origin.host)
                    )
                sock.sendall(preface.encode())
                reply = _Reply(sock)
            except OSError as error:
                message = f"The sandbox cannot reach the gateway at {origin}: {error.strerror or error}."
                raise GatewayError("NOT_READY", message) from None
            if reply.status == 503:
                raise GatewayError("OVERLOADED", f"The gateway at {origin} is too busy. Try again.")
            if reply.status != 200 or reply.headers.get(PREFACE_HEADER.lower()) != way:
                raise GatewayError(
                    "NOT_READY",
                    f"The gateway at {origin} is too old to serve a sandbox, or that is not its proxy port. "
                    "Upgrade and restart it, or use --no-sandbox.",
                )
            on_failure.pop_all()
            return sock


def _refuse(client: socket.socket, error: GatewayError) -> None:
    body = json.dumps(error.body()).encode()
    head = (
        f"HTTP/1.1 {error.status} {error.code}\r\nContent-Type: application/json\r\n"
        f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
    )
    client.settimeout(LINGER_SECONDS)
    client.sendall(head.encode() + body)
    client.shutdown(socket.SHUT_WR)
    # Closing with the request unread would reset the connection, and could destroy the reply in it.
    with suppress(TimeoutError):
        for _ in range(16):
            if not client.recv(PIECE_SIZE):
                break
