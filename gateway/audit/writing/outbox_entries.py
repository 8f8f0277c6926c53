"""Encodes events for the store's outbox, where they wait between a transaction's commit and the log."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime

import msgspec

from gateway.audit.event import Event
from gateway.storage.store import OutboxEntry
from gateway.util.ids import new_id


def outbox_entries(events: Iterable[Event]) -> list[OutboxEntry]:
    """Gives an entry for each event, dated now. An event without an id gets one, by which to log it once."""
    now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    entries = []
    for event in events:
        event_id = event.id or new_id()
        entries.append(OutboxEntry(event_id, now, _encode(msgspec.structs.replace(event, id=event_id))))
    return entries


def _encode(event: Event) -> str:
    # Header values can hold lone surrogates, which UTF-8 cannot.
    text = json.dumps(msgspec.to_builtins(event, enc_hook=str), ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="replace").decode()
