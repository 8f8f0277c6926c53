"""An issuer of workload tokens. Its keys are fetched in the background, and outlast its outages."""

import asyncio
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from gateway.config.hosts import join_authority
from gateway.config.secret_values import MAX_SECRET_BYTES, clean_secret
from gateway.config.text import read_text
from gateway.config.workloads import WorkloadIssuerSettings
from gateway.errors import GatewayError
from gateway.identity.oidc.discovery import (
    DISCOVERY_PATH,
    MAX_AGE,
    MAX_DOCUMENT,
    InvalidTokenError,
    Issuer,
    IssuerKeys,
    Metadata,
    header_of,
)
from gateway.network.client import HttpClient

logger = logging.getLogger(__name__)

SERVICE_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
RETRY_SECONDS = 30.0
_REQUIRED = ("sub", "iat", "exp")


class WorkloadIssuer(Issuer):
    def __init__(
        self, http: HttpClient, name: str, settings: WorkloadIssuerSettings, on_withdrawal: Callable[[], None]
    ) -> None:
        """`on_withdrawal` is called when a key that was known is no longer published."""
        own_ca = None if settings.url else SERVICE_ACCOUNT / "ca.crt"
        super().__init__(http, settings.url or "", settings.ca_file or own_ca)
        self.name = name
        self.settings = settings
        self._on_withdrawal = on_withdrawal

    def may_have_signed(self, unverified: dict[str, Any]) -> bool:
        if self.settings.url is None and not self.url:
            return "kubernetes.io" in unverified  # the cluster has yet to tell its name
        return unverified.get("iss") == self.url

    async def claims_of(self, token: str) -> dict[str, Any]:
        """Gives the claims of a valid token, and waits for the issuer only if no known key fits.

        Raises InvalidTokenError, or NOT_READY if the issuer would have to be asked and cannot be.
        """
        header, audience = header_of(token), self.settings.audience
        if (claims := self._decode(token, header, audience, _REQUIRED)) is None:
            await self._refetch()
            claims = self._decode(token, header, audience, _REQUIRED)
        if claims is not None:
            return claims
        if self._failure and all(key.get("kid") != header.get("kid") for key in self._keys):
            message = f"The gateway cannot get the keys of the workload issuer {self.name}. Its log says why."
            raise GatewayError("NOT_READY", message, headers={"Retry-After": "5"})
        raise InvalidTokenError("is not signed by any key of the issuer")

    async def refresh_if_due(self) -> None:
        interval = 0 if self.settings.jwks_file else RETRY_SECONDS if self._failure else MAX_AGE
        if time.monotonic() - self._tried_at >= interval:
            await self._refetch()

    async def _fetch(self) -> None:
        known = self._keys
        try:
            await self._fetch_from_source()
        except GatewayError as error:
            if self._failure is None or self._failure.message != error.message:
                details = {"issuer": self.name, "reason": error.message, "keys_kept": len(known)}
                logger.warning("a workload issuer's keys cannot be read", extra=details)
            raise
        if any(key not in self._keys for key in known):
            self._on_withdrawal()

    async def _fetch_from_source(self) -> None:
        settings = self.settings
        try:
            if settings.jwks_file:
                text = await asyncio.to_thread(read_text, settings.jwks_file, MAX_DOCUMENT)
                self._take(msgspec.json.decode(text, type=IssuerKeys))
            elif settings.jwks_url:
                self._take(await self._get(settings.jwks_url, IssuerKeys))
            elif settings.url:
                await super()._fetch()
            else:
                await self._ask_api_server()
        except (ValueError, RecursionError) as error:
            raise GatewayError("UPSTREAM_FAILED", f"Its keys cannot be read: {error}.") from None

    async def _ask_api_server(self) -> None:
        """The gateway's token goes to the API server alone, and never to an address that a reply names."""
        host, port = os.environ.get("KUBERNETES_SERVICE_HOST"), os.environ.get("KUBERNETES_SERVICE_PORT")
        if not (host and port):
            raise ValueError("the gateway is not in a Kubernetes pod, so give the cluster's `issuer`")
        token_file = self.settings.token_file or SERVICE_ACCOUNT / "token"
        token = clean_secret(await asyncio.to_thread(read_text, token_file, MAX_SECRET_BYTES))
        server, login = f"https://{join_authority(host, int(port))}", {"Authorization": f"Bearer {token}"}
        metadata = await self._get(server + DISCOVERY_PATH, Metadata, login)
        self._take(await self._get(f"{server}/openid/v1/jwks", IssuerKeys, login))
        self.url = metadata.issuer
