"""Who is told about which events."""

import fnmatch
import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Literal

import msgspec

from gateway.audit.event import Severity
from gateway.audit.events.approvals import APPROVAL_REQUESTED, ApprovalStep
from gateway.audit.events.base import payload_of
from gateway.audit.events.catalogue import CATALOGUE
from gateway.audit.events.log import AUDIT_GAP
from gateway.audit.events.system import SYSTEM_EMERGENCY_STOP
from gateway.audit.queries.records import SEVERITIES, EventFilter, Record
from gateway.config.notifications import ChannelName
from gateway.config.problems import suggest
from gateway.config.secrets import SecretRef
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope

Reach = Literal["own", "all"]

DEFAULT_EVENTS = (APPROVAL_REQUESTED.name, "security.*", SYSTEM_EMERGENCY_STOP.name, AUDIT_GAP.name)
RESOURCES = tuple(sorted({"reported", *(name.partition(".")[0] for name in CATALOGUE)}))
# The types that people most often wait for, where a wrong guess would mean silence.
TYPES = {
    resource: tuple(name.partition(".")[2] for name in CATALOGUE if name.startswith(f"{resource}."))
    for resource in ("action", "approval", "security")
}


class Selection(msgspec.Struct, frozen=True, kw_only=True):
    events: tuple[str, ...]
    min_severity: Severity = "info"
    services: tuple[str, ...] = ()  # empty: every event, whether or not it has a service

    def filter(self, reader: Principal | None) -> EventFilter:
        """Gives the log filter for this reader, or for the operator. Check each match with `is_for`."""
        severities = SEVERITIES[SEVERITIES.index(self.min_severity) :]
        wanted = EventFilter(
            type=None if "*" in self.events else self.events,
            severity=None if self.min_severity == "info" else severities,
            service=self.services or None,
        )
        # No filter can ask for the approvals that name someone.
        if reader is None or any(event.startswith(("*", "approval.")) for event in self.events):
            return wanted
        return wanted.but(visibility=reader.visibility)


def is_for(reader: Principal | None, record: Record) -> bool:
    if reader is None or reader.may_see_agent(record.agent_id, record.owner_id, record.tenant_id):
        return True
    acted = record.actor_type == "user" and reader.is_user(record.actor_id)
    is_asked = record.type.startswith("approval.") and _asks(payload_of(record, ApprovalStep), reader)
    return (acted or is_asked) and reader.reaches(record.tenant_id)


def _asks(step: ApprovalStep, reader: Principal) -> bool:
    """Whether the rule names this reader, or a group of theirs, or leaves it to any approver."""
    if approvers := step.get("approvers"):
        return reader.id in approvers
    groups = (step.get("demands") or {}).get("groups")
    if not groups:
        return reader.has(Scope.APPROVALS_DECIDE_ALL)
    return all(map(reader.groups.intersection, groups)) and reader.has(Scope.APPROVALS_DECIDE)


def event_patterns(written: Iterable[str] | None, min_severity: Severity) -> tuple[str, ...]:
    """Gives the patterns in lower case, or the defaults. Raises ValueError for one that could never match."""
    if written is None:
        return DEFAULT_EVENTS if min_severity == "info" else ("*",)
    patterns = tuple(dict.fromkeys(pattern.strip().lower() for pattern in written))
    for pattern in patterns:
        resource, _, verb = pattern.partition(".")
        if not re.fullmatch(r"\*|[a-z_]+\.(?:\*|[a-z0-9_.-]{1,100}\*?)", pattern):
            raise ValueError(
                f"{pattern[:80]!r} is not an event type like approval.requested, security.* or *"
            )
        if pattern != "*" and resource not in RESOURCES:
            raise ValueError(f"no event's type starts with {resource[:80]!r}. {suggest(resource, RESOURCES)}")
        if resource in TYPES and not fnmatch.filter(TYPES[resource], verb):
            known = ", ".join(f"{resource}.{each}" for each in TYPES[resource])
            raise ValueError(f"no event has the type {pattern!r}. There are {known}")
    return patterns


class Sealed(msgspec.Struct, frozen=True, tag="sealed"):
    """Encrypted under its owner's data key."""

    ciphertext: str


class Subscription(msgspec.Struct, frozen=True, kw_only=True):
    """One from the config, or one that was registered. Only the second kind is stored."""

    id: str
    name: str
    source: Literal["config", "api"]
    channel: ChannelName
    target: str  # as much of the destination as may be shown
    selection: Selection
    owner_id: str | None = None
    tenant_id: str | None = None
    reach: Reach = "own"  # "all": also what else the owner may read in the log
    checkpoint_seconds: float | None = None
    created_at: datetime | None = None


class Registered(Subscription, frozen=True, kw_only=True):
    to: str | Sealed  # a URL is sealed: whoever knows it can often post to it
    secret: Sealed | None = None


class DeclaredSubscription(Subscription, frozen=True, kw_only=True):
    to: str | SecretRef
    secret: SecretRef | None = None
    ca_file: Path | None = None
