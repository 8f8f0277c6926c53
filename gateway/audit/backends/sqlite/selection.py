"""Turns a filter into SQL. Each statement names its index, so that no plan depends on statistics."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from gateway.audit.backends.sqlite.database import Readers, as_json
from gateway.audit.backends.sqlite.schema import FACET_COLUMNS, HAS_OWN_REQUEST_ID, HAS_PSEUDONYM, ID_PREFIX
from gateway.audit.events.system import SYSTEM_CLOCK_SET_BACK
from gateway.audit.fields import FACET_FIELDS
from gateway.audit.queries.records import (
    VALUE_SEPARATOR,
    EventFilter,
    Field,
    Scalar,
    StandingMatch,
    TextMatch,
    Visibility,
)
from gateway.audit.queries.shared_visibility import shared_agents
from gateway.audit.times import format_time
from gateway.audit.writing.indexed_details import DETAILS, VERDICTS

CLOCK_SET_BACK = SYSTEM_CLOCK_SET_BACK.name
MAX_CLOCK_CHANGES = 16  # with more, a time filter reads each record's timestamp
FIELD_COLUMNS = {name: name for name in FACET_FIELDS}
MAX_MARKS = 256  # more values are bound as one JSON array
BY_SEQ = "NOT INDEXED"
SHORT_RANGE = 512  # so few records are quicker read than looked up
RECORDS_A_FACET = 1000  # a look-up tests each facet, so on a long log a longer range counts as short
# A test of the facet of one row of `events`. The other name lets `facet` mean that row's.
_HAS_FACET = (
    f"EXISTS (SELECT 1 FROM (SELECT facet AS own, {FACET_COLUMNS} FROM facets) WHERE own = facet AND {{}})"
)


@dataclass(frozen=True)
class Sql:
    """A piece of a statement, with the values of its bound parameters."""

    text: str = ""
    values: tuple[object, ...] = ()

    def __and__(self, other: "Sql") -> "Sql":
        return Sql(" AND ".join(filter(None, (self.text, other.text))), self.values + other.values)

    def __add__(self, other: "Sql") -> "Sql":
        return Sql(self.text + other.text, self.values + other.values)

    def within(self, template: str) -> "Sql":
        return Sql(template.format(self.text), self.values)


def one_of(expression: str, values: tuple[Scalar, ...]) -> Sql:
    listed = Sql(", ".join("?" * len(values)), values)
    if len(values) > MAX_MARKS:
        listed = Sql("SELECT value FROM json_each(?)", (as_json(values),))
    or_null = f" OR {expression} IS NULL" if None in values else ""
    return Sql(f"({expression} IN ({listed.text}){or_null})", listed.values)


def joined(operator: str, parts: Sequence[Sql]) -> Sql:
    values = tuple(value for part in parts for value in part.values)
    return Sql(f" {operator} ".join(part.text for part in parts), values)


def values_at(paths: Sequence[str]) -> str:
    """An expression for a record's values at these paths, as one text."""
    values = (f"coalesce({_value_at(path)}, '')" for path in paths)
    return f" || char({ord(VALUE_SEPARATOR)}) || ".join(values) + " || ''"


def _value_at(path: str) -> str:
    outer, _, field = path.partition(".*.")
    value = f"json_extract(line, {json_path(outer)})"
    if not field:
        return value
    fields = f"group_concat(json_extract(item.value, {json_path(field)}), char({ord(VALUE_SEPARATOR)}))"
    return f"(SELECT {fields} FROM json_each({value}) AS item)"


def json_path(path: str) -> str:
    """A dotted path as an SQL literal."""
    if not re.fullmatch(r"[\w-]+(?:\.[\w-]+)*", path):
        raise ValueError(f"{path!r} is not a path like metadata.decision.rule")
    return f"'$.{path}'"


