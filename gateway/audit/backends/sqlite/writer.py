"""The one connection that writes audit.db: it chains, signs and commits what it is given."""

import sqlite3
import time
from binascii import hexlify
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import aiosqlite

from gateway.audit.backends.sqlite import schema
from gateway.audit.backends.sqlite.database import DamagedLog, as_json, check_format
from gateway.audit.backends.sqlite.summaries.rows import DROP_UNUSED_KEYS, WHOLE_LOG
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.proving.merkle import EMPTY_ROOT, HASH_SIZE, Frontier, TreeEdge, leaf_hash
from gateway.audit.proving.notes import Checkpoint
from gateway.audit.writing.encoding import EncodedEvent
from gateway.storage.migrations import as_transaction, pending_migrations
from gateway.util.files import move_into_place

LOCK_WAIT = 1.0
PAGE_SIZE = 8192
MAX_WAL_PAGES = 1000  # SQLite's default for the point at which it empties the write-ahead log
PAGES_GIVEN_BACK = 32  # in one step, whose write-ahead log must fit on a full disk
MAX_WAL_AT_REST = 16 * 1024**2
MAX_KNOWN_FACETS = 8192
LINE = b'{"seq":%d,"id":%b,"timestamp":"%b.%06dZ",%b,"prev_hash":"%b"}'


class Tip(NamedTuple):
    """The end of the log, as the writer last committed it."""

    tree: Checkpoint
    note: str
    edge: bytes
    peaks: Sequence[bytes] = ()  # what the edge gives, kept so that no commit works it out again


class LogSpace(NamedTuple):
    """The bytes of audit.db."""

    used: int
    reusable: int
    can_shrink: bool  # a file that release 0.1.0 made only uses its space again


def create_database(path: Path, keys: LogKeyFile) -> None:
    """Creates an empty log. It is built under another name, so a file at `path` is never half made."""
    unfinished = path.with_suffix(".new")
    unfinished.unlink(missing_ok=True)
    unfinished.touch(mode=0o600)
    with closing(sqlite3.connect(unfinished, isolation_level=None)) as database:
        # With pages of 4 KiB, a tenth of the file would be gaps too small for a record. With 16 KiB the
        # file is only 2% smaller, and a lone request takes 8% longer.
        database.execute(f"PRAGMA page_size = {PAGE_SIZE}")
        database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        for number, script in pending_migrations(schema.MIGRATIONS, 0, path):
            database.executescript(as_transaction(number, script))
        database.execute("BEGIN")
        database.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
        for statement in schema.GUARDS:
            database.execute(statement)
        note = keys.signer.sign(Checkpoint(keys.origin, 0, EMPTY_ROOT).text())
        database.execute("INSERT INTO head VALUES (?, x'', '[]')", (note,))
        database.execute("COMMIT")
        database.execute("PRAGMA journal_mode = WAL")
    move_into_place(unfinished, path)


@lru_cache(maxsize=4)
def _to_the_second(seconds: int) -> bytes:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds)).encode()


