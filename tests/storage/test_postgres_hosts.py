"""An address with several hosts."""

import asyncio
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from gateway.config.database import DatabaseUrl
from gateway.errors import StartupError
from gateway.storage.postgres_connection import _hosts_of
from gateway.storage.postgres_store import PostgresStore
from gateway.storage.store import StoreError
from tests.support.postgres import PASSWORD, Postgres, Relay


@pytest.mark.parametrize(
    ("address", "hosts"),
    [
        ("u:p@a:1,b,[::1]:3,[::2]/d", [("a", "1"), ("b", "5432"), ("::1", "3"), ("::2", "5432")]),
        ("/d?host=a,/run/b&port=1,2", [("a", "1"), ("/run/b", "2")]),
        ("%2Frun%2Fa,b/d?port=7", [("/run/a", "7"), ("b", "7")]),
    ],
)
def test_the_hosts_of_an_address(monkeypatch, address, hosts):
    monkeypatch.delenv("PGPORT", raising=False)

    assert [
        (each["host"], each["port"]) for each in _hosts_of(DatabaseUrl.parse(f"postgresql://{address}"))
    ] == hosts


async def test_a_silent_host_is_left_by_both_connections_and_passed_over_at_a_start(database, relay):
    with closing(Relay(database)) as second:
        first_host = urlsplit(relay.url).netloc
        url = DatabaseUrl.parse(
            relay.url.replace(first_host, f"{first_host},127.0.0.1:{urlsplit(second.url).port},[::1]:1")
        )
        store = await PostgresStore.open(url, "log-1")
        revision = (await store.read(None)).revision
        async with store.queries.transaction() as session:
            await session.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
            relay.freeze()
            long_query = asyncio.create_task(session.value("SELECT 1"))
            starting = asyncio.create_task(PostgresStore.open(url, "log-2"))

            with pytest.raises(StoreError, match="did not answer in time"):
                await store.read(revision)
            assert (await store.read(revision)).revision == revision
            with pytest.raises(StoreError):
                await asyncio.wait_for(long_query, 10)
        assert await store.queries.value("SELECT 1") == 1
        await store.close()
        await (await starting).close()


async def test_a_standby_is_passed_over(database):
    with closing(Postgres()) as standby:
        standby.kill()
        (standby.folder / "data" / "standby.signal").touch()
        standby.start()
        address = f"postgresql://gateway:{PASSWORD}@/{database.name}?port=5432&host={standby.folder}"

        with pytest.raises(StartupError, match="it is a standby"):
            await PostgresStore.open(DatabaseUrl.parse(address), "log-1")
        store = await PostgresStore.open(DatabaseUrl.parse(f"{address},{database.server.folder}"), "log-1")
        await store.close()

    assert database.sql("SELECT count(*) FROM format") == ["1"]
