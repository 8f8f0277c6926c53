"""The store of a fleet.

A gateway has two connections at most. One carries changes, shipments and spending. The other runs audit
queries, exports and retention, one statement at a time, so a long query delays no revocation or shipment.

Changes are serial across the fleet, and shipments and spending are not. A gateway that freezes inside a
transaction holds up other changes until the server cuts it off, after about 4 s.
"""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import timedelta
from typing import Any, Self

from gateway.config.database import DatabaseUrl
from gateway.storage.postgres import Database, NotificationListener, PostgresSession
from gateway.storage.postgres_fence import Fence
from gateway.storage.postgres_schema import SCHEMA
from gateway.storage.store import (
    Address,
    Documents,
    OutboxEntry,
    StoredDocument,
    StoreError,
    Transaction,
    Update,
)
from gateway.util.ids import new_id

CONNECTIONS = 1
QUERY_CONNECTIONS = 1
QUERY_TIMEOUT = 120.0
TIMEOUT = 5.0  # longer than a frozen gateway can hold the lock
CHANNEL = "gateway_commits"
REVISIONS_KEPT = 3_600_000_000  # microseconds
NO_REVISION = -1  # a transaction that reads what came after it gets everything

LEASE_TERM = timedelta(seconds=10)  # renewed while held: how long a dead holder keeps others waiting
LEASE_TIMEOUT = 60.0
LEASE_RETRY = 0.1  # at first; it doubles, since a whole fleet may be waiting
LONGEST_LEASE_RETRY = 1.0

# A revision is a time in microseconds, so that one lost in a restore or failover is never given out again.
# `commits` keeps an hour of them; a gateway whose revision is not there reads everything.
_NEW_REVISION = f"""
    WITH last AS (SELECT max(revision) AS revision FROM commits),
    pruned AS (DELETE FROM commits WHERE revision < (SELECT revision FROM last) - {REVISIONS_KEPT})
    INSERT INTO commits
    SELECT greatest(revision + 1, $1::bigint + 1, extract(epoch FROM clock_timestamp()) * 1e6), $2, $3
    FROM last
    RETURNING revision, pg_notify('{CHANNEL}', '')
"""
_NEWS = f"SELECT revision, has_unlogged FROM {SCHEMA}.news($1)"
_READ_CHANGED = """
    SELECT last.revision, collection, key, version, json
    FROM (SELECT max(revision) AS revision FROM commits) last
    LEFT JOIN (
        SELECT DISTINCT collection, key FROM commits, unnest(collections, keys) AS each (collection, key)
        WHERE revision > $1
    ) changed ON true
    LEFT JOIN documents USING (collection, key)
    WHERE EXISTS (SELECT FROM commits WHERE revision = $1)
    ORDER BY position
"""
_READ_ALL = """
    SELECT last.revision, collection, key, version, json
    FROM (SELECT max(revision) AS revision FROM commits) last LEFT JOIN documents ON true
    ORDER BY position
"""
_WRITE = """
    WITH written (collection, key, version, json) AS (
        SELECT * FROM unnest($1::text[], $2::text[], $3::int[], $4::text[])
    ), deleted AS (
        DELETE FROM documents
        WHERE (collection, key) IN (SELECT collection, key FROM written WHERE json IS NULL)
    )
    INSERT INTO documents (collection, key, version, json) SELECT * FROM written WHERE json IS NOT NULL
    ON CONFLICT (collection, key) DO UPDATE SET version = excluded.version, json = excluded.json
"""
_ADD_TO_OUTBOX = """
    INSERT INTO outbox (origin, event_id, occurred_at, json)
    SELECT $1, * FROM unnest($2::text[], $3::text[], $4::text[]) ON CONFLICT DO NOTHING
"""
_TAKE_LEASE = """
    INSERT INTO leases VALUES ($1, $2, now() + $3)
    ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, expires_at = excluded.expires_at
    WHERE leases.holder = excluded.holder OR leases.expires_at < now()
    RETURNING true
"""


