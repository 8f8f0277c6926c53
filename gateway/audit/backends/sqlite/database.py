"""Read-only connections to audit.db."""

import asyncio
import re
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import aiosqlite
import msgspec

from gateway.audit.backends.sqlite import schema
from gateway.errors import GatewayError

MAX_READERS = 4
CACHE_KIB = 512  # of each; any commit empties it, and the system caches the file too


class DamagedLog(Exception):
    """The file is not the log that this gateway wrote. The message is a clause that gives the cause."""


class UnreadableLog(GatewayError):
    def __init__(self, cause: Exception) -> None:
        super().__init__("AUDIT_UNAVAILABLE", f"The audit log cannot be read: {cause}.")
        self.cause = str(cause)


def as_json(value: object) -> str:
    """Gives the text that binds a list to one parameter, for `json_each`."""
    return msgspec.json.encode(value).decode()


async def check_format(database: aiosqlite.Connection) -> int:
    """Gives the log's format, which may be an older one. Raises DamagedLog for any other file."""
    query = "SELECT * FROM pragma_application_id, pragma_user_version"
    [(application_id, version)] = await database.execute_fetchall(query)
    if application_id != schema.APPLICATION_ID:
        raise DamagedLog("the file is empty, or is some other database")
    if not 1 <= version <= schema.VERSION:
        raise DamagedLog(f"its format is version {version}, and this gateway reads {schema.VERSION}")
    return int(version)


async def add_regexp(database: aiosqlite.Connection) -> None:
    """Defines the operator REGEXP, which SQLite leaves to the application."""
    await database.create_function("regexp", 2, lambda pattern, text: bool(re.search(pattern, text)))


class Readers:
    """A pool of read-only connections, whose reads raise UnreadableLog.

    Each read is one statement, so no reader keeps the write-ahead log from being recycled.
    """

    def __init__(self, path: Path, *, immutable: bool = False) -> None:
        self._uri = f"{path.absolute().as_uri()}?mode=ro&immutable={int(immutable)}"
        self._turns = asyncio.Semaphore(MAX_READERS)
        self._idle: list[aiosqlite.Connection] = []
        self._closed = False

    async def fetch(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        async with self._turns:
            database = None
            try:
                database = self._idle.pop() if self._idle else await self._connect()
                rows = list(await database.execute_fetchall(query, values))
            except asyncio.CancelledError:
                if database is not None:
                    await database.interrupt()
                    await asyncio.shield(database.close())
                raise
            except (sqlite3.Error, DamagedLog) as error:
                if database is not None:
                    await database.close()
                raise UnreadableLog(error) from error
            self._idle.append(database)
            if self._closed:
                await self.close()
            return rows

    async def value(self, query: str, values: Sequence[object] = ()) -> Any:
        """Returns the first column of the first row, or None if there is no row."""
        rows = await self.fetch(query, values)
        return rows[0][0] if rows else None

    async def _connect(self) -> aiosqlite.Connection:
        database = await aiosqlite.connect(self._uri, uri=True, isolation_level=None, cached_statements=32)
        try:
            await check_format(database)
            await database.execute_fetchall(f"PRAGMA cache_size = -{CACHE_KIB}")
            await add_regexp(database)
        except BaseException:
            await asyncio.shield(database.close())
            raise
        return database

    async def close_spare(self) -> None:
        """Closes each idle connection but one. With its pages and statements, one holds over a megabyte."""
        while len(self._idle) > 1:
            await asyncio.shield(self._idle.pop(0).close())

    async def close(self) -> None:
        self._closed = True
        while self._idle:
            await self._idle.pop().close()
