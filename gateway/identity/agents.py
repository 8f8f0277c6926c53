"""The agent registry.

Only an admin undoes an admin's suspension. Decommissioning is final, and the name stays taken. A new owner
ends the agent's generated keys, runs, approvals and windows, so that the old owner cannot use the new one's
credentials.

An agent of the config can be suspended, stopped, certified and given more keys, but is changed and removed
only in the config. It hides a registered agent of the same name.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import EventType, StateChange
from gateway.audit.events.identities import (
    AGENT_CAPABILITY_ADDED,
    AGENT_CAPABILITY_REMOVED,
    AGENT_CERTIFIED,
    AGENT_CREATED,
    AGENT_DECERTIFIED,
    AGENT_DECOMMISSIONED,
    AGENT_REACTIVATED,
    AGENT_SUSPENDED,
    AGENT_UPDATED,
    CapabilityChange,
)
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.changes import (
    change_event,
    ensure_admin,
    ensure_holds_capabilities,
    ensure_room,
    not_found,
    revised,
)
from gateway.identity.departures import Departure
from gateway.identity.directory import Directory
from gateway.identity.entities import Agent, Certification, now
from gateway.identity.keys import Keys
from gateway.identity.principal import Principal


class Agents:
    def __init__(self, control: Control, directory: Directory, keys: Keys) -> None:
        self._control = control
        self._directory = directory
        self._keys = keys
        directory.departures.listen(self._decertify_leavers)

    def visible_to(self, by: Principal) -> list[Agent]:
        return [agent for agent in self._directory.agents() if self._may_see(by, agent)]

    def _may_see(self, by: Principal, agent: Agent) -> bool:
        return by.may_see_agent(agent.id, agent.owner_id, self.tenant_of(agent))

    def find(self, by: Principal, id: str) -> Agent:
        agent = self._directory.agent(id)
        if agent is None or not self._may_see(by, agent):
            raise not_found("agent", id)
        return agent

    def changeable(self, by: Principal, id: str) -> Agent:
        agent = self.find(by, id)
        if not by.is_user(agent.owner_id):
            ensure_admin(by, self.tenant_of(agent), f"Only its owner or an admin can change the agent {id}.")
        if agent.status == "decommissioned":
            raise GatewayError("CONFLICT", f"The agent {id} is decommissioned, which is final.")
        return agent

    def tenant_of(self, agent: Agent) -> str | None:
        return self._directory.tenant_of(agent.owner_id)

    async def create(self, by: Principal, event: Event, agent: Agent, reason: str | None) -> Agent:
        agent = msgspec.structs.replace(agent, created_at=now())
        async with self._control.change() as change:
            self._check_grants(by, None, agent)
            if self._directory.agent(agent.id):
                raise GatewayError(
                    "CONFLICT",
                    f"The name {agent.id} is taken. A decommissioned agent keeps its name too.",
                    field="id",
                )
            ensure_room(self._directory.stored_agents, "agents")
            self._save(change, event, AGENT_CREATED, None, agent, reason)
        return agent

    async def update(
        self, by: Principal, event: Event, id: str, changes: Mapping[str, Any], reason: str | None
    ) -> Agent:
        async with self._control.change(takes_access_away=self._only_narrows(id, changes)) as change:
            before = self._managed(by, id)
            after = revised(before, changes)
            if after is before:
                return before
            self._check_grants(by, before, after)
            if after.owner_id != before.owner_id:
                why = "its agent has a new owner"
                self._keys.revoke_all(change, event, "agent", id, why)
                departure = Departure(reason=why, agent_ids=frozenset({id}))
                self._directory.departures.announce(change, event, departure)
            self._save(change, event, AGENT_UPDATED, before, after, reason)
            self._record_capabilities(change, event, before, after, reason)
            left_tenant = self.tenant_of(before) not in (None, self.tenant_of(after))
            if after.certification and (left_tenant or not after.certified):
                lapsed, after = after, revised(after, {"certification": None})
                why = "it left its tenant" if left_tenant else "its version changed or it gained a capability"
                self._save(change, event, AGENT_DECERTIFIED, lapsed, after, why)
        return after

    async def suspend(self, by: Principal, event: Event, id: str, reason: str | None) -> Agent:
        async with self._control.change(takes_access_away=True) as change:
            agent = self.changeable(by, id)
            by_admin = agent.suspended_by_admin or by.administers(self.tenant_of(agent))
            changes = {"status": "suspended", "suspended_by_admin": by_admin}
            return self._apply(change, event, AGENT_SUSPENDED, agent, changes, reason)

    async def reactivate(self, by: Principal, event: Event, id: str, reason: str | None) -> Agent:
        async with self._control.change() as change:
            agent = self.changeable(by, id)
            if agent.suspended_by_admin:
                ensure_admin(by, self.tenant_of(agent), f"An admin suspended {id}, so only one can undo it.")
            changes = {"status": "active", "suspended_by_admin": False}
            return self._apply(change, event, AGENT_REACTIVATED, agent, changes, reason)

    async def decommission(self, by: Principal, event: Event, id: str, reason: str | None) -> Agent:
        async with self._control.change(takes_access_away=True) as change:
            agent = self._managed(by, id)
            why = "its agent was decommissioned"
            self._keys.revoke_all(change, event, "agent", id, why)
            disabling = Departure(reason=why, agent_ids=frozenset({id}))
            self._directory.departures.announce_disabling(change, event, disabling)
            changes = {"status": "decommissioned", "certification": None}
            return self._apply(change, event, AGENT_DECOMMISSIONED, agent, changes, reason)

    async def certify(self, by: Principal, event: Event, id: str, reason: str | None) -> Agent:
        async with self._control.change() as change:
            agent = self.changeable(by, id)
            ensure_admin(by, self.tenant_of(agent), "Only an admin certifies an agent.")
            certification = Certification(
                certified_by=by.id,
                certified_at=now(),
                version=agent.version,
                capabilities=agent.capabilities,
                reason=reason,
            )
            return self._apply(
                change, event, AGENT_CERTIFIED, agent, {"certification": certification}, reason
            )

    async def decertify(self, by: Principal, event: Event, id: str, reason: str | None) -> Agent:
        async with self._control.change(takes_access_away=True) as change:
            agent = self.changeable(by, id)
            return self._apply(change, event, AGENT_DECERTIFIED, agent, {"certification": None}, reason)

    def _decertify_leavers(self, change: Change, event: Event, departure: Departure) -> None:
        """Removes the certification of each agent that leaves its tenant, since it holds only there."""
        if departure.user_id and not departure.keeps_keys:
            for agent in filter(None, map(self._directory.agent, sorted(departure.agent_ids))):
                changes = {"certification": None}
                self._apply(change, event, AGENT_DECERTIFIED, agent, changes, departure.reason)

    def _managed(self, by: Principal, id: str) -> Agent:
        agent = self.changeable(by, id)
        if agent.source == "config":
            raise GatewayError(
                "CONFLICT",
                f"The config declares the agent {id}: edit or remove it there, or suspend it here.",
            )
        return agent

    def _only_narrows(self, id: str, changes: Mapping[str, Any]) -> bool:
        agent = self._directory.agent(id)
        if agent is None or changes.keys() != {"capabilities"}:
            return False
        return set(changes["capabilities"]) <= set(agent.capabilities)

    def _check_grants(self, by: Principal, before: Agent | None, after: Agent) -> None:
        is_new_owner = before is None or before.owner_id != after.owner_id
        if is_new_owner:
            owner = self._directory.user(after.owner_id or "")
            if owner is None or not by.may_change(owner.id, owner.tenant_id):
                raise not_found("user", after.owner_id or "", field="owner_id")
        kept = () if before is None or is_new_owner else before.capabilities
        ensure_holds_capabilities(
            self._directory, by, [name for name in after.capabilities if name not in kept]
        )

    def _apply(
        self,
        change: Change,
        event: Event,
        type: EventType[StateChange],
        before: Agent,
        changes: Mapping[str, Any],
        reason: str | None,
    ) -> Agent:
        after = revised(before, changes)
        if after is not before:
            self._save(change, event, type, before, after, reason)
        return after

    def _save(
        self,
        change: Change,
        event: Event,
        type: EventType[StateChange],
        before: Agent | None,
        after: Agent,
        reason: str | None,
    ) -> None:
        self._directory.save_agent(change, after)
        change.record(change_event(self._about(event, after), type, before, after, reason))

    def _record_capabilities(
        self, change: Change, event: Event, before: Agent, after: Agent, reason: str | None
    ) -> None:
        old, new = set(before.capabilities), set(after.capabilities)
        for type, names in ((AGENT_CAPABILITY_ADDED, new - old), (AGENT_CAPABILITY_REMOVED, old - new)):
            for name in sorted(names):
                payload: CapabilityChange = {
                    "capability": name,
                    "before": {"capabilities": before.capabilities},
                    "after": {"capabilities": after.capabilities},
                    "reason": reason or None,
                }
                change.record(type.event(payload, self._about(event, after)))

    def _about(self, event: Event, agent: Agent) -> Event:
        return msgspec.structs.replace(
            event,
            resource_type="agent",
            resource_id=agent.id,
            agent_id=agent.id,
            owner_id=agent.owner_id,
            tenant_id=self.tenant_of(agent),
        )
