"""The emergency stop, for one agent or for all.

A stop also ends held requests and open streams. Only an admin stops all agents, or lifts an admin's stop. An
agent's own stop and the stop for all are lifted separately.
"""

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import EventType, StateChange
from gateway.audit.events.system import SYSTEM_EMERGENCY_STOP, SYSTEM_RESUMED
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.agents import Agents
from gateway.identity.changes import ensure_admin
from gateway.identity.directory import Directory
from gateway.identity.entities import Stop, now
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope

EVERY_AGENT = "*"
MAX_NAMED = 10


class Stops:
    def __init__(self, control: Control, directory: Directory, agents: Agents) -> None:
        self._control = control
        self._directory = directory
        self._agents = agents
        self._stops = control.collection("emergency_stops", Stop)

    def __len__(self) -> int:
        return len(self._stops)

    def holding(self, agent_id: str) -> Stop | None:
        return self._stops.get(EVERY_AGENT) or self._stops.get(agent_id)

    def ensure_running(self, agent_id: str) -> None:
        if stop := self.holding(agent_id):
            whom = "this agent" if stop.agent_id else "all agents"
            raise GatewayError(
                "EMERGENCY_STOP",
                f"A person has stopped {whom}. Do not retry: end your task, and tell your operator.",
                reason=stop.reason,
            )

    def visible_to(self, by: Principal) -> list[Stop]:
        stops = self._stops.values()
        return [stop for stop in stops if stop.agent_id is None or by.may_see(*self._owner_and_tenant(stop))]

    async def stop(self, by: Principal, event: Event, agent_id: str | None, reason: str | None) -> Stop:
        async with self._control.change(takes_access_away=True) as change:
            if agent_id is None:
                by.require(Scope.ADMIN)
                by_admin = True
            else:
                by_admin = by.administers(self._agents.tenant_of(self._agents.changeable(by, agent_id)))
            before = self._stops.get(agent_id or EVERY_AGENT)
            if before and (before.by_admin or not by_admin):
                return before
            stop = Stop(
                agent_id=agent_id, reason=reason, stopped_by=by.id, stopped_at=now(), by_admin=by_admin
            )
            change.put(self._stops, agent_id or EVERY_AGENT, stop)
            change.record(self._event(event, SYSTEM_EMERGENCY_STOP, stop, reason))
        return stop

    async def resume(self, by: Principal, event: Event, agent_id: str | None, reason: str | None) -> None:
        """Lifts one stop. An agent's own stop and the stop for all agents are lifted separately."""
        async with self._control.change() as change:
            if agent_id is None:
                by.require(Scope.ADMIN)
            stop = self._stops.get(agent_id or EVERY_AGENT)
            if stop is None or not by.may_change(*self._owner_and_tenant(stop)):
                raise self._no_such_stop(by, agent_id)
            if stop.by_admin:
                _, tenant_id = self._owner_and_tenant(stop)
                ensure_admin(by, tenant_id, f"An admin stopped {agent_id}, so only one can resume it.")
            change.delete(self._stops, agent_id or EVERY_AGENT)
            change.record(self._event(event, SYSTEM_RESUMED, stop, reason))

    def _no_such_stop(self, by: Principal, agent_id: str | None) -> GatewayError:
        """Gives the NOT_FOUND error, with a hint at the stop that was probably meant."""
        whom = f"your agent {agent_id}" if agent_id else "all agents"
        message = f"There is no emergency stop for {whom}."
        stopped = sorted(stop.agent_id for stop in self.visible_to(by) if stop.agent_id)
        if agent_id and EVERY_AGENT in self._stops:
            message += " All agents are stopped, and an admin lifts that with `gateway resume` alone."
        elif stopped and not agent_id:
            names = ", ".join(stopped[:MAX_NAMED]) + (" and more" if len(stopped) > MAX_NAMED else "")
            message += f" Stopped by name: {names}. Run `gateway resume --agent {stopped[0]}`."
        return GatewayError("NOT_FOUND", message)

    def _owner_and_tenant(self, stop: Stop) -> tuple[str | None, str | None]:
        agent = self._directory.agent(stop.agent_id) if stop.agent_id else None
        return (agent.owner_id, self._agents.tenant_of(agent)) if agent else (None, None)

    def _event(self, event: Event, type: EventType[StateChange], stop: Stop, reason: str | None) -> Event:
        owner_id, tenant_id = self._owner_and_tenant(stop)
        states = [{"stopped": False}, {"stopped": True, **msgspec.to_builtins(stop)}]
        before, after = reversed(states) if type is SYSTEM_RESUMED else states
        return type.event(
            {"before": before, "after": after, "reason": reason or None},
            event,
            resource_type="agent" if stop.agent_id else "gateway",
            resource_id=stop.agent_id,
            agent_id=stop.agent_id,
            owner_id=owner_id,
            tenant_id=tenant_id,
        )
