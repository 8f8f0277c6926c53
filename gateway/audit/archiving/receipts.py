"""The receipt of an archive: the record that lists what retention removes from the log.

Before a record is removed, an `audit.archived` record that lists its seq is signed into the log.
Verification accepts no other absence, so a deletion cannot pass for retention without the signing
key, and not even with it without leaving that list behind.
"""

import zlib
from collections.abc import AsyncGenerator, Iterable, Sequence
from typing import Annotated, Literal, Protocol, Unpack, runtime_checkable

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import names
from gateway.audit.events.log import (
    AUDIT_ARCHIVED,
    AUDIT_DROPPED,
    AUDIT_EXPIRED,
    AUDIT_GAP,
    AUDIT_KEY_ROTATED,
    AUDIT_RESTORED,
    AUDIT_RETENTION_CHANGED,
    Archival,
    ArchiveExpiry,
    ArchiveFile,
)
from gateway.audit.events.system import SYSTEM_CLOCK_SET_BACK
from gateway.audit.proving.notes import to_base64
from gateway.audit.queries.records import EventFilter, Record

ARCHIVED = AUDIT_ARCHIVED.name
DROPPED = AUDIT_DROPPED.name
EXPIRED = AUDIT_EXPIRED.name
NEVER_REMOVED = names(
    AUDIT_ARCHIVED,
    AUDIT_DROPPED,
    AUDIT_EXPIRED,
    AUDIT_GAP,
    AUDIT_KEY_ROTATED,
    AUDIT_RESTORED,
    AUDIT_RETENTION_CHANGED,
    SYSTEM_CLOCK_SET_BACK,
)
RECEIPTS = EventFilter(type=ARCHIVED, source="system", resource_type="archive")
MAX_SPAN = 1 << 18  # from the first seq to the last, which keeps the list within a record's size


class ArchiveReceipt(msgspec.Struct, frozen=True, kw_only=True):
    """The metadata of an `audit.archived` record."""

    version: Literal[1]
    log: str
    first_seq: Annotated[int, msgspec.Meta(ge=1)]
    last_seq: int
    count: int
    bitmap: bytes  # zlib; bit n, counting from each byte's lowest, stands for first_seq + n
    oldest: str
    newest: str
    categories: tuple[str, ...]
    file: Annotated[str, msgspec.Meta(pattern=r"^\w[\w.+-]*$")] | None = None
    size: int | None = None
    sha256: str | None = None
    for_room: bool = False  # the records left the log before their time

    @classmethod
    def of(cls, record: Record, type: str = ARCHIVED) -> "ArchiveReceipt":
        """Reads the receipt in a record of this type. Raises ValueError if it is not a valid receipt."""
        if (record.type, record.source, record.actor_type) != (type, "system", "system"):
            raise ValueError("it is not a record of retention")
        try:
            return msgspec.convert(record.metadata, cls)
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None

    def bits(self) -> bytes:
        """Returns the decompressed bitmap for `lists`. It is empty if the bitmap is damaged."""
        try:
            return zlib.decompressobj().decompress(self.bitmap, MAX_SPAN // 8)
        except zlib.error:
            return b""

    def lists(self, seq: int, bits: bytes) -> bool:
        """Tells whether the archive holds this seq. `bits` is the result of `bits()`."""
        byte, bit = divmod(seq - self.first_seq, 8)
        return 0 <= byte < len(bits) and bool(bits[byte] >> bit & 1)


@runtime_checkable
class ArchiveStore(Protocol):
    """A place that keeps archives: a gateway's data folder, a fleet's database or a bucket."""

    async def has_archive(self, receipt: ArchiveReceipt) -> bool: ...

    def read_archive(self, receipt: ArchiveReceipt) -> AsyncGenerator[bytes, None]: ...


def expiry(archive: ArchiveReceipt, voucher_seq: int, allowed_by: tuple[int, str] | None = None) -> Event:
    """Builds the `audit.expired` event, which must be committed before the archive is deleted.

    In a fleet, `allowed_by` is the policy's revision, and the time at which the archive was judged.
    """
    payload: ArchiveExpiry = {
        "log": archive.log,
        "voucher_seq": voucher_seq,
        "count": archive.count,
        "newest": archive.newest,
    }
    if allowed_by:
        payload["policy"], payload["as_of"] = allowed_by
    return AUDIT_EXPIRED.event(payload, resource_type="archive", resource_id=archive.file)


def receipt_event(
    log: str,
    seqs: Sequence[int],
    *,
    oldest: str,
    newest: str,
    categories: Iterable[str],
    **file: Unpack[ArchiveFile],
) -> Event:
    """Builds the `audit.archived` event, which must be committed before these seqs are removed from `log`.

    The seqs must ascend. Raises ValueError if they span more than MAX_SPAN.
    """
    if seqs[-1] - seqs[0] >= MAX_SPAN:
        raise ValueError(f"one receipt spans at most {MAX_SPAN} records")
    bits = bytearray((seqs[-1] - seqs[0]) // 8 + 1)
    for seq in seqs:
        bits[(seq - seqs[0]) // 8] |= 1 << (seq - seqs[0]) % 8
    kinds = sorted(categories)
    payload: Archival = {
        "version": 1,
        "log": log,
        "first_seq": seqs[0],
        "last_seq": seqs[-1],
        "count": len(seqs),
        "bitmap": to_base64(zlib.compress(bits)),
        "oldest": oldest,
        "newest": newest,
        "categories": kinds,
        **file,
    }
    return AUDIT_ARCHIVED.event(payload, resource_type="archive", resource_id="+".join(kinds))
