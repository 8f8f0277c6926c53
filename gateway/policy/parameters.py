"""Refuses a request in which a server could find another value for a field than the one that a rule read.

A condition reads one field, under one name, in one place. Servers respell names, merge the query with the
body, and take a body for what it is not. Only the fields that the rules name are checked, so a request is
refused only where a rule could tell the readings apart.

Where a rule names a field, these are refused:

- Another spelling that some server reads as that field, such as `dry.run` for `dry_run`, `amount[]`,
  `?amount` or `Amount` for `amount`, `user.role` for `user[role]`, or the header `X_Role` for `x-role`.
- That field with a raw `;`, a stray `%` or `]=`, or after the 1,000 fields at which PHP and Express stop.
- A field of the body that comes in the query, or one of the query that comes in the body, unless the values
  agree or a rule reads it there too.
- A query beside a charset such as UTF-7, in which Django would decode it.

Where the method decides, `_method` is refused in a body in which it was not judged: JSON, multipart, untyped
or over 1 MiB. A field that is found while the body streams cuts the upload off before that field is sent.
"""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from urllib.parse import unquote_plus

from gateway.network.messages import folded_header
from gateway.policy import bodies
from gateway.policy.action import Action
from gateway.policy.body_watch import METHOD_FIELD, BodyWatch, FormSearch, JsonSearch
from gateway.policy.coercion import Expected, expectations
from gateway.policy.field_names import Names, named_in
from gateway.policy.findings import LoadedRule
from gateway.policy.operation import Unreadable
from gateway.policy.request import Request, posts_form
from gateway.policy.uploads import MAX_TEXT, Upload

Steps = tuple[str, ...]

NAMING_VARIABLES = frozenset({"body", "query", "headers"})
MAX_KEPT_FIELDS = 1000  # PHP and qs drop the fields after these
QUICK_FIELDS = 100  # so many are checked on the event loop
_BAD_ESCAPE = re.compile(r"%(?![0-9a-fA-F]{2})")
_BRACKET_IN_VALUE = re.compile(r"(?:\]|%5[dD])=")  # qs ends the name there, and not at the first =
BRACKETS = re.compile(r"[\[\]]++")
_NESTED = re.compile(r"[^\[\]]++(?:\[[^\[\]]*+\])++")
_AS_UNDERSCORE = str.maketrans(". ", "__")


def _steps(name: str) -> Steps:
    """A name as a path, without all that some server ignores or rewrites."""
    steps = (step.strip().casefold().translate(_AS_UNDERSCORE) for step in BRACKETS.split(name))
    return tuple(filter(None, steps))


class NamedFields:
    """The fields that conditions name in one place."""

    def __init__(self) -> None:
        self.names: Names = {}
        self.whole = False  # some condition reads the place without naming a field
        self.compared: set[Steps] = set()  # the fields that are compared with a constant
        self.by_root: dict[str, dict[str, Steps]] = {}
        self._nested: set[Steps] = set()

    def add(self, names: Names, expected: Expected | None = None) -> None:
        self.whole |= not names
        _merge(self.names, names)
        for name in names:
            if steps := _steps(name):
                self.by_root.setdefault(steps[0], {})[name] = steps
        self._nested.update(_paths(names))
        self.compared.update(_compared(expected) if expected else ())

    def read_as(self, key: str) -> str | None:
        """A named field that some server fills, replaces or removes when it gets this key."""
        key = key.lstrip("?")  # as PHP's own server and URLSearchParams do for the first one
        steps = _steps(key.partition("\0")[0])
        readings = [steps]
        if "[" in key and "]" not in key:
            readings.append(_steps(key.replace("[", "_")))  # PHP's
        for reading in filter(None, readings):
            for name, wanted in self.by_root.get(reading[0], {}).items():
                if "[]" in key:
                    wanted = tuple(step for step in wanted if not step.isdecimal())
                if wanted[: len(reading)] == reading[: len(wanted)]:
                    return name
        if "." in key and (dotted := _steps(key.replace(".", "["))) in self._nested:
            return ".".join(dotted)  # Spring's and ASP.NET's
        return None

    def reads_nested(self, key: str, keys: Collection[str]) -> bool:
        """Whether conditions get this key of a body as servers do, as they get `a[b]` for `body.a.b`."""
        root, _, rest = key.partition("[")
        if root not in self.names or root in keys or not _NESTED.fullmatch(key):
            return False
        level, path = self.names[root], _steps(root)
        for step in rest[:-1].split("][")[: bodies.MAX_DEPTH]:
            if path in self.compared or (step not in level and _steps(step) in map(_steps, level)):
                return False
            level, path = level.get(step, {}), (*path, *(_steps(step) or ("",)))
        return True