@dataclass(frozen=True)
class SqlSelection:
    """The records that a filter matches: a range of seqs, and conditions on their facets and rows."""

    first_seq: int
    last_seq: int
    size: int  # of the log
    facets: Sql = Sql()  # about a row of `facets`
    events: Sql = Sql()  # about a row of `events`
    access: str | None = None  # set when `events` has a condition that is narrower than any facet
    is_among_few: bool = False  # it only tests the rows of a selection that has such a condition

    def between(self, first_seq: int, last_seq: int) -> Self:
        return replace(self, first_seq=max(first_seq, self.first_seq), last_seq=min(last_seq, self.last_seq))

    def having(self, field: str, value: Scalar) -> Self:
        return replace(self, facets=self.facets & one_of(field, (value,)))

    def by_seq(self, lookup: Sql) -> Self:
        """Narrows it to the few rows that a condition on `seq` names."""
        return replace(self, events=lookup & self.events, access=BY_SEQ)

    def source(self, *, counting: bool = False) -> Sql:
        """Returns what follows FROM. With `counting` it uses the facet index, a hundredth of the table."""
        where = Sql("seq BETWEEN ? AND ?", (self.first_seq, self.last_seq))
        access = self.access or "NOT INDEXED"
        if self.access or self.last_seq - self.first_seq < SHORT_RANGE + self.size // RECORDS_A_FACET:
            where &= self.facets.within(_HAS_FACET) if self.facets.text else Sql()
        elif self.facets.text or counting:
            where &= (self.facets if self.facets.text else Sql("1")).within(
                "facet IN (SELECT facet FROM facets WHERE {})"
            )
            access = "INDEXED BY events_by_facet"
        where &= self.events
        return where.within(f"events {access} WHERE {{}}")

    def condition(self) -> Sql:
        """Returns a test of one row of `events`. The `+` keeps it from choosing the statement's index."""
        where = Sql("+seq BETWEEN ? AND ?", (self.first_seq, self.last_seq))
        if self.facets.text:
            where &= self.facets.within(_HAS_FACET)
        return (where & self.events).within("({})")

    def count(self) -> Sql:
        """A query for one row: NULL and the count."""
        if self.facets.text or self.events.text or self.first_seq > 1 or self.last_seq < self.size:
            return self.source(counting=True).within("SELECT NULL, count(*) FROM {}")
        # SQLite counts a whole table by its pages, without stepping through the rows.
        newer = "SELECT count(*) FROM events WHERE seq > ?"
        return Sql(f"SELECT NULL, (SELECT count(*) FROM events) - ({newer})", (self.last_seq,))

    def count_by(self, field: str) -> Sql:
        """A query for each value of one of the facets' fields, and its count."""
        if self.access or self.events.text:
            by_facet = self.source().within("SELECT facet, count(*) AS count FROM {} GROUP BY facet")
            return by_facet.within(
                f"SELECT {field}, sum(count) FROM ({{}}) JOIN facets USING (facet) GROUP BY 1"
            )
        count = "SELECT count(*) FROM events WHERE facet = facets.facet AND seq BETWEEN ? AND ?"
        return Sql(
            f"SELECT {field}, sum(({count})) FROM facets WHERE {self.facets.text or 1} GROUP BY 1",
            (self.first_seq, self.last_seq, *self.facets.values),
        )


async def select(
    readers: Readers, filter: EventFilter, size: int, within: SqlSelection | None = None
) -> SqlSelection:
    if filter.is_empty:
        return SqlSelection(1, 0, size, Sql("0"))
    selection = SqlSelection(1, size, size, _about_facets(filter), *_about_events(filter))
    if filter.start_time or filter.end_time:
        selection = await _within_times(readers, selection, filter)
    selection = selection.between(filter.start_seq or 1, size if filter.end_seq is None else filter.end_seq)
    if within:
        selection = selection.between(within.first_seq, within.last_seq)
        selection = replace(selection, is_among_few=bool(within.access or within.is_among_few))
    return await _with_nested(readers, selection, filter)


async def _with_nested(readers: Readers, outer: SqlSelection, filter: EventFilter) -> SqlSelection:
    """Adds the filters that this one holds. What they say of facets narrows the statement's own index."""
    size = outer.size
    for required in filter.required:
        outer = _both(outer, await select(readers, required, size, outer))
    if filter.options:
        outer = _both(outer, _either([await select(readers, each, size, outer) for each in filter.options]))
    where = outer.events
    for excluded in filter.excluded:
        where &= (await select(readers, excluded, size, outer)).condition().within("{} IS NOT TRUE")
    if filter.same_request_as:
        sibling = (await select(readers, filter.same_request_as, size)).condition()
        where &= sibling.within(
            f"""EXISTS (SELECT 1 FROM events AS sibling INDEXED BY events_by_action WHERE action_id NOT NULL
            AND substr(action_id, 1, {ID_PREFIX}) = substr(events.action_id, 1, {ID_PREFIX})
            AND +action_id = +events.action_id AND {{}})"""
        )
    return replace(outer, events=where)


def _both(outer: SqlSelection, inner: SqlSelection) -> SqlSelection:
    access = BY_SEQ if inner.access == BY_SEQ else outer.access
    both = replace(
        outer, facets=outer.facets & inner.facets, events=outer.events & inner.events, access=access
    )
    return both.between(inner.first_seq, inner.last_seq)


