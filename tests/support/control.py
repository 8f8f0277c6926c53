"""A real Control and log in a folder, for tests that need no whole gateway."""

import asyncio
import inspect
import sqlite3
import time
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager

from gateway.audit.queries.records import EventFilter
from gateway.config.database import DatabaseUrl
from gateway.control.control import Control
from gateway.storage.sqlite import FILE_NAME, SqliteStore
from tests.support.audit import log_in


@asynccontextmanager
async def control_in(folder, url=None, *, max_staleness=30, **log_options):
    """`async with control_in(tmp_path) as (control, log)`. With a `url`, it is one of a fleet."""
    folder.mkdir(exist_ok=True)
    async with AsyncExitStack() as stack:
        log = await stack.enter_async_context(log_in(folder, **log_options))
        store = await store_in(folder, url, log.origin)
        stack.push_async_callback(store.close)
        control = await Control.open(store, log, max_staleness)
        stack.push_async_callback(control.close)
        if url:
            await stack.enter_async_context(running(control.follow()))
        yield control, log


async def store_in(folder, url, origin):
    if url is None:
        return await SqliteStore.open(folder / FILE_NAME)
    from gateway.storage.postgres_store import PostgresStore

    return await PostgresStore.open(DatabaseUrl.parse(url), origin)


@asynccontextmanager
async def running(job):
    task = asyncio.create_task(job)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
    assert task.cancelled(), task.result()


async def soon(condition, timeout=20.0):
    """`eventually`, for tests that share their event loop with what they wait for."""
    deadline = time.monotonic() + timeout
    while True:
        result = condition()
        if result := (await result if inspect.isawaitable(result) else result):
            return result
        assert time.monotonic() < deadline, f"still {result!r} after {timeout} s"
        await asyncio.sleep(0.01)


async def recorded(records, **filters):
    """The matching records, oldest first."""
    return [record async for record in records.scan(EventFilter(**filters))]


@contextmanager
def locked(database_file):
    """Nobody else can write this SQLite file meanwhile."""
    with closing(sqlite3.connect(database_file, isolation_level=None)) as database:
        database.execute("BEGIN IMMEDIATE")
        yield
