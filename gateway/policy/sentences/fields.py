"""Reads the fields that a template names. A field that servers could read in two ways has no value."""

import re
import shlex
from collections.abc import Iterable
from functools import cached_property
from itertools import islice
from typing import Any

import msgspec

from gateway.policy import bodies
from gateway.policy.operation import Operation, Unreadable
from gateway.policy.parameters import BRACKETS, is_same_value, is_split_alike
from gateway.policy.request import Request
from gateway.policy.sentences.quoting import kept
from gateway.policy.sentences.template import Field

MAX_VALUE = 80  # characters of one value in a sentence
MAX_ITEMS = 4  # of a list
MAX_MEMBERS = 16  # of an object, among which `fields` looks
MAX_KEY = 40
# Each variable, with the keys that it has. None stands for any key.
VARIABLES: dict[str, tuple[str, ...] | None] = {
    **dict.fromkeys(("body", "query", "params", "headers", "arguments", "path")),
    **dict.fromkeys(("service", "host", "method", "request", "operation", "tool", "ref"), ()),
    "agent": ("id", "owner"),
    "push": ("branch", "old", "new", "base"),
    "mail": ("subject", "recipients", "domains", "attachments"),
}

_IGNORED_IN_NAMES = re.compile(r"[\s_.?\ufeff-]++|\0.*+", re.DOTALL)
_PLAIN_KEY = re.compile(r"[^\[\]]++(?:\[[^\[\]]++\])*+(?:\[\])?")
_NUMBERED = re.compile(r"\.(?:member\.)?[0-9]++$")  # how a query API writes the items of a list


class Doubt(msgspec.Struct, frozen=True):
    """Stands for a value that cannot be told for certain."""

    cause: str  # follows the field's name in a warning, and holds nothing that the agent wrote


class _Repeated(Doubt, frozen=True):
    """A field that a form or a query has more than once. A template that ends it in `.*` expects that."""

    values: list[object]


class Items(msgspec.Struct, frozen=True):
    """What a sentence can use of a list or an object."""

    first: tuple[object, ...]
    count: int
    members: tuple[tuple[str, object], ...] = ()  # of an object: its first plain values, with their keys
    command: str | None = None  # a list of texts, as a shell would need it written


_TWO_VALUES = Doubt("has more than one value, and servers differ on which counts")
_TWO_PLACES = Doubt("differs between the query and the body, and servers differ on which counts")
_OTHER_SPELLING = Doubt("has another spelling, which only some servers accept")
_OTHER_SHAPE = Doubt("lies in something that has no fields")
_UNREADABLE = Doubt("is in a body or query that cannot be read for certain")


def excerpt(value: object) -> object:
    """Gives what a sentence can use of a value, which is small whatever the value's size."""
    if isinstance(value, dict | list):
        items = list(value.values()) if isinstance(value, dict) else value
        if doubt := next((each for each in items if isinstance(each, Doubt)), None):
            return doubt
        first = (
            None if isinstance(each, dict | list) else excerpt(each) for each in islice(items, MAX_ITEMS)
        )
        if isinstance(value, dict):
            plain = (
                (key, excerpt(each))
                for key, each in value.items()
                if isinstance(each, str | int) and len(key) <= MAX_KEY
            )
            return Items(tuple(first), len(items), tuple(islice(plain, MAX_MEMBERS)))
        words = [kept(each, MAX_VALUE) for each in items[:MAX_VALUE] if isinstance(each, str)]
        is_command = len(words) == min(len(items), MAX_VALUE)
        command = kept(shlex.join(words), MAX_VALUE) if is_command else None
        return Items(tuple(first), len(items), command=command)
    if type(value) is int and value.bit_length() > 64:
        value = str(value)
    return kept(value, MAX_VALUE) if isinstance(value, str) else value


def form_name(field: Field) -> str:
    """Gives the name of a field of the body as a form writes it. That of the whole body is empty."""
    keys = field[1:-1] if field[-1] == "*" else field[1:]
    return "".join(f"[{key}]" if at else key for at, key in enumerate(keys))


def value_at(value: object, keys: Field) -> object:
    """Follows keys into a request's value. It gives None for an absent field, and may give a `Doubt`."""
    for at, key in enumerate(keys):
        if keys[at:] == ("*",) and isinstance(value, _Repeated | str):
            return value.values if isinstance(value, _Repeated) else [value]
        if value is None or isinstance(value, Doubt):
            break
        if isinstance(value, list):
            if key != "*" and not key.isdecimal():
                return _OTHER_SHAPE
            value = {str(index): item for index, item in enumerate(value)}
        if not isinstance(value, dict):
            return _OTHER_SHAPE
        if key == "*":
            rest = keys[at + 1 :]
            found = (each for item in value.values() if (each := value_at(item, rest)) is not None)
            # A second * gives one list, and not a list of lists.
            return [one for each in found for one in (each if "*" in rest and type(each) is list else [each])]
        folded, dotted = _folded(key), _folded("".join(keys[at:]))
        if any(other != key and _folded(other) in (folded, dotted) for other in value):
            return _OTHER_SPELLING
        if keys[at + 1 :] == ("*",) and (numbered := _numbered(value, key)):
            return _OTHER_SPELLING if key in value else numbered
        value = value.get(key)
    if isinstance(value, _Repeated):
        return value.values[0] if all(each == value.values[0] for each in value.values) else _TWO_VALUES
    return value


