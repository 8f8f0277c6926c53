"""What the requests to a set of services can look like: their hosts, operations and refs."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import lru_cache

from gateway.config.services import Service
from gateway.config.unknown_hosts import UNKNOWN_HOSTS
from gateway.policy.globs import is_glob
from gateway.policy.index import GRAPHQL_TYPES, canonical_host_pattern
from gateway.policy.lint.issue import Issue, choose, misspelling_of, quoted
from gateway.policy.operation import READ_METHODS
from gateway.policy.readers import READERS
from gateway.policy.readers.reader import POST, RequestKind, matches_name
from gateway.policy.rules import METHODS

_READERS = {str(name): reader for name, reader in READERS.items() if reader.kinds}
_KINDS = (
    RequestKind("", "", "read", READ_METHODS),
    RequestKind("", "", "write", frozenset(METHODS) - READ_METHODS),
    RequestKind("", "websocket", "read", ("GET",)),
    RequestKind("", "websocket", "write", POST),
    *(kind for reader in READERS.values() for kind in reader.kinds),
)


@lru_cache
def _kinds_under(protocols: frozenset[str]) -> tuple[frozenset[RequestKind], frozenset[str]]:
    """The kinds of request to a service with these protocols, and the fixed names of their operations."""
    kinds = frozenset(kind for kind in _KINDS if kind.protocol in ("", *protocols))
    return kinds, frozenset(kind.operation for kind in kinds if kind.operation and "*" not in kind.operation)


@lru_cache
def kinds_with_method(patterns: tuple[str, ...]) -> frozenset[RequestKind]:
    methods = {method for method in METHODS if any(fnmatchcase(method, each.upper()) for each in patterns)}
    return frozenset(kind for kind in _KINDS if methods.intersection(kind.methods))


@lru_cache
def kinds_with_access(accesses: tuple[str, ...]) -> frozenset[RequestKind]:
    return frozenset(kind for kind in _KINDS if kind.access in accesses)


@lru_cache
def kinds_with_field(field: str) -> frozenset[RequestKind]:
    """Gives the kinds of request that have a `tool`, a `ref` or a `field`."""
    return frozenset(kind for kind in _KINDS if field in kind.fields)


class Traffic:
    """The requests that can go to these services."""

    def __init__(self, services: Mapping[str, Service]) -> None:
        self.services = services
        self.protocols = {protocol for service in services.values() for protocol in service.protocols}
        self.kinds, self._named = _kinds_under(frozenset(self.protocols))
        self.hosts: set[tuple[str, int]] = set()  # with `*.` in front where the config has that
        for service in services.values():
            origin = service.url.origin
            self.hosts.add((origin.host, origin.port))
            for entry in service.host_entries:
                self.hosts.add((entry.host.name, entry.host.port or origin.port))

    def check_protocol(self, field: str) -> Issue | None:
        """Checks that one of the services speaks a protocol whose operations have this field."""
        in_all = field in ("operation", "arguments")
        protocols = sorted(_READERS if in_all else {kind.protocol for kind in kinds_with_field(field)})
        if self.protocols & set(protocols):
            return None
        needed, names = " or ".join(protocols), " or ".join(self.services)
        cause = f"`{field}` needs `protocol: {needed}` on the service {names}"
        return Issue(cause, "Set it there, if the service speaks that protocol.")

    def check_host(self, written: str) -> Issue | None:
        pattern = canonical_host_pattern(written)
        if UNKNOWN_HOSTS in self.services and re.fullmatch(r"[\w.*:-]+", pattern):
            return None
        if any(_may_match_host(pattern, host, port) for host, port in self.hosts):
            return None
        hosts = {f"{host}:{port}" if ":" in pattern else host for host, port in self.hosts}
        return Issue(f"{quoted(written)} is no host of {self._whose}", choose(written, hosts))

    @property
    def _whose(self) -> str:
        return f"the service {' or '.join(self.services)}" if len(self.services) < 4 else "any service"

    def kinds_of(self, pattern: str) -> list[RequestKind]:
        """The kinds of request whose operation a pattern is evidently meant to match."""
        if pattern in self._named:
            return [kind for kind in self.kinds if kind.operation == pattern]
        if not is_glob(pattern) and self._typo_of(pattern):
            return []
        return [kind for kind in self.kinds if kind.operation and _may_match_operation(pattern, kind)]

    def _typo_of(self, name: str) -> str | None:
        """Gives the fixed operation name of which this one is a typo, or None.

        Any word could be a GraphQL field or an MCP method, but one this near to a fixed name is taken for a
        mistake.
        """
        for protocol in sorted(self.protocols):
            if meant := READERS[protocol].mistaken_names.get(name):
                return meant
        if "graphql" in self.protocols and name not in GRAPHQL_TYPES and "." not in name:
            if name.lower() in GRAPHQL_TYPES:
                return name.lower()
            if misspelling_of(name, ["mutation"]):  # of the three: `subscriptions` is a likely field
                return "mutation"
        verb = name.rpartition("/")[2]
        # `tasks/cancel` is near to `tasks/list` by its first part alone, and is a method of its own.
        near = [each for each in self._named if misspelling_of(verb, [each.rpartition("/")[2]])]
        return misspelling_of(name, [each for each in near if each.count("/") == name.count("/")])

    def check_tool(self, pattern: str) -> Issue | None:
        if "/" in pattern and pattern in self._named:
            return Issue(f"{quoted(pattern)} is an operation, not a tool", "Put it under `operation`.")
        if found := re.fullmatch(r"mcp__[\w*-]+?__(.+)", pattern):
            cause = f"{quoted(pattern)} is a client's name for the tool, and the server gets only its end"
            return Issue(cause, f"Write {quoted(found[1])}.")
        return None

    def check_operation(self, pattern: str) -> Issue | None:
        if self.kinds_of(pattern):
            return None
        if issue := self.check_protocol("operation"):
            return issue
        kind, _, field = re.sub(r"[/: ]", ".", pattern).partition(".")
        meant = self._typo_of(pattern) or self._typo_of(re.sub(r"[._:]", "/", pattern))
        if "graphql" in self.protocols and field and (graphql_type := misspelling_of(kind, GRAPHQL_TYPES)):
            meant = f"{graphql_type}.{field.partition('.')[0]}"
        if meant:
            fix = f"Did you mean {quoted(meant)}?"
        elif "grpc" in self.protocols:
            fix = (
                "Write a gRPC method as `package.Service/Method`, with no slash before it, or as `*/Method`."
            )
        elif "mcp" in self.protocols:
            fix = "A tool's name goes under `tool`. An operation is an MCP method, such as `tools/call`."
        else:
            fix = choose(pattern, {each.operation for each in self.kinds if each.operation.strip("*")})
        return Issue(f"{quoted(pattern)} is no operation of {self._whose}", fix)


def _may_match_host(pattern: str, host: str, port: int) -> bool:
    if "*" not in host:
        return fnmatchcase(host, pattern) or fnmatchcase(f"{host}:{port}", pattern)
    host = host[host.rindex("*") :]
    name, colon, wanted_port = pattern.partition(":")
    if colon and not fnmatchcase(str(port), wanted_port):
        return False
    end = re.split(r"[*?\]]", name)[-1]
    return end.endswith(host[1:]) or (is_glob(name) and host[1:].endswith(end))


def _may_match_operation(pattern: str, kind: RequestKind) -> bool:
    may_match = _READERS[kind.protocol].may_match if kind.protocol else matches_name
    return may_match(pattern, kind)


def check_ref(pattern: str) -> Issue | None:
    """Finds a pattern that is evidently for a branch or a tag, but is not where git keeps those."""
    if pattern.startswith("*") or pattern == "refs/stash":
        return None
    if ":" in pattern:
        fix = "Write only the ref that is pushed to, as in `refs/heads/main`."
        return Issue(f"{quoted(pattern)} is a refspec, and no ref has a `:`", fix)
    start, _, below = pattern.partition("/")
    folder, slash, name = below.partition("/")
    if start != "refs":
        meant = f"refs/{pattern}" if start in ("heads", "tags") else f"refs/heads/{pattern}"
    elif pattern.endswith("/"):
        meant = f"{pattern}*"
    elif folder in ("heads", "tags"):
        meant = f"refs/{folder}/{name.removeprefix('origin/')}" if slash else f"{pattern}/*"
    elif is_glob(folder):
        meant = pattern
    elif not slash:
        meant = f"refs/heads/{folder}"
    elif folder in ("branch", "branches", "origin", "remotes"):
        meant = f"refs/heads/{name.removeprefix('origin/')}"
    else:
        meant = f"refs/{misspelling_of(folder, ('heads', 'tags')) or folder}/{name}"
    if meant == pattern:
        return None
    return Issue(f"no branch or tag is pushed as {quoted(pattern)}", f"Write {quoted(meant)}.")
