"""Numbered migrations. A database's format is the count of those that it has had."""

from collections.abc import Sequence

from gateway.errors import StartupError


def pending_migrations(migrations: Sequence[str], found: int, database: object) -> list[tuple[int, str]]:
    """Returns each script that a database in format `found` needs, with the format that it leads to.

    Raises StartupError, naming `database`, if the format is newer than this release knows.
    """
    if found > len(migrations):
        raise StartupError(
            f"{database} is in format {found}, and this release knows formats up to {len(migrations)}. "
            "A newer release wrote it: run that release, or restore a backup from before the upgrade. "
            "Nothing was changed."
        )
    return list(enumerate(migrations, start=1))[found:]


def as_transaction(number: int, script: str) -> str:
    """Gives the SQLite script that applies a migration and notes its number, both or neither."""
    return f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;"
