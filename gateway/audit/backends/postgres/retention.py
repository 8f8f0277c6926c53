"""Retention for a fleet's shipped logs. Archives are kept in the database, since a pod's disk can vanish.

A running gateway archives its own log as it would alone, and uploads each archive. The logs of the
others are archived here. Either way, records leave the table only once the archive is stored and its
receipt is signed and shipped, and any gateway can take up the work at any step.
"""

import asyncio
import hashlib
import logging
from collections.abc import Sequence
from datetime import datetime

import msgspec

from gateway.audit.archiving.receipts import (
    ARCHIVED,
    EXPIRED,
    MAX_SPAN,
    NEVER_REMOVED,
    ArchiveReceipt,
    expiry,
)
from gateway.audit.archiving.schedule import categories_by_rule, cutoffs_at, time_before
from gateway.audit.backends.postgres.outbox import record_through_outbox
from gateway.audit.backends.postgres.packing import pack
from gateway.audit.backends.postgres.partitions import drop_old_months
from gateway.audit.folder import DataFolder
from gateway.audit.log import AuditLog
from gateway.audit.proving.proofs import MissingHash
from gateway.audit.queries.records import EventFilter, Records, read_record
from gateway.audit.times import format_time
from gateway.config.audit import Keep, Retention
from gateway.storage.postgres import Database, PostgresSession
from gateway.util.ids import new_id

logger = logging.getLogger(__name__)

RECEIPT_TIMEOUT = 10.0

_NOT_UPLOADED = f"""
    SELECT convert_to(line, 'UTF8') FROM records
    WHERE type = '{ARCHIVED}' AND source = 'system' AND log = $1 AND metadata ->> 'log' = $1
        AND NOT EXISTS (SELECT FROM archives WHERE voucher_id = id)
"""
_STORE = """
    INSERT INTO archives
        (voucher_id, made_at, log, categories, first_seq, last_seq, to_remove, sha256, content)
    VALUES ($1, coalesce($2, now()), $3, $4, $5, $6, $7, $8, $9) ON CONFLICT DO NOTHING
"""
_DUE = """
    SELECT log, min(seq) FROM records
    WHERE category = ANY($1) AND timestamp < $2 AND type <> ALL($3) AND log <> ALL($4)
        AND log IN (SELECT origin FROM logs WHERE state <> 'running')
        AND log NOT IN (SELECT log FROM archives WHERE to_remove IS NOT NULL)
    GROUP BY log
"""
_WITH_RECEIPTS = """
    archives LEFT JOIN LATERAL (
        SELECT log AS voucher_log, seq AS voucher_seq, convert_to(line, 'UTF8') AS receipt_line
        FROM records WHERE id = voucher_id LIMIT 1
    ) receipt ON true
"""
_AWAITING_REMOVAL = f"""
    SELECT voucher_id, voucher_log, voucher_seq, log, first_seq, last_seq, to_remove
    FROM {_WITH_RECEIPTS} WHERE to_remove IS NOT NULL
"""
# The CASE keeps get_bit from being tried on a seq outside of the bitmap.
_LISTED = """
    log = $1 AND seq BETWEEN $2 AND $3
    AND CASE WHEN seq BETWEEN $2 AND $3 THEN get_bit($4::bytea, seq - $2) = 1 END
"""
_KEEP_HASHES = f"""
    INSERT INTO removed SELECT log, seq, sha256('\\x00'::bytea || convert_to(line, 'UTF8')), $5, $6
    FROM records WHERE {_LISTED} ON CONFLICT DO NOTHING
"""
_PAST_THEIR_TIME = f"""
    SELECT voucher_id, voucher_log, receipt_line FROM {_WITH_RECEIPTS}
    WHERE content IS NOT NULL AND to_remove IS NULL AND receipt_line IS NOT NULL AND NOT EXISTS (
        SELECT FROM unnest($1::text[], $2::float8[]) AS rule (category, lifetime)
        WHERE category = ANY(categories) AND extract(epoch FROM now() - made_at) < lifetime
    )
"""
_EXPIRE = f"""
    UPDATE archives SET content = NULL WHERE voucher_id = $1 AND content IS NOT NULL
    RETURNING NOT EXISTS (
        SELECT FROM records
        WHERE type = '{EXPIRED}' AND resource_id = $2 AND metadata ->> 'log' = archives.log
    )
"""


async def upload_own_archives(database: Database, origin: str, folder: DataFolder) -> None:
    """Stores each archive in this gateway's folder whose receipt is shipped and matches the file."""
    for (line,) in await database.rows(_NOT_UPLOADED, origin):
        record = read_record(line, origin)
        receipt = ArchiveReceipt.of(record)
        if receipt.file and (path := folder.archives / receipt.file).exists():
            content = await asyncio.to_thread(path.read_bytes)
            if hashlib.sha256(content).hexdigest() == receipt.sha256:
                async with database.session() as session:
                    await _store(session, record.id, record.time, receipt, content)


