"""One connection to PostgreSQL, and the choice among the hosts of an address.

A pooler in transaction mode gives each transaction another session of the server. So nothing here leaves
anything in a session: no setting, no lock and no named statement.
"""

import asyncio
import os
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar
from urllib.parse import unquote
from weakref import WeakSet

import asyncpg
from asyncpg.prepared_stmt import PreparedStatement

from gateway.config.database import DatabaseUrl
from gateway.storage.postgres_fence import Fence
from gateway.storage.postgres_schema import APPLICATION
from gateway.storage.postgres_tls import tls_context
from gateway.storage.store import StoreError

T = TypeVar("T")

CONNECT_TIMEOUT = 3.0  # for each host
MAX_DESCRIBED = 128  # statements whose types a connection remembers

_DRIVER_ERRORS = (asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError, OSError)
# The driver changes a setting of the session when it first meets an array type. The rollback undoes that.
_PROBE = """
    SELECT pg_is_in_recovery(), pg_backend_pid(), version() ~* 'linux',
        current_setting('transaction_isolation') = 'read committed', '{}'::bool[], '{}'::int[],
        '{}'::bigint[], '{}'::float8[], '{}'::bytea[], '{}'::jsonb[], '{}'::timestamptz[]
"""


class BadDataError(StoreError):
    """The database is there, but cannot make sense of a value."""


class PostgresConnection:
    """Runs statements, and translates the driver's errors. It closes itself when its state is in doubt."""

    def __init__(self, driver: asyncpg.Connection, on_silence: Callable[[], None]) -> None:
        self.is_direct = False  # no pooler lies between, so LISTEN works
        self.server_runs_linux = False
        self.reads_committed = False  # by default, so also in a statement that is its own transaction
        self._driver = driver
        self._on_silence = on_silence
        self._described: dict[str, PreparedStatement] = {}

    @property
    def is_closed(self) -> bool:
        return bool(self._driver.is_closed())

    @property
    def in_transaction(self) -> bool:
        return not self.is_closed and bool(self._driver.is_in_transaction())

    async def probe(self) -> None:
        """Finds out what is at the other end. Raises StoreError if that is a standby."""
        await self.script("BEGIN; SET LOCAL jit = off", CONNECT_TIMEOUT)
        [found] = await self.rows(_PROBE, (), CONNECT_TIMEOUT)
        is_standby, pid, self.server_runs_linux, self.reads_committed, *_ = found
        await self.script("ROLLBACK", CONNECT_TIMEOUT)
        if is_standby:
            raise StoreError("it is a standby")
        self.is_direct = pid == self._driver.get_server_pid()  # a pooler greets with a number of its own

    async def script(self, sql: str, timeout: float) -> None:
        await self._call(lambda: self._driver.execute(sql, timeout=timeout))

    async def rows(self, sql: str, values: tuple[Any, ...], timeout: float) -> list[Any]:
        """Runs an unnamed statement. Its types are remembered here, so that it takes one round trip."""
        statement = self._described.pop(sql, None)
        if statement is None:
            statement = await self._call(lambda: self._driver.prepare(sql, name="", timeout=timeout))
        rows: list[Any] = await self._call(lambda: statement.fetch(*values, timeout=timeout))
        self._described[sql] = statement
        if len(self._described) > MAX_DESCRIBED:
            del self._described[next(iter(self._described))]
        return rows

    async def listen(self, channel: str, callback: Callable[[], None]) -> None:
        """Calls back on each notification, and when the connection ends, since some may then be missed."""

        async def subscribe() -> None:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self._driver.add_listener(channel, lambda *_: callback())

        await self._call(subscribe)
        self._driver.add_termination_listener(lambda _: callback())

    def close(self) -> None:
        self._driver.terminate()

    async def _call(self, call: Callable[[], Awaitable[T]]) -> T:
        try:
            return await call()
        except BaseException as error:
            if isinstance(error, TimeoutError):
                self._on_silence()
            if not _leaves_connection_usable(error):
                self.close()
            if isinstance(error, _DRIVER_ERRORS):
                raise _translated(error) from None
            raise


class PostgresHosts:
    """Connects to the first host that answers and is no standby, and stays with it while it works."""

    def __init__(self, url: DatabaseUrl) -> None:
        self.url = url
        self.fence = Fence()
        self._tls = tls_context(url)
        self._hosts = _hosts_of(url)
        self._in_use = 0
        self._first_to_try = 0
        self._connections: WeakSet[PostgresConnection] = WeakSet()

    async def connect(self) -> PostgresConnection:
        """Raises StoreError, with what was wrong with each host."""
        count, failures = len(self._hosts), []
        for index in [(self._first_to_try + step) % count for step in range(count)]:
            try:
                connection = await self._connect_to(index)
            except StoreError as error:
                failures.append(f"host {index + 1}: {error.cause}" if count > 1 else error.cause)
                continue
            if index != self._in_use:  # a long query would go on waiting for the host that has failed
                for other in list(self._connections):
                    other.close()
            self._in_use = self._first_to_try = index
            self._connections.add(connection)
            return connection
        raise StoreError("; ".join(failures))

    async def _connect_to(self, index: int) -> PostgresConnection:
        def try_next_first() -> None:
            self._first_to_try = (index + 1) % len(self._hosts)

        try:
            driver = await asyncpg.connect(
                self.url.reveal_without_hosts() if self._hosts[index] else self.url.reveal(),
                **self._hosts[index],
                ssl=self._tls,
                timeout=CONNECT_TIMEOUT,
                statement_cache_size=0,
                # PgBouncer would set the driver's own spelling of the encoding before each transaction.
                server_settings={"application_name": APPLICATION, "client_encoding": "UTF8"},
            )
        except (*_DRIVER_ERRORS, ValueError) as error:
            raise _translated(error) from None
        connection = PostgresConnection(driver, try_next_first)
        try:
            await connection.probe()
        except BaseException:
            connection.close()
            raise
        return connection


def _hosts_of(url: DatabaseUrl) -> list[dict[str, str]]:
    """Returns the driver's arguments for each host. A single host is left for the driver to find."""
    options, environment = url.options, os.environ
    in_address = [unquote(host) for host in url.hosts]
    hosts = in_address if any(in_address) else options.get("host", environment.get("PGHOST", "")).split(",")
    if len(hosts) == 1:
        return [{}]
    ports = options.get("port", environment.get("PGPORT", "5432")).split(",")
    found = []
    for index, host in enumerate(hosts):
        name, colon, port = host.rpartition(":")
        if not (colon and port.isdigit()):
            name, port = host, ports[index % len(ports)]
        found.append({"host": name.strip("[]"), "port": port})
    return found


def _leaves_connection_usable(error: BaseException) -> bool:
    """Tells whether the server merely refused a statement. One that refuses all writes may be a standby."""
    return (
        isinstance(error, asyncpg.PostgresError)
        and getattr(error, "severity_en", None) == "ERROR"
        and not isinstance(error, asyncpg.ReadOnlySQLTransactionError)
    )


def _translated(error: BaseException) -> StoreError:
    if isinstance(error, TimeoutError | asyncpg.QueryCanceledError):
        return StoreError("PostgreSQL did not answer in time")
    if type(error) is asyncpg.InterfaceError:
        return StoreError("the connection to PostgreSQL was lost")
    # The first line only: PostgreSQL's detail can quote a row.
    reason = str(error).partition("\n")[0] or type(error).__name__
    return (BadDataError if isinstance(error, asyncpg.DataError) else StoreError)(f"PostgreSQL: {reason}")
