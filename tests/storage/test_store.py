import asyncio
import random
import sqlite3
from contextlib import asynccontextmanager, closing

import pytest

from gateway.errors import StartupError
from gateway.storage.store import Address, OutboxEntry, StoredDocument, StoreError
from tests.support.control import store_in
from tests.support.postgres import PASSWORD

A, B, C = (Address("things", key) for key in ("a", "b'; --", "ç/😀"))


@asynccontextmanager
async def opened(folder, url=None, origin="log-1"):
    store = await store_in(folder, url, origin)
    try:
        yield store
    finally:
        await store.close()


async def commit(store, documents, outbox=()):
    async with store.transaction() as transaction:
        return await transaction.commit(documents, outbox)


async def test_documents_outlast_a_restart_in_the_order_they_were_made(tmp_path, either_url):
    async with opened(tmp_path, either_url) as store:
        first = await commit(
            store, {C: StoredDocument(1, '"c"'), B: StoredDocument(1, "1"), A: StoredDocument(1, "1")}
        )
        second = await commit(store, {B: None, C: StoredDocument(2, r'{"nul":"\u0000"}')})

    async with opened(tmp_path, either_url) as store:
        everything = await store.read(None)
        assert (await store.read(second)).documents == {}

    assert first < second == everything.revision
    assert list(everything.documents.items()) == [
        (C, StoredDocument(2, r'{"nul":"\u0000"}')),
        (A, StoredDocument(1, "1")),
    ]


async def test_the_outbox_keeps_its_order_and_each_entry_once(tmp_path, either_url):
    z, y, x = (OutboxEntry(id, "2026-03-01T09:00:00Z", "{}") for id in "zyx")
    async with opened(tmp_path, either_url) as store:
        await commit(store, {}, [z, y])
        await commit(store, {}, [y, x])
        assert await store.unlogged() == [z, y, x]

        await store.mark_logged(["y"])
        assert await store.unlogged() == [z, x]


async def test_a_commit_that_fails_halfway_leaves_nothing(tmp_path, either_url):
    async with opened(tmp_path, either_url) as store:
        revision = await commit(store, {A: StoredDocument(1, "1")})

        with pytest.raises(StoreError, match=r"(?i)not.null"):
            await commit(store, {A: None, B: StoredDocument(None, "2")})

        assert await store.read(None) == (revision, {A: StoredDocument(1, "1")}, True)


async def test_a_newer_sqlite_format_is_refused_and_left_alone(tmp_path):
    async with opened(tmp_path):
        pass
    with closing(sqlite3.connect(tmp_path / "control.db")) as database:
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / "control.db").read_bytes()

    with pytest.raises(StartupError, match=r"in format 99.* newer release"):
        await store_in(tmp_path, None, "log-1")

    assert (tmp_path / "control.db").read_bytes() == before


async def test_a_newer_postgres_format_is_refused(tmp_path, database):
    async with opened(tmp_path, database.url):
        database.sql("UPDATE format SET number = 99")

    with pytest.raises(StartupError, match=r"in format 99.* newer release"):
        await store_in(tmp_path, database.url, "log-1")


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"not a database" * 99,
        lambda whole: whole[:1024] + bytes(len(whole) - 1024),
        lambda _: b"",
    ],
    ids=["another file", "zeroed pages", "emptied"],
)
async def test_a_damaged_file_is_never_replaced_by_an_empty_store(tmp_path, damage):
    async with opened(tmp_path) as store:
        await commit(store, {A: StoredDocument(1, "1")})
    damaged = damage((tmp_path / "control.db").read_bytes())
    (tmp_path / "control.db").write_bytes(damaged)

    with pytest.raises(StartupError, match=r"damaged.*restore it from a backup"):
        await store_in(tmp_path, None, "log-1")

    assert (tmp_path / "control.db").read_bytes() == damaged


async def test_replaced_and_deleted_documents_leave_no_trace_in_the_folder(tmp_path):
    chance, current, gone = random.Random(0), {}, []
    async with opened(tmp_path) as store:
        for _ in range(60):
            documents = {}
            for key in map(str, chance.sample(range(600), 80)):
                gone += [current.pop(key)] if key in current else []
                documents[Address("secrets", key)] = None
                if chance.random() < 0.6:
                    current[key] = f"secret-{chance.getrandbits(64):016x}"
                    documents[Address("secrets", key)] = StoredDocument(
                        1, "x" * chance.randrange(99) + current[key]
                    )
            await commit(store, documents)

        stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())

    assert len(gone) > 2000
    assert [secret for secret in gone if secret.encode() in stored] == []
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}


async def test_gateways_that_start_together_migrate_once(tmp_path, database):
    stores = await asyncio.gather(*(store_in(tmp_path, database.url, f"log-{n}") for n in range(3)))
    await asyncio.gather(*(store.close() for store in stores))

    assert database.sql("SELECT count(*) FROM format") == ["1"]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda url: url.replace(PASSWORD, PASSWORD + "x"), "password authentication failed"),
        (lambda url: url.replace("@/", "@/no_"), "does not exist"),
        (lambda url: url.replace("port=5432", "port=1"), "No such file"),
        (lambda url: url + "&sslmode=please", "sslmode"),
    ],
)
async def test_a_database_that_cannot_be_used_is_named_without_its_password(tmp_path, database, edit, cause):
    with pytest.raises(
        StartupError, match=f"Cannot use the database postgresql://gateway@.*{cause}"
    ) as refusal:
        await store_in(tmp_path, edit(database.url), "log-1")

    assert PASSWORD not in str(refusal.value)


async def test_a_reader_gets_only_what_changed_unless_it_is_too_far_behind(tmp_path, database):
    async with opened(tmp_path, database.url) as store:
        seen = await commit(store, {A: StoredDocument(1, "1"), B: StoredDocument(1, "1")})
        latest = await commit(store, {B: None, C: StoredDocument(1, "3")})
        assert await store.read(seen) == (latest, {B: None, C: StoredDocument(1, "3")}, False)

        database.sql(f"DELETE FROM commits WHERE revision <= {seen}")
        assert await store.read(seen) == (
            latest,
            {A: StoredDocument(1, "1"), C: StoredDocument(1, "3")},
            True,
        )
