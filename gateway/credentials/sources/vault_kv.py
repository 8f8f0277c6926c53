"""The KV version 2 engine of HashiCorp Vault and OpenBao."""

from typing import Any

import msgspec

from gateway.config.settings import Settings
from gateway.credentials.outside import RefusedError
from gateway.credentials.outside.vault_server import VaultServerClient
from gateway.credentials.secret import missing
from gateway.credentials.sources.source import SecretSource


class _Version(msgspec.Struct):
    data: dict[str, Any]


async def read(server: VaultServerClient, place: str) -> dict[str, Any]:
    """The fields of the latest version. A mount of several segments is marked off by `/data/`."""
    mount, _, path = place.partition("/data/" if "/data/" in place else "/")
    try:
        return (await server.call(f"{mount}/data/{path}", _Version)).data
    except RefusedError as refusal:
        if refusal.reason == "404":
            raise missing(f"the Vault server has no secret {path} in a KV version 2 mount {mount}") from None
        raise missing(
            f"the Vault server answered {refusal.reason} for {place}; check the token and its policy"
        ) from None


def _settings_problem(settings: Settings) -> tuple[str, str] | None:
    if settings.vault.server is None:
        return "`vault_kv` needs a server to ask", "Add `vault: {server: {url: ..., token: ...}}`."
    return None


SOURCE = SecretSource(
    fetch=lambda clients, place: read(clients.server, place), settings_problem=_settings_problem
)
