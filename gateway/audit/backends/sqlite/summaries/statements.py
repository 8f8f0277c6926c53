"""The statements that count and add up the rows of summaries, together with the records outside of them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec

from gateway.audit.backends.sqlite.aggregates import MAX_GROUPS
from gateway.audit.backends.sqlite.database import Readers, as_json
from gateway.audit.backends.sqlite.selection import Sql, joined, one_of
from gateway.audit.backends.sqlite.summaries.matching import NotSummarized, Types, columns_in, key_part
from gateway.audit.backends.sqlite.summaries.rows import KEY_PARTS, RUN_PARTS, SUMS, Span, cover, record_rows
from gateway.audit.backends.sqlite.summaries.tables import (
    IS_OF_THIS_VERSION,
    KEY_COLUMNS,
    SUM_COLUMNS,
    TOTAL_COLUMNS,
)
from gateway.audit.queries.records import Grouping

MAX_UNSUMMARIZED = 50_000  # with more records outside of blocks, the log's indexes are quicker
FEW_KEYS = 200  # so few are looked up in each block. For more, it is quicker to read the whole summary.

_PLACE = "from_seq, to_seq, hour"
_FIGURES = "count, first_seq, last_seq"
_COUNTED = "sum(count) AS count"
_ADDED = f"{_COUNTED}, min(first_seq) AS first_seq, max(last_seq) AS last_seq"


@dataclass(frozen=True)
class RowSelection:
    """The rows in a range of seqs whose key meets a condition, and perhaps only those of some runs."""

    first_seq: int
    last_seq: int
    where: Sql
    runs: tuple[str, ...] | None = None

    @property
    def span(self) -> Span:
        return Span(self.first_seq, self.last_seq)


def _listed(*columns: Collection[str]) -> str:
    return ", ".join(name for each in columns for name in sorted(each))


def _fits_totals(names: Collection[str]) -> bool:
    return set(names) <= {*TOTAL_COLUMNS, *SUM_COLUMNS}


def _of_summaries(where: Sql, columns: str, blocks: str = "chosen", then: str = "") -> Sql:
    """A query for the matching rows of the blocks' summaries. `then` joins other tables to them."""
    rows = f"SELECT {columns} FROM {blocks} CROSS JOIN summaries USING (block) {then}"
    if where.text == "1":
        return Sql(rows)
    # A block of level 0 has about a quarter of the rows.
    few = f"(SELECT count(*) FROM keys) <= {FEW_KEYS} / iif({blocks}.block % 8 = 7, 4, 1)"
    return where.within(
        f"""SELECT * FROM (WITH keys AS (SELECT key FROM summary_keys WHERE {{}})
        {rows} WHERE {few} AND key IN keys UNION ALL {rows} WHERE NOT {few} AND +key IN keys)"""
    )


def _of_blocks(where: Sql, names: Collection[str], blocks: str = "chosen", *, exact: bool = False) -> Sql:
    columns = _listed([_PLACE], [_FIGURES], names)
    if not exact and _fits_totals({*names, *columns_in(where)}):
        return where.within(
            f"SELECT {columns} FROM {blocks} CROSS JOIN block_totals USING (block) WHERE {{}}"
        )
    return _of_summaries(
        where, columns, blocks, "CROSS JOIN summary_keys USING (key)" * bool(set(names) & {*KEY_COLUMNS})
    )


def _of_gaps(selection: RowSelection, names: Collection[str], place: str = _PLACE) -> Sql:
    needed = sorted({*names, *columns_in(selection.where)})
    rows = Sql(record_rows(needed, "gaps"))
    if selection.runs is not None:
        rows = Sql(f"{record_rows(needed, 'gaps', 'INDEXED BY events_by_run')} WHERE ") + _of_runs(
            selection.runs
        )
    return rows.within(f"SELECT {_listed([place], [_FIGURES], names)} FROM ({{}}) WHERE ") + selection.where


def _of_runs(runs: tuple[str, ...]) -> Sql:
    return Sql("run_id NOT NULL") & one_of("run_id", runs)


def matching_rows(selection: RowSelection, names: Collection[str] = (), *, exact: bool = False) -> Sql:
    """A query, to follow `cover`, for the matching rows. With `exact`, each is of one key."""
    return joined("UNION ALL", [_of_blocks(selection.where, names, exact=exact), _of_gaps(selection, names)])


def as_array(rows: Sql, columns: str) -> Sql:
    return rows.within(f"(SELECT json_group_array(json_array({columns})) FROM ({{}}) AS found)")


async def fetch(readers: Readers, spans: Sequence[Span], value: Sql, tables: Sql | None = None) -> Any:
    """Gives a value that is JSON. It is one statement, so it sees the blocks of one moment.

    `tables` are defined after those of `cover`. Raises NotSummarized if too many records are in no block.
    """
    statement = Sql(f"WITH RECURSIVE {cover()}", (as_json(spans),)) + (
        tables.within(", {}") if tables else Sql()
    )
    is_summarized = (
        f"{IS_OF_THIS_VERSION} AND (SELECT total(to_seq - from_seq + 1) FROM gaps) <= {MAX_UNSUMMARIZED}"
    )
    statement += value.within(f" SELECT CASE WHEN {is_summarized} THEN {{}} END")
    if (found := await readers.value(statement.text, statement.values)) is None:
        raise NotSummarized
    return msgspec.json.decode(found)


