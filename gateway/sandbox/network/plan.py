"""Which addresses and ports inside a sandbox lead to the gateway. Pure.

Every name resolves to one shared address, where the client's first bytes say which host it wants. A host that
the config names with an unusual port has an address of its own, since its protocol may never say so. Hosts on
loopback, and hosts that are written as addresses, keep their addresses.

The plan is made at the start of a run. So a port that the config gains later, or an unknown host's port that
it lacks, is open only to clients that use the proxy. The entries of the host's `/etc/hosts` are not carried
in. An agent cannot listen on 0.0.0.0 at a port that has an entrance.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address, ip_network
from itertools import count

from gateway.config.hosts import DEFAULT_PORTS, HostPattern
from gateway.errors import StartupError

LOCALHOST, LOCALHOST_V6 = "127.0.0.1", "::1"
# No server's usual port, and below the range that Linux gives to clients.
FIRST_PROXY_PORT = 28480
MAX_ENTRANCES = 512
WEB_PORTS = frozenset(DEFAULT_PORTS.values())
STAND_IN_RANGE = ip_network("198.18.0.0/15")  # reserved for benchmarks, and so no real host's


@dataclass(frozen=True)
class Entrance:
    """A place where clients that know of no proxy connect."""

    address: str
    port: int
    host: str | None  # taken when the client names none
    is_shared: bool  # whether the client's first bytes are read for a name


@dataclass(frozen=True)
class NetworkPlan:
    proxy_port: int
    shared_address: str
    own_addresses: dict[str, str]  # by host
    entrances: list[Entrance]

    def address_of(self, name: str) -> str:
        return LOCALHOST if names_loopback(name) else self.own_addresses.get(name, self.shared_address)


def names_loopback(name: str) -> bool:
    return f".{name}".endswith(".localhost")


def plan_for(endpoints: Iterable[HostPattern], published: Collection[int] = ()) -> NetworkPlan:
    """`endpoints` are the config's hosts, each with a port. `published` are ports that the agent serves."""
    endpoints = sorted(endpoints)
    unused = (str(each) for each in STAND_IN_RANGE.hosts() if all(str(each) != e.host for e in endpoints))
    shared_address = next(unused)
    own_addresses: dict[str, str] = {}
    hosts_at: dict[tuple[str, int], list[str | None]] = {(shared_address, port): [None] for port in WEB_PORTS}

    def add(address: str, port: int, host: str | None) -> None:
        hosts = hosts_at.setdefault((address, port), [])
        if host not in hosts:
            hosts.append(host)

    for endpoint in endpoints:
        host, port = endpoint.host, endpoint.port or 0
        if names_loopback(host):
            for address in (LOCALHOST, LOCALHOST_V6):
                add(address, port, None if endpoint.wildcard else host)
        elif _is_address(host):
            if _can_be_own(host):
                add(host, port, host)
        else:
            add(shared_address, port, None)
            if not (endpoint.wildcard or port in WEB_PORTS or host in own_addresses):
                own_addresses[host] = next(unused)
    for host, address in own_addresses.items():
        for port in WEB_PORTS.union(each.port or 0 for each in endpoints if each.covers(host)):
            add(address, port, host)

    if len(hosts_at) > MAX_ENTRANCES:
        raise StartupError(
            f"The config's hosts and ports need {len(hosts_at)} listening sockets in the sandbox, "
            f"and it has room for {MAX_ENTRANCES}. Use wildcards for hosts that share an unusual port."
        )
    on_loopback = {port for address, port in hosts_at if address in (LOCALHOST, LOCALHOST_V6)}
    # Whoever could connect to such a port from outside would act as the agent.
    if taken := on_loopback.intersection(published):
        raise StartupError(
            f"Port {min(taken)} cannot be published: in the sandbox it leads to a host of the config."
        )
    in_use = {*published, *(port for _, port in hosts_at)}
    entrances = [
        Entrance(address, port, next(filter(None, hosts), None), is_shared=len(hosts) > 1 or None in hosts)
        for (address, port), hosts in hosts_at.items()
    ]
    proxy_port = next(port for port in count(FIRST_PROXY_PORT) if port not in in_use)
    return NetworkPlan(proxy_port, shared_address, own_addresses, entrances)


def _is_address(host: str) -> bool:
    with suppress(ValueError):
        return bool(ip_address(host))
    return False


def _can_be_own(host: str) -> bool:
    """Whether an interface can have this address. A listener on 0.0.0.0 would take its port from all."""
    address = ip_address(host)
    is_special = address.is_unspecified or address.is_multicast or address.is_link_local
    return not is_special and (address.is_loopback or not address.is_reserved)
