"""Adds to a config without disturbing the rest: its comments, layout, encoding and line ends all stay.

Text is inserted at positions that the YAML parser reports, and nothing is written out anew. Each edit is then
read back and compared with what was meant.
"""

import fcntl
import json
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from gateway.config.documents import MAX_DOCUMENT_BYTES
from gateway.config.nodes import parse_yaml
from gateway.config.problems import ConfigError, Problem
from gateway.config.text import decode_text, exact_encoding, read_text
from gateway.errors import StartupError
from gateway.util.files import write_atomically

Keys = tuple[str, ...]


class ConfigFile:
    """A config that is being edited. `text` has the file's own line ends. Raises ConfigError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            read_text(path, MAX_DOCUMENT_BYTES)
        except ValueError as error:
            raise ConfigError([Problem(path, None, (), str(error))]) from None
        self._data = path.read_bytes()
        self._encoding = exact_encoding(self._data)
        whole = self._data.decode(self._encoding)
        self.text = whole.lstrip("\ufeff").removesuffix("\x1a")
        self._start = whole[: len(whole) - len(whole.lstrip("\ufeff"))]
        self._end = whole[len(self._start) + len(self.text) :]

    def as_loaded(self) -> str:
        """Gives the text as the gateway will read it."""
        return decode_text(self.text.encode())

    def save(self) -> None:
        """Replaces the file in one step, behind any symlink. Raises StartupError if it has changed since."""
        target = self.path.resolve()
        found = target.stat()
        if target.read_bytes() != self._data:
            raise StartupError(f"{self.path} was changed meanwhile, so it was left alone. Try again.")
        data = (self._start + self.text + self._end).encode(self._encoding)
        if data != self._data:
            write_atomically(target, data, stat.S_IMODE(found.st_mode))
            with suppress(PermissionError):  # under sudo, the gateway's user must still be able to read it
                os.chown(target, found.st_uid, found.st_gid)
            self._data = data


@contextmanager
def edits_locked(config: Path) -> Iterator[None]:
    """Makes commands that edit the same config take turns."""
    descriptor = os.open(config.resolve().parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # some file systems cannot lock a folder; `save` still notices a change
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def with_key(text: str, where: Keys, value: Any) -> str:
    """Adds a key that is not there yet, with any that are missing above it. Raises StartupError."""
    return _edited(text, where, value, as_item=False)


def with_item(text: str, where: Keys, item: Any) -> str:
    """Adds an item to the end of a list, and makes the list if need be. Raises StartupError."""
    return _edited(text, where, item, as_item=True)


def _edited(text: str, where: Keys, value: Any, *, as_item: bool) -> str:
    with suppress(LookupError, AttributeError, TypeError, ConfigError, yaml.YAMLError):
        wanted = holder = _plain(text) or {}
        for key in where[:-1]:
            holder[key] = holder = holder.get(key) or {}
        if as_item:
            holder[where[-1]] = [*(holder.get(where[-1]) or []), value]
        else:
            holder[where[-1]] = value
        edited = _Editor(text).adding(where, value, as_item)
        if _plain(edited) == wanted:
            return edited
    raise StartupError(
        f"`{'.'.join(where)}` cannot be edited safely, as where an alias shares it or `<<` merges it. "
        f"Nothing was changed. Add this there by hand: {_flow(value)}"
    )


def _plain(text: str) -> Any:
    root, duplicates = parse_yaml(Path(), text)
    if duplicates:
        raise ConfigError(duplicates)
    return root.plain()


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    is_word = isinstance(value, str) and re.fullmatch(r"(?:\./|[A-Za-z])[\w./-]*", value, re.ASCII)
    return value if is_word and yaml.safe_load(value) == value else json.dumps(value)


@dataclass
class _Span:
    """A node's place in the text. A block ends where its last value does, before any comment."""

    start: int
    end: int
    column: int
    kind: str  # "mapping", "sequence", "null" or "other"
    flow: bool = False
    text: str = ""
    children: list["_Span"] = field(default_factory=list)  # of a mapping: keys and values in turn

    def value_of(self, key: str) -> "_Span | None":
        pairs = zip(self.children[::2], self.children[1::2], strict=True)
        return next((value for name, value in pairs if name.text == key), None)


