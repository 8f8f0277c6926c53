"""Which service, if any, a request is for. Pure.

The host pattern with the most fixed labels wins. Services that share a host are told apart by the path of
their `url`, then by the placeholder, and then by the agent's capabilities. If two remain, the agent must use
a base URL. A path that any server could read as another service's, such as `/%68r/pay` for `/hr/pay`, is
refused.
"""

import difflib
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

import msgspec

from gateway.config.auth_lists import Auths, each_auth
from gateway.config.hosts import DEFAULT_PORTS, HostPattern, Origin, is_loopback
from gateway.config.services import Service
from gateway.config.unknown_hosts import UNKNOWN_HOSTS, UNKNOWN_HOSTS_SERVICE
from gateway.errors import GatewayError
from gateway.identity.capabilities import covers
from gateway.policy.operation import Ambiguous
from gateway.policy.paths import readings
from gateway.proxy.accounts import AccountChoice, Shapes
from gateway.proxy.credential_places import NO_PLACES, CredentialPlaces, places_of
from gateway.proxy.token_urls import TokenUrls
from gateway.util.percent import unquote

MAX_KNOWN_ORIGINS = 256


class Binding(msgspec.Struct, frozen=True):
    """One host of a service, with the auth that goes there."""

    name: str
    service: Service
    auth: Auths
    host: HostPattern
    port: int
    path: str  # tells apart services that share a host
    places: CredentialPlaces = NO_PLACES


# Its pattern is a wildcard, so that the address guard never trusts it.
UNKNOWN_HOST = Binding(
    UNKNOWN_HOSTS, UNKNOWN_HOSTS_SERVICE, UNKNOWN_HOSTS_SERVICE.auth, HostPattern.parse("*.invalid"), 0, ""
)


class ServiceRoute(msgspec.Struct, frozen=True):
    origin: Origin
    path: str
    binding: Binding | None  # None for a passthrough host
    namesakes: tuple[Binding, ...] = ()  # for an unknown host: the services that have it on other ports
    # If it is reached from another service's base URL: the headers that may hold the client's login there.
    foreign_logins: frozenset[str] = frozenset()
    is_listed: bool = False  # for an unknown host: a tool's profile lists this very call

    @property
    def trusted(self) -> bool:
        return self.is_listed or (self.binding is not None and not self.binding.host.wildcard)

    @property
    def places(self) -> CredentialPlaces:
        places = self.binding.places if self.binding else NO_PLACES
        return msgspec.structs.replace(places, login_headers=frozenset()) if self.foreign_logins else places


