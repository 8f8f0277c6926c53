"""The events that the log writes about itself."""

from typing import Required, TypedDict

from gateway.audit.events.base import EventType


class LogGap(TypedDict, total=False):
    reason: Required[str]
    since: str
    lost_events: int
    refused_events: int
    # Where a gateway of a fleet went silent.
    host: str
    shipped: int
    unshipped_at_least: int


class ArchiveFile(TypedDict, total=False):
    file: str
    size: int
    sha256: str


class Archival(ArchiveFile):
    version: int
    log: str
    first_seq: int
    last_seq: int
    count: int
    bitmap: str
    oldest: str
    newest: str
    categories: list[str]


class ArchiveExpiry(TypedDict):
    log: str
    voucher_seq: int
    count: int
    newest: str


class ExportDetails(TypedDict, total=False):
    format: str
    report: str
    start_time: str | None
    end_time: str | None
    # Of a download. A plain one carries what verifies it.
    events_matched: int
    filter: dict[str, str]
    handovers: list[str] | None
    checkpoint: str
    count: int  # of an archive's records
    # Of a scheduled export.
    destination: str
    log: str
    start_seq: int
    end_seq: int
    events: int


class ExportFailure(TypedDict):
    format: str
    error: str


class SigningKeyRotation(TypedDict):
    retired: str
    successor: str


class CheckpointStamp(TypedDict):
    checkpoint: str
    stamped_at: str
    reply: str


class Restoration(TypedDict):
    backup_created_at: str
    checkpoint: str


class FaultDismissal(TypedDict):
    reason: str
    fault: str
    rival_checkpoint: str | None


AUDIT_GAP = EventType("audit.gap", "security", LogGap, "critical", "failure")
AUDIT_ARCHIVED = EventType("audit.archived", "compliance", Archival)
AUDIT_EXPIRED = EventType("audit.expired", "compliance", ArchiveExpiry)
AUDIT_EXPORTED = EventType("audit.exported", "compliance", ExportDetails)
AUDIT_EXPORT_FAILED = EventType("audit.export_failed", "compliance", ExportFailure, "warning", "failure")
AUDIT_KEY_ROTATED = EventType("audit.key_rotated", "security", SigningKeyRotation)
AUDIT_TIME_STAMPED = EventType("audit.time_stamped", "compliance", CheckpointStamp)
AUDIT_RESTORED = EventType("audit.restored", "security", Restoration)
AUDIT_FAULT_DISMISSED = EventType("audit.fault_dismissed", "security", FaultDismissal, "warning")
