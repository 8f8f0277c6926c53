"""Shortens what an agent wrote value by value, so that padding costs a record nothing but the padding."""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

import msgspec

from gateway.secrecy import REDACTED

USUAL_TARGET = 24 * 1024  # bytes of JSON, for a path or a query
MAX_TARGET = 192 * 1024  # the same, for one that consists of many short values
MAX_EXCERPT = 8 * 1024  # characters, roughly
MAX_EXCERPT_DEPTH = 16
MAX_EXCERPT_TEXT = 200
# Text is masked before it is cut, as far as this past the cut, so that no part of a secret is left.
SECRET_MARGIN = 4096
_VALUE_COST = 4


def shortened(text: str, limit: int) -> str:
    """Keeps the start and the end, since padding can stand on either side of what matters."""
    if len(text) <= limit:
        return text
    half = limit // 2
    return f"{text[:half]}{_gap(len(text) - 2 * half, 'characters')}{text[-half:]}"


def shortened_target(text: str, separator: str) -> str:
    """A path or a query with its long segments or values cut. Up to MAX_TARGET, none is left out."""
    pieces = text.split(separator)
    for limit in (2048, 256):
        if len(msgspec.json.encode(text)) > USUAL_TARGET:
            text = separator.join([shortened(piece, limit) for piece in pieces])
    whole, limit = text, MAX_TARGET
    while len(msgspec.json.encode(text)) > MAX_TARGET:
        limit = limit * 3 // 4
        text = shortened(whole, limit)
    return text


def masked_start(start: str, length: int, limit: int, mask: Callable[[str], str]) -> tuple[str, int]:
    """Up to `limit` masked characters of a text, and how many more it has.

    `start` is the text's first `limit + SECRET_MARGIN` characters, and `length` is that of all of it.
    """
    masked = mask(start)
    if length > len(start):  # the last characters may be the first of a secret
        limit = max(0, min(limit, len(masked) - SECRET_MARGIN))
    return masked[:limit], max(0, length - len(start) + len(masked) - limit)


def excerpt_of(value: Any, mask: Callable[[str], str]) -> Any:
    """A parsed body within MAX_EXCERPT. Texts are cut first, then lists, and fields last."""
    for max_fields, max_items in ((1000, 100), (1000, 3), (100, 1), (10, 1)):
        with suppress(_OverBudgetError):
            _Excerpt(max_fields, max_items, str).of(value)  # masks nothing, since most attempts may fail
            return _Excerpt(max_fields, max_items, mask).of(value)
    return REDACTED


class _OverBudgetError(Exception):
    pass


class _Excerpt:
    def __init__(self, max_fields: int, max_items: int, mask: Callable[[str], str]) -> None:
        self._left = MAX_EXCERPT
        self._max_fields = max_fields
        self._max_items = max_items
        self._mask = mask

    def of(self, value: Any, depth: int = 0) -> Any:
        self._left -= _VALUE_COST + (min(len(value), MAX_EXCERPT_TEXT) if isinstance(value, str) else 0)
        if self._left < 0:
            raise _OverBudgetError
        if isinstance(value, str):
            limit = MAX_EXCERPT_TEXT if depth else MAX_EXCERPT
            text, more = masked_start(value[: limit + SECRET_MARGIN], len(value), limit, self._mask)
            return text + _gap(more, "characters") if more else text
        if not isinstance(value, dict | list):
            return value
        if depth == MAX_EXCERPT_DEPTH:
            return _gap(len(value), "values")
        if isinstance(value, list):
            items = [self.of(item, depth + 1) for item in value[: self._max_items]]
            return [*items, _gap(len(value) - len(items), "items")] if len(value) > len(items) else items
        kept = islice(value.items(), self._max_fields)
        fields = [(self.of(name, depth + 1), self.of(item, depth + 1)) for name, item in kept]
        if more := len(value) - len(fields):
            fields.append((_gap(more, "fields"), None))
        return with_distinct_names(fields)


def with_distinct_names(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """Names can become alike when they are masked or cut. Each repeat gets a number, so no field is lost."""
    distinct = dict(fields)
    if len(distinct) == len(fields):
        return distinct
    taken, distinct, number = set(distinct), {}, 1
    for name, value in fields:
        unused = name
        while unused in distinct or (unused != name and unused in taken):
            number += 1
            unused = f"{name} ({number})"
        distinct[unused] = value
    return distinct


def _gap(count: int, unit: str) -> str:
    """It starts with the usual mark, by which every reader of the log knows that something is missing."""
    return f"{REDACTED}({count:,} {unit} cut)"
