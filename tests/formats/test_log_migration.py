"""A released audit.db, under a gateway that knows one more format than today's."""

import sqlite3
import tarfile
from contextlib import closing

import pytest

from gateway.audit.archiving.backup import restore
from gateway.audit.backends.sqlite import schema
from gateway.audit.event import Event
from gateway.audit.folder import DataFolder
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.proving.notes import VerifierKey
from gateway.audit.proving.offline import verify_path
from gateway.audit.queries.records import EventFilter
from gateway.errors import StartupError
from tests.support.audit import log_in
from tests.support.releases import unpack

NEXT = schema.VERSION + 1
MADE_UP = """ALTER TABLE events ADD COLUMN host TEXT AS (json_extract(line, '$.metadata.host'));
    ALTER TABLE facets ADD COLUMN region TEXT;
    CREATE INDEX events_by_host ON events (host);"""


@pytest.fixture
def folder(single, tmp_path):
    with tarfile.open(single.folder / "backup.tar.gz") as backup:
        unpack(backup, tmp_path)
    return tmp_path


def add_migration(monkeypatch, script):
    monkeypatch.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, script))
    monkeypatch.setattr(schema, "VERSION", NEXT)


def rows(folder, query):
    with closing(sqlite3.connect(folder / "audit.db", isolation_level=None)) as database:
        return database.execute(query).fetchall()


async def verdict_on(folder):
    keys = LogKeyFile.load(DataFolder(folder).key_file).verifier_keys()
    return await verify_path(folder, [VerifierKey.parse(key) for key in keys], thorough=True)


async def test_it_is_migrated_once_and_keeps_every_line(folder, monkeypatch):
    lines = rows(folder, "SELECT seq, line FROM events")
    add_migration(monkeypatch, MADE_UP)
    for _ in range(2):
        async with log_in(folder) as log:
            await log.commit(Event(type="action.denied", service="new", metadata={"host": "new.example"}))
            found = await log.records.page(EventFilter(service="new"))

    assert found.total == 2
    assert rows(folder, "PRAGMA user_version") == [(NEXT,)]
    assert lines and rows(folder, "SELECT seq, line FROM events")[:-2] == lines
    assert rows(folder, "SELECT count(*) FROM events WHERE host = 'new.example'") == [(2,)]
    assert (await verdict_on(folder)).valid

    rows(folder, "DROP INDEX events_by_host")
    assert "not defined as the gateway made it" in (await verdict_on(folder)).broken_at.reason


async def test_an_older_format_verifies_without_being_changed(folder, monkeypatch):
    before = (folder / "audit.db").read_bytes()
    add_migration(monkeypatch, MADE_UP)
    assert (await verdict_on(folder)).valid
    assert (folder / "audit.db").read_bytes() == before


async def test_an_older_backup_is_restored_in_the_new_format(single, tmp_path, monkeypatch):
    add_migration(monkeypatch, MADE_UP)
    await restore(single.folder / "backup.tar.gz", DataFolder(tmp_path))
    assert rows(tmp_path, "PRAGMA user_version") == [(NEXT,)]
    assert (await verdict_on(tmp_path)).valid


async def test_a_migration_that_fails_leaves_the_format_as_it_was(folder, monkeypatch):
    add_migration(monkeypatch, MADE_UP + "CREATE INDEX broken ON events (nothing_like_it);")
    with pytest.raises(StartupError, match="nothing_like_it"):
        await log_in(folder).__aenter__()
    assert rows(folder, "PRAGMA user_version") == [(NEXT - 1,)]
    assert rows(folder, "SELECT name FROM sqlite_master WHERE name = 'events_by_host'") == []


async def test_a_log_with_an_altered_head_is_not_migrated(folder, monkeypatch):
    rows(folder, "UPDATE head SET edge = zeroblob(64)")
    before = rows(folder, "PRAGMA user_version")
    add_migration(monkeypatch, MADE_UP)
    with pytest.raises(StartupError, match="head is missing or altered"):
        await log_in(folder).__aenter__()
    assert rows(folder, "PRAGMA user_version") == before
