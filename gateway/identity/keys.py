"""Making, rotating and revoking the keys of users and agents.

A key is `gwu_` for a user or `gwa_` for an agent, and 48 hex digits. Nobody grants more than they hold:

- A key has no scope that its maker's key lacks, and loses a scope when its user does.
- Whoever makes a key for another user, or for another's agent, must hold their capabilities.
- Only an admin of the gateway makes a key for a member of a group that they are not in.
- A key or token that expires cannot make its user a key that outlasts it.

A key is forgotten 30 days after its end, or once its holder has MAX_ENDED_KEYS newer ones that have ended.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.authentication import AUTH_LOGOUT
from gateway.audit.events.base import EventType, StateChange
from gateway.audit.events.identities import KEY_GENERATED, KEY_REVOKED, KEY_ROTATED, KeyRotation
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.changes import (
    about_key,
    change_event,
    ensure_holds_capabilities,
    ensure_holds_scopes,
    ensure_in_groups,
    ensure_may_act_as,
    ensure_room,
    not_found,
    revised,
)
from gateway.identity.directory import Directory
from gateway.identity.entities import Key, SignInClient, User, now
from gateway.identity.makers import makers_of_new_key
from gateway.identity.principal import Principal
from gateway.identity.proof import Kind, digest_of, new_secret
from gateway.identity.scopes import Scope
from gateway.util.ids import new_id

MAX_ACTIVE_KEYS = 100  # for each holder
MAX_ENDED_KEYS = 100  # for each holder too, so that one user cannot use up the room for all keys
KEPT_AFTER_END = timedelta(days=30)  # so that a late use is still recorded under its key's id
HINT_LENGTH = 8


class KeyRequest(msgspec.Struct, frozen=True, kw_only=True):
    kind: Kind
    holder_id: str
    name: str | None = None
    scopes: tuple[Scope, ...] | None = None
    lifetime: timedelta | None = None


class Keys:
    def __init__(
        self,
        control: Control,
        directory: Directory,
        cap_for: Callable[[Kind], timedelta | None] = lambda _kind: None,
    ) -> None:
        self._cap_for = cap_for
        self._control = control
        self._directory = directory
        self._recorded_from_init = control.collection("init_keys", str)  # a key's id, by its gateway's log

    def visible_to(self, by: Principal) -> list[Key]:
        return [key for key in self._directory.all_keys() if self._may_change(by, key.owner_id)]

    def find(self, by: Principal, id: str) -> Key:
        key = self._directory.listed_key(id)
        if key is None or not self._may_change(by, key.owner_id):
            raise not_found("key", id)
        return key

    def makers_of(self, key: Key) -> tuple[str, ...]:
        return self._directory.makers.of(key)

    async def generate(
        self, by: Principal, event: Event, request: KeyRequest, reason: str | None
    ) -> tuple[Key, str]:
        """Makes a key, and gives it with its secret. The secret is not stored, so it cannot be read again."""
        if (cap := self._cap_for(request.kind)) and request.lifetime and request.lifetime > cap:
            seconds = cap.total_seconds()
            longest = f"{seconds / 86400:g}d" if seconds >= 86400 else f"{seconds:g}s"
            message = f"The config lets this {request.kind}'s keys last {longest} at most."
            raise GatewayError("VALIDATION_ERROR", message, field="expires_in", max_lifetime=seconds)
        async with self._control.change() as change:
            key, secret = self._add(change, by, request)
            change.record(self._event(event, KEY_GENERATED, None, key, reason))
        return key, secret

    async def rotate(
        self, by: Principal, event: Event, id: str, overlap: timedelta, reason: str | None
    ) -> tuple[Key, str]:
        """Makes a key like the old one, and gives it with its secret.

        The old one works for `overlap` at most.
        """
        async with self._control.change() as change:
            old = self.find(by, id)
            if old.replaced_by or old.current_status() != "active":
                state = (
                    f"was replaced by {old.replaced_by}" if old.replaced_by else f"is {old.current_status()}"
                )
                raise GatewayError("CONFLICT", f"The key {id} {state}, so it cannot be rotated.")
            request = KeyRequest(
                kind=old.kind,
                holder_id=old.holder_id,
                name=old.name if old.source == "managed" else None,
                scopes=old.scopes,
                lifetime=old.expires_at - old.created_at if old.expires_at and old.created_at else None,
            )
            new, secret = self._add(change, by, request)
            ending = revised(
                old, {"expires_at": _earliest(old.expires_at, now() + overlap), "replaced_by": new.id}
            )
            change.put(self._directory.stored_keys, id, ending)
            change.record(self._event(event, KEY_ROTATED, old, ending, reason))
            change.record(self._event(event, KEY_GENERATED, None, new, reason))
        return new, secret

    async def revoke(self, by: Principal, event: Event, id: str, reason: str | None) -> Key:
        async with self._control.change(takes_access_away=True) as change:
            return self._revoke(change, event, self.find(by, id), reason)

    def revoke_all(self, change: Change, event: Event, kind: Kind, holder_id: str, reason: str) -> None:
        for key in self._active_keys(kind, holder_id):
            self._revoke(change, event, key, reason)

    def add_for_sign_in(
        self,
        change: Change,
        event: Event,
        user: User,
        client: SignInClient,
        lifetime: float,
        signed_in_at: float | None,
    ) -> tuple[Key, str]:
        """Makes the key behind one sign-in at the identity provider, and gives it with its secret."""
        secret, created_at = new_secret("user"), now()
        key = Key(
            id=new_id(),
            kind="user",
            holder_id=user.id,
            owner_id=user.id,
            name=f"Sign-in ({client})",
            created_by=user.id,
            made_by=user.oidc.linked_by if user.oidc else (),
            created_at=created_at,
            expires_at=self._end("user", created_at, timedelta(seconds=lifetime)),
            sign_in=client,
            signed_in_at=signed_in_at,
        )
        self._store(change, key, secret)
        change.record(self._event(event, KEY_GENERATED, None, key, None))
        return key, secret

    async def sign_out(self, event: Event, key: Key) -> None:
        """Revokes the key of a sign-in at the identity provider, with all that came from it."""
        async with self._control.change(takes_access_away=True) as change:
            self.end_sign_in(change, event, key.id, "Its user signed out")
            change.record(
                AUTH_LOGOUT.event({}, event, resource_type="key", resource_id=key.id, owner_id=key.owner_id)
            )

    def end_sign_in(self, change: Change, event: Event, id: str, reason: str) -> None:
        """Revokes this key if a sign-in gave it, and it still works."""
        key = self._directory.key(id)
        if key and key.sign_in and key.current_status() == "active":
            self._revoke(change, event, key, reason)

    async def record_from_init(self, origin: str) -> None:
        """Records `key.generated`, once, for the key of `gateway init`, which cannot write to the log."""
        made = self._directory.declared.from_init
        key = self._directory.key_by_digest(made.sha256) if made else None
        if made is None or key is None or self._recorded_from_init.get(origin) == key.id:
            return
        # The new key has ended the old one already, whether or not the log can be written.
        async with self._control.change(takes_access_away=True) as change:
            earlier = self._recorded_from_init.get(origin)
            reason = "Made by `gateway init`" + (f", in place of {earlier}" if earlier else "")
            key = msgspec.structs.replace(key, created_at=made.created_at)
            change.put(self._recorded_from_init, origin, key.id)
            change.record(self._event(Event(type="", source="cli"), KEY_GENERATED, None, key, reason))

    async def prune(self) -> None:
        horizon = now() - KEPT_AFTER_END
        if old := {
            key.id for key in self._ended() if (key.revoked_at or key.expires_at or horizon) < horizon
        }:
            async with self._control.change() as change:
                self._forget(change, old)

    def _ended(self) -> list[Key]:
        """Gives the expired and revoked keys that may be deleted.

        The config's keys are never among them: without its stored record, a revoked token would work again.
        """
        evidence = self._directory.makers.needed_as_evidence()
        keys = (key for key in self._directory.stored_keys.values() if key.id not in evidence)
        return [key for key in keys if key.source == "managed" and key.current_status() != "active"]

    def _forget(self, change: Change, ids: set[str]) -> None:
        for digest, id in self._directory.key_digests.items():
            if id in ids:
                change.delete(self._directory.key_digests, digest)
                change.delete(self._directory.stored_keys, id)

    def _revoke(self, change: Change, event: Event, key: Key, reason: str | None) -> Key:
        if key.revoked_at:
            return key
        revoked = revised(key, {"revoked_at": now()})
        change.put(self._directory.stored_keys, key.id, revoked)
        change.record(self._event(event, KEY_REVOKED, key, revoked, reason))
        return revoked

    def _add(self, change: Change, by: Principal, request: KeyRequest) -> tuple[Key, str]:
        secret, created_at = new_secret(request.kind), now()
        key = Key(
            id=new_id(),
            kind=request.kind,
            holder_id=request.holder_id,
            name=request.name,
            hint=secret[:HINT_LENGTH],
            scopes=request.scopes,
            created_by=by.id,
            created_at=created_at,
            expires_at=self._end(request.kind, created_at, request.lifetime),
        )
        key = self._for_agent(by, key) if key.kind == "agent" else self._for_user(by, key)
        self._store(change, key, secret)
        return key, secret

    def _end(self, kind: Kind, created_at: datetime, lifetime: timedelta | None) -> datetime | None:
        return _earliest(*(created_at + each for each in (lifetime, self._cap_for(kind)) if each))

    def _store(self, change: Change, key: Key, secret: str) -> None:
        ensure_room(self._directory.stored_keys, "keys")
        # Sign-ins have their own bound, and someone with too many keys must get in to revoke one.
        if not key.sign_in and len(self._active_keys(key.kind, key.holder_id)) >= MAX_ACTIVE_KEYS:
            raise GatewayError(
                "LIMIT_EXCEEDED", f"{key.holder_id} has {MAX_ACTIVE_KEYS} active keys. Revoke one first."
            )
        ended = sorted(
            old.id for old in self._ended() if (old.kind, old.holder_id) == (key.kind, key.holder_id)
        )
        if surplus := ended[:-MAX_ENDED_KEYS]:
            self._forget(change, set(surplus))
        change.put(self._directory.stored_keys, key.id, key)
        change.put(self._directory.key_digests, digest_of(secret), key.id)

    def _for_agent(self, by: Principal, key: Key) -> Key:
        agent = self._directory.agent(key.holder_id)
        if agent is None or not self._may_change(by, agent.owner_id):
            raise not_found("agent", key.holder_id, field="agent_id")
        by.require(Scope.AGENTS_MANAGE)
        ensure_may_act_as(self._directory, by, agent)
        if agent.status == "decommissioned":
            raise GatewayError("CONFLICT", f"The agent {agent.id} is decommissioned, which is final.")
        return msgspec.structs.replace(key, owner_id=agent.owner_id, holder_source=agent.source)

    def _for_user(self, by: Principal, key: Key) -> Key:
        user = self._directory.user(key.holder_id)
        if user is None or not self._may_change(by, user.id):
            raise not_found("user", key.holder_id, field="user_id")
        key = msgspec.structs.replace(
            key,
            owner_id=user.id,
            scopes=_scopes_within(by, user, key.scopes),
            made_by=makers_of_new_key(user.id, by.id, by.key_made_by),
        )
        if by.is_user(user.id):
            return msgspec.structs.replace(key, expires_at=_earliest(key.expires_at, self._end_of_access(by)))
        # Whoever makes a user's key can act as that user.
        ensure_holds_capabilities(self._directory, by, user.capabilities)
        ensure_in_groups(by, user.groups)
        return key

    def _end_of_access(self, by: Principal) -> datetime | None:
        """Gives the time at which the caller's key or token expires.

        A key made for themselves ends by then.
        """
        if by.proof and by.proof.via == "token" and by.proof.expires_at:
            return datetime.fromtimestamp(by.proof.expires_at, UTC)
        key = self._directory.key(by.key_id or "")
        return key.expires_at if key else None

    def _active_keys(self, kind: Kind, holder_id: str) -> list[Key]:
        return [
            key
            for key in self._directory.stored_keys.values()
            if key.holder_id == holder_id and key.kind == kind and key.current_status() == "active"
        ]

    def _may_change(self, by: Principal, owner_id: str | None) -> bool:
        return by.may_change(owner_id, self._directory.tenant_of(owner_id))

    def _event(
        self,
        event: Event,
        type: EventType[StateChange] | EventType[KeyRotation],
        before: Key | None,
        after: Key,
        reason: str | None,
    ) -> Event:
        return change_event(event, type, before, after, reason, **about_key(self._directory, after))


def _scopes_within(by: Principal, user: User, asked: tuple[Scope, ...] | None) -> tuple[Scope, ...] | None:
    held = user.held_scopes
    if asked is None:
        # A key with no list follows its user's scopes, so a narrowed caller must not make one.
        return None if held <= by.scopes else tuple(sorted(held & by.scopes))
    ensure_holds_scopes(by, asked)
    if missing := sorted(set(asked) - held):
        raise GatewayError(
            "VALIDATION_ERROR", f"The user {user.id} does not hold {', '.join(missing)}.", field="scopes"
        )
    return asked


def _earliest(*times: datetime | None) -> datetime | None:
    return min(filter(None, times), default=None)
