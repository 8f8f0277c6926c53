"""Administrative changes: who changed what, why, and from what to what."""

from collections.abc import Iterator
from typing import Any

import msgspec

from gateway.audit.records import EventFilter, Record, Records
from gateway.investigation.reading import Listing, Paging, listing
from gateway.investigation.summaries import summary_of

_CREDENTIAL_CHANGES = ("stored", "updated", "imported", "rotated", "deleted", "revoked_by_admin", "expired")
CHANGES = (
    *("agent.*", "user.*", "tenant.*", "key.*", "connection.*"),
    *("subscription.created", "subscription.deleted"),
    *(f"credential.{verb}" for verb in _CREDENTIAL_CHANGES),
    *("config.changed", "policy.changed", "policy.loaded", "dek.generated", "token.revoked"),
    *("system.emergency_stop", "system.resumed", "system.moved_into_fleet"),
    *("audit.key_rotated", "audit.restored", "audit.fault_dismissed"),
)
# By default these are never archived, so a question about changes can reach back to the start.
CATEGORIES = ("lifecycle", "configuration", "security")
CHANGE_WITH_EVERY_EDIT = {"updated_at"}


class Difference(msgspec.Struct, frozen=True, kw_only=True):
    path: str
    before: Any
    after: Any
    added: list[Any] | None = None  # these two where both sides are lists
    removed: list[Any] | None = None


class Change(msgspec.Struct, frozen=True, kw_only=True):
    id: str  # of its event
    timestamp: str
    type: str
    summary: str
    resource_type: str | None
    resource_id: str | None
    actor_type: str
    actor_id: str | None
    key_id: str | None
    ip_address: str | None
    source: str
    agent_id: str | None
    owner_id: str | None
    tenant_id: str | None
    service: str | None
    reason: str | None
    before: Any
    after: Any
    diff: list[Difference]


def changes_of_type(wanted: str) -> list[str]:
    """What a type, or a prefix with `*`, has in common with `CHANGES`."""
    if any(_covers(change, wanted) for change in CHANGES):
        return [wanted]
    return [change for change in CHANGES if _covers(wanted, change)]


def _covers(pattern: str, type: str) -> bool:
    return type.startswith(pattern[:-1]) if pattern.endswith("*") else type == pattern


async def change_page(records: Records, changes: EventFilter, paging: Paging) -> Listing[Change]:
    found = await listing(records, changes, paging)
    return found.of([change_from(record) for record in found.items])


def change_from(record: Record) -> Change:
    before, after = record.metadata.get("before"), record.metadata.get("after")
    shared = (name for name in Change.__struct_fields__ if name in Record.__struct_fields__)
    return Change(
        **{name: getattr(record, name) for name in shared},
        summary=summary_of(record),
        reason=record.metadata.get("reason"),
        before=before,
        after=after,
        diff=list(differences(before, after)),
    )


def differences(before: Any, after: Any, path: str = "") -> Iterator[Difference]:
    if isinstance(before, dict | None) and isinstance(after, dict | None) and (before or after):
        old, new = before or {}, after or {}
        for name in sorted((old.keys() | new.keys()) - CHANGE_WITH_EVERY_EDIT):
            yield from differences(old.get(name), new.get(name), f"{path}.{name}" if path else name)
    elif isinstance(before, list) and isinstance(after, list) and before != after:
        added, removed = (
            [new for new in after if new not in before],
            [old for old in before if old not in after],
        )
        yield Difference(path=path, before=before, after=after, added=added, removed=removed)
    elif before != after:
        yield Difference(path=path, before=before, after=after)
