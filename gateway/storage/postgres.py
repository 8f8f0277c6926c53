"""Connections to PostgreSQL, with the driver's errors translated and every wait bounded."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, Self, TypeVar

import asyncpg

from gateway.config.database import DatabaseUrl
from gateway.errors import StartupError
from gateway.storage.migrations import pending_migrations
from gateway.storage.postgres_schema import MIGRATIONS, SCHEMA
from gateway.storage.postgres_tls import tls_context
from gateway.storage.store import StoreError

T = TypeVar("T")

OLDEST_SERVER = 14
CONNECT_TIMEOUT = 3.0
MIGRATION_TIMEOUT = 600.0

_SETTINGS = f"""
    SET search_path = {SCHEMA};
    SET default_transaction_isolation = 'read committed';
    -- A gateway that freezes or vanishes inside a transaction holds up the others for no longer than this.
    SET idle_in_transaction_session_timeout = '3s';
    -- The best plan depends on the values, and compiling one takes longer than most queries.
    SET plan_cache_mode = force_custom_plan;
    SET jit = off;
"""
_DRIVER_ERRORS = (asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError, OSError)


class BadDataError(StoreError):
    """The database is there, but cannot make sense of a value."""


class PostgresSession:
    """One connection. After an error it is closed, since nobody knows what state it is in."""

    def __init__(self, connection: asyncpg.Connection) -> None:
        self._connection = connection

    async def rows(self, sql: str, *values: Any) -> list[Any]:
        return await self._call(lambda: self._connection.fetch(sql, *values))

    async def value(self, sql: str, *values: Any) -> Any:
        return await self._call(lambda: self._connection.fetchval(sql, *values))

    async def execute(self, sql: str, *values: Any, timeout: float | None = None) -> None:
        await self._call(lambda: self._connection.execute(sql, *values, timeout=timeout))

    async def lock(self, name: str) -> None:
        """Waits for a fleet-wide lock, which ends with the transaction."""
        await self.execute("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", f"{SCHEMA}.{name}")

    async def commit(self) -> None:
        await self.execute("COMMIT")

    async def _call(self, call: Callable[[], Awaitable[T]]) -> T:
        try:
            return await call()
        except BaseException as error:
            with suppress(asyncpg.InterfaceError):  # the pool has taken a lost connection back already
                self._connection.terminate()
            if isinstance(error, _DRIVER_ERRORS):
                raise _translated(error) from None
            raise


class Database:
    """A pool of connections. Each kind of work has its own, so a slow report cannot delay a revocation."""

    def __init__(self, url: DatabaseUrl, pool: asyncpg.Pool, timeout: float) -> None:
        self.url = url
        self._pool = pool
        self._timeout = timeout

    @classmethod
    async def open(cls, url: DatabaseUrl, *, connections: int, timeout: float) -> Self:
        """Connects on first use. `timeout` bounds each statement, and the wait for a free connection."""

        async def configure(connection: asyncpg.Connection) -> None:
            """As statements, because poolers refuse most settings at the start of a connection."""
            await connection.execute(f"{_SETTINGS} SET statement_timeout = {timeout * 1000:.0f};")

        pool = await asyncpg.create_pool(
            **_how_to_connect(url),
            min_size=0,
            max_size=connections,
            command_timeout=timeout,
            init=configure,
            reset=_leave_as_is,
        )
        return cls(url, pool, timeout)

    async def migrate(self) -> None:
        """Applies the pending migrations under a lock, so each runs once. Raises StartupError."""
        try:
            async with self.transaction() as session:
                await self._check_server(session)
                await session.lock("migrations")
                exists = await session.value("SELECT to_regclass('format') IS NOT NULL")
                found = await session.value("SELECT number FROM format") if exists else 0
                for number, script in pending_migrations(MIGRATIONS, found, f"The database {self.url}"):
                    await session.execute("SET LOCAL statement_timeout = 0")
                    await session.execute(script, timeout=MIGRATION_TIMEOUT)
                    await session.execute("UPDATE format SET number = $1", number)
                await session.commit()
        except StoreError as error:
            raise StartupError(f"Cannot use the database {self.url}: {error.cause}.") from None

    @staticmethod
    async def _check_server(session: PostgresSession) -> None:
        [(version, encoding)] = await session.rows(
            "SELECT current_setting('server_version_num')::int / 10000, current_setting('server_encoding')"
        )
        if version < OLDEST_SERVER:
            raise StoreError(f"it runs PostgreSQL {version}, and {OLDEST_SERVER} or newer is needed")
        if encoding != "UTF8":
            raise StoreError(f"its encoding is {encoding}; create it with ENCODING 'UTF8'")

    @asynccontextmanager
    async def session(self) -> AsyncIterator[PostgresSession]:
        async with self._connection() as connection:
            yield PostgresSession(connection)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[PostgresSession]:
        """Opens a transaction, which is rolled back unless the caller commits it."""
        async with self._connection() as connection:
            session = PostgresSession(connection)
            await session.execute("BEGIN")
            try:
                yield session
            finally:
                with suppress(StoreError, asyncpg.InterfaceError):
                    if connection.is_in_transaction():
                        await session.execute("ROLLBACK")

    async def rows(self, sql: str, *values: Any) -> list[Any]:
        async with self.session() as session:
            return await session.rows(sql, *values)

    async def value(self, sql: str, *values: Any) -> Any:
        async with self.session() as session:
            return await session.value(sql, *values)

    async def close(self) -> None:
        try:
            await asyncio.wait_for(self._pool.close(), 1)
        except _DRIVER_ERRORS:
            self._pool.terminate()

    @asynccontextmanager
    async def _connection(self) -> AsyncIterator[asyncpg.Connection]:
        try:
            connection = await self._pool.acquire(timeout=self._timeout)
        except (*_DRIVER_ERRORS, ValueError) as error:
            raise _translated(error) from None
        try:
            yield connection
        finally:
            with suppress(*_DRIVER_ERRORS):
                await self._pool.release(connection)


class NotificationListener:
    """Listens for NOTIFY on one channel. A notification can be lost, so the caller must also poll."""

    def __init__(self, url: DatabaseUrl, channel: str) -> None:
        self._how_to_connect = _how_to_connect(url)
        self._channel = channel
        self._notified = asyncio.Event()
        self._listening: asyncio.Task[None] | None = None

    async def wait(self, timeout: float) -> None:
        """Waits up to `timeout` seconds for a notification since the last wait. Only one task may wait."""
        self._listening = self._listening or asyncio.create_task(self._listen())
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._notified.wait()
        self._notified.clear()

    async def close(self) -> None:
        if self._listening:
            self._listening.cancel()
            await asyncio.wait([self._listening])

    async def _listen(self) -> None:
        while True:
            with suppress(*_DRIVER_ERRORS):
                connection = await asyncpg.connect(**self._how_to_connect, command_timeout=CONNECT_TIMEOUT)
                try:
                    await connection.add_listener(self._channel, lambda *_: self._notified.set())
                    while True:
                        await asyncio.sleep(5)
                        await connection.execute("SELECT")  # a dead connection is silent too
                finally:
                    connection.terminate()
            await asyncio.sleep(1)


def _how_to_connect(url: DatabaseUrl) -> dict[str, Any]:
    return {
        "dsn": url.reveal(),
        "ssl": tls_context(url),
        "timeout": CONNECT_TIMEOUT,
        "server_settings": {"application_name": "credential-gateway"},
    }


async def _leave_as_is(connection: asyncpg.Connection) -> None:
    """Replaces the pool's reset and saves its round trip: no session leaves a lock or a setting behind."""


def _translated(error: BaseException) -> StoreError:
    if isinstance(error, TimeoutError | asyncpg.QueryCanceledError):
        return StoreError("PostgreSQL did not answer in time")
    if type(error) is asyncpg.InterfaceError:
        return StoreError("the connection to PostgreSQL was lost")
    # The first line only: PostgreSQL's detail can quote a row.
    reason = str(error).partition("\n")[0] or type(error).__name__
    return (BadDataError if isinstance(error, asyncpg.DataError) else StoreError)(f"PostgreSQL: {reason}")