def _numbered(fields: dict[str, object], key: str) -> list[object]:
    """Gives the values of `key.1`, `key.2` and so on."""
    found: list[object] = []
    for name, value in fields.items():
        stem = _NUMBERED.sub("", name)
        if stem != name and _folded(stem) == _folded(key):
            found.append(value if stem == key else _OTHER_SPELLING)
    return found


def _folded(name: str) -> str:
    """Gives a name without what some server ignores, as Go does its case and protobuf its underscores."""
    return _IGNORED_IN_NAMES.sub("", name).casefold()


def _nested(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Reads the flat names of a form, such as `a[b]` and `a[]`, as servers do."""
    top: dict[str, Any] = {}
    for name, value in pairs:
        *outer, last = [step for step in BRACKETS.split(name, bodies.MAX_DEPTH) if step] or [""]
        if not _PLAIN_KEY.fullmatch(name):
            top[(*outer, last)[0]] = _OTHER_SPELLING
            continue
        level = top
        for step in outer:
            if not isinstance(level.setdefault(step, {}), dict):
                level[step] = _TWO_VALUES
                break
            level = level[step]
        else:
            if name.endswith("[]") and isinstance(level.setdefault(last, []), list):
                level[last] += value if isinstance(value, list) else [value]
            elif last not in level:
                level[last] = value
            elif isinstance(earlier := level[last], _Repeated) and isinstance(value, str):
                earlier.values.append(value)
            elif isinstance(earlier, str) and isinstance(value, str):
                level[last] = _Repeated(_TWO_VALUES.cause, [earlier, value])
            else:
                level[last] = _TWO_VALUES
    return top


class RequestFields:
    """The fields of one request. Its body and its query are each parsed once, if a template reads them."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._found: dict[Field, object] = {}
        self.is_mislabelled = False  # its body was read as JSON, which its Content-Type does not say

    def read(self, field: Field, operation: Operation, path_parts: dict[str, str]) -> object:
        """Gives the whole value, None if it is absent, or a `Doubt`."""
        action, variable, keys = self._request.action, field[0], field[1:]
        if variable in ("body", "query", "params"):
            if field not in self._found:
                self._found[field] = self._parameter(variable, keys)
            return self._found[field]
        if variable == "arguments":
            return _UNREADABLE if operation.unread else value_at(operation.arguments, keys)
        if variable == "headers":
            return value_at(_nested((name.lower(), value) for name, value in action.headers), keys)
        if variable == "path":
            return path_parts.get(keys[0], "").replace("%2F", "/") or None if keys else action.path
        if variable == "agent":
            return action.agent.owner_id if keys == ("owner",) else action.agent.id
        simple = {"service": action.service, "host": action.origin.host, "method": action.method}
        simple |= {"operation": operation.name, "tool": operation.tool, "ref": operation.ref}
        return simple.get(variable) or None

    def _parameter(self, variable: str, keys: Field) -> object:
        if not keys and variable != "params":
            return self.body if variable == "body" else self._query
        in_query = value_at(self._query, keys)
        has_fields = variable != "query" or bodies.formats(self._request.action)
        body = self.body if has_fields else None
        if isinstance(body, str):
            body = _UNREADABLE
        in_body = value_at(body, keys)
        for each in (in_body, in_query):
            if isinstance(each, Doubt):
                return each
        own, other = (in_query, in_body) if variable == "query" else (in_body, in_query)
        if variable == "params" and own is None:
            return other
        return own if other is None or is_same_value(in_body, in_query) else _TWO_PLACES

    @property
    def is_multipart(self) -> bool:
        return "multipart/" in self._request.content_type.lower()

    @cached_property
    def _query(self) -> object:
        action = self._request.action
        try:
            if not is_split_alike(action.query) or (action.query and bodies.has_foreign_charset(action)):
                return _UNREADABLE
            return _nested(bodies.fields(action.query, "query"))
        except Unreadable:
            return _UNREADABLE

    @cached_property
    def body(self) -> object:
        """Gives the body's fields, its text if it has none, or a `Doubt`."""
        request = self._request
        try:
            if upload := request.upload:
                unread = ((name, _UNREADABLE) for name in (*upload.opaque, *upload.files))
                upload.fields()  # it raises if servers differ on them
                return _nested((*upload.texts, *unread))
            if bodies.is_form(request.text, request.content_type):
                bodies.refuse_second_reading(request.action, request.text, request.content_type)
                is_clear = is_split_alike(request.text) and not bodies.is_encoded(request.action)
                return _nested(bodies.fields(request.text, "form")) if is_clear else _UNREADABLE
            body = request.body
        except Unreadable:
            return _UNREADABLE
        is_json = bool(body) and isinstance(body, dict | list)
        self.is_mislabelled = is_json and bodies.formats(request.action) != {"json"}
        return body
