"""Gives an export the records of a period that reaches into archives.

The archived records and the period's hot ones are copied into one scratch database, because a request's
events can lie on both sides. A coarse test keeps that copy small. The filter itself is then run on the copy.

The first byte can take minutes, because the copy is made first. An archive that is missing, altered or out of
reach fails the export.
"""

import asyncio
import shutil
import time
import zlib
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from gateway.audit.archiving.archives import Archives
from gateway.audit.archiving.receipts import RECEIPTS, ArchiveReceipt
from gateway.audit.backends.sqlite.scratch import ScratchRecords, scratch_records
from gateway.audit.proving.bundle import seq_of
from gateway.audit.queries.records import FIELDS, EventFilter, Records
from gateway.audit.queries.retention_window import categories_of
from gateway.audit.queries.shared_visibility import shared_agents
from gateway.audit.queries.throttle import ReadThrottle
from gateway.audit.times import format_time
from gateway.errors import GatewayError
from gateway.investigation.held_requests import LONGEST_HOLD, moved, of_same_agents

MAX_SCRATCH = 4 * 1024**3
SHARE_OF_FREE_DISK = 8  # so all exports at once leave half of it
MAX_AT_ONCE, MAX_A_CALLER = 4, 2
INFLATED_AT_A_TIME = 64 * 1024
LONGEST_APPROVAL = timedelta(days=31)  # how far from a period the approvals of its requests are sought

_Fields: Any = msgspec.defstruct("_Fields", [(name, Any, None) for name in ("timestamp", *FIELDS)], gc=False)
_fields_of = msgspec.json.Decoder(_Fields).decode


class Restored(NamedTuple):
    records: Records
    destroyed_until: str | None  # the newest time in the period of which retention has destroyed records


def candidates(events: EventFilter, *, of_requests: bool) -> list[EventFilter]:
    """Gives filters without nested conditions, which between them match all that the export can need."""
    if not of_requests:
        return [events]

    def around(margin: timedelta) -> EventFilter:
        start, end = moved(events.start_time, -margin), moved(events.end_time, margin)
        return of_same_agents(events).but(start_time=start, end_time=end)

    return [around(LONGEST_HOLD), around(LONGEST_APPROVAL).but(type="approval.*")]