class Routes:
    def __init__(
        self,
        services: Mapping[str, Service],
        passthrough: Collection[HostPattern],
        *,
        to_unknown: bool = False,
    ) -> None:
        """With `to_unknown`, a host outside the config gets the binding UNKNOWN_HOST, and no refusal."""
        self.shapes = Shapes(services)
        self.token_urls = TokenUrls(services)
        self._to_unknown = to_unknown
        self._by_name: dict[str, Binding] = {}
        self._by_host: dict[str, list[Binding]] = {}
        self._passthrough: dict[str, set[int]] = {}
        for name, service in services.items():
            origin = service.url.origin
            host = HostPattern.parse(origin.authority)
            bindings = [_binding(name, service, service.auth, host, origin.port, service.url.path)]
            for entry in service.host_entries:
                port = entry.host.port or origin.port
                bindings.append(_binding(name, service, entry.auth or service.auth, entry.host, port, ""))
            self._by_name[name] = bindings[0]
            for binding in () if service.command else bindings:  # a started server has no host
                self._by_host.setdefault(binding.host.name, []).append(binding)
        for pattern in passthrough:
            ports = [pattern.port] if pattern.port else DEFAULT_PORTS.values()
            self._passthrough.setdefault(pattern.name, set()).update(ports)
        patterns = (*passthrough, *(entry.host for each in services.values() for entry in each.host_entries))
        self._inner_wildcards = [each for each in patterns if each.has_inner_wildcard]
        self._enclosing: dict[str, list[Binding]] = {}  # for a service, the others with a longer path
        for name, binding in self._by_name.items():
            if others := _with_longer_paths(binding, self._by_host.get(binding.host.name, ())):
                self._enclosing[name] = others
        self._known_origins = lru_cache(MAX_KNOWN_ORIGINS)(self._bindings_of)  # a reload makes new Routes

    def named_by(self, path: str) -> Binding | None:
        return self._by_name.get(path[1:].partition("/")[0])

    def still_has(self, route: ServiceRoute) -> bool:
        """Whether the route's service is bound to its host, with the same auth, as when it was found."""
        old = route.binding
        if old is UNKNOWN_HOST:
            return self.is_unknown(route.origin) and self.namesakes(route.origin.host) == route.namesakes
        if old and old.service.command:
            return old.name in self._by_name and self._by_name[old.name].service.launch == old.service.launch
        return old is not None and any(
            (new.name, new.service.url, new.auth, new.port) == (old.name, old.service.url, old.auth, old.port)
            for new in self._by_host.get(old.host.name, ())
        )

    def for_base_url(self, path: str) -> ServiceRoute:
        """For `/<service>/<rest>`."""
        name, slash, rest = path[1:].partition("/")
        if binding := self._by_name.get(name):
            url = binding.service.url
            if binding.service.command:
                if rest not in ("", "mcp", "mcp/"):
                    raise GatewayError(
                        "NOT_FOUND", f"{name} speaks MCP over streamable HTTP, at /{name}/mcp."
                    )
                return ServiceRoute(url.origin, url.path, binding)
            route = ServiceRoute(url.origin, f"{url.path}{slash}{rest}" or "/", binding)
            if name in self._enclosing:
                _refuse_other_services(route, self._enclosing[name])
            return route
        close = difflib.get_close_matches(name[:64].lower(), self._by_name, 1)
        advice = f"Did you mean /{close[0]}/?" if close else "Call /<service>/<path>."
        raise GatewayError("UNKNOWN_SERVICE", f"No service is named {name[:64]!r}. {advice}")

    def under_base_url(self, name: str, origin: Origin, path: str) -> str | None:
        """Gives the path at the gateway for an address that continues this service's `url`."""
        binding = self._by_name.get(name)
        if not (binding and binding.service.url.origin == origin and _is_under(path, binding.path)):
            return None
        if any(_is_under(path, other.path) for other in self._enclosing.get(name, ())):
            return None
        return f"/{name}{path.removeprefix(binding.path)}"

    def for_origin(
        self,
        origin: Origin,
        path: str,
        capabilities: Iterable[str],
        choice: AccountChoice | None = None,
        named: str | None = None,
    ) -> ServiceRoute:
        """For a request that names its host, where path, `named`, placeholder and capabilities choose."""
        found = on_host = self._known_origins(origin)
        if len(found) < 2:
            if found and found[0] is UNKNOWN_HOST:
                return ServiceRoute(origin, path, UNKNOWN_HOST, self.namesakes(origin.host))
            if found and found[0].path and not _is_in_reach(found[0], path):
                raise _outside_of(found, origin)
            return ServiceRoute(origin, path, found[0] if found else None)
        found = [binding for binding in found if _is_under(path, binding.path)]
        if not found and len({binding.path for binding in on_host}) > 1:
            _refuse_other_services(ServiceRoute(origin, path, None), on_host)
            raise _outside_of(on_host, origin)
        found = found or [binding for binding in on_host if _is_in_reach(binding, path)]
        if not found:
            raise _outside_of(on_host, origin)
        longest = max(len(binding.path) for binding in found)
        found = [binding for binding in found if len(binding.path) == longest]
        found = [binding for binding in found if binding.name == named] or found
        meant = [binding.name for binding in found if _may_use(binding.name, capabilities)]
        if choice and len(found) > 1:
            meant = choice.among({binding.name: binding.service for binding in found}, meant)
        found = [binding for binding in found if binding.name in meant] or found[:1]
        if any(binding.name != found[0].name for binding in found):
            names = sorted({binding.name for binding in found})
            message = f"Several services share {origin.authority}. Call the gateway at /<service>/<path>."
            raise GatewayError("AMBIGUOUS_REQUEST", message, services=names)
        route = ServiceRoute(origin, path, found[0])
        _refuse_other_services(route, _with_longer_paths(found[0], on_host))
        return route

    def _bindings_of(self, origin: Origin) -> list[Binding]:
        bindings = self.bindings_at(origin.host, origin.port)
        if bindings == [UNKNOWN_HOST]:
            return bindings
        found = [binding for binding in bindings if binding.service.url.origin.scheme == origin.scheme]
        if bindings and not found:
            scheme = bindings[0].service.url.origin.scheme
            message = f"{origin} is not allowed: this host's service is reached over {scheme} only."
            raise GatewayError("HOST_NOT_ALLOWED", message, host=origin.host)
        return found

    def bindings_at(self, host: str, port: int) -> list[Binding]:
        """Those of the most specific pattern, and none for a passthrough host. Raises HOST_NOT_ALLOWED."""
        for key in self._keys_covering(host):
            if found := [binding for binding in self._by_host.get(key, ()) if binding.port == port]:
                return found
            if port in self._passthrough.get(key, ()):
                return []
        # On loopback another port is mostly another program. The pipeline still asks the service's rules.
        if not is_loopback(host) and (others := self.namesakes(host)):
            message = (
                f"{host} belongs to the service {others[0].name}, which is reached on port {others[0].port} "
                f"and not on {port}. Call it there, or ask the operator to add this port to its `hosts`."
            )
            raise GatewayError("HOST_NOT_ALLOWED", message, host=host)
        if self._to_unknown:
            return [UNKNOWN_HOST]
        message = (
            f"{host} (port {port}) belongs to no service. "
            "Ask the operator to add it under `services` or `passthrough`."
        )
        raise GatewayError("HOST_NOT_ALLOWED", message, host=host)

    def _keys_covering(self, host: str) -> list[str]:
        """The names of the patterns that cover a host, with the most fixed labels first."""
        inner = [pattern.name for pattern in self._inner_wildcards if pattern.covers(host)]
        keys = [host]
        while host := host.partition(".")[2]:
            keys.append(f"*.{host}")
        if not inner:
            return keys
        return sorted({*keys, *inner}, key=lambda key: (key.count("*") - key.count("."), key[0] == "*", key))

    def has_token_url(self, host: str, port: int) -> bool:
        """Whether a tunnel to this host is read for a token URL's sake. One to a passthrough host is not."""
        return (host, port) in self.token_urls.hosts and not any(
            port in self._passthrough.get(key, ()) for key in self._keys_covering(host)
        )

    def is_unknown(self, origin: Origin) -> bool:
        """Whether the host and port are outside the config. Raises as `bindings_at` does."""
        return self.bindings_at(origin.host, origin.port) == [UNKNOWN_HOST]

    def namesakes(self, host: str) -> tuple[Binding, ...]:
        """Those that have this host, on any port."""
        return tuple(binding for key in self._keys_covering(host) for binding in self._by_host.get(key, ()))


