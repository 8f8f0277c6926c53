"""A Google service account: a JWT signed with its key is exchanged for an access or ID token (RFC 7523)."""

import asyncio
import time
from functools import partial
from pathlib import Path

import msgspec

from gateway.config.auth import GcpServiceAccountAuth
from gateway.credentials.auth import Presented, bearer
from gateway.credentials.auth.auth_type import AuthType, Present
from gateway.credentials.auth.private_keys import load_rsa_key
from gateway.credentials.auth.resources import AuthResources
from gateway.credentials.cache import Cache, Fetched
from gateway.credentials.secret import missing
from gateway.credentials.token_endpoints import TokenEndpoints, usable_for
from gateway.network.messages import OutboundRequest

GRANT_TYPE = "urn:ietf:params:oauth:grant-type:jwt-bearer"
AUDIENCE = "https://oauth2.googleapis.com/token"  # also when a private endpoint is called
DEFAULT_SCOPE = "https://www.googleapis.com/auth/cloud-platform"
ASSERTION_LIFETIME = 3600


class KeyFile(msgspec.Struct, frozen=True):
    client_email: str
    private_key: str
    private_key_id: str | None = None

    def __repr__(self) -> str:
        return f"KeyFile({self.client_email})"


class GoogleAccounts:
    def __init__(self, endpoints: TokenEndpoints, cache: Cache[str]) -> None:
        self._endpoints = endpoints
        self._cache = cache

    async def present(
        self, auth: GcpServiceAccountAuth, request: OutboundRequest, key_file: str, ca_file: Path | None
    ) -> Presented:
        key = key_file, auth
        token = await self._cache.get(key, partial(self._fetch, auth, key_file, ca_file))
        discard = partial(self._cache.discard, key, token)
        return msgspec.structs.replace(bearer.present(request, token), discard=discard)

    async def _fetch(self, auth: GcpServiceAccountAuth, key_file: str, ca_file: Path | None) -> Fetched[str]:
        try:
            assertion = await asyncio.to_thread(make_assertion, auth, key_file)
        except ValueError as error:
            raise missing(f"the service account's secret {error}") from None
        form = {"grant_type": GRANT_TYPE, "assertion": assertion}
        reply = await self._endpoints.post_form(auth.token_url, form, ca_file)
        if auth.audience:
            reply = {"access_token": reply.get("id_token")}
        grant = self._endpoints.grant_in(reply, auth.token_url)
        return usable_for(grant.access_token, grant.expires_in)


def make_assertion(auth: GcpServiceAccountAuth, key_file: str) -> str:
    import jwt

    try:
        account = msgspec.json.decode(key_file, type=KeyFile)
    except (ValueError, RecursionError):
        raise ValueError(
            "is not a service account's JSON key file, with client_email and private_key"
        ) from None
    now = int(time.time())
    claims = {"iss": account.client_email, "aud": AUDIENCE, "iat": now, "exp": now + ASSERTION_LIFETIME}
    if auth.audience:
        claims["target_audience"] = auth.audience
    else:
        claims["scope"] = " ".join(auth.scopes) or DEFAULT_SCOPE
    if auth.subject:
        claims["sub"] = auth.subject
    headers = {"kid": account.private_key_id} if account.private_key_id else None
    return jwt.encode(claims, load_rsa_key(account.private_key), algorithm="RS256", headers=headers)


def _start(resources: AuthResources) -> Present[GcpServiceAccountAuth]:
    accounts = GoogleAccounts(resources.endpoints, resources.caches.new("gcp_service_account"))
    return lambda auth, request, secret, ca_file: accounts.present(auth, request, secret.value, ca_file)


AUTH_TYPE = AuthType(settings=GcpServiceAccountAuth, start=_start, check_secret=make_assertion)
