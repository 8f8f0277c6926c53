"""The report of `gateway policy replay`, which counts together the requests that change in the same way."""

from collections import Counter
from typing import Any

import click
import msgspec

from gateway.audit.events.actions import RequestVerdict
from gateway.audit.events.base import payload_of
from gateway.audit.queries.records import Record
from gateway.cli.common.output import Audience, show_json, show_table
from gateway.config.settings import Settings
from gateway.policy.policy import Policy
from gateway.policy_tools.replay import replay

_CHANGED = ("count", "service", "before", "after", "rule", "example")
_UNKNOWN = ("count", "service", "before", "cause", "example")


class ReplayReport:
    def __init__(self, policy: Policy, settings: Settings) -> None:
        self.records = 0
        self.groups: dict[tuple[str | None, ...], dict[str, Any]] = {}
        self._policy = policy
        self._settings = settings
        self._counts: Counter[str] = Counter(same=0, changed=0, unknown=0)

    def add(self, event: dict[str, Any]) -> None:
        self.records += 1
        record = msgspec.convert(event, Record)
        seen = payload_of(record, RequestVerdict)
        if "decision" not in seen or record.source != "proxy":
            return  # refused before any rule was asked, or only reported by an agent
        result = replay(record, self._policy, self._settings)
        self._counts[result.status] += 1
        if result.status == "same":
            return
        outcome = {
            "status": result.status,
            "service": record.service,
            "before": seen["decision"]["verdict"],
            "after": result.verdict,
            "rule": result.rule,
            "cause": result.cause,
        }
        example = f"{record.agent_id} {seen['method']} {seen['path']}"
        first = {**outcome, "count": 0, "example": example, "example_event_id": record.id}
        self.groups.setdefault(tuple(outcome.values()), first)["count"] += 1

    def show(self, audience: Audience) -> None:
        groups = sorted(self.groups.values(), key=lambda group: -group["count"])
        if audience.as_json:
            show_json({"policy_version": self._policy.version, **self._counts, "groups": groups})
            return
        for status, heading, columns in (
            ("changed", "These would change:", _CHANGED),
            ("unknown", "The record holds too little to tell for these:", _UNKNOWN),
        ):
            if rows := [group for group in groups if group["status"] == status]:
                click.echo(heading)
                show_table(audience, rows, columns)
                click.echo()
        counts = ", ".join(f"{count} {status}" for status, count in self._counts.items())
        click.secho(f"Decisions replayed: {self._counts.total()} ({counts})", bold=True)
