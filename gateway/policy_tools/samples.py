"""Requests that a person describes, in a case or on the command line."""

import json
import re
import string
import time
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self
from urllib.parse import quote, urlencode, urlsplit

from msgspec import field
from msgspec.structs import replace

from gateway.config.agents import AgentSettings
from gateway.config.hosts import parse_origin
from gateway.config.problems import suggest
from gateway.config.settings import Settings
from gateway.config.values import Section
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.network.messages import Headers
from gateway.policy.action import ANY_TOOL, Action
from gateway.policy.bodies import FORM
from gateway.policy.decision import Decision
from gateway.policy.policy import Policy, refused
from gateway.policy_tools.heads import described
from gateway.proxy.leaks.samples import key_shapes_in

NOT_ROUTED = ("HOST_NOT_ALLOWED", "UNKNOWN_SERVICE")
_BODIES = ("json", "form", "body", "graphql", "tool", "push")
_AS_SENT = string.punctuation  # a client encodes only what is not ASCII
_UNDECLARED = AgentSettings(capabilities=("*",))


class SampleTime(float):
    """A moment, written as `2026-03-01 09:00`. It is in UTC unless it has an offset."""

    @classmethod
    def parse(cls, written: object) -> Self:
        try:
            moment = datetime.fromisoformat(str(written))
        except ValueError:
            raise ValueError(f"{written!r} is not a time; write it like 2026-03-01T09:00:00Z") from None
        return cls(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


class Judged(NamedTuple):
    action: Action | None  # None if the request is refused before it can be described
    decision: Decision


class Sample(Section, kw_only=True):
    """A request that is described in order to be judged. It has at most one kind of body."""

    request: str = "POST"
    """The method and the whole path that upstream would get, with any query, as in `POST /v1/refunds`.
    Without a path, the request goes to the service's `url`.
    """
    service: str | None = None
    """The service that is called, in place of the file's `service`."""
    host: str | None = None
    """The host that is called, if it is one of the service's further `hosts`."""
    headers: dict[str, str] = field(default_factory=dict)
    """The request's headers. `Host`, `Content-Type` and `Content-Length` are added as a client would."""
    time: SampleTime | None = None
    """When the request is made, as in `2026-03-01 09:00`. It is in UTC unless it has an offset."""

    agent: str = "test-agent"
    """The agent that calls. One that is not in the config has every capability."""
    capabilities: tuple[str, ...] | None = None
    """The agent's capabilities, in place of those in the config."""
    owner: str | None = None
    """The agent's owner, in place of the one in the config."""
    tenant: str | None = None
    """The agent's tenant."""
    project: str | None = None
    """The agent's project, in place of the one in the config."""
    certified: bool = False
    """Whether the agent is certified."""

    json: Any = None
    """A body that is sent as JSON."""
    form: dict[str, str] | None = None
    """A body that is sent as a URL-encoded form."""
    body: str | None = None
    """A body as text. It is labelled as a form unless `headers` has a `Content-Type`."""
    graphql: str | None = None
    """A GraphQL document to send."""
    tool: str | None = None
    """The name of an MCP tool to call."""
    arguments: dict[str, Any] | None = None
    """The arguments of the `tool`, or the variables of the `graphql` document."""
    tool_changed: bool = False
    """Whether the tool's definition has a change that nobody has accepted."""
    push: tuple[str, ...] | None = None
    """The git refs to push. As in git, `:refs/heads/x` deletes a ref."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z]+(?: +/\S*)?", self.request):
            raise ValueError(f"{self.request!r} is not a request; write it like POST /v1/refunds")
        if len(given := [name for name in _BODIES if getattr(self, name) is not None]) > 1:
            raise ValueError(f"a request has one body, and this has {' and '.join(given)}")
        if self.arguments is not None and self.tool is None and self.graphql is None:
            raise ValueError("`arguments` go with `tool` or `graphql`")

    def action(self, settings: Settings, service: str) -> Action:
        """The action with its whole body. Raises as `target_in` and `described` do."""
        action, body = self.described(settings, self.target_in(settings, service), ())
        return replace(action, body=body)

    def target_in(self, settings: Settings, service: str) -> str:
        """How an agent would address it: by base URL where that can reach it, and else by proxy.

        Raises ValueError if the config has no such service.
        """
        if service not in settings.services:
            raise ValueError(
                f"the config has no service {service!r}. {suggest(service, settings.services) or ''}"
            )
        url = settings.services[service].url
        target = "".join(self.request.split()[1:]) or url.path or "/"
        origin = parse_origin(url.origin.scheme, self.host) if self.host else url.origin
        rest = target.removeprefix(url.path)
        if origin == url.origin and target.startswith(url.path) and rest[:1] in ("", "/", "?"):
            return f"/{service}{rest}"
        return f"{origin}{target}"

    def judged(self, policy: Policy, settings: Settings, target: str, headers: Headers = ()) -> Judged:
        """What the gateway would decide. `headers` are further ones, whose names may repeat.

        Raises GatewayError for a target that belongs to no service, and ValueError for a passthrough host.
        """
        try:
            action, body = self.described(settings, target, headers)
        except GatewayError as error:
            if error.code in NOT_ROUTED:
                raise
            decision = refused(self._method, "builtin:unreadable", error.message, error.code)
            return Judged(None, replace(decision, policy_version=policy.version))
        if not action.service:
            raise ValueError(f"{action.origin.host} is a passthrough host, so no rule applies to it.")
        return Judged(*policy.decide_with_body(action, body))

    @property
    def _method(self) -> str:
        return self.request.split()[0].upper()

    def described(self, settings: Settings, target: str, more_headers: Headers) -> tuple[Action, bytes]:
        """Gives the action, with its body unread, and the body.

        Raises the GatewayError with which the gateway would refuse the request before it asks any rule.
        """
        content_type, text = self._content()
        body = text.encode(errors="surrogateescape")
        headers = [(name, _as_sent(value)) for name, value in (*self.headers.items(), *more_headers)]
        given = {name.lower() for name, _ in headers}
        # What any client adds.
        if "host" not in given:
            headers.insert(0, ("Host", urlsplit(target).netloc or "localhost"))
        if content_type and "content-type" not in given:
            headers.append(("Content-Type", content_type))
        if body and given.isdisjoint(("content-length", "transfer-encoding")):
            headers.append(("Content-Length", str(len(body))))
        moment = time.time() if self.time is None else self.time
        target = quote(target, safe=_AS_SENT)
        action = described(
            settings, self.acting_agent(settings), self._method, target, tuple(headers), moment
        )
        service = settings.services.get(action.service)
        auths = tuple(auth for auths in service.auth_lists for auth in auths) if service else None
        changed = frozenset({ANY_TOOL} if self.tool_changed else ())
        return replace(action, key_shapes=key_shapes_in(action, auths, body), changed_tools=changed), body

    def acting_agent(self, settings: Settings) -> ActingAgent:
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


def _as_sent(value: str) -> str:
    """A header's text as its UTF-8 bytes, which is how the gateway meets it."""
    return value.encode(errors="surrogateescape").decode("latin-1")


def _push_command(ref: str) -> str:
    line = f"{'1' * 40} {('0' if ref.startswith(':') else '2') * 40} {ref.removeprefix(':')}\n"
    return f"{len(line.encode()) + 4:04x}{line}"
