"""`Records` that take their counts and sums from summaries where they can, and give the same answers."""

import re
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from contextlib import aclosing, suppress
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec

from gateway.audit.backends.sqlite.chain import SqliteChain
from gateway.audit.backends.sqlite.database import Readers, as_json
from gateway.audit.backends.sqlite.records import Finder, SqliteRecords, WriteProgress
from gateway.audit.backends.sqlite.selection import Sql, one_of
from gateway.audit.backends.sqlite.summaries.matching import (
    NotSummarized,
    columns_in,
    condition_of,
    key_part,
    types_of,
)
from gateway.audit.backends.sqlite.summaries.rows import RUN_PARTS, Span, record_rows
from gateway.audit.backends.sqlite.summaries.statements import (
    RowSelection,
    Sum,
    add_up,
    as_array,
    fetch,
    matching_rows,
)
from gateway.audit.events.credentials import CREDENTIAL_RETRIEVED
from gateway.audit.queries.records import EventFilter, Group, Grouping, Record, Scalar
from gateway.audit.queries.throttle import ReadThrottle

FIRST_RECORDS = 256  # of a scan, which are read at once: a view's scan seldom has more
FEW_MATCHES = 256  # in so few, rows seldom count more than two records
FEW_RECORDS = 4096  # so many are read sooner than the blocks of one more level
# Only these types have many records or many facets. The index finds the others at once.
NUMEROUS = ("action.", CREDENTIAL_RETRIEVED.name, "run.", "approval.")
_BOUNDS = ("start_time", "end_time", "start_seq", "end_seq", "log")


class _Piece(NamedTuple):
    """A block or a gap that has matches."""

    level: int | None  # None for a gap
    from_seq: int
    to_seq: int
    matches: int
    first_seq: int  # of those
    last_seq: int


class _SummarizedMatches:
    """Raises NotSummarized if too much of the range has no summary."""

    def __init__(self, readers: Readers, query: RowSelection) -> None:
        self._readers = readers
        self._query = query
        self._whole: list[_Piece] | None = None

    def between(self, first_seq: int, last_seq: int) -> "_SummarizedMatches":
        query = self._query
        first_seq, last_seq = max(first_seq, query.first_seq), min(last_seq, query.last_seq)
        return _SummarizedMatches(self._readers, replace(query, first_seq=first_seq, last_seq=last_seq))

    def having(self, field: str, value: Scalar) -> "_SummarizedMatches":
        where = self._query.where & one_of(field, (value,))
        return _SummarizedMatches(self._readers, replace(self._query, where=where))

    async def count(self) -> int:
        return sum(piece.matches for piece in await self._largest_pieces())

    async def count_by(self, field: str) -> dict[Any, int]:
        [groups] = await add_up(
            self._readers, self._query, [Sum(Sql("1"), [field], [], None, has_times=False)]
        )
        return {group[-1]: group[0] for group in groups}

    async def seqs(self, descending: bool, limit: int, offset: int) -> list[int]:
        """Goes down the levels, in only those blocks that the page lies in."""
        pieces = await self._largest_pieces()
        while True:
            pieces, offset = _holding(sorted(pieces, key=_place, reverse=descending), limit, offset)
            large = [Span(each.from_seq, each.to_seq, each.level - 1) for each in pieces if each.level]
            ranges = [(each.first_seq, each.last_seq) for each in pieces]
            is_rare = sum(each.matches for each in pieces) <= FEW_MATCHES
            if len(pieces) > 2 and (is_rare or not large):
                ranges = await self._narrowed(pieces)
            if not large or sum(last - first for first, last in ranges) <= FEW_RECORDS:
                break
            pieces = [each for each in pieces if not each.level] + await self._pieces(large)
        where, order = self._query.where, "DESC" if descending else "ASC"
        one_range = "(SELECT json_extract(value, '$[0]') AS from_seq, json_extract(value, '$[1]') AS to_seq)"
        found = await self._readers.value(
            f"""SELECT json_group_array((SELECT json_group_array(first_seq) FROM (
                SELECT first_seq FROM ({record_rows(sorted(columns_in(where)), one_range)}) WHERE {where.text}
                ORDER BY first_seq {order} LIMIT ?))) FROM json_each(?)""",
            (*where.values, offset + limit, as_json(ranges)),
        )
        seqs = sorted(map(int, re.findall(r"\d+", found)), reverse=descending)
        return seqs[offset : offset + limit]

    async def _largest_pieces(self) -> list[_Piece]:
        if self._whole is None:
            self._whole = await self._pieces([self._query.span])
        return self._whole

    async def _pieces(self, spans: list[Span]) -> list[_Piece]:
        counted = matching_rows(self._query).within(
            """SELECT from_seq, to_seq, sum(count) AS n, min(first_seq) AS first, max(last_seq) AS last
            FROM ({}) GROUP BY from_seq"""
        )
        level = "(SELECT 7 - block % 8 FROM chosen WHERE chosen.from_seq = found.from_seq)"
        rows = await fetch(
            self._readers, spans, as_array(counted, f"{level}, from_seq, to_seq, n, first, last")
        )
        return [_Piece(*row) for row in rows]

    async def _narrowed(self, pieces: list[_Piece]) -> list[tuple[int, int]]:
        """Gives short ranges that hold the matches. A row that counts one or two records has their seqs."""
        spans = [Span(each.from_seq, each.to_seq) for each in pieces]
        rows = await fetch(
            self._readers,
            spans,
            as_array(matching_rows(self._query, exact=True), "first_seq, last_seq, count"),
        )
        ends = [(seq, seq) for first, last, count in rows if count <= 2 for seq in (first, last)]
        ranges: list[tuple[int, int]] = []
        for first, last in sorted(ends + [(first, last) for first, last, count in rows if count > 2]):
            if ranges and first <= ranges[-1][1]:
                ranges[-1] = ranges[-1][0], max(last, ranges[-1][1])
            else:
                ranges.append((first, last))
        return ranges


