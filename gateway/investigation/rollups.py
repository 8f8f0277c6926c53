"""Aggregates the events of one span of time into the groups that totals are added up from.

Counting events needs only an index. Tokens and errors need each event's line, which takes a hundred times as
long. So a rollup is cached, and used again while its span has the same number of events. Where
the log has summaries, those serve in the cache's place.
"""

from collections import OrderedDict, defaultdict
from collections.abc import AsyncIterator, Sequence
from datetime import timedelta

import msgspec
from msgspec.structs import replace

from gateway.audit.events.actions import ACTION_COMPLETED, ACTION_DENIED
from gateway.audit.events.runs import RUN_FINISHED
from gateway.audit.queries.records import EventFilter, Group, Grouping, Records
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.investigation.floods import CountedRequests, counted_requests
from gateway.investigation.reading import ALL_GROUPS, COST, ESTIMATED_COST, Period, from_summaries, groups_of

MAX_CACHED_GROUPS = 20_000
COUNTED_BY = ("type", "outcome", "agent_id", "service")
USAGE = ("metadata.usage.input_tokens", "metadata.usage.output_tokens", COST, ESTIMATED_COST)


class Rollup(msgspec.Struct, frozen=True):
    """The groups of one span of time. The comment beside each list names the parts of its groups' keys."""

    counts: list[Group] = []  # type, outcome, agent, service
    spending: list[Group] = []  # model, agent, service; with the sums of USAGE
    risks: list[Group] = []  # level, score
    denials: list[Group] = []  # code, rule
    errors: list[Group] = []  # error, status
    endings: list[Group] = []  # a run's status

    @property
    def events(self) -> int:
        return sum(group.count for group in self.counts)

    @property
    def groups(self) -> int:
        return sum(map(len, msgspec.structs.astuple(self)))

    @classmethod
    def joined(cls, rollups: Sequence["Rollup"]) -> "Rollup":
        parts = zip(*map(msgspec.structs.astuple, rollups), strict=True)
        return cls(*([group for groups in part for group in groups] for part in parts))


def _details_of(events: EventFilter) -> tuple[Grouping, ...]:
    """Gives the groupings for the lists of a rollup that follow its counts."""

    def of(type: str | tuple[str, ...], outcome: str | None = None) -> EventFilter:
        return events.but(type=type, outcome=outcome)

    return (
        Grouping(of(ACTION_COMPLETED.name), ("metadata.usage.model", "agent_id", "service"), USAGE),
        Grouping(of(VERDICTS), ("metadata.decision.risk.level", "metadata.decision.risk.score")),
        Grouping(of(ACTION_DENIED.name), ("metadata.code", "metadata.decision.rule")),
        Grouping(of(ACTION_COMPLETED.name, "failure"), ("metadata.error", "metadata.status")),
        Grouping(of(RUN_FINISHED.name), ("metadata.status",)),
    )


class Breakdown(msgspec.Struct, frozen=True):
    """The groups of a whole period, and those of each time bucket. Those need not name agents."""

    whole: Rollup = msgspec.field(default_factory=Rollup)
    buckets: dict[int, Rollup] = msgspec.field(default_factory=lambda: defaultdict(Rollup))


class Rollups:
    def __init__(self, records: Records) -> None:
        self.records = records
        self._cache: OrderedDict[bytes, Rollup] = OrderedDict()
        self._groups = 0

    async def over(self, events: EventFilter, period: Period) -> Breakdown:
        if found := await self._from_summaries(period.of(events), period.by_bucket):
            return found
        buckets: dict[int, Rollup] = defaultdict(Rollup)
        for key, start in period.buckets().items():
            end = start + timedelta(seconds=period.bucket_seconds)
            within = events.but(start_time=max(start, period.start), end_time=min(end, period.end))
            buckets[key] = await self.of(within, cacheable=period.start <= start and end <= period.end)
        return Breakdown(Rollup.joined(list(buckets.values())), buckets)

    async def _from_summaries(self, events: EventFilter, by_bucket: str) -> Breakdown | None:
        wanted = (
            Grouping(events, (by_bucket, "type", "outcome")),
            Grouping(events.but(type=ACTION_COMPLETED.name), (by_bucket,), USAGE),
            Grouping(events, COUNTED_BY),
            *_details_of(events),
        )
        # With a type of its own, the filter would not hold the details' events.
        if (
            events.type
            or events.outcome
            or not (groups := await from_summaries(self.records, events, wanted))
        ):
            return None
        counts, spending, *whole = groups
        found = Breakdown(Rollup(*whole))
        for group in counts:
            found.buckets[int(group.key[0] or 0)].counts.append(
                replace(group, key=(*group.key[1:], None, None))
            )
        for group in spending:
            found.buckets[int(group.key[0] or 0)].spending.append(replace(group, key=(None, None, None)))
        return found

    async def of(self, events: EventFilter, *, cacheable: bool) -> Rollup:
        """Gives the rollup of these events. It is added to the cache only if it is `cacheable`."""
        counted = Rollup(await self.records.aggregate(events, by=COUNTED_BY, limit=ALL_GROUPS))
        if events.required:  # made for one answer, and too large for a key
            return await self._in_detail(events, counted.counts)
        key = msgspec.json.encode(events)
        known = self._cache.get(key)
        if known and known.events == counted.events:
            self._cache.move_to_end(key)
            return known
        rollup = await self._in_detail(events, counted.counts)
        if cacheable and rollup.events:
            self._add_to_cache(key, rollup)
        return rollup

    def counted_requests(self, events: EventFilter) -> AsyncIterator[CountedRequests]:
        """Yields the requests that have no events of their own, and so are in no rollup."""
        return counted_requests(self.records, events)

    async def _in_detail(self, events: EventFilter, counts: list[Group]) -> Rollup:
        present = {group.key[:2] for group in counts}

        def can_match(wanted: EventFilter) -> bool:
            return any(
                type in wanted.matches()["type"] and wanted.outcome in (None, ended)
                for type, ended in present
            )

        details = [
            await groups_of(self.records, each) if can_match(each.events) else []
            for each in _details_of(events)
        ]
        return Rollup(counts, *details)

    def _add_to_cache(self, key: bytes, rollup: Rollup) -> None:
        self._groups += rollup.groups - self._cache.pop(key, Rollup()).groups
        self._cache[key] = rollup
        while self._groups > MAX_CACHED_GROUPS:
            self._groups -= self._cache.popitem(last=False)[1].groups