def _span(event: Any, events: Iterator[Any]) -> _Span:
    span = _Span(event.start_mark.index, event.end_mark.index, event.start_mark.column, "other")
    if isinstance(event, yaml.ScalarEvent):
        span.text = event.value
        if not event.style and event.value.lower() in ("", "~", "null"):
            span.kind = "null"
    elif isinstance(event, yaml.CollectionStartEvent):
        span.kind = "mapping" if isinstance(event, yaml.MappingStartEvent) else "sequence"
        span.flow = bool(event.flow_style)
        while not isinstance(event := next(events), yaml.CollectionEndEvent):
            span.children.append(_span(event, events))
        assert event.end_mark
        span.end = event.end_mark.index if span.flow else span.children[-1].end
    return span


class _Editor:
    def __init__(self, text: str) -> None:
        self._text = text
        self._newline = found[0] if (found := re.search(r"\r\n|\r|\n", text)) else "\n"
        # libyaml, which the gateway reads with, takes a tab between tokens. This parser counts characters.
        events: Iterator[Any] = yaml.parse(text.replace("\t", " "), yaml.SafeLoader)
        first = next((each for each in events if isinstance(each, yaml.NodeEvent)), None)
        if first is None:
            raise LookupError
        self._root = _span(first, events)
        self._written = json.dumps if self._root.flow else _flow  # a file of JSON stays one

    def adding(self, where: Keys, value: Any, as_item: bool) -> str:
        parent, span, rest = self._root, self._root, list(where)
        while rest and span.kind == "mapping" and (child := span.value_of(rest[0])):
            parent, span, rest = span, child, rest[1:]
        if not rest and span.kind == "sequence" and as_item:
            return self._appended(span, self._written(value))
        value = [value] if as_item else value
        for key in reversed(rest[1:]):
            value = {key: value}
        if not rest:
            return self._in_place_of_null(span, f" {self._written(value)}")
        entry = f"{self._written(rest[0])}: {self._written(value)}"
        if span.kind == "mapping" and (span.children or parent.flow):
            if len(rest) > 1 and not span.flow:  # as a block, which later keys can join
                inner = f"{self._written(rest[1])}: {self._written(value[rest[1]])}"
                indent = " " * (span.children[0].column + 2)
                entry = f"{self._written(rest[0])}:{self._newline}{indent}{inner}"
            return self._appended(span, entry)
        if parent.flow:
            return self._in_place_of_null(span, f" {{{entry}}}")
        start = len(self._text[: span.start].rstrip(" "))
        emptied = self._text[:start] + self._text[span.end :]
        self._in_place_of_null(span, "")
        return self._with_line(emptied, start, parent.children[0].column + 2, entry)

    def _in_place_of_null(self, span: _Span, written: str) -> str:
        if span.kind != "null" and (span.kind, span.children) != ("mapping", []):
            raise LookupError
        return self._text[: span.start].rstrip(" ") + written + self._text[span.end :]

    def _appended(self, span: _Span, written: str) -> str:
        text = self._text
        if span.flow:
            at, comma = (span.children[-1].end, ", ") if span.children else (span.end - 1, "")
            return f"{text[:at]}{comma}{written}{text[at:]}"
        if span.kind == "mapping":
            return self._with_line(text, span.end, span.children[0].column, written)
        dash = text.rindex("-", 0, span.children[0].start)
        column = dash - 1 - max(text.rfind("\n", 0, dash), text.rfind("\r", 0, dash))
        return self._with_line(text, span.end, column, f"- {written}")

    def _with_line(self, text: str, after: int, column: int, line: str) -> str:
        """Inserts a line below the one that holds `after`, and below the deeper comments that follow it."""
        at = len(text[:after].rstrip())  # a block scalar ends on a later line
        rest = re.compile(rf"[^\r\n]*(?:(?:\r\n|\r|\n) {{{column + 1},}}#[^\r\n]*)*").match(text, at)
        at = rest.end() if rest else at
        return f"{text[:at]}{self._newline}{' ' * column}{line}{text[at:]}"
