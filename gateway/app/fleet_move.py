"""Opens a stopped gateway's data folder, and starts a fleet from it."""

from contextlib import AsyncExitStack

from prometheus_client import CollectorRegistry

from gateway.app.audit import pseudonym_key
from gateway.audit.folder import DataFolder
from gateway.audit.writing.opening import open_log
from gateway.config.settings import Settings
from gateway.credentials.master_keys import is_in_environment
from gateway.errors import StartupError
from gateway.rollback.reconcile import reconcile
from gateway.storage.opening import database_url
from gateway.storage.sqlite import FILE_NAME, SqliteStore
from gateway.util.files import write_atomically
from gateway.util.secrecy import KnownSecrets


async def move_gateway(settings: Settings) -> dict[str, str | int | None]:
    """Moves the gateway into the config's database. Returns what was moved, and where its keys are."""
    secrets, folder = KnownSecrets(), DataFolder(settings.data_dir)
    url = database_url(settings, secrets)
    from gateway.fleet.move import move_into_fleet  # imports asyncpg, which is now known to be there

    if not (folder.path / FILE_NAME).exists():
        raise StartupError(f"There is nothing to move: {folder.path} holds no {FILE_NAME}.")
    configured_key = pseudonym_key(settings.audit, secrets)
    pseudonym_file, master_file = (
        folder.key_file.with_name(f"{name}.key") for name in ("pseudonym", "master")
    )
    async with open_log(folder, secrets, CollectorRegistry(), pseudonym_key=configured_key) as log:
        if configured_key is None:
            write_atomically(pseudonym_file, log.redactor.pseudonym_key + b"\n")
        async with AsyncExitStack() as stack:
            store = await SqliteStore.open(folder.path / FILE_NAME)
            stack.push_async_callback(store.close)
            await reconcile(store, log, settings)  # a fleet would take an older store as it is
        moved = await move_into_fleet(log, folder, url)

    master_is_configured = bool(settings.vault.master_key or is_in_environment())
    return {
        "records": moved.records,
        "entries": moved.documents,
        "database": str(url),
        "kept_as": str(moved.kept_as),
        "pseudonym_key_file": None if configured_key else str(pseudonym_file),
        "master_key_file": str(master_file) if master_file.exists() and not master_is_configured else None,
        "master_key_found": master_is_configured or master_file.exists(),
    }
