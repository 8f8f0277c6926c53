"""Opens the store that the config asks for."""

from importlib.util import find_spec

from gateway.config.database import DatabaseUrl
from gateway.config.secret_values import describe_absence, read_secret
from gateway.config.secrets import SecretRef
from gateway.config.settings import Settings
from gateway.errors import StartupError
from gateway.storage.sqlite import FILE_NAME, SqliteStore
from gateway.storage.store import Store
from gateway.util.secrecy import KnownSecrets

# A shorter one is often a word, as "gateway" or "postgres", and masking that would spoil every record.
MIN_MASKED_PASSWORD = 12


async def open_store(settings: Settings, secrets: KnownSecrets, origin: str) -> Store:
    """Opens the SQLite or the PostgreSQL store. `origin` names the log that this gateway's events go to."""
    if settings.database is None:
        return await SqliteStore.open(settings.data_dir / FILE_NAME)
    refuse_unmoved_state(settings)
    url = database_url(settings, secrets)
    from gateway.storage.postgres_store import PostgresStore

    return await PostgresStore.open(url, origin)


def refuse_unmoved_state(settings: Settings) -> None:
    if (path := settings.data_dir / FILE_NAME).exists():
        raise StartupError(
            f"`database` is set, but this gateway's users, agents and credentials are in {path}. To start a "
            "fleet with them, run `gateway fleet move`. To join a fleet without them, move that file away."
        )


def database_url(settings: Settings, secrets: KnownSecrets) -> DatabaseUrl:
    url = settings.database
    if url is None:
        raise StartupError("The config has no `database`. Add one, such as `database: {env: DATABASE_URL}`.")
    if not find_spec("asyncpg"):
        raise StartupError("`database` needs PostgreSQL's driver: pip install 'credential-gateway[postgres]'")
    if isinstance(url, SecretRef):
        try:
            written = read_secret(url)
            if written is None:
                raise ValueError(describe_absence(url))
            url = DatabaseUrl.parse(written)
        except ValueError as error:
            raise StartupError(f"database: {error}.") from None
    for password in url.passwords:
        if len(password) >= MIN_MASKED_PASSWORD:
            secrets.add(password)
    return url
