"""A real log in a folder, for tests that need no whole gateway."""

import sqlite3
import time
from contextlib import closing

from prometheus_client import CollectorRegistry

from gateway.audit.folder import DataFolder
from gateway.audit.writing.opening import open_log
from gateway.util.secrecy import KnownSecrets


def log_in(folder, secrets=None, **options):
    """`async with log_in(tmp_path) as log`."""
    return open_log(DataFolder(folder), secrets or KnownSecrets(), CollectorRegistry(), **options)


class Clock:
    """Stands still until it is moved. Pass it as `clock`."""

    def __init__(self, seconds=None):
        self.seconds = int(time.time()) if seconds is None else seconds

    def __call__(self):
        return round(self.seconds * 1000) * 1_000_000


def tamper(folder, script):
    """Changes audit.db as someone with write access to the file could."""
    with closing(sqlite3.connect(folder / "audit.db", isolation_level=None)) as database:
        for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            database.execute(f"DROP TRIGGER {name}")
        database.executescript(script)
