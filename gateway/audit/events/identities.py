"""The events that change tenants, users, agents and their keys."""

from typing import TypedDict

from gateway.audit.events.base import EventType, StateChange


class CapabilityChange(StateChange):
    """One capability that an agent gained or lost."""

    capability: str
    """The capability, such as `github:write`."""


class KeyRotation(StateChange, total=False):
    """Which key was rotated."""

    rewrapped: int
    """How many data keys were encrypted again, if the key is the vault's master key."""


class KeyReplacement(StateChange):
    """The ids of the old and the new token, or the fingerprints of the old and the new CA."""

    overlap_ends_at: str
    """When the old one stops working."""


class KeyExpiry(TypedDict):
    """When a key will expire."""

    reason: str | None
    """The warning in a sentence."""
    expires_at: str
    """When the key stops working."""


TENANT_CREATED = EventType("tenant.created", "lifecycle", StateChange)
"""A tenant was created."""
TENANT_UPDATED = EventType("tenant.updated", "lifecycle", StateChange)
"""A tenant was changed, suspended or reactivated."""
TENANT_DELETED = EventType("tenant.deleted", "lifecycle", StateChange)
"""A tenant was deleted."""

USER_CREATED = EventType("user.created", "lifecycle", StateChange)
"""A user was created."""
USER_UPDATED = EventType("user.updated", "lifecycle", StateChange)
"""A user was changed, suspended or reactivated."""
USER_DELETED = EventType("user.deleted", "lifecycle", StateChange)
"""A user was deleted."""

AGENT_CREATED = EventType("agent.created", "lifecycle", StateChange)
"""An agent was registered."""
AGENT_UPDATED = EventType("agent.updated", "lifecycle", StateChange)
"""A registered agent was changed."""
AGENT_SUSPENDED = EventType("agent.suspended", "lifecycle", StateChange, "warning")
"""An agent was suspended, so its requests are refused."""
AGENT_REACTIVATED = EventType("agent.reactivated", "lifecycle", StateChange)
"""An agent's suspension was lifted."""
AGENT_DECOMMISSIONED = EventType("agent.decommissioned", "lifecycle", StateChange)
"""An agent was retired for good."""
AGENT_CERTIFIED = EventType("agent.certified", "lifecycle", StateChange)
"""An admin vouched for one version of an agent, with the capabilities that it has."""
AGENT_DECERTIFIED = EventType("agent.decertified", "lifecycle", StateChange)
"""An agent's certification ended. A new version or a further capability also ends it."""
AGENT_CAPABILITY_ADDED = EventType("agent.capability_added", "lifecycle", CapabilityChange)
"""An agent was given a capability."""
AGENT_CAPABILITY_REMOVED = EventType("agent.capability_removed", "lifecycle", CapabilityChange)
"""A capability was taken from an agent."""
AGENT_SHARED = EventType("agent.shared", "lifecycle", StateChange)
"""An agent was shared with another user. The share is in `after`."""
AGENT_UNSHARED = EventType("agent.unshared", "lifecycle", StateChange)
"""A share of an agent ended. The share is in `before`."""

KEY_GENERATED = EventType("key.generated", "lifecycle", StateChange)
"""A key was made. For the key of `gateway init`, the event is written when a gateway first reads that key,
and names no person, because anyone who can write to the data folder can make one.
"""
KEY_ROTATED = EventType("key.rotated", "lifecycle", KeyRotation)
"""A user's key, an agent's key or the vault's master key was rotated."""
KEY_REPLACED = EventType("key.replaced", "lifecycle", KeyReplacement)
"""An agent's token in the config, or the CA, was replaced. Without `identity.rotation_overlap`, only a token
that changes while the gateway runs is recorded.
"""
KEY_REVOKED = EventType("key.revoked", "lifecycle", StateChange)
"""A key was revoked, together with the tokens, runs, sessions and links that came from it."""
KEY_SHORTENED = EventType("key.shortened", "lifecycle", StateChange, "warning")
"""An existing key was given an earlier expiry, because of `identity.max_key_lifetime`."""
KEY_EXPIRING = EventType("key.expiring", "lifecycle", KeyExpiry, "warning")
"""A key expires in seven days, or has entered the last third of a shorter life. It is recorded once. Unless
keys have a maximum lifetime, one that was made for less than a day gets no warning.
"""
