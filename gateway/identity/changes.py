"""What the changes to tenants, users, agents and keys have in common."""

from collections.abc import Iterable, Mapping, Sized
from datetime import timedelta
from typing import Any, TypeVar, Unpack

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import EventFields, EventType, StateChange
from gateway.audit.events.identities import KeyRotation
from gateway.audit.events.lookup import as_event_type
from gateway.errors import GatewayError
from gateway.identity.capabilities import EVERYTHING, covers
from gateway.identity.directory import Directory
from gateway.identity.entities import Agent, Entity, Key, now
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope

E = TypeVar("E", bound=Entity)

MAX_ENTITIES = 50_000  # of each kind: they are all held in memory


def revised(entity: E, changes: Mapping[str, Any]) -> E:
    """Gives the entity with these changes and a new `updated_at`.

    If nothing differs it gives the same object, so that a repeated call leaves no second event.
    """
    changed = msgspec.structs.replace(entity, **changes)
    if changed == entity:
        return entity
    # Later than the last change whatever this gateway's clock says, so that a repair can order the two.
    earlier = entity.updated_at or entity.created_at
    at = max(now(), earlier + timedelta(microseconds=1)) if earlier else now()
    return msgspec.structs.replace(changed, updated_at=at)


def change_event(
    template: Event,
    type: EventType[StateChange] | EventType[KeyRotation],
    before: Entity | None,
    after: Entity,
    reason: str | None,
    **fields: Unpack[EventFields],
) -> Event:
    """Builds the event that records a change to an entity. `type` may also be the name of a type."""
    type = as_event_type(type)
    fields |= {"resource_type": type.name.partition(".")[0], "resource_id": after.id}
    return type.event(
        {"reason": reason, "before": msgspec.to_builtins(before), "after": msgspec.to_builtins(after)},
        template,
        **fields,
    )


def about_key(directory: Directory, key: Key) -> EventFields:
    """Gives the fields of an event about this key, by which its owner and their tenant get to see it."""
    return {
        "resource_type": "key",
        "resource_id": key.id,
        "agent_id": key.holder_id if key.kind == "agent" else None,
        "owner_id": key.owner_id,
        "tenant_id": directory.tenant_of(key.owner_id),
    }


def not_found(kind: str, id: str, field: str | None = None) -> GatewayError:
    """Gives the NOT_FOUND error. It also answers for what belongs to someone else, to hide that it exists."""
    return GatewayError("NOT_FOUND", f"You have no {kind} {id[:80]!r}.", field=field)


def ensure_room(stored: Sized, kind: str) -> None:
    if len(stored) >= MAX_ENTITIES:
        raise GatewayError("LIMIT_EXCEEDED", f"A gateway holds at most {MAX_ENTITIES} {kind}.")


def ensure_holds_scopes(by: Principal, scopes: Iterable[Scope]) -> None:
    if missing := sorted(set(scopes) - by.scopes):
        raise GatewayError(
            "INSUFFICIENT_SCOPE",
            f"Nobody grants or manages more than they hold, and your key lacks {', '.join(missing)}.",
            required_scope=str(missing[0]),
        )


def ensure_holds_capabilities(directory: Directory, by: Principal, capabilities: Iterable[str]) -> None:
    user = directory.user(by.id)
    held = EVERYTHING if by.has(Scope.ADMIN) else user.capabilities if user else ()
    if missing := [name for name in capabilities if not covers(held, name)]:
        raise GatewayError(
            "INSUFFICIENT_SCOPE",
            f"Nobody grants more than they hold, and you lack {', '.join(missing)}. "
            f"An admin can add it: gateway users update {by.id} --add-capability '{missing[0]}'",
            field="capabilities",
        )


def ensure_in_groups(by: Principal, groups: Iterable[str]) -> None:
    """Raises INSUFFICIENT_SCOPE unless the caller is in these groups, or is an admin of the gateway."""
    if not by.has(Scope.ADMIN) and (missing := sorted(set(groups) - by.groups)):
        raise GatewayError(
            "INSUFFICIENT_SCOPE",
            f"Nobody grants more than they hold, and you are not in the group {missing[0]}.",
            field="groups",
        )


def ensure_may_act_as(directory: Directory, by: Principal, agent: Agent) -> None:
    """Raises INSUFFICIENT_SCOPE if someone else's agent has a capability that this user lacks.

    A key or run token for that agent would give its maker more than they hold.
    """
    if by.kind == "user" and not by.is_user(agent.owner_id):
        ensure_holds_capabilities(directory, by, agent.capabilities)


def ensure_admin(by: Principal, tenant_id: str | None, message: str) -> None:
    if not by.administers(tenant_id):
        needed = Scope.TENANT_ADMIN if by.tenant_id else Scope.ADMIN
        raise GatewayError("INSUFFICIENT_SCOPE", message, required_scope=str(needed))
