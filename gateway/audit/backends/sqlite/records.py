"""`Records` over one gateway's audit.db."""

import asyncio
import base64
import re
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Protocol

import msgspec

from gateway.audit.backends.sqlite.aggregates import aggregate
from gateway.audit.backends.sqlite.database import Readers, as_json
from gateway.audit.backends.sqlite.selection import SqlSelection, by_prefix, facet_columns, select, values_at
from gateway.audit.queries.records import (
    SEVERITIES,
    Chain,
    EventFilter,
    Group,
    Record,
    RecordPage,
    Scalar,
    SortKey,
    Visibility,
    any_of,
    read_record,
    split_values,
)
from gateway.audit.queries.retention_window import check_window
from gateway.audit.queries.throttle import ReadThrottle
from gateway.errors import GatewayError

SEQS_AT_A_TIME = 4096
NEAR_END = 8192  # records
DECODING_COST = 4  # a record that is decoded and converted holds the loop longer, so its pages are shorter
FOLLOW_INTERVAL = 0.05  # or each follower would run a query for each commit
TIME_A_FOLLOWER = 0.004  # many followers each look less often, so together they cost the same
EVERYONE = Visibility()

Seq = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]


class WriteProgress(Protocol):
    """The part of `AuditLog` that tells a reader how far the log is written."""

    @property
    def size(self) -> int: ...

    async def settled(self) -> None: ...

    async def grown_past(self, size: int) -> None: ...


class Matches(Protocol):
    """The records that a filter matches, as far as a page needs them."""

    def between(self, first_seq: int, last_seq: int) -> "Matches": ...

    def having(self, field: str, value: Scalar) -> "Matches": ...

    async def count(self) -> int: ...

    async def count_by(self, field: str) -> dict[Any, int]: ...

    async def seqs(self, descending: bool, limit: int, offset: int) -> list[int]: ...


Finder = Callable[[Matches], Awaitable[tuple[list[int], int]]]  # gives a page's seqs, and the total


@dataclass(frozen=True)
class _IndexedMatches:
    records: "SqliteRecords"
    filter: EventFilter
    selection: SqlSelection

    def between(self, first_seq: int, last_seq: int) -> Matches:
        return replace(self, selection=self.selection.between(first_seq, last_seq))

    def having(self, field: str, value: Scalar) -> Matches:
        return replace(self, selection=self.selection.having(field, value))

    async def count(self) -> int:
        return await self.records._total(self.filter, self.selection)

    async def count_by(self, field: str) -> dict[Any, int]:
        return await self.records._count(self.selection, field)

    async def seqs(self, descending: bool, limit: int, offset: int) -> list[int]:
        return await self.records._page_of_seqs(self.selection, descending, limit, offset)


class _SeqCursor(msgspec.Struct, array_like=True):
    version: Literal[1]
    sort_by: str
    descending: bool
    size: Seq  # of the log at the first page, so that later pages stay as they were
    total: Seq
    value: str | None  # of the sort key, and the seq, of the last record given
    seq: Seq


