"""The events of a gateway as a whole."""

from typing import TypedDict

from gateway.audit.events.base import EventType, NoPayload, StateChange


class GatewayStart(TypedDict):
    """How a gateway was started."""

    version: str
    """The gateway's release."""
    audit_mode: str
    """The value of `audit.mode`."""
    proxy: str
    """The URL of the proxy port."""
    admin: str
    """The URL of the admin port."""
    metrics: str
    """The URL of the metrics port."""


class FleetMove(TypedDict):
    """Where a gateway's data went."""

    database: str
    """The fleet's database."""


ClockChange = TypedDict("ClockChange", {"from": str})
"""The time that the clock had reached before it went back."""

SYSTEM_STARTED = EventType("system.started", "lifecycle", GatewayStart)
"""A gateway started."""
SYSTEM_STOPPED = EventType("system.stopped", "lifecycle", NoPayload)
"""A gateway stopped cleanly."""
SYSTEM_EMERGENCY_STOP = EventType("system.emergency_stop", "security", StateChange, "critical")
"""Someone stopped one agent, or all agents, with `gateway stop`."""
SYSTEM_RESUMED = EventType("system.resumed", "security", StateChange)
"""An emergency stop was lifted."""
SYSTEM_CLOCK_SET_BACK = EventType("system.clock_set_back", "lifecycle", ClockChange, "warning")
"""The machine's clock went back by more than a second. Timestamps in a log never fall except at such an
event.
"""
SYSTEM_MOVED_INTO_FLEET = EventType("system.moved_into_fleet", "lifecycle", FleetMove)
"""A single gateway's data was moved into a fleet's database."""
