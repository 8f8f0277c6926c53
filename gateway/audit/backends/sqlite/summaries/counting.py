"""Works out the rows of a block of level 0 from its records.

It gives the values that `rows.record_rows` gives in SQL, where parsing the lines takes ten times as long.
"""

import asyncio
import calendar
from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import astuple

from gateway.audit.backends.sqlite.aggregates import as_scalar
from gateway.audit.backends.sqlite.database import Readers, UnreadableLog, as_json
from gateway.audit.backends.sqlite.schema import FACET_COLUMNS
from gateway.audit.backends.sqlite.summaries.rows import COLUMNS, STANDING_PARTS
from gateway.audit.backends.sqlite.summaries.tables import KEY_COLUMNS, SUM_COLUMNS

MAX_KNOWN_KEYS = 4096
LONG_LINE = 4096  # bytes. Of a longer one only what counts is read, since an agent can make a URL very long.
_Value = str | int | float | None
_Usage: Any = msgspec.defstruct(
    "_Usage", [*((name, Any, 0) for name in SUM_COLUMNS), ("model", _Value, None)], gc=False
)


class _Decision(msgspec.Struct, frozen=True, gc=False):
    verdict: _Value = None
    capabilities_required: tuple[str, ...] | _Value = None


class _Metadata(msgspec.Struct, frozen=True, gc=False):
    host: _Value = None
    error: _Value = None
    status: _Value = None
    decision: _Decision = _Decision()
    usage: _Usage | None = None


class _Line(msgspec.Struct, gc=False):
    seq: int
    timestamp: str
    run_id: str | None = None
    trace_id: str | None = None
    metadata: _Metadata = _Metadata()


_decode_lines = msgspec.json.Decoder(_Line).decode_lines
_FACET_NAMES = FACET_COLUMNS.split(", ")
_OTHER_NAMES = ("verdict", "capabilities", "host", "model", "error", "status")
_STANDING_NAMES = [part.name for part in STANDING_PARTS]
_NO_SUMS = (0,) * len(SUM_COLUMNS)
_NUMBERS = (int, float)
_SHORTENED = """json_object('seq', seq, 'timestamp', timestamp, 'run_id', run_id, 'trace_id', trace_id,
    'metadata', json_object(
        'host', json_extract(line, '$.metadata.host'), 'error', json_extract(line, '$.metadata.error'),
        'status', json_extract(line, '$.metadata.status'), 'usage', json_extract(line, '$.metadata.usage'),
        'decision', json_object('verdict', json_extract(line, '$.metadata.decision.verdict'),
            'capabilities_required', json_extract(line, '$.metadata.decision.capabilities_required'))))"""
_READ = f"""SELECT json_group_array(facet), CAST(group_concat(counted, char(10)) AS BLOB),
    (SELECT json_group_array(json_array(seq, {", ".join(_STANDING_NAMES)})) FROM (
        SELECT * FROM standings WHERE seq BETWEEN ?1 AND ?2 ORDER BY seq LIMIT ?3))
    FROM (SELECT facet, iif(length(CAST(line AS BLOB)) > {LONG_LINE}, {_SHORTENED}, line) AS counted
        FROM events NOT INDEXED WHERE seq BETWEEN ?1 AND ?2 ORDER BY seq LIMIT ?3)"""
_FACETS = f"""SELECT json_group_array(json_array(facet, {FACET_COLUMNS})) FROM facets
    WHERE facet IN (SELECT value FROM json_each(?))"""
_KEYS = "SELECT json_group_array((SELECT key FROM summary_keys WHERE signature = value)) FROM json_each(?)"

# What decides a record's key: its facet, its standing, its decision, and the rest of _OTHER_NAMES.
_Traits = tuple[Any, ...]


class _Key(NamedTuple):
    id: int | None  # None if `summary_keys` does not have it
    keeps_run: bool
    keeps_trace: bool
    keeps_sums: bool


class Counted(NamedTuple):
    last_seq: int
    hour: int | None  # since 1970; None if the range has no record
    rows: list[list[Any]]  # each has a key, the FIGURE_COLUMNS, a run and a trace


