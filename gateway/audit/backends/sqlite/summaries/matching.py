"""Turns a filter into a condition on the rows of summaries."""

import re
from collections.abc import Collection

from gateway.audit.backends.sqlite.selection import (
    Sql,
    about_standing,
    joined,
    of_types,
    one_of,
    visible_to,
)
from gateway.audit.backends.sqlite.summaries.rows import COLUMNS, KEY_PARTS, Column
from gateway.audit.queries.records import EventFilter

Types = Collection[str] | None  # those that a filter can match, or None if they are not known


class NotSummarized(Exception):
    """The query needs something that summaries do not keep."""


def condition_of(filter: EventFilter, types: Types = None) -> Sql:
    """Gives a test of a row's key for a filter that has no range and names no run. Raises NotSummarized."""
    ranges = (filter.start_time, filter.end_time, filter.start_seq, filter.end_seq, filter.log)
    others = (filter.pseudonym, filter.values, filter.text, filter.same_request_as)
    if any(each is not None for each in (*ranges, *others)):
        raise NotSummarized
    if filter.is_empty:
        return Sql("0")
    types, where = types_of(filter, types), visible_to(filter.visibility)
    # On records, the tests are made in this order. Those that parse a line come last.
    for field, values in filter.matches().items():
        where &= of_types(values) if field == "type" else one_of(key_part(field, types).name, values)
    if filter.standing:
        where &= about_standing(filter.standing)
    for required in filter.required:
        where &= condition_of(required, types)
    if filter.options:
        options = [condition_of(each, types).within("({})") for each in filter.options]
        where &= joined("OR", options).within("({})")
    for path, scalars in filter.metadata.items():
        where &= one_of(key_part(f"metadata.{path}", types).name, scalars)
    for excluded in filter.excluded:
        where &= condition_of(excluded, types).within("({}) IS NOT TRUE")
    return where if where.text else Sql("1")


def types_of(filter: EventFilter, known: Types = None) -> Types:
    own = filter.matches().get("type")
    if own is not None and not any(type.endswith("*") for type in own):
        known = set(own) if known is None else set(own) & set(known)
    for required in filter.required:
        known = types_of(required, known)
    return known


def key_part(path: str, types: Types, among: dict[str, Column] = KEY_PARTS) -> Column:
    if path not in among or not among[path].holds_for(types):
        raise NotSummarized
    return among[path]


def columns_in(where: Sql) -> set[str]:
    """Gives the columns that a condition uses. Its values are bound, so its text holds only names."""
    return COLUMNS.keys() & re.findall(r"\w+", where.text)
