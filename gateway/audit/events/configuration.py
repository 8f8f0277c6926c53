"""The events that change the config, the rules and the subscriptions."""

from typing import TypedDict

from gateway.audit.events.base import EventType, StateChange


class ConfigChange(StateChange):
    """The settings that changed, with their values in `before` and `after`."""

    trigger: str
    """What made the gateway read the config: its `start`, a changed `file` or a `signal`."""
    changed: list[str]
    """The keys that changed."""


class ConfigRejection(TypedDict):
    """Why a changed config was not applied."""

    trigger: str
    """What made the gateway read the config: a changed `file` or a `signal`."""
    problems: list[dict[str, str | int | None]]
    """Each problem, with its place in the file."""


class ConfigConflict(TypedDict):
    """How two definitions of one agent differ."""

    reason: str
    """The conflict in a sentence."""
    other: str
    """Who else defines the agent."""
    fields: list[str]
    """The fields in which the two definitions differ."""


class PolicyChange(StateChange):
    """The rules that changed, with their text in `before` and `after`. A large change takes several
    events.
    """

    changed: list[str]
    """The names of those rules."""


CONFIG_CHANGED = EventType("config.changed", "configuration", ConfigChange)
"""A changed config took effect. A change that was made while the gateway was stopped is recorded when it
starts.
"""
CONFIG_REJECTED = EventType("config.rejected", "configuration", ConfigRejection, "warning", "failure")
"""A changed config or rule file had an error, so the gateway kept the one in force."""
CONFIG_CONFLICT = EventType("config.conflict", "configuration", ConfigConflict, "warning", "failure")
"""One agent's name has two different definitions in a fleet. Each gateway follows its own config."""

POLICY_LOADED = EventType("policy.loaded", "configuration", PolicyChange)
"""A gateway loaded its first rules."""
POLICY_CHANGED = EventType("policy.changed", "configuration", PolicyChange)
"""Rules were added, changed or removed."""

SUBSCRIPTION_CREATED = EventType("subscription.created", "configuration", StateChange)
"""Someone subscribed to notifications."""
SUBSCRIPTION_DELETED = EventType("subscription.deleted", "configuration", StateChange)
"""A subscription to notifications was deleted."""
