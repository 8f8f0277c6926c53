"""Reads a secret from whichever source the config names."""

from contextlib import suppress
from typing import Any

import msgspec

from gateway.config.live import LiveConfig
from gateway.config.secret_values import clean_secret
from gateway.config.secrets import CredentialRef
from gateway.credentials.cache import Cache, Fetched
from gateway.credentials.outside.aws import AwsClient
from gateway.credentials.outside.vault_server import VaultServerClient
from gateway.credentials.secret import Secret, missing
from gateway.credentials.sources import aws_secrets_manager, vault_kv
from gateway.credentials.sources.local import LocalSecrets
from gateway.util.secrecy import KnownSecrets

Content = str | dict[str, Any]


class Sources:
    def __init__(
        self,
        config: LiveConfig,
        known: KnownSecrets,
        local: LocalSecrets,
        server: VaultServerClient,
        aws: AwsClient,
        cache: Cache[Content],
    ) -> None:
        self._config = config
        self._known = known
        self._local = local
        self._server = server
        self._aws = aws
        self._cache = cache

    async def read(self, ref: CredentialRef) -> Secret:
        if not ref.is_outside:
            return self._local.read(ref)
        # Cached whole, so that two fields of one secret, as an AWS key's id and value, change together.
        content = await self._cache.get((ref.vault_kv, ref.aws_secret), lambda: self._fetch(ref))
        try:
            value = clean_secret(_choose_field(content, ref), multiline=ref.MULTILINE)
        except ValueError as error:
            raise missing(f"the secret in {ref} {error}") from None
        if not ref.MULTILINE:
            self._known.add(value)
        return Secret(value=value, id=str(ref))

    async def _fetch(self, ref: CredentialRef) -> Fetched[Content]:
        content: Content
        if ref.vault_kv:
            content = await vault_kv.read(self._server, ref.vault_kv)
        else:
            content = await aws_secrets_manager.read(self._aws, str(ref.aws_secret))
            with suppress(ValueError):
                content = msgspec.json.decode(content, type=dict[str, Any])
        return Fetched.lasting(content, self._config.current.vault.secret_cache)


def _choose_field(content: Content, ref: CredentialRef) -> str:
    if isinstance(content, str):
        if ref.field is not None:
            raise ValueError("is not a JSON object, so it has no fields; remove `field`")
        return content
    if ref.field is None and len(content) > 1 and ref.MULTILINE and "private_key" in content:
        value: object = content  # a Google key file
    elif ref.field is None and len(content) == 1:
        [value] = content.values()
    elif ref.field is None:
        raise ValueError(f"has {len(content)} fields; choose one with `field`")
    elif (value := content.get(ref.field)) is None:
        raise ValueError("has no such field")
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
