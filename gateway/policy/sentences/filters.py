"""Turns one value into phrases, as its filter says. Each raises ValueError for a value of another kind."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from gateway.audit.writing.redaction import kind_of
from gateway.policy.sentences import money
from gateway.policy.sentences.fields import MAX_ITEMS, Items
from gateway.policy.sentences.quoting import named, quoted
from gateway.policy.sentences.sentence import Author, Phrase
from gateway.util.words import counted

SHORT_ID = 14  # characters of an id that is shown whole
MAX_NAMED = 3  # fields of an object
NAMING_KEYS = "id name arn identifier bucket path uri"  # how the keys end that say what a call is about
_KEY = re.compile(r"([A-Za-z_]\w*+)(?:\.(?:member\.)?[0-9]++)?", re.ASCII)
_HASH = re.compile("[0-9a-f]{40}|[0-9a-f]{64}")
_NUMBER = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,20})?")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


class Value(NamedTuple):
    data: object  # a scalar or `Items`
    author: Author


def formatted(
    name: str,
    value: Value,
    arguments: Sequence[object],
    shown: Callable[[str], str],
    decimals: Mapping[str, int],
) -> list[Phrase] | None:
    """Gives the phrases, or None if the filter has nothing to say. `shown` masks and shortens a text."""
    data, author = value
    if name == "if":
        words = (*arguments, None)[0 if _is_true(data) else 1]
        return None if words is None else [Phrase(str(words))]
    if name == "count":
        count = data.count if isinstance(data, Items) else money.whole_number(data)
        plural = arguments[1] if len(arguments) > 1 else f"{arguments[0]}s"
        return [Phrase(f"{count:,} {arguments[0] if count == 1 else plural}")]
    if name == "list":
        return _listed(data if isinstance(data, Items) else Items((data,), 1), author, shown)
    if name == "fields":
        return _fields(data, str(arguments[0]) if arguments else NAMING_KEYS, author, shown)
    if name == "command":
        if not isinstance(data, Items) or data.command is None:
            raise ValueError("is not a list of texts")
        return [quoted(shown(data.command), author)]
    if isinstance(data, Items):
        raise ValueError("is a list or an object, where one value was expected")
    text = _text(data)
    if name in ("money", "amount", "time"):
        if shown(text) != text:
            raise ValueError("is hidden, or too long")
        if name == "time":
            return [Phrase(_time(data), author)]
        if name == "amount":
            return [Phrase(money.from_major_units(data, arguments[0]), author)]
        return [Phrase(money.from_minor_units(data, arguments[0], decimals), author)]
    if author == "gateway":
        return [Phrase(text)]
    text = shown(text)
    if name == "short":
        return [named(_short(text), author)]
    if isinstance(data, bool) or _NUMBER.fullmatch(text):
        return [Phrase(text, author)]
    return [named(text, author) if name == "name" else quoted(text, author)]


def is_secret_key(key: str) -> bool:
    """Whether the preview hides the value under this key."""
    return kind_of(key) in ("secret", "token", "secret_text")


def _text(data: object) -> str:
    return str(data).lower() if isinstance(data, bool) else str(data)


def _is_true(data: object) -> bool:
    if (truth := _TRUTH.get(_text(data).lower())) is None:
        raise ValueError("is neither true nor false")
    return truth


def _short(id: str) -> str:
    """Keeps the end too, since ids that start with a time differ only there."""
    if _HASH.fullmatch(id):
        return id[:7]
    is_long = len(id) > SHORT_ID and re.fullmatch(r"[\w-]+", id, re.ASCII)
    return f"{id[:6]}…{id[-4:]}" if is_long else id


def _time(data: object) -> str:
    try:
        return f"{datetime.fromtimestamp(money.whole_number(data), UTC):%Y-%m-%d %H:%M} UTC"
    except (OverflowError, OSError, ValueError):
        raise ValueError("is not a time in seconds") from None


def _listed(items: Items, author: Author, shown: Callable[[str], str]) -> list[Phrase] | None:
    if None in items.first:
        raise ValueError("holds something other than plain values")
    first = items.first if items.count <= MAX_ITEMS else items.first[: MAX_ITEMS - 1]
    entries = [[named(shown(_text(each)), author)] for each in first]
    if items.count > len(first):
        entries.append([Phrase(f"{items.count - len(first):,} more")])
    return _in_a_row(entries)


def _fields(data: object, endings: str, author: Author, shown: Callable[[str], str]) -> list[Phrase] | None:
    """Names each value by its key and counts the rest, so that one cannot pass for the only one."""
    if not isinstance(data, Items):
        raise ValueError("is not an object")
    wanted, entries = endings.lower().split(), list[list[Phrase]]()
    chosen = [
        (key, value)
        for key, value in data.members
        if (found := _KEY.fullmatch(key))
        and found[1].lower().endswith(tuple(wanted))
        and not is_secret_key(key)
    ]
    for key, value in chosen[:MAX_NAMED]:
        entries.append([named(shown(key), author), Phrase(" "), quoted(shown(_text(value)), author)])
    if entries and data.count > len(entries):
        entries.append([Phrase(counted(data.count - len(entries), "other field"))])
    return _in_a_row(entries)


def _in_a_row(entries: list[list[Phrase]]) -> list[Phrase] | None:
    phrases = []
    for at, entry in enumerate(entries):
        phrases += [Phrase(" and " if at == len(entries) - 1 else ", "), *entry]
    return phrases[1:] or None
