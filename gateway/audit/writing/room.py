"""Watches the disk and `audit.max_size`: makes room, warns, and closes the log to agents before it is full.

The log's size is that of its pages in use. At TRIM_AT of `max_size`, records leave it until it is down to
TRIM_TO. If none may leave, the room is *low*, and at FULL_AT it is *exhausted*. The disk's room is low well
before the reserve is reached, and exhausted there.

Requests leave before other records, and wait if they come faster than room is made. Archives, spooled bodies
and SQLite's write-ahead log are not counted. A single gateway keeps an early archive for the rest of its
records' `hot` time too. Quotas and scheduled exports of events still read those records, but queries, reports
and lagging notifications do not. Freed pages go back to the disk, except in a log that release 0.1.0 made,
which only uses them again.
"""

import asyncio
import logging
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Literal

from prometheus_client import CollectorRegistry, Counter, Gauge

from gateway.audit.backends.sqlite.writer import PAGE_SIZE, LogSpace
from gateway.audit.events.log import AUDIT_ROOM_EXHAUSTED, AUDIT_ROOM_LOW, AUDIT_ROOM_REGAINED, RoomReport
from gateway.audit.log import WRITE_ERRORS, AuditLog
from gateway.audit.writing.reserve import MIB, ROOMY, DiskSpace
from gateway.util.ticks import until_next_tick

logger = logging.getLogger(__name__)

TRIM_TO, TRIM_AT, REOPEN_AT, FULL_AT = 0.7, 0.8, 0.9, 0.95
LOW_DISK_SHARE = 0.15
INTERVAL = 1.0
RETRY_DELAY = 2.0
LARGE_RECORD = 16 * 1024  # the log is measured again once such records could have used up its room

State = Literal["fine", "low", "exhausted"]
# Takes about so many bytes out of the log. Returns None if it took any, and otherwise the reason why not.
Shrink = Callable[[int], Awaitable[str | None]]