class Writer:
    """Writes audit.db. Call one method at a time. Each raises sqlite3.Error, OSError or DamagedLog."""

    def __init__(self, path: Path, keys: LogKeyFile) -> None:
        self._path = path
        self._keys = keys
        self._database: aiosqlite.Connection | None = None
        self._inode = 0
        self.wal_pages = MAX_WAL_PAGES  # fewer on a small disk, or for a small log
        self._wal_pages_set = MAX_WAL_PAGES
        self._facets: dict[tuple[str | None, ...], int] = {}
        self._attempted: Tip | None = None
        self.removals = 0  # grows whenever records may have been deleted
        self.tip = Tip(Checkpoint(keys.origin, 0, EMPTY_ROOT), "", b"")

    async def connect(self) -> aiosqlite.Connection:
        """Opens the file if need be, checks its signed head, and applies migrations. It reads no records.

        The tree goes on from what was signed and never from what the tables hold now, so that
        writing never signs a record that someone has changed.
        """
        if self._database is not None and self._path.stat().st_ino == self._inode:
            if self.wal_pages != self._wal_pages_set:
                pages = min(max(self.wal_pages, 16), MAX_WAL_PAGES)
                await self._database.execute_fetchall(f"PRAGMA wal_autocheckpoint = {pages}")
                self._wal_pages_set = self.wal_pages
            return self._database
        await self.close()
        inode = self._path.stat().st_ino
        database = await aiosqlite.connect(
            f"{self._path.absolute().as_uri()}?mode=rw", uri=True, isolation_level=None, timeout=LOCK_WAIT
        )
        try:
            found = await check_format(database)
            tip = await self._read_tip(database)
            await database.executescript(
                f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
                PRAGMA journal_size_limit = {MAX_WAL_AT_REST}; PRAGMA temp_store = MEMORY;
                PRAGMA secure_delete = ON;"""
            )
            # Only a log whose head has passed the checks above is migrated.
            for number, script in pending_migrations(schema.MIGRATIONS, found, self._path):
                await database.executescript(as_transaction(number, script))
            await database.executescript(f"{'; '.join(schema.GUARDS)}; {schema.WRITER_VIEWS}")
        except BaseException:
            await database.close()
            raise
        self._database, self._inode, self.tip = database, inode, tip
        self._wal_pages_set = MAX_WAL_PAGES
        return database

    async def _read_tip(self, database: aiosqlite.Connection) -> Tip:
        query = "SELECT checkpoint, edge, (SELECT max(seq) FROM events) FROM head"
        try:
            [(note, edge, last_seq)] = await database.execute_fetchall(query)
            tree = Checkpoint.read(note)
            frontier = TreeEdge(tree.size, edge).frontier()
            whole = frontier.root() == tree.root
        except (ValueError, TypeError):
            whole = False
        if not whole:
            raise DamagedLog("its signed head is missing or altered")
        if not self._keys.has_signed(note):
            raise DamagedLog("its head was not signed by this gateway's key")
        if (last_seq or 0) > tree.size:
            raise DamagedLog(f"it holds records after {tree.size}, the last one that was signed")
        # A commit that reported an error may have reached the disk all the same.
        if self.tip.note and tree not in (self.tip.tree, (self._attempted or self.tip).tree):
            raise DamagedLog(f"it was replaced by a copy with {tree.size} of {self.tip.tree.size} records")
        return Tip(tree, note, edge, frontier.peaks)

    async def append(self, events: Sequence[EncodedEvent]) -> None:
        """Appends the events and a newly signed head in one transaction, and returns once that is synced."""
        database = await self.connect()
        if len(self._facets) > MAX_KNOWN_FACETS:
            self._facets.clear()
        size, packed_edge = self.tip.tree.size, self.tip.edge
        first_seq, frontier = size + 1, Frontier(size, self.tip.peaks)
        hash = packed_edge[-HASH_SIZE:] or bytes(HASH_SIZE)
        lines, places, start, last_seq = [], [], 1, size + len(events)
        for seq, event in enumerate(events, first_seq):
            seconds, fraction = divmod(event.microseconds, 1_000_000)
            line = LINE % (seq, event.id, _to_the_second(seconds), fraction, event.body, hexlify(hash))
            lines.append(line)
            places.append((self._facets.setdefault(event.facet, seq), start, len(line)))
            start += len(line)
            hash = leaf_hash(line)
            if seq == last_seq:
                packed_edge = TreeEdge.pack(frontier, hash)
            frontier.push(hash)
        tree = Checkpoint(self._keys.origin, frontier.size, frontier.root())
        tip = self._attempted = Tip(tree, self._keys.signer.sign(tree.text()), packed_edge, frontier.peaks)
        nodes = {str(list(node)): hash.hex() for node, hash in frontier.take_completed().items()}
        records = (first_seq, b"".join(lines), as_json(places), as_json(nodes))
        head = (tip.note, tip.edge, as_json(self._keys.handovers))
        await self._change(database, "INSERT INTO batch VALUES (?, ?, ?, ?, ?, ?, ?)", records + head)
        self.tip = tip

    async def remove(self, hash_by_seq: dict[int, bytes], voucher_seq: int) -> None:
        """Deletes archived records, and keeps their hashes with the seq of the receipt that lists them."""
        parameters = (as_json(list(hash_by_seq)), b"".join(hash_by_seq.values()), voucher_seq)
        try:
            await self._change(await self.connect(), "INSERT INTO removal VALUES (?, ?, ?)", parameters)
        finally:
            self.removals += 1

    async def drop_unused_facets(self) -> None:
        """Deletes the facets that no record uses, so that names and addresses do not outlive records."""
        self._facets.clear()
        statement = "DELETE FROM facets WHERE NOT EXISTS (SELECT 1 FROM events WHERE facet = facets.facet)"
        await self.change(statement)
        self.removals += 1  # a block that is being built may have one of these keys
        await self.change(DROP_UNUSED_KEYS, (WHOLE_LOG,))

    async def change(self, statement: str, values: Sequence[object] = ()) -> None:
        """Runs one statement on what is derived from the records."""
        await self._change(await self.connect(), statement, values)

    @property
    def folder(self) -> Path:
        return self._path.parent

    def file_size(self) -> int:
        with suppress(OSError):
            return self._path.stat().st_size
        return 0

    async def space(self) -> LogSpace:
        query = "SELECT * FROM pragma_page_size, pragma_page_count, pragma_freelist_count, pragma_auto_vacuum"
        [(size, pages, unused, vacuum)] = await (await self.connect()).execute_fetchall(query)
        return LogSpace((pages - unused) * size, unused * size, can_shrink=bool(vacuum))

    async def give_back_space(self) -> None:
        """Returns a few unused pages to the disk, if the file can shrink."""
        await (await self.connect()).executescript(
            f"""PRAGMA wal_checkpoint(PASSIVE); PRAGMA incremental_vacuum({PAGES_GIVEN_BACK});
            PRAGMA wal_checkpoint(PASSIVE);"""
        )

    async def _change(self, database: aiosqlite.Connection, statement: str, values: Sequence[object]) -> None:
        try:
            await database.execute_fetchall(statement, values)
        except (sqlite3.Error, OSError):
            await self.close()  # the next change starts from what the disk holds
            raise

    async def close(self) -> None:
        database, self._database = self._database, None
        self._facets.clear()
        if database is not None:
            await database.close()
