"""Tenants: groups of users who see nothing outside their own."""

from collections.abc import Mapping
from typing import Any

from gateway.audit.event import Event
from gateway.audit.events.base import EventType, StateChange
from gateway.audit.events.identities import TENANT_CREATED, TENANT_DELETED, TENANT_UPDATED
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.changes import change_event, ensure_room, not_found, revised
from gateway.identity.directory import Directory
from gateway.identity.entities import Tenant, now
from gateway.identity.principal import Principal


class Tenants:
    """Creates, changes and deletes tenants. The routes check that the caller is an admin of the gateway."""

    def __init__(self, control: Control, directory: Directory) -> None:
        self._control = control
        self._directory = directory

    def visible_to(self, by: Principal) -> list[Tenant]:
        return [tenant for tenant in self._directory.tenants() if _may_see(by, tenant)]

    def find(self, by: Principal, id: str) -> Tenant:
        tenant = self._directory.tenant(id)
        if tenant is None or not _may_see(by, tenant):
            raise not_found("tenant", id)
        return tenant

    async def create(self, event: Event, id: str, name: str | None, reason: str | None) -> Tenant:
        async with self._control.change() as change:
            if earlier := self._directory.stored_tenants.get(id):
                why = (
                    "was deleted, and its records keep the name" if earlier.status == "deleted" else "exists"
                )
                raise GatewayError("CONFLICT", f"The tenant {id} {why}. Choose another id.", field="id")
            ensure_room(self._directory.stored_tenants, "tenants")
            tenant = Tenant(id=id, name=name, created_at=now())
            self._save(change, event, TENANT_CREATED, None, tenant, reason)
        return tenant

    async def update(
        self, by: Principal, event: Event, id: str, changes: Mapping[str, Any], reason: str | None
    ) -> Tenant:
        async with self._control.change(takes_access_away=changes == {"status": "suspended"}) as change:
            before = self.find(by, id)
            after = revised(before, changes)
            if after is not before:
                self._save(change, event, TENANT_UPDATED, before, after, reason)
        return after

    async def delete(self, by: Principal, event: Event, id: str, reason: str | None) -> None:
        async with self._control.change() as change:
            before = self.find(by, id)
            if members := sorted(user.id for user in self._directory.users() if user.tenant_id == id):
                raise GatewayError(
                    "CONFLICT",
                    f"The tenant {id} still has users, such as {members[0]}. Delete or move them first.",
                )
            self._save(change, event, TENANT_DELETED, before, revised(before, {"status": "deleted"}), reason)

    def _save(
        self,
        change: Change,
        event: Event,
        type: EventType[StateChange],
        before: Tenant | None,
        after: Tenant,
        reason: str | None,
    ) -> None:
        change.put(self._directory.stored_tenants, after.id, after)
        change.record(change_event(event, type, before, after, reason, tenant_id=after.id, owner_id=None))


def _may_see(by: Principal, tenant: Tenant) -> bool:
    return by.tenant_id == tenant.id or by.may_see(None, tenant.id)
