"""events.md: the fields of a record, and every type of event with its payload."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, get_type_hints, is_typeddict

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import EventType
from gateway.audit.events.catalogue import AREAS
from gateway.audit.queries.records import Record
from tools.reference.markdown import MISSING, code, codes, contents, document, link, table
from tools.reference.source import class_text, constant_text, field_text
from tools.reference.type_words import class_words, type_words

INTRODUCTION = """\
The log holds one event for each thing that happened. Every event has the same
[fields](#fields-of-every-event), and its `metadata` has the keys of its type's [payload](#payloads). A field
or key that has no value is left out. The tables give each type's usual severity and outcome, and a single
event can have others. [The audit guide](../guides/audit.md) shows how to search the log.
"""


def page() -> str:
    by_resource: defaultdict[str, list[tuple[str, ...]]] = defaultdict(list)
    users: defaultdict[type, list[str]] = defaultdict(list)
    for kind, text in _types():
        payload = ""
        if get_type_hints(kind.payload):
            users[kind.payload].append(kind.name)
            payload = _payload_link(kind.payload)
        traits = f"{kind.category}, {kind.severity}, {kind.outcome}"
        by_resource[kind.name.partition(".")[0]].append((code(kind.name), text or MISSING, traits, payload))
    blocks = []
    for resource, rows in sorted(by_resource.items()):
        headings = ("Type", "When it is written", "Category, severity, outcome", "Payload")
        blocks += [f"### {resource}", table(headings, rows)]
    return document(
        "Events",
        "the types in `gateway/audit/events/`",
        INTRODUCTION,
        "## Fields of every event",
        table(("Field", "Type", "Meaning"), map(_field, msgspec.structs.fields(Record))),
        "## Event types",
        contents(sorted(by_resource)),
        *blocks,
        "## Payloads",
        *_payloads(users),
    )


def _types() -> Iterator[tuple[EventType[Any], str]]:
    for area in AREAS:
        for constant, each in vars(area).items():
            if isinstance(each, EventType):
                yield each, constant_text(area, constant)


def _field(field: msgspec.structs.FieldInfo) -> tuple[str, ...]:
    text = field_text(Record, field.name) or field_text(Event, field.name) or MISSING
    return code(field.encode_name), type_words(field.type, class_words), text


def _heading(payload: type) -> str:
    return f"{class_words(payload).capitalize()} payload"


def _payload_link(payload: type) -> str:
    return link(class_words(payload), _heading(payload))


def _payloads(users: dict[type, list[str]]) -> Iterator[str]:
    payloads = list(users)

    def name(kind: type) -> str:
        if not is_typeddict(kind):
            return class_words(kind)
        if kind not in payloads:
            payloads.append(kind)  # the loop below comes to it
        return _payload_link(kind)

    for payload in payloads:
        yield f"### {_heading(payload)}"
        yield class_text(payload)
        yield f"It is the `metadata` of {codes(users[payload])}." if payload in users else ""
        yield table(
            ("Key", "Type", "Meaning"),
            (
                (code(key), type_words(kind, name), field_text(payload, key) or MISSING)
                for key, kind in get_type_hints(payload).items()
            ),
        )
