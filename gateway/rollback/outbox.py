"""The events that an older copy of the store still holds for the log."""

import json
from datetime import datetime

from gateway.audit.events.catalogue import defaults_for
from gateway.audit.queries.records import EventFilter
from gateway.rollback.history import History, UnreadableArchiveError
from gateway.storage.store import OutboxEntry, Store


async def drop_archived_entries(store: Store, history: History) -> list[OutboxEntry]:
    """Marks the outbox's archived events as logged, and gives the entries that the log really lacks.

    The outbox looks for an event only among the records in the database. It would log an archived one again,
    and an old `system.resumed` would then seem to lift a later stop.
    """
    entries = {
        each.event_id: each for each in await store.unlogged() if not await history.log.has(each.event_id)
    }
    if not entries:
        return []
    type_of = {id: json.loads(entry.json)["type"] for id, entry in entries.items()}
    span = EventFilter(start_time=min(datetime.fromisoformat(each.occurred_at) for each in entries.values()))
    archived: set[str] = set()
    for archive in await history.archives(span):
        sought = {
            id
            for id, type in type_of.items()
            if id not in archived and defaults_for(type)[0] in archive.categories
        }
        try:
            if sought:
                records = history.archived(archive, {type_of[id] for id in sought}, span)
                archived |= sought & {record.id for record in records}
        except UnreadableArchiveError:
            archived |= sought  # the log went on after them, and it takes the outbox first
    if archived:
        await store.mark_logged(sorted(archived))
    return [entry for id, entry in entries.items() if id not in archived]
