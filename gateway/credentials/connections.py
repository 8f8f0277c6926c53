"""The OAuth connect flow: a user consents at the provider, and the grant goes into their vault.

The link uses PKCE (S256). In a browser, nothing is connected until the person confirms on a page that names
the owner, so a link that someone else sent connects nothing unnoticed. Any other client finishes with the
redirect alone.
"""

import hashlib
import re
import secrets
from base64 import urlsafe_b64encode
from datetime import UTC, datetime, timedelta
from typing import Literal
from urllib.parse import quote, urlencode

import msgspec

from gateway.audit.event import Event, SharedMetadata
from gateway.audit.events.base import BY_GATEWAY, EventType
from gateway.audit.events.credentials import (
    CONNECTION_COMPLETED,
    CONNECTION_FAILED,
    CONNECTION_INITIATED,
    ConnectionStep,
)
from gateway.config.auth import OAuth2Auth
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.credentials.checks import vault_auths
from gateway.credentials.keyring import Keyring
from gateway.credentials.sources.reader import Sources
from gateway.credentials.token_endpoints import TokenEndpoints, TokenResponse
from gateway.credentials.vault import Deposit, Vault
from gateway.errors import GatewayError
from gateway.identity.departures import Departure
from gateway.identity.identities import Identities
from gateway.identity.principal import Principal
from gateway.util.ids import new_id

TIME_TO_CONSENT = timedelta(minutes=10)
TIME_TO_EXCHANGE = timedelta(minutes=2)
KEEP_FINISHED = timedelta(hours=1)
MAX_PER_OWNER = 50
MAX_LIFETIME = 10 * 365 * 86400

Status = Literal["pending", "exchanging", "completed", "failed"]


