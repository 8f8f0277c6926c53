"""Shares agents with other users, and ends a share together with all that was made through it.

Both users must be in one tenant, and a right is idle while either lacks its scope. No share lets anyone read
a credential, make a key for the agent, change or stop it, or share it further. A share does not satisfy a
rule that names approvers or groups. Under `not_owner`, whoever may run or approve is barred like the owner.

A share ends when it is taken back or loses a right, when either user is suspended, deleted or moved, and when
the agent gets a new owner or is decommissioned. Reactivating a user does not bring it back. It gives nothing
while the tenant is suspended, the config names another owner, or the provider has no sign-in of the owner.
"""

from collections.abc import Callable, Iterable

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import EventType, StateChange
from gateway.audit.events.identities import AGENT_SHARED, AGENT_UNSHARED
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.agents import Agents
from gateway.identity.changes import (
    ensure_holds_scopes,
    ensure_may_act_as,
    ensure_room,
    revised,
)
from gateway.identity.departures import Departure
from gateway.identity.directory import Directory
from gateway.identity.entities import Agent, User, now
from gateway.identity.makers import makers_of_new_key
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.identity.shared_access import SCOPE_OF_RIGHT, AgentShare, SharedAccess, ShareRight
from gateway.util.ids import new_id

MAX_PER_AGENT = 100
MAX_PER_USER = 200

# Extends the change that ends a share. Its text completes "It ended because".
EndListener = Callable[[Change, Event, AgentShare, str], None]