class RecordCounter:
    """It remembers the keys that it has looked up, so make another once keys may have been deleted.

    `add_keys` is given the signatures that have no key yet.
    """

    def __init__(
        self, readers: Readers, add_keys: Callable[[list[str]], Awaitable[object]] | None = None
    ) -> None:
        self._readers = readers
        self._add_keys = add_keys
        self._keys: dict[_Traits, _Key] = {}

    async def count(self, first_seq: int, last_seq: int, limit: int) -> Counted:
        """Counts the first records of the range: at most `limit`, and only those of one hour."""
        [(facets, joined, stored)] = await self._readers.fetch(_READ, (first_seq, last_seq, limit))
        standings = {seq: tuple(values) for seq, *values in msgspec.json.decode(stored)}
        try:
            lines = _decoded(joined or b"")
            await asyncio.sleep(0)
            if not lines:
                return Counted(last_seq, None, [])
            hour, last_seq = lines[0].timestamp[:13], lines[-1].seq if len(lines) == limit else last_seq
            groups: dict[tuple[_Traits, str | None, str | None], list[_Line]] = defaultdict(list)
            for facet, line in zip(msgspec.json.decode(facets), lines, strict=True):
                if not line.timestamp.startswith(hour):
                    last_seq = line.seq - 1
                    break
                facts = line.metadata
                model = facts.usage and facts.usage.model
                traits = (
                    facet,
                    standings.get(line.seq),
                    facts.decision,
                    facts.host,
                    model,
                    facts.error,
                    facts.status,
                )
                groups[traits, line.run_id, line.trace_id].append(line)
            await self._look_up({traits for traits, _, _ in groups})
            return Counted(last_seq, _number_of(hour), self._rows(groups))
        except (ValueError, KeyError, AttributeError, msgspec.DecodeError) as error:
            raise UnreadableLog(error) from None

    async def _look_up(self, wanted: set[_Traits]) -> None:
        if len(self._keys) > MAX_KNOWN_KEYS:
            self._keys.clear()
        if not (unknown := [traits for traits in wanted if traits not in self._keys]):
            return
        found = await self._readers.value(_FACETS, (as_json([traits[0] for traits in unknown]),))
        facets = {
            id: dict(zip(_FACET_NAMES, values, strict=True)) for id, *values in msgspec.json.decode(found)
        }
        signatures = [_signature(facets[facet], *others) for facet, *others in unknown]
        ids = msgspec.json.decode(await self._readers.value(_KEYS, (as_json(signatures),)))
        if self._add_keys and None in ids:
            await self._add_keys([each for each, id in zip(signatures, ids, strict=True) if id is None])
            ids = msgspec.json.decode(await self._readers.value(_KEYS, (as_json(signatures),)))
        for traits, id in zip(unknown, ids, strict=True):
            unkept = _unkept_for(facets[traits[0]]["type"])
            self._keys[traits] = _Key(
                id, "run_id" not in unkept, "trace_id" not in unkept, "cost" not in unkept
            )

    def _rows(self, groups: dict[tuple[_Traits, str | None, str | None], list[_Line]]) -> list[list[Any]]:
        """Leaves out of each group what is not kept for its type, and joins those that are then alike."""
        rows: dict[tuple[Any, ...], list[Any]] = {}
        for (traits, run, trace), lines in groups.items():
            key = self._keys[traits]
            run = run if key.keeps_run else None
            trace = trace if key.keeps_trace and run is not None else None
            # The groups come in the order of their first records.
            row = rows.setdefault((key.id, run, trace), [key.id, 0, lines[0].seq, 0, *_NO_SUMS, run, trace])
            row[1], row[3] = row[1] + len(lines), max(row[3], lines[-1].seq)
            if key.keeps_sums and (
                usages := [astuple(line.metadata.usage) for line in lines if line.metadata.usage]
            ):
                by_kind = zip(row[4:-2], *usages, strict=False)
                row[4:-2] = [sum([each for each in kind if type(each) in _NUMBERS]) for kind in by_kind]
        return list(rows.values())


def _signature(
    facet: dict[str, Any], standing: tuple[Any, ...] | None, decision: _Decision, *others: _Value
) -> str:
    own = (decision.verdict, as_scalar(decision.capabilities_required), *others)
    values = (
        facet
        | dict(zip(_OTHER_NAMES, own, strict=True))
        | dict(zip(_STANDING_NAMES, standing or (), strict=False))
    )
    unkept = _unkept_for(facet["type"])
    return as_json([None if name in unkept else values.get(name) for name in KEY_COLUMNS])


@lru_cache(maxsize=256)
def _unkept_for(type: str) -> frozenset[str]:
    return frozenset(name for name, column in COLUMNS.items() if not column.holds_for([type]))


def _number_of(hour: str) -> int:
    return calendar.timegm((int(hour[:4]), int(hour[5:7]), int(hour[8:10]), int(hour[11:13]), 0, 0)) // 3600


def _decoded(lines: bytes) -> list[_Line]:
    try:
        return _decode_lines(lines)
    except msgspec.ValidationError:
        return list(map(_of_any_shape, lines.split(b"\n")))


def _of_any_shape(line: bytes) -> _Line:
    """Reads a line whose metadata may have any shape, as SQLite's JSON functions do."""

    def part(value: Any) -> dict[str, Any]:
        return value if isinstance(value, dict) else {}

    def plain(values: dict[str, Any], *names: str) -> list[_Value]:
        return [
            int(value) if isinstance(value := values.get(name), bool) else as_scalar(value) for name in names
        ]

    record = msgspec.json.decode(line)
    facts = part(record.get("metadata"))
    usage = part(facts.get("usage"))
    sums = map(usage.get, SUM_COLUMNS)
    host, error, status = plain(facts, "host", "error", "status")
    decision = _Decision(*plain(part(facts.get("decision")), "verdict", "capabilities_required"))
    metadata = _Metadata(host, error, status, decision, _Usage(*sums, *plain(usage, "model")))
    return _Line(record["seq"], record["timestamp"], record.get("run_id"), record.get("trace_id"), metadata)
