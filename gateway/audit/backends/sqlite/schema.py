"""The tables of audit.db.

A record is its `line`. The other columns of `events` are generated from it, except `facet`, which
verification checks against it.

A facet is one combination of the fields that have few values: type, agent, service and so on, and a
verdict's `details`. Events share a few facets between them, so one index on `facet` counts and pages any
mix of those fields without touching a line, and a commit updates that one index in place of twenty.

Triggers refuse an UPDATE or a DELETE of a record, which stops accidents. Any other change, such as a REPLACE,
is for verification to find.
"""

import json
import sqlite3
from contextlib import closing
from functools import lru_cache

from gateway.audit.backends.sqlite.summaries import tables as summaries
from gateway.audit.events.log import AUDIT_ARCHIVED, AUDIT_DROPPED
from gateway.audit.fields import COLUMN_FIELDS, FACET_FIELDS
from gateway.audit.writing.indexed_details import DETAILS, VERDICTS
from gateway.audit.writing.redaction import PSEUDONYM_PREFIX

APPLICATION_ID = 0x43474C47  # "CGLG", so that no other SQLite file is taken for a log

GENERATED_FIELDS = ("id", *COLUMN_FIELDS)
# Our ids begin with their millisecond. Indexing no more than that halves these indexes.
ID_PREFIX = 13
HAS_OWN_REQUEST_ID = "request_id NOT NULL AND request_id IS NOT action_id"
HAS_PSEUDONYM = f"instr(line, '{PSEUDONYM_PREFIX}') > 0"

FACET_COLUMNS = ", ".join([*FACET_FIELDS, *DETAILS.values()])
_IS_VERDICT = f"json_extract(line, '$.type') IN {VERDICTS}"
FACET_VALUES = ", ".join(
    [f"json_extract(line, '$.{name}')" for name in FACET_FIELDS]
    + [f"iif({_IS_VERDICT}, json_extract(line, '$.{path}'), NULL)" for path in DETAILS]
)

# Format 1. Verification compares these texts with the file's, so a change to them is a new migration.
TABLES = (
    """CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    facet INTEGER NOT NULL,
    line TEXT NOT NULL,
    timestamp TEXT AS (substr(line, instr(line, '"timestamp":"') + 13, 27)),
    id TEXT AS (json_extract(line, '$.id')),
    run_id TEXT AS (json_extract(line, '$.run_id')),
    action_id TEXT AS (json_extract(line, '$.action_id')),
    request_id TEXT AS (json_extract(line, '$.request_id')),
    trace_id TEXT AS (json_extract(line, '$.trace_id')))""",
    "CREATE INDEX events_by_facet ON events (facet)",
    f"CREATE INDEX events_by_id ON events (substr(id, 1, {ID_PREFIX}))",
    f"CREATE INDEX events_by_action ON events (substr(action_id, 1, {ID_PREFIX})) WHERE action_id NOT NULL",
    f"CREATE INDEX events_by_request ON events (request_id) WHERE {HAS_OWN_REQUEST_ID}",
    "CREATE INDEX events_by_run ON events (run_id, seq, facet) WHERE run_id NOT NULL",
    "CREATE INDEX events_by_trace ON events (trace_id, seq, facet) WHERE trace_id NOT NULL",
    f"CREATE INDEX events_with_pseudonyms ON events (seq) WHERE {HAS_PSEUDONYM}",
    # A facet's id is the seq of the event that brought it. After a restart, one may be stored again.
    (
        "CREATE TABLE facets (facet INTEGER PRIMARY KEY, type TEXT, category TEXT, severity TEXT, "
        "outcome TEXT, actor_type TEXT, actor_id TEXT, key_id TEXT, agent_id TEXT, owner_id TEXT, "
        "tenant_id TEXT, service TEXT, resource_type TEXT, resource_id TEXT, source TEXT, ip_address TEXT, "
        "method, code, rule, risk_level, risk_score)"
    ),
    """CREATE TABLE nodes (
    level INTEGER, position INTEGER, hash TEXT NOT NULL, PRIMARY KEY (level, position)) WITHOUT ROWID""",
    "CREATE TABLE head (checkpoint TEXT NOT NULL, edge BLOB NOT NULL, handovers TEXT NOT NULL)",
    "CREATE TABLE removed (seq INTEGER PRIMARY KEY, hash BLOB NOT NULL, voucher_seq INTEGER NOT NULL)",
)

