"""Each agent's share of the log's space.

A request that is sent is always recorded. What an agent can add to the log beyond that has a bound: the
records of refused requests are small and, in a flood, counted; and very long URLs have an allowance.

The counts of a flood are written once a minute and at a stop, so a crash loses the last of them. A request
that its agent abandons before it is judged counts as a refusal.
"""

import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, NamedTuple

from gateway.audit.event import Event
from gateway.audit.events.actions import RequestVerdict
from gateway.audit.events.base import payload_of
from gateway.audit.events.security import SECURITY_REFUSAL_FLOOD
from gateway.audit.log import AuditLog
from gateway.audit.writing.shortening import shortened
from gateway.config.live import LiveConfig
from gateway.errors import GatewayError

WINDOW = 60  # seconds between calls of `flush`
MAX_ALIKE = 100  # refusals of one agent in a window, with the same service, code and rule
MAX_REFUSALS = 1000  # and of all kinds together, but for the first of each kind
MAX_KINDS = 1000
LISTED = 20
SHORT_URL = 2048  # characters of path and query that count against no allowance
MAX_KEPT = {"path": 512, "query": 1024}  # characters, in the record of a refused request
MAX_KEPT_PARAMETER = 128


class RefusalKind(NamedTuple):
    service: str | None
    code: str
    rule: str | None


@dataclass
class _AgentWindow:
    url_bytes: int = 0
    recorded: Counter[RefusalKind] = field(default_factory=Counter)
    left_out: Counter[RefusalKind] = field(default_factory=Counter)
    latest: dict[RefusalKind, Event] = field(default_factory=dict)  # of those left out


class LogShares:
    def __init__(self, config: LiveConfig, log: AuditLog) -> None:
        self._config = config
        self._log = log
        self._windows: dict[str | None, _AgentWindow] = {}
        self._window_ends = time.monotonic() + WINDOW

    def charge_url(self, agent_id: str, size: int) -> None:
        """Raises RATE_LIMIT_EXCEEDED once the agent's long URLs have used up their allowance."""
        if size <= SHORT_URL:
            return
        window, limit = self._window_of(agent_id), int(self._config.current.limits.long_urls)
        if window.url_bytes + size > limit:
            wait = max(1, math.ceil(self._window_ends - time.monotonic()))
            message = (
                f"URLs of over {SHORT_URL} characters may come to {limit} bytes a minute (limits.long_urls). "
                f"Send the data in the body, or try again in {wait} s."
            )
            headers = {"Retry-After": str(wait)}
            raise GatewayError("RATE_LIMIT_EXCEEDED", message, headers=headers, limit=limit, retry_after=wait)
        window.url_bytes += size

    def admits(self, refusal: Event) -> bool:
        """Whether this refused or abandoned request gets a record of its own. If not, it is counted."""
        facts, window = payload_of(refusal, RequestVerdict), self._window_of(refusal.agent_id)
        kind = RefusalKind(refusal.service, facts["code"], facts.get("decision", {}).get("rule"))
        if kind not in window.recorded and len(window.recorded) >= MAX_KINDS:
            kind = RefusalKind(None, "OTHER", None)
        alike = window.recorded[kind]
        if not alike or (alike < MAX_ALIKE and window.recorded.total() < MAX_REFUSALS):
            window.recorded[kind] += 1
            return True
        window.left_out[kind] += 1
        window.latest[kind] = refusal
        return False

    def shortened(self, facts: Mapping[str, Any]) -> dict[str, Any]:
        """The changes to a request's facts that keep its record small, with the size and hash of each cut."""
        changes: dict[str, Any] = {}
        for name, limit in MAX_KEPT.items():
            if len(text := facts.get(name, "")) > limit:
                # Masked first, because a cut could leave half a secret.
                text = self._log.redactor.masked(text)
                digest = sha256(text.encode()).hexdigest()
                changes.setdefault("shortened", {})[name] = {"size": len(text), "sha256": digest}
                if name == "query":  # so that one long value cannot push the others out
                    text = "&".join(shortened(pair, MAX_KEPT_PARAMETER) for pair in text.split("&", limit))
                changes[name] = shortened(text, limit)
        return changes

    async def flush(self) -> None:
        windows, self._windows = self._windows, {}
        self._window_ends = time.monotonic() + WINDOW
        self._log.record_later(*(_summary(window) for window in windows.values() if window.left_out))

    def _window_of(self, agent_id: str | None) -> _AgentWindow:
        return self._windows.get(agent_id) or self._windows.setdefault(agent_id, _AgentWindow())


def _summary(window: _AgentWindow) -> Event:
    kinds = []
    for kind, count in window.left_out.most_common(LISTED):
        last = payload_of(window.latest[kind], RequestVerdict)
        target = {name: last.get(name) for name in ("method", "host", "path")}
        kinds.append({**kind._asdict(), "count": count, "last": target})
    sample = next(iter(window.latest.values()))
    return SECURITY_REFUSAL_FLOOD.event(
        {"count": window.left_out.total(), "kinds": kinds},
        source="proxy",
        actor_type="agent",
        actor_id=sample.agent_id,
        agent_id=sample.agent_id,
        owner_id=sample.owner_id,
        tenant_id=sample.tenant_id,
    )
