"""The tests of one gateway's queries, asked of PostgreSQL; and what only several logs can show."""

import asyncio
from contextlib import aclosing

import pytest
import pytest_asyncio

from gateway.audit.queries.records import EventFilter
from gateway.errors import GatewayError
from tests.audit.test_queries import (  # noqa: F401 - pytest collects them here too
    START,
    fill,
    test_a_cursor_of_no_such_query_is_refused,
    test_aggregates_count_and_sum,
    test_cursors_and_offsets_walk_the_same_order,
    test_filters_give_the_right_records_and_totals,
    test_one_record_is_found_only_by_those_who_may_see_it,
)
from tests.support.audit import Clock
from tests.support.control import recorded
from tests.support.fleet import Member

pytestmark = pytest.mark.asyncio(loop_scope="module")


class ForwardClock(Clock):
    """A fleet's order is that of time. It is the order of writing only while no clock is set back."""

    def __setattr__(self, name, value):
        super().__setattr__(name, max(value, getattr(self, name, value)))


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def filled(postgres, tmp_path_factory):
    clock, url = ForwardClock(START), postgres.new_database().url
    async with aclosing(await Member().open(tmp_path_factory.mktemp("log"), url, clock=clock)) as member:
        everything = await fill(member.log, clock)
        await member.ship()
        yield member.records, everything


@pytest_asyncio.fixture(loop_scope="module")
async def pair(database, tmp_path):
    """Two gateways on one clock, which stands still."""
    clock = Clock(START)
    async with (
        aclosing(await Member().open(tmp_path / "one", database.url, clock=clock)) as one,
        aclosing(await Member().open(tmp_path / "two", database.url, clock=clock)) as two,
    ):
        yield one, two, clock


@pytest.mark.parametrize("descending", [True, False])
async def test_500_events_of_one_timestamp_each_appear_once_while_more_arrive(pair, descending):
    one, two, _ = pair
    await asyncio.gather(one.ship(250), two.ship(250))

    seen, cursor = [], None
    while cursor or not seen:
        page = await one.records.page(EventFilter(), limit=67, cursor=cursor, descending=descending)
        seen, cursor = [*seen, *page.records], page.next_cursor
        await two.ship(10)

    expected = [(member.origin, seq) for member in (one, two) for seq in range(1, 251)]
    assert sorted((record.log, record.seq) for record in seen) == sorted(expected)


async def test_a_late_shipment_sorts_by_its_time_and_still_reaches_a_follower(pair):
    one, two, clock = pair
    await two.write(1, agent_id="early")
    clock.seconds += 60
    await one.ship(1, agent_id="prompt")
    cursor = await one.records.now()

    await two.ship()

    assert [record.agent_id for record in await recorded(one.records)] == ["early", "prompt"]
    assert [record.agent_id for record in await recorded(one.records, log=one.origin)] == ["prompt"]
    async with aclosing(one.records.follow(EventFilter(), cursor)) as arriving:
        assert (await anext(arriving))[0].agent_id == "early"


async def test_a_cursor_works_on_another_gateway_and_so_does_one_from_before_the_fleet(pair):
    one, two, _ = pair
    await two.ship(3)
    await one.write(1, agent_id="seen")
    from_before = await one.log.records.now()
    await one.ship(1, agent_id="next")
    await one.ship(1, agent_id="last")

    async with aclosing(two.records.follow(EventFilter(), from_before)) as arriving:
        record, cursor = await anext(arriving)
    async with aclosing(one.records.follow(EventFilter(), cursor)) as arriving:
        assert [record.agent_id, (await anext(arriving))[0].agent_id] == ["next", "last"]


async def test_a_gateway_reads_what_it_has_just_written(pair):
    one, _, _ = pair
    await one.keep_shipping()

    for count in (1, 2, 3):
        await one.write(1)
        assert (await one.records.page(EventFilter())).total == count


@pytest.mark.parametrize("text", ["'; DROP TABLE records; --", "%", "_ction.*", "a\0b", "\udc80", "\\", "$1"])
async def test_a_callers_text_is_only_ever_a_value(filled, text):
    records, _ = filled
    filters = [
        *(EventFilter(**{name: text}) for name in ("type", "agent_id", "log")),
        EventFilter(type=text + "*"),
        EventFilter(pseudonym=text * 3),
        EventFilter(metadata={"n": (text,)}),
        EventFilter(start_seq=10**30),
    ]

    assert [(await records.page(filter)).total for filter in filters] == [0] * len(filters)
    assert await records.get(text) is None
    with pytest.raises(GatewayError, match="no such log"):
        await records.chain(text)
