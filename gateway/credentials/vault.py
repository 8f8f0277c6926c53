"""Users' credentials: one for each owner and service. Only a request on its way upstream opens one.

A credential is sealed together with its owner, service, id and version. Each new secret is the next version,
and has no expiry unless one is given. Only the newest secret is kept, and requests under way finish with the
one that they have.

A deletion holds once the call returns, also for requests that await approval or come through an open tunnel,
and it cuts the streams that use the credential. The other gateways of a fleet follow within a second. An
expiry works in the same way, but a later `expires_at` undoes it.

A user can store any text. So their secret is masked only in the free text of their own records and previews,
and never hides a host, a path or an event's type.
"""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Literal

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import BY_GATEWAY, EventType, StateChange
from gateway.audit.events.credentials import (
    CREDENTIAL_DELETED,
    CREDENTIAL_EXPIRED,
    CREDENTIAL_IMPORTED,
    CREDENTIAL_REVOKED_BY_ADMIN,
    CREDENTIAL_ROTATED,
    CREDENTIAL_STORED,
    CREDENTIAL_UPDATED,
)
from gateway.config.live import LiveConfig
from gateway.config.problems import suggest
from gateway.config.services import Service
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.credentials.checks import validated_credential, vault_auths
from gateway.credentials.keyring import DataKey, Keyring
from gateway.credentials.parts import split, vault_parts
from gateway.credentials.secret import Secret, missing
from gateway.errors import GatewayError
from gateway.identity.departures import Departure
from gateway.identity.identities import Identities
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.util.ids import new_id
from gateway.util.secrecy import KnownSecrets

VERSIONS_KEPT = 20

Way = Literal["stored", "updated", "rotated", "imported"]
_EVENT_BY_WAY: dict[Way, EventType[StateChange]] = {
    "stored": CREDENTIAL_STORED,
    "updated": CREDENTIAL_UPDATED,
    "rotated": CREDENTIAL_ROTATED,
    "imported": CREDENTIAL_IMPORTED,
}


class Version(msgspec.Struct, frozen=True, kw_only=True):
    """The record of when and how one version was stored. Only the latest version's secret is kept."""

    version: int
    way: Way
    created_at: datetime
    created_by: str | None


