"""Tells other packages when a user or an agent is moved, deleted, disabled, unlinked or given away.

They store things under a user's or an agent's name. Each of them listens here, and ends those things in the
same transaction as the move, so there is no moment at which another tenant could use them.
"""

from collections.abc import Callable

import msgspec

from gateway.audit.event import Event
from gateway.control.change import Change


class Departure(msgspec.Struct, frozen=True, kw_only=True):
    reason: str
    agent_ids: frozenset[str]
    user_id: str | None = None  # None where an agent changes hands and its old owner stays
    deleted: bool = False  # the user is gone, so what they stored is destroyed
    keeps_keys: bool = False  # the user joins their first tenant, so no other tenant's admin has had a hand


Listener = Callable[[Change, Event, Departure], None]


class Departures:
    def __init__(self) -> None:
        self._listeners: list[Listener] = []
        self._disabling_listeners: list[Listener] = []
        self._unlinking_listeners: list[Listener] = []

    def listen(self, listener: Listener) -> None:
        """Adds a listener, which extends the change or raises GatewayError to refuse all of it."""
        self._listeners.append(listener)

    def announce(self, change: Change, by: Event, departure: Departure) -> None:
        for listener in self._listeners:
            listener(change, by, departure)

    def listen_for_disabling(self, listener: Listener) -> None:
        """Adds a listener for a user or an agent that stays where it is, but stops acting."""
        self._disabling_listeners.append(listener)

    def announce_disabling(self, change: Change, by: Event, departure: Departure) -> None:
        for listener in self._disabling_listeners:
            listener(change, by, departure)

    def listen_for_unlinking(self, listener: Listener) -> None:
        """Adds a listener for a user that stays, but is no longer the same person at the provider."""
        self._unlinking_listeners.append(listener)

    def announce_unlinking(self, change: Change, by: Event, departure: Departure) -> None:
        for listener in self._unlinking_listeners:
            listener(change, by, departure)
