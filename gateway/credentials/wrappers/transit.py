"""A master key in the transit engine of HashiCorp Vault or OpenBao."""

from base64 import b64encode

import msgspec

from gateway.credentials.outside import RefusedError
from gateway.credentials.outside.vault_server import VaultServerClient
from gateway.credentials.wrappers import Context, associated_data, does_not_fit
from gateway.errors import GatewayError


class _Result(msgspec.Struct):
    ciphertext: str = ""
    plaintext: bytes = b""


class TransitWrapper:
    def __init__(self, server: VaultServerClient, place: str) -> None:
        self._server = server
        self._mount, _, self._key = place.strip("/").rpartition("/")
        self.name = f"transit:{self._mount}/{self._key}"

    async def wrap(self, key: bytes, context: Context) -> str:
        return (await self._call("encrypt", context, plaintext=b64encode(key).decode())).ciphertext

    async def unwrap(self, wrapped: str, context: Context) -> bytes:
        return (await self._call("decrypt", context, ciphertext=wrapped)).plaintext

    async def _call(self, operation: str, context: Context, **body: str) -> _Result:
        body["associated_data"] = b64encode(associated_data(context)).decode()
        path = f"{self._mount}/{operation}/{self._key}"
        try:
            return await self._server.call(path, _Result, body)
        except RefusedError as refusal:
            if operation == "decrypt" and refusal.reason == "400":
                raise does_not_fit(self) from None
            raise GatewayError(
                "UPSTREAM_FAILED",
                f"The Vault server answered {refusal.reason} for {path}. Check that the key exists, is of "
                "type aes256-gcm96, and that the gateway's token may update this path.",
            ) from None
