"""Builds the blocks that are missing, and stores standings.

Rows are worked out on a reading connection. The writer is held only while it stores one block.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from gateway.audit.backends.sqlite.database import Readers, as_json
from gateway.audit.backends.sqlite.summaries import tables
from gateway.audit.backends.sqlite.summaries.counting import RecordCounter
from gateway.audit.backends.sqlite.summaries.rows import DROP_UNUSED_KEYS, NO_END, TOP_LEVEL, WHOLE_LOG
from gateway.audit.backends.sqlite.summaries.tables import ADDED_UP, FIGURE_COLUMNS, block_id

if TYPE_CHECKING:
    from gateway.audit.log import AuditLog


BLOCK_SIZE = 1024
MAX_JOINED = 16
# By level. No block reaches across a multiple of its level's hours, so that charts can use it whole.
HOURS = (1, 1, 6, 24, 96, 384)
MAX_ROWS = 8192  # blocks are joined only while the writer can store their rows in a moment
DELETED_AT_A_TIME = 8  # blocks
LEVELS = range(TOP_LEVEL + 1)


class Standing(NamedTuple):
    """What later events say of one verdict."""

    is_retry: bool = False
    approval_status: str | None = None  # of the approval that it waited for
    answered_by: str | None = None  # a sorted list of people, as JSON
    depends_on_scope: bool = False  # a query that sees only a part of the log may judge it otherwise


class Block(NamedTuple):
    first_seq: int
    last_seq: int
    first_hour: int | None  # since 1970; None if retention has left no record in it
    last_hour: int | None


def rows_of_blocks(first_seq: int, last_seq: int, level: int) -> str:
    """An expression for the rows of the block that joins those of this level in a range, as JSON."""
    return f"""(SELECT json_group_array(json_array(key, {", ".join(FIGURE_COLUMNS)}, NULL, NULL)) FROM (
        SELECT key, {ADDED_UP} FROM summaries
        WHERE block IN (SELECT block FROM blocks WHERE {in_range(first_seq, last_seq, level)})
        GROUP BY key))"""


def in_range(first_seq: int, last_seq: int, level: int) -> str:
    """A test for the blocks of this level that start in a range."""
    return f"block >= {first_seq * 8:d} AND block < {(last_seq + 1) * 8:d} AND level = {level:d}"


class SummaryStore:
    """Call `prepare` until it returns True, before anything else. Methods raise what the writer raises."""

    def __init__(self, log: "AuditLog", readers: Readers) -> None:
        self._log = log
        self._readers = readers
        self._changes = 0
        self._seen = self._moment
        self._changed_from = NO_END  # the first seq whose standing has changed since then
        self._due = set(LEVELS)  # those at which a block may be waiting to be built
        self._without_holes: set[int] = set()  # the levels that lack only blocks at their end
        self._counter = RecordCounter(readers, self._add_keys)
        self._done = [0] * (TOP_LEVEL + 1)  # by level, the seq up to which no block is missing

    @property
    def _moment(self) -> tuple[int, int]:
        """It changes whenever blocks may have been deleted, and so what was read before may be stale."""
        return self._log.writer.removals, self._changes

    async def prepare(self) -> bool:
        """Tells whether the summaries are of this release. If they are not, it deletes a few of them."""
        state = await self._readers.fetch(
            "SELECT version, standings_until <= ? FROM summary_state", (self._log.size,)
        )
        if state == [(tables.VERSION, True)]:
            return True
        async with self._log.writing:
            if await self._readers.value("SELECT 1 FROM blocks LIMIT 1"):
                # From the top down, since the blocks below one must be there as long as it is.
                first = f"SELECT block FROM blocks ORDER BY block LIMIT {DELETED_AT_A_TIME}"
                await self._log.writer.change(f"DELETE FROM blocks WHERE block IN ({first})")
            else:
                await self._log.writer.change("INSERT INTO fresh_start VALUES (?)", (tables.VERSION,))
        return False

    async def build(self) -> bool:
        """Builds the first missing block of each level, and tells whether there was any to build."""
        moment, built = self._moment, False
        if moment != self._seen:
            await self._rewind(moment)
        if self.has_new_block:
            self._due.add(0)
        for level in LEVELS:
            if level in self._due:
                if await (self._join(level, moment) if level else self._build_from_records(moment)):
                    built = True
                    self._due.add(level + 1)
                else:
                    self._due.remove(level)
        return built

    @property
    def has_new_block(self) -> bool:
        return self._log.size - self._done[0] > BLOCK_SIZE

    async def _rewind(self, moment: tuple[int, int]) -> None:
        """Goes back to before the blocks that may have been deleted."""
        changed_from = self._changed_from
        if moment[0] != self._seen[0]:
            self._counter, changed_from = RecordCounter(self._readers, self._add_keys), 0
        for level, done in enumerate(self._done):
            if done >= changed_from:
                before = in_range(0, changed_from, level)
                query = f"SELECT last_seq FROM blocks WHERE {before} ORDER BY block DESC LIMIT 1"
                self._done[level] = min(done, await self._readers.value(query) or 0)
        self._seen, self._due, self._without_holes = moment, set(LEVELS), set()
        if moment == self._moment:
            self._changed_from = NO_END

    async def _first_hole(self, level: int) -> tuple[int, int]:
        """Gives the first range that has no block of this level. It ends at NO_END if none follows."""
        first, last = self._done[level] + 1, NO_END
        if level in self._without_holes:
            return first, last
        following = f"FROM blocks WHERE {in_range(first, NO_END, level)} ORDER BY block"
        query = f"""SELECT first_seq, last_seq, next FROM (
            SELECT first_seq, last_seq, lead(first_seq, 1, {NO_END + 1}) OVER (ORDER BY block) AS next
            FROM (SELECT {first - 1} AS last_seq, 0 AS first_seq, 0 AS block
                UNION ALL SELECT * FROM (SELECT last_seq, first_seq, block {following}))
            ) WHERE next > last_seq + 1 LIMIT 1"""
        for _, before, after in await self._readers.fetch(query):
            first, last = before + 1, after - 1
        self._done[level] = first - 1
        if last == NO_END:
            self._without_holes.add(level)
        return first, last

    async def _build_from_records(self, moment: tuple[int, int]) -> bool:
        first, last = await self._first_hole(0)
        size = self._log.size
        if last == NO_END and size - first < BLOCK_SIZE:
            return False
        last, hour, rows = await self._counter.count(first, min(last, size), BLOCK_SIZE)
        await self._store(Block(first, last, hour, hour), 0, as_json(rows), moment)
        return True

    async def _join(self, level: int, moment: tuple[int, int]) -> bool:
        first, last = await self._first_hole(level)
        query = f"""SELECT first_seq, last_seq, first_hour, last_hour FROM blocks
            WHERE {in_range(first, last, level - 1)} ORDER BY block LIMIT {MAX_JOINED + 1}"""
        below = [Block(*row) for row in await self._readers.fetch(query)]
        if not (joined := _joinable(below, first, last, HOURS[level])):
            return False
        while True:
            rows = await self._readers.value(
                f"SELECT {rows_of_blocks(first, joined[-1].last_seq, level - 1)}"
            )
            if len(joined) == 1 or rows.count("[") <= MAX_ROWS:
                break
            del joined[len(joined) // 2 :]
        await self._store(union_of(joined), level, rows, moment)
        return True

    async def _store(self, block: Block, level: int, rows: str, moment: tuple[int, int]) -> None:
        values = (block_id(block.first_seq, level), *block[1:], rows)
        async with self._log.writing:
            if moment == self._moment:
                await self._log.writer.change("INSERT INTO new_block VALUES (?, ?, ?, ?, ?)", values)
                self._done[level] = block.last_seq

    async def _add_keys(self, signatures: list[str]) -> None:
        statement = "INSERT OR IGNORE INTO summary_keys (signature) SELECT value FROM json_each(?)"
        async with self._log.writing:
            # Keys of records that retention has just removed must not come back.
            if self._seen[0] == self._log.writer.removals:
                await self._log.writer.change(statement, (as_json(signatures),))

    async def drop_unused_keys(self) -> None:
        """Deletes the keys that no block has. Do not call it while `build` runs."""
        self._counter = RecordCounter(self._readers, self._add_keys)
        async with self._log.writing:
            await self._log.writer.change(DROP_UNUSED_KEYS, (WHOLE_LOG,))

    async def standings_until(self) -> int:
        return int(await self._readers.value("SELECT standings_until FROM summary_state") or 0)

    async def standings(
        self, first_seq: int, last_seq: int, others: Sequence[int] = ()
    ) -> dict[int, Standing]:
        """Gives the stored standings in a range, and those of the `others` seqs."""
        query = f"""SELECT json_group_array(json_array(seq, {", ".join(Standing._fields)})) FROM standings
            WHERE seq BETWEEN ? AND ? OR seq IN (SELECT value FROM json_each(?))"""
        found = await self._readers.value(query, (first_seq, last_seq, as_json(others)))
        return {seq: Standing(*values) for seq, *values in msgspec.json.decode(found)}

    async def save_standings(self, changes: Mapping[int, Standing | None], until: int, removals: int) -> bool:
        """Stores them, with the seq up to which they are worked out. None deletes one.

        Stores nothing, and returns False, if retention has removed records since the writer had `removals`.
        """
        rows: list[Any] = [(seq, *(standing or ())) for seq, standing in changes.items()]
        async with self._log.writing:
            if removals != self._log.writer.removals:
                return False
            try:
                await self._log.writer.change(
                    "INSERT INTO new_standings VALUES (?, ?)", (as_json(rows), until)
                )
            finally:
                self._changes += bool(rows)
                self._changed_from = min([self._changed_from, *changes])
        return True


def _joinable(below: list[Block], first_seq: int, last_seq: int, hours: int) -> list[Block]:
    """Gives the blocks that make up the next one of a hole, or none while more may still join them."""
    joined: list[Block] = []
    for block in below:
        if block.first_seq != (joined[-1].last_seq + 1 if joined else first_seq):
            return []
        whole = union_of([*joined, block])
        if joined and (whole.first_hour or 0) // hours != (whole.last_hour or 0) // hours:
            return joined
        joined.append(block)
        if len(joined) == MAX_JOINED or block.last_seq == last_seq:
            return joined
    return []


def union_of(blocks: Sequence[Block]) -> Block:
    hours = [hour for block in blocks for hour in block[2:] if hour is not None]
    return Block(blocks[0].first_seq, blocks[-1].last_seq, min(hours, default=None), max(hours, default=None))
