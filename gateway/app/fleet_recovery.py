"""Examines the fleet's database at the start and whenever it is replaced, and follows a recovery."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from functools import partial
from typing import Self

import msgspec
from prometheus_client import Gauge

from gateway.app.core import Core
from gateway.app.jobs import Jobs
from gateway.app.retention import ConfiguredBucket, fetch_archive
from gateway.audit.backends.postgres.records import FleetRecords
from gateway.audit.log import AuditLog
from gateway.config.database import DatabaseUrl
from gateway.control.control import Control
from gateway.errors import StartupError
from gateway.fleet.shipper import Shipper
from gateway.identity.stops import EVERY_AGENT
from gateway.rollback.fleet.examiner import FENCED_ON, Examined, Examiner, Knowledge
from gateway.rollback.fleet.memory import MEMORY_FILE, SAVED_ON_CHANGE, Memory, read_memory
from gateway.rollback.fleet.recovery import Recovery, absent_gateways
from gateway.storage.postgres import Database
from gateway.storage.postgres_store import CONNECTIONS, TIMEOUT, PostgresStore
from gateway.storage.postgres_survey import UnfinishedDatabaseError
from gateway.storage.store import StoreError
from gateway.util.files import write_atomically

logger = logging.getLogger(__name__)

INTERVAL = 0.5  # between two examinations, and two looks at a recovery or at the memory
# Seconds without a report after which the gathering ends. A running gateway notices a restore within two.
QUIET_WITH_ALL = 3.0
QUIET_WITH_ABSENT = 5.0
SAVE_INTERVAL = 30.0  # of the memory, while nobody's rights change
GATHERING = "the shared database went back in time, and is being put right from the gateways' logs"


class FleetRecovery:
    def __init__(self, core: Core, log: AuditLog, store: PostgresStore) -> None:
        settings = core.config.current
        self.store = store
        self._core = core
        self._log = log
        self._fence = store.database.fence
        self._examiner = Examiner(
            store, log, settings, partial(fetch_archive, core, log, ConfiguredBucket(core))
        )
        self._memory_file = settings.data_dir / MEMORY_FILE
        self._examined = Examined("", 0, 0, 0)
        self._waiting_because: str | None = None
        self._reported_at = time.monotonic()
        self._saved: tuple[object, ...] = ()
        self._saved_at = -math.inf
        self._saving = asyncio.Lock()
        self._shipper: Shipper | None = None
        self._records: FleetRecords | None = None

    @classmethod
    async def open(cls, core: Core, log: AuditLog, url: DatabaseUrl) -> Self:
        """Opens the store once its schema is whole, and repairs it. Raises StartupError."""
        settings = core.config.current
        store = PostgresStore(await Database.open(url, connections=CONNECTIONS, timeout=TIMEOUT), log.origin)
        core.cleanup.push_async_callback(store.close)
        recovery = cls(core, log, store)
        await recovery._examine_at_start(read_memory(settings.data_dir, log.origin))
        return recovery

    async def follow(self, control: Control) -> None:
        """Starts to watch the database, and returns once no recovery is gathering reports."""
        self._control = control
        self._recoveries = control.collection("recoveries", Recovery)
        self._reports = control.collection("recovery_reports", bool)
        self._recoveries.watch(lambda *_: self._note_progress())
        self._reports.watch(lambda *_: self._note_progress())
        self._note_progress()
        jobs, until_drained = self._core.jobs, Jobs()  # the last shipment may need an examination too
        until_drained.every(INTERVAL, "examine a replaced database", self._examine_again)
        jobs.every(INTERVAL, "conclude a recovery", self._conclude_if_due)
        jobs.every(INTERVAL, "save the memory of the fleet's state", self._save_memory)
        self._core.cleanup.push_async_callback(self._save_memory, at_once=True)
        self._core.cleanup.push_async_callback(until_drained.stop)
        self._declare_metrics()
        while control.held_because:
            await self._pause()

    def attach(self, shipper: Shipper, records: FleetRecords) -> None:
        self._shipper, self._records = shipper, records

    def distrusts_stored_keys(self) -> bool:
        """Whether a user's key may have been revoked by an absent gateway, with no running one to see it."""
        recovery = self._recoveries.get("last")
        return recovery is not None and recovery.phase == "waiting" and not recovery.witnessed

    # Examining

    async def _examine_at_start(self, memory: Memory | None) -> None:
        while True:
            try:
                with self._fence.examining():
                    self._open_fence(await self._examiner.examine(Knowledge(memory)))
                return
            except StoreError as error:
                # A restore may begin by dropping the database, and cuts the connections when it does.
                is_dropped = memory and "database" in error.cause and "does not exist" in error.cause
                if not (isinstance(error, UnfinishedDatabaseError) or is_dropped or self._waiting_because):
                    raise StartupError(
                        f"Cannot use the database {self.store.database.url}: {error.cause}."
                    ) from None
                self._wait_because(error.cause)
            await self._pause()

    async def _examine_again(self) -> None:
        await self._fence.closed.wait()
        control = self._control
        is_fresh = control.staleness < self._core.config.current.fleet.lost_after
        position = self._records.highest_position if self._records else 0
        known = Knowledge(self._memory(to_save=False), is_running=True, is_fresh=is_fresh, position=position)
        try:
            with self._fence.examining():
                examined = await self._examiner.examine(known)
                await control.catch_up()  # nothing may be judged by the old state once the fence is open
        except StoreError as error:
            self._wait_because(error.cause)
        except StartupError as error:
            self._wait_because(str(error))
        else:
            self._open_fence(examined)

    def _open_fence(self, examined: Examined) -> None:
        if self._shipper:
            self._shipper.go_on_from(examined.shipped)
        self._examined, self._waiting_because = examined, None
        self._fence.open(FENCED_ON, examined.fenced_at)

    def _wait_because(self, cause: str) -> None:
        if cause != self._waiting_because:
            logger.warning("waiting for the shared database", extra={"reason": cause})
        self._waiting_because = cause
        self._fence.close(cause)

    async def _pause(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._core.stopping.wait(), INTERVAL)
            raise StartupError(
                f"Stopped while waiting for the database: {self._waiting_because or GATHERING}."
            )

    # Following a recovery

    def _note_progress(self) -> None:
        recovery = self._recoveries.get("last")
        is_held = recovery is not None and recovery.phase == "gathering" and recovery.needs_hold
        self._control.held_because = GATHERING if is_held else None
        self._reported_at = time.monotonic()

    async def _conclude_if_due(self) -> None:
        recovery = self._recoveries.get("last")
        if recovery is None or recovery.phase == "done":
            return
        if recovery.phase == "waiting":
            is_due = EVERY_AGENT not in self._control.documents("emergency_stops")
        else:
            quiet = QUIET_WITH_ABSENT if self._absent() else QUIET_WITH_ALL
            is_due = time.monotonic() - self._reported_at >= quiet
        if is_due:
            with suppress(StoreError):
                await self._examiner.conclude()
                await self._control.catch_up()

    def _absent(self) -> list[str]:
        return absent_gateways(dict(self._reports.items()))

    # Remembering

    def _memory(self, *, to_save: bool) -> Memory:
        return Memory.of(
            self._control.documents,
            log=self._log.origin,
            epoch=self._examined.epoch,
            revision=self._control.revision,
            shipped=self._shipper.shipped if self._shipper else self._examined.shipped,
            compared_to=self._examined.compared_to,
            to_save=to_save,
        )

    async def _save_memory(self, *, at_once: bool = False) -> None:
        if self._shipper is None:  # it has not joined, and may have been pointed at the wrong database
            return
        control = self._control
        async with self._saving:
            rights = self._examined, control.count_changes(SAVED_ON_CHANGE)
            now = rights, control.revision, self._shipper.shipped
            is_due = (
                at_once or (rights,) != self._saved[:1] or time.monotonic() - self._saved_at > SAVE_INTERVAL
            )
            if now == self._saved or not is_due:
                return
            data = msgspec.json.encode(self._memory(to_save=True))
            with suppress(OSError):  # a full disk has its own alert, and the next look tries again
                await asyncio.to_thread(write_atomically, self._memory_file, data)
                self._saved, self._saved_at = now, time.monotonic()

    def _declare_metrics(self) -> None:
        def went_back_at() -> float:
            recovery = self._recoveries.get("last")
            return recovery.epoch / 1e6 if recovery and recovery.went_back else 0

        def is_unfinished() -> bool:
            recovery = self._recoveries.get("last")
            return recovery is not None and recovery.phase != "done"

        registry = self._core.metrics
        Gauge(
            "gateway_fleet_went_back_timestamp_seconds",
            "When the fleet last found that its database had gone back in time",
            registry=registry,
        ).set_function(went_back_at)
        Gauge(
            "gateway_fleet_recovering",
            "1 while the fleet recovers from a database that went back in time.",
            registry=registry,
        ).set_function(is_unfinished)
