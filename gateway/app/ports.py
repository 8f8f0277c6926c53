"""Binds the three ports, and serves an aiohttp application on one."""

import asyncio
import contextlib
import fcntl
import math
import os
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable
from typing import cast

from aiohttp import web

from gateway.api.framework.server import SLOT
from gateway.app.core import Core
from gateway.config.hosts import ListenAddress, join_authority
from gateway.config.network import CertificateFiles
from gateway.errors import StartupError
from gateway.fairness.connections import ConnectionShares
from gateway.fairness.scheduler import Scheduler
from gateway.network.tls import load_certificate_files, load_identity, read_pem, server_context
from gateway.proxy.malformed import HttpConnection
from gateway.util.open_files import raise_open_file_limit

BACKLOG = 2048
KEEP_ALIVE_SECONDS = 75
REPLY_SECONDS, SECONDS_PER_BYTE = 0.0002, 4e-9
MAX_CONNECTIONS = 2048  # on each of the admin and metrics ports
CERTIFICATE_REREAD_SECONDS = 60
CERTIFICATE_TICK = 1  # with an overlap, the certificate must change together with the CA
MAX_OPEN_FILES = 65536
EXPECTED_OPEN_FILES = 16384


class _SharedConnection(HttpConnection):
    def __init__(self, server: web.Server, shares: ConnectionShares) -> None:
        loop = asyncio.get_running_loop()
        super().__init__(server, loop=loop, access_log=None, keepalive_timeout=KEEP_ALIVE_SECONDS)  # type: ignore[arg-type]
        self._shares = shares

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.slot = self._shares.admit(cast(asyncio.Transport, transport).abort)
        super().connection_made(transport)

    def connection_lost(self, exc: BaseException | None) -> None:
        self.slot.close()
        super().connection_lost(exc)


def bind_all(core: Core) -> dict[str, socket.socket]:
    """Fills in `core.urls` too."""
    listen = core.config.current.listen
    sockets = {}
    for name, address in (("proxy", listen.proxy), ("admin", listen.admin), ("metrics", listen.metrics)):
        sock = sockets[name] = core.cleanup.enter_context(_bind(name, address))
        core.http.pool.dialer.exclude(sock)
        scheme = "https" if listen.tls and name != "metrics" else "http"
        core.urls[name] = f"{scheme}://{join_authority(address.local_host, sock.getsockname()[1])}"
    return sockets


def _bind(name: str, address: ListenAddress) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        sock = socket.create_server(
            (address.host, address.port), family=family, backlog=BACKLOG, dualstack_ipv6=address.host == "::"
        )
    except (OSError, ValueError) as error:
        cause = str(error.args[-1]).partition(" (while")[0]
        message = f"Cannot listen on {address}: {cause}. Stop what holds it, or change listen.{name}."
        raise StartupError(message) from None
    sock.setblocking(False)
    return sock


def listening_tls(
    core: Core,
    files: CertificateFiles,
    *,
    with_http2: bool = False,
    continuation_of: Callable[[bytes], bytes] = lambda _: b"",
) -> ssl.SSLContext:
    """`continuation_of` gives the certificates to send after those of the file."""
    context = server_context()
    if with_http2:
        context.set_alpn_protocols(["http/1.1", "h2"])
    loaded, loaded_at = b"", -math.inf

    def load_if_due() -> None:
        nonlocal loaded, loaded_at
        is_due = time.monotonic() - loaded_at >= CERTIFICATE_REREAD_SECONDS
        if not (is_due or core.config.current.identity.rotation_overlap):
            return
        loaded_at = time.monotonic() if is_due else loaded_at
        own = read_pem(files.cert_file)
        if (chain := own + b"\n" + continuation_of(own)) != loaded or is_due:
            loaded, key = chain, read_pem(files.key_file)
            load_certificate_files(server_context(), files)  # raises unless they are a pair
            load_identity(context, chain, key)

    async def reread() -> None:
        load_if_due()

    load_if_due()
    core.jobs.every(CERTIFICATE_TICK, "listen.tls", reread)
    return context


@contextlib.asynccontextmanager
async def serving_app(
    app: web.Application, sock: socket.socket, tls: ssl.SSLContext | None, scheduler: Scheduler | None = None
) -> AsyncIterator[None]:
    loop = asyncio.get_running_loop()
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=2)
    await runner.setup()
    server = runner.server
    assert server is not None

    shares = ConnectionShares(lambda: MAX_CONNECTIONS, scheduler or Scheduler())
    handle = server.request_handler

    async def handle_in_turn(request: web.BaseRequest) -> web.StreamResponse:
        slot = cast(_SharedConnection, request.protocol).slot
        request[SLOT] = slot

        async def answer() -> web.StreamResponse:
            if "Authorization" not in request.headers and "Cookie" not in request.headers:
                await slot.take_turn()
            response = await handle(request)
            # aiohttp sends the reply after this step, where that cannot be timed.
            slot.time_share.charge(REPLY_SECONDS + (response.content_length or 0) * SECONDS_PER_BYTE)
            await slot.take_turn()  # which slows down a caller whose key was wrong
            return response

        return await slot.serve(answer())

    server.request_handler = handle_in_turn

    def connection() -> HttpConnection:
        return _SharedConnection(server, shares)

    listening = await loop.create_server(connection, sock=sock, ssl=tls, backlog=BACKLOG)
    try:
        yield
    finally:
        listening.close()
        await runner.cleanup()


def allow_many_open_files() -> None:
    """The usual soft limit, 1024 or 256, is too few for an agent's streams."""
    wanted = raise_open_file_limit(MAX_OPEN_FILES)
    # Each time that Linux enlarges the table of descriptors, a process with threads stalls for up to a
    # few hundred milliseconds. Using one high descriptor now has it done once, before any request.
    with contextlib.suppress(OSError), socket.socket() as any_file:
        os.close(fcntl.fcntl(any_file, fcntl.F_DUPFD, min(wanted, EXPECTED_OPEN_FILES) - 1))
