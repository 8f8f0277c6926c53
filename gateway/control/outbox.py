"""Carries the events of committed changes into the log, in order and exactly once."""

import asyncio
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol

import msgspec

from gateway.audit.event import Event
from gateway.errors import GatewayError
from gateway.storage.store import OutboxEntry, Store


class EventLog(Protocol):
    origin: str

    @property
    def size(self) -> int: ...

    @property
    def root(self) -> bytes: ...

    async def commit(self, *events: Event) -> None:
        """Returns once the events are synced, or raises AUDIT_UNAVAILABLE. With none, it tests the log."""

    async def has(self, event_id: str, /) -> bool: ...


class Outbox:
    def __init__(self, store: Store, log: EventLog) -> None:
        self._store = store
        self._log = log
        self._committing: set[str] = set()
        self._waiting: dict[str, OutboxEntry] = {}
        self._late: set[str] = set()  # tried before, perhaps by an earlier process: the log may have them
        self._logged: set[str] = set()  # and not yet marked so in the store
        self._delivering = asyncio.Lock()

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def is_settled(self) -> bool:
        return not (self._waiting or self._logged)

    @contextmanager
    def committing(self, entries: Iterable[OutboxEntry]) -> Iterator[None]:
        """Marks entries whose commit is under way, so that `reconcile` does not deliver them too."""
        self._committing = {entry.event_id for entry in entries}
        try:
            yield
        finally:
            self._committing = set()

    def add(self, entries: Iterable[OutboxEntry]) -> None:
        self._waiting |= {entry.event_id: entry for entry in entries}

    async def deliver(self) -> None:
        """Writes the waiting events to the log. If the log refuses them, they wait for the next call."""
        async with self._delivering:
            entries = list(self._waiting.values())
            try:
                if self._late:
                    await self._log.commit()  # a write that seemed to fail may still be under way
                events = [await self._event_to_log(entry) for entry in entries]
                self._late.update(entry.event_id for entry in entries)
                if any(events):
                    await self._log.commit(*filter(None, events))
            except GatewayError:
                return
            for entry in entries:
                del self._waiting[entry.event_id]
                self._late.discard(entry.event_id)
                self._logged.add(entry.event_id)

    async def reconcile(self) -> None:
        """Marks what is logged, and picks up what a crash or a lost reply left in the store."""
        if logged := list(self._logged):
            await self._store.mark_logged(logged)
            self._logged.difference_update(logged)
        stored = await self._store.unlogged()
        known = self._committing | self._waiting.keys() | self._logged
        undelivered = [entry for entry in stored if entry.event_id not in known]
        self._late.update(entry.event_id for entry in undelivered)
        self.add(undelivered)

    async def _event_to_log(self, entry: OutboxEntry) -> Event | None:
        event = msgspec.convert(json.loads(entry.json), Event)
        if entry.event_id not in self._late:
            return event
        if await self._log.has(entry.event_id):
            return None
        metadata = {**(event.metadata or {}), "occurred_at": entry.occurred_at}
        return msgspec.structs.replace(event, metadata=metadata)
