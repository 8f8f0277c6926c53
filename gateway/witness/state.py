"""A witness's database: each log's newest cosigned checkpoint and keys, and the checkpoints refused.

A refused checkpoint of the kind `fork`, which is a second tree of the same size, proves a rewrite. The kinds
`inconsistent` and `shorter` are what a rewrite or a restore causes, but anyone can also cause them by sending
a true checkpoint again. The first and the newest EVIDENCE_KEPT of each kind are kept for each log.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from gateway.errors import StartupError
from gateway.storage.migrations import as_transaction, pending_migrations

APPLICATION_ID = 0x43475754  # "CGWT"
LOCK_WAIT = 5.0
# Of each log and kind, so many of the first and of the newest are kept. No flood displaces the first.
EVIDENCE_KEPT = 8

MIGRATIONS = (
    f"""PRAGMA application_id = {APPLICATION_ID};
    CREATE TABLE logs (
        origin TEXT PRIMARY KEY, origin_sha256 TEXT NOT NULL UNIQUE, size INTEGER NOT NULL,
        root BLOB NOT NULL, checkpoint TEXT NOT NULL, first_cosigned_at INTEGER NOT NULL,
        cosigned_at INTEGER NOT NULL);
    CREATE TABLE introductions (origin TEXT PRIMARY KEY, trusted_key TEXT NOT NULL, keys TEXT NOT NULL);
    CREATE TABLE evidence (
        id INTEGER PRIMARY KEY, origin TEXT NOT NULL, kind TEXT NOT NULL, size INTEGER NOT NULL,
        root BLOB NOT NULL, refused_at INTEGER NOT NULL, request TEXT NOT NULL, held TEXT NOT NULL,
        UNIQUE (origin, kind, size, root));""",
)

EvidenceKind = Literal["fork", "inconsistent", "shorter"]


class WitnessedLog(NamedTuple):
    origin: str
    origin_sha256: str
    size: int
    root: bytes
    checkpoint: str  # with the log's signature and this witness's
    first_cosigned_at: int
    cosigned_at: int


class IntroducedKeys(NamedTuple):
    """A log's keys, oldest first. They count only while the auditor lists the key that vouched for them."""

    trusted_key: str
    keys: list[str]


class Evidence(NamedTuple):
    """A checkpoint that a log's key signed and that the witness refused, beside the one that it held."""

    origin: str
    kind: EvidenceKind
    size: int
    root: bytes
    refused_at: int
    request: str
    held: str


class WitnessState:
    """Use it from one thread at a time. Its methods raise sqlite3.Error."""

    def __init__(self, path: Path, *, create: bool = False) -> None:
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
        try:
            self._db = sqlite3.connect(
                uri, LOCK_WAIT, isolation_level=None, check_same_thread=False, uri=True
            )
            [(kind, version)] = self._db.execute("SELECT * FROM pragma_application_id, pragma_user_version")
            if kind != APPLICATION_ID and not (create and kind == version == 0):
                raise sqlite3.DatabaseError("it is empty, or is some other database")
            # With no write-ahead log, the one file is the whole state. EXTRA also syncs the folder.
            self._db.executescript("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON;")
            for number, script in pending_migrations(MIGRATIONS, version, path):
                self._db.executescript(as_transaction(number, script))
        except sqlite3.Error as error:
            raise StartupError(f"The witness's state {path} cannot be opened: {error}.") from None

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Shuts out every other writer, in any process. What it changed is synced when it ends."""
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield

    def log(self, origin_sha256: str) -> WitnessedLog | None:
        row = self._db.execute("SELECT * FROM logs WHERE origin_sha256 = ?", (origin_sha256,)).fetchone()
        return WitnessedLog(*row) if row else None

    def logs(self) -> list[WitnessedLog]:
        rows = self._db.execute("SELECT * FROM logs ORDER BY first_cosigned_at, origin")
        return [WitnessedLog(*row) for row in rows]

    def save_log(self, log: WitnessedLog) -> None:
        self._db.execute("REPLACE INTO logs VALUES (?, ?, ?, ?, ?, ?, ?)", log)
        # A tree that is cosigned after all was only sent with a wrong proof.
        self._db.execute(
            "DELETE FROM evidence WHERE origin = ? AND size = ? AND root = ?",
            (log.origin, log.size, log.root),
        )

    def introduced(self, origin: str) -> IntroducedKeys | None:
        query = "SELECT trusted_key, keys FROM introductions WHERE origin = ?"
        row = self._db.execute(query, (origin,)).fetchone()
        return IntroducedKeys(row[0], json.loads(row[1])) if row else None

    def introduced_count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM introductions").fetchone()[0])

    def save_introduced(self, origin: str, introduced: IntroducedKeys) -> None:
        values = (origin, introduced.trusted_key, json.dumps(introduced.keys))
        self._db.execute("REPLACE INTO introductions VALUES (?, ?, ?)", values)

    def keep(self, evidence: Evidence) -> bool:
        """Stores the evidence, and tells whether it is new."""
        insert = "INSERT OR IGNORE INTO evidence VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)"
        if not self._db.execute(insert, evidence).rowcount:
            return False
        alike = "FROM evidence WHERE origin = ?1 AND kind = ?2"
        self._db.execute(
            f"""DELETE {alike} AND id NOT IN (SELECT id {alike} ORDER BY id LIMIT ?3)
            AND id NOT IN (SELECT id {alike} ORDER BY id DESC LIMIT ?3)""",
            (evidence.origin, evidence.kind, EVIDENCE_KEPT),
        )
        return True

    def evidence(self) -> list[Evidence]:
        return [Evidence(*row[1:]) for row in self._db.execute("SELECT * FROM evidence ORDER BY id")]