def _place(piece: _Piece) -> int:
    return piece.from_seq


def _holding(pieces: list[_Piece], limit: int, offset: int) -> tuple[list[_Piece], int]:
    """Gives those of the pieces that a page lies in, and the page's offset in them."""
    kept: list[_Piece] = []
    matches = 0
    for piece in pieces:
        if not kept and piece.matches <= offset:
            offset -= piece.matches
        elif matches < offset + limit:
            kept.append(piece)
            matches += piece.matches
    return kept, offset


async def _never() -> bool:
    return False


class SummarizedRecords(SqliteRecords):
    """The records as lists and totals read them. While `is_in_use` is false, it reads no summary."""

    def __init__(
        self, readers: Readers, chain: SqliteChain, log: WriteProgress, throttle: ReadThrottle
    ) -> None:
        super().__init__(readers, chain, log, throttle)
        self._own_chain = chain
        self.are_prepared = False  # the stored summaries are known to be of this release
        # Brings the standings up to date if that is quickly done, and tells whether it did.
        self.update_standings: Callable[[], Awaitable[bool]] = _never

    @property
    def is_in_use(self) -> bool:
        return self.are_prepared and not self._own_chain.has_false_summary

    async def has_standings(self, scope: EventFilter) -> bool:
        """Tells whether a filter on the verdicts among `scope` may use `standing`."""
        if not (self.is_in_use and await self.update_standings()):
            return False
        query = """SELECT json_group_array(seq) FROM standings INDEXED BY standings_that_depend_on_scope
            WHERE depends_on_scope"""
        doubtful = await self._readers.value(query)
        if doubtful == "[]":
            return True
        among = Sql("seq IN (SELECT value FROM json_each(?))", (doubtful,))
        selection = await self.select(scope, self._log.size)
        return not await self._seqs(selection.by_seq(among), False, 1)

    async def aggregate(
        self, filter: EventFilter, *, by: Sequence[str] = (), sums: Sequence[str] = (), limit: int = 10_000
    ) -> list[Group]:
        if found := await self.aggregate_each(filter, [Grouping(filter, by, sums, has_times=True)]):
            return found[0][:limit]
        return await super().aggregate(filter, by=by, sums=sums, limit=limit)

    async def aggregate_each(
        self, scope: EventFilter, wanted: Sequence[Grouping]
    ) -> list[list[Group]] | None:
        """Gives all the groups of each in one reading, or None if summaries cannot.

        The filter of each must be `scope`, narrowed by conditions that name no time, seq or run.
        """
        try:
            sums = [
                Sum.of(each, _condition(each.events), types_of(each.events), scope.run_id is not None)
                for each in wanted
            ]
            found = await add_up(self._readers, await self._query(scope, await self._settled_size()), sums)
        except NotSummarized:
            return None
        return [
            [
                Group(tuple(key), count, tuple(totals), first, last)
                for count, first, last, totals, *key in sorted(groups, key=itemgetter(0), reverse=True)
            ]
            for groups in found
        ]

    async def scan(self, filter: EventFilter, *, descending: bool = False) -> AsyncGenerator[Record, None]:
        selection = await self.select(filter, await self._settled_size())
        seqs = await self._seqs(selection, descending, FIRST_RECORDS)
        for line in await self._lines_at(seqs):
            yield self._record(line)
        if len(seqs) == FIRST_RECORDS:
            first, last = (1, seqs[-1] - 1) if descending else (seqs[-1] + 1, selection.last_seq)
            rest = filter.also(EventFilter(start_seq=first, end_seq=last))
            async with aclosing(super().scan(rest, descending=descending)) as records:
                async for record in records:
                    yield record

    async def places_in_runs(self, counted: EventFilter, wanted: Sequence[Record]) -> dict[str, int]:
        """Gives, by event id, how many matches of the same agent and run lie at or before each record."""
        wanted = sorted(wanted, key=lambda record: record.seq)
        runs = tuple({record.run_id or "" for record in wanted})
        before, by = counted.but(run_id=runs, end_seq=wanted[0].seq - 1), ("agent_id", "run_id")
        [earlier] = await self.aggregate_each(before, [Grouping(before, by)]) or [
            await super().aggregate(before, by=by, limit=2**31)
        ]
        counts = {group.key: group.count for group in earlier}
        # The rest is counted in the index, each record from the one before it in its run.
        done: dict[tuple[Scalar, ...], int] = {}
        steps = []
        for record in wanted:
            run = (record.agent_id, record.run_id)
            steps.append((*run, done.get(run, wanted[0].seq - 1), record.seq))
            done[run] = record.seq
        facets = (await self.select(counted, self._log.size)).facets
        found = await self._readers.value(
            f"""SELECT json_group_array((
                SELECT count(*) FROM events INDEXED BY events_by_run CROSS JOIN facets USING (facet)
                WHERE run_id = json_extract(value, '$[1]') AND seq > json_extract(value, '$[2]')
                AND seq <= json_extract(value, '$[3]') AND agent_id IS json_extract(value, '$[0]')
                AND {facets.text or 1})) FROM json_each(?)""",
            (*facets.values, as_json(steps)),
        )
        places = {}
        for record, step, count in zip(wanted, steps, msgspec.json.decode(found), strict=True):
            places[record.id] = counts[step[:2]] = counts.get(step[:2], 0) + count
        return places

    async def _find(self, filter: EventFilter, size: int, find: Finder) -> tuple[list[int], int]:
        if filter.run_id is None:
            with suppress(NotSummarized):
                return await find(_SummarizedMatches(self._readers, await self._query(filter, size)))
        return await super()._find(filter, size, find)

    async def _query(self, filter: EventFilter, size: int) -> RowSelection:
        types = types_of(filter)
        if not self.is_in_use or (types is not None and not any(each.startswith(NUMEROUS) for each in types)):
            raise NotSummarized
        where = _condition(filter)
        within = await self.select(EventFilter(**{name: getattr(filter, name) for name in _BOUNDS}), size)
        if within.events.text:  # the clock was set back, so the times are not one range of seqs
            raise NotSummarized
        return RowSelection(within.first_seq, within.last_seq, where, filter.matches().get("run_id"))


def _condition(filter: EventFilter) -> Sql:
    if filter.run_id is not None:
        key_part("run_id", types_of(filter), RUN_PARTS)
    return condition_of(filter.but(run_id=None, **dict.fromkeys(_BOUNDS)))
