"""How events are read: the one interface behind every query, view, export and proof.

`Records` answers questions over one gateway's log or a whole fleet's. `Chain` is one gateway's log
as a verifier needs it. Both raise GatewayError: VALIDATION_ERROR for a cursor that they did not give
out, and AUDIT_UNAVAILABLE or STATE_UNAVAILABLE when the database cannot be read.
"""

import operator
import re
from collections.abc import AsyncGenerator, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, Protocol, cast, get_args

import msgspec

from gateway.audit.event import ActorType, Category, Outcome, Severity, Source
from gateway.audit.fields import FILTER_FIELDS
from gateway.audit.proving.merkle import Node, leaf_hash

Field = Literal[
    "type",
    "category",
    "severity",
    "outcome",
    "actor_type",
    "actor_id",
    "key_id",
    "agent_id",
    "owner_id",
    "tenant_id",
    "service",
    "resource_type",
    "resource_id",
    "source",
    "ip_address",
    "run_id",
    "action_id",
    "request_id",
    "trace_id",
]
FIELDS = cast(tuple[Field, ...], FILTER_FIELDS)
_matches_of = operator.attrgetter(*FIELDS)

# "timestamp" and "seq" both mean the order of writing, which also breaks the ties of the others.
SortKey = Literal[
    "timestamp", "seq", "type", "category", "severity", "outcome", "actor_id", "agent_id", "service"
]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # in the order they sort in

# A time bucket is this many leading characters of the timestamp: an hour is "2026-03-01T09".
BUCKET_LENGTHS = {"month": 7, "day": 10, "hour": 13, "minute": 16}

VALUE_SEPARATOR = "\x1f"

Scalar = str | int | float | bool | None
Match = str | tuple[str, ...] | None  # one value, any of several, or no condition


class Record(msgspec.Struct, kw_only=True, omit_defaults=True):
    """An event as the log holds it. The reader adds `hash` and `log`, which are not in the stored line."""

    seq: int
    """The event's position in its gateway's log. It starts at 1, and has no gaps."""
    id: str
    timestamp: str
    """When the event happened, in UTC with six decimals, so that text order is time order."""
    type: str
    category: Category
    severity: Severity
    outcome: Outcome
    actor_type: ActorType
    actor_id: str | None = None
    key_id: str | None = None
    agent_id: str | None = None
    owner_id: str | None = None
    tenant_id: str | None = None
    service: str | None = None
    resource_type: str | None = None
    resource_id: str | None = None
    run_id: str | None = None
    action_id: str | None = None
    request_id: str | None = None
    trace_id: str | None = None
    span_id: str | None = None
    source: Source
    ip_address: str | None = None
    user_agent: str | None = None
    actor_scopes: list[str] | None = None
    metadata: dict[str, Any] = {}
    prev_hash: str
    """The [hash](../formats.md#records) of the record before this one."""
    hash: str = ""
    """The hash of this record. The API adds it, and it is not in the stored line."""
    log: str = ""
    """The name of the gateway's log that holds the record. The API adds it, and it is not in the
    stored line.
    """

    @property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.timestamp)


_decode_record = msgspec.json.Decoder(Record).decode


def read_record(line: bytes, log: str) -> Record:
    record = _decode_record(line)
    record.hash, record.log = leaf_hash(line).hex(), log
    return record


class Visibility(msgspec.Struct, frozen=True, kw_only=True):
    """What a caller may see: the events that meet every condition that is set."""

    tenant_id: str | None = None
    owner_id: str | None = None  # the event has this owner, or this user is its actor
    agent_id: str | None = None


class ValueMatch(msgspec.Struct, frozen=True):
    """The event's values at `paths`, as `Records.distinct` gives them, are one of `rows`."""

    paths: tuple[str, ...]
    rows: tuple[str, ...]  # each joined by VALUE_SEPARATOR


class TextMatch(msgspec.Struct, frozen=True):
    """The word occurs in the event's value at one of `paths`, in any letter case, percent-encoded or not.

    A path with `.*.` in it names that field of every object in a list.
    """

    paths: tuple[str, ...]
    word: str

    def letters(self) -> list[str]:
        """Gives the spellings of each character, so that no database has to know which letters pair up."""
        cases = ({each, each.lower(), each.upper()} for each in self.word)
        return ["".join(sorted(one for one in spellings if len(one) == 1)) for spellings in cases]

    def pattern(self) -> str:
        """Gives a regular expression for the word, which Python and PostgreSQL read alike."""
        spellings = ("|".join(map(_plain_or_encoded, cases)) for cases in self.letters())
        return "".join(f"(?:{each})" for each in spellings)


