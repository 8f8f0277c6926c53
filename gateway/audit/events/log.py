"""The events that the log writes about itself."""

from typing import NotRequired, Required, TypedDict

from gateway.audit.events.base import EventType, NoPayload


class LogGap(TypedDict, total=False):
    """What the log is missing."""

    reason: Required[str]
    """The cause of the gap."""
    since: str
    """When the gap began."""
    lost_events: int
    """How many events happened and are not in the log."""
    refused_events: int
    """How many events belonged to requests that were refused because the log could not be written."""
    host: str
    """The machine of a fleet's gateway that went silent."""
    shipped: int
    """How many of that gateway's records reached the fleet's database."""
    unshipped_at_least: int
    """How many of its records are known to be missing. It may have written more."""


class ArchiveFile(TypedDict, total=False):
    """The file that holds an archive."""

    file: str
    """The file's name."""
    size: int
    """Its size in bytes."""
    sha256: str
    """Its SHA-256."""
    for_room: bool
    """True if the records left the database early, because of `audit.max_size`."""


class Archival(ArchiveFile):
    """Which records left the database. Verification accepts a missing record only if such an event
    lists it.
    """

    version: int
    """The version of this payload's format, which is 1."""
    log: str
    """The log that the records belong to."""
    first_seq: int
    """The `seq` of the first record."""
    last_seq: int
    """The `seq` of the last record."""
    count: int
    """How many records left."""
    bitmap: str
    """Which records left, as base64 of a zlib-compressed bitmap. Bit n, counted from the lowest bit of each
    byte, stands for `first_seq` + n.
    """
    oldest: str
    """The time of the oldest record."""
    newest: str
    """The time of the newest record."""
    categories: list[str]
    """The categories of the records."""


class ArchiveExpiry(TypedDict):
    """Which archive was destroyed."""

    log: str
    """The log that its records belonged to."""
    voucher_seq: int
    """The `seq` of the archive's `audit.archived` record."""
    count: int
    """How many records it held."""
    newest: str
    """The time of its newest record."""
    policy: NotRequired[int]
    """In a fleet, the revision of the retention policy that allowed this."""
    as_of: NotRequired[str]
    """In a fleet, the time by which the archive's age was judged."""


class ArchiveDamage(TypedDict):
    """What is wrong with an archive."""

    reason: str
    """What the check found."""
    log: str
    """The log that its records belong to."""


class RetentionChange(TypedDict, total=False):
    """One step in the history of a fleet's retention policy."""

    step: Required[str]
    """`adopted`, `set`, `scheduled`, `applied`, `postponed`, `cancelled` or `put_back`."""
    summary: Required[str]
    """The step in a sentence."""
    revision: Required[int]
    """The policy's revision after the step."""
    at: Required[str]
    """When the step was taken."""
    rules: Required[dict[str, dict[str, float | str]]]
    """The `hot` and `archive` times in force for each category, in seconds or as `forever`."""
    wait: Required[float]
    """How long a shortening must wait, in seconds."""
    pending_rules: dict[str, dict[str, float | str]] | None
    """The shorter times that are waiting to take effect."""
    pending_wait: float | None
    """The shorter wait that is waiting to take effect."""
    effective_at: str | None
    """When they take effect."""
    reason: str | None
    """What the admin wrote."""


class RetentionMismatch(TypedDict):
    """Where a gateway's config differs from its fleet's retention policy."""

    reason: str
    """The difference in a sentence."""
    host: str
    """The gateway's machine."""
    categories: list[str]
    """The categories whose times differ."""


class RoomReport(TypedDict, total=False):
    """How much room the log has."""

    reason: Required[str]
    """The state in a sentence."""
    host: Required[str]
    """The gateway's machine."""
    free_bytes: int
    """The free space on the data folder's disk."""
    log_bytes: int | None
    """The size of the log."""
    max_size: int | None
    """The value of `audit.max_size`, in bytes."""
    refused_requests: int | None
    """How many requests were refused while there was no room."""


class ExportDetails(TypedDict, total=False):
    """What was exported."""

    format: str
    """The file's format."""
    report: str
    """The report's name, if it was a report."""
    start_time: str | None
    """The start of the period."""
    end_time: str | None
    """The end of the period."""
    events_matched: int
    """How many events matched the filter of a download."""
    filter: dict[str, str]
    """The conditions of that filter."""
    handovers: list[str] | None
    """In an export without proof, the [key handovers](../formats.md#checkpoints-and-keys)."""
    checkpoint: str
    """In an export without proof, the signed checkpoint of the records before this one."""
    count: int
    """How many records a downloaded archive holds."""
    destination: str
    """Where a scheduled export was written."""
    log: str
    """The log that a scheduled export read."""
    start_seq: int
    """The first `seq` that a scheduled export covers."""
    end_seq: int
    """The last `seq` that a scheduled export covers."""
    events: int
    """How many events a scheduled export holds."""


class ExportFailure(TypedDict):
    """Why a scheduled export failed."""

    format: str
    """The export's format."""
    error: str
    """The cause."""


class SigningKeyRotation(TypedDict):
    """The old and the new public key of the log."""

    retired: str
    """The key that no longer signs."""
    successor: str
    """The key that signs from here on."""


