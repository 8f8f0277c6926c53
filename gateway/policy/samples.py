"""Requests that a person describes, in a case or on the command line."""

import json
import re
import string
import time
from datetime import UTC, datetime
from typing import Any, Self
from urllib.parse import quote, urlencode

from msgspec import field

from gateway.config.agents import AgentSettings
from gateway.config.hosts import Origin, parse_origin
from gateway.config.problems import suggest
from gateway.config.settings import Settings
from gateway.config.values import Section
from gateway.identity.acting import ActingAgent
from gateway.policy.action import Action
from gateway.policy.bodies import FORM

_BODIES = ("json", "form", "body", "graphql", "tool", "push")
_AS_SENT = string.punctuation  # a client encodes only what is not ASCII
_UNDECLARED = AgentSettings(capabilities=("*",))


class Moment(float):
    """Unix seconds, written as `2026-03-01 09:00`. UTC unless it has an offset."""

    @classmethod
    def parse(cls, written: object) -> Self:
        try:
            moment = datetime.fromisoformat(str(written))
        except ValueError:
            raise ValueError(f"{written!r} is not a time; write it like 2026-03-01T09:00:00Z") from None
        return cls(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


class Sample(Section, kw_only=True):
    request: str = "POST"  # a method and upstream's whole path; without a path, the service's url
    service: str | None = None
    host: str | None = None
    headers: dict[str, str] = field(default_factory=dict)
    time: Moment | None = None

    # An agent of the config, or else one with every capability. What follows overrules either.
    agent: str = "test-agent"
    capabilities: tuple[str, ...] | None = None
    owner: str | None = None
    tenant: str | None = None
    project: str | None = None
    certified: bool = False

    json: Any = None
    form: dict[str, str] | None = None
    body: str | None = None
    graphql: str | None = None
    tool: str | None = None
    arguments: dict[str, Any] | None = None  # of the tool, or the variables of the GraphQL
    push: tuple[str, ...] | None = None  # refs; as in git, ":refs/heads/x" deletes one

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z]+(?: +/\S*)?", self.request):
            raise ValueError(f"{self.request!r} is not a request; write it like POST /v1/refunds")
        if len(given := [name for name in _BODIES if getattr(self, name) is not None]) > 1:
            raise ValueError(f"a request has one body, and this has {' and '.join(given)}")
        if self.arguments is not None and self.tool is None and self.graphql is None:
            raise ValueError("`arguments` go with `tool` or `graphql`")

    def action(self, settings: Settings, service: str) -> Action:
        """Raises ValueError if the config has no such service."""
        if service not in settings.services:
            raise ValueError(
                f"the config has no service {service!r}. {suggest(service, settings.services) or ''}"
            )
        url = settings.services[service].url
        method, *target = self.request.split()
        path, _, query = quote(target[0] if target else url.path or "/", safe=_AS_SENT).partition("?")
        content_type, body = self._content()
        headers = dict(self.headers)
        if content_type and "content-type" not in map(str.lower, headers):
            headers["Content-Type"] = content_type
        return Action(
            agent=self._agent(settings),
            service=service,
            method=method.upper(),
            origin=self._origin(url.origin),
            path=path,
            query=query,
            headers=tuple(headers.items()),
            time=time.time() if self.time is None else self.time,
            body=body.encode(errors="surrogateescape"),
        )

    def _origin(self, usual: Origin) -> Origin:
        return parse_origin(usual.scheme, self.host) if self.host else usual

    def _agent(self, settings: Settings) -> ActingAgent:
        declared = settings.agents.get(self.agent, _UNDECLARED)
        return ActingAgent(
            id=self.agent,
            capabilities=declared.capabilities if self.capabilities is None else self.capabilities,
            owner_id=self.owner or declared.owner,
            tenant_id=self.tenant,
            project=self.project or declared.project,
            version=declared.version,
            certified=self.certified,
            mode=declared.mode,
        )

    def _content(self) -> tuple[str | None, str]:
        if self.form is not None:
            return FORM, urlencode(self.form)
        if self.push is not None:
            return "application/x-git-receive-pack-request", "".join(map(_push_command, self.push)) + "0000"
        message = self.json
        if self.graphql is not None:
            message = {"query": self.graphql, "variables": self.arguments or {}}
        if self.tool is not None:
            params = {"name": self.tool, "arguments": self.arguments or {}}
            message = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
        if message is not None:
            return "application/json", json.dumps(message)
        return FORM if self.body else None, self.body or ""  # as `curl -d` labels it


def _push_command(ref: str) -> str:
    line = f"{'1' * 40} {('0' if ref.startswith(':') else '2') * 40} {ref.removeprefix(':')}\n"
    return f"{len(line.encode()) + 4:04x}{line}"
