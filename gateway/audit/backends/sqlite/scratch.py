"""`Records` over a scratch database, into which records of any logs and from any place are copied.

It has the tables of audit.db, so a filter means here what it means there. A row's `seq` is its place in time
among all the copies; `log` and `log_seq` say which record it is.
"""

import asyncio
import itertools
import os
import sqlite3
import tempfile
import time
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import aiosqlite
import msgspec

from gateway.audit.backends.sqlite import schema
from gateway.audit.backends.sqlite.database import Readers, UnreadableLog, add_regexp, as_json
from gateway.audit.backends.sqlite.records import DECODING_COST, SEQS_AT_A_TIME, SqliteRecords
from gateway.audit.backends.sqlite.selection import Sql, SqlSelection, select
from gateway.audit.queries.records import Chain, EventFilter, Record, Records, read_record
from gateway.audit.queries.throttle import ReadThrottle
from gateway.errors import GatewayError

PAGE_SIZE = 8192

_TABLES = f"""{schema.MIGRATIONS[0]}
ALTER TABLE events ADD log TEXT;
ALTER TABLE events ADD log_seq INTEGER;
CREATE TABLE copies (log TEXT, seq INTEGER, line TEXT, UNIQUE (log, seq));
CREATE INDEX copies_by_time ON copies (substr(line, instr(line, '"timestamp":"') + 13, 27), log, seq);
CREATE TABLE chosen (place INTEGER PRIMARY KEY, reading INTEGER, position INTEGER, log_seq INTEGER);
CREATE INDEX chosen_by_reading ON chosen (reading);
"""
# A record that is both in an archive and still in the log is copied once.
_COPY = """INSERT OR IGNORE INTO copies
    SELECT ?1, json_extract(value, '$[0]'),
        CAST(substr(?2, json_extract(value, '$[1]'), json_extract(value, '$[2]')) AS TEXT)
    FROM json_each(?3)"""
# Each record is its own facet, since few statements ever read them.
_FILE = (
    """INSERT INTO events (seq, facet, line, log, log_seq)
    SELECT position, position, line, copies.log, copies.seq FROM (
        SELECT rowid AS copy, row_number() OVER (
            ORDER BY substr(line, instr(line, '"timestamp":"') + 13, 27), log, seq) AS position
        FROM copies INDEXED BY copies_by_time
    ) CROSS JOIN copies ON copies.rowid = copy""",
    "DROP TABLE copies",
    f"INSERT INTO facets (facet, {schema.FACET_COLUMNS}) SELECT seq, {schema.FACET_VALUES} FROM events",
)