def _either(options: list[SqlSelection]) -> SqlSelection:
    options = [each for each in options if each.first_seq <= each.last_seq] or options[:1]
    if len(options) == 1:
        return options[0]
    first, last = min(each.first_seq for each in options), max(each.last_seq for each in options)
    either = SqlSelection(first, last, options[0].size)
    # So that a lookup by id stays one.
    if any(each.access == BY_SEQ and not each.is_among_few for each in options):
        seqs = joined("UNION ALL", [each.source().within("SELECT seq FROM {}") for each in options])
        return replace(either, events=seqs.within("seq IN ({})"), access=BY_SEQ)
    if all(each.facets.text for each in options):
        facets = joined("OR", [each.facets.within("({})") for each in options])
        either = replace(either, facets=facets.within("({})"))
        if all(not each.events.text and (each.first_seq, each.last_seq) == (first, last) for each in options):
            return either
    return replace(either, events=joined("OR", [each.condition() for each in options]).within("({})"))


def facet_columns(filter: EventFilter) -> Mapping[str, str]:
    """The columns of `facets` that hold for everything that the filter matches, by their path in a record."""
    only_verdicts = set(filter.matches().get("type", ("*",))) <= set(VERDICTS)
    return FIELD_COLUMNS | DETAILS if only_verdicts else FIELD_COLUMNS


def _about_facets(filter: EventFilter) -> Sql:
    where = Sql()
    for path, scalars in filter.metadata.items():
        if column := facet_columns(filter).get(f"metadata.{path}"):
            where &= one_of(column, scalars)
    for field, values in filter.matches().items():
        if field in FACET_FIELDS:
            where &= of_types(values) if field == "type" else one_of(field, values)
    return where & visible_to(filter.visibility)


def visible_to(visibility: Visibility) -> Sql:
    where = Sql()
    if visibility.tenant_id is not None:
        where &= Sql("tenant_id = ?", (visibility.tenant_id,))
    if visibility.agent_id is not None:
        where &= Sql("agent_id = ?", (visibility.agent_id,))
    if visibility.owner_id is not None:
        own = Sql("owner_id = ? OR actor_type = 'user' AND actor_id = ?", (visibility.owner_id,) * 2)
        shared = (
            Sql("agent_id = ? AND owner_id = ? AND tenant_id IS ?", (*each, visibility.tenant_id))
            for each in shared_agents(visibility)
        )
        where &= joined("OR", [own, *shared]).within("({})")
    return where


def about_standing(wanted: StandingMatch) -> Sql:
    where = Sql("is_retry" if wanted.is_retry else "is_retry NOT NULL")
    if wanted.approval_status is not None:
        where &= one_of("approval_status", wanted.approval_status)
    if wanted.answered_by is not None:
        where &= one_of("value", wanted.answered_by).within(
            "EXISTS (SELECT 1 FROM json_each(answered_by) WHERE {})"
        )
    return where


def of_types(types: tuple[str, ...]) -> Sql:
    exact = one_of("type", tuple(type for type in types if not type.endswith("*")))
    prefixes = tuple(type[:-1] for type in types if type.endswith("*"))
    return Sql(f"({exact.text}{' OR instr(type, ?) = 1' * len(prefixes)})", exact.values + prefixes)


def _about_events(filter: EventFilter) -> tuple[Sql, str | None]:
    matches, where, access = filter.matches(), Sql(), None
    indexed: tuple[tuple[Field, str], ...] = (("trace_id", "events_by_trace"), ("run_id", "events_by_run"))
    for field, index in indexed:
        if field in matches:
            where &= Sql(f"{field} NOT NULL") & one_of(field, matches[field])
            access = f"INDEXED BY {index}"
    lookups = []
    if "action_id" in matches:
        lookups.append(_by_action(matches["action_id"]))
    if "request_id" in matches:
        lookups.append(_by_request(matches["request_id"]))
    if filter.pseudonym is not None:
        query = f"SELECT seq FROM events INDEXED BY events_with_pseudonyms WHERE {HAS_PSEUDONYM}"
        lookups.append(Sql(query) & Sql("instr(line, ?) > 0", (filter.pseudonym,)))
    if filter.standing == StandingMatch():
        lookups.append(Sql("SELECT seq FROM standings"))
    elif filter.standing:
        own = "SELECT seq AS own, is_retry, approval_status, answered_by FROM standings"
        where &= about_standing(filter.standing).within(
            f"EXISTS (SELECT 1 FROM ({own}) WHERE own = seq AND {{}})"
        )
    for lookup in lookups:
        where &= lookup.within("seq IN ({})")
        access = BY_SEQ
    for path, values in filter.metadata.items():
        if f"metadata.{path}" not in facet_columns(filter):
            where &= one_of(f"json_extract(line, {json_path(f'metadata.{path}')})", values)
    if filter.values:
        where &= one_of(f"({values_at(filter.values.paths)})", filter.values.rows)
    if filter.text:
        where &= _holds(filter.text)
    return where, access