class Sum(NamedTuple):
    """A grouping, in terms of the columns of rows."""

    where: Sql
    keys: list[str]  # expressions
    sums: list[str]
    hours: int | None  # the length of its time buckets
    has_times: bool

    @classmethod
    def of(cls, grouping: Grouping, where: Sql, types: Types, of_runs: bool) -> "Sum":
        keys, hours = [], None
        for path in grouping.by:
            every = re.fullmatch(r"every:([1-9][0-9]{0,9})", path)
            if every and not (int(every[1]) % 3600 or hours or of_runs):
                hours = int(every[1]) // 3600
                keys.append(f"hour / {hours} * {every[1]}")
            else:
                keys.append(key_part(path, types, KEY_PARTS | RUN_PARTS if of_runs else KEY_PARTS).name)
        return cls(
            where,
            keys,
            [key_part(path, types, SUMS).name for path in grouping.sums],
            hours,
            grouping.has_times,
        )

    @property
    def names(self) -> set[str]:
        return {*(key for key in self.keys if key.isidentifier()), *self.sums}

    def over(self, rows: Sql) -> Sql:
        """Gives its groups as an array. Each has a count, two times, the sums, and the parts of its key."""
        keys = [f"{key} AS key{at}" for at, key in enumerate(self.keys)]
        columns = ", ".join(
            [
                _ADDED if self.has_times else _COUNTED,
                *keys,
                *(f"total({name}) AS {name}" for name in self.sums),
            ]
        )
        by = ", ".join(self.keys) or "NULL"
        groups = rows.within(f"SELECT {columns} FROM ({{}}) GROUP BY {by} LIMIT {MAX_GROUPS + 1}")
        times = [
            f"(SELECT timestamp FROM events WHERE seq = {end})" if self.has_times else "''"
            for end in ("first_seq", "last_seq")
        ]
        parts = [f"key{at}" for at in range(len(keys))]
        return as_array(groups, ", ".join(["count", *times, f"json_array({', '.join(self.sums)})", *parts]))


async def add_up(readers: Readers, scope: RowSelection, wanted: Sequence[Sum]) -> list[list[list[Any]]]:
    """Gives the groups of each, among the rows of `scope`. Summaries and gaps are read once for all.

    Raises NotSummarized past MAX_GROUPS, since an agent can name another model or trace in each request.
    """
    needs = [each.names | columns_in(each.where) for each in wanted]
    lengths = {each.hours for each in wanted if each.hours}
    if len(lengths) > 1:
        raise NotSummarized
    place = _PLACE if lengths else "from_seq, to_seq, NULL AS hour"
    tables = [_of_gaps(scope, set().union(*needs), place).within("loose AS ({})")]
    if names := [need for each, need in zip(wanted, needs, strict=True) if not each.hours]:
        whole = set().union(*names)
        loose = Sql(f"SELECT {_listed([_FIGURES], whole)} FROM loose")
        tables.append(
            joined(
                "UNION ALL", [_by_key(scope, whole, any(each.has_times for each in wanted)), loose]
            ).within("whole AS ({})")
        )
    # Every block of level 0 lies in one hour, so these blocks leave the same gaps.
    tables += [Sql(cover(hours, "hourly_"), (as_json([scope.span]),)) for hours in lengths]
    results = []
    for each in wanted:
        rows = each.where.within("SELECT * FROM whole WHERE {}")
        if each.hours:
            loose = each.where.within(
                f"SELECT {_listed([_PLACE], [_FIGURES], each.names)} FROM loose WHERE {{}}"
            )
            rows = joined("UNION ALL", [_of_blocks(each.where, each.names, "hourly_chosen"), loose])
        results.append(each.over(rows))
    value = joined("|| ',' ||", results).within("'[' || {} || ']'")
    found: list[list[list[Any]]] = await fetch(readers, [scope.span], value, joined(",", tables))
    if any(len(groups) > MAX_GROUPS for groups in found):
        raise NotSummarized
    return found


def _by_key(scope: RowSelection, names: set[str], has_times: bool) -> Sql:
    """A query for the rows of the scope's blocks, added up by key."""
    sums, of_run, columns = names & {*SUM_COLUMNS}, names & RUN_PARTS.keys(), _listed([_FIGURES], names)
    if scope.runs is not None:
        in_range = Sql(
            "block >= ? AND EXISTS "
            "(SELECT 1 FROM blocks WHERE block = summaries.block AND level = 0 AND last_seq <= ?)",
            (scope.first_seq * 8, scope.last_seq),
        )
        where = (
            _of_runs(scope.runs)
            & scope.where.within("+key IN (SELECT key FROM summary_keys WHERE {})")
            & in_range
        )
        rows = where.within("SELECT * FROM summaries INDEXED BY summaries_by_run WHERE {}")
    elif _fits_totals(names | columns_in(scope.where)):
        return _of_blocks(scope.where, names).within(f"SELECT {columns} FROM ({{}})")
    else:
        rows = _of_summaries(scope.where, _listed(["key"], [_FIGURES if has_times else "count"], sums))
    counted = _ADDED if has_times else f"{_COUNTED}, NULL AS first_seq, NULL AS last_seq"
    added = _listed(["key"], [counted], of_run, [f"total({name}) AS {name}" for name in sums])
    return rows.within(
        f"""SELECT {columns} FROM (SELECT {added} FROM ({{}}) GROUP BY {_listed(of_run, ["key"])})
        CROSS JOIN summary_keys USING (key)"""
    )
