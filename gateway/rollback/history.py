"""The records that a store may lack, from the log and from its archives."""

import gzip
import hashlib
import zlib
from collections.abc import AsyncGenerator, Collection, Iterator
from contextlib import aclosing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from gateway.audit.archiving.receipts import EXPIRED, RECEIPTS, ArchiveReceipt
from gateway.audit.archiving.retention import UNFINISHED
from gateway.audit.backends.sqlite.selection import CLOCK_SET_BACK
from gateway.audit.events.security import SECURITY_STATE_ROLLED_BACK
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import EventFilter, Record, read_record
from gateway.audit.times import format_time
from gateway.control.position import LogPosition

ROLLED_BACK = SECURITY_STATE_ROLLED_BACK.name
_TYPE = b'"type":"'


class UnreadableArchiveError(Exception):
    """The archive is gone, or is not the file that the log signed for."""


@dataclass(frozen=True)
class History:
    log: AuditLog
    archive_folder: Path
    span: EventFilter

    @classmethod
    async def since(
        cls, log: AuditLog, archive_folder: Path, position: LogPosition | None, saved_at: datetime | None
    ) -> Self:
        """Gives the history after the position.

        Without one it starts at `saved_at`, or else at the beginning.
        """
        if position is not None:
            return cls(log, archive_folder, EventFilter(start_seq=position.seq + 1))
        clock_went_back = (await log.records.page(EventFilter(type=CLOCK_SET_BACK), limit=1)).total
        return cls(log, archive_folder, EventFilter(start_time=None if clock_went_back else saved_at))

    def hot(self, types: Collection[str]) -> AsyncGenerator[Record, None]:
        return self.log.records.scan(self.span.but(type=tuple(types)))

    async def archives(self, span: EventFilter | None = None) -> list[ArchiveReceipt]:
        """Gives the receipts of this log's archives that hold records of the span, oldest first."""
        span = span or self.span
        # A receipt is written after the records that it lists.
        later = RECEIPTS.but(start_seq=span.start_seq, start_time=span.start_time)
        async with aclosing(self.log.records.scan(later)) as records:
            receipts = [ArchiveReceipt.of(record) async for record in records]
        return [
            receipt
            for receipt in receipts
            if receipt.log == self.log.origin and _reaches(span, receipt.last_seq, receipt.newest)
        ]

    def archived(
        self, archive: ArchiveReceipt, types: Collection[str], span: EventFilter | None = None
    ) -> Iterator[Record]:
        """One archive's records of these types within the span. Raises UnreadableArchiveError."""
        wanted = {type.encode() for type in types}
        try:
            with gzip.open(self._intact_file_of(archive)) as lines:
                for line in lines:
                    start = line.find(_TYPE) + len(_TYPE)
                    if line.startswith(b'{"seq":') and line[start : line.find(b'"', start)] in wanted:
                        record = read_record(line.rstrip(b"\n"), archive.log)
                        if _reaches(span or self.span, record.seq, record.timestamp):
                            yield record
        except (OSError, EOFError, zlib.error) as error:
            raise UnreadableArchiveError from error

    async def has_expired(self, archive: ArchiveReceipt) -> bool:
        expiry = EventFilter(type=EXPIRED, source="system", resource_id=archive.file or ())
        return bool((await self.log.records.page(expiry, limit=1)).total)

    def _intact_file_of(self, archive: ArchiveReceipt) -> Path:
        """Gives the file whose hash the receipt has. Raises UnreadableArchiveError if there is none.

        An archive gets its name just after its receipt is written, so after a crash it can still have its
        temporary name.
        """
        for name in filter(None, (archive.file, UNFINISHED)):
            if (path := self.archive_folder / name).exists():
                with path.open("rb") as file:
                    if hashlib.file_digest(file, "sha256").hexdigest() == archive.sha256:
                        return path
        raise UnreadableArchiveError


def _reaches(span: EventFilter, seq: int, timestamp: str) -> bool:
    return seq >= (span.start_seq or 0) and (not span.start_time or timestamp >= format_time(span.start_time))
