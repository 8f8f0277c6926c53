"""The settings of a service with `command`: an MCP server that the gateway starts, and speaks to over stdio.

Such a service has no address. It is given `STDIO_URL`, and an auth for each secret in its `env`, so that
rules, records and the vault treat it like any other.
"""

import re
from collections import abc
from pathlib import Path
from typing import Literal

from gateway.config.auth import Auth, NoAuth, variable_auth
from gateway.config.hosts import BaseUrl, HostPattern
from gateway.config.nodes import Mapping, Node, Scalar, Sequence
from gateway.config.problems import has_key_prefix
from gateway.config.reader import NodeError
from gateway.config.secrets import CredentialRef
from gateway.config.values import VARIABLE_NAME, Section

STDIO_URL = BaseUrl.parse("http://stdio.invalid/mcp")
_ONLY_WITH_URL = ("url", "auth", "hosts", "ca_file", "follow_up_tokens", "base_url_env", "reads")
_ONLY_WITH_COMMAND = ("env", "cwd", "sandbox")
_LOGIN_IN_URL = re.compile(r"://[^/@\s:]*:[^/@\s]+@")


class FromVault(Section, kw_only=True):
    """The secret that the agent's owner has stored for this service."""

    vault: bool = True
    """Gives the variable the secret that the agent's owner has stored for this service."""

    def __post_init__(self) -> None:
        if not self.vault:
            raise ValueError("`vault` can only be true; name another source, such as {env: NAME}")


Variables = dict[str, str | CredentialRef | FromVault]


class ServerSandbox(Section, kw_only=True):
    """What an [MCP server that the gateway starts](../protocols.md#mcp-servers) may read, write and connect
    to.

    By default it reads the system's files, its own code, and the files that `command` or `env` name. It
    writes to the folders that `command` names, and to a home and a `/tmp` that are deleted when it ends. It
    never sees the gateway's config, data or keys, or the machine's Unix sockets.

    Behind a corporate proxy, put `HTTPS_PROXY` in `env`. Node's `process.memoryUsage()` fails under `npx`, so
    install a server that needs it, and name its program. Memory and processor time are not limited.

    ```yaml
    services:
      notes:
        command: [../.venv/bin/python, ../notes/server.py]   # both paths are relative to cwd
        cwd: ./notes-data
        sandbox: {write: [./notes-data], reach: ["localhost:8080"]}
    ```
    """

    RESTRICTING = ("mode", "hide", "network")

    mode: Literal["auto", "required", "off"] = "auto"
    """`auto` confines the server where the machine can, and `required` refuses to start it elsewhere. `off`
    runs it with all the rights of the gateway's user, which a `docker run` command needs. The top-level
    `sandbox.mode: required` also applies to servers.
    """
    read: tuple[Path, ...] = ()
    """Further paths that the server may read. Each must exist."""
    write: tuple[Path, ...] = ()
    """Further paths that the server may write. Your home folder and single files must be listed here even if
    `command` names them. `cwd` can be writable only for Python or Node with a script, because other commands
    look for code there.
    """
    hide: tuple[Path, ...] = ()
    """Paths that the server must not see."""
    network: Literal["public", "none"] = "public"
    """`public` lets the server connect to public addresses, and to the host and port of each URL in `command`
    or `env`. `none` lets it connect to nothing.
    """
    reach: tuple[HostPattern, ...] = ()
    """Further hosts with private or loopback addresses that the server may connect to, such as
    `db.internal:5432`.
    """

    def __post_init__(self) -> None:
        if any(host.wildcard for host in self.reach):
            raise ValueError("`reach` takes no wildcard; write it like [db.internal, localhost:5432]")
        if self.reach and self.network == "none":
            raise ValueError("with `network: none` nothing is in reach; remove one of the two")


def with_stand_ins(written: Mapping, service: Mapping) -> Mapping:
    """Gives a service with `command` the keys that every service has. Raises NodeError.

    `service` is what was `written`, with its catalogue entry filled in.
    """
    command = service.values.get("command")
    if command is None:
        for key in filter(written.values.__contains__, _ONLY_WITH_COMMAND):
            raise NodeError((key,), "this goes with `command`", "Remove it.")
        return service
    if not (isinstance(command, Sequence) and command.items):
        advice = "Write it like [notes-server, --stdio]. No shell reads it."
        raise NodeError(("command",), "this must be a list of a program and its arguments", advice)
    for key in filter(written.values.__contains__, _ONLY_WITH_URL):
        advice = "Remove one of the two. A started server gets its secrets in `env`."
        raise NodeError((key,), f"a service with `command` has no `{key}`", advice)
    own = {key: node for key, node in service.values.items() if key not in _ONLY_WITH_URL}
    usual = {"protocol": Scalar(0, "mcp"), "websockets": Scalar(0, "write")}
    stand_ins: dict[str, Node] = {
        "url": Scalar(0, str(STDIO_URL)),
        "auth": Mapping(0, {"type": Scalar(0, "none")}),
    }
    return Mapping(service.line, {**usual, **own, **stand_ins}, service.key_lines)


def holds_secret(text: str) -> bool:
    """Whether an argument or a value is, by its shape, a key or a URL with a password."""
    return bool(_LOGIN_IN_URL.search(text)) or any(map(has_key_prefix, re.split(r"[=:\s\"']+", text)))


def check_command(command: abc.Sequence[str], env: Variables) -> None:
    """Raises ValueError. Nothing that was written is quoted back, since it may be a secret."""
    plain = [value for value in env.values() if isinstance(value, str)]
    if not command[0] or "\0" in "".join([*command, *plain]):
        raise ValueError("`command` starts with a program, and neither it nor `env` can hold a NUL")
    if not all(VARIABLE_NAME.fullmatch(name) for name in env):
        raise ValueError("the keys of `env` are names of variables; write it like {API_KEY: {env: MY_KEY}}")
    if any(map(holds_secret, command)):
        raise ValueError("`command` holds a secret, which every user could see; pass it in `env`")
    if any(map(holds_secret, plain)):
        raise ValueError(
            "a secret is never written in this file; in `env`, write {env: NAME} or {file: PATH}"
        )


def auths_for(env: Variables) -> Auth | tuple[Auth, ...]:
    secrets = {name: value for name, value in env.items() if not isinstance(value, str)}
    refs = {name: value if isinstance(value, CredentialRef) else None for name, value in secrets.items()}
    return tuple(variable_auth(name, ref) for name, ref in refs.items()) or NoAuth()
