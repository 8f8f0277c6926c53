"""What an agent sends cannot make the summaries hold much memory, and no name outlives its records there."""

import asyncio
import tracemalloc
from datetime import timedelta

from gateway.audit.archiving.retention import Archiver
from gateway.audit.backends.sqlite.summaries import statements
from gateway.audit.proving.verify import Verification
from gateway.audit.queries.records import EventFilter, Grouping
from gateway.audit.times import format_time
from gateway.config.audit import Keep, Lifetime, Retention
from gateway.investigation.requests import RequestFilter, select_requests
from tests.investigation.test_requests import step, verdict, waiting
from tests.investigation.test_summaries import SENT, rows, small_blocks, summarized_log  # noqa: F401
from tests.support.audit import Clock, log_in
from tests.support.summarized_histories import catch_up


async def test_long_urls_are_not_read_into_memory_to_be_summarized(tmp_path):
    path, first = "/ab-cd." * 8000, waiting("/", "w")
    async with summarized_log(tmp_path) as (log, summarizer):
        ends_at = format_time(log.now() + timedelta(hours=1))
        await log.commit(
            step("requested", "w", first),
            first,
            step("granted", "w", first, "ann", approved_by=["ann"], window_ends_at=ends_at),
        )
        await catch_up(summarizer)
        sent = verdict("authorized", path, approval={"id": "w"}, decision={"verdict": "allow"})
        done = sent.about("action.completed", metadata={"path": path, "usage": {"model": "m", "cost": 0.5}})
        await log.commit(*[sent, done] * 24)
        tracemalloc.start()
        try:
            await catch_up(summarizer)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert peak < 8 * len(path)
        for events, by in (
            (SENT, ("metadata.host", "metadata.decision.verdict")),
            (EventFilter(type=done.type), ("metadata.usage.model",)),
        ):
            sums = ("metadata.usage.cost",) * (events != SENT)
            assert await log.views.aggregate_each(events, [Grouping(events, by, sums, has_times=True)]) == [
                await log.records.aggregate(events, by=by, sums=sums)
            ]
        wanted = RequestFilter(approver=("ann",), status=("authorized",))
        found = await select_requests(log.views, SENT, wanted)
        assert (await log.views.page(found.verdicts)).total == 24


async def test_too_many_groups_are_left_to_the_query_that_keeps_only_the_largest(tmp_path, monkeypatch):
    monkeypatch.setattr(statements, "MAX_GROUPS", 10)
    by = ("metadata.host",)
    async with summarized_log(tmp_path) as (log, summarizer):
        assert await log.views.aggregate_each(SENT, [Grouping(SENT, by)])
        await log.commit(*(verdict("authorized", "/", host=f"{n}.example") for n in range(20)))
        await catch_up(summarizer)
        assert await log.views.aggregate_each(SENT, [Grouping(SENT, by)]) is None
        assert [group.count for group in await log.views.aggregate(SENT, by=by, limit=3)] == [40, 40, 1]


async def test_the_readers_of_a_burst_of_queries_are_closed_and_opened_again(tmp_path):
    async with log_in(tmp_path) as log:
        for _ in range(2):
            assert await asyncio.gather(*(log.readers.value("SELECT 1") for _ in range(4))) == [1] * 4
            assert len(log.readers._idle) == 4
            await log.readers.close_spare()
            assert len(log.readers._idle) == 1


async def test_who_answered_is_forgotten_when_the_approval_leaves_before_its_requests(tmp_path):
    clock = Clock()
    async with summarized_log(tmp_path, clock) as (log, summarizer):
        # This attempt lies in a block that retention leaves alone.
        await log.commit(waiting("/held", "a"), *(verdict("authorized", "/") for _ in range(20)))
        await summarizer.update_standings()
        await catch_up(summarizer)
        assert rows(tmp_path, "SELECT 1 FROM summary_keys WHERE answered_by LIKE '%bob%'")
        clock.seconds += 10 * 86400
        await Archiver(log, tmp_path / "archive").run(Retention(compliance=Keep(hot=Lifetime.parse("1d"))))
        await catch_up(summarizer)
        assert (await log.views.page(SENT)).total == 100
        assert (await Verification(log.chain).of_range()).valid
    assert b"bob" not in (tmp_path / "audit.db").read_bytes()
