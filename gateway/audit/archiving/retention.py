"""Retention for one gateway: moves old records from audit.db to archives, and deletes expired archives.

The process may be killed at any step, because of their order: write the archive under a temporary name,
verify it, sign its receipt into the log, give the file its name, see a bucket hold it if there is one, and
only then remove the records.

If the records that are due do not verify, they stay where they are, and the failure is logged and counted.
Removed records are overwritten in audit.db.
"""

import asyncio
import logging
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from datetime import datetime
from pathlib import Path

import msgspec

from gateway.audit.archiving.archives import BucketInUse, has_expired, is_sound, no_bucket
from gateway.audit.archiving.building import (
    ArchivePage,
    BuiltArchive,
    UnverifiedArchiveError,
    build_archive,
    file_sha256,
)
from gateway.audit.archiving.receipts import MAX_SPAN, RECEIPTS, ArchiveReceipt, expiry
from gateway.audit.archiving.removal import MAX_BYTES, TRAFFIC, oldest_batch, removable, remove_listed
from gateway.audit.archiving.removal import MAX_RECORDS as MAX_RECORDS
from gateway.audit.archiving.removal import REMOVED_AT_A_TIME as REMOVED_AT_A_TIME  # a released name
from gateway.audit.archiving.schedule import categories_by_rule, cutoffs_at, lifetime_of, time_before
from gateway.audit.backends.sqlite.selection import SqlSelection
from gateway.audit.log import WRITE_ERRORS, AuditLog
from gateway.audit.proving.bundle import Signing
from gateway.audit.proving.notes import VerifierKey
from gateway.audit.queries.records import EventFilter, Record, read_record
from gateway.audit.writing.reserve import ROOMY
from gateway.config.audit import Retention
from gateway.util.files import sync_file, sync_folder

logger = logging.getLogger(__name__)

UNFINISHED = "unfinished"


class ArchiveRefused(Exception):
    """The records that are due, or their archive, do not verify. They stay in the database as evidence."""


