"""Makes the exports that the config asks for, each when its period ends."""

import asyncio
import logging
import re
import tempfile
import time
from collections.abc import Callable
from contextlib import aclosing, suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, cast

import msgspec
from prometheus_client import CollectorRegistry, Counter, Gauge

from gateway.audit.archiving.receipts import RECEIPTS, ArchiveReceipt
from gateway.audit.event import Event
from gateway.audit.events.log import AUDIT_EXPORT_FAILED, AUDIT_EXPORTED, ExportDetails, ExportFailure
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.proving.proofs import size_at
from gateway.audit.queries.records import EventFilter, Records
from gateway.config.investigation import ReportFormat, ReportName, ScheduledExport
from gateway.config.live import LiveConfig
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.investigation.export.destinations import ExportDeliveryError, keys_for, to_bucket, to_folder
from gateway.investigation.export.formats import FILE_TYPES, Chunks, exported
from gateway.investigation.reading import Period, count_of
from gateway.investigation.reports.events import MAX_EVENTS
from gateway.investigation.reports.rendering import rendered
from gateway.investigation.reports.reporter import Reporter
from gateway.util.secrecy import KnownSecrets

if TYPE_CHECKING:
    from gateway.investigation.export.archived import ArchivedPeriods

logger = logging.getLogger(__name__)

RECORDS_PER_FILE = 250_000
LONGEST_RETRY_DELAY = 60


class Delivered(msgspec.Struct, frozen=True, kw_only=True):
    until: float = 0  # Unix time: the end of the last period that is done
    seqs: dict[str, int] = {}  # by log: the last record that is done
    last_file: str | None = None
    last_at: datetime | None = None
    error: str | None = None


