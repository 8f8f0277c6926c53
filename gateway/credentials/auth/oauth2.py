"""OAuth 2: a client's secret or a refresh token is exchanged for an access token.

Tokens are stored encrypted in control state. So a fleet refreshes once, and a refresh token that the server
has replaced survives a crash.

A renewal may end the old token, so requests wait for it, on every gateway of a fleet. If it fails or takes
over ten seconds, they use the old token while that lasts. A request that already had the old token when the
renewal began can still get a 401.
"""

import asyncio
import hashlib
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path

import msgspec

from gateway.audit.events.credentials import CREDENTIAL_REFRESHED
from gateway.audit.log import AuditLog
from gateway.config.auth import SLOT, OAuth2Auth
from gateway.control.control import Control
from gateway.credentials.auth import Presented, with_header
from gateway.credentials.auth.auth_type import AuthType, Present
from gateway.credentials.auth.resources import OAUTH_TOKENS, AuthResources
from gateway.credentials.cache import PAUSE_AFTER_FAILURE, RENEWAL_WAIT, Cache, Fetched
from gateway.credentials.keyring import DataKey, Keyring
from gateway.credentials.secret import Secret
from gateway.credentials.sources.reader import Sources
from gateway.credentials.token_endpoints import TokenEndpoints, TokenResponse, usable_for
from gateway.credentials.vault import Vault
from gateway.errors import GatewayError
from gateway.network.messages import OutboundRequest

KEEP_UNUSED = 400 * 86400  # a refresh token that came from the config, where nothing says that it is gone
FLEET_NOTICE = 0.25  # from telling the fleet of a renewal to starting it, so that the others hear in time
FLEET_POLL = 0.02


class StoredTokens(msgspec.Struct, frozen=True, kw_only=True):
    access_token: str  # both sealed
    refresh_token: str | None
    renew_at: float
    expires_at: float
    # The vault credential that bought them, if one did.
    owner_id: str | None
    service: str | None
    credential_id: str
    credential_version: int | None
    renewing_since: float | None = None  # while a gateway of a fleet asks for their successors


class OAuthClients:
    def __init__(
        self,
        log: AuditLog,
        control: Control,
        keyring: Keyring,
        vault: Vault,
        sources: Sources,
        endpoints: TokenEndpoints,
        cache: Cache[tuple[str, ...]],
    ) -> None:
        self._log = log
        self._control = control
        self._keyring = keyring
        self._vault = vault
        self._sources = sources
        self._endpoints = endpoints
        self._cache = cache  # the access token, then the other secrets of the exchange
        self._stored = control.collection(OAUTH_TOKENS, StoredTokens)
        # Both are by slot, and last as long as its stored tokens do, which is longer than the cache's entry.
        self._rejected: dict[str, str] = {}  # the digest of the access token that upstream refused
        self._newest_seen: dict[str, str] = {}  # a sealed access token

    async def present(
        self, auth: OAuth2Auth, request: OutboundRequest, secret: Secret, ca_file: Path | None
    ) -> Presented:
        if secret.is_access_token:
            return Presented(_with_token(auth, request, secret.value), (secret.value,))
        slot = _slot(auth, secret)
        if self._control.shared:
            await self._follow_fleet(slot)
        fetch = partial(self._fetch, slot, auth, secret, ca_file)
        secrets = await self._cache.get(slot, fetch, renewal_ends_old=True)
        return Presented(
            _with_token(auth, request, secrets[0]),
            (*secrets, secret.value),
            discard=partial(self._discard, slot, secrets),
        )

    def _discard(self, slot: str, secrets: tuple[str, ...]) -> None:
        if self._cache.last(slot) == secrets:
            self._cache.discard(slot, secrets)
            self._rejected[slot] = _digest(secrets[0])

    async def _follow_fleet(self, slot: str) -> None:
        """Waits for a renewal by any gateway, and lets go of a token that one has replaced."""
        deadline = time.monotonic() + RENEWAL_WAIT
        while (
            (stored := self._stored.get(slot)) and _is_being_renewed(stored) and time.monotonic() < deadline
        ):
            await asyncio.sleep(FLEET_POLL)
        if stored and self._newest_seen.get(slot) != stored.access_token:
            self._newest_seen[slot] = stored.access_token
            self._cache.expire(slot)

    @asynccontextmanager
    async def _announced(self, slot: str, stored: StoredTokens | None) -> AsyncIterator[None]:
        """Has the fleet hold its requests during a renewal, which may end the token that they would use."""
        if not (self._control.shared and stored and time.time() < stored.expires_at):
            yield
            return
        await self._mark_renewal(slot, time.time())
        await asyncio.sleep(FLEET_NOTICE)
        try:
            yield
        except GatewayError:
            await self._mark_renewal(slot, None)
            raise

    async def _mark_renewal(self, slot: str, since: float | None) -> None:
        with suppress(GatewayError):  # the renewal matters more, and a mark runs out by itself
            async with self._control.change(takes_access_away=True) as change:
                if stored := self._stored.get(slot):
                    change.put(self._stored, slot, msgspec.structs.replace(stored, renewing_since=since))

    async def _fetch(
        self, slot: str, auth: OAuth2Auth, secret: Secret, ca_file: Path | None
    ) -> Fetched[tuple[str, ...]]:
        # All that can fail comes before the refresh, whose answer may be the only copy of a new token.
        key = await self._keyring.key_of(secret.owner_id)
        client_secret = (await self._sources.read(auth.client_secret)).value if auth.client_secret else None
        async with self._control.lease(f"oauth/{slot}"):
            stored = self._stored.get(slot)
            access_token, refresh_token = _unseal(key, slot, stored) if stored else (None, None)
            held = _secrets(access_token, refresh_token, client_secret)
            rejected = self._rejected.get(slot) == _digest(access_token)
            if stored and time.time() < stored.renew_at and not rejected:
                return self._adopt(slot, stored, held)
            try:
                async with self._announced(slot, stored):
                    if auth.grant == "client_credentials":
                        grant, refresh_token = await self._ask_as_client(auth, secret.value, ca_file), None
                    else:
                        form = {"grant_type": "refresh_token", "refresh_token": refresh_token or secret.value}
                        grant = await self._endpoints.ask_as_client(auth, client_secret, form, ca_file)
                        refresh_token = grant.refresh_token or refresh_token
            except GatewayError:
                if (
                    not stored
                    or rejected
                    or time.time() >= stored.expires_at
                    or self._cache.last(slot) == held
                ):
                    raise
                # The old token is still good, and the cache does not have it, as after a start.
                later = msgspec.structs.replace(stored, renew_at=time.time() + PAUSE_AFTER_FAILURE)
                return self._adopt(slot, later, held)
            stored = _seal(key, slot, secret, grant, refresh_token)
            await self._save(slot, stored)
            return self._adopt(slot, stored, _secrets(grant.access_token, refresh_token, client_secret))

    def _adopt(self, slot: str, stored: StoredTokens, secrets: tuple[str, ...]) -> Fetched[tuple[str, ...]]:
        self._rejected.pop(slot, None)
        self._newest_seen[slot] = stored.access_token
        return Fetched(secrets, stored.renew_at, stored.expires_at)

    async def _ask_as_client(
        self, auth: OAuth2Auth, client_secret: str, ca_file: Path | None
    ) -> TokenResponse:
        form = {"grant_type": "client_credentials", **auth.params}
        if auth.scopes:
            form["scope"] = " ".join(auth.scopes)
        return await self._endpoints.ask_as_client(auth, client_secret, form, ca_file)

    async def _save(self, slot: str, tokens: StoredTokens) -> None:
        """Stores the tokens, even while the log or the database is down: the old refresh token is spent."""
        try:
            async with self._control.change(takes_access_away=True) as change:
                change.put(self._stored, slot, tokens)
        except GatewayError as error:
            if not error.details.get("in_effect"):
                raise
        self._log.record_later(
            CREDENTIAL_REFRESHED.event(
                {},
                owner_id=tokens.owner_id,
                tenant_id=self._vault.tenant_of(tokens.owner_id),
                service=tokens.service,
                resource_type="credential",
                resource_id=tokens.credential_id,
            )
        )

    async def prune(self) -> None:
        for by_slot in (self._rejected, self._newest_seen):
            for slot in [slot for slot in by_slot if slot not in self._stored]:
                del by_slot[slot]
        if any(map(self._is_useless, self._stored.values())):
            async with self._control.change(takes_access_away=True) as change:
                for slot, tokens in self._stored.items():
                    if self._is_useless(tokens):
                        change.delete(self._stored, slot)

    def _is_useless(self, tokens: StoredTokens) -> bool:
        if tokens.owner_id and tokens.service:
            held = self._vault.find(tokens.owner_id, tokens.service)
            bought_by = tokens.credential_id, tokens.credential_version
            return held is None or (held.id, held.version) != bought_by
        return time.time() > tokens.expires_at + (KEEP_UNUSED if tokens.refresh_token else 0)