class Archiver:
    """Applies retention to a gateway's own log. It is also the `ArchiveStore` of its archive folder.

    What changes the log raises ArchiveRefused, BucketError, or the error of a write that failed.
    """

    def __init__(self, log: AuditLog, folder: Path, bucket: BucketInUse = no_bucket) -> None:
        self._log = log
        self._folder = folder
        self._bucket = bucket
        self._unfinished = folder / UNFINISHED
        self._own_receipts = RECEIPTS.but(metadata={"log": (log.origin,)})
        self._running = asyncio.Lock()
        self._expired_up_to: dict[tuple[str, float], int] = {}

    def path_of(self, receipt: ArchiveReceipt) -> Path | None:
        """Returns where the archive belongs, or None if the receipt names no file or is of another log."""
        return self._folder / receipt.file if receipt.file and receipt.log == self._log.origin else None

    async def has_archive(self, receipt: ArchiveReceipt) -> bool:
        path = self.path_of(receipt)
        return path is not None and path.exists()

    async def read_archive(self, receipt: ArchiveReceipt) -> AsyncGenerator[bytes, None]:
        if path := self.path_of(receipt):
            with path.open("rb") as file:
                while piece := await asyncio.to_thread(file.read, 256 * 1024):
                    yield piece

    async def run(self, retention: Retention) -> None:
        """Archives what is due, moves the folder's archives to the bucket, and deletes expired archives."""
        try:
            await self.archive_due(retention, self._log.now())
        except WRITE_ERRORS:
            await self._expire(retention)  # which may free the room that archiving lacks
            raise
        await self._expire(retention)
        await self._move_to_bucket(retention)

    async def archive_due(self, retention: Retention, now: datetime) -> None:
        """Finishes any interrupted run, and archives the records whose time has come."""
        await self.finish(retention)
        for keep, categories in categories_by_rule(retention).items():
            while True:
                async with self._running:
                    await self._finish(retention)
                    if not (due := await self._due(categories, keep.hot, now)):
                        break
                    await self._archive(due, await self._first_seqs(due), categories)

    async def finish(self, retention: Retention) -> None:
        """Finishes an interrupted run, if there was one."""
        async with self._running:
            await self._finish(retention)

    async def shrink(self, retention: Retention, size: int, least: int) -> bool:
        """Archives about `size` bytes before their time: the oldest traffic, or else the oldest of the rest.

        Returns False, and archives nothing, if less than `least` may go.
        """
        groups = categories_by_rule(retention).values()
        async with self._running:
            if await self._finish(retention):
                return True
            for is_traffic in (True, False):
                choices = []
                for group in groups:
                    categories = [name for name in group if (name in TRAFFIC) == is_traffic]
                    chosen = await removable(self._log, EventFilter(category=tuple(categories)))
                    if (first := await oldest_batch(self._log, chosen, least)).size >= least:
                        choices.append((first.seqs[0], categories, chosen))
                if choices:
                    _, categories, chosen = min(choices, key=lambda choice: choice[0])
                    batch = await oldest_batch(self._log, chosen, min(size, self._room() or size, MAX_BYTES))
                    await self._archive(chosen, batch.seqs, categories, for_room=True)
                    return await self._finish(retention)
        return False

    def time_left(self, record: Record, retention: Retention) -> float:
        """Gives the seconds for which the archive of this receipt is still kept."""
        lifetime = lifetime_of(ArchiveReceipt.of(record), record.time, retention, whole=False)
        return lifetime - (self._log.now() - record.time).total_seconds()

    async def _due(self, categories: Sequence[str], hot: float, now: datetime) -> SqlSelection | None:
        """Selects the records for the next archive. Returns None until the oldest of them is overdue."""
        if (cutoffs := cutoffs_at(now, hot)) is None:
            return None
        due = await removable(self._log, EventFilter(category=tuple(categories), end_time=cutoffs.due))
        async with aclosing(self._log.records.pages(due)) as pages:
            async for lines in pages:
                oldest = read_record(lines[0], self._log.origin)
                if oldest.time >= cutoffs.overdue:
                    return None
                return due.between(oldest.seq, oldest.seq + MAX_SPAN - 1)
        return None

    def _room(self) -> int | None:
        """Gives the bytes of records whose archive surely fits on the disk, or None if the disk is roomy."""
        reserve = self._log.reserve
        reserve.draw(reserve.measure().reserve // 2)
        disk = reserve.measure()
        return max(1, disk.free // 2) if disk.size and disk.free < ROOMY else None

    async def _first_seqs(self, due: SqlSelection) -> list[int]:
        if room := self._room():
            return (await oldest_batch(self._log, due, room)).seqs
        seqs: list[int] = []
        async with aclosing(self._log.records.seqs_in(due)) as batches:
            async for batch in batches:
                seqs += batch[: MAX_RECORDS - len(seqs)]
                if len(seqs) == MAX_RECORDS:
                    break
        return seqs

    async def _archive(
        self, due: SqlSelection, seqs: list[int], categories: Sequence[str], *, for_room: bool = False
    ) -> None:
        log = self._log
        try:
            built = await self._build(due.between(seqs[0], seqs[-1]), seqs, categories)
        except UnverifiedArchiveError as error:
            log.metrics.verified(valid=False, whole=False)
            raise ArchiveRefused(
                f"records {seqs[0]} to {seqs[-1]} do not verify: {error.broken_at}"
            ) from None
        except OSError:
            self._unfinished.unlink(missing_ok=True)
            raise
        receipt = built.receipt
        if for_room:
            receipt = msgspec.structs.replace(
                receipt, metadata={**(receipt.metadata or {}), "for_room": True}
            )
        await log.commit(receipt)
        log.metrics.archived.inc(len(seqs))
        logger.info("archived records", extra={"records": len(seqs), "until": built.newest})

    async def _build(self, chosen: SqlSelection, seqs: list[int], categories: Sequence[str]) -> BuiltArchive:
        """Builds and syncs the archive of exactly `seqs`, as UNFINISHED. Raises UnverifiedArchiveError."""
        log = self._log
        filter = {"archive_of": ", ".join(categories), "start_seq": str(seqs[0]), "end_seq": str(seqs[-1])}
        self._folder.mkdir(mode=0o700, exist_ok=True)
        self._unfinished.touch(mode=0o600)
        with self._unfinished.open("wb") as file:
            built = await build_archive(
                file,
                log.chain,
                self._pages(chosen),
                categories=categories,
                keys=[VerifierKey.parse(key) for key in log.keys.verifier_keys()],
                throttle=log.throttle,
                signing=Signing(log.keys, filter, log.records.seqs_in(chosen)),
            )
            if built.seqs != seqs:
                raise UnverifiedArchiveError(None)
            await asyncio.to_thread(sync_file, file.fileno())
        await asyncio.to_thread(sync_folder, self._folder)
        return built

    async def _pages(self, chosen: SqlSelection) -> AsyncGenerator[ArchivePage, None]:
        async with aclosing(self._log.records.pages(chosen)) as pages:
            async for lines in pages:
                yield ArchivePage.of(lines)

    async def _finish(self, retention: Retention) -> bool:
        """Stores the newest receipt's archive, removes the records that it lists, and tells if it did.

        It works from the stored receipt, so it can complete an interrupted run and removes nothing unlisted.
        """
        log, bucket = self._log, self._bucket()
        async with aclosing(log.records.scan(self._own_receipts, descending=True)) as newest_first:
            if (record := await anext(newest_first, None)) is None:
                return False
        receipt = ArchiveReceipt.of(record)
        path = self.path_of(receipt)
        if path is None or not (await log.chain.read(receipt.last_seq, receipt.last_seq)).seqs:
            return False
        source = path if path.exists() else self._unfinished
        if source.exists() and await asyncio.to_thread(file_sha256, source) == receipt.sha256:
            source.rename(path)
            await asyncio.to_thread(sync_folder, self._folder)
            if bucket:
                await bucket.store(receipt, path, self.time_left(record, retention))
        elif not (bucket and await is_sound(bucket, receipt)):
            raise ArchiveRefused(f"the archive {receipt.file} is missing or altered, so its records stay")
        await remove_listed(log, receipt, record.seq)
        if bucket:
            path.unlink(missing_ok=True)
        return True

    async def _move_to_bucket(self, retention: Retention) -> None:
        """Moves the archives that were made before there was a bucket, or fetched from it."""
        if (bucket := self._bucket()) is None or not any(self._folder.glob("*.gz")):
            return
        async with aclosing(self._log.records.scan(self._own_receipts)) as records:
            async for record in records:
                receipt = ArchiveReceipt.of(record)
                async with self._running:
                    if (path := self.path_of(receipt)) and path.exists():
                        await bucket.store(receipt, path, self.time_left(record, retention))
                        path.unlink()

    async def _expire(self, retention: Retention) -> None:
        """Deletes the archives whose time is up.

        That time counts from an archive's making, so that a leap of the clock cannot wipe out new records.
        """
        for group in await self._log.records.aggregate(RECEIPTS, by=["resource_id"]):
            categories = str(group.key[0])
            lifetime = max(getattr(retention, category).archive for category in categories.split("+"))
            if (cutoff := time_before(self._log.now(), lifetime)) is None:
                continue
            done, is_unbroken = self._expired_up_to.get((categories, lifetime), 0), True
            due = RECEIPTS.but(resource_id=categories, end_time=cutoff, start_seq=done + 1)
            async with self._running, aclosing(self._log.records.scan(due)) as records:
                async for record in records:
                    is_unbroken &= self.time_left(record, retention) <= 0 and await self._delete(record)
                    if is_unbroken:
                        self._expired_up_to[categories, lifetime] = record.seq

    async def _delete(self, record: Record) -> bool:
        """Records the archive's expiry and deletes it. Returns False if that has to wait."""
        receipt, bucket = ArchiveReceipt.of(record), self._bucket()
        if (path := self.path_of(receipt)) is None:
            return True
        if (await self._log.chain.read(receipt.last_seq, receipt.last_seq)).seqs:  # it is not finished
            return False
        if bucket and not (await bucket.has_archive(receipt) or await bucket.versions_of(receipt)):
            bucket = None
        if bucket and await bucket.locked_until(receipt):
            return False
        if bucket or path.exists():
            if not await has_expired(self._log.records, receipt):
                await self._log.commit(expiry(receipt, record.seq))
            path.unlink(missing_ok=True)
        if bucket:
            await bucket.destroy(receipt)
        return True
