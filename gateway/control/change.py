"""The writes and events of one transaction, collected until it commits."""

import json
from datetime import UTC, datetime
from typing import Any, TypeVar

import msgspec

from gateway.audit.event import Event
from gateway.control.collection import Collection
from gateway.errors import GatewayError
from gateway.storage.store import Address, OutboxEntry, StoredDocument
from gateway.util.ids import new_id

T = TypeVar("T")

MAX_KEY_BYTES = 2048  # PostgreSQL indexes little more


class Change:
    """Collections show none of it before the commit."""

    def __init__(self) -> None:
        self.documents: dict[Address, StoredDocument | None] = {}
        self.outbox: list[OutboxEntry] = []
        self.event_types: set[str] = set()

    def put(self, collection: Collection[T], key: str, value: T) -> None:
        if "\0" in key or len(key.encode()) > MAX_KEY_BYTES:
            raise GatewayError(
                "VALIDATION_ERROR", f"A name in {collection.name} is too long or holds a NUL character."
            )
        document = collection.encode(value)
        collection.decode(key, document)  # what cannot be read back would stop the next start
        self.documents[Address(collection.name, key)] = document

    def delete(self, collection: Collection[Any], key: str) -> None:
        address = Address(collection.name, key)
        if key in collection:
            self.documents[address] = None
        else:
            self.documents.pop(address, None)

    def record(self, *events: Event) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        for event in events:
            event_id = event.id or new_id()
            encoded = _encode(msgspec.structs.replace(event, id=event_id))
            self.outbox.append(OutboxEntry(event_id, now, encoded))
            self.event_types.add(event.type)


def _encode(event: Event) -> str:
    # Header values can hold lone surrogates, which UTF-8 cannot.
    text = json.dumps(msgspec.to_builtins(event, enc_hook=str), ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="replace").decode()
