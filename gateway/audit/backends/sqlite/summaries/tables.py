"""The tables of the summaries, and the statements by which the writer changes them."""

# Raise it when the rows of a block, or a standing, would come out differently. All are then built again.
VERSION = 1
IS_OF_THIS_VERSION = f"(SELECT version FROM summary_state) IS {VERSION}"

# Format 3 of audit.db. Verification compares these texts with the file's, so a change is a new migration.
KEY_COLUMNS = (
    *("type", "category", "severity", "outcome", "actor_type", "actor_id", "key_id", "agent_id", "owner_id"),
    *("tenant_id", "service", "resource_type", "resource_id", "source", "ip_address"),
    *("method", "code", "rule", "risk_level", "risk_score", "host", "verdict", "capabilities"),
    *("model", "error", "status", "is_retry", "approval_status", "answered_by"),
)
# `block_totals` has each summary once more by these few, for a chart that adds up many blocks.
TOTAL_COLUMNS = ("type", "category", "severity", "outcome", "tenant_id", "is_retry", "approval_status")
SUM_COLUMNS = (
    *("input_tokens", "output_tokens", "cache_read_tokens", "cache_write_tokens", "estimated_tokens"),
    *("cost", "estimated_cost"),
)
_FIGURES = ", ".join(
    [f"{name} INTEGER NOT NULL" for name in ("count", "first_seq", "last_seq")]
    + [f"{name} REAL NOT NULL" for name in SUM_COLUMNS]
)
_KEY_PARTS = ", ".join(
    f"{name} AS (json_extract(signature, '$[{at}]')) STORED" for at, name in enumerate(KEY_COLUMNS)
)
MIGRATION = f"""
CREATE TABLE summary_state (version INTEGER NOT NULL, standings_until INTEGER NOT NULL);
INSERT INTO summary_state VALUES (1, 0);
CREATE TABLE blocks (
    block INTEGER PRIMARY KEY, last_seq INTEGER NOT NULL, first_hour INTEGER, last_hour INTEGER,
    first_seq INTEGER AS (block / 8), level INTEGER AS (7 - block % 8));
CREATE TABLE summary_keys (key INTEGER PRIMARY KEY, {_KEY_PARTS}, signature TEXT NOT NULL UNIQUE);
CREATE TABLE summaries (
    block INTEGER NOT NULL, key INTEGER NOT NULL, {_FIGURES}, run_id TEXT, trace_id TEXT,
    PRIMARY KEY (block, key, first_seq)) WITHOUT ROWID;
CREATE INDEX summaries_by_run ON summaries (run_id) WHERE run_id NOT NULL;
CREATE TABLE block_totals (
    block INTEGER NOT NULL, {", ".join(TOTAL_COLUMNS)}, {_FIGURES},
    PRIMARY KEY (block, first_seq)) WITHOUT ROWID;
CREATE TABLE standings (
    seq INTEGER PRIMARY KEY, is_retry INTEGER NOT NULL, approval_status TEXT, answered_by TEXT,
    depends_on_scope INTEGER NOT NULL);
CREATE INDEX standings_that_depend_on_scope ON standings (seq) WHERE depends_on_scope;
"""

FIGURE_COLUMNS = ("count", "first_seq", "last_seq", *SUM_COLUMNS)
ADDED_UP = ", ".join(
    ["sum(count) AS count, min(first_seq) AS first_seq, max(last_seq) AS last_seq"]
    + [f"total({name}) AS {name}" for name in SUM_COLUMNS]
)


def block_id(first_seq: int, level: int) -> int:
    """Gives the id by which blocks sort: by their first seq, and then from the highest level down."""
    return first_seq * 8 + 7 - level


def totals_of(block: str) -> str:
    """A query for the rows of `block_totals` that the summary of this block gives."""
    by = ", ".join(TOTAL_COLUMNS)
    return f"""SELECT block, {by}, {ADDED_UP} FROM summaries CROSS JOIN summary_keys USING (key)
        WHERE block = {block} GROUP BY {by}"""


def _items(count: int) -> str:
    return ", ".join(f"json_extract(value, '$[{at}]')" for at in range(count))


def _delete_blocks_with(seqs: str) -> str:
    return f"""DELETE FROM blocks WHERE block < ((SELECT max(seq) FROM ({seqs})) + 1) * 8
        AND last_seq >= (SELECT min(seq) FROM ({seqs}))
        AND EXISTS (SELECT 1 FROM ({seqs}) WHERE seq BETWEEN first_seq AND last_seq);"""


_REMOVED = "SELECT value AS seq FROM json_each(new.seqs)"
_CHANGED = "SELECT json_extract(value, '$[0]') AS seq FROM json_each(new.standings)"

# A part of the statement that removes records. A standing rests on other verdicts and on an approval's
# events, so when one of those goes, all standings are worked out again.
ON_REMOVAL = f"""{_delete_blocks_with(_REMOVED)}
    UPDATE summary_state SET standings_until = 0 WHERE EXISTS (
        SELECT 1 FROM ({_REMOVED}) CROSS JOIN events USING (seq) CROSS JOIN facets USING (facet)
        WHERE type GLOB 'approval.*' OR seq IN (SELECT seq FROM standings));
    DELETE FROM standings WHERE seq IN ({_REMOVED});"""

# Each row of `rows` is a key, the FIGURE_COLUMNS, a run and a trace.
# Each row of `standings` is one of that table, or a seq alone to delete it.
WRITER_VIEWS = f"""
CREATE TEMP TRIGGER forget_block AFTER DELETE ON blocks BEGIN
    DELETE FROM summaries WHERE block = old.block;
    DELETE FROM block_totals WHERE block = old.block;
END;

CREATE TEMP VIEW new_block (block, last_seq, first_hour, last_hour, rows) AS SELECT 0, 0, 0, 0, 0;
CREATE TEMP TRIGGER add_block INSTEAD OF INSERT ON new_block BEGIN
    DELETE FROM summaries WHERE block = new.block;
    DELETE FROM block_totals WHERE block = new.block;
    INSERT INTO blocks VALUES (new.block, new.last_seq, new.first_hour, new.last_hour);
    INSERT INTO summaries SELECT new.block, {_items(len(FIGURE_COLUMNS) + 3)} FROM json_each(new.rows);
    INSERT INTO block_totals {totals_of("new.block")};
END;

CREATE TEMP VIEW new_standings (standings, until) AS SELECT 0, 0;
CREATE TEMP TRIGGER set_standings INSTEAD OF INSERT ON new_standings BEGIN
    {_delete_blocks_with(_CHANGED)}
    DELETE FROM standings WHERE seq IN ({_CHANGED});
    INSERT INTO standings SELECT {_items(5)} FROM json_each(new.standings) WHERE json_array_length(value) > 1;
    UPDATE summary_state SET standings_until = new.until;
END;

CREATE TEMP VIEW fresh_start (version) AS SELECT 0;
CREATE TEMP TRIGGER start_afresh INSTEAD OF INSERT ON fresh_start BEGIN
    DELETE FROM summary_keys;
    DELETE FROM standings;
    DELETE FROM summary_state;
    INSERT INTO summary_state VALUES (new.version, 0);
END;
"""
