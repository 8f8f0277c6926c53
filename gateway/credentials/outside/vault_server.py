"""The HTTP API of HashiCorp Vault and OpenBao."""

from typing import Generic, TypeVar
from urllib.parse import quote

import msgspec

from gateway.config.live import LiveConfig
from gateway.credentials.outside import RefusedError
from gateway.credentials.sources.local import LocalSecrets
from gateway.errors import GatewayError
from gateway.network.client import HttpClient

T = TypeVar("T")

TIMEOUT = 10.0


class _VaultReply(msgspec.Struct, Generic[T]):
    data: T


class VaultServerClient:
    def __init__(self, config: LiveConfig, http: HttpClient, local: LocalSecrets) -> None:
        self._config = config
        self._http = http
        self._local = local

    async def call(self, path: str, returns: type[T], body: dict[str, str] | None = None) -> T:
        """A read, or with a body a write. Gives the reply's `data`; a 4xx raises RefusedError."""
        server = self._config.current.vault.server
        if server is None:
            raise GatewayError("UPSTREAM_FAILED", "The config no longer has `vault.server`.")
        headers = {"X-Vault-Token": self._local.read(server.token).value, "X-Vault-Request": "true"}
        if server.namespace:
            headers["X-Vault-Namespace"] = server.namespace
        if body:
            headers["Content-Type"] = "application/json"
        reply = await self._http.request(
            "POST" if body else "GET",
            f"{server.url}/v1/{quote(path)}",
            headers=headers,
            body=msgspec.json.encode(body) if body else b"",
            trusted=True,
            ca_file=server.ca_file,
            timeout=TIMEOUT,
        )
        if 400 <= reply.status < 500 and reply.status not in (412, 429):  # these two pass by themselves
            raise RefusedError(str(reply.status))
        if reply.status != 200:
            hint = " It may be sealed." if reply.status == 503 else ""
            raise GatewayError(
                "UPSTREAM_FAILED", f"The server at {server.url} answered {reply.status}.{hint}"
            )
        try:
            return msgspec.json.decode(reply.body, type=_VaultReply[returns]).data  # type: ignore[valid-type]
        except ValueError:
            raise GatewayError(
                "UPSTREAM_FAILED", f"The reply from {server.url} is not what Vault or OpenBao gives."
            ) from None