def _binding(name: str, service: Service, auth: Auths, host: HostPattern, port: int, path: str) -> Binding:
    return Binding(
        name, service, auth, host, port, path, places_of(each_auth(auth), service.rival_credentials)
    )


def _is_under(path: str, folder: str) -> bool:
    return f"{path}/".startswith(f"{folder}/")


def _is_in_reach(binding: Binding, path: str) -> bool:
    """Whether the path is the service's, on a host where no service has another path."""
    if binding.service.use is None:
        return True  # a path in such a `url` is often only a version, as /v1 is
    folder = binding.path
    if not {"mcp", "graphql"}.isdisjoint(binding.service.protocols):
        folder = folder.rpartition("/")[0]  # these have further endpoints beside the one in `url`
    if _is_under(path, folder):
        return True
    try:
        return all(any(_is_under(each, own) for own in readings(folder)) for each in readings(path))
    except Ambiguous:
        return False


def _outside_of(bindings: list[Binding], origin: Origin) -> GatewayError:
    paths = sorted({binding.path for binding in bindings})
    message = (
        f"This path belongs to no service: on {origin.authority}, they have only {', '.join(paths)}. "
        f"Ask the operator to add a service for it, or to list {origin.authority} under the `hosts` "
        "of the one whose key it needs."
    )
    return GatewayError("AMBIGUOUS_REQUEST" if paths[1:] else "HOST_NOT_ALLOWED", message, host=origin.host)


def _with_longer_paths(binding: Binding, others: Iterable[Binding]) -> list[Binding]:
    """The other services on the binding's origin that would take a request from it, given their path."""
    scheme, length = binding.service.url.origin.scheme, len(unquote(binding.path))
    return [
        other
        for other in others
        if (other.service.url.origin.scheme, other.port) == (scheme, binding.port)
        and other.name != binding.name
        and len(unquote(other.path)) > length
    ]


def _refuse_other_services(route: ServiceRoute, others: list[Binding]) -> None:
    """A request must not reach one service's paths under the rules and with the key of another."""
    if not others:
        return
    paths = _as_folders(route.path)
    for other in others:
        starts = _as_folders(other.path)
        if any(path.startswith(starts) for path in paths):
            message = (
                f"Some servers read this path as one under {other.path}, which belongs to the service "
                f"{other.name}. Write it as {other.path}/<path>, or call the gateway at /{other.name}/<path>."
            )
            raise GatewayError("AMBIGUOUS_REQUEST", message, services=[other.name])


def _as_folders(path: str) -> tuple[str, ...]:
    try:
        return tuple(f"{reading.casefold()}/" for reading in readings(path))
    except Ambiguous:
        return ()  # policy refuses such a path, under any service


def _may_use(service: str, capabilities: Iterable[str]) -> bool:
    return covers((capability.partition(":")[0] for capability in capabilities), service)
