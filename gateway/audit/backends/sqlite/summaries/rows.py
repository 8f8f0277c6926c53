"""The parts of a summary's key, and the SQL that reads rows with those parts from summaries and records."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from gateway.audit.backends.sqlite.database import as_json
from gateway.audit.backends.sqlite.summaries.tables import SUM_COLUMNS
from gateway.audit.events.actions import ACTION_COMPLETED
from gateway.audit.events.base import names
from gateway.audit.events.credentials import CREDENTIAL_RETRIEVED
from gateway.audit.events.runs import RUN_FINISHED
from gateway.audit.events.security import SECURITY_VIOLATION
from gateway.audit.fields import FACET_FIELDS
from gateway.audit.writing.indexed_details import DETAILS, VERDICTS

TOP_LEVEL = 5
NO_END = 2**58  # a seq beyond every log
COMPLETED = names(ACTION_COMPLETED)
OF_A_RUN = (*VERDICTS, *COMPLETED, SECURITY_VIOLATION.name)


class Column(NamedTuple):
    """A value of a summary's row. It is kept only for records of `types`, if those are given."""

    name: str
    expression: str  # on a record that is joined with its facet and its standing
    types: tuple[str, ...] | None = None

    def holds_for(self, types: Collection[str] | None) -> bool:
        """Tells whether it is kept for all records of these types. None stands for any type."""
        return self.types is None or (types is not None and set(types) <= set(self.types))

    @property
    def of_record(self) -> str:
        return f"iif({is_one_of(self.types)}, {self.expression}, NULL)" if self.types else self.expression


def is_one_of(types: Iterable[str]) -> str:
    return f"type IN ({', '.join(map(repr, types))})"


def _in_line(path: str, name: str, types: tuple[str, ...]) -> dict[str, Column]:
    return {path: Column(name, f"json_extract(line, '$.{path}')", types)}


def _usage(name: str) -> Column:
    path = f"'$.metadata.usage.{name}'"
    number = f"iif(json_type(line, {path}) IN ('integer', 'real'), json_extract(line, {path}), 0)"
    return Column(name, number, COMPLETED)


# These three are by their path in a record.
KEY_PARTS = {
    **{name: Column(name, name) for name in FACET_FIELDS},
    # Each run and each approval has a `resource_id` of its own, which would make as many keys.
    "resource_id": Column("resource_id", "resource_id", names(CREDENTIAL_RETRIEVED)),
    **{path: Column(name, name, VERDICTS) for path, name in DETAILS.items()},
    **_in_line("metadata.host", "host", VERDICTS),
    **_in_line("metadata.decision.verdict", "verdict", VERDICTS),
    **_in_line("metadata.decision.capabilities_required", "capabilities", VERDICTS),
    **_in_line("metadata.usage.model", "model", COMPLETED),
    **_in_line("metadata.error", "error", COMPLETED),
    **_in_line("metadata.status", "status", (*COMPLETED, RUN_FINISHED.name)),
}
# Only the summaries of level 0 have these.
RUN_PARTS = {
    "run_id": Column("run_id", "run_id", OF_A_RUN),
    "trace_id": Column("trace_id", "iif(run_id NOT NULL, trace_id, NULL)", VERDICTS),
}
SUMS = {f"metadata.usage.{name}": _usage(name) for name in SUM_COLUMNS}
STANDING_PARTS = tuple(
    Column(name, f"(SELECT {name} FROM standings WHERE standings.seq = events.seq)", VERDICTS)
    for name in ("is_retry", "approval_status", "answered_by")
)
COLUMNS = {
    each.name: each for each in (*KEY_PARTS.values(), *RUN_PARTS.values(), *SUMS.values(), *STANDING_PARTS)
}
HOUR = "strftime('%s', substr(timestamp, 1, 19)) / 3600"


class Span(NamedTuple):
    """A range of seqs, and the highest level of the blocks that may stand for its records."""

    first_seq: int
    last_seq: int
    level: int = TOP_LEVEL


def cover(hours: int | None = None, prefix: str = "") -> str:
    """Defines tables for WITH RECURSIVE, from one parameter: a list of spans, as JSON.

    `chosen` has the largest blocks that fit into the spans, and `gaps` the ranges that they leave. With
    `hours`, no chosen block reaches from one time bucket of that length into the next.
    """
    in_one_bucket = f"first_hour / {hours} IS last_hour / {hours}" if hours else "1"
    return f"""{prefix}walk (block, hour, after_seq, from_seq, to_seq, end_seq, top) AS (
        SELECT NULL, NULL, 0, 0, json_extract(value, '$[0]') - 1, json_extract(value, '$[1]'),
            json_extract(value, '$[2]') FROM json_each(?)
        UNION ALL
        SELECT next.block, next.first_hour, to_seq, coalesce(next.first_seq, end_seq + 1),
            coalesce(next.last_seq, end_seq), end_seq, top
        FROM {prefix}walk LEFT JOIN blocks AS next ON next.block = (
            SELECT block FROM blocks WHERE block >= (to_seq + 1) * 8 AND block < (end_seq + 1) * 8
            AND last_seq BETWEEN first_seq AND end_seq AND level <= top AND {in_one_bucket}
            ORDER BY block LIMIT 1)
        WHERE to_seq < end_seq
    ), {prefix}chosen AS (SELECT block, hour, from_seq, to_seq FROM {prefix}walk WHERE block NOT NULL),
    {prefix}gaps AS (
        SELECT after_seq + 1 AS from_seq, from_seq - 1 AS to_seq FROM {prefix}walk
        WHERE {prefix}walk.from_seq > after_seq + 1)"""


def record_rows(names: Iterable[str], ranges: str, access: str = "NOT INDEXED") -> str:
    """A query for a row like a summary's for each record in the ranges, with these columns.

    SQLite works a column out only where it is used, so a line is parsed only if the query needs it.
    """
    columns = "".join(f", {COLUMNS[name].of_record} AS {name}" for name in names)
    return f"""SELECT from_seq, to_seq, {HOUR} AS hour, 1 AS count, seq AS first_seq, seq AS last_seq
        {columns}
        FROM {ranges} CROSS JOIN events {access} ON seq BETWEEN from_seq AND to_seq
        CROSS JOIN facets USING (facet)"""


# Names and addresses must not outlive their records. A key of any block is also one of the block above it.
DROP_UNUSED_KEYS = f"""WITH RECURSIVE {cover()} DELETE FROM summary_keys
    WHERE key NOT IN (SELECT key FROM chosen CROSS JOIN summaries USING (block))"""
WHOLE_LOG = as_json([Span(1, NO_END)])