class OAuthConnection(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    owner_id: str
    service: str
    status: Status
    created_at: datetime
    expires_at: datetime  # of the present status
    error: str | None = None
    authorization_url: str | None = None  # only in the reply that starts it


class _Flow(msgspec.Struct, frozen=True, kw_only=True):
    connection: OAuthConnection
    verifier: str  # sealed
    redirect_uri: str
    token_url: str  # the code goes to no other, should the config change meanwhile
    started_by: str
    key_id: str | None
    # The provider's redirect has no key and no header, so its events take these from the start.
    actor_scopes: tuple[str, ...] | None = None
    shared_metadata: dict[str, str] = {}


class Connections:
    def __init__(
        self,
        control: Control,
        identities: Identities,
        keyring: Keyring,
        vault: Vault,
        sources: Sources,
        endpoints: TokenEndpoints,
    ) -> None:
        self._control = control
        self._identities = identities
        self._keyring = keyring
        self._vault = vault
        self._sources = sources
        self._endpoints = endpoints
        self._flows = control.collection("connections", _Flow)  # by the hash of their state
        identities.directory.departures.listen(self._on_departure)

    def visible_to(self, by: Principal) -> list[OAuthConnection]:
        connections = (flow.connection for flow in self._flows.values())
        return [
            one for one in connections if by.may_change(one.owner_id, self._vault.tenant_of(one.owner_id))
        ]

    async def start(
        self, by: Principal, event: Event, owner_id: str, service: str, redirect_uri: str
    ) -> OAuthConnection:
        tenant_id = self._vault.tenant_of(owner_id)
        auth, key = self._auth_of(service), await self._keyring.key_of(owner_id)
        await self._client_secret(auth)  # so that nobody consents in vain
        state, verifier, now = secrets.token_urlsafe(32), secrets.token_urlsafe(48), datetime.now(UTC)
        connection = OAuthConnection(
            id=new_id(),
            owner_id=owner_id,
            service=service,
            status="pending",
            created_at=now,
            expires_at=now + TIME_TO_CONSENT,
        )
        flow = _Flow(
            connection=connection,
            verifier=key.seal(f"connection/{connection.id}", verifier),
            redirect_uri=redirect_uri,
            token_url=str(auth.token_url),
            started_by=by.id,
            key_id=by.key_id,
            actor_scopes=event.actor_scopes,
            shared_metadata=dict(event.metadata or {}),
        )
        async with self._control.change() as change:
            if self._vault.tenant_of(owner_id) != tenant_id:
                raise _changed()
            if sum(other.connection.owner_id == owner_id for other in self._flows.values()) >= MAX_PER_OWNER:
                message = (
                    f"{owner_id} has started {MAX_PER_OWNER} connections within an hour. Try again later."
                )
                raise GatewayError("LIMIT_EXCEEDED", message)
            change.put(self._flows, _sha256(state), flow)
            change.record(self._event(event, CONNECTION_INITIATED, connection, {"scopes": list(auth.scopes)}))
        url = _authorization_url(auth, redirect_uri, state, verifier)
        return msgspec.structs.replace(connection, authorization_url=url)

    async def awaiting(self, state: str) -> OAuthConnection:
        """Gives the pending connection that this `state` belongs to, without using the state up."""
        await self._control.catch_up()  # another gateway may have started it
        return self._pending(_sha256(state)).connection

    async def finish(self, event: Event, state: str, code: str | None, error: str | None) -> OAuthConnection:
        """Handles the provider's redirect. The state is used up whether or not the connection succeeds."""
        slot = _sha256(state)
        await self.awaiting(state)  # so that a stranger's guess holds up no other change
        async with self._control.change() as change:
            flow = self._pending(slot)
            self._move(change, slot, flow, "exchanging", TIME_TO_EXCHANGE)
        event = msgspec.structs.replace(
            event,
            actor_type="user",
            actor_id=flow.started_by,
            key_id=flow.key_id,
            actor_scopes=flow.actor_scopes,
            metadata=SharedMetadata(flow.shared_metadata),
        )
        if code and not error:
            try:
                return await self._complete(event, slot, flow, code)
            except GatewayError as failure:
                cause = failure.message
        else:
            word = error if error and re.fullmatch(r"[a-z_]{1,40}", error) else "no code"
            cause = f"The provider answered with {word}."
        async with self._control.change() as change:
            if slot not in self._flows:
                raise _changed()
            return self._fail(change, event, slot, flow, cause)

    def _pending(self, slot: str) -> _Flow:
        flow = self._flows.get(slot)
        if not flow or flow.connection.status != "pending" or flow.connection.expires_at <= datetime.now(UTC):
            message = "This link has expired or was used already. Start the connection again."
            raise GatewayError("VALIDATION_ERROR", message, field="state")
        return flow

    async def _complete(self, event: Event, slot: str, flow: _Flow, code: str) -> OAuthConnection:
        owner_id, service = flow.connection.owner_id, flow.connection.service
        auth, key = self._auth_of(service), await self._keyring.key_of(owner_id)
        if auth.token_url != flow.token_url or self._identities.principal_of(flow.started_by) is None:
            raise _changed()
        form = {
            "grant_type": "authorization_code",
            "code": code,
            "redirect_uri": flow.redirect_uri,
            "code_verifier": key.unseal(f"connection/{flow.connection.id}", flow.verifier),
        }
        client_secret = await self._client_secret(auth)
        grant = await self._endpoints.ask_as_client(
            auth, client_secret, form, self._vault.service(service).ca_file
        )
        async with self._control.change() as change:
            if slot not in self._flows:  # its user left while the provider answered
                raise _changed()
            credential = self._vault.put(
                change, key, event, owner_id, _deposit(service, grant), "stored", None
            )
            connection = self._move(change, slot, flow, "completed", KEEP_FINISHED)
            change.record(
                self._event(
                    event,
                    CONNECTION_COMPLETED,
                    connection,
                    {"scopes": grant.scope, "stored_as": credential.id},
                )
            )
        return connection

    async def tidy(self) -> None:
        if not self._overdue():
            return
        async with self._control.change() as change:
            for slot, flow in self._overdue():
                if flow.connection.status in ("completed", "failed"):
                    change.delete(self._flows, slot)
                else:
                    self._fail(change, BY_GATEWAY, slot, flow, "It was not finished in time.")

    def _on_departure(self, change: Change, by: Event, departure: Departure) -> None:
        for slot, flow in self._flows.items():
            if flow.connection.owner_id == departure.user_id:
                change.delete(self._flows, slot)
                if flow.connection.status in ("pending", "exchanging"):
                    change.record(
                        self._event(by, CONNECTION_FAILED, flow.connection, {"reason": departure.reason})
                    )

    def _overdue(self) -> list[tuple[str, _Flow]]:
        now = datetime.now(UTC)
        return [(slot, flow) for slot, flow in self._flows.items() if flow.connection.expires_at <= now]

    def _fail(self, change: Change, event: Event, slot: str, flow: _Flow, cause: str) -> OAuthConnection:
        connection = self._move(change, slot, flow, "failed", KEEP_FINISHED, cause)
        change.record(self._event(event, CONNECTION_FAILED, connection, {"reason": cause}))
        return connection

    def _move(
        self,
        change: Change,
        slot: str,
        flow: _Flow,
        status: Status,
        lasts: timedelta,
        error: str | None = None,
    ) -> OAuthConnection:
        connection = msgspec.structs.replace(
            flow.connection, status=status, expires_at=datetime.now(UTC) + lasts, error=error
        )
        change.put(self._flows, slot, msgspec.structs.replace(flow, connection=connection, verifier=""))
        return connection

    async def _client_secret(self, auth: OAuth2Auth) -> str | None:
        return (await self._sources.read(auth.client_secret)).value if auth.client_secret else None

    def _auth_of(self, service: str) -> OAuth2Auth:
        for auth in vault_auths(self._vault.service(service)):
            if isinstance(auth, OAuth2Auth) and auth.authorize_url:
                return auth
        raise GatewayError(
            "VALIDATION_ERROR",
            f"{service} has no connect flow: that needs `type: oauth2` with `grant: authorization_code`.",
            field="service",
        )

    def _event(
        self,
        template: Event,
        type: EventType[ConnectionStep],
        connection: OAuthConnection,
        payload: ConnectionStep,
    ) -> Event:
        return type.event(
            payload,
            template,
            owner_id=connection.owner_id,
            tenant_id=self._vault.tenant_of(connection.owner_id),
            service=connection.service,
            resource_type="connection",
            resource_id=connection.id,
        )


def _changed() -> GatewayError:
    return GatewayError("CONFLICT", "The service or the user has changed since the connection began.")


def _authorization_url(auth: OAuth2Auth, redirect_uri: str, state: str, verifier: str) -> str:
    query = {
        "response_type": "code",
        "client_id": auth.client_id,
        "redirect_uri": redirect_uri,
        "state": state,
        "code_challenge": _sha256(verifier),
        "code_challenge_method": "S256",
        **({"scope": " ".join(auth.scopes)} if auth.scopes else {}),
        **auth.params,
    }
    url = str(auth.authorize_url)
    return url + ("&" if "?" in url else "?") + urlencode(query, quote_via=quote)


def _deposit(service: str, grant: TokenResponse) -> Deposit:
    if grant.refresh_token:
        return Deposit(service=service, secret=grant.refresh_token, kind="refresh_token")
    lasts = grant.expires_in if grant.expires_in and 0 < grant.expires_in < MAX_LIFETIME else None
    expires_at = datetime.now(UTC) + timedelta(seconds=lasts) if lasts else None
    return Deposit(service=service, secret=grant.access_token, kind="access_token", expires_at=expires_at)


def _sha256(text: str) -> str:
    """Hashes the text into the form of a PKCE challenge (RFC 7636)."""
    return urlsafe_b64encode(hashlib.sha256(text.encode(errors="replace")).digest()).decode().rstrip("=")