def _plain_or_encoded(character: str) -> str:
    """Some servers decode twice, so an escape may be encoded again."""
    escapes = "".join(f"%(?:25)?{byte:02x}" for byte in character.encode(errors="replace"))
    in_either_case = re.sub("[a-f]", lambda digit: f"[{digit[0]}{digit[0].upper()}]", escapes)
    return f"{re.escape(character)}|{in_either_case}"


class StandingMatch(msgspec.Struct, frozen=True, kw_only=True):
    """The verdict has a stored standing that meets these conditions.

    Only a gateway's own log stores them. `SummarizedRecords.has_standings` says when they may be used.
    """

    is_retry: bool = False  # if true, it must be one
    approval_status: tuple[str, ...] | None = None  # of the approval that it waited for
    answered_by: tuple[str, ...] | None = None


class EventFilter(msgspec.Struct, frozen=True, kw_only=True):
    """Every condition must hold. An empty tuple matches nothing."""

    type: Match = None  # a value that ends in `*` is a prefix: "action.*"
    category: Match = None
    severity: Match = None
    outcome: Match = None
    actor_type: Match = None
    actor_id: Match = None
    key_id: Match = None
    agent_id: Match = None
    owner_id: Match = None
    tenant_id: Match = None
    service: Match = None
    resource_type: Match = None
    resource_id: Match = None
    source: Match = None
    ip_address: Match = None
    run_id: Match = None
    action_id: Match = None
    request_id: Match = None
    trace_id: Match = None
    start_time: datetime | None = None  # inclusive
    end_time: datetime | None = None  # exclusive
    start_seq: int | None = None  # both inclusive; in a fleet they make sense only with `log`
    end_seq: int | None = None
    log: str | None = None
    pseudonym: str | None = None  # occurs anywhere in the line
    # By path below `metadata`, as {"decision.risk.level": ("high",)}. Only `details` are indexed.
    metadata: Mapping[str, tuple[Scalar, ...]] = {}
    visibility: Visibility = Visibility()
    # These three have no index of their own. A path is a field, or starts with "metadata.".
    values: ValueMatch | None = None
    text: TextMatch | None = None
    same_request_as: "EventFilter | None" = None  # an event with the same `action_id` matches it
    standing: StandingMatch | None = None
    # Set by `also`, `any_of` and `without`.
    required: tuple["EventFilter", ...] = ()
    options: tuple["EventFilter", ...] | None = None
    excluded: tuple["EventFilter", ...] = ()
    description: Mapping[str, str] = {}  # no condition: what was asked for, where the fields do not show it

    @property
    def is_empty(self) -> bool:
        """Whether it plainly matches nothing, so that the database need not be asked."""
        return self.options == () or () in _matches_of(self) or any(each.is_empty for each in self.required)

    def also(self, *others: "EventFilter") -> "EventFilter":
        return self.but(required=(*self.required, *others))

    def without(self, other: "EventFilter") -> "EventFilter":
        return self if other.is_empty else self.but(excluded=(*self.excluded, other))

    def but(self, **changes: Any) -> "EventFilter":
        return msgspec.structs.replace(self, **changes)

    def matches(self) -> dict[Field, tuple[str, ...]]:
        """The accepted values of each field that has a condition."""
        return {
            field: (match,) if isinstance(match, str) else tuple(match)
            for field, match in zip(FIELDS, _matches_of(self), strict=True)
            if match is not None
        }


def any_of(*options: EventFilter) -> EventFilter:
    return EventFilter(options=tuple(option for option in options if not option.is_empty))


def with_values(paths: Sequence[str], rows: Iterable[Sequence[str]]) -> EventFilter:
    joined = tuple(map(VALUE_SEPARATOR.join, rows))
    return EventFilter(values=ValueMatch(tuple(paths), joined)) if joined else any_of()


def split_values(rows: Iterable[str], paths: Sequence[str]) -> list[tuple[str, ...]]:
    return [tuple(row.split(VALUE_SEPARATOR, len(paths) - 1)) for row in rows]


class RecordPage(msgspec.Struct, frozen=True):
    records: list[Record]
    total: int
    next_cursor: str | None  # None on the last page


class Group(msgspec.Struct, frozen=True):
    key: tuple[Scalar, ...]  # one value for each of `by`; None where the event has none
    count: int
    sums: tuple[float, ...]  # one for each of `sums`; what is absent or not a number counts as 0
    first: str  # timestamps
    last: str