class Credential(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    owner_id: str
    service: str
    status: Literal["active", "expired"] = "active"
    version: int
    kind: Literal["secret", "refresh_token", "access_token"]  # the last two come from a connection
    description: str | None
    created_at: datetime
    updated_at: datetime
    expires_at: datetime | None
    versions: tuple[Version, ...]  # newest first

    @property
    def is_past_expiry(self) -> bool:
        return self.expires_at is not None and self.expires_at <= datetime.now(UTC)

    @property
    def purpose(self) -> str:
        """What its ciphertext is bound to, besides the owner."""
        return f"credential/{self.service}/{self.id}/{self.version}"


class Deposit(msgspec.Struct, frozen=True, kw_only=True):
    """A secret on its way into the vault."""

    service: str
    secret: str
    kind: Literal["secret", "refresh_token", "access_token"] = "secret"
    description: str | None = None
    expires_at: datetime | None = None

    def __repr__(self) -> str:
        return f"Deposit({self.service})"


class _Sealed(msgspec.Struct, frozen=True):
    credential: Credential
    ciphertext: str


class Vault:
    def __init__(
        self,
        config: LiveConfig,
        control: Control,
        identities: Identities,
        keyring: Keyring,
        known: KnownSecrets,
    ) -> None:
        self._config = config
        self._control = control
        self._identities = identities
        self._keyring = keyring
        self._sealed = control.collection("credentials", _Sealed)
        # The id of each credential that an admin revoked, by its slot, until the next one is stored there.
        self._revoked = control.collection("revoked_credentials", str)
        self._known = known
        self._opened: dict[tuple[str, str], tuple[_Sealed, Secret]] = {}  # by owner and service
        self.changes = 0  # grows whenever a credential is stored, altered or deleted, on any gateway
        self._sealed.watch(self._count_change)
        identities.directory.departures.listen(self._on_departure)

    def __len__(self) -> int:
        return len(self._sealed)

    def _count_change(self, *_: object) -> None:
        self.changes += 1

    # Using

    def find(self, owner_id: str, service: str) -> Credential | None:
        sealed = self._sealed.get(_slot(owner_id, service))
        return sealed.credential if sealed else None

    async def open(self, owner_id: str, service: str) -> Secret:
        """Gives the decrypted secret, or raises CREDENTIAL_MISSING.

        The decryption is cached, but whether the credential may be used is checked on every call.
        """
        sealed = self._usable(owner_id, service)
        credential = sealed.credential
        opened = self._opened.get((owner_id, service))
        if opened and opened[0] is sealed:
            return opened[1]
        secret = Secret(
            value=await self._keyring.unseal(owner_id, credential.purpose, sealed.ciphertext),
            id=credential.id,
            owner_id=owner_id,
            service=service,
            version=credential.version,
            is_access_token=credential.kind == "access_token",
        )
        self._opened[owner_id, service] = sealed, secret
        return secret

    def is_unset(self, owner_id: str, service: str) -> bool:
        """Whether the owner has no credential for the service, and not because an admin revoked it."""
        slot = _slot(owner_id, service)
        return slot not in self._sealed and slot not in self._revoked

    def ensure_usable(self, owner_id: str, service: str) -> None:
        self._usable(owner_id, service)

    def forget_opened(self) -> None:
        self._opened.clear()

    def confirm(self, secret: Secret) -> None:
        """Raises CREDENTIAL_MISSING if the credential that this secret came from can no longer be used.

        A rotation does not end it. A deletion does, even if a new credential was stored since.
        """
        if secret.owner_id and secret.service:
            current = self._usable(secret.owner_id, secret.service).credential
            if current.id != secret.id:
                raise missing(f"the credential of {secret.owner_id} for {secret.service} was deleted")

    def _usable(self, owner_id: str, service: str) -> _Sealed:
        sealed = self._sealed.get(_slot(owner_id, service))
        if sealed is None or sealed.credential.service != service:
            state = f"{owner_id}, this agent's owner, has none stored for {service}"
            if _slot(owner_id, service) in self._revoked:
                state += " since an admin revoked it"
        elif sealed.credential.is_past_expiry or sealed.credential.status == "expired":
            state = f"the credential of {owner_id} for {service} has expired"
        else:
            return sealed
        settings = self._config.current.services.get(service)
        connects = settings and any(auth.connectable for auth in vault_auths(settings))
        command = "connections start" if connects else "credentials store"
        raise missing(
            f"{state}. Ask them to run `gateway {command} {service}`", owner=owner_id, service=service
        )

    # Who may do what

    def owner_for(self, by: Principal, named: str | None) -> str:
        """The caller, or the user whom an admin names."""
        if named is None or by.is_user(named):
            return by.id
        if not by.has(Scope.TENANT_ADMIN):
            message = "Only an admin manages the credentials of another user. Leave out `owner`."
            raise GatewayError("INSUFFICIENT_SCOPE", message, required_scope=str(Scope.ADMIN))
        if not self._is_known(named) or not by.administers(self.tenant_of(named)):
            raise GatewayError("NOT_FOUND", f"There is no user {named[:80]!r}.", field="owner")
        return named

    def shows_owner(self, by: Principal, owner_id: str) -> bool:
        was_user = owner_id in self._identities.directory.stored_users  # their uses outlast them
        return (was_user or self._is_known(owner_id)) and by.may_see(owner_id, self.tenant_of(owner_id))

    def _is_known(self, owner_id: str) -> bool:
        """Whether this is a user, or has credentials left from when the config still named them."""
        return self._identities.user(owner_id) is not None or owner_id in self._keyring.owners()

    def tenant_of(self, owner_id: str | None) -> str | None:
        return self._identities.directory.tenant_of(owner_id)

    def visible_to(self, by: Principal) -> list[Credential]:
        credentials = (sealed.credential for sealed in self._sealed.values())
        return [one for one in credentials if by.may_change(one.owner_id, self.tenant_of(one.owner_id))]

    def get(self, owner_id: str, service: str) -> Credential:
        if credential := self.find(owner_id, service):
            return credential
        raise GatewayError("NOT_FOUND", f"{owner_id} has no credential for {service[:80]!r}.")

    def service(self, name: str) -> Service:
        services = self._config.current.services
        if name not in services:
            advice = suggest(name, services) or "Add it to the config first."
            raise GatewayError("UNKNOWN_SERVICE", f"There is no service {name[:80]!r}. {advice}")
        return services[name]

    # Changing

    async def checked(self, deposit: Deposit) -> Deposit:
        """Gives the deposit with its secret trimmed. Raises GatewayError if the service cannot use it."""
        service = self.service(deposit.service)
        if not vault_auths(service):
            raise GatewayError(
                "VALIDATION_ERROR",
                f"{deposit.service} does not use the vault, so this would never be sent. To use the vault, "
                "remove `secret` from its `auth` in the config.",
                field="service",
            )
        if deposit.expires_at and deposit.expires_at <= datetime.now(UTC):
            raise GatewayError("VALIDATION_ERROR", "`expires_at` is in the past.", field="expires_at")
        try:
            secret = await asyncio.to_thread(validated_credential, service, deposit.secret)  # a key: 50 ms
        except ValueError as error:
            message = f"The secret for {deposit.service} {error}."
            raise GatewayError("VALIDATION_ERROR", message, field="secret") from None
        return msgspec.structs.replace(deposit, secret=secret)

    async def store(
        self, event: Event, owner_id: str, deposits: Sequence[Deposit], way: Way, reason: str | None = None
    ) -> list[Credential]:
        """Stores all deposits or none. Each becomes the next version of its credential, or the first."""
        deposits = [await self.checked(deposit) for deposit in deposits]
        key = await self._keyring.key_of(owner_id)
        async with self._control.change() as change:
            return [self.put(change, key, event, owner_id, deposit, way, reason) for deposit in deposits]

    def put(
        self,
        change: Change,
        key: DataKey,
        event: Event,
        owner_id: str,
        deposit: Deposit,
        way: Way,
        reason: str | None,
    ) -> Credential:
        # The owner may have left the caller's tenant while the secret was checked and the key fetched.
        if self._identities.user(owner_id) is None or event.tenant_id not in (None, self.tenant_of(owner_id)):
            raise GatewayError("NOT_FOUND", f"There is no user {owner_id!r}.", field="owner")
        before = (self.get if way == "rotated" else self.find)(owner_id, deposit.service)
        way = "updated" if before and way == "stored" else way
        now, number = datetime.now(UTC), before.version + 1 if before else 1
        version = Version(version=number, way=way, created_at=now, created_by=event.actor_id)
        after = Credential(
            id=before.id if before else new_id(),
            owner_id=owner_id,
            service=deposit.service,
            version=number,
            kind=deposit.kind,
            description=deposit.description or (before.description if before else None),
            created_at=before.created_at if before else now,
            updated_at=now,
            expires_at=deposit.expires_at,
            versions=(version, *(before.versions if before else ()))[:VERSIONS_KEPT],
        )
        for secret in self._secrets_in(deposit):
            if "\n" not in secret:  # a private key is never sent, and too long to search for
                self._known.add(secret, owner_id)
        if _slot(owner_id, deposit.service) in self._revoked:
            change.delete(self._revoked, _slot(owner_id, deposit.service))
        sealed = _Sealed(after, key.seal(after.purpose, deposit.secret))
        change.put(self._sealed, _slot(owner_id, deposit.service), sealed)
        change.record(self._event(event, _EVENT_BY_WAY[way], before, after, reason))
        return after

    def _secrets_in(self, deposit: Deposit) -> list[str]:
        service = self._config.current.services.get(deposit.service)
        if service and (names := vault_parts(service)):
            with suppress(ValueError):  # the config has changed since the deposit was checked
                return list(split(deposit.secret, names).values())
        return [deposit.secret]

    async def amend(
        self, event: Event, owner_id: str, service: str, changes: Mapping[str, Any], reason: str | None
    ) -> Credential:
        """Changes the description or the expiry. An expiry in the past ends the credential now."""
        ends_now = changes.get("expires_at") is not None and changes["expires_at"] <= datetime.now(UTC)
        async with self._control.change(takes_access_away=ends_now) as change:
            return self._amend(change, event, self.get(owner_id, service), changes, reason)

    def _amend(
        self, change: Change, event: Event, before: Credential, changes: Mapping[str, Any], reason: str | None
    ) -> Credential:
        after = msgspec.structs.replace(before, **changes)
        after = msgspec.structs.replace(after, status="expired" if after.is_past_expiry else "active")
        if after != before:
            after = msgspec.structs.replace(after, updated_at=datetime.now(UTC))
            slot = _slot(before.owner_id, before.service)
            if sealed := self._sealed.get(slot):
                change.put(self._sealed, slot, _Sealed(after, sealed.ciphertext))
            ended = (before.status, after.status) == ("active", "expired")
            type = CREDENTIAL_EXPIRED if ended else CREDENTIAL_UPDATED
            change.record(self._event(event, type, before, after, reason))
        return after

    async def delete(
        self, by: Principal, event: Event, owner_id: str, service: str, reason: str | None
    ) -> None:
        async with self._control.change(takes_access_away=True) as change:
            type = CREDENTIAL_DELETED if by.is_user(owner_id) else CREDENTIAL_REVOKED_BY_ADMIN
            credential = self.get(owner_id, service)
            change.record(self._event(event, type, credential, None, reason))
            change.delete(self._sealed, _slot(owner_id, service))
            if type is CREDENTIAL_REVOKED_BY_ADMIN:
                change.put(self._revoked, _slot(owner_id, service), credential.id)

    async def tidy(self) -> None:
        """Records each expiry, which also cuts its open streams, and destroys what deleted users had."""
        if not (self._lapsed() or self._deleted_owners()):
            return
        async with self._control.change(takes_access_away=True) as change:
            for credential in self._lapsed():
                self._amend(change, BY_GATEWAY, credential, {}, None)
            for owner_id in self._deleted_owners():
                self._destroy_all(change, owner_id)

    def _on_departure(self, change: Change, _by: Event, departure: Departure) -> None:
        """Destroys a deleted user's credentials, and refuses to move a user who has any to another tenant.

        A move would have to destroy the secrets, which may have no other copy.
        """
        owner_id = departure.user_id
        if owner_id and departure.deleted:
            self._destroy_all(change, owner_id)
        elif owner_id and (services := sorted(credential.service for credential in self._owned_by(owner_id))):
            raise GatewayError(
                "CONFLICT",
                f"Credentials are stored for {owner_id}, and those cannot pass to another tenant. Delete "
                f"each one first, as with: gateway credentials delete {services[0]} --owner {owner_id}",
                field="tenant_id",
            )

    def _destroy_all(self, change: Change, owner_id: str) -> None:
        for credential in self._owned_by(owner_id):
            change.delete(self._sealed, _slot(owner_id, credential.service))
            change.record(
                self._event(BY_GATEWAY, CREDENTIAL_DELETED, credential, None, "its owner was deleted")
            )
        self._keyring.destroy(change, owner_id)

    def _owned_by(self, owner_id: str) -> list[Credential]:
        return [one.credential for one in self._sealed.values() if one.credential.owner_id == owner_id]

    def _lapsed(self) -> list[Credential]:
        credentials = (sealed.credential for sealed in self._sealed.values())
        return [one for one in credentials if one.status == "active" and one.is_past_expiry]

    def _deleted_owners(self) -> set[str]:
        users = map(self._identities.directory.stored_users.get, self._keyring.owners())
        return {user.id for user in users if user and user.status == "deleted"}

    def _event(
        self,
        template: Event,
        type: EventType[StateChange],
        before: Credential | None,
        after: Credential | None,
        reason: str | None,
    ) -> Event:
        credential = after or before
        assert credential
        return type.event(
            {"reason": reason, "before": _recorded(before), "after": _recorded(after)},
            template,
            owner_id=credential.owner_id,
            tenant_id=self.tenant_of(credential.owner_id),
            service=credential.service,
            resource_type="credential",
            resource_id=credential.id,
        )


def _slot(owner_id: str, service: str) -> str:
    return f"{service}/{owner_id}"


def _recorded(credential: Credential | None) -> dict[str, Any] | None:
    names = ("status", "version", "kind", "description", "expires_at")
    return {name: msgspec.to_builtins(getattr(credential, name)) for name in names} if credential else None
