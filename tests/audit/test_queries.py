"""Every query is compared with the same question asked of a plain list."""

import asyncio
import random
from collections import Counter
from contextlib import aclosing
from datetime import UTC, datetime

import pytest
import pytest_asyncio

from gateway.audit.backends.sqlite import aggregates
from gateway.audit.backends.sqlite import records as sqlite_records
from gateway.audit.backends.sqlite.database import Readers
from gateway.audit.event import Event
from gateway.audit.queries.records import FIELDS, SEVERITIES, EventFilter, Visibility, read_record
from gateway.errors import GatewayError
from gateway.util.ids import new_id
from tests.support.audit import Clock, log_in

pytestmark = pytest.mark.asyncio(loop_scope="module")

START = 1_780_000_000
ACTIONS = [new_id() for _ in range(40)]
CHOICES = {
    "type": ["action.authorized", "action.denied", "auth.failed", "security.violation", "agent.created"],
    "actor_type": ["user", "agent"],
    "actor_id": ["alice", "bob", "o'brien", None],
    "agent_id": ["coder", "tester", None],
    "owner_id": ["alice", "bob", None],
    "tenant_id": ["acme", None],
    "service": ["github", "stripe", "100%_{x}", None],
    "run_id": ["run-1", "run-2", None],
    "trace_id": ["t1", "t2", None],
    "action_id": [*ACTIONS, None],
    "request_id": [*ACTIONS[:3], None],
}


async def fill(log, clock):
    """Writes 1,500 events, with the clock set back once on the way, and gives their records."""
    chance = random.Random(1)
    for step in range(60):
        clock.seconds += -3000 if step == 40 else 100
        for _ in range(25):
            metadata = {"n": chance.choice([1, 2.5, "3"]), "deep": {"ok": chance.random() < 0.5}}
            metadata["decision"] = chance.choice([None, {"rule": "a"}, {"rule": "b", "risk": {"score": 40}}])
            fields = {name: chance.choice(values) for name, values in CHOICES.items()}
            log.record_later(Event(**fields, metadata=metadata))
    await log.commit()
    return [read_record(line, log.origin) for line in (await log.chain.read(1, log.size)).lines]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def filled(tmp_path_factory):
    clock = Clock(START)
    async with log_in(tmp_path_factory.mktemp("log"), clock=clock) as log:
        yield log.records, await fill(log, clock)


def random_filter(chance):
    conditions = {
        name: tuple(value for value in chance.choices(CHOICES[name], k=2) if value)
        for name in chance.sample(sorted(CHOICES), chance.choice([0, 1, 1, 2, 3]))
    }
    extras = {
        "type": "action.*",
        "start_time": datetime.fromtimestamp(START + chance.randrange(45) * 100, UTC),
        "end_time": datetime.fromtimestamp(START + chance.randrange(45) * 100, UTC),
        "start_seq": chance.randrange(1, 1500),
        "end_seq": chance.randrange(1, 1500),
        "visibility": chance.choice([Visibility(owner_id="alice"), Visibility(tenant_id="acme")]),
        "metadata": {"deep.ok": (True,)},
    }
    return EventFilter(**conditions | dict(chance.sample(sorted(extras.items()), chance.randrange(3))))


def matches(filter, record):
    own = {record.owner_id, record.actor_id if record.actor_type == "user" else None}
    return all(
        [
            *(
                record.type.startswith("action.")
                if values == ("action.*",)
                else getattr(record, field) in values
                for field, values in filter.matches().items()
            ),
            (filter.start_time or record.time) <= record.time,
            filter.end_time is None or record.time < filter.end_time,
            (filter.start_seq or 1) <= record.seq <= (filter.end_seq or record.seq),
            filter.visibility.owner_id in {None, *own},
            filter.visibility.tenant_id in (None, record.tenant_id),
            not filter.metadata or record.metadata.get("deep") == {"ok": True},
        ]
    )


async def test_filters_give_the_right_records_and_totals(filled, monkeypatch):
    monkeypatch.setattr(sqlite_records, "SEQS_AT_A_TIME", 300)
    records, everything = filled
    chance = random.Random(2)
    for _ in range(120):
        filter = random_filter(chance)
        expected = [record for record in everything if matches(filter, record)]
        page = await records.page(filter, limit=20)
        assert (page.records, page.total) == (expected[::-1][:20], len(expected)), filter
        assert (page.next_cursor is not None) == (len(expected) > 20)
        descending = chance.random() < 0.5
        scanned = [record async for record in records.scan(filter, descending=descending)]
        assert scanned == (expected[::-1] if descending else expected), filter


@pytest.mark.parametrize("types", [("action.authorized", "action.denied"), ("action.denied", "auth.failed")])
async def test_details_give_the_same_answers_with_and_without_their_index(filled, types):
    records, everything = filled
    decisions = {each.seq: each.metadata.get("decision", {}) for each in everything if each.type in types}
    of_rule = EventFilter(type=types, metadata={"decision.rule": ("b", None)})
    assert [each.seq async for each in records.scan(of_rule)] == [
        seq for seq, decision in decisions.items() if decision.get("rule") != "a"
    ]
    by = ["metadata.decision.rule", "metadata.decision.risk.score"]
    assert {
        group.key: group.count for group in await records.aggregate(EventFilter(type=types), by=by)
    } == Counter(
        (decision.get("rule"), decision.get("risk", {}).get("score")) for decision in decisions.values()
    )


