"""`Chain` over an audit.db. It takes nothing in the file on trust, not even a column's type."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypedDict

import msgspec

from gateway.audit.backends.sqlite import schema
from gateway.audit.backends.sqlite.database import Readers, as_json
from gateway.audit.events.log import AUDIT_COSIGNED
from gateway.audit.fields import FACET_FIELDS
from gateway.audit.proving.chain_replay import Break
from gateway.audit.proving.merkle import Node
from gateway.audit.queries.records import Head, RecordRange, Removed
from gateway.audit.queries.throttle import ReadThrottle
from gateway.audit.writing.indexed_details import DETAILS, VERDICTS, details_of

_Facet: Any = msgspec.defstruct("_Facet", [(name, Any, None) for name in FACET_FIELDS], gc=False)
_facet_in_line = msgspec.json.Decoder(_Facet).decode
_FACET_AS_JSON = "json_array(json_object({}), json_array({}))".format(
    ", ".join(f"'{name}', {name}" for name in FACET_FIELDS), ", ".join(DETAILS.values())
)
# The same bytes under another type hash as before, and compare otherwise in every filter.
_FILED_UNDER = "iif(typeof(facet) = 'integer' AND typeof(line) = 'text', facet, NULL)"
_NO_DETAILS = (None,) * len(DETAILS)
_IN_RANGE = "FROM events NOT INDEXED WHERE seq BETWEEN ?1 AND ?2"
FALSE_SUMMARY = (
    "the records are as they were signed, but a summary that lists and totals read was altered. To have all "
    'summaries built again, stop the gateway and run `sqlite3 audit.db "DELETE FROM summary_state"`'
)


# Only what `details_of` reads is decoded.
class _Risk(TypedDict, total=False):
    level: Any
    score: Any


class _Decision(TypedDict, total=False):
    rule: Any
    risk: _Risk | None


class _Metadata(TypedDict, total=False):
    method: Any
    code: Any
    decision: _Decision | None


class _Verdict(msgspec.Struct, gc=False):
    metadata: _Metadata | None = None


_verdict_in_line = msgspec.json.Decoder(_Verdict).decode


class SqliteChain:
    def __init__(self, readers: Readers, origin: str, keys: Callable[[], list[str]]) -> None:
        self._readers = readers
        self._keys = keys
        self.origin = origin
        # A running gateway sets this. It gives a seq in a range whose standing is false.
        self.first_false_standing: Callable[[int, int], Awaitable[int | None]] | None = None
        self.has_false_summary = False  # once verification has found one, no query reads summaries

    async def keys(self) -> list[str]:
        return self._keys()

    async def head(self) -> Head:
        query = f"""SELECT CAST(checkpoint AS BLOB), CAST(edge AS BLOB), CAST(handovers AS BLOB),
            (SELECT min(seq) FROM events), (SELECT max(seq) FROM events),
            ({schema.DEFINITIONS}), (SELECT user_version FROM pragma_user_version) FROM head"""
        rows = await self._readers.fetch(query)
        if len(rows) != 1 or None in rows[0][:3]:
            return Head(checkpoint="", edge=b"")
        note, edge, listed, lowest, highest, definitions, version = rows[0]
        checkpoint, stray_seq = note.decode(errors="replace"), None
        try:
            handovers = msgspec.json.decode(listed, type=tuple[str, ...])
        except (msgspec.DecodeError, ValueError):
            handovers = (listed.decode(errors="replace"),)  # which fails as an altered handover
        with suppress(ValueError, IndexError, TypeError):
            size = int(checkpoint.split("\n")[1])
            stray_seq = lowest if lowest < 1 else highest if highest > size else None
        # A backup, or a copy that someone kept, is verified in the format that it has.
        expected = schema.definitions_after(schema.MIGRATIONS[:version])
        altered = not expected or not expected <= set(msgspec.json.decode(definitions))
        fault = "a table or an index is not defined as the gateway made it" if altered else None
        return Head(checkpoint=checkpoint, edge=edge, handovers=handovers, stray_seq=stray_seq, fault=fault)

    async def read(self, first_seq: int, last_seq: int) -> RecordRange:
        # One statement sees one moment, even while retention moves records, and takes the GIL once.
        query = f"""SELECT json_group_array(seq), json_group_array({_FILED_UNDER}),
            CAST(group_concat(line, char(10)) AS BLOB),
            (SELECT json_group_object(CAST(facet AS TEXT), {_FACET_AS_JSON}) FROM facets
                WHERE facet IN (SELECT facet {_IN_RANGE})),
            (SELECT json_group_array(json_array(seq, hex(hash), CAST(voucher_seq AS INTEGER)))
                FROM removed WHERE seq BETWEEN ?1 AND ?2)
            {_IN_RANGE}"""
        [(listed, facet_ids, joined, facets, gone)] = await self._readers.fetch(query, (first_seq, last_seq))
        seqs = msgspec.json.decode(listed)
        lines = joined.split(b"\n") if joined else []
        if len(lines) != len(seqs):  # someone has put a line break into a record
            rows = await self._readers.fetch(f"SELECT CAST(line AS BLOB) {_IN_RANGE}", (first_seq, last_seq))
            lines = [line or b"" for (line,) in rows]
        removed = {seq: Removed(bytes.fromhex(hash), by) for seq, hash, by in msgspec.json.decode(gone)}
        facet_by_id = msgspec.json.decode(facets, type=dict[int, tuple[_Facet, tuple[Any, ...]]])
        filed = list(map(facet_by_id.get, msgspec.json.decode(facet_ids)))
        # Proofs would take the hash in `removed` for that of the record beside it.
        misfiled = _first_misfiled(seqs, lines, filed) or min(removed.keys() & seqs, default=None)
        return RecordRange(seqs, lines, removed, misfiled)

    async def nodes(self, wanted: Sequence[Node]) -> dict[Node, bytes]:
        query = """SELECT json_group_array(json_array(level, position, CAST(hash AS TEXT)))
            FROM json_each(?) CROSS JOIN nodes ON level = json_extract(value, '$[0]')
            AND position = json_extract(value, '$[1]')"""
        found = await self._readers.value(query, (as_json(wanted),)) if wanted else "[]"
        nodes = {}
        for level, position, hash in msgspec.json.decode(found):
            with suppress(ValueError):
                nodes[level, position] = bytes.fromhex(hash)
        return nodes

    async def newest_cosigned(self, size: int) -> bytes:
        query = """SELECT CAST(line AS BLOB) FROM events WHERE seq = (
            SELECT max((SELECT max(seq) FROM events WHERE events.facet = facets.facet AND seq <= ?2))
            FROM facets WHERE type = ?1 AND source = 'system')"""
        return await self._readers.value(query, (AUDIT_COSIGNED.name, size)) or b""

    async def first_summary_fault(
        self, first_seq: int, last_seq: int, size: int, throttle: ReadThrottle
    ) -> Break | None:
        """Compares the summaries that lie within a range of the first `size` records with those records."""
        if first_seq >= last_seq and size > 1:  # the check of one record stays quick
            return None
        from gateway.audit.backends.sqlite.summaries.checking import first_false_block

        seq = await first_false_block(
            self._readers, first_seq, last_seq if last_seq < size else None, throttle
        )
        if seq is None and self.first_false_standing:
            seq = await self.first_false_standing(first_seq, last_seq)
        self.has_false_summary |= seq is not None
        return None if seq is None else Break(seq, FALSE_SUMMARY)

    async def first_index_fault(self) -> Break | None:
        """Has SQLite compare every index with its table, in one long read.

        Returns the first fault, if any.
        """
        verdict: str = await self._readers.value("PRAGMA integrity_check(1)")
        return (
            None
            if verdict == "ok"
            else Break(1, f"the database is damaged, so queries may be wrong: {verdict}")
        )


def _first_misfiled(seqs: list[int], lines: list[bytes], filed: list[Any]) -> int | None:
    for seq, line, facet in zip(seqs, lines, filed, strict=False):
        try:
            fields, details = facet
            if _facet_in_line(line) != fields:
                return seq
            is_verdict = fields.type in VERDICTS
            if details != (
                details_of(fields.type, _verdict_in_line(line).metadata) if is_verdict else _NO_DETAILS
            ):
                return seq
        except (msgspec.DecodeError, ValueError, TypeError, AttributeError, RecursionError):
            return seq
    return None