def _merge(into: Names, names: Names) -> None:
    for name, below in names.items():
        _merge(into.setdefault(name, {}), below)


def _paths(names: Names, above: Steps = ()) -> Iterator[Steps]:
    for name, below in names.items():
        yield (path := above + _steps(name))
        yield from _paths(below, path)


def _compared(expected: Expected, above: Steps = ()) -> Iterator[Steps]:
    for key, below in expected.below.items():
        if key is not None:
            path = above + _steps(str(key))
            if any(constant is not None for constant in below.constants):
                yield path
            yield from _compared(below, path)


@dataclass
class Parameters:
    """What the conditions that can match a request read of it."""

    body: NamedFields = field(default_factory=NamedFields)
    query: NamedFields = field(default_factory=NamedFields)
    headers: NamedFields = field(default_factory=NamedFields)
    query_only: tuple[str, ...] = ()  # named in the query and not in the body
    watched: tuple[str, ...] = ()  # the fields that the body must not hold

    @classmethod
    def read_by(cls, rules: Iterable[LoadedRule], *, method_matters: bool) -> "Parameters":
        """Collects the fields that these rules' conditions name.

        Set `method_matters` if the verdict could change when a field of the body replaces the method.
        """
        found = cls()
        for each in rules:
            source = each.rule.when or ""
            if each.condition and "body" in each.variables:
                found.body.add(named_in(source, "body"), expectations(each.condition.tree()).get("body"))
            for variable, named in (("query", found.query), ("headers", found.headers)):
                if variable in each.variables:
                    named.add(named_in(source, variable))
        found.query_only = tuple(sorted(found.query.by_root.keys() - found.body.by_root.keys()))
        found.watched = (*found.query_only, METHOD_FIELD) if method_matters else found.query_only
        return found

    def needs_body(self, action: Action) -> bool:
        """Whether the body must be buffered, because a search of its bytes as they pass would not do."""
        if not (self.watched and (formats := bodies.formats(action))):
            return False
        return bodies.is_encoded(action) or (bool(self.query_only) and "json" in formats)

    def check(self, request: Request) -> tuple[str, ...]:
        """Raises Unreadable. Gives the fields to watch for in what has not been read of the body."""
        action = request.action
        if (self.query.names or self.body.names) and _count_fields(action.query) > QUICK_FIELDS:
            request.before_costly_work()
        if self.headers.names:
            _check_headers(request.headers, self.headers.names)
        if action.query and (self.query.names or self.body.names) and bodies.has_foreign_charset(action):
            raise Unreadable("some servers would decode its query in the charset of its body; send UTF-8")
        if action.query and self.query.names:
            _check_names(request.query, self.query, "query")
            _check_splitting(action.query, self.query, "query")
        if request.body_is_parsed and (self.body.names or self.body.whole):
            self._check_body(request)
        if not self.watched or action.body == b"" or not bodies.formats(action):
            return ()
        if action.body is None and not bodies.is_encoded(action):
            return self.watched
        _search_body(request, self.watched)
        return () if action.body_complete else self.watched

    def _check_body(self, request: Request) -> None:
        action, named = request.action, self.body
        body = request.body if isinstance(request.body, dict) else {}
        if request.upload:
            _check_parts(request.upload, named)
        if len(body) > QUICK_FIELDS or (
            not request.upload
            and bodies.is_form(request.text, request.content_type)
            and _count_fields(request.text) > QUICK_FIELDS
        ):
            request.before_costly_work()
        _check_names([key for key in body if not named.reads_nested(key, body)], named, "body")
        if action.body and named.by_root and "form" in bodies.formats(action):
            if bodies.is_form(request.text, request.content_type):
                _check_splitting(request.text, named, "form")
            for other in bodies.other_forms(action.body, request.text, request.content_type):
                if FormSearch(tuple(named.by_root)).finds(other, last=True):
                    raise bodies.two_readings()
        for pair in re.split("[&;]", action.query) if action.query else ():
            key, _, value = map(unquote_plus, pair.partition("="))
            if key in body and (named.whole or key in named.names):
                if not is_same_value(body[key], value):
                    raise Unreadable(f"it has the duplicate key {key[:80]!r}, in its query and its body")
            elif (name := named.read_as(key)) and not (self.query.whole or key in self.query.names):
                raise Unreadable(
                    f"its query has {key[:80]!r}, which some servers read as the body's {name!r}; "
                    "send it in the body"
                )


