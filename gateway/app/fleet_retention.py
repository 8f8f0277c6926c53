"""Builds a fleet's retention: its policy, this gateway's own copy of its log, and the shipped logs."""

import asyncio
import hashlib
from contextlib import aclosing
from datetime import UTC, datetime
from functools import partial
from typing import cast

from prometheus_client import Gauge

from gateway.api import fleet_retention as retention_api
from gateway.api.framework.routes import Api
from gateway.app.core import Core
from gateway.app.fleet_member import postgres_store_of
from gateway.app.jobs import ignoring_outages
from gateway.audit.archiving.archives import Archives, BucketInUse
from gateway.audit.archiving.dropping import BACKUP_WINDOW, Dropper
from gateway.audit.archiving.policy import CATEGORIES, RetentionLosses, RetentionPolicy
from gateway.audit.archiving.receipts import ArchiveReceipt
from gateway.audit.archiving.retention import Archiver
from gateway.audit.archiving.schedule import lifetime_of, time_before
from gateway.audit.backends.postgres.destructions import judge_destructions, read_history
from gateway.audit.backends.postgres.records import FleetRecords
from gateway.audit.backends.postgres.retention import FleetRetention
from gateway.audit.backends.postgres.stored_archives import (
    Mandate,
    StoredArchives,
    delete_own_copies,
    upload_own_archives,
)
from gateway.audit.folder import DataFolder
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import EventFilter, Record, Records
from gateway.control.control import Control
from gateway.fleet.retention_policy import FleetPolicy
from gateway.rollback.coverage import RULES
from gateway.rollback.fleet.recovery import RECOVERIES

POLICY_INTERVAL = 1.0
TURN = 55.0  # seconds in which one gateway applies retention to the shipped logs