class ExportStatus(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    format: str
    report: str | None
    every_seconds: float
    next_at: datetime
    last_file: str | None
    last_at: datetime | None
    error: str | None  # why the last attempt failed


class _ArchivedMeanwhileError(Exception):
    """Some of the records left the log while they were read, so the file is made again."""


class Schedule:
    """Delivers the scheduled exports.

    Progress is saved after each file, and a file is named by where it starts. So after a crash the same name
    is written again, and no event is left out or delivered twice.
    """

    def __init__(
        self,
        config: LiveConfig,
        control: Control,
        records: Records,
        reporter: Reporter,
        secrets: KnownSecrets,
        metrics: CollectorRegistry,
        keys: LogKeyFile | None = None,
        archived: "Callable[[], ArchivedPeriods] | None" = None,
    ) -> None:
        self._config = config
        self._control = control
        self._records = records
        self._keys = keys
        self._archived = archived
        self._reporter = reporter
        self._secrets = secrets
        self._delivered = control.collection("exports", Delivered)
        self._retry_at: dict[str, float] = {}
        self._files = Counter(
            "gateway_export_files",
            "Files that a scheduled export has delivered.",
            ["export"],
            registry=metrics,
        )
        self._failing = Gauge(
            "gateway_export_failing",
            "1 if a scheduled export's last attempt failed.",
            ["export"],
            registry=metrics,
        )

    def statuses(self) -> list[ExportStatus]:
        return [
            ExportStatus(
                name=export.name,
                format=export.format,
                report=export.report,
                every_seconds=float(export.every),
                next_at=_time(max((done.until // export.every + 1) * export.every, time.time())),
                last_file=done.last_file,
                last_at=done.last_at,
                error=done.error,
            )
            for export in self._config.current.exports
            for done in [self._done(export)]
        ]

    async def deliver_due(self) -> None:
        for export in self._config.current.exports:
            if self._due(export) and time.monotonic() >= self._retry_at.get(export.name, 0):
                async with self._control.lease(f"export:{export.name}"):
                    if until := self._due(export):
                        await self._attempt(export, until)

    def _done(self, export: ScheduledExport) -> Delivered:
        return self._delivered.get(export.name) or Delivered()

    def _due(self, export: ScheduledExport) -> float | None:
        """Gives the end of the latest period if that is not delivered yet, and otherwise None.

        Periods end at multiples of their length, so daily ones end at midnight UTC.
        """
        ended = time.time() // export.every * export.every
        return ended if ended > self._done(export).until else None

    async def _attempt(self, export: ScheduledExport, until: float) -> None:
        try:
            if export.report is None:
                for log in await self._records.logs():
                    await self._deliver_events(export, log)
            elif since := self._done(export).until:
                await self._deliver_report(export, export.report, Period.between(_time(since), _time(until)))
        except (ExportDeliveryError, GatewayError, OSError) as error:
            await self._note_failure(export, str(error))
        else:
            self._failing.labels(export.name).set(0)
            await self._save(export, None, until=until, error=None)

    async def _deliver_events(self, export: ScheduledExport, log: str) -> None:
        size = size_at(await (await self._records.chain(log)).head())
        step = MAX_EVENTS if export.format == "pdf" else RECORDS_PER_FILE
        done = self._done(export)
        first = done.seqs.get(log, 0) + 1
        # A new export passes over the archives that exist already. Their receipts are in the log by now.
        since = size + 1 if done == Delivered() else 0
        while first <= size:
            last = min(first + step - 1, size)
            events = EventFilter(type=export.types or None, log=log, start_seq=first, end_seq=last)
            if self._archived and (archive_end := await self._end_of_early_archive(events, since)):
                last = min(last, archive_end)  # one archive at a time, so that its copy needs little disk
                events = events.but(end_seq=last)
                async with self._archived().restored(events, [events], _author(export), whole=False) as copy:
                    await self._deliver_file(export, copy.records, events)
                await self._pass(export, log, last)
                first = last + 1
                continue
            with suppress(_ArchivedMeanwhileError):
                await self._deliver_file(export, self._records, events, since if self._archived else None)
                first = last + 1
        if self._archived and since:
            await self._pass(export, log, size)

    async def _end_of_early_archive(self, events: EventFilter, since: int) -> int | None:
        """Gives the last seq of the first archive that `audit.max_size` has made of records in this range.

        It looks only at the archives whose receipts have at least the seq `since`.
        """
        first, last = events.start_seq or 1, events.end_seq or 0
        async with aclosing(self._records.scan(RECEIPTS.but(start_seq=max(first, since)))) as records:
            async for record in records:
                receipt = ArchiveReceipt.of(record)
                if receipt.for_room and receipt.first_seq <= last and first <= receipt.last_seq:
                    return receipt.last_seq
        return None

    async def _deliver_file(
        self,
        export: ScheduledExport,
        records: Records,
        events: EventFilter,
        since: int | None = None,
    ) -> None:
        """Delivers the events of one log's range, if it has any.

        With `since`, it raises _ArchivedMeanwhileError, and delivers nothing, if some have left the log.
        """
        log, first, last = events.log, events.start_seq, events.end_seq
        assert log and first and last

        async def check() -> None:
            if since is not None and await self._end_of_early_archive(events, since):
                raise _ArchivedMeanwhileError

        async def content() -> Chunks:
            chunks = exported(records, events, export.format, _author(export), export.proof, self._keys)
            try:
                async with aclosing(chunks):
                    async for chunk in chunks:
                        yield chunk
            except Exception:
                await check()  # records that leave can also make the reading fail
                raise
            await check()

        if count := await count_of(records, events):
            file = await self._send(export, f"{re.sub('[^A-Za-z0-9.-]+', '-', log)}_{first:012d}", content())
            facts: ExportDetails = {"log": log, "start_seq": first, "end_seq": last, "events": count}
            await self._note_file(export, file, facts, seqs={**self._done(export).seqs, log: last})
        else:
            await check()

    async def _pass(self, export: ScheduledExport, log: str, last: int) -> None:
        """Notes that the records up to `last` are done, even if none of them was for this export."""
        if (seqs := self._done(export).seqs).get(log, 0) < last:
            await self._save(export, None, seqs={**seqs, log: last})

    async def _deliver_report(self, export: ScheduledExport, name: ReportName, period: Period) -> None:
        async def content() -> Chunks:
            report = await self._reporter.report(name, EventFilter(), period, _author(export))
            yield await rendered(report, cast(ReportFormat, export.format))

        file = await self._send(export, f"{period.start:%Y-%m-%dT%H%M%SZ}", content())
        start, end = msgspec.to_builtins((period.start, period.end))
        facts: ExportDetails = {"report": name, "start_time": start, "end_time": end}
        await self._note_file(export, file, facts, until=period.end.timestamp())

    async def _send(self, export: ScheduledExport, stem: str, chunks: Chunks) -> str:
        media_type, extension = FILE_TYPES[export.format]
        name = f"{export.name}_{stem}.{extension}"
        with tempfile.TemporaryFile(dir=self._config.current.data_dir) as spool:
            async with aclosing(chunks):
                async for chunk in chunks:
                    await asyncio.to_thread(spool.write, chunk)
            spool.seek(0)
            if export.s3:
                keys = keys_for(export.s3, self._secrets)
                return await asyncio.to_thread(to_bucket, export.s3, keys, name, spool, media_type)
            assert export.folder
            return await asyncio.to_thread(to_folder, export.folder, name, spool)

    async def _note_file(
        self, export: ScheduledExport, file: str, facts: ExportDetails, **done: object
    ) -> None:
        self._files.labels(export.name).inc()
        payload: ExportDetails = {"format": export.format, "destination": file, **facts}
        event = AUDIT_EXPORTED.event(payload, resource_type="export", resource_id=export.name)
        await self._save(export, event, last_file=file, last_at=datetime.now(UTC), **done)

    async def _note_failure(self, export: ScheduledExport, cause: str) -> None:
        self._retry_at[export.name] = time.monotonic() + min(export.every, LONGEST_RETRY_DELAY)
        self._failing.labels(export.name).set(1)
        if cause != self._done(export).error:
            logger.error("a scheduled export failed", extra={"export": export.name, "reason": cause})
            payload: ExportFailure = {"format": export.format, "error": cause}
            event = AUDIT_EXPORT_FAILED.event(payload, resource_type="export", resource_id=export.name)
            await self._save(export, event, error=cause)

    async def _save(self, export: ScheduledExport, event: Event | None, **changes: object) -> None:
        async with self._control.change() as change:
            change.put(self._delivered, export.name, msgspec.structs.replace(self._done(export), **changes))
            change.record(*filter(None, [event]))


def _author(export: ScheduledExport) -> str:
    return f"the scheduled export {export.name}"


def _time(unix_time: float) -> datetime:
    return datetime.fromtimestamp(unix_time, UTC)
