from datetime import UTC, datetime

from gateway.audit.event import Event
from gateway.audit.queries.records import EventFilter, Visibility
from gateway.investigation.reading import Period
from gateway.investigation.rollups import Rollups
from gateway.investigation.totals import totals_for
from tests.support.audit import Clock, log_in

START = 1_800_000_000
HOUR = Period.between(*(datetime.fromtimestamp(START + offset, UTC) for offset in (0, 3600)), 600)


def call(owner, cost):
    usage = {"model": "m", "input_tokens": 10, "cost": cost}
    return Event(type="action.completed", agent_id="coder", owner_id=owner, metadata={"usage": usage})


async def test_a_remembered_bucket_hides_no_late_event_and_shows_nobody_elses(tmp_path):
    clock = Clock(START + 600)
    async with log_in(tmp_path, clock=clock) as log:
        rollups = Rollups(log.records)

        async def costs(**visibility):
            found = await totals_for(rollups, EventFilter(visibility=Visibility(**visibility)), HOUR)
            return [bucket.cost for bucket in found.buckets]

        await log.commit(call("alice", 1))
        assert await costs() == await costs() == [0, 1, 0, 0, 0, 0]
        await log.commit(call("bob", 2))
        assert await costs(owner_id="bob") == [0, 2, 0, 0, 0, 0]
        clock.seconds = START + 3600  # the period's end lies outside it
        await log.commit(call("bob", 4))
        assert await costs() == [0, 3, 0, 0, 0, 0]
