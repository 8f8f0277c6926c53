"""Totals for a period, and the same by time bucket for charts.

`authorized` counts what was sent, `denied` what the gateway or a person denied, and `proposed` the rest.
Buckets start at multiples of their length in UTC, and empty ones are included.
"""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Awaitable, Sequence
from datetime import datetime

import msgspec

from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_COMPLETED, ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.runs import RUN_STARTED
from gateway.audit.events.security import SECURITY_MISUSE_DETECTED, SECURITY_VIOLATION
from gateway.audit.queries.records import EventFilter, Group, Scalar
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.investigation.reading import Count, Period, ranked, tally
from gateway.investigation.rollups import Breakdown, Rollup, Rollups

TOP = 10


class Tally(msgspec.Struct, kw_only=True):
    """The same counts serve the whole period, one bucket, one agent and one service."""

    runs: int = 0
    actions: int = 0
    authorized: int = 0
    denied: int = 0  # by the gateway or by a person
    proposed: int = 0  # neither sent nor denied: waiting, expired, revoked, cancelled, or a dry run
    errors: int = 0  # sent, and failed
    violations: int = 0
    anomalies: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    tokens: int = 0
    cost: float = 0.0
    estimated_cost: float = 0.0  # the part of `cost` that is an estimate

    def count(self, type: Scalar, outcome: Scalar, events: int) -> None:
        if type in VERDICTS:
            self.actions += events
        if type == ACTION_COMPLETED.name and outcome == "failure":
            self.errors += events
        if name := _COUNTED.get(type):
            setattr(self, name, getattr(self, name) + events)

    def spend(self, sums: Sequence[float]) -> None:
        self.input_tokens += int(sums[0])
        self.output_tokens += int(sums[1])
        self.tokens = self.input_tokens + self.output_tokens
        self.cost = round(self.cost + sums[2], 9)
        self.estimated_cost = round(self.estimated_cost + sums[3], 9)


_COUNTED: dict[Scalar, str] = {
    RUN_STARTED.name: "runs",
    ACTION_AUTHORIZED.name: "authorized",
    ACTION_DENIED.name: "denied",
    ACTION_PROPOSED.name: "proposed",
    SECURITY_VIOLATION.name: "violations",
    SECURITY_MISUSE_DETECTED.name: "anomalies",
}


class Bucket(Tally, kw_only=True):
    start: datetime


class Named(Tally, kw_only=True):
    name: str


class ModelUse(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    calls: int
    input_tokens: int
    output_tokens: int
    cost: float


class RiskTotals(msgspec.Struct, frozen=True, kw_only=True):
    by_level: dict[str, int]
    average_score: float | None


class Totals(msgspec.Struct, frozen=True, kw_only=True):
    start_time: datetime
    end_time: datetime
    events: int
    unlisted_actions: int = 0  # counted in a flood's summary, and so in no list
    totals: Tally
    denial_rate: float | None
    runs_by_status: dict[str, int]  # those that ended in the period
    approvals: dict[str, int]
    risk: RiskTotals
    top_agents: list[Named]
    top_services: list[Named]
    top_models: list[ModelUse]
    top_denials: list[Count]  # by rule, or by code where no rule was asked
    top_errors: list[Count]  # by what broke, or by status
    bucket_seconds: int
    buckets: list[Bucket]


async def totals_for(
    rollups: Rollups,
    events: EventFilter,
    period: Period,
    top: int = TOP,
    correcting: Awaitable[Breakdown] | None = None,
) -> Totals:
    """Adds up the period. `correcting` gives groups that move or take away counted verdicts."""
    whole = Tally()
    agents: dict[Scalar, Tally] = defaultdict(Tally)
    services: dict[Scalar, Tally] = defaultdict(Tally)
    reading, unlisted = rollups.over(events, period), 0
    read, corrections = (
        await asyncio.gather(reading, correcting) if correcting else (await reading, Breakdown())
    )
    found = Rollup.joined([read.whole, corrections.whole])
    for group in found.counts:
        type, outcome, agent, service = group.key
        for counts in (whole, agents[agent], services[service]):
            counts.count(type, outcome, group.count)
    for group in found.spending:
        _, agent, service = group.key
        for counts in (whole, agents[agent], services[service]):
            counts.spend(group.sums)
    buckets = {key: Bucket(start=start) for key, start in period.buckets().items()}
    for key, bucket in buckets.items():
        for group in (*read.buckets[key].counts, *corrections.buckets[key].counts):
            bucket.count(group.key[0], group.key[1], group.count)
        for group in read.buckets[key].spending:
            bucket.spend(group.sums)

    denials: Counter[str] = Counter()
    for group in found.denials:
        denials[_cause_of_denial(*group.key)] += group.count
    async for flood in rollups.counted_requests(period.of(events)):
        bucket = buckets[period.bucket_of(flood.summary.time)]
        for counts in (whole, bucket, agents[flood.summary.agent_id], services[flood.service]):
            counts.count(flood.type, None, flood.count)
        unlisted += flood.count
        if flood.type == ACTION_DENIED.name:
            denials[_cause_of_denial(flood.code, flood.rule)] += flood.count
    levels, scores = +tally(found.risks), sum(float(group.key[1] or 0) * group.count for group in found.risks)
    return Totals(
        start_time=period.start,
        end_time=period.end,
        events=read.whole.events,
        unlisted_actions=unlisted,
        totals=whole,
        denial_rate=round(whole.denied / whole.actions, 4) if whole.actions else None,
        runs_by_status=dict(tally(found.endings)),
        approvals={
            type.removeprefix("approval."): count
            for type, count in tally(found.counts).items()
            if type.startswith("approval.")
        },
        risk=RiskTotals(
            by_level=dict(levels), average_score=round(scores / levels.total(), 1) if levels else None
        ),
        top_agents=_busiest(agents, top),
        top_services=_busiest(services, top),
        top_models=_models(found.spending)[:top],
        top_denials=ranked(+denials, top),
        top_errors=_errors(found.errors, top),
        bucket_seconds=period.bucket_seconds,
        buckets=list(buckets.values()),
    )


def _busiest(tallies: dict[Scalar, Tally], top: int) -> list[Named]:
    active = [
        Named(name=str(name), **msgspec.structs.asdict(counts))
        for name, counts in tallies.items()
        if name is not None and counts != Tally()
    ]
    return sorted(active, key=lambda each: (-each.actions, each.name))[:top]


def _models(spending: list[Group]) -> list[ModelUse]:
    sums: dict[str, Tally] = defaultdict(Tally)
    for group in spending:
        if group.key[0] is not None:
            sums[str(group.key[0])].spend(group.sums)
    calls = tally(spending)
    return [
        ModelUse(
            name=name,
            calls=calls[name],
            input_tokens=used.input_tokens,
            output_tokens=used.output_tokens,
            cost=used.cost,
        )
        for name, used in sorted(sums.items(), key=lambda pair: (-pair[1].cost, -pair[1].tokens))
    ]


def _cause_of_denial(code: Scalar, rule: Scalar) -> str:
    return str(rule if rule and code == "POLICY_DENIED" else code)


def _errors(groups: list[Group], top: int) -> list[Count]:
    causes: Counter[str] = Counter()
    for group in groups:
        error, status = group.key
        causes[str(error or f"HTTP {status}")] += group.count
    return ranked(causes, top)
