"""The events that tell how one set of rules became another."""

from collections.abc import Iterator
from typing import Any

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.configuration import POLICY_CHANGED, POLICY_LOADED, PolicyChange

BYTES_PER_EVENT = 6000  # a large change takes several events, each small enough for the log to keep whole

Rules = dict[str, dict[str, Any]]  # by name


class Snapshot(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1  # of this format
    policy_version: str
    rules: Rules


def events_between(before: Snapshot | None, after: Snapshot) -> Iterator[Event]:
    """`policy.changed`, or `policy.loaded` for the first rules that a gateway ever has."""
    unchanged = before.policy_version == after.policy_version if before else not after.rules
    if unchanged:
        return
    type = POLICY_CHANGED if before else POLICY_LOADED
    for names in _batches(before.rules if before else {}, after.rules):
        payload: PolicyChange = {
            "changed": names,
            "before": _only(names, before) if before else None,
            "after": _only(names, after),
        }
        yield type.event(payload, resource_type="policy", resource_id=after.policy_version)


def _batches(before: Rules, after: Rules) -> Iterator[list[str]]:
    """Yields the names of the rules that differ, in batches that each fit one event.

    If only a service's settings differ, it yields one empty batch.
    """
    batch: list[str] = []
    size = 0
    for name in sorted(before | after):
        if before.get(name) != after.get(name):
            added = len(msgspec.json.encode([name, before.get(name), after.get(name)]))
            if batch and size + added > BYTES_PER_EVENT:
                yield batch
                batch, size = [], 0
            batch.append(name)
            size += added
    yield batch


def _only(names: list[str], snapshot: Snapshot) -> dict[str, Any]:
    rules = [snapshot.rules[name] for name in names if name in snapshot.rules]
    return {"version": snapshot.policy_version, "rules": rules}
