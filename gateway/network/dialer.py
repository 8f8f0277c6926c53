"""Resolves a host, classifies its addresses, and dials those same addresses."""

import asyncio
import base64
import os
import socket
import time
from ipaddress import ip_address, ip_network

import aiohappyeyeballs
import httptools

from gateway.config.hosts import Origin, join_authority
from gateway.config.live import LiveConfig
from gateway.config.network import UpstreamProxy
from gateway.config.secret_values import read_secret
from gateway.errors import GatewayError
from gateway.network import guard
from gateway.network.sockets import HeadTooLarge, read_head
from gateway.util.secrecy import KnownSecrets

DNS_CACHE_SECONDS = 30
DNS_CACHE_SIZE = 1024
KEEP_ALIVE_SECONDS = 60
MAX_PROXY_REPLY = 16 * 1024


class Dialer:
    def __init__(self, config: LiveConfig, secrets: KnownSecrets) -> None:
        self._config = config
        self._secrets = secrets
        self._resolved: dict[str, tuple[float, list[guard.Address]]] = {}
        self._own_listeners: list[tuple[guard.Address, int]] = []

    def exclude(self, listener: socket.socket) -> None:
        """Marks a port of the gateway's own, which is never an upstream."""
        host, port = listener.getsockname()[:2]
        self._own_listeners.append((ip_address(host), port))

    def proxy_for(self, origin: Origin) -> UpstreamProxy | None:
        proxy = self._config.current.network.proxy
        if proxy and any(
            pattern.covers(origin.host) and pattern.port in (None, origin.port) for pattern in proxy.bypass
        ):
            return None
        return proxy

    def proxy_login(self, proxy: UpstreamProxy) -> str | None:
        """The base64 part of `Proxy-Authorization`."""
        if proxy.password is None:
            return None
        try:
            password = read_secret(proxy.password)
        except ValueError as error:
            raise GatewayError("UPSTREAM_FAILED", f"network.proxy.password is unusable: {error}") from None
        if password is None:
            raise GatewayError("UPSTREAM_FAILED", "network.proxy.password is not set. Tell the operator.")
        login = base64.b64encode(f"{proxy.username}:{password}".encode()).decode()
        self._secrets.add(password)
        self._secrets.add(login)
        return login

    async def screen(self, origin: Origin, *, trusted: bool) -> list[guard.Address]:
        """Resolves the host and gives its addresses, or none if the name does not resolve.

        Raises HOST_NOT_ALLOWED if any of them may not be dialled.
        """
        addresses = await self._resolve(origin.host)
        allowed = [ip_network(each, strict=False) for each in self._config.current.network.allow_private]
        for address in addresses:
            objection = guard.objection(address, trusted=trusted, allowed=allowed)
            if self._is_own(guard.unwrap(address), origin.port):
                objection = "one of the gateway's own ports, which is never an upstream"
            if objection:
                message = f"{origin.authority} leads to {objection}."
                raise GatewayError("HOST_NOT_ALLOWED", message, host=origin.host)
        return addresses

    async def dial(self, origin: Origin, *, trusted: bool, tunnel: bool) -> socket.socket:
        """A connected socket. Behind a corporate proxy it reaches `origin` only if `tunnel` is set."""
        addresses = await self.screen(origin, trusted=trusted)
        proxy = self.proxy_for(origin)
        if proxy is None:
            return await self._connect(origin, addresses)
        sock = await self._connect(proxy.url.origin, await self.screen(proxy.url.origin, trusted=True))
        try:
            if tunnel:
                await self._open_tunnel(sock, origin, self.proxy_login(proxy))
        except BaseException:
            sock.close()
            raise
        return sock

    async def _resolve(self, host: str) -> list[guard.Address]:
        expires, addresses = self._resolved.get(host, (0.0, []))
        if expires > time.monotonic():
            return addresses
        try:
            async with asyncio.timeout(self._config.current.timeouts.connect):
                # As bytes, because the IDNA codec refuses labels that resolvers may accept.
                found = await asyncio.get_running_loop().getaddrinfo(
                    host.encode(), None, type=socket.SOCK_STREAM
                )
        except OSError:
            return []
        addresses = list(dict.fromkeys(ip_address(entry[4][0]) for entry in found))
        self._resolved.pop(host, None)
        self._resolved[host] = (time.monotonic() + DNS_CACHE_SECONDS, addresses)
        if len(self._resolved) > DNS_CACHE_SIZE:
            del self._resolved[next(iter(self._resolved))]
        return addresses

    def _is_own(self, address: guard.Address, port: int) -> bool:
        return any(
            own_port == port and (own == address or (own.is_unspecified and _is_local(address)))
            for own, own_port in self._own_listeners
        )

    async def _connect(self, origin: Origin, addresses: list[guard.Address]) -> socket.socket:
        if not addresses:
            raise GatewayError("UPSTREAM_FAILED", f"The name {origin.host} does not resolve. Check the host.")
        candidates: list[aiohappyeyeballs.AddrInfoType] = [
            (_family(address), socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (str(address), origin.port))
            for address in addresses
        ]
        try:
            async with asyncio.timeout(self._config.current.timeouts.connect):
                sock = await aiohappyeyeballs.start_connection(candidates, happy_eyeballs_delay=0.25)
        except TimeoutError:
            message = f"{origin.authority} did not accept a connection in time. Nothing was sent; try again."
            raise GatewayError("UPSTREAM_TIMEOUT", message) from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else "no address answered"
            message = f"Could not connect to {origin.authority}: {cause}. Nothing was sent; try again later."
            raise GatewayError("UPSTREAM_FAILED", message) from None
        _keep_alive(sock)
        return sock

    async def _open_tunnel(self, sock: socket.socket, origin: Origin, login: str | None) -> None:
        authority = join_authority(origin.host, origin.port)
        head = f"CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n"
        if login:
            head += f"Proxy-Authorization: Basic {login}\r\n"
        parser = httptools.HttpResponseParser(object())
        try:
            async with asyncio.timeout(self._config.current.timeouts.connect):
                await asyncio.get_running_loop().sock_sendall(sock, f"{head}\r\n".encode())
                parser.feed_data(await read_head(sock, MAX_PROXY_REPLY))
        except (OSError, HeadTooLarge, httptools.HttpParserError, httptools.HttpParserUpgrade):
            message = f"The corporate proxy gave no usable answer for {authority}. Try again later."
            raise GatewayError("UPSTREAM_FAILED", message) from None
        if parser.get_status_code() // 100 != 2:
            raise proxy_refusal(origin, parser.get_status_code())


def proxy_refusal(origin: Origin, status: int) -> GatewayError:
    message = f"The corporate proxy answered {status} for {origin.authority}. Check network.proxy."
    return GatewayError("UPSTREAM_FAILED", message)


def _keep_alive(sock: socket.socket) -> None:
    """Turns on TCP keep-alive. A NAT forgets a silent connection within minutes, and a model may take ten."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name in ("TCP_KEEPIDLE", "TCP_KEEPALIVE", "TCP_KEEPINTVL"):  # macOS has the second for the first
        if hasattr(socket, name):
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), KEEP_ALIVE_SECONDS)


def _family(address: guard.Address) -> socket.AddressFamily:
    return socket.AF_INET if address.version == 4 else socket.AF_INET6


def _is_local(address: guard.Address) -> bool:
    """Only an address of this machine can be bound."""
    try:
        with socket.socket(_family(address), socket.SOCK_DGRAM) as probe:
            probe.bind((str(address), 0))
    except OSError:
        return False
    return True
