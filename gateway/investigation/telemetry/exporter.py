"""Follows the log, and hands each record to one output at least once.

An output that is down is tried again without end. A batch that it refuses for its content (400, 413 or 422)
is halved until the record at fault is alone. That record becomes a gap, which is recorded as
`audit.export_failed`. So does a partial success, since OTLP neither names its records nor allows a repeat,
and so do records that were destroyed or dropped before their export."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from gateway.audit.events.log import AUDIT_EXPORT_FAILED, ExportFailure
from gateway.audit.log import AuditLog
from gateway.errors import GatewayError
from gateway.investigation.telemetry.backlog import Backlog, StoredRecord
from gateway.investigation.telemetry.cursor import Cursor
from gateway.telemetry.export_metrics import ExportMetrics

logger = logging.getLogger(__name__)

T = TypeVar("T")
Payload = TypeVar("Payload")

PAGE = 64  # records that are converted in one turn of the event loop
MAX_BATCH_ITEMS = 512  # a batch passes these two by less than a page
MAX_BATCH_BYTES = 1024**2
GATHERING_SECONDS = 0.25
SAVE_SECONDS = 1.0  # a crash repeats what was sent in this time
FIRST_RETRY, LAST_RETRY = 0.25, 30.0
MAX_RETRY_AFTER = 3600.0
RESOURCE_TYPE = "telemetry"


class ExportItem(NamedTuple, Generic[Payload]):
    seq: int
    size: int
    payload: Payload


class OutputDown(Exception):
    """The output took nothing, and may later. The message holds no secret."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class ContentRefused(Exception):
    """The output will never take this batch. The message holds no secret."""


class BatchTooLarge(ContentRefused):
    pass


class Rejection(NamedTuple):
    """The output took a batch but for this many items, and does not say which."""

    items: int
    cause: str


class Output(Protocol[Payload]):
    name: str

    async def items(self, page: list[StoredRecord]) -> list[ExportItem[Payload]]: ...

    async def send(self, payloads: list[Payload]) -> Rejection | None:
        """Raises OutputDown or ContentRefused."""


class ExportGap(ExportFailure):
    """`count` records or spans, which lie from `first_seq` to `last_seq`, did not reach the output."""

    count: int
    first_seq: int
    last_seq: int


@dataclass
class _Batch:
    last_seq: int
    items: list[ExportItem[Any]] = field(default_factory=list)
    gap_reports: set[int] = field(default_factory=set)  # the seqs of those records that tell of a gap
    gaps: dict[str, ExportGap] = field(default_factory=dict)  # by their cause


class _Stopping(Exception):
    pass


