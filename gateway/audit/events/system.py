"""The events of a gateway as a whole."""

from typing import TypedDict

from gateway.audit.events.base import EventType, NoPayload, StateChange


class GatewayStart(TypedDict):
    version: str
    audit_mode: str
    proxy: str  # the URL of each port
    admin: str
    metrics: str


class FleetMove(TypedDict):
    database: str


ClockChange = TypedDict("ClockChange", {"from": str})

SYSTEM_STARTED = EventType("system.started", "lifecycle", GatewayStart)
SYSTEM_STOPPED = EventType("system.stopped", "lifecycle", NoPayload)
SYSTEM_EMERGENCY_STOP = EventType("system.emergency_stop", "security", StateChange, "critical")
SYSTEM_RESUMED = EventType("system.resumed", "security", StateChange)
SYSTEM_CLOCK_SET_BACK = EventType("system.clock_set_back", "lifecycle", ClockChange, "warning")
SYSTEM_MOVED_INTO_FLEET = EventType("system.moved_into_fleet", "lifecycle", FleetMove)