def _secrets(*each: str | None) -> tuple[str, ...]:
    return tuple(filter(None, each))


def _is_being_renewed(tokens: StoredTokens) -> bool:
    return tokens.renewing_since is not None and abs(time.time() - tokens.renewing_since) < RENEWAL_WAIT


def _with_token(auth: OAuth2Auth, request: OutboundRequest, token: str) -> OutboundRequest:
    return with_header(request, auth.name, auth.header_format.replace(SLOT, token))


def _slot(auth: OAuth2Auth, secret: Secret) -> str:
    """Gives the key under which the tokens are stored.

    Services that share a refresh token get the same key, and so share the tokens that replace it.
    """
    if auth.grant == "client_credentials":
        # A client's secret may be guessable, so not even its hash is stored.
        terms = str(auth.token_url), auth.client_id, auth.scopes, sorted(auth.params.items())
        return _digest(secret.id, secret.version, terms)
    return _digest(secret.id, secret.version) if secret.owner_id else _digest(secret.value)


def _digest(*parts: object) -> str:
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()


def _seal(
    key: DataKey, slot: str, secret: Secret, grant: TokenResponse, refresh_token: str | None
) -> StoredTokens:
    usable = usable_for(grant.access_token, grant.expires_in)
    return StoredTokens(
        access_token=key.seal(f"access_token/{slot}", grant.access_token),
        refresh_token=key.seal(f"refresh_token/{slot}", refresh_token) if refresh_token else None,
        renew_at=usable.renew_at,
        expires_at=usable.expires_at,
        owner_id=secret.owner_id,
        service=secret.service,
        credential_id=secret.id,
        credential_version=secret.version,
    )


def _unseal(key: DataKey, slot: str, stored: StoredTokens) -> tuple[str, str | None]:
    refresh_token = stored.refresh_token and key.unseal(f"refresh_token/{slot}", stored.refresh_token)
    return key.unseal(f"access_token/{slot}", stored.access_token), refresh_token


def _start(resources: AuthResources) -> Present[OAuth2Auth]:
    clients = OAuthClients(
        resources.log,
        resources.control,
        resources.keyring,
        resources.vault,
        resources.sources,
        resources.endpoints,
        resources.caches.new("oauth2"),
    )
    resources.cleanup_jobs.append(clients.prune)
    return clients.present


AUTH_TYPE = AuthType(settings=OAuth2Auth, start=_start)
