"""Counts and sums over a selection, in SQLite."""

import heapq
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import msgspec

from gateway.audit.backends.sqlite.database import Readers
from gateway.audit.backends.sqlite.selection import Sql, SqlSelection, json_path
from gateway.audit.queries.records import BUCKET_LENGTHS, FIELDS, Group, Scalar

WINDOW = 100_000  # records a statement, so that none holds the write-ahead log for long
MAX_GROUPS = 50_000  # past this, the smallest are dropped between windows


async def aggregate(
    readers: Readers,
    selection: SqlSelection,
    columns: Mapping[str, str],
    by: Sequence[str],
    sums: Sequence[str],
    limit: int,
) -> list[Group]:
    """Implements `Records.aggregate` for a selection. `columns` are the `facet_columns` of its filter."""
    groups: dict[tuple[Scalar, ...], Group] = {}
    reads_lines = sums or selection.events.text or not set(by) <= set(columns)
    for first_seq in range(selection.first_seq, selection.last_seq + 1, WINDOW):
        window = selection.between(first_seq, first_seq + WINDOW - 1)
        if reads_lines and await _is_dense(readers, window):
            window = replace(window, access="NOT INDEXED")
        source = window.source(counting=True)
        rows = await readers.fetch(_query(source.text, columns, by, sums), source.values)
        for first, last, keys, _, _, count, *totals in rows:
            key = tuple(map(as_scalar, msgspec.json.decode(keys)))
            if earlier := groups.get(key):
                count, first = count + earlier.count, earlier.first
                totals = [before + total for before, total in zip(earlier.sums, totals, strict=True)]
            groups[key] = Group(key, count, tuple(totals), first, last)
        if len(groups) > MAX_GROUPS:
            groups = {group.key: group for group in _largest(groups, MAX_GROUPS)}
    return _largest(groups, limit)


async def _is_dense(readers: Readers, window: SqlSelection) -> bool:
    """Tells whether so many records match that reading them in order is quicker than the index.

    A page holds about eight records, and the index loses once there is a match on each page.
    """
    if window.access:
        return False
    count = replace(window, events=Sql()).count()
    [(_, matches)] = await readers.fetch(count.text, count.values)
    return bool(matches * 8 > window.last_seq - window.first_seq)


def _largest(groups: dict[tuple[Scalar, ...], Group], limit: int) -> list[Group]:
    return heapq.nlargest(limit, groups.values(), key=lambda group: group.count)


def as_scalar(value: object) -> Scalar:
    """Gives a part of a group's key. A list or an object becomes its JSON text."""
    return (
        value
        if value is None or isinstance(value, str | int | float)
        else msgspec.json.encode(value).decode()
    )


def _query(source: str, columns: Mapping[str, str], by: Sequence[str], sums: Sequence[str]) -> str:
    """Builds the statement. It groups by facet first, so it reads only the index unless it needs lines."""
    from_line = {name: f"key{n}" for n, name in enumerate(by) if name not in columns}
    inner = [f"{_key(name)} AS {alias}" for name, alias in from_line.items()]
    inner += [f"total({_number(path)}) AS sum{n}" for n, path in enumerate(sums)]
    keys = [f"json({from_line[name]})" if name in from_line else columns[name] for name in by]
    return f"""
        WITH by_facet AS (
            SELECT facet, min(seq) AS first, max(seq) AS last, count(*) AS count {_and_also(inner)}
            FROM {source} GROUP BY facet {_and_also(from_line.values())}
        ), by_key AS (
            SELECT json_array({", ".join(keys)}), min(first) AS first, max(last) AS last, sum(count)
                {_and_also(f"total(sum{n})" for n in range(len(sums)))}
            FROM by_facet CROSS JOIN facets USING (facet) GROUP BY 1
        )
        SELECT (SELECT timestamp FROM events WHERE seq = first),
            (SELECT timestamp FROM events WHERE seq = last), *
        FROM by_key"""


def _and_also(columns: Iterable[str]) -> str:
    return "".join(f", {column}" for column in columns)


def _key(name: str) -> str:
    """An expression for the key as JSON text."""
    if name in BUCKET_LENGTHS:
        return f"json_quote(substr(timestamp, 1, {BUCKET_LENGTHS[name]}))"
    if every := re.fullmatch(r"every:([1-9][0-9]{0,9})", name):
        return f"strftime('%s', substr(timestamp, 1, 19)) / {every[1]} * {every[1]}"
    if name not in FIELDS and not name.startswith("metadata."):
        raise ValueError(f"events cannot be grouped by {name!r}")
    path = json_path(name)
    return (
        f"CASE json_type(line, {path}) WHEN 'true' THEN 'true' WHEN 'false' THEN 'false'"
        f" ELSE json_quote(json_extract(line, {path})) END"
    )


def _number(name: str) -> str:
    path = json_path(name)
    return f"iif(json_type(line, {path}) IN ('integer', 'real'), json_extract(line, {path}), 0)"
