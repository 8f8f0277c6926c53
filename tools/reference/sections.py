"""Lays out the types of a YAML file: a heading and a table of keys for each section."""

from collections.abc import Collection, Iterator
from typing import Any, get_args

import msgspec
from msgspec.structs import FieldInfo

from tools.reference.markdown import MISSING, code, first_sentence, link, table
from tools.reference.source import class_text, field_text
from tools.reference.type_words import class_words, default_cell, is_section, type_words

VALUES_HEADING = "Kinds of values"


class Sections:
    """The sections of one page. A type that several keys share is laid out once, and linked from the rest."""

    def __init__(self, links: dict[type, str] | None = None) -> None:
        """`links` has the words for each type that the page lays out in a place of its own choice."""
        self._links = dict(links or {})
        self._values: dict[str, type] = {}

    def section(self, kind: type, heading: str, level: int = 2, path: str | None = None) -> list[str]:
        """Gives the section's heading, text and keys, and then the sections within it."""
        return [f"{'#' * level} {heading}", class_text(kind), *self.keys(kind, path or heading, level + 1)]

    def keys(self, kind: type, path: str, level: int, without: Collection[str] = ()) -> list[str]:
        """Gives the table of keys, and then its sections, headed at `level` by their dotted keys."""
        fields = [each for each in msgspec.structs.fields(kind) if each.name not in without]
        inner: dict[type, str] = {}
        for field in fields:
            for each in _sections_in(field.type):
                if each not in self._links:
                    inner[each] = f"{path}.{field.encode_name}".lstrip(".")
                    self._links[each] = link("section", inner[each])
        blocks = [table(("Key", "Type", "Default", "Meaning"), (self._row(kind, each) for each in fields))]
        for each, key in inner.items():
            blocks += self.section(each, key, min(level, 4))
        return blocks

    def kinds_of_values(self) -> list[str]:
        """Explains each type with a syntax of its own that the sections so far have named."""
        rows = ((name, class_text(kind) or MISSING) for name, kind in sorted(self._values.items()))
        return [f"## {VALUES_HEADING}", table(("Kind", "How it is written"), rows)]

    def _row(self, kind: type, field: FieldInfo) -> list[str]:
        texts = (
            field_text(kind, field.name),
            *(first_sentence(class_text(each)) for each in _sections_in(field.type)),
        )
        return [
            code(field.encode_name),
            type_words(field.type, self._name),
            default_cell(field),
            next(filter(None, texts), MISSING),
        ]

    def _name(self, kind: type) -> str:
        if kind in self._links:
            return self._links[kind]
        if not hasattr(kind, "parse"):
            return class_words(kind)
        self._values[class_words(kind)] = kind
        return link(class_words(kind), VALUES_HEADING)


def _sections_in(kind: Any) -> Iterator[type]:
    if is_section(kind):
        yield kind
    for argument in get_args(kind):
        yield from _sections_in(argument)
