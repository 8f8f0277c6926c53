"""Sends requests over pooled connections."""

import asyncio
import os
import ssl
from collections.abc import AsyncIterable, Callable
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

import msgspec

from gateway.config.hosts import Origin
from gateway.config.live import LiveConfig
from gateway.config.network_environment import named_root_files
from gateway.errors import GatewayError
from gateway.fairness.scheduler import Payer, scheduled
from gateway.network import unread
from gateway.network.connection import ONLY_HTTP2, ReplyHead, UpstreamConnection
from gateway.network.dialer import Dialer, proxy_refusal
from gateway.network.messages import LAST_CHUNK, OutboundRequest, as_chunk, encode_head, header_value
from gateway.network.tls import ClientCertificate, also_trust, upstream_context

MAX_IDLE_PER_DESTINATION = 256
MAX_DESTINATIONS = 256
MAX_TLS_CONTEXTS = 32

HttpVersion = Literal["http/1.1", "h2"]  # as TLS names them
Connection = TypeVar("Connection", bound=asyncio.Protocol)


class Destination(msgspec.Struct, frozen=True, cache_hash=True):
    """All that went into opening a connection. Only an equal destination may use it again."""

    origin: Origin
    trusted: bool  # the config names this very host, so it may be a private one
    ca_file: Path | None = None
    client_tls: ClientCertificate | None = None


class UpstreamReply:
    """A reply whose body is still to be read. Leaving the `with` block frees or closes the connection."""

    head: ReplyHead

    def __init__(self, pool: "Pool", destination: Destination, connection: UpstreamConnection) -> None:
        self.connection = connection
        self.upload: asyncio.Task[None] | None = None
        self.proxy_secrets: tuple[str, ...] = ()  # a corporate proxy's error page may quote the request
        self.last_on_connection = False
        self._pool = pool
        self._destination = destination

    def __enter__(self) -> "UpstreamReply":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self.close(error)

    def close(self, error: BaseException | None) -> None:
        """Returns the connection to the pool, or closes it.

        If the upload failed, its exception is raised in place of `error`, which it caused by breaking the
        connection.
        """
        upload = self.upload
        if upload and not upload.done():
            upload.cancel()
            self.connection.close()
        if self.last_on_connection:
            self.connection.close()
        self._pool.release(self._destination, self.connection)
        cause = upload.exception() if upload and upload.done() and not upload.cancelled() else None
        if cause and isinstance(error, GatewayError):
            raise cause from None