def _holds(text: TextMatch) -> Sql:
    """REGEXP runs in Python, so it is kept for the lines in which a letter of the word may be encoded."""
    values = f"({values_at(text.paths)})"
    plain = _may_hold(text) & Sql(f"{values} GLOB ?", (_pattern(text),))
    firsts = {each.encode(errors="replace")[0] for each in "".join(text.letters()) + "%"}
    escapes = [Sql("line LIKE ? ESCAPE '!'", (f"%!%{byte:02x}%",)) for byte in sorted(firsts)]
    encoded = Sql("instr(line, '%')") & joined("OR", escapes).within("({})")
    return joined("OR", [plain, encoded & Sql(f"{values} REGEXP ?", (text.pattern(),))]).within("({})")


def _may_hold(text: TextMatch) -> Sql:
    """A test of the line as it is stored, which spares most lines the far slower reading of their JSON."""
    if plain := re.findall(r"[A-Za-z0-9/.:@=-]+", text.word):
        return Sql("line LIKE ?", (f"%{max(plain, key=len)}%",))
    return Sql("line GLOB ?", (_pattern(text),)) if text.word.isalpha() else Sql()


def _pattern(text: TextMatch) -> str:
    return f"*{''.join(f'[{each}]' if len(each) > 1 or each in '*?[' else each for each in text.letters())}*"


def _by_action(ids: tuple[str, ...]) -> Sql:
    return Sql("SELECT seq FROM events WHERE action_id NOT NULL") & by_prefix("action_id", ids)


def by_prefix(column: str, ids: tuple[str, ...]) -> Sql:
    """Matches ids through the index on their first characters.

    Without the `+`, SQLite puts the id in the column's place, and then misses the index.
    """
    prefixes = tuple(id[:ID_PREFIX] for id in ids)
    return one_of(f"substr({column}, 1, {ID_PREFIX})", prefixes) & one_of(f"+{column}", ids)


def _by_request(ids: tuple[str, ...]) -> Sql:
    """Looks up request ids. A proxied request has its action's id, and is indexed only under that."""
    as_action = _by_action(ids) & Sql("+request_id = +action_id")
    own = Sql(f"SELECT seq FROM events WHERE {HAS_OWN_REQUEST_ID}")
    own &= one_of("request_id", ids)
    return Sql(f"{as_action.text} UNION ALL {own.text}", as_action.values + own.values)


async def _within_times(readers: Readers, whole: SqlSelection, filter: EventFilter) -> SqlSelection:
    """Narrows a selection to the filter's times.

    Timestamps rise with seq except where the clock was set back, so a binary search does without an index.
    """
    start = format_time(filter.start_time) if filter.start_time else ""
    end = format_time(filter.end_time) if filter.end_time else "~"
    changes = SqlSelection(1, whole.size, whole.size, Sql("type = ?", (CLOCK_SET_BACK,))).source()
    rows = await readers.fetch(
        f"SELECT seq FROM {changes.text} LIMIT {MAX_CLOCK_CHANGES + 1}", changes.values
    )
    exact = replace(whole, events=whole.events & Sql("timestamp >= ? AND timestamp < ?", (start, end)))
    if len(rows) > MAX_CLOCK_CHANGES:
        return exact
    ranges = []
    for low, high in pairwise([1, *sorted(seq for (seq,) in rows), whole.last_seq + 1]):
        first = await first_seq_at(readers, start, low, high) if filter.start_time else low
        after = await first_seq_at(readers, end, low, high) if filter.end_time else high
        if first < after:
            ranges.append((first, after - 1))
    if not ranges:
        return whole.between(1, 0)
    return (exact if len(ranges) > 1 else whole).between(ranges[0][0], ranges[-1][1])


async def first_seq_at(readers: Readers, timestamp: str, low: int, high: int) -> int:
    """Finds by binary search the seq, from `low` to `high`, before which every stored record is older."""
    older = (
        "(SELECT timestamp FROM events WHERE seq >= (low + high) / 2 AND seq < ?3 ORDER BY seq LIMIT 1) < ?1"
    )
    query = f"""WITH RECURSIVE search (low, high) AS (
        VALUES (?2, ?3)
        UNION ALL
        SELECT iif({older}, (low + high) / 2 + 1, low), iif({older}, high, (low + high) / 2)
        FROM search WHERE low < high
    ) SELECT low FROM search WHERE low >= high"""
    return int(await readers.value(query, (timestamp, low, high)))
