"""The record of a plain export, which carries the checkpoint of the records before it.

No checkpoint in the file can cover that record. So the checkpoint has an extension line with the SHA-256 of
the record's own text: from `"id"` up to the comma before `"checkpoint"`, the last member of its metadata.
The chain covers `seq` and `prev_hash`, which lie outside of that text.
"""

from datetime import UTC, datetime, timedelta
from hashlib import sha256

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.catalogue import defaults_for
from gateway.audit.events.log import AUDIT_EXPORTED
from gateway.audit.proving.notes import Checkpoint, SigningKey, extension_of
from gateway.audit.proving.proofs import LINK_SIZE
from gateway.audit.queries.records import Record
from gateway.audit.times import format_time
from gateway.audit.writing.encoding import EncodedEvent

PREFIX = "credential-gateway/record "
EXPORTED = AUDIT_EXPORTED.name
EPOCH = datetime.fromtimestamp(0, UTC)
_METADATA = {"format", "events_matched", "checkpoint", "handovers", "start_time", "end_time", "filter"}


class SelfSignedEvent(Event, frozen=True):
    """An event to which the log adds a `checkpoint` that signs it. Its metadata must not be empty."""


def with_checkpoint(event: EncodedEvent, tree: Checkpoint, signer: SigningKey) -> EncodedEvent:
    """Returns the event with a checkpoint of `tree` in its metadata, which also signs the event's text."""
    timestamp = format_time(EPOCH + timedelta(microseconds=event.microseconds)).encode()
    body = event.body.removesuffix(b"}")
    note = signer.sign(tree.text(_extension(b'"id":%b,"timestamp":"%b",%b' % (event.id, timestamp, body))))
    return msgspec.structs.replace(event, body=body + _last_member(note))


def is_signed_by(line: bytes, note: str) -> bool:
    """Tells whether the checkpoint's extension line holds the hash of this record."""
    text, ending = line[:-LINK_SIZE].partition(b",")[2], _last_member(note) + b","
    return text.endswith(ending) and extension_of(note) == _extension(text.removesuffix(ending))


def has_form_of_export(line: bytes) -> bool:
    """Tells whether a record that no extension line signs has an export's form and fixed values."""
    try:
        record = msgspec.json.decode(line, type=Record)
    except (msgspec.DecodeError, ValueError):
        return False
    kind = (record.type, record.category, record.severity, record.outcome, record.metadata.get("format"))
    return (
        msgspec.json.encode(record) == line
        and kind == (EXPORTED, *defaults_for(EXPORTED), "ndjson")
        and record.metadata.keys() <= _METADATA
    )


def _extension(text: bytes) -> str:
    return PREFIX + sha256(text).hexdigest()


def _last_member(note: str) -> bytes:
    return b',"checkpoint":%b}' % msgspec.json.encode(note)
