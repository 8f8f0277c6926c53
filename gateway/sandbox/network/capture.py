"""Serves the connections and DNS queries that a pod's nftables rules redirect to loopback.

The rules are in `helm/templates/_capture.tpl`. Every name resolves to a stand-in address, and no query is
passed on. A connection is then brought to the gateway as a CONNECT for the host that its client wanted.

The rules do not cover an init container that runs before they are set, or a container that serves the agent
on loopback. Shared volumes, the agent's own log and the IPv6 multicast groups that it joins can also carry
data out.
"""

import errno
import socket
import zlib
from collections.abc import Callable
from functools import partial
from ipaddress import ip_address

from gateway.config.hosts import Origin, canonical_host
from gateway.config.sandbox_preface import CAPTURED
from gateway.sandbox.network import names
from gateway.sandbox.network.namespace import BACKLOG, family_of
from gateway.sandbox.network.plan import (
    LOCALHOST,
    LOCALHOST_V6,
    STAND_IN_RANGE,
    WEB_PORTS,
    Entrance,
    names_loopback,
)
from gateway.sandbox.network.relay import Relay
from gateway.sandbox.network.serving import Handler, Server

MAX_NAMES = 8192  # the one that was looked up longest ago is forgotten
_ORIGINAL_DESTINATION = 80  # SO_ORIGINAL_DST and IP6T_SO_ORIGINAL_DST


class StandInAddresses:
    """Gives each name an address of its own, so that a protocol that never names its host can be routed.

    The address follows from the name. So one that a client kept across a restart is unknown until it is
    looked up again, and seldom another host's.
    """

    def __init__(self, resolv_conf: str) -> None:
        lists = [line.split()[1:] for line in resolv_conf.lower().splitlines() if line.startswith("search")]
        # A resolver tries a name with its first search domain before anything else, and that try succeeds.
        self._suffix = f".{lists[-1][0].rstrip('.')}" if lists and lists[-1] else ""
        self._names: dict[str, str] = {}  # by address

    def address_of(self, name: str) -> str:
        name = name.removesuffix(self._suffix)
        if names_loopback(name):
            return LOCALHOST
        number = zlib.crc32(name.encode("latin-1"))
        while self._names.get(address := _stand_in(number), name) != name:
            number = zlib.crc32(name.encode("latin-1"), number + 1)
        self._names.pop(address, None)
        self._names[address] = name
        if len(self._names) > MAX_NAMES:
            del self._names[next(iter(self._names))]
        return address

    def entrance_at(self, address: str, port: int) -> Entrance:
        host = self._names.get(address) if ip_address(address) in STAND_IN_RANGE else address
        if host is not None and not _is_host(host):
            host = None
        return Entrance(address, port, host, is_shared=host is None or port in WEB_PORTS)


def serve_captured(port: int, gateway: Origin, token: Callable[[], str], resolv_conf: str) -> Server:
    """Listens on loopback at `port`, for TCP and UDP. Raises OSError if it cannot."""
    addresses = StandInAddresses(resolv_conf)

    def serve(client: socket.socket) -> None:
        address, wanted_port = _original_destination(client)
        if not ip_address(address).is_loopback:  # or it was not redirected, and would lead back here
            relay = Relay(gateway, None, token(), gateway.port)
            relay.serve_direct(addresses.entrance_at(address, wanted_port), client, CAPTURED)

    handlers: dict[socket.socket, Handler] = {}
    for address in (LOCALHOST_V6, LOCALHOST):  # the start-up probe tries the last
        family = family_of(address)
        try:
            queries = socket.socket(family, socket.SOCK_DGRAM)
            queries.bind((address, port))
            handlers[queries] = partial(names.answer_one, addresses=addresses)
            handlers[socket.create_server((address, port), family=family, backlog=BACKLOG)] = serve
        except OSError as error:
            if address == LOCALHOST or error.errno not in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):
                raise
    return Server(handlers)


def _stand_in(number: int) -> str:
    return str(STAND_IN_RANGE[1 + number % (STAND_IN_RANGE.num_addresses - 2)])


def _is_host(name: str) -> bool:
    """A DNS label can hold any byte, and the name goes into a request line."""
    try:
        return canonical_host(name) == name
    except ValueError:
        return False


def _original_destination(client: socket.socket) -> tuple[str, int]:
    is_ipv6 = client.family == socket.AF_INET6
    level = socket.IPPROTO_IPV6 if is_ipv6 else socket.IPPROTO_IP
    sockaddr = client.getsockopt(level, _ORIGINAL_DESTINATION, 28)
    packed = sockaddr[8:24] if is_ipv6 else sockaddr[4:8]
    return socket.inet_ntop(client.family, packed), int.from_bytes(sockaddr[2:4])