# Add a script for each new format, and change none that is released. A script may add tables, columns and
# indexes. It must leave every `line` as it is, because the lines are what is signed.
MIGRATIONS = (
    "".join(f"{statement};" for statement in TABLES),
    # Each approval and each run brings facets of its own, and every query looks facets up by their type.
    "CREATE INDEX facets_by_type ON facets (type, resource_id);",
    summaries.MIGRATION,
)
VERSION = len(MIGRATIONS)
DEFINITIONS = "SELECT json_group_array(sql) FROM sqlite_master WHERE type IN ('table', 'index')"


@lru_cache(maxsize=8)
def definitions_after(migrations: tuple[str, ...]) -> frozenset[str | None]:
    """Gives what the query DEFINITIONS finds in a log that has had exactly these migrations."""
    with closing(sqlite3.connect(":memory:")) as database:
        for script in migrations:
            database.executescript(script)
        [(listed,)] = database.execute(DEFINITIONS)
    return frozenset(json.loads(listed))


def _refuse(change: str, table: str, when: str = "1", name: str = "") -> str:
    name = name or f"{table}_refuse_{change.lower()}"
    return f"""CREATE TRIGGER IF NOT EXISTS {name} BEFORE {change} ON {table}
    WHEN {when} BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END"""


# These stop accidents. Whoever can write the file can drop them; verification is what catches that.
# It also catches a REPLACE, which fires none of them: a guard on INSERT would tax every request.
GUARDS = (
    *(_refuse("UPDATE", table) for table in ("events", "facets", "nodes", "removed")),
    *(_refuse("DELETE", table) for table in ("nodes", "head", "removed")),
    _refuse(
        "DELETE",
        "events",
        when=f"""NOT EXISTS (SELECT 1 FROM removed JOIN events AS voucher ON voucher.seq = voucher_seq
        WHERE removed.seq = old.seq AND json_extract(voucher.line, '$.type')
            IN ('{AUDIT_ARCHIVED.name}', '{AUDIT_DROPPED.name}'))""",
        name="events_refuse_unlisted_delete",
    ),
    "DROP TRIGGER IF EXISTS events_refuse_delete",  # release 0.1.0's, which knows only of archives
    _refuse("DELETE", "facets", when="EXISTS (SELECT 1 FROM events WHERE events.facet = old.facet)"),
)

# Inserting one row into one of these views makes a whole change. So a batch is a single statement:
# atomic, one hop to the database's thread, one sync, and no contest for the GIL between its rows.
# `lines` is all the lines in one blob, and `places` gives the facet, start and length of each.
WRITER_VIEWS = f"""
CREATE TEMP VIEW batch (first_seq, lines, places, hash_by_node, checkpoint, edge, handovers)
    AS SELECT 0, 0, 0, 0, 0, 0, 0;
CREATE TEMP TRIGGER append INSTEAD OF INSERT ON batch BEGIN
    INSERT INTO events (seq, facet, line)
        SELECT new.first_seq + key, json_extract(value, '$[0]'),
            CAST(substr(new.lines, json_extract(value, '$[1]'), json_extract(value, '$[2]')) AS TEXT)
        FROM json_each(new.places);
    INSERT INTO facets (facet, {FACET_COLUMNS})
        SELECT seq, {FACET_VALUES} FROM events WHERE seq >= new.first_seq AND facet = seq;
    INSERT INTO nodes
        SELECT json_extract(key, '$[0]'), json_extract(key, '$[1]'), value FROM json_each(new.hash_by_node);
    UPDATE head SET checkpoint = new.checkpoint, edge = new.edge, handovers = new.handovers;
END;

CREATE TEMP VIEW removal (seqs, hashes, voucher_seq) AS SELECT 0, 0, 0;
CREATE TEMP TRIGGER remove INSTEAD OF INSERT ON removal BEGIN
    INSERT INTO removed SELECT value, substr(new.hashes, key * 32 + 1, 32), new.voucher_seq
        FROM json_each(new.seqs);
    {summaries.ON_REMOVAL}
    DELETE FROM events WHERE seq IN (SELECT value FROM json_each(new.seqs));
END;
{summaries.WRITER_VIEWS}"""