class Exporter:
    def __init__(
        self, output: Output[Any], log: AuditLog, backlog: Backlog, cursor: Cursor, metrics: ExportMetrics
    ) -> None:
        self._output = output
        self._log = log
        self._backlog = backlog
        self._cursor = cursor
        self._metrics = metrics.of(output.name)
        self._finishing = asyncio.Event()
        self._behind_since: float | None = None
        self._last_accepted: list[Any] = []
        self._problem: str | None = None
        self._metrics.backlog.set_function(lambda: log.size - cursor.seq)
        self._metrics.lag.set_function(self._lag)

    def _lag(self) -> float:
        return 0 if self._behind_since is None else time.monotonic() - self._behind_since

    async def run(self, first_time: int) -> None:
        """Exports until `finish` is called, and then until it has caught up or the output fails."""
        try:
            await self._patiently(lambda: self._cursor.load(first_time))
            with suppress(_Stopping):
                await self._follow()
            await self._cursor.save()
        except (_Stopping, GatewayError):
            pass  # the log cannot be read, so the cursor stays where it was
        finally:
            await self._backlog.close()

    def finish(self) -> None:
        self._finishing.set()

    async def _follow(self) -> None:
        saved_at = 0.0
        while True:
            if self._cursor.seq >= self._log.size:
                self._behind_since = None
                if self._finishing.is_set():
                    return
                await self._until_grown()
                continue
            began, size = time.monotonic(), self._log.size
            self._behind_since = self._behind_since or began
            batch = await self._patiently(lambda: self._next_batch(size))  # noqa: B023 - called at once
            if batch.items:
                await self._deliver(batch, batch.items)
            await self._report_gaps(batch)
            self._cursor.seq = batch.last_seq
            if batch.last_seq == size:
                self._behind_since = began
            if began - saved_at >= SAVE_SECONDS:
                saved_at = began
                await self._patiently(self._cursor.save)
            if batch.last_seq == size:
                await self._pause(GATHERING_SECONDS)

    async def _until_grown(self) -> None:
        waits = [
            asyncio.ensure_future(each)
            for each in (self._log.grown_past(self._cursor.seq), self._finishing.wait())
        ]
        try:
            if not (await asyncio.wait(waits, timeout=SAVE_SECONDS, return_when=asyncio.FIRST_COMPLETED))[0]:
                await self._patiently(self._cursor.save)
                await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for each in waits:
                each.cancel()

    async def _next_batch(self, size: int) -> _Batch:
        batch, room = _Batch(self._cursor.seq), MAX_BATCH_BYTES
        end = min(size, batch.last_seq + 8 * MAX_BATCH_ITEMS)
        try:
            while batch.last_seq < end and len(batch.items) < MAX_BATCH_ITEMS and room > 0:
                first, batch.last_seq = batch.last_seq + 1, min(batch.last_seq + PAGE, end)
                page = await self._backlog.read(first, batch.last_seq)
                items = await self._output.items(page.found)
                batch.items += items
                room -= sum(item.size for item in items)
                batch.gap_reports.update(
                    record.seq
                    for record, _ in page.found
                    if (record.type, record.resource_type) == (AUDIT_EXPORT_FAILED.name, RESOURCE_TYPE)
                )
                self._note_gap(
                    batch, page.missing, "they were dropped, destroyed or damaged before their export"
                )
        except Exception:
            await self._backlog.close()
            raise
        return batch

    async def _deliver(self, batch: _Batch, items: list[ExportItem[Any]]) -> None:
        """Halves a batch that is refused, so that only the items at fault are given up."""
        payloads, seqs = [item.payload for item in items], [item.seq for item in items]
        try:
            rejection = await self._patiently(lambda: self._send(payloads))
        except ContentRefused as refusal:
            if len(items) == 1:
                self._note_gap(batch, seqs, str(refusal))
                return
            await self._deliver(batch, items[: len(items) // 2])
            await self._deliver(batch, items[len(items) // 2 :])
            return
        rejected = min(rejection.items, len(items)) if rejection else 0
        self._metrics.sent.inc(len(items) - rejected)
        if rejection:
            self._note_gap(batch, seqs, rejection.cause, rejected)
        else:
            self._last_accepted = payloads[-1:]

    async def _send(self, payloads: list[Any]) -> Rejection | None:
        """Raises ContentRefused only if the output takes something else. One that refuses all is down."""
        try:
            return await self._output.send(payloads)
        except BatchTooLarge:
            if len(payloads) > 1:
                raise
        except ContentRefused as refusal:
            if not (
                await self._takes([]) or (self._last_accepted and await self._takes(self._last_accepted))
            ):
                raise OutputDown(f"{refusal}, whatever it is sent") from None
            if len(payloads) > 1:
                raise
        return await self._output.send(payloads)  # once more, before an item is given up

    async def _takes(self, payloads: list[Any]) -> bool:
        try:
            await self._output.send(payloads)
        except ContentRefused:
            return False
        return True

    def _note_gap(self, batch: _Batch, seqs: Sequence[int], cause: str, count: int | None = None) -> None:
        # A lost report gets no report, or an output that refuses them would make the log grow forever.
        if batch.gap_reports.issuperset(seqs):
            return
        first: ExportGap = {
            "format": self._output.name,
            "error": cause,
            "count": 0,
            "first_seq": seqs[0],
            "last_seq": seqs[-1],
        }
        gap = batch.gaps.setdefault(cause, first)
        gap["count"] += len(seqs) if count is None else count
        gap["last_seq"] = seqs[-1]

    async def _report_gaps(self, batch: _Batch) -> None:
        """They are on disk before the cursor passes them."""
        if not batch.gaps:
            return
        events = [
            AUDIT_EXPORT_FAILED.event(gap, resource_type=RESOURCE_TYPE, resource_id=self._output.name)
            for gap in batch.gaps.values()
        ]
        await self._patiently(lambda: self._log.commit(*events))
        for gap in batch.gaps.values():
            self._metrics.lost.inc(gap["count"])
            logger.error("an export has a gap", extra=gap)

    async def _patiently(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Tries until it works. Raises ContentRefused, and _Stopping in place of a wait at shutdown."""
        delay = FIRST_RETRY
        while True:
            asked = 0.0
            try:
                result = await attempt()
            except ContentRefused:
                raise
            except OutputDown as error:
                self._note_problem(str(error))
                asked = min(error.retry_after, MAX_RETRY_AFTER)
            except GatewayError as error:
                self._note_problem(error.message)
            except Exception as error:
                self._note_problem(type(error).__name__, with_trace=True)
            else:
                if self._problem:
                    self._problem = None
                    logger.info("an export works again", extra={"output": self._output.name})
                return result
            if self._finishing.is_set():
                raise _Stopping
            await self._pause(max(asked, delay * random.uniform(0.5, 1)))
            if asked and self._finishing.is_set():
                raise _Stopping
            delay = min(2 * delay, LAST_RETRY)

    def _note_problem(self, cause: str, *, with_trace: bool = False) -> None:
        self._metrics.failures.inc()
        if cause != self._problem:
            self._problem = cause
            details = {"output": self._output.name, "cause": cause}
            logger.warning("an export fails, and will be tried again", extra=details, exc_info=with_trace)

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._finishing.wait()
