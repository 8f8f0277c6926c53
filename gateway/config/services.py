"""The APIs that agents may call."""

from pathlib import Path
from typing import Literal

from gateway.config.auth import Auth
from gateway.config.hosts import BaseUrl, HostPattern
from gateway.config.rate_limit import RateLimit
from gateway.config.values import Section

Verdict = Literal["allow", "require_approval", "deny"]
# The only list of protocols. Each name is a module in gateway/policy/readers/.
ProtocolName = Literal["mcp", "graphql", "git"]


class Defaults(Section, kw_only=True):
    read: Verdict = "allow"
    write: Verdict = "require_approval"


class HostEntry(Section, kw_only=True):
    """A further host whose auth differs from the service's."""

    RESTRICTING = ("auth",)

    host: HostPattern
    auth: Auth | None = None


class Service(Section, kw_only=True):
    RESTRICTING = ("default", "protocol", "websockets", "rate_limit")

    url: BaseUrl
    auth: Auth
    hosts: tuple[HostPattern | HostEntry, ...] = ()
    ca_file: Path | None = None
    default: Defaults = Defaults()
    protocol: ProtocolName | tuple[ProtocolName, ...] = ()
    # What opening a WebSocket counts as. Unset, it is a write for which the default never asks a person.
    websockets: Literal["write", "read"] | None = None
    rate_limit: RateLimit | None = None
    # Variables that `gateway run` sets to a placeholder, besides the one that the secret is read from.
    placeholder_env: tuple[str, ...] = ()

    @property
    def protocols(self) -> tuple[ProtocolName, ...]:
        return (self.protocol,) if isinstance(self.protocol, str) else self.protocol

    @property
    def host_entries(self) -> tuple[HostEntry, ...]:
        return tuple(host if isinstance(host, HostEntry) else HostEntry(host=host) for host in self.hosts)