def _count_fields(text: str) -> int:
    """Each step of a nested name costs as much as a field."""
    return sum(map(text.count, "&;[]."))


def is_same_value(in_body: object, in_query: object) -> bool:
    """Whether the two agree. A query writes a number or a truth value as text."""
    return in_body == in_query or (isinstance(in_body, int | float) and json.dumps(in_body) == in_query)


def is_split_alike(form: str) -> bool:
    """Whether all servers keep each field of a form or a query, and end its name at the same place."""
    if form.count("&") >= MAX_KEPT_FIELDS or ";" in form or _BAD_ESCAPE.search(form):
        return False
    return not any(_BRACKET_IN_VALUE.search(pair.partition("=")[2]) for pair in form.split("&"))


def _check_headers(headers: Iterable[str], names: Names) -> None:
    folded = {folded_header(name): name for name in names}
    for header in headers:
        if header not in names and (name := folded.get(folded_header(header))):
            raise Unreadable(f"it has the header {header!r}, which some servers read as {name!r}")


def _check_names(keys: Iterable[str], named: NamedFields, place: str) -> None:
    for key in keys:
        if key not in named.names and (name := named.read_as(key)):
            raise Unreadable(f"its {place} has the key {key[:80]!r}, which some servers read as {name!r}")


def _check_parts(upload: Upload, named: NamedFields) -> None:
    """Raises Unreadable if a part that is not one plain text could be taken for a field that rules read."""
    for keys, is_field, cause in (
        (upload.repeated(), True, "more than once"),
        (
            upload.opaque,
            True,
            f"as a part that is not UTF-8 text, or is past the first {MAX_TEXT} bytes of text",
        ),
        (upload.files, False, "as a file, and rules read only text fields"),
    ):
        for key in keys:
            if (is_field and named.whole) or key in named.names or named.read_as(key):
                raise Unreadable(f"its multipart body has {key[:80]!r} {cause}")


def _check_splitting(text: str, named: NamedFields, place: str) -> None:
    """Raises Unreadable if servers could differ on where a named field ends, or on whether to keep it.

    Some end a field at a `;`. Some drop one that has a `;` or a stray `%`, or that comes after many others.
    """
    is_suspect = ";" in text or _BAD_ESCAPE.search(text) or _BRACKET_IN_VALUE.search(text)
    if not is_suspect and text.count("&") < MAX_KEPT_FIELDS:
        return
    for position, pair in enumerate(text.split("&")):
        if ";" in pair:
            cause = "has a ; in it; write that as %3B"
        elif _BAD_ESCAPE.search(pair):
            cause = "has a stray %; write that as %25"
        elif _BRACKET_IN_VALUE.search(pair.partition("=")[2]):
            cause = "has ]= in its value; write the = as %3D"
        elif position >= MAX_KEPT_FIELDS:
            cause = f"comes after {MAX_KEPT_FIELDS} others; send it earlier"
        else:
            continue
        for part in filter(None, pair.split(";")):
            if name := named.read_as(unquote_plus(part.partition("=")[0])):
                raise Unreadable(f"servers differ on {name!r} in its {place}, since the field {cause}")


def _search_body(request: Request, watched: tuple[str, ...]) -> None:
    action = request.action
    if action.body is None:
        raise bodies.not_read()
    readings = [action.body]
    if bodies.is_encoded(action):
        request.before_costly_work()
        readings.append(bodies.decompressed(action, request.body_limit))
        if bodies.has_foreign_charset(action):
            readings.append(request.text.encode())
    formats = bodies.formats(action)
    for data in readings:
        names = watched
        if formats == {"form"} and _was_searched_for_methods(request, data):
            names = tuple(name for name in names if name != METHOD_FIELD)
        elif formats == {"json"} and action.body_complete:
            names = tuple(name for name in names if name == METHOD_FIELD or _has_key(request, data, name))
        if names:
            BodyWatch(action, names).feed(data, last=action.body_complete)


def _was_searched_for_methods(request: Request, data: bytes) -> bool:
    """Whether any `_method` in this reading of the body is among the methods that were judged."""
    action = request.action
    return action.body_complete and posts_form(action) and data == request.start(bodies.MAX_FORM)


def _has_key(request: Request, data: bytes, root: str) -> bool:
    """Whether JSON has the key at its top. It is parsed only if it has the key at some depth."""
    if not JsonSearch((root,)).finds(data, last=True):
        return False
    request.before_costly_work()
    return isinstance(request.body, dict) and any(_steps(key)[:1] == (root,) for key in request.body)