@dataclass
class ArchivedPeriods:
    records: Records
    archives: Archives
    folder: Path
    throttle: ReadThrottle
    _callers: list[str] = field(default_factory=list)

    async def reaches(self, wanted: list[EventFilter]) -> bool:
        """Tells whether retention has removed records that one of these filters might match."""
        # A fleet can have very many receipts, and its database tells quickly if a period is newer than all.
        if all(each.start_time for each in wanted) and len(await self.records.logs()) > 1:
            with suppress(GatewayError):
                for each in wanted:
                    await self.records.check_window(each)
                return False
        async with aclosing(self._receipts(wanted)) as receipts:
            return await anext(receipts, None) is not None

    @asynccontextmanager
    async def restored(
        self, events: EventFilter, wanted: list[EventFilter], caller: str, *, whole: bool
    ) -> AsyncIterator[Restored]:
        """Gives the hot and the archived records that match any of `wanted`, the `candidates` of `events`.

        With `whole`, it raises RETENTION_WINDOW_EXCEEDED if some that `events` might match are destroyed. An
        archive that is missing, altered or out of reach always raises.
        """
        if len(self._callers) >= MAX_AT_ONCE or self._callers.count(caller) >= MAX_A_CALLER:
            message = "Too many exports of archives are under way. Try again when one has ended."
            raise GatewayError("RATE_LIMIT_EXCEEDED", message, headers={"Retry-After": "30"})
        self._callers.append(caller)
        try:
            if whole and (until := await self._destroyed_until(events)):
                raise _destroyed(until)
            limit = min(MAX_SCRATCH, shutil.disk_usage(self.folder).free // SHARE_OF_FREE_DISK)
            async with scratch_records(self.folder, limit, self.records, self.throttle) as scratch:
                # The hot ones first: whatever leaves the log meanwhile has its receipt by then.
                await self._copy_hot(scratch, wanted)
                until = await self._copy_archived(scratch, events, wanted)
                if whole and until:
                    raise _destroyed(until)
                await scratch.finish()
                yield Restored(scratch, until)
        finally:
            self._callers.remove(caller)

    async def _receipts(self, wanted: list[EventFilter]) -> AsyncGenerator[ArchiveReceipt, None]:
        async with aclosing(self.records.scan(RECEIPTS)) as scan:
            async for record in scan:
                receipt = ArchiveReceipt.of(record)
                if any(_may_hold(receipt, each) for each in wanted):
                    yield receipt

    async def _is_destroyed(self, receipt: ArchiveReceipt) -> bool:
        return receipt.file is None or await self.archives.state_of(receipt) == "expired"

    async def _destroyed_until(self, events: EventFilter) -> str | None:
        async with aclosing(self._receipts([events])) as receipts:
            times = [receipt.newest async for receipt in receipts if await self._is_destroyed(receipt)]
        return max(times, default=None)

    async def _copy_hot(self, scratch: ScratchRecords, wanted: list[EventFilter]) -> None:
        for log in await self.records.logs():
            for each in wanted:
                if each.log in (None, log):
                    async with aclosing(self.records.lines(each.but(log=log))) as pages:
                        async for lines in pages:
                            await scratch.add(log, {seq_of(line): line for line in lines})

    async def _copy_archived(
        self, scratch: ScratchRecords, events: EventFilter, wanted: list[EventFilter]
    ) -> str | None:
        """Returns the time up to which records that `events` might match are destroyed, if any are."""
        destroyed_until, tests = "", list(map(_coarse_test, wanted))
        async with aclosing(self._receipts(wanted)) as receipts:
            async for receipt in receipts:
                if not await self._is_destroyed(receipt):
                    await self._copy_archive(scratch, receipt, tests)
                elif _may_hold(receipt, events):
                    destroyed_until = max(destroyed_until, receipt.newest)
        return destroyed_until or None

    async def _copy_archive(
        self, scratch: ScratchRecords, receipt: ArchiveReceipt, tests: list[Callable[[Any], bool]]
    ) -> None:
        try:
            store = await self.archives.sound_copy(receipt)
        except GatewayError as error:
            message = (
                f"The records from {receipt.oldest} to {receipt.newest} cannot be exported. {error.message} "
                "Choose another period, or leave the archives out with `archives=exclude`."
            )
            raise GatewayError("CONFLICT" if error.code == "NOT_FOUND" else error.code, message) from None
        async with aclosing(_lines_in(self.archives.read(receipt, store))) as pages:
            started = time.thread_time()
            async for lines in pages:
                kept = {
                    seq: line
                    for line in lines
                    if (seq := seq_of(line))
                    and (fields := _fields_of(line))
                    and any(t(fields) for t in tests)
                }
                worked = time.thread_time() - started
                await (scratch.add(receipt.log, kept) if kept else asyncio.sleep(0))
                await self.throttle.rest(worked)
                started = time.thread_time()


async def _lines_in(compressed: AsyncGenerator[bytes, None]) -> AsyncGenerator[list[bytes], None]:
    inflater, unfinished = zlib.decompressobj(wbits=31), b""
    async with aclosing(compressed):
        async for piece in compressed:
            rest = piece
            while content := inflater.decompress(rest, INFLATED_AT_A_TIME):
                *lines, unfinished = (unfinished + content).split(b"\n")
                rest = inflater.unconsumed_tail
                yield lines


def _may_hold(receipt: ArchiveReceipt, events: EventFilter) -> bool:
    categories = categories_of(events)
    return (
        events.log in (None, receipt.log)
        and (categories is None or not categories.isdisjoint(receipt.categories))
        and (events.start_time is None or format_time(events.start_time) <= receipt.newest)
        and (events.end_time is None or receipt.oldest < format_time(events.end_time))
        and (events.start_seq or 1) <= receipt.last_seq
        and receipt.first_seq <= (events.end_seq or receipt.last_seq)
    )


def _coarse_test(events: EventFilter) -> Callable[[Any], bool]:
    """Gives a test of a record's fields that every match of the filter passes, and that others may pass."""
    start = format_time(events.start_time) if events.start_time else ""
    end = format_time(events.end_time) if events.end_time else "~"
    accepted = events.matches()
    types = tuple(type.removesuffix("*") for type in accepted.pop("type", ("",)))
    accepted |= EventFilter(
        tenant_id=events.visibility.tenant_id, agent_id=events.visibility.agent_id
    ).matches()
    owner, shared = events.visibility.owner_id, dict(shared_agents(events.visibility))

    def test(record: Any) -> bool:
        return (
            start <= record.timestamp < end
            and record.type.startswith(types)
            and (owner is None or owner in (record.owner_id, record.actor_id) or record.agent_id in shared)
            and all(getattr(record, name) in values for name, values in accepted.items())
        )

    return test


def _destroyed(until: str) -> GatewayError:
    message = (
        f"Retention has destroyed events like these, up to {until}. Start after that, or take what is left "
        "with `archives=include`."
    )
    return GatewayError("RETENTION_WINDOW_EXCEEDED", message, field="start_time", archived_until=until)