class PostgresStore:
    """The store, and the two connections that are all that a gateway has.

    `database` is for what takes milliseconds and must not wait: state, leases, shipping and spending.
    `queries` is for whatever may take long.
    """

    shared = True

    def __init__(self, database: Database, origin: str) -> None:
        self.database = database
        self.queries = Database(database.hosts, connections=QUERY_CONNECTIONS, timeout=QUERY_TIMEOUT)
        self.may_have_unlogged = True
        self._origin = origin  # of this gateway's log, which its outbox entries go to
        self._listener = NotificationListener(database, CHANNEL)

    @classmethod
    async def open(cls, url: DatabaseUrl, origin: str) -> Self:
        store = cls(await Database.open(url, connections=CONNECTIONS, timeout=TIMEOUT), origin)
        try:
            await store.database.migrate()
        except BaseException:
            await store.close()
            raise
        return store

    @property
    def announces_commits(self) -> bool:
        return self.database.is_listening

    async def read(self, after: int | None) -> Update:
        self.database.fence.check()  # a read that waited out an examination would ask about the old history
        async with self.database.session() as session:
            if after is not None:
                [(revision, self.may_have_unlogged)] = await self.database.bare_rows(_NEWS, self._origin)
                if revision == after:
                    return Update(after, {}, complete=False)
            update = await _read(session, after)
        if after is not None and _lacks(update, after):
            self.database.fence.doubt()
        if after is None or update.revision >= after:
            return update
        async with self.transaction() as transaction:
            await transaction.read(after)
            await transaction.commit({}, ())
        return await self.read(after)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[Transaction]:
        async with self.database.transaction() as session:
            await session.lock("documents")
            yield _Transaction(session, self._origin, self.database.fence)

    @asynccontextmanager
    async def lease(self, name: str) -> AsyncIterator[None]:
        holder = new_id()
        deadline, delay = asyncio.get_running_loop().time() + LEASE_TIMEOUT, LEASE_RETRY
        while not await self.database.value(_TAKE_LEASE, name, holder, LEASE_TERM):
            if asyncio.get_running_loop().time() > deadline:
                raise StoreError(f"another gateway has held the lease {name!r} for too long")
            await asyncio.sleep(delay)
            delay = min(2 * delay, LONGEST_LEASE_RETRY)
        renewal = asyncio.create_task(self._renew(name, holder))
        try:
            yield
        finally:
            renewal.cancel()
            with suppress(StoreError):  # then it runs out by itself
                await self.database.value("DELETE FROM leases WHERE name = $1 AND holder = $2", name, holder)

    async def _renew(self, name: str, holder: str) -> None:
        renew = "UPDATE leases SET expires_at = now() + $3 WHERE name = $1 AND holder = $2"
        while True:
            await asyncio.sleep(LEASE_TERM.total_seconds() / 5)
            with suppress(StoreError):
                await self.database.value(renew, name, holder, LEASE_TERM)

    async def wait_for_commit(self, timeout: float) -> None:
        await self._listener.wait(timeout)

    async def unlogged(self) -> list[OutboxEntry]:
        rows = await self.database.rows(
            "SELECT event_id, occurred_at, json FROM outbox"
            " WHERE origin = $1 AND NOT logged ORDER BY position",
            self._origin,
        )
        return [OutboxEntry(*row) for row in rows]

    async def mark_logged(self, event_ids: Sequence[str]) -> None:
        """Marks the entries. They stay until their records are shipped, since a pod's disk can vanish."""
        await self.database.value(
            "UPDATE outbox SET logged = true WHERE origin = $1 AND event_id = ANY($2)",
            self._origin,
            event_ids,
        )

    async def close(self) -> None:
        await self.queries.close()
        await self.database.close()


class _Transaction:
    def __init__(self, session: PostgresSession, origin: str, fence: Fence) -> None:
        self._session = session
        self._fence = fence
        self._origin = origin

    async def read(self, after: int) -> Update:
        update = await _read(self._session, after)
        if _lacks(update, after):
            self._fence.doubt()
        if update.revision < after:
            # The database has gone back in time. Readers only move forward, so it gets a new revision.
            await self._session.value(_NEW_REVISION, after, [], [])
            return await _read(self._session, None)
        return update

    async def commit(self, documents: Documents, outbox: Sequence[OutboxEntry]) -> int:
        written = [(*address, *(document or (None, None))) for address, document in documents.items()]
        collections, keys, versions, values = _columns(written, 4)
        if written:
            await self._session.execute(_WRITE, collections, keys, versions, values)
        if outbox:
            await add_to_outbox(self._session, self._origin, outbox)
        revision: int = await self._session.value(_NEW_REVISION, 0, collections, keys)
        await self._session.commit()
        return revision


async def add_to_outbox(session: PostgresSession, origin: str, entries: Sequence[OutboxEntry]) -> None:
    await session.execute(_ADD_TO_OUTBOX, origin, *_columns(entries, 3))


async def _read(session: PostgresSession, after: int | None) -> Update:
    changed = await session.rows(_READ_CHANGED, after) if after is not None else []
    rows = changed or await session.rows(_READ_ALL)
    documents = {
        Address(collection, key): None if json is None else StoredDocument(version, json)
        for _, collection, key, version, json in rows
        if collection is not None
    }
    return Update(rows[0]["revision"], documents, complete=not changed)


def _lacks(update: Update, revision: int) -> bool:
    """Whether the database does not know this revision, though it is too recent to have been pruned."""
    return update.complete and revision > update.revision - REVISIONS_KEPT


def _columns(rows: Sequence[Sequence[Any]], count: int) -> list[list[Any]]:
    return [[row[index] for row in rows] for index in range(count)]