class AgentShares:
    def __init__(
        self, control: Control, directory: Directory, agents: Agents, has_access: Callable[[User], bool]
    ) -> None:
        self._control = control
        self._directory = directory
        self._agents = agents
        self._has_access = has_access
        self._stored = control.collection("agent_shares", AgentShare)
        self._listeners: list[EndListener] = []
        self._by_user = self._stored.grouped_by(lambda share: share.user_id)
        directory.departures.listen(self._end_for_departure)
        directory.departures.listen_for_disabling(self._end_for_disabling)

    def on_end(self, listener: EndListener) -> None:
        self._listeners.append(listener)

    def held_by(self, user_id: str) -> tuple[SharedAccess, ...]:
        """Gives what is shared with this user, less each right that the agent's owner lacks."""
        held = []
        for share in self._by_user.get(user_id, {}).values():
            if self._applies(share) and (owner := self._directory.user(share.owner_id)):
                scopes = owner.held_scopes if self._has_access(owner) else frozenset()
                rights = frozenset(right for right in share.rights if SCOPE_OF_RIGHT[right] in scopes)
                held.append(SharedAccess(share, rights))
        return tuple(held)

    def of_agent(self, agent_id: str) -> list[AgentShare]:
        return [each for each in self._stored.values() if each.agent_id == agent_id and self._applies(each)]

    def visible_to(self, by: Principal, agent_id: str) -> list[AgentShare]:
        """Gives an agent's shares, or only the caller's own if they see the agent through it."""
        agent = self._agents.find(by, agent_id)
        sees_all = by.may_see(agent.owner_id, self._agents.tenant_of(agent))
        return [share for share in self.of_agent(agent_id) if sees_all or by.is_user(share.user_id)]

    async def share(
        self,
        by: Principal,
        event: Event,
        agent_id: str,
        user_id: str,
        rights: Iterable[ShareRight],
        reason: str | None,
    ) -> AgentShare:
        """Gives the user `view` and exactly these rights. Taking one away ends the earlier share first."""
        wanted = tuple(right for right in SCOPE_OF_RIGHT if right in {"view", *rights})
        async with self._control.change() as change:
            agent = self._agents.changeable(by, agent_id)
            owner_id = self._check(by, agent, user_id, wanted)
            before = self._find(agent_id, user_id)
            if before and not (self._applies(before) and set(before.rights) <= set(wanted)):
                self._end(change, event, before, "its share was replaced", reason)
                before = None
            if before and before.rights == wanted:
                return before
            made_by = makers_of_new_key(
                user_id, by.id, (*by.key_made_by, *(before.made_by if before else ()))
            )
            if before:
                after = revised(before, {"rights": wanted, "made_by": made_by})
            else:
                self._ensure_room(agent_id, user_id)
                after = AgentShare(
                    id=new_id(),
                    created_at=now(),
                    agent_id=agent_id,
                    user_id=user_id,
                    rights=wanted,
                    owner_id=owner_id,
                    agent_source=agent.source,
                    tenant_id=self._agents.tenant_of(agent),
                    created_by=by.id,
                    made_by=made_by,
                )
            change.put(self._stored, after.id, after)
            change.record(_event(AGENT_SHARED, event, after, before, after, reason))
        return after

    async def unshare(
        self, by: Principal, event: Event, agent_id: str, user_id: str, reason: str | None
    ) -> None:
        """Ends a share. Whoever may change the agent can, and so can the user who holds the share."""
        async with self._control.change(takes_access_away=True) as change:
            if not by.is_user(user_id):
                self._agents.changeable(by, agent_id)
                by.require(Scope.AGENTS_MANAGE)
            share = self._find(agent_id, user_id)
            if share is None:
                raise GatewayError("NOT_FOUND", f"{agent_id[:80]!r} is not shared with {user_id[:80]!r}.")
            self._end(change, event, share, f"the agent is no longer shared with {user_id}", reason)

    def _check(self, by: Principal, agent: Agent, user_id: str, rights: tuple[ShareRight, ...]) -> str:
        """Raises unless the caller may give these rights to this user. Returns the owner's id."""
        owner, user = self._directory.user(agent.owner_id or ""), self._directory.user(user_id)
        if owner is None:
            raise GatewayError("CONFLICT", f"The agent {agent.id} has no owner, so it cannot be shared.")
        if user is None or user.tenant_id != owner.tenant_id:
            message = f"There is no user {user_id[:80]!r} in the same tenant as the agent's owner."
            raise GatewayError("NOT_FOUND", message, field="user_id")
        if user.id == owner.id:
            raise GatewayError("CONFLICT", f"{user.id} owns this agent already.", field="user_id")
        ensure_holds_scopes(by, (SCOPE_OF_RIGHT[right] for right in rights))
        if "run" in rights:
            ensure_may_act_as(self._directory, by, agent)
        for person in (owner, user):
            if person.status != "active":
                raise GatewayError("CONFLICT", f"The user {person.id} is {person.status}.")
        for right in rights:
            if (scope := SCOPE_OF_RIGHT[right]) not in owner.held_scopes:
                message = f"A share gives no more than the owner has, and {owner.id} lacks {scope}."
                raise GatewayError("CONFLICT", message, field="rights")
        return owner.id

    def _ensure_room(self, agent_id: str, user_id: str) -> None:
        ensure_room(self._stored, "shares")
        if len(self.of_agent(agent_id)) >= MAX_PER_AGENT:
            raise GatewayError("LIMIT_EXCEEDED", f"An agent is shared with {MAX_PER_AGENT} users at most.")
        if len(self._by_user.get(user_id, ())) >= MAX_PER_USER:
            raise GatewayError("LIMIT_EXCEEDED", f"{MAX_PER_USER} agents are shared with {user_id} already.")

    def _find(self, agent_id: str, user_id: str) -> AgentShare | None:
        return next((s for s in self._by_user.get(user_id, {}).values() if s.agent_id == agent_id), None)

    def _applies(self, share: AgentShare) -> bool:
        """A config can change an agent's owner without the store, so this is checked at each use."""
        agent, tenant_of = self._directory.agent(share.agent_id), self._directory.tenant_of
        return (
            agent is not None
            and agent.status != "decommissioned"
            and (agent.owner_id, agent.source) == (share.owner_id, share.agent_source)
            and tenant_of(share.owner_id) == tenant_of(share.user_id) == share.tenant_id
        )

    def _end_for_departure(self, change: Change, by: Event, departure: Departure) -> None:
        """The departure itself ends the runs, approvals and hosts of the agents that leave."""
        for share in self._concerning(departure):
            self._end(change, by, share, departure.reason, alone=share.agent_id in departure.agent_ids)

    def _end_for_disabling(self, change: Change, by: Event, departure: Departure) -> None:
        for share in self._concerning(departure):
            self._end(change, by, share, departure.reason)

    def _concerning(self, departure: Departure) -> list[AgentShare]:
        return [
            share
            for share in self._stored.values()
            if share.agent_id in departure.agent_ids or departure.user_id in (share.owner_id, share.user_id)
        ]

    def _end(
        self,
        change: Change,
        by: Event,
        share: AgentShare,
        cause: str,
        reason: str | None = None,
        *,
        alone: bool = False,
    ) -> None:
        if change.deletes(self._stored, share.id):
            return
        change.delete(self._stored, share.id)
        change.record(_event(AGENT_UNSHARED, by, share, share, None, reason or f"It ended because {cause}."))
        for listener in () if alone else self._listeners:
            listener(change, by, share, cause)


def _event(
    type: EventType[StateChange],
    by: Event,
    share: AgentShare,
    before: AgentShare | None,
    after: AgentShare | None,
    reason: str | None,
) -> Event:
    return type.event(
        {"reason": reason, "before": msgspec.to_builtins(before), "after": msgspec.to_builtins(after)},
        by,
        resource_type="share",
        resource_id=share.id,
        agent_id=share.agent_id,
        owner_id=share.owner_id,
        tenant_id=share.tenant_id,
    )