class CheckpointStamp(TypedDict):
    """A time stamp from an RFC 3161 authority."""

    checkpoint: str
    """The checkpoint that was stamped."""
    stamped_at: str
    """The time that the authority gave."""
    reply: str
    """The authority's reply, byte for byte, in base64."""


class Cosigning(TypedDict):
    """The cosignatures of one round."""

    checkpoints: list[str]
    """Cosigned checkpoints, which together hold each witness's newest cosignature."""


class WitnessReport(TypedDict):
    """What a witness answered."""

    witness: str
    """The witness's name."""
    reason: str | None
    """What went wrong."""
    witness_size: int | None
    """How many records the witness says that it has cosigned."""
    log_size: int
    """How many records the log has."""


class Restoration(TypedDict):
    """Which backup was restored."""

    backup_created_at: str
    """When the backup was made."""
    checkpoint: str
    """The log's checkpoint in the backup."""


class FaultDismissal(TypedDict):
    """Which fault of a fleet's log was dismissed, with the evidence of it."""

    reason: str
    """What the admin wrote."""
    fault: str
    """What had been found."""
    rival_checkpoint: str | None
    """The signed checkpoint of the other history, if the log had forked."""


AUDIT_GAP = EventType("audit.gap", "security", LogGap, "critical", "failure")
"""Events may be missing. The log could not be written for a time, a gateway crashed in `background` mode, or
a fleet lost a gateway's records. The severity is `warning` if no event is known to be lost.
"""
AUDIT_ARCHIVED = EventType("audit.archived", "compliance", Archival)
"""Retention moved records from the database to an archive."""
AUDIT_EXPIRED = EventType("audit.expired", "compliance", ArchiveExpiry)
"""Retention destroyed an archive whose time was up."""
AUDIT_DROPPED = EventType("audit.dropped", "compliance", Archival)
"""A fleet's gateway removed its own copy of records that the fleet's database has, to stay within
`audit.max_size`.
"""
AUDIT_ARCHIVE_DAMAGED = EventType("audit.archive_damaged", "security", ArchiveDamage, "critical", "failure")
"""A stored archive is missing, or is not as it was signed."""
AUDIT_RETENTION_CHANGED = EventType("audit.retention_changed", "configuration", RetentionChange)
"""A fleet's retention policy changed. The event is critical if it starts a shortening."""
AUDIT_RETENTION_IGNORED = EventType("audit.retention_ignored", "configuration", RetentionMismatch, "warning")
"""A gateway's `audit.retention` differs from its fleet's policy, which applies instead."""
AUDIT_RETENTION_REQUESTED = EventType("audit.retention_requested", "compliance", NoPayload)
"""An admin had retention applied at once."""
AUDIT_ROOM_LOW = EventType("audit.room_low", "security", RoomReport, "warning")
"""The disk has less than 15% or 2 GiB free, whichever is less, or the log is near `audit.max_size` and no
record may leave it.
"""
AUDIT_ROOM_EXHAUSTED = EventType("audit.room_exhausted", "security", RoomReport, "critical", "failure")
"""The log has no room, so agents get `AUDIT_UNAVAILABLE` and their requests are only counted. People can
still sign in, stop agents and make changes, because the gateway keeps a reserve for that.
"""
AUDIT_ROOM_REGAINED = EventType("audit.room_regained", "security", RoomReport)
"""The log has enough room again."""
AUDIT_EXPORTED = EventType("audit.exported", "compliance", ExportDetails)
"""Events, a report, an evidence file or an archive were exported. A download is recorded before its first
byte leaves.
"""
AUDIT_EXPORT_FAILED = EventType("audit.export_failed", "compliance", ExportFailure, "warning", "failure")
"""A scheduled export failed. It is recorded once, and tried again each minute."""
AUDIT_KEY_ROTATED = EventType("audit.key_rotated", "security", SigningKeyRotation)
"""The key that signs the log was replaced."""
AUDIT_TIME_STAMPED = EventType("audit.time_stamped", "compliance", CheckpointStamp)
"""A time-stamping authority stamped a checkpoint."""
AUDIT_COSIGNED = EventType("audit.cosigned", "compliance", Cosigning)
"""Witnesses cosigned a checkpoint. Retention always leaves a log's newest such record in the database."""
AUDIT_WITNESS_FAILED = EventType("audit.witness_failed", "security", WitnessReport, "warning", "failure")
"""A witness is down, slow or refusing, sent a false cosignature, or has forgotten what it cosigned. It is
recorded once, and the gateway tries again each round.
"""
AUDIT_WITNESS_CONFLICT = EventType("audit.witness_conflict", "security", WitnessReport, "critical", "failure")
"""A witness says that it cosigned more records than the log has, or different ones. The gateway goes on
serving, and that witness cosigns no more of this log. See the
[runbook](../runbook.md#gatewaywitnessconflict).
"""
AUDIT_WITNESS_RECOVERED = EventType("audit.witness_recovered", "security", WitnessReport)
"""A witness that had failed cosigns again."""
AUDIT_RESTORED = EventType("audit.restored", "security", Restoration)
"""The data folder was restored from a backup."""
AUDIT_FAULT_DISMISSED = EventType("audit.fault_dismissed", "security", FaultDismissal, "warning")
"""An admin dismissed a fault in one of a fleet's logs, so that the log verifies again."""
