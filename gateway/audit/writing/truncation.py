"""Makes a value small enough to keep and to read, marking each place where something is left out.

`cut` needs no secrets and may run in another process. `finished` masks what is left and writes the marks.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

import msgspec

Mask = Callable[[str], str]

GAP_START = "[… "
# Text is masked before it is cut, as far as this past the cut, so that no part of a secret is left.
SECRET_MARGIN = 4096
MAX_DEPTH = 16
MAX_NAME = 80
MAX_FULL_DEPTH = 66  # more than any body that can be parsed
MAX_FULL_NAME = 1000
MAX_EXACT_NUMBER = 2**53  # a browser rounds what is larger
_OVERHEAD = 4  # what each value costs besides its text
_BYTE_ESCAPES = {0xDC00 + byte: f"\\x{byte:02x}" for byte in range(128, 256)}


class Binary(msgspec.Struct, frozen=True):
    """Bytes that are not text. Only a full view shows them, with escapes."""

    data: bytes


class _Gap(msgspec.Struct, frozen=True):
    what: str


class _Start(msgspec.Struct, frozen=True):
    """The start of a text that is too long, with enough more to find a secret that lies across the cut."""

    text: str
    length: int
    limit: int

    def masked(self, mask: Mask) -> str:
        text, limit = mask(self.text), self.limit
        if self.length > len(self.text):  # the last characters may be the first of a secret
            limit = max(0, min(limit, len(text) - SECRET_MARGIN))
        more = self.length - len(self.text) + len(text) - limit
        return f"{text[:limit]}{GAP_START}{more:,} more characters]" if more > 0 else text


class _Fields(msgspec.Struct, frozen=True):
    pairs: list[tuple[Any, Any]]


class Cut(msgspec.Struct, frozen=True):
    value: Any  # for `finished` alone
    is_whole: bool


def cut(value: object, budget: int, *, full: bool = False) -> Cut:
    """Cuts a value to about `budget` characters. Pass the result to `finished`.

    Long texts are cut before any field is left out, so that padding cannot push an amount out of sight. With
    `full`, deeper values, longer names and binary data are kept too.
    """
    texts_cut = [(length, budget) for length in (budget - _OVERHEAD, budget // 4, budget // 16, 100)]
    for max_text, max_items in (*texts_cut, (100, 1000), (100, 50), (100, 5)):
        attempt = _Attempt(budget, max_text, max_items, full)
        with suppress(_OverBudget):
            return Cut(attempt.value(value), attempt.is_whole)
    return Cut(_Gap("too large to show"), False)


def finished(fitted: Cut, mask: Mask) -> Any:
    """Turns a `Cut` into JSON's types. `mask` is applied to each text and name, but not to the marks."""

    def finish(value: Any) -> Any:
        if isinstance(value, str):
            return mask(value)
        if isinstance(value, list):
            return [finish(item) for item in value]
        if isinstance(value, _Fields):
            return with_distinct_names([(finish(name), finish(item)) for name, item in value.pairs])
        if isinstance(value, _Start):
            return value.masked(mask)
        if isinstance(value, _Gap):
            return f"{GAP_START}{value.what}]"
        if type(value) is int and (digits := mask(str(value))) != str(value):
            return digits
        return value

    return finish(fitted.value)


def escaped(data: bytes) -> str:
    """The same as decoding with "backslashreplace", and several times quicker."""
    return data.decode(errors="surrogateescape").translate(_BYTE_ESCAPES)


def with_distinct_names(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """Makes a dict, and numbers each repeated name, since masking or cutting can make two names alike."""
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


class _OverBudget(Exception):
    pass


class _Attempt:
    """One try at cutting a value with given limits.

    It raises _OverBudget as soon as the budget is spent, so a huge value costs no more than a small one.
    """

    def __init__(self, budget: int, max_text: int, max_items: int, full: bool) -> None:
        self.is_whole = True
        self._left = budget
        self._max_text = max_text
        self._max_items = max_items
        self._full = full

    def value(self, value: object, depth: int = 0) -> object:
        self._spend(_OVERHEAD)
        if isinstance(value, dict | list) and depth == (MAX_FULL_DEPTH if self._full else MAX_DEPTH):
            return self._gap("nested too deeply")
        if isinstance(value, dict):
            return self._fields(value, depth + 1)
        if isinstance(value, list):
            items = [self.value(item, depth + 1) for item in value[: self._max_items]]
            more = len(value) - len(items)
            return [*items, self._gap(f"{more:,} more items")] if more else items
        if isinstance(value, Binary):
            return self._binary(value.data)
        if value is None or (isinstance(value, int | float) and abs(value) < MAX_EXACT_NUMBER):
            return value
        return self._text(str(value), self._max_text)

    def _fields(self, value: dict[str, object], depth: int) -> _Fields:
        max_name = MAX_FULL_NAME if self._full else MAX_NAME
        pairs = [
            (self._text(name, max_name), self.value(item, depth))
            for name, item in islice(value.items(), self._max_items)
        ]
        more = len(value) - len(pairs)
        return _Fields([*pairs, (self._gap(f"{more:,} more fields"), None)] if more else pairs)

    def _binary(self, data: bytes) -> object:
        if not self._full:
            return None
        read = data[: self._max_text + SECRET_MARGIN]
        return self._text(escaped(read), self._max_text, len(data) - len(read))

    def _text(self, text: str, limit: int, unread: int = 0) -> object:
        self._spend(min(len(text), limit))
        if len(text) <= limit and not unread:
            return text
        self.is_whole = False
        return _Start(text[: limit + SECRET_MARGIN], len(text) + unread, limit)

    def _gap(self, what: str) -> _Gap:
        self.is_whole = False
        return _Gap(what)

    def _spend(self, characters: int) -> None:
        self._left -= characters
        if self._left < 0:
            raise _OverBudget
