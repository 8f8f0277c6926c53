"""The events that let agents reach a host outside the config, and that take this back."""

from gateway.audit.events.base import EventType, StateChange

HOST_ALLOWED = EventType("host.allowed", "lifecycle", StateChange)
"""A person allowed agents to reach a host that is not in the config."""
HOST_REVOKED = EventType("host.revoked", "lifecycle", StateChange)
"""That permission was taken back."""