class FleetRetainer:
    """Applies the fleet's policy, and never this gateway's config."""

    cannot_shrink = "what is left is not shipped yet, or is needed to repair a restored database"

    def __init__(
        self, core: Core, log: AuditLog, records: FleetRecords, control: Control, bucket: BucketInUse
    ) -> None:
        self._log = log
        self._records = records
        self._control = control
        self._database = database = records.database
        self._quick_database = postgres_store_of(control).database
        self._folder = folder = DataFolder(core.config.current.data_dir)
        self._archiver = Archiver(log, folder.archives)
        self._dropper = Dropper(
            log,
            self._shipped_size,
            kept_types=[type for rule in RULES if not rule.short_lived for type in rule.types],
            recent_types=[type for rule in RULES if rule.short_lived for type in rule.types],
        )
        self._shipped_logs = FleetRetention(database, records, log, folder)
        self._stored = StoredArchives(database, records, log, bucket)
        self._own_copy = asyncio.Lock()
        self._has_run = False
        fleet = hashlib.sha256(b"retention " + log.redactor.pseudonym_key).hexdigest()[:16]
        self.policy = FleetPolicy(
            control, log, folder.path, lambda: core.config.current.audit, self._database_time, fleet
        )
        self.archives = Archives(
            records, [records, self._archiver], bucket, partial(judge_destructions, database, records)
        )

    async def run(self, *, asked: bool, disk_is_low: bool) -> None:
        is_first, self._has_run = not self._has_run, True
        now = await self._agreed_time()
        await self._tend_own_copy(now, disk_is_low)
        if not (await self._quick_database.claim_turn("retention", TURN) or asked or is_first):
            return
        async with self._control.lease("fleet retention"):
            await self._shipped_logs.archive(self.policy.current.terms.retention, now)
            try:
                # After a restore, the other gateways need a moment to put back a policy that only they know.
                if asked or not is_first:
                    await self._stored.expire(self._mandate)
            finally:
                await self._stored.move_to_bucket(self.policy.current.terms.retention, now)

    async def shrink(self, size: int, least: int) -> bool:
        async with self._own_copy:
            await self._archiver.finish(self.policy.current.terms.retention)
            return await self._dropper.shrink(size, least)

    def time_left(self, record: Record) -> float:
        retention = self.policy.current.terms.retention
        lifetime = lifetime_of(ArchiveReceipt.of(record), record.time, retention, whole=True)
        return lifetime - (self._log.now() - record.time).total_seconds()

    async def has_turn_to_check(self, every: float) -> bool:
        return await self._quick_database.claim_turn("bucket check", every)

    async def losses_of(self, policy: RetentionPolicy) -> RetentionLosses:
        """Counts what the pending terms take when they begin to hold, and the present ones would keep."""
        assert policy.pending
        present, shorter, then = (
            policy.terms.retention,
            policy.pending.terms.retention,
            policy.pending.effective_at,
        )
        losses = RetentionLosses()
        async with aclosing(
            self._stored.past_their_time(Mandate(shorter, then, policy.revision))
        ) as archives:
            async for archive in archives:
                if archive.time_left(present, then) > 0:
                    losses.add(archive.receipt)
        for name in CATEGORIES:
            start, end = (time_before(then, getattr(each, name).hot) for each in (present, shorter))
            if end and end != start:
                groups = await self._records.aggregate(
                    EventFilter(category=name, start_time=start, end_time=end)
                )
                losses.archived_records += sum(group.count for group in groups)
        return losses

    async def _tend_own_copy(self, now: datetime, disk_is_low: bool) -> None:
        """A gateway archives its own log until it first drops records. From then on the fleet does."""
        origin, retention = self._log.origin, self.policy.current.terms.retention
        async with self._own_copy:
            await self._archiver.finish(retention)
            if await self._dropper.has_dropped():
                await self._dropper.drop_past_their_time(retention, now)
            else:
                await self._archiver.archive_due(retention, now)
            if any(self._folder.archives.glob("*.gz")):
                await self._records.chain()  # which ships the receipts
                await upload_own_archives(self._database, origin, self._folder)
                stored_before = now - BACKUP_WINDOW if disk_is_low else None
                await delete_own_copies(self._database, origin, self._folder, stored_before)

    async def _mandate(self) -> Mandate | None:
        """Gives what may be destroyed now: only what both the stored policy and the signed records allow."""
        now = await self._agreed_time()
        await self._control.catch_up()
        # A gateway that has yet to report may know of a longer policy than a restored database does.
        if any(each["phase"] != "done" for each in self._control.documents(RECOVERIES).values()):
            return None
        policy = self.policy.current
        if policy.set_by is None or now < policy.at:
            return None
        if (recorded := (await read_history(self._records)).at(now)) is None:
            return None
        return Mandate(policy.terms.or_longer(recorded.terms).retention, now, policy.revision)

    async def _agreed_time(self) -> datetime:
        """Gives the earlier of two clocks' times, so that one wrong clock brings nothing forward."""
        return min(await self._database_time(), self._log.now())

    async def _database_time(self) -> datetime:
        return cast(datetime, await self._quick_database.value("SELECT now()")).astimezone(UTC)

    async def _shipped_size(self) -> int:
        return (
            await self._quick_database.value("SELECT size FROM logs WHERE origin = $1", self._log.origin) or 0
        )


async def start_in_fleet(
    core: Core, api: Api, log: AuditLog, records: Records, control: Control, bucket: BucketInUse
) -> FleetRetainer:
    retainer = FleetRetainer(core, log, cast(FleetRecords, records), control, bucket)
    policy = retainer.policy
    maintain = ignoring_outages(policy.maintain)
    await maintain()
    core.jobs.every(POLICY_INTERVAL, "the fleet's retention policy", maintain)
    Gauge(
        "gateway_fleet_retention_shortening",
        "1 while a shortening of retention waits to take effect.",
        registry=core.metrics,
    ).set_function(lambda: policy.is_shortening)
    Gauge(
        "gateway_fleet_retention_ignored",
        "1 while this gateway's `audit.retention` differs from the fleet's policy.",
        registry=core.metrics,
    ).set_function(lambda: bool(policy.ignored))
    handlers = retention_api.RetentionRoutes(
        policy, retainer.losses_of, lambda: core.config.current.audit.retention
    )
    api.add(*retention_api.routes(handlers))
    return retainer
