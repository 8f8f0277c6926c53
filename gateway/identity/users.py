"""Users: the people who own agents and credentials.

A deleted user's name is not given out again, because records carry it, though an admin can restore it. A user
with stored credentials cannot change tenant. A move ends their unfinished OAuth connections, and their
agents' runs, open approvals, grants and windows. Leaving a tenant also revokes their keys and their agents',
deletes their subscriptions, and ends their agents' certifications. Their scopes, the keys that they made for
others, and their agents' emergency stops stay. Deleting a user does all of this and destroys their
credentials, so a restored user gets none of it back.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import EventType, StateChange
from gateway.audit.events.identities import USER_CREATED, USER_DELETED, USER_UPDATED
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.changes import (
    change_event,
    ensure_holds_capabilities,
    ensure_holds_scopes,
    ensure_in_groups,
    ensure_room,
    not_found,
    revised,
)
from gateway.identity.declared import ADMIN_ID
from gateway.identity.departures import Departure
from gateway.identity.directory import Directory
from gateway.identity.entities import OidcIdentity, User, now
from gateway.identity.keys import Keys
from gateway.identity.makers import makers_of_new_key
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope

NO_RIGHTS: Mapping[str, tuple[()]] = {"scopes": (), "roles": (), "groups": (), "capabilities": ()}


class Users:
    def __init__(self, control: Control, directory: Directory, keys: Keys) -> None:
        self._control = control
        self._directory = directory
        self._keys = keys

    def visible_to(self, by: Principal) -> list[User]:
        return [user for user in self._directory.users() if by.may_see(user.id, user.tenant_id)]

    def find(self, by: Principal, id: str) -> User:
        user = self._directory.user(id)
        if user is None or not by.may_see(user.id, user.tenant_id):
            raise not_found("user", id)
        return user

    async def create(
        self, by: Principal, event: Event, user: User, restore: bool, reason: str | None
    ) -> User:
        user = msgspec.structs.replace(user, tenant_id=user.tenant_id or by.tenant_id, created_at=now())
        async with self._control.change() as change:
            self._ensure_name_is_free(by, user.id, restore)
            ensure_room(self._directory.stored_users, "users")
            self._check_grants(by, None, user)
            self._take_over_name(change, event, user)
            self._save(change, event, USER_CREATED, None, user, reason)
        return user

    async def update(
        self, by: Principal, event: Event, id: str, changes: Mapping[str, Any], reason: str | None
    ) -> User:
        async with self._control.change(takes_access_away=changes == {"status": "suspended"}) as change:
            before = self._changeable(by, id)
            after = revised(before, changes)
            if after is before:
                return before
            if before.oidc and any(getattr(before, name) != getattr(after, name) for name in NO_RIGHTS):
                raise GatewayError(
                    "CONFLICT",
                    f"The rights of {id} come from the identity provider. Change their groups there, "
                    "or `identity.oidc.groups` in the config.",
                )
            if after.status == "suspended" and by.is_user(id):
                raise GatewayError("CONFLICT", "You cannot suspend yourself. Ask another admin.")
            self._check_grants(by, before, after)
            if before.oidc and before.tenant_id != after.tenant_id:  # those were given for the old tenant
                after = revised(after, NO_RIGHTS)
            self._follow_tenant(change, event, before, after)
            after = msgspec.structs.replace(after, source="managed")
            self._save(change, event, USER_UPDATED, before, after, reason)
        return after

    async def link(
        self, by: Principal, event: Event, id: str, identity: OidcIdentity | None, reason: str | None
    ) -> User:
        """Makes a user the provider's person, or with None a local user again.

        Either way they are left with no rights, until they sign in or an admin gives them some. The end of a
        link also ends the user's keys, Slack links and subscriptions, which the earlier person still holds.
        """
        async with self._control.change(takes_access_away=identity is None) as change:
            before = self._changeable(by, id)
            holder = identity and self._directory.user_known_as(identity.issuer, identity.subject)
            if (holder and holder.id == id) or (identity is None and before.oidc is None):
                return before
            if holder:
                raise GatewayError(
                    "CONFLICT",
                    f"That person is the user {holder.id} already. Delete or unlink that user first.",
                    field="subject",
                )
            if by.is_user(id) and identity is None:
                raise GatewayError("CONFLICT", "You cannot unlink yourself. Ask another admin.")
            if before.oidc:
                unlinking = Departure(reason="its user was unlinked", agent_ids=frozenset(), user_id=id)
                self._keys.revoke_all(change, event, "user", id, unlinking.reason)
                self._directory.departures.announce_unlinking(change, event, unlinking)
            if identity:
                linked_by = makers_of_new_key(id, by.id, by.key_made_by)
                identity = msgspec.structs.replace(identity, linked_by=linked_by)
            after = revised(before, {**NO_RIGHTS, "oidc": identity, "source": "managed"})
            self._save(change, event, USER_UPDATED, before, after, reason)
        return after

    def save_from_provider(
        self, change: Change, event: Event, before: User | None, after: User, reason: str
    ) -> None:
        """Saves a user whose rights the config gives to their groups, so no caller's rights are checked."""
        if before is None:
            ensure_room(self._directory.stored_users, "users")
            self._save(change, event, USER_CREATED, None, after, reason)
        elif after != before:
            self._follow_tenant(change, event, before, after)
            self._save(change, event, USER_UPDATED, before, after, reason)

    async def delete(self, by: Principal, event: Event, id: str, reason: str | None) -> None:
        async with self._control.change(takes_access_away=True) as change:
            before = self._changeable(by, id)
            if by.is_user(id):
                raise GatewayError("CONFLICT", "You cannot delete yourself. Ask another admin.")
            for agent in self._directory.agents():
                if agent.owner_id == id and agent.status != "decommissioned":
                    raise GatewayError(
                        "CONFLICT",
                        f"{id} still owns agents, such as {agent.id}. Give them another owner or remove them "
                        f"first. To end all access now: gateway users suspend {id}",
                    )
            self._depart(change, event, id, "its user was deleted", deleted=True)
            after = revised(before, {"status": "deleted", "name": None, "email": None, "oidc": None})
            self._save(change, event, USER_DELETED, before, after, reason)

    def _follow_tenant(self, change: Change, event: Event, before: User, after: User) -> None:
        if before.tenant_id is None and after.tenant_id is not None:
            self._depart(change, event, after.id, "its user joined a tenant", keeps_keys=True)
        elif before.tenant_id != after.tenant_id:
            self._depart(change, event, after.id, "its user left their tenant")

    def _take_over_name(self, change: Change, event: Event, user: User) -> None:
        """Ends what a new user must not inherit from a deleted user or a config's owner of that name."""
        why = "the name went to a new user"
        if user.id in self._directory.stored_users:
            self._depart(change, event, user.id, why, deleted=True)
        elif self._directory.user(user.id):
            if user.tenant_id:
                self._depart(change, event, user.id, "its user joined a tenant", keeps_keys=True)
        elif user.tenant_id:
            self._depart(change, event, user.id, why)
        else:
            self._keys.revoke_all(change, event, "user", user.id, why)

    def _depart(
        self,
        change: Change,
        event: Event,
        id: str,
        why: str,
        *,
        deleted: bool = False,
        keeps_keys: bool = False,
    ) -> None:
        agent_ids = frozenset(agent.id for agent in self._directory.agents() if agent.owner_id == id)
        if not keeps_keys:  # the old tenant's admins may have made them, and must not follow the user out
            self._keys.revoke_all(change, event, "user", id, why)
            for agent_id in sorted(agent_ids):
                self._keys.revoke_all(change, event, "agent", agent_id, why)
        departure = Departure(
            reason=why, agent_ids=agent_ids, user_id=id, deleted=deleted, keeps_keys=keeps_keys
        )
        self._directory.departures.announce(change, event, departure)

    def _changeable(self, by: Principal, id: str) -> User:
        user = self.find(by, id)
        if not by.administers(user.tenant_id):
            raise not_found("user", id)
        if id == ADMIN_ID:
            raise GatewayError("CONFLICT", "The built-in admin cannot be changed. Its keys can be revoked.")
        return user

    def _ensure_name_is_free(self, by: Principal, id: str, restore: bool) -> None:
        stored = self._directory.stored_users.get(id)
        if stored and stored.status == "deleted":
            if not (restore and by.has(Scope.ADMIN)):
                raise GatewayError(
                    "CONFLICT",
                    f"The user {id} was deleted, and a new one would inherit their records. "
                    "Choose another id. For the same person, an admin of the gateway can pass `restore`.",
                    field="id",
                )
        # A gateway's admin may fill in a user whom the config only names as an owner.
        elif stored or id == ADMIN_ID or (self._directory.user(id) and not by.has(Scope.ADMIN)):
            raise GatewayError("CONFLICT", f"The user {id} exists. Choose another id.", field="id")
        elif not by.has(Scope.ADMIN) and any(agent.owner_id == id for agent in self._directory.agents()):
            raise GatewayError("CONFLICT", f"The name {id} still owns agents. Choose another id.", field="id")

    def _check_grants(self, by: Principal, before: User | None, after: User) -> None:
        if not by.administers(after.tenant_id):
            raise GatewayError(
                "INSUFFICIENT_SCOPE", "You manage the users of your own tenant only.", field="tenant_id"
            )
        if after.tenant_id is not None and self._directory.tenant(after.tenant_id) is None:
            raise not_found("tenant", after.tenant_id, field="tenant_id")
        misplaced = Scope.ADMIN if after.tenant_id else Scope.TENANT_ADMIN
        ensure_holds_scopes(by, (*after.scopes, *after.held_scopes))
        if misplaced in after.scopes:
            raise GatewayError(
                "VALIDATION_ERROR",
                "The scope admin is for users outside any tenant, and tenant:admin for those inside one.",
                field="scopes",
            )
        added = [name for name in after.capabilities if not before or name not in before.capabilities]
        ensure_holds_capabilities(self._directory, by, added)
        ensure_in_groups(by, set(after.groups) - set(before.groups if before else ()))

    def _save(
        self,
        change: Change,
        event: Event,
        type: EventType[StateChange],
        before: User | None,
        after: User,
        reason: str | None,
    ) -> None:
        is_suspended = after.status == "suspended"
        if is_suspended or self._directory.user(after.id) is None:  # a config may have had a namesake
            why = f"{after.id} was suspended" if is_suspended else "the name went to a new user"
            disabling = Departure(reason=why, agent_ids=frozenset(), user_id=after.id)
            self._directory.departures.announce_disabling(change, event, disabling)
        change.put(self._directory.stored_users, after.id, after)
        change.record(
            change_event(event, type, before, after, reason, owner_id=after.id, tenant_id=after.tenant_id)
        )