class Pool:
    def __init__(self, config: LiveConfig, dialer: Dialer) -> None:
        self.dialer = dialer
        self._config = config
        self.generation = 0  # of the settings; a connection from an earlier one is not used again
        self._idle: dict[Destination, list[UpstreamConnection]] = {}
        self._contexts: dict[tuple[Path | None, ClientCertificate | None, HttpVersion], ssl.SSLContext] = {}

    async def screen(self, destination: Destination) -> None:
        """Raises HOST_NOT_ALLOWED now, before anything is recorded as sent, where a dial would."""
        if not self._idle.get(destination):
            await self.dialer.screen(destination.origin, trusted=destination.trusted)

    async def send(
        self,
        destination: Destination,
        request: OutboundRequest,
        body: bytes | AsyncIterable[bytes] | None,
        *,
        repeatable: bool = False,
        payer: Payer | None = None,
        on_send: Callable[[], None] | None = None,
    ) -> UpstreamReply:
        """Sends once. A `repeatable` request is sent again if a pooled connection turns out to be unfit.

        The time that a streamed body takes to send is charged to `payer`. `on_send` is called once there is
        a connection, just before the first byte is written to it.
        """
        inert = True
        if body is not None:
            request, body, inert = await unread.screened(request, body)
        if connection := self._take(destination):
            if on_send:
                on_send()
            follows_body = repeatable and connection.has_carried_body
            try:
                reply = await self._send_on(connection, destination, request, body, inert=inert, payer=payer)
            except GatewayError as error:
                unfit = error.code == "UPSTREAM_FAILED" and (follows_body or not connection.heard)
                if not (repeatable and unfit):
                    raise
            else:
                if not (follows_body and unread.was_spoiled(reply.head)):
                    return reply
                connection.close()
        connection = await self._open(destination)
        if on_send:
            on_send()
        return await self._send_on(connection, destination, request, body, inert=inert, payer=payer)

    def release(self, destination: Destination, connection: UpstreamConnection) -> None:
        idle = self._idle.setdefault(destination, [])
        if (
            connection.finish()
            and connection.generation == self.generation
            and len(idle) < MAX_IDLE_PER_DESTINATION
        ):
            idle.append(connection)
        else:
            connection.close()
        if len(self._idle) > MAX_DESTINATIONS:
            for oldest in self._idle.pop(next(iter(self._idle))):
                oldest.close()

    def clear(self) -> None:
        """Drops idle connections and loaded roots, so that new settings apply. Busy ones close when done."""
        self.generation += 1
        for connections in self._idle.values():
            for connection in connections:
                connection.close()
        self._idle.clear()
        self._contexts.clear()

    def _take(self, destination: Destination) -> UpstreamConnection | None:
        idle = self._idle.get(destination)
        while idle:
            if not (connection := idle.pop()).closed:
                return connection
        return None

    async def _send_on(
        self,
        connection: UpstreamConnection,
        destination: Destination,
        request: OutboundRequest,
        body: bytes | AsyncIterable[bytes] | None,
        *,
        inert: bool,
        payer: Payer | None,
    ) -> UpstreamReply:
        connection.begin(request.method, self._config.current.timeouts.idle)
        reply = UpstreamReply(self, destination, connection)
        try:
            chunked = body is not None and header_value(request.headers, "content-length") is None
            head = self._request_head(reply, request, chunked=chunked)
            if body is None:
                connection.write(head)
            elif isinstance(body, bytes):
                connection.write(head + (as_chunk(body) + LAST_CHUNK if chunked else body))
            else:
                connection.expect_early_reply()
                connection.write(head)
                # A task of its own, because upstream may answer before it has read the body.
                reply.upload = asyncio.create_task(_upload(connection, body, payer, chunked=chunked))
            reply.head = await connection.read_head()
            if connection.via_proxy and reply.head.status == 407:
                raise proxy_refusal(request.origin, 407)
            if body is not None:
                reply.last_on_connection = not (inert and unread.was_likely_read(request, reply.head))
                connection.has_carried_body = True
        except BaseException as error:
            connection.close()
            reply.close(error)
            raise
        return reply

    def _request_head(self, reply: UpstreamReply, request: OutboundRequest, *, chunked: bool) -> bytes:
        target, headers = request.target, request.headers
        if chunked:
            headers += (("Transfer-Encoding", "chunked"),)
        if reply.connection.via_proxy and (proxy := self.dialer.proxy_for(request.origin)):
            target = f"{request.origin}{target}"
            if login := self.dialer.proxy_login(proxy):
                headers += (("Proxy-Authorization", f"Basic {login}"),)
                reply.proxy_secrets = (login,)
        try:
            return encode_head(f"{request.method} {target} HTTP/1.1", headers)
        except ValueError:
            raise unsendable() from None

    async def _open(self, destination: Destination) -> UpstreamConnection:
        origin, generation = destination.origin, self.generation
        via_proxy = origin.scheme == "http" and self.dialer.proxy_for(origin) is not None
        protocol = partial(UpstreamConnection, origin, via_proxy=via_proxy, generation=generation)
        return await self.connect(destination, protocol, "http/1.1", tunnel=not via_proxy)

    async def connect(
        self,
        destination: Destination,
        protocol: Callable[[], Connection],
        version: HttpVersion,
        *,
        tunnel: bool = True,
    ) -> Connection:
        """Opens a connection that the pool does not keep. TLS offers only this version."""
        origin = destination.origin
        context = self._context(destination, version) if origin.scheme == "https" else None
        sock = await self.dialer.dial(origin, trusted=destination.trusted, tunnel=tunnel)
        try:
            async with asyncio.timeout(self._config.current.timeouts.connect):
                _, connection = await asyncio.get_running_loop().create_connection(
                    protocol,
                    sock=sock,
                    ssl=context,
                    server_hostname=origin.host if context else None,
                )
        except ssl.SSLCertVerificationError as error:
            message = (
                f"The certificate of {origin.authority} is not trusted: {error.verify_message.rstrip('.')}. "
                "Nothing was sent. For a private CA, set the service's ca_file."
            )
            raise GatewayError("UPSTREAM_FAILED", message, headers={"x-should-retry": "false"}) from None
        except (OSError, UnicodeError) as error:
            code = "UPSTREAM_TIMEOUT" if isinstance(error, TimeoutError) else "UPSTREAM_FAILED"
            message = f"The TLS handshake with {origin.authority} did not finish. Nothing was sent."
            if version == "http/1.1" and "no application protocol" in str(error):
                message += f" It refused HTTP/1.1, so it may speak {ONLY_HTTP2}."
            raise GatewayError(code, message) from None
        return connection

    def _context(self, destination: Destination, version: HttpVersion) -> ssl.SSLContext:
        key = (destination.ca_file, destination.client_tls, version)
        if key not in self._contexts:
            ca_files = [path for path in (self._config.current.network.ca_file, destination.ca_file) if path]
            try:
                self._contexts[key] = upstream_context(ca_files, destination.client_tls)
            except (OSError, ValueError):
                message = (
                    f"The ca_file or client certificate for {destination.origin.authority} cannot be loaded. "
                    "Ask the operator to run `gateway check`."
                )
                raise GatewayError("UPSTREAM_FAILED", message) from None
            self._contexts[key].set_alpn_protocols([version])
            if self._config.current.network.from_environment:
                also_trust(self._contexts[key], named_root_files(os.environ))
            if len(self._contexts) > MAX_TLS_CONTEXTS:
                del self._contexts[next(iter(self._contexts))]
        return self._contexts[key]


def unsendable() -> GatewayError:
    message = "A header or the credential holds a character that HTTP cannot carry. Nothing was sent."
    return GatewayError("VALIDATION_ERROR", message, field="headers")


async def _upload(
    connection: UpstreamConnection, body: AsyncIterable[bytes], payer: Payer | None, *, chunked: bool
) -> None:
    work = _write_body(connection, body, chunked=chunked)
    await (scheduled(work, payer) if payer else work)


async def _write_body(connection: UpstreamConnection, body: AsyncIterable[bytes], *, chunked: bool) -> None:
    try:
        async for piece in body:
            connection.write(as_chunk(piece) if chunked else piece)
            await connection.drain()
            if connection.closed:
                return
        if chunked:
            connection.write(LAST_CHUNK)
    except BaseException:
        # Upstream must see a broken request, never a short one that looks whole.
        connection.close()
        raise