class SqliteRecords:
    def __init__(self, readers: Readers, chain: Chain, log: WriteProgress, throttle: ReadThrottle) -> None:
        self._readers = readers
        self._chain = chain
        self._log = log
        self._throttle = throttle
        self._followers = 0

    async def page(
        self,
        filter: EventFilter,
        *,
        limit: int = 50,
        cursor: str | None = None,
        offset: int = 0,
        sort_by: SortKey = "timestamp",
        descending: bool = True,
    ) -> RecordPage:
        after = None if cursor is None else _read_cursor(cursor, sort_by, descending)
        size = after.size if after else await self._settled_size()
        field = None if sort_by in ("timestamp", "seq") else sort_by

        async def find(matches: Matches) -> tuple[list[int], int]:
            counts: dict[Any, int]
            if field:
                counts = await matches.count_by(field)
            else:
                counts = {None: after.total if after else await matches.count()}
            seqs: list[int] = []
            skipped = offset
            # Sorting by a field is paging through each of its values in turn.
            for value in sorted(counts, key=lambda value: _rank(field, value), reverse=descending):
                part = matches.having(field, value) if field else matches
                if after and value == after.value:
                    part = part.between(1, after.seq - 1) if descending else part.between(after.seq + 1, size)
                elif after and (_rank(field, value) > _rank(field, after.value)) == descending:
                    continue
                if skipped < counts[value]:
                    seqs += await part.seqs(descending, limit + 1 - len(seqs), skipped)
                skipped = max(0, skipped - counts[value])
                if len(seqs) > limit:
                    break
            return seqs, sum(counts.values())

        seqs, total = await self._find(filter, size, find)
        records = [self._record(line) for line in await self._lines_at(seqs[:limit])]
        next_cursor = None
        if len(seqs) > limit and records:
            value = getattr(records[-1], field) if field else None
            next_cursor = _written(_SeqCursor(1, sort_by, descending, size, total, value, seqs[limit - 1]))
        return RecordPage(records, total, next_cursor)

    async def _find(self, filter: EventFilter, size: int, find: Finder) -> tuple[list[int], int]:
        return await find(_IndexedMatches(self, filter, await self.select(filter, size)))

    async def get(self, id: str, visibility: Visibility = EVERYONE) -> Record | None:
        size = await self._settled_size()
        lookup = by_prefix("id", (id,)).within("SELECT seq FROM events WHERE {}")
        if seq := await self._readers.value(lookup.text, lookup.values):
            selection = await self.select(
                EventFilter(start_seq=seq, end_seq=seq, visibility=visibility), size
            )
            for line in await self._lines_at(await self._seqs(selection, False, 1)):
                return self._record(line)
        return None

    async def scan(self, filter: EventFilter, *, descending: bool = False) -> AsyncGenerator[Record, None]:
        selection = await self.select(filter, await self._settled_size())
        async with aclosing(self.pages(selection, descending, DECODING_COST)) as pages:
            async for lines in pages:
                for line in lines:
                    yield self._record(line)

    async def lines(self, filter: EventFilter) -> AsyncGenerator[list[bytes], None]:
        async with aclosing(self.pages(await self.select(filter, await self._settled_size()))) as pages:
            async for lines in pages:
                yield lines

    async def seqs(self, filter: EventFilter) -> AsyncGenerator[list[int], None]:
        async with aclosing(self.seqs_in(await self.select(filter, await self._settled_size()))) as batches:
            async for seqs in batches:
                yield seqs

    async def now(self) -> str:
        return f"{self._chain.origin}:{await self._settled_size()}"

    async def follow(
        self, filter: EventFilter, cursor: str | None
    ) -> AsyncGenerator[tuple[Record, str], None]:
        done = 0 if cursor is None else self._position(cursor)
        self._followers += 1
        try:
            while True:
                await self._log.grown_past(done)
                size = self._log.size
                selection = (await self.select(filter, size)).between(done + 1, size)
                async with aclosing(self.pages(selection)) as pages:
                    async for lines in pages:
                        for record in map(self._record, lines):
                            yield record, f"{record.log}:{record.seq}"
                done = size
                await asyncio.sleep(max(FOLLOW_INTERVAL, self._followers * TIME_A_FOLLOWER))
        finally:
            self._followers -= 1

    async def aggregate(
        self, filter: EventFilter, *, by: Sequence[str] = (), sums: Sequence[str] = (), limit: int = 10_000
    ) -> list[Group]:
        selection = await self.select(filter, await self._settled_size())
        return await aggregate(self._readers, selection, facet_columns(filter), by, sums, limit)

    async def distinct(self, filter: EventFilter, paths: Sequence[str], limit: int) -> list[tuple[str, ...]]:
        source = (await self.select(filter, await self._settled_size())).source()
        rows = f"SELECT DISTINCT {values_at(paths)} AS joined FROM {source.text} LIMIT ?"
        found = await self._readers.value(
            f"SELECT json_group_array(joined) FROM ({rows})", (*source.values, limit)
        )
        return split_values(msgspec.json.decode(found), paths)

    async def check_window(self, filter: EventFilter) -> None:
        await check_window(self._readers, filter)

    async def logs(self) -> list[str]:
        return [self._chain.origin]

    async def chain(self, log: str | None = None) -> Chain:
        if log not in (None, self._chain.origin):
            raise GatewayError("NOT_FOUND", f"There is no such log. This gateway's is {self._chain.origin}.")
        await self._log.settled()
        return self._chain

    def _position(self, cursor: str) -> int:
        """A follower's cursor is `<origin>:<seq>` or a bare seq. Another log's starts this one afresh."""
        found = re.fullmatch(r"(?:(\S+):)?([0-9]{1,18})", cursor)
        if not found:
            raise GatewayError(
                "VALIDATION_ERROR", "This is not the id of an event in a stream.", field="cursor"
            )
        return min(int(found[2]), self._log.size) if found[1] in (None, self._chain.origin) else 0

    async def _settled_size(self) -> int:
        await self._log.settled()
        return self._log.size

    async def select(self, filter: EventFilter, size: int) -> SqlSelection:
        return await select(self._readers, filter, size if filter.log in (None, self._chain.origin) else 0)

    async def _count(self, selection: SqlSelection, field: str | None) -> dict[Any, int]:
        query = selection.count_by(field) if field else selection.count()
        return dict(await self._readers.fetch(query.text, query.values))

    async def _total(self, filter: EventFilter, selection: SqlSelection) -> int:
        """Counts the matches. What a filter excludes is counted apart, which spares a test of each row."""
        if not filter.excluded or selection.access:
            return (await self._count(selection, None))[None]
        whole = filter.but(excluded=())
        with_them, left_out = [
            (await self._count(await self.select(each, selection.size), None))[None]
            for each in (whole, whole.also(any_of(*filter.excluded)))
        ]
        return with_them - left_out

    async def _page_of_seqs(
        self, selection: SqlSelection, descending: bool, limit: int, offset: int
    ) -> list[int]:
        """Does as `_seqs` does. Where rows must be tested, it tries the page's own end of the range first."""
        first, last = selection.first_seq, selection.last_seq
        if selection.events.text and not selection.access and last - first > 4 * NEAR_END:
            ends = (last - NEAR_END, last) if descending else (first, first + NEAR_END)
            if len(seqs := await self._seqs(selection.between(*ends), descending, limit, offset)) == limit:
                return seqs
        return await self._seqs(selection, descending, limit, offset)

    async def _seqs(
        self, selection: SqlSelection, descending: bool, limit: int, offset: int = 0
    ) -> list[int]:
        order = "DESC" if descending else "ASC"
        page = selection.source().within(f"SELECT seq FROM {{}} ORDER BY seq {order} LIMIT ? OFFSET ?")
        found = await self._readers.value(
            f"SELECT json_group_array(seq) FROM ({page.text})", (*page.values, limit, offset)
        )
        return sorted(msgspec.json.decode(found), reverse=descending)

    async def _lines_at(self, seqs: list[int]) -> list[bytes]:
        # As one value: Python's sqlite3 would take the GIL from the event loop for every row.
        query = """SELECT CAST(group_concat(line, char(10)) AS BLOB)
            FROM json_each(?) CROSS JOIN events ON seq = value"""
        joined = await self._readers.value(query, (as_json(seqs),)) if seqs else None
        return joined.split(b"\n") if joined else []

    async def seqs_in(
        self, selection: SqlSelection, descending: bool = False
    ) -> AsyncGenerator[list[int], None]:
        while seqs := await self._seqs(selection, descending, SEQS_AT_A_TIME):
            yield seqs
            if len(seqs) < SEQS_AT_A_TIME:
                break
            selection = _beyond(selection, seqs[-1], descending)

    async def pages(
        self, selection: SqlSelection, descending: bool = False, cost: int = 1
    ) -> AsyncGenerator[list[bytes], None]:
        async with aclosing(self.seqs_in(selection, descending)) as batches:
            async for seqs in batches:
                at = 0
                while page := seqs[at : at + self._throttle.page_size // cost]:
                    at += len(page)
                    lines = await self._lines_at(page)
                    started = time.thread_time()
                    if lines:
                        yield lines
                    await self._throttle.rest(time.thread_time() - started)

    def _record(self, line: bytes) -> Record:
        try:
            return read_record(line, self._chain.origin)
        except (msgspec.DecodeError, ValueError):
            message = "The audit log holds a line that is not a record. `gateway audit verify` says where."
            raise GatewayError("AUDIT_UNAVAILABLE", message) from None


def _beyond(selection: SqlSelection, seq: int, descending: bool) -> SqlSelection:
    return selection.between(1, seq - 1) if descending else selection.between(seq + 1, selection.last_seq)


def _rank(field: str | None, value: str | None) -> tuple[int, str]:
    if field == "severity" and value in SEVERITIES:
        return SEVERITIES.index(value), ""
    return (-1, "") if value is None else (0, value)


def _written(position: _SeqCursor) -> str:
    return base64.urlsafe_b64encode(msgspec.json.encode(position)).decode().rstrip("=")


def _read_cursor(cursor: str, sort_by: str, descending: bool) -> _SeqCursor:
    with suppress(ValueError, msgspec.DecodeError):
        position = msgspec.json.decode(base64.urlsafe_b64decode(cursor + "=="), type=_SeqCursor)
        if (position.sort_by, position.descending) == (sort_by, descending):
            return position
    message = "This is not a cursor of this query. Pass `next_cursor` as it came, with the same sorting."
    raise GatewayError("VALIDATION_ERROR", message, field="cursor")
