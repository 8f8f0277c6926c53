"""The APIs that agents may call."""

import re
from collections import Counter, abc
from pathlib import Path
from typing import Any, Literal, Self

from msgspec.structs import force_setattr, replace

from gateway.config.auth import Auth, check_field_name
from gateway.config.auth_lists import Auths, check_together, each_auth
from gateway.config.commands import ServerSandbox, Variables, auths_for, check_command, with_stand_ins
from gateway.config.entry_use import with_entry
from gateway.config.hosts import BaseUrl, HostPattern, Origin
from gateway.config.nodes import Mapping
from gateway.config.placeholders import TOKEN_SLOT, check_shape
from gateway.config.rate_limit import RateLimit
from gateway.config.values import VARIABLE_NAME, Duration, Section

Verdict = Literal["allow", "require_approval", "deny"]
# The only list of protocols. Each name is a module in gateway/policy/readers/.
ProtocolName = Literal["mcp", "graphql", "git", "grpc", "aws", "openai"]


class Defaults(Section, kw_only=True):
    """The decision for a request to this service that no rule decides."""

    read: Verdict = "allow"
    """The decision for a request that only reads."""
    write: Verdict = "require_approval"
    """The decision for any other request."""


class HostEntry(Section, kw_only=True):
    """A further host of a service, with an auth of its own."""

    RESTRICTING = ("auth",)

    host: HostPattern
    """The host, as in `example.com`, `example.com:8443` or `"*.example.com"`."""
    auth: Auths | None = None
    """The auth for this host, in place of the service's."""

    def __post_init__(self) -> None:
        if self.auth is not None:
            check_together(each_auth(self.auth))


class FollowUpToken(Section, kw_only=True):
    """A call whose JSON reply hands out a token, which the same agent may then send in place of the key.

    Git LFS needs no such setting. A gateway forgets these tokens at a restart, and does not share them with
    its fleet.
    """

    method: Literal["GET", "POST", "PUT", "PATCH"] = "POST"
    """The call's method."""
    path: str
    """The call's whole path at the API, with `*` for any one segment."""
    field: str
    """Where the reply has the token, as names joined by dots, with `*` for each item of a list. Name only a
    field that the server itself writes: an agent that can store text there can bring in any credential.
    """
    lifetime: Duration = Duration(3600)
    """How long the token is let through."""

    def __post_init__(self) -> None:
        if not self.path.startswith("/") or "**" in self.path or "{" in self.path:
            raise ValueError(
                "`path` starts with a slash and has * for one segment; write it like /v1/*/uploads"
            )
        if not all(self.field.split(".")):
            raise ValueError("`field` names a field of the reply; write it like result.token")


class ReadingCall(str):
    """A call that changes nothing though its method is a write's, as in `POST /v1/search`.

    A method of gRPC, as in `shop.Orders/Get*`, stands for a POST to its path.
    """

    method: str
    path: str  # a pattern, as in a rule

    @classmethod
    def parse(cls, written: object) -> Self:
        if re.fullmatch(r"[\w*][\w.*]*/[\w*]+", str(written).strip(), re.ASCII):
            written = f"POST /{str(written).strip()}"
        found = re.fullmatch(r"([A-Za-z]+) +((?:/(?:[\w.~:@$,=+*-]|\{[\w-]+\})*)+)", str(written).strip())
        if not found or {".", ".."} & set(found[2].split("/")):
            raise ValueError('this is not a method and a path; write it like "POST /v1/indexes/{id}/search"')
        call = cls(f"{found[1].upper()} {found[2]}")
        call.method, call.path = found[1].upper(), found[2]
        return call


