"""Small helpers that every view reads the log with."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import aclosing
from datetime import UTC, datetime
from typing import Any, Generic, Self, TypeVar

import msgspec

from gateway.audit.backends.sqlite.summaries.records import SummarizedRecords
from gateway.audit.queries.records import EventFilter, Group, Grouping, Record, Records, Scalar, SortKey
from gateway.errors import GatewayError

T = TypeVar("T")
U = TypeVar("U")

COST = "metadata.usage.cost"
ESTIMATED_COST = "metadata.usage.estimated_cost"
ESTIMATED_TOKENS = "metadata.usage.estimated_tokens"
ALL_GROUPS = 100_000

BUCKET_SECONDS = (60, 300, 900, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400, 365 * 86400)
USUAL_BUCKETS = 60
MAX_BUCKETS = 1000


class Paging(msgspec.Struct, frozen=True, kw_only=True):
    limit: int = 50
    cursor: str | None = None
    offset: int = 0
    sort_by: SortKey = "timestamp"
    descending: bool = True


class Listing(msgspec.Struct, Generic[T], frozen=True):
    items: list[T]
    total: int
    next_cursor: str | None

    def of(self, items: list[U]) -> "Listing[U]":
        return Listing(items, self.total, self.next_cursor)


class Count(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    count: int


class Period(msgspec.Struct, frozen=True):
    """A span of time, cut into buckets for a chart. Buckets start at multiples of their length."""

    start: datetime
    end: datetime
    bucket_seconds: int

    @classmethod
    def between(cls, start: datetime, end: datetime, bucket_seconds: int | None = None) -> Self:
        span = (end - start).total_seconds()
        if span <= 0:
            raise GatewayError(
                "VALIDATION_ERROR", "`start_time` must lie before the end.", field="start_time"
            )
        long_enough = (seconds for seconds in BUCKET_SECONDS if span / seconds <= USUAL_BUCKETS)
        seconds = bucket_seconds or next(long_enough, math.ceil(span / USUAL_BUCKETS))
        if span / seconds > MAX_BUCKETS:
            message = f"That makes over {MAX_BUCKETS} buckets. Choose a longer `bucket` or a shorter period."
            raise GatewayError("VALIDATION_ERROR", message, field="bucket")
        return cls(start, end, seconds)

    @property
    def by_bucket(self) -> str:
        return f"every:{self.bucket_seconds}"

    def bucket_of(self, time: datetime) -> int:
        return int(time.timestamp()) // self.bucket_seconds * self.bucket_seconds

    def buckets(self) -> dict[int, datetime]:
        """Gives the start of each bucket, by the key that `Records.aggregate` gives that bucket."""
        first = max(0, self.bucket_of(self.start))
        starts = range(first, math.ceil(self.end.timestamp()), self.bucket_seconds)
        return {start: datetime.fromtimestamp(start, UTC) for start in starts}

    def of(self, events: EventFilter) -> EventFilter:
        return events.but(start_time=self.start, end_time=self.end)


def at(value: Any, path: str) -> Any:
    """Gives the value at a dotted path in metadata, or None if there is none."""
    for step in path.split("."):
        value = value.get(step) if isinstance(value, dict) else None
    return value


async def listing(records: Records, events: EventFilter, paging: Paging) -> Listing[Record]:
    page = await records.page(events, **msgspec.structs.asdict(paging))
    return Listing(page.records, page.total, page.next_cursor)


async def first_records(
    records: Records, events: EventFilter, limit: int, *, descending: bool = False
) -> list[Record]:
    found: list[Record] = []
    if limit <= 0:
        return found
    async with aclosing(records.scan(events, descending=descending)) as scan:
        async for record in scan:
            found.append(record)
            if len(found) >= limit:
                break
    return found


def in_time_order(found: Iterable[Record]) -> list[Record]:
    """Sorts records by time. A fleet's are scanned in the order in which they arrived from its gateways."""
    return sorted(found, key=lambda record: (record.timestamp, record.seq))


async def count_of(records: Records, events: EventFilter) -> int:
    return (await records.page(events, limit=1)).total


async def from_summaries(
    records: Records, scope: EventFilter, wanted: Sequence[Grouping]
) -> list[list[Group]] | None:
    """Does as `SummarizedRecords.aggregate_each` does. Gives None for records that have no summaries."""
    return await records.aggregate_each(scope, wanted) if isinstance(records, SummarizedRecords) else None


async def groups_of(records: Records, grouping: Grouping) -> list[Group]:
    return await records.aggregate(grouping.events, by=grouping.by, sums=grouping.sums, limit=ALL_GROUPS)


async def groups_of_each(
    records: Records, scope: EventFilter, wanted: Sequence[Grouping]
) -> list[list[Group]]:
    """Gives the groups of each. Its filter is `scope`, narrowed by no time, seq or run."""
    return await from_summaries(records, scope, wanted) or [await groups_of(records, each) for each in wanted]


def names_in(grouped_list: Scalar) -> list[str]:
    """Parses a list in metadata that `aggregate` has grouped by, and so has given as JSON text."""
    return json.loads(grouped_list) if isinstance(grouped_list, str) else []


def tally(groups: Sequence[Group], position: int = 0) -> Counter[str]:
    """Counts by one part of the groups' keys. Events with no value there are left out."""
    counts: Counter[str] = Counter()
    for group in groups:
        if group.key[position] is not None:
            counts[str(group.key[position])] += group.count
    return counts


def ranked(counts: Counter[str], limit: int | None = None) -> list[Count]:
    ordered = sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))
    return [Count(name=name, count=count) for name, count in ordered[:limit]]
