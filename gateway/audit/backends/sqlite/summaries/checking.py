"""Compares the stored summaries with what the records give."""

import math
import time
from itertools import pairwise
from typing import Any

import msgspec

from gateway.audit.backends.sqlite.database import Readers, as_json
from gateway.audit.backends.sqlite.summaries import store, tables
from gateway.audit.backends.sqlite.summaries.counting import RecordCounter
from gateway.audit.backends.sqlite.summaries.rows import RUN_PARTS
from gateway.audit.backends.sqlite.summaries.store import Block, in_range, rows_of_blocks, union_of
from gateway.audit.backends.sqlite.summaries.tables import FIGURE_COLUMNS, KEY_COLUMNS, TOTAL_COLUMNS
from gateway.audit.queries.throttle import ReadThrottle

ATTEMPTS = 3
_BLOCK = "json_array(first_seq, last_seq, first_hour, last_hour)"


async def first_false_block(
    readers: Readers, first_seq: int, last_seq: int | None, throttle: ReadThrottle
) -> int | None:
    """Gives the first seq of the first block within the range that says something else than its records.

    With no `last_seq`, the range has no end.
    """
    if not await readers.value("SELECT 1 FROM sqlite_master WHERE name = 'summary_state'"):
        return None  # a log of an earlier format
    if not await readers.value(f"SELECT {tables.IS_OF_THIS_VERSION}"):
        return None  # no query reads them
    parts = (f"{name} IS NOT json_extract(signature, '$[{at}]')" for at, name in enumerate(KEY_COLUMNS))
    if await readers.value(f"SELECT 1 FROM summary_keys WHERE {' OR '.join(parts)} LIMIT 1"):
        return first_seq
    done = first_seq * 8 - 1 if first_seq > 1 else -(2**63)
    query = """SELECT block, level, first_seq, last_seq FROM blocks WHERE block > ?1
        AND (?2 IS NULL OR block < (?2 + 1) * 8 AND last_seq <= ?2) ORDER BY block LIMIT 1"""
    counter = RecordCounter(readers)
    while found := await readers.fetch(query, (done, last_seq)):
        [(done, level, first, last)] = found
        if not (isinstance(last, int) and 1 <= first <= last):
            return max(1, int(first))
        started = time.thread_time()
        # Its records or its standings may change, and it be built again, between two readings.
        for _ in range(ATTEMPTS):
            if await _is_true(readers, counter, done, level, first, last):
                break
            counter = RecordCounter(readers)
        else:
            return int(first)
        await throttle.rest(time.thread_time() - started)
    return None


async def _is_true(
    readers: Readers, counter: RecordCounter, block: int, level: int, first: int, last: int
) -> bool:
    figures = ", ".join(FIGURE_COLUMNS)
    totals = f"json_group_array(json_array(json_array({', '.join(TOTAL_COLUMNS)}) || '', {figures}))"
    if level:
        below = f"(SELECT json_group_array({_BLOCK}) FROM blocks WHERE {in_range(first, last, level - 1)})"
        sources = f"{below}, {rows_of_blocks(first, last, level - 1)}"
    else:
        end, hour, counted = await counter.count(first, last, store.BLOCK_SIZE + 1)
        sources, values = (
            "?, ?",
            (as_json([(first, end, hour, hour)]), as_json(counted)),
        )
    # If retention has deleted the block meanwhile, this gives no row.
    query = f"""SELECT {_BLOCK}, {sources},
        (SELECT json_group_array(json_array(key, {figures}, {", ".join(RUN_PARTS)}))
            FROM summaries WHERE block = {block}),
        (SELECT {totals} FROM block_totals WHERE block = {block}),
        (SELECT {totals} FROM ({tables.totals_of(str(block))})),
        last_seq > (SELECT max(seq) FROM events) AND last_seq > (SELECT coalesce(max(seq), 0) FROM removed)
            OR EXISTS (SELECT 1 FROM blocks WHERE {in_range(first + 1, last, level)})
        FROM blocks WHERE block = {block} AND last_seq = {last}"""
    for *texts, overreaches in await readers.fetch(query, () if level else values):
        stored, parts, true_rows, rows, sums, true_sums = map(msgspec.json.decode, texts)
        parts = sorted((Block(*part) for part in parts), key=lambda part: part.first_seq)
        is_whole = parts and all(one.last_seq + 1 == next.first_seq for one, next in pairwise(parts))
        if overreaches or not is_whole or union_of(parts) != Block(*stored):
            return False
        return _are_same(rows, true_rows) and _are_same(sums, true_sums)
    return True


def _are_same(stored: list[list[Any]], true: list[list[Any]]) -> bool:
    by_first_seq = {row[2]: row for row in stored}
    return len(stored) == len(true) and all(
        (found := by_first_seq.get(row[2])) and (found == row or all(map(_is_close, found, row)))
        for row in true
    )


def _is_close(stored: object, true: object) -> bool:
    """The last digits of a sum depend on the order of adding, and on how it is written as JSON."""
    if isinstance(stored, float) and isinstance(true, int | float):
        return math.isclose(stored, true, rel_tol=1e-12)
    return stored == true