class Grouping(msgspec.Struct, frozen=True):
    """The arguments of one call of `Records.aggregate`."""

    events: EventFilter
    by: Sequence[str] = ()
    sums: Sequence[str] = ()
    has_times: bool = False  # otherwise the `first` and `last` of its groups may be empty


class Head(msgspec.Struct, frozen=True, kw_only=True):
    """The signed end of a log, as stored. Nothing in it is trusted before it is checked."""

    checkpoint: str
    edge: bytes  # see `merkle.TreeEdge`: the hashes that the checkpoint's root is made of
    handovers: tuple[str, ...] = ()  # oldest first; in each, a signing key names its successor
    stray_seq: int | None = None  # a stored record that lies outside of 1 to the checkpoint's size
    fault: str | None = None  # the tables are not as the gateway made them, so queries may lie


class Removed(msgspec.Struct, frozen=True):
    """What stays of a record that retention took out of the database."""

    hash: bytes
    voucher_seq: int  # the `audit.archived` record that lists it
    voucher_log: str | None = None  # the log that holds that record, if it is another gateway's


class RecordRange(msgspec.Struct, frozen=True):
    """The stored records, and the hashes of removed ones, in a range of seqs."""

    seqs: list[int]  # ascending
    lines: list[bytes]  # one for each of `seqs`
    removed: dict[int, Removed] = {}
    misfiled_seq: int | None = None  # the first whose index columns disagree with its line


class Chain(Protocol):
    @property
    def origin(self) -> str: ...

    async def keys(self) -> list[str]:
        """Returns the log's verifier keys, oldest first. The last one signs today."""

    async def head(self) -> Head: ...

    async def read(self, first_seq: int, last_seq: int) -> RecordRange:
        """Reads a range of seqs, both ends included. Callers ask for at most a few thousand at a time."""

    async def nodes(self, wanted: Sequence[Node]) -> dict[Node, bytes]:
        """Returns stored hashes of the tree (see `merkle.stored_nodes`), leaving out any that is missing."""

    async def newest_cosigned(self, size: int) -> bytes:
        """Returns the last `audit.cosigned` line among the first `size` records. It is empty if none is."""


class Records(Protocol):
    async def page(
        self,
        filter: EventFilter,
        *,
        limit: int = 50,
        cursor: str | None = None,
        offset: int = 0,
        sort_by: SortKey = "timestamp",
        descending: bool = True,
    ) -> RecordPage:
        """Returns one page of matches, and their total.

        Following `next_cursor` gives each record once, however many arrive meanwhile.
        """

    async def get(self, id: str, visibility: Visibility = ...) -> Record | None: ...

    def scan(self, filter: EventFilter, *, descending: bool = False) -> AsyncGenerator[Record, None]:
        """Yields every record that matches at the time of the call, in bounded memory and throttled."""

    def lines(self, filter: EventFilter) -> AsyncGenerator[list[bytes], None]:
        """Yields the stored lines of what `scan` gives, oldest first and a short page at a time."""

    def seqs(self, filter: EventFilter) -> AsyncGenerator[list[int], None]:
        """Yields the seqs of what `lines` gives, from the indexes. The filter must name one log."""

    async def now(self) -> str:
        """Returns the cursor from which `follow` gives only what is written after this call."""

    def follow(self, filter: EventFilter, cursor: str | None) -> AsyncGenerator[tuple[Record, str], None]:
        """Yields each match after `cursor` (None: from the start), with its own cursor, and never ends.

        Cursors outlive a restart. The follower reads at its own pace, so nothing piles up for a slow one.
        """

    async def aggregate(
        self, filter: EventFilter, *, by: Sequence[str] = (), sums: Sequence[str] = (), limit: int = 10_000
    ) -> list[Group]:
        """Groups the matches, and returns the `limit` largest groups, largest first.

        `sums` takes paths ("metadata.usage.cost"). `by` takes paths, fields and time buckets: a name
        ("day"), or a number of seconds ("every:300"), whose key is the Unix time at which it starts.
        """

    async def distinct(self, filter: EventFilter, paths: Sequence[str], limit: int) -> list[tuple[str, ...]]:
        """Returns up to `limit` of the different values that the matches have at `paths`, in no order.

        Each value is text, and "" where the event has none.
        """

    async def check_window(self, filter: EventFilter) -> None:
        """Raises RETENTION_WINDOW_EXCEEDED if the filter starts among events that retention has removed."""

    async def logs(self) -> list[str]:
        """Returns the origins of the logs that these records come from."""

    async def chain(self, log: str | None = None) -> Chain:
        """Returns the log with this origin, or this gateway's own for None. Raises NOT_FOUND."""
