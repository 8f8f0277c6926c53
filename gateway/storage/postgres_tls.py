"""TLS to PostgreSQL with the system's roots, which libpq offers and asyncpg does not."""

import os
import ssl
from pathlib import Path

from gateway.config.database import DatabaseUrl
from gateway.errors import StartupError


def tls_context(url: DatabaseUrl) -> ssl.SSLContext | None:
    """Returns a context with the system's roots if the URL needs one, or None to leave TLS to the driver."""
    options = url.options
    for name in ("sslrootcert", "sslcert", "sslkey"):
        if options.get(name, "system") != "system" and not Path(options[name]).is_file():
            raise StartupError(f"Cannot use the database {url}: its `{name}` names no file.")
    if not _trusts_system_roots(options):
        return None
    context = ssl.create_default_context()
    if "sslcert" in options:
        try:
            context.load_cert_chain(options["sslcert"], options.get("sslkey"), options.get("sslpassword", ""))
        except OSError:
            raise StartupError(
                f"Cannot use the database {url}: its `sslcert` and `sslkey` give no certificate with its key."
            ) from None
    return context


def _trusts_system_roots(options: dict[str, str]) -> bool:
    if roots := options.get("sslrootcert", os.environ.get("PGSSLROOTCERT")):
        return roots == "system"
    drivers_default = os.path.expanduser("~/.postgresql/root.crt")  # noqa: PTH111 (a user may have no home)
    return options.get("sslmode") == "verify-full" and not Path(drivers_default).exists()
