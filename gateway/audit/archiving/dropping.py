"""Removes a fleet's gateway's own copy of records that the fleet's database has.

Each removal is signed into the log as `audit.dropped`, which lists the records as an archive's receipt does.
That record accounts for their absence from this gateway's copy, and never from the fleet's.

A database can be restored from a backup, and the gateways then ship again what it lacks. So records are
dropped only when room demands it, the oldest traffic first, and what a repair needs stays.

Records other than requests stay eight days, and stops and revocations are never dropped.
"""

from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

import msgspec

from gateway.audit.archiving.receipts import DROPPED, ArchiveReceipt, receipt_event
from gateway.audit.archiving.removal import MAX_BYTES, TRAFFIC, oldest_batch, removable, remove_listed
from gateway.audit.archiving.schedule import categories_by_rule, time_before
from gateway.audit.backends.sqlite.selection import SqlSelection
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import EventFilter
from gateway.config.audit import Retention
from gateway.util.ids import new_id

BACKUP_WINDOW = timedelta(days=8)  # after this long, even a weekly backup has a shipped record
DROPS = EventFilter(type=DROPPED, source="system")


@dataclass(frozen=True)
class Dropper:
    log: AuditLog
    shipped: Callable[[], Awaitable[int]]  # asks the database how much of this log it has
    kept_types: Collection[str]  # never dropped
    recent_types: Collection[str]  # dropped only after BACKUP_WINDOW, as all but traffic is

    async def has_dropped(self) -> bool:
        return bool((await self.log.records.page(DROPS, limit=1)).total)

    async def shrink(self, size: int, least: int) -> bool:
        """Drops about `size` bytes. Returns False, and drops nothing, if less than `least` may go."""
        traffic = await removable(
            self.log, EventFilter(category=TRAFFIC), (*self.kept_types, *self.recent_types)
        )
        old = await removable(self.log, EventFilter(end_time=self.log.now() - BACKUP_WINDOW), self.kept_types)
        return await self._drop(traffic, size, least) or await self._drop(old, size, least)

    async def drop_past_their_time(self, retention: Retention, now: datetime) -> None:
        """Drops what the fleet no longer keeps hot, so that no copy here outlives the fleet's."""
        for keep, categories in categories_by_rule(retention).items():
            hot = max(keep.hot, BACKUP_WINDOW.total_seconds())
            # A day's worth goes at a time, or there would be a record of it each minute.
            if (overdue := time_before(now, hot + 86400)) is None:
                continue
            due = EventFilter(category=tuple(categories), end_time=overdue + timedelta(days=1))
            while (
                await oldest_batch(self.log, await removable(self.log, due.but(end_time=overdue)), 1)
            ).seqs:
                if not await self._drop(await removable(self.log, due), MAX_BYTES, 1):
                    break

    async def _drop(self, chosen: SqlSelection, size: int, least: int) -> bool:
        log = self.log
        batch = await oldest_batch(log, chosen.between(1, await self.shipped()), min(size, MAX_BYTES))
        if batch.size < least:
            return False
        listing = receipt_event(
            log.origin, batch.seqs, oldest=batch.oldest, newest=batch.newest, categories=()
        )
        event = msgspec.structs.replace(
            listing, id=(id := new_id()), type=DROPPED, resource_type="log", resource_id=log.origin
        )
        await log.commit(event)
        record = await log.records.get(id)
        assert record is not None
        await remove_listed(log, ArchiveReceipt.of(record, DROPPED), record.seq)
        return True