async def _store(
    session: PostgresSession, id: str, made_at: datetime | None, receipt: ArchiveReceipt, content: bytes
) -> None:
    listed = (receipt.first_seq, receipt.last_seq, receipt.bits())
    await session.execute(
        _STORE, id, made_at, receipt.log, receipt.categories, *listed, receipt.sha256, content
    )


class FleetRetention:
    """Applies retention to the shipped logs. The caller lets only one gateway run it at a time."""

    def __init__(self, database: Database, records: Records, log: AuditLog, folder: DataFolder) -> None:
        self._database = database
        self._records = records
        self._log = log
        self._folder = folder

    async def run(self, retention: Retention) -> None:
        """Archives and removes what is due, deletes expired archives, and drops old partitions.

        A log that does not verify is reported and left as it is.
        """
        rules: dict[str, Keep] = msgspec.structs.asdict(retention)
        await self._remove_archived()
        for keep, categories in categories_by_rule(retention).items():
            refused: list[str] = []
            while await self._archive_due(categories, keep.hot, refused):
                await self._remove_archived()
        await self._expire(rules)
        if cutoff := time_before(self._log.now(), min(keep.hot for keep in rules.values())):
            await drop_old_months(self._database, before=cutoff)

    async def _archive_due(self, categories: Sequence[str], hot: float, refused: list[str]) -> bool:
        """Makes one archive of each log that has overdue records. Returns False if there is no such log.

        A log that does not verify is added to `refused`, and the logs in `refused` are passed over.
        """
        if (cutoffs := cutoffs_at(self._log.now(), hot)) is None:
            return False
        overdue = format_time(cutoffs.overdue)
        logs = await self._database.rows(_DUE, categories, overdue, NEVER_REMOVED, refused)
        for origin, first_seq in logs:
            due = EventFilter(log=origin, category=tuple(categories), end_time=cutoffs.due)
            try:
                await self._archive(due.but(start_seq=first_seq, end_seq=first_seq + MAX_SPAN - 1))
            except (ValueError, msgspec.DecodeError, MissingHash) as error:
                refused.append(origin)
                self._log.metrics.verified(valid=False, whole=False)
                logger.error(
                    "records that do not verify stay where an investigator can see them",
                    extra={"log": origin, "reason": str(error)},
                )
        return bool(logs)

    async def _archive(self, due: EventFilter) -> None:
        event, content = await pack(self._records, due, self._folder.path, self._log.throttle)
        id, receipt = new_id(), msgspec.convert(event.metadata, ArchiveReceipt)
        async with self._database.transaction() as session:
            await _store(session, id, None, receipt, content)
            await record_through_outbox(session, self._log.origin, msgspec.structs.replace(event, id=id))
            await session.commit()
        self._log.metrics.archived.inc(receipt.count)

    async def _remove_archived(self) -> None:
        """Removes the records of each stored archive whose receipt is shipped, and keeps their hashes.

        It waits up to RECEIPT_TIMEOUT for the other receipts, and leaves the rest to the next run.
        """
        deadline = asyncio.get_running_loop().time() + RECEIPT_TIMEOUT
        while waiting := await self._database.rows(_AWAITING_REMOVAL):
            for id, receipt_log, receipt_seq, *listed in waiting:
                if receipt_seq is None:
                    continue
                async with self._database.transaction() as session:
                    await session.execute(_KEEP_HASHES, *listed, receipt_log, receipt_seq)
                    await session.execute(f"DELETE FROM records WHERE {_LISTED}", *listed)
                    await session.execute("UPDATE archives SET to_remove = NULL WHERE voucher_id = $1", id)
                    await session.commit()
            if asyncio.get_running_loop().time() > deadline:
                return
            await asyncio.sleep(0.05)

    async def _expire(self, rules: dict[str, Keep]) -> None:
        """Deletes the content of the archives whose time is up, and records that.

        That time counts from an archive's making, so that a leap of one clock cannot wipe out recent records.
        """
        lifetimes = [float(keep.archive) for keep in rules.values()]
        for id, receipt_log, line in await self._database.rows(_PAST_THEIR_TIME, list(rules), lifetimes):
            record = read_record(line, receipt_log)
            receipt = ArchiveReceipt.of(record)
            async with self._database.transaction() as session:
                unrecorded = await session.value(_EXPIRE, id, receipt.file)
                if unrecorded:
                    await record_through_outbox(session, self._log.origin, expiry(receipt, record.seq))
                await session.commit()