class Service(Section, kw_only=True):
    """A service is an API, with its hosts and the credential that they get.

    [Adding an API](../guides/adding-an-api.md) shows how to write one.

    ```yaml
    services:
      github: {use: github}
      search:
        url: https://api.search.example
        auth: {type: header, name: X-Api-Key, secret: {env: SEARCH_KEY}}
    ```

    With `use`, the catalogue's entry gives every key that you leave out. An `auth` with a `type` replaces the
    entry's. One without a `type` is merged into the entry's, item by item if both are lists. If the entry
    needs a value such as a site, give it as `with: {site: acme}`. The keys `url` and `auth` are required only
    if neither `use` nor `command` supplies them.
    """

    RESTRICTING = ("default", "protocol", "websockets", "rate_limit", "pack", "sandbox")

    url: BaseUrl
    """The API's base URL. A path in it does not confine a service without `use`: if no other service shares
    the host, a call through the proxy gets the key on any path. With `use`, a URL on another host or port
    drops the entry's other `hosts` and its `token_url`, so that the key goes only where you say. The pack's
    rules follow a path in the URL, such as `/api/v3`.
    """
    auth: Auths
    """How the credential is put into a request. In a list, every auth applies, and no two may fill the same
    place. If several of them use the vault, the owner stores one JSON object with a member for each, under
    its `name` or else its type.
    """
    hosts: tuple[HostPattern | HostEntry, ...] = ()
    """Further hosts that get the credential, on the port of `url` unless they name one. `*.example.com`
    covers every name below that one, and a `*` elsewhere stands for one label. Write `{host: ..., auth: ...}`
    to give a host its own auth.
    """
    ca_file: Path | None = None
    """Further certificates to trust for this service and its token server: a root, an intermediate, or the
    server's own.
    """
    default: Defaults = Defaults()
    protocol: ProtocolName | tuple[ProtocolName, ...] = ()
    """What the service speaks, so that rules see its operations and the messages of its sockets. See
    [protocols](../protocols.md).
    """
    websockets: Literal["write", "read"] | None = None
    """What opening a WebSocket counts as, where the gateway does not know its protocol. Use `read` only if
    the service's sockets just deliver events. If this is unset, opening one is a write, but a `default` of
    `require_approval` does not hold it.
    """
    rate_limit: RateLimit | None = None
    """How fast all agents together may call this service."""
    placeholder_env: tuple[str, ...] = ()
    """Variables that `gateway run` sets to a placeholder key, besides the one that the secret is
    read from.
    """
    placeholder_files: dict[str, str] = {}  # noqa: RUF012 - msgspec copies it
    """Variables that `gateway run` points at a file, each with that file's text. In the text, `{url}` becomes
    the service's URL and `{ca_file}` the roots that the agent trusts. The Helm chart does not mount these
    files.
    """
    placeholder: str = TOKEN_SLOT
    """The shape of the placeholder key, for an SDK that checks its key's shape, as in `"123456:{token}"`.
    Where two services have the same `url`, the placeholder that a request carries chooses between them.
    """
    rival_credentials: tuple[str, ...] = ()
    """Further headers, query parameters and top-level body fields in which the API accepts a key. The gateway
    drops them, as it does `Authorization` and the usual key headers, so that an agent cannot use an account
    of its own. A name that starts with `?` counts only in a query or a form.
    """
    follow_up_tokens: tuple[FollowUpToken, ...] = ()
    """Calls whose replies hand out a token for the next step."""
    base_url_env: dict[str, str] = {}  # noqa: RUF012 - msgspec copies it
    """Variables that `gateway run` sets to the service's base URL at the gateway, each with a path to add."""
    reads: tuple[ReadingCall, ...] = ()
    """Calls that change nothing whatever their method, as in `POST /v1/search`, or `shop.Orders/Get*` for
    gRPC. They need only the capability to read, get the default for reads, and are sent in a dry run. Paths
    are [patterns](rules.md#patterns).
    """
    use: str | None = None
    """The name of an entry of [the catalogue](services.md)."""
    pack: str | None = None
    """The shipped rules that apply to this service, or `none`. With `use`, it is the entry's pack unless you
    name another.
    """
    rules: dict[str, Any] = {}  # noqa: RUF012 - msgspec copies it
    """[Changes to the pack's rules](../guides/adding-an-api.md#changing-a-packs-rules), by name. Each is
    `off`, a decision, or any keys of a rule, of which `match` changes key by key. Where two services share a
    pack, the rules of one that is not named after the pack are called `<service>/<rule>`.
    """
    command: tuple[str, ...] = ()
    """An [MCP server](../protocols.md#mcp-servers) for the gateway to start, with its arguments, in place of
    `url` and `auth`. No shell reads it. A script's name, and a path that starts with `./` or `../`, count
    from `cwd` or else from the config's folder. `gateway check` looks for the program but does not start it,
    so a missing package shows only at the first call.
    """
    env: Variables = {}  # noqa: RUF012 - msgspec copies it
    """The variables of that server. Each is plain text, a secret, or `{vault: true}` for the owner's
    credential. Of the gateway's own variables it gets only `PATH`, `HOME` and a few like them.
    """
    cwd: Path | None = None
    """The folder in which that server starts."""
    sandbox: ServerSandbox | None = None

    def __post_init__(self) -> None:
        if self.command:
            check_command(self.command, self.env)
            if self.protocols != ("mcp",):
                raise ValueError("a service with `command` speaks MCP alone; write `protocol: mcp`")
            force_setattr(self, "auth", auths_for(self.env))
        elif any(auth.place.kind == "variable" for auths in self.auth_lists for auth in auths):
            raise ValueError("only a server that the gateway starts has variables; give `command` and `env`")
        check_together(self.auths)
        spoken = {auth.PROTOCOL for auths in self.auth_lists for auth in auths if auth.PROTOCOL}
        if implied := sorted(spoken.difference(self.protocols)):
            force_setattr(self, "protocol", (*self.protocols, *implied))
        check_shape(self.placeholder)
        for name in self.rival_credentials:
            check_field_name(name.removeprefix("?"), "rival_credentials")
        if not all(VARIABLE_NAME.fullmatch(name) for name in self.placeholder_files):
            raise ValueError("`placeholder_files` has variables, each with the text of its file")
        for variable, path in self.base_url_env.items():
            if not VARIABLE_NAME.fullmatch(variable) or not re.fullmatch(r"(/[!-~]*)?", path):
                raise ValueError("`base_url_env` has variables with paths; write it like {API_BASE_URL: /v1}")

    @staticmethod
    def expanded(written: Mapping) -> Mapping:
        """Gives the YAML that is read in place of what was written. Raises NodeError."""
        return with_stand_ins(written, with_entry(written))

    @property
    def derived_keys(self) -> tuple[str, ...]:
        """The fields that follow from others, and so are no settings."""
        return ("url", "auth") if self.command else ()

    @property
    def launch(self) -> tuple[object, ...]:
        """All that decides what is started for a service with `command`."""
        return self.command, self.env, self.cwd, self.sandbox

    @property
    def auths(self) -> tuple[Auth, ...]:
        return each_auth(self.auth)

    @property
    def auth_lists(self) -> tuple[tuple[Auth, ...], ...]:
        """The service's own auths, and then those of each host that has its own."""
        return (self.auths, *(each_auth(entry.auth) for entry in self.host_entries if entry.auth))

    @property
    def protocols(self) -> tuple[ProtocolName, ...]:
        return (self.protocol,) if isinstance(self.protocol, str) else self.protocol

    @property
    def host_entries(self) -> tuple[HostEntry, ...]:
        return tuple(host if isinstance(host, HostEntry) else HostEntry(host=host) for host in self.hosts)

    def at(self, origin: Origin) -> tuple[HostPattern, tuple[Auth, ...]]:
        """Gives the most specific of the service's hosts that covers this origin, and the auths for it."""
        own = self.url.origin
        covering = [
            entry
            for entry in (self.host_entries if origin != own else ())
            if entry.host.covers(origin.host) and (entry.host.port or own.port) == origin.port
        ]
        if not covering:
            return HostPattern.parse(own.authority), self.auths
        entry = max(covering, key=lambda each: len(each.host.host))
        return entry.host, each_auth(entry.auth or self.auth)

    def for_judging(self) -> Self:
        """Gives the service without the places of its secrets."""

        def bare(auths: Auths) -> Auth:
            return max(
                (auth.for_judging() for auth in each_auth(auths)), key=lambda auth: bool(auth.PROTOCOL)
            )

        hosts = tuple(replace(entry, auth=entry.auth and bare(entry.auth)) for entry in self.host_entries)
        return replace(self, auth=bare(self.auth), hosts=hosts, env={})


def lookalikes(services: abc.Mapping[str, Service]) -> set[str]:
    """Gives the services that neither their `url` nor their `placeholder` tells from some other."""
    looks = {name: (str(service.url), service.placeholder) for name, service in services.items()}
    counts = Counter(looks.values())
    return {name for name in services if counts[looks[name]] > 1}