@pytest.mark.parametrize("descending", [True, False])
@pytest.mark.parametrize("sort_by", ["seq", "severity", "service"])
async def test_cursors_and_offsets_walk_the_same_order(filled, sort_by, descending):
    records, everything = filled

    def key(record):
        value = SEVERITIES.index(record.severity) if sort_by == "severity" else getattr(record, sort_by)
        return "" if value is None else value, record.seq

    filter = EventFilter(agent_id="coder")
    expected = sorted(
        (record for record in everything if matches(filter, record)), key=key, reverse=descending
    )
    order = {"limit": 70, "sort_by": sort_by, "descending": descending}
    cursor = None
    for offset in range(0, len(expected), 70):
        page = await records.page(filter, cursor=cursor, **order)
        assert page.records == expected[offset : offset + 70]
        assert await records.page(filter, offset=offset, **order) == page
        cursor = page.next_cursor
    assert cursor is None


async def test_aggregates_count_and_sum(filled, monkeypatch):
    monkeypatch.setattr(aggregates, "WINDOW", 700)
    records, everything = filled
    actions = [record for record in everything if record.type.startswith("action.")]

    def key(record):
        start = int(record.time.timestamp()) // 600 * 600
        return record.service, record.run_id, record.timestamp[:13], start, record.metadata["deep"]["ok"]

    by = ["service", "run_id", "hour", "every:600", "metadata.deep.ok"]
    groups = await records.aggregate(EventFilter(type="action.*"), by=by, sums=["metadata.n"])
    assert {group.key: group.count for group in groups} == Counter(map(key, actions))
    assert [group.count for group in groups] == sorted((group.count for group in groups), reverse=True)
    for group in groups:
        members = [record for record in actions if key(record) == group.key]
        assert group.sums == (sum(r.metadata["n"] for r in members if r.metadata["n"] != "3"),)
        assert (group.first, group.last) == (members[0].timestamp, members[-1].timestamp)
    assert await records.aggregate(EventFilter(service="none")) == []


async def test_one_record_is_found_only_by_those_who_may_see_it(filled):
    records, everything = filled
    record = next(record for record in everything if record.owner_id == "bob" and not record.actor_id)
    assert await records.get(record.id, Visibility(owner_id="bob")) == record
    assert await records.get(record.id, Visibility(owner_id="alice")) is None
    assert await records.get(record.id[:-1] + "x") is None


@pytest.mark.parametrize("cursor", ["", "x", "WzFd", "é", "WzEsInNlcSIsdHJ1ZSw1LDUsbnVsbCwzXQ"])
async def test_a_cursor_of_no_such_query_is_refused(filled, cursor):
    with pytest.raises(GatewayError) as refusal:
        await filled[0].page(EventFilter(), cursor=cursor)
    assert refusal.value.details == {"field": "cursor"}


@pytest.mark.parametrize("descending", [True, False])
async def test_500_events_of_one_timestamp_each_appear_once_while_more_arrive(tmp_path, descending):
    async with log_in(tmp_path, clock=Clock()) as log:
        await log.record(*[Event(type="action.denied")] * 500)
        seen, cursor = [], None
        while cursor or not seen:
            page = await log.records.page(EventFilter(), limit=37, cursor=cursor, descending=descending)
            seen, cursor = [*seen, *page.records], page.next_cursor
            await log.record(*[Event(type="action.denied")] * 10)
        assert len({record.timestamp for record in seen}) == 1
        assert sorted(record.seq for record in seen) == list(range(1, 501))


async def test_a_follower_resumes_from_its_cursor_after_a_restart(tmp_path):
    denials = EventFilter(type="action.denied")
    async with log_in(tmp_path) as log:
        await log.record(Event(type="action.denied", actor_id="before"))
        async with aclosing(log.records.follow(denials, await log.records.now())) as events:
            upcoming = asyncio.ensure_future(anext(events))
            log.record_later(Event(type="auth.login"), Event(type="action.denied", actor_id="live"))
            record, cursor = await upcoming
        log.record_later(Event(type="action.denied", actor_id="missed"))
    async with log_in(tmp_path) as log, aclosing(log.records.follow(denials, cursor)) as events:
        assert [record.actor_id, (await anext(events))[0].actor_id] == ["live", "missed"]


async def test_no_indexed_filter_reads_the_whole_table(filled, monkeypatch):
    records, everything = filled
    fetch, plans = Readers.fetch, []

    async def explaining(readers, query, values=()):
        plans.extend(row[3] for row in await fetch(readers, f"EXPLAIN QUERY PLAN {query}", values))
        return await fetch(readers, query, values)

    monkeypatch.setattr(Readers, "fetch", explaining)
    await records.get(everything[0].id)
    for field in FIELDS:
        for match in (ACTIONS[0], tuple(ACTIONS)):
            await records.page(
                EventFilter(start_time=everything[0].time, end_time=everything[700].time).but(
                    **{field: match}
                )
            )
    steps = {step for step in plans if " events " in f"{step} "}
    assert [step for step in steps if not step.startswith("SEARCH")] == []
    for index in ("id", "facet", "action", "request", "run", "trace"):
        assert any(f"events_by_{index} (" in step for step in steps)