class _OneConnection(Readers):
    def __init__(self, database: aiosqlite.Connection, limit: int) -> None:
        self._database = database
        self._limit = limit

    async def fetch(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        try:
            return list(await self._database.execute_fetchall(query, values))
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_FULL:
                raise UnreadableLog(error) from error
            message = (
                f"Reading these archives takes more than the {self._limit >> 20:,} MiB of disk that one "
                "export may use. Choose a shorter period, or an agent."
            )
            raise GatewayError("TOO_LARGE", message, limit=self._limit) from None


class ScratchRecords(SqliteRecords):
    """Call `add` for all the records, then `finish`, and then query. Proofs come from `source`.

    It serves exports, so `get`, `now` and `follow` have no meaning here.
    """

    def __init__(self, database: Readers, source: Records, throttle: ReadThrottle) -> None:
        self._readers = database
        self._source = source
        self._throttle = throttle
        self._size = 0
        self._copied_logs: set[str] = set()
        self._readings = itertools.count()

    async def add(self, log: str, lines_by_seq: dict[int, bytes]) -> None:
        self._copied_logs.add(log)
        starts = itertools.accumulate(map(len, lines_by_seq.values()), initial=1)
        places = [(seq, at, len(line)) for (seq, line), at in zip(lines_by_seq.items(), starts, strict=False)]
        joined = b"".join(lines_by_seq.values())
        await self._readers.fetch(_COPY, (log, joined, as_json(places)))

    async def finish(self) -> None:
        for statement in _FILE:
            await self._readers.fetch(statement)
        self._size = await self._readers.value("SELECT coalesce(max(seq), 0) FROM events")

    async def select(self, filter: EventFilter, size: int) -> SqlSelection:
        selection = await select(self._readers, filter.but(start_seq=None, end_seq=None), size)
        where = selection.events
        own = {"log = ?": filter.log, "log_seq >= ?": filter.start_seq, "log_seq <= ?": filter.end_seq}
        for condition, value in own.items():
            if value is not None:
                where &= Sql(condition, (value,))
        return replace(selection, events=where)

    async def scan(self, filter: EventFilter, *, descending: bool = False) -> AsyncGenerator[Record, None]:
        async with aclosing(self._marked_lines(filter, descending, DECODING_COST)) as pages:
            async for lines in pages:
                for line in lines:
                    yield self._record(line)

    async def lines(self, filter: EventFilter) -> AsyncGenerator[list[bytes], None]:
        async with aclosing(self._marked_lines(filter)) as pages:
            async for lines in pages:
                yield [line.partition(b" ")[2] for line in lines]

    async def seqs(self, filter: EventFilter) -> AsyncGenerator[list[int], None]:
        async with aclosing(self._chosen(filter)) as batches:
            async for rows in batches:
                yield [log_seq for _, _, log_seq in rows]

    async def check_window(self, filter: EventFilter) -> None:
        """Refuses nothing: whoever copied the records has dealt with those that retention removed."""

    async def logs(self) -> list[str]:
        return await self._source.logs()

    async def chain(self, log: str | None = None) -> Chain:
        return await self._source.chain(log)

    async def _settled_size(self) -> int:
        return self._size

    async def _chosen(self, filter: EventFilter, descending: bool = False) -> AsyncGenerator[list[Any], None]:
        """Yields (place, position, log_seq) of the matches: by seq within one log, or else by time."""
        if filter.log and filter.log not in self._copied_logs:
            return
        source, reading = (await self.select(filter, self._size)).source(), next(self._readings)
        order = "log_seq" if filter.log or len(self._copied_logs) == 1 else "seq"
        await self._readers.fetch(
            f"""INSERT INTO chosen (reading, position, log_seq)
            SELECT {reading}, seq, log_seq FROM {source.text} ORDER BY {order} {"DESC" * descending}""",
            source.values,
        )
        query = f"""SELECT json_group_array(json_array(place, position, log_seq)) FROM (
            SELECT * FROM chosen WHERE reading = {reading} AND place > ? ORDER BY place LIMIT ?)"""
        done = 0
        while rows := sorted(msgspec.json.decode(await self._readers.value(query, (done, SEQS_AT_A_TIME)))):
            yield rows
            done = rows[-1][0]

    async def _marked_lines(
        self, filter: EventFilter, descending: bool = False, cost: int = 1
    ) -> AsyncGenerator[list[bytes], None]:
        async with aclosing(self._chosen(filter, descending)) as batches:
            async for rows in batches:
                at = 0
                while page := rows[at : at + self._throttle.page_size // cost]:
                    at += len(page)
                    lines = await self._lines_at([position for _, position, _ in page])
                    started = time.thread_time()
                    yield lines
                    await self._throttle.rest(time.thread_time() - started)

    async def _lines_at(self, seqs: list[int]) -> list[bytes]:
        """Gives each line with its log's origin and a space before it."""
        query = """SELECT CAST(group_concat(log || ' ' || line, char(10)) AS BLOB)
            FROM json_each(?) CROSS JOIN events ON seq = value"""
        joined = await self._readers.value(query, (as_json(seqs),))
        return joined.split(b"\n") if joined else []

    def _record(self, line: bytes) -> Record:
        log, _, stored = line.partition(b" ")
        try:
            return read_record(stored, log.decode())
        except (msgspec.DecodeError, ValueError) as error:
            raise UnreadableLog(error) from None


@asynccontextmanager
async def scratch_records(
    folder: Path, limit: int, source: Records, throttle: ReadThrottle
) -> AsyncIterator[ScratchRecords]:
    """Opens an empty one of at most `limit` bytes. Its file has no name, so not even a crash leaves it."""
    descriptor, path = tempfile.mkstemp(prefix=".export-", dir=folder)
    try:
        database = await aiosqlite.connect(path, isolation_level=None)
        settings = f"page_size = {PAGE_SIZE}", "journal_mode = OFF", "synchronous = OFF"
        await database.executescript("".join(f"PRAGMA {setting};" for setting in settings) + _TABLES)
    finally:
        os.close(descriptor)
        Path(path).unlink()
    try:
        await database.execute_fetchall(f"PRAGMA max_page_count = {max(1, limit // PAGE_SIZE)}")
        await add_regexp(database)
        yield ScratchRecords(_OneConnection(database, limit), source, throttle)
    finally:
        await database.interrupt()
        await asyncio.shield(database.close())