class Room:
    def __init__(
        self, log: AuditLog, max_size: Callable[[], int | None], shrink: Shrink, metrics: CollectorRegistry
    ) -> None:
        self.state: State = "fine"
        self.disk_is_low = False
        self._log = log
        self._max_size = max_size
        self._shrink = shrink
        self._disk = log.reserve.measure()
        self._disk_is_full = self._log_is_full = False
        self._space = LogSpace(0, 0, can_shrink=False)
        self._stuck: str | None = None  # why the log could not be trimmed
        self._hold_at: float | None = None  # while it is trimmed: the size at which agents must wait
        self._trim_after = 0.0
        self._refusals_reported = self._refusals_counted = 0
        self._declare_metrics(metrics)
        log.on_full_disk = self._judge

    async def run(self) -> None:
        """Watches for ever."""
        async with asyncio.TaskGroup() as tasks:
            while True:
                await self.measure()
                limit, used = self._max_size(), self._space.used
                is_due = limit and used >= TRIM_AT * limit and time.monotonic() >= self._trim_after
                if limit and is_due and self._hold_at is None:
                    # A log that is far over a new limit is trimmed while agents are served.
                    self._hold_at = max(FULL_AT * limit, used + 0.05 * limit)
                    tasks.create_task(self._trim())
                await self._give_back_space()
                await self._wait(limit)

    async def measure(self) -> None:
        """Brings the state and the gate up to date, and refills the reserve."""
        log, limit = self._log, self._max_size()
        if limit or self.disk_is_low:
            with suppress(*WRITE_ERRORS):  # the writer reports these
                async with log.writing:
                    self._space = await log.writer.space()
        self._judge()
        log.writer.wal_pages = min(self._disk.reserve // 4, (limit or ROOMY) // 16) // PAGE_SIZE
        if not self._disk_is_full and log.reserve.shortfall(self._disk):
            await asyncio.to_thread(log.reserve.refill)

    async def _wait(self, limit: int | None) -> None:
        if not limit:
            await asyncio.sleep(until_next_tick(INTERVAL))
            return
        records = max(8, int(FULL_AT * limit - self._space.used) // LARGE_RECORD)
        with suppress(TimeoutError):
            async with asyncio.timeout(until_next_tick(INTERVAL)):
                await self._log.grown_past(self._log.size + records)

    async def _trim(self) -> None:
        try:
            while (limit := self._max_size()) and self._space.used > (TRIM_TO + 0.02) * limit:
                if reason := await self._shrink(int(self._space.used - TRIM_TO * limit)):
                    self._stuck, self._trim_after = reason, time.monotonic() + RETRY_DELAY
                    break
                await self.measure()
        finally:
            self._hold_at = None
        await self.measure()

    async def _give_back_space(self) -> None:
        """Shrinks the file if the disk needs the room, or if the file is over its limit."""
        log, limit = self._log, self._max_size()
        until = time.monotonic() + INTERVAL
        while self._space.can_shrink and self._space.reusable and time.monotonic() < until:
            if not (self.disk_is_low or (limit and self._space.used + self._space.reusable > limit)):
                return
            log.reserve.draw()
            try:
                async with log.writing:
                    await log.writer.give_back_space()
                    self._space = await log.writer.space()
            except WRITE_ERRORS:
                return

    def _judge(self) -> None:
        self._judge_disk(self._log.reserve.measure())
        limit, used = self._max_size(), self._space.used
        if not limit or used < TRIM_AT * limit:
            self._stuck = None
        full_at = REOPEN_AT if self._log_is_full else FULL_AT
        self._log_is_full = bool(self._stuck and limit and used >= full_at * limit)
        # In background mode, a disk that cannot be written stops no request.
        closed = "the disk is full" if self._disk_is_full and self._log.mode != "background" else None
        closed = closed or ("it has reached audit.max_size" if self._log_is_full else None)
        self._log.gate.set(closed, holding=self._hold_at is not None and used >= self._hold_at)
        is_low = self.disk_is_low or self._stuck
        self._report("exhausted" if self._disk_is_full or self._log_is_full else "low" if is_low else "fine")
        self._refusals.inc(self._log.gate.refused - self._refusals_counted)
        self._refusals_counted = self._log.gate.refused

    def _judge_disk(self, disk: DiskSpace) -> None:
        """Free pages in a file that cannot shrink count as room. A state ends later than it begins."""
        self._disk = disk
        room = disk.spare + (0 if self._space.can_shrink else self._space.reusable)
        margin = disk.reserve / 4 if self._disk_is_full else 0
        least = min(room - 1.5 * disk.reserve, disk.spare - 1.125 * disk.reserve)
        self._disk_is_full = bool(disk.size) and least < margin
        low_at = 1.5 * disk.reserve + min(LOW_DISK_SHARE * disk.size, ROOMY) * (
            1.1 if self.disk_is_low else 1
        )
        self.disk_is_low = self._disk_is_full or (bool(disk.size) and room < low_at)

    def _report(self, state: State) -> None:
        before, self.state = self.state, state
        if state == before:
            return
        payload: RoomReport = {
            "reason": self._reason(),
            "host": socket.gethostname(),
            "free_bytes": self._disk.free,
            "log_bytes": self._space.used or None,
            "max_size": self._max_size(),
        }
        if before == "exhausted":
            payload["refused_requests"] = self._log.gate.refused - self._refusals_reported
            self._refusals_reported = self._log.gate.refused
        if state == "exhausted":
            logger.error("the audit log has no room for agents", extra={"reason": payload["reason"]})
            self._log.record_later(AUDIT_ROOM_EXHAUSTED.event(payload))
        elif before == "fine":
            logger.warning("the audit log is short of room", extra={"reason": payload["reason"]})
            self._log.record_later(AUDIT_ROOM_LOW.event(payload))
        else:
            logger.info("the audit log has room again")
            self._log.record_later(AUDIT_ROOM_REGAINED.event(payload))

    def _reason(self) -> str:
        sentences = []
        if self.disk_is_low:
            how = "full" if self._disk_is_full else f"nearly full, with {self._disk.free / MIB:,.0f} MiB free"
            sentences.append(f"The data folder's disk is {how}. Free some of it, or make it larger.")
        if self._stuck:
            how = "has reached" if self._log_is_full else "is near"
            sentences.append(f"The log {how} audit.max_size, and cannot shrink: {self._stuck}.")
        return " ".join(sentences) or "The log has room again."

    def _declare_metrics(self, registry: CollectorRegistry) -> None:
        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(f"gateway_{name}", meaning, registry=registry)

        size = gauge("disk_size_bytes", "The size of the data folder's disk.")
        size.set_function(lambda: self._disk.size)
        free = gauge("disk_free_bytes", "Free space on the data folder's disk, without the reserve.")
        free.set_function(lambda: self._disk.free)
        file_size = gauge("audit_file_bytes", "The size of `audit.db`.")
        file_size.set_function(self._log.writer.file_size)
        limit = gauge("audit_max_size_bytes", "The value of `audit.max_size`, or 0 if it is not set.")
        limit.set_function(lambda: self._max_size() or 0)
        low = gauge("audit_room_low", "1 while the disk or `audit.max_size` is nearly used up.")
        low.set_function(lambda: self.state != "fine")
        exhausted = gauge("audit_room_exhausted", "1 while agents are refused because the log has no room.")
        exhausted.set_function(lambda: self.state == "exhausted")
        self._refusals = Counter(
            "gateway_audit_refused_for_room",
            "Requests that were refused, and failed sign-ins that went unrecorded, for lack of room.",
            registry=registry,
        )
