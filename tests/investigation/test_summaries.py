"""Lists and totals from summaries are those that the records give, and a false summary is found."""

import asyncio
import shutil
import sqlite3
from contextlib import asynccontextmanager, closing
from datetime import timedelta
from typing import get_args

import pytest

from gateway.audit.archiving.retention import Archiver
from gateway.audit.backends.sqlite.summaries import records as summarized
from gateway.audit.backends.sqlite.summaries import statements, store
from gateway.audit.event import Event
from gateway.audit.proving.verify import Verification
from gateway.audit.queries.records import EventFilter
from gateway.audit.writing.reserve import DiskSpace
from gateway.config.audit import Retention
from gateway.investigation import summarizing
from gateway.investigation.actions import AuthorizationStatus
from gateway.investigation.held_requests import HeldRequests
from gateway.investigation.reading import Period
from gateway.investigation.request_totals import request_totals
from gateway.investigation.requests import RequestFilter, select_requests
from gateway.investigation.rollups import Rollups
from gateway.investigation.summarizing import Summarizer
from tests.investigation.test_requests import step, verdict, waiting
from tests.support.audit import Clock, log_in, tamper
from tests.support.summarized_histories import SCOPES, SummarizedHistory, catch_up

SENT = EventFilter(type="action.authorized")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(store, "BLOCK_SIZE", 16)
    monkeypatch.setattr(store, "MAX_JOINED", 3)
    monkeypatch.setattr(summarizing, "RANGE", 100)
    monkeypatch.setattr(statements, "FEW_KEYS", 20)
    monkeypatch.setattr(summarized, "FIRST_RECORDS", 30)
    monkeypatch.setattr(summarized, "FEW_RECORDS", 20)


def rows(folder, query):
    with closing(sqlite3.connect(folder / "audit.db")) as database:
        return database.execute(query).fetchall()


@asynccontextmanager
async def summarized_log(folder, clock=None):
    """Has 2 attempts at a request that bob denied, and then 80 requests that were sent."""
    async with log_in(folder, clock=clock or Clock()) as log:
        summarizer = Summarizer(log, log.size)
        if not log.size:
            first = waiting("/held", "a")
            await log.commit(
                step("requested", "a", first), first, waiting("/held", "a"), step("denied", "a", first, "bob")
            )
            await log.commit(
                *(
                    verdict("authorized", "/", host=f"{n % 2}.secret.example").about(
                        "action.authorized", run_id="r"
                    )
                    for n in range(80)
                )
            )
        await catch_up(summarizer)
        yield log, summarizer


async def test_the_answers_are_those_of_the_records_while_a_history_unfolds(tmp_path):
    await SummarizedHistory(1, tmp_path).unfold(turns=45, questions=2)
    assert rows(tmp_path, "SELECT max(level) FROM blocks") >= [(2,)]
    [(unsummarized,)] = rows(
        tmp_path, "SELECT max(last_seq) - total(last_seq - first_seq + 1) FROM blocks WHERE level = 0"
    )
    assert unsummarized == 0  # each block that was deleted has been built again


async def test_an_edited_summary_changes_answers_only_until_verification_finds_it(tmp_path):
    async with summarized_log(tmp_path) as (log, _):
        tamper(tmp_path, "DELETE FROM block_totals")
        assert (await log.views.page(SENT)).total < 20
        assert (
            "a summary that lists and totals read"
            in (await Verification(log.chain).of_range()).broken_at.reason
        )
        assert (await log.views.page(SENT)).total == 80
    tamper(tmp_path, "DELETE FROM summary_state")
    async with summarized_log(tmp_path) as (log, _):
        assert (await Verification(log.chain).of_range()).valid
        assert log.views.is_in_use and (await log.views.page(SENT)).total == 80


async def test_verification_finds_each_kind_of_edit(tmp_path):
    first, second = (
        "(SELECT min(block) FROM blocks WHERE level = 0)",
        "(SELECT min(block) FROM blocks WHERE level = 1)",
    )
    (tmp_path / "true").mkdir()
    async with summarized_log(tmp_path / "true"):
        pass
    for number, script in enumerate((
        f"UPDATE summaries SET count = count - 1 WHERE block = {first}",
        f"UPDATE summaries SET cost = 1 WHERE block = {second}",
        "UPDATE summaries SET run_id = 'other' WHERE run_id NOT NULL",
        "UPDATE summary_keys SET signature = replace(signature, '0.secret', '2.secret')",
        "DELETE FROM summary_keys WHERE host = '0.secret.example'",
        "UPDATE block_totals SET type = 'action.denied'",
        "UPDATE blocks SET first_hour = 1, last_hour = 1",
        f"DELETE FROM blocks WHERE block = {first}",
        "INSERT INTO blocks VALUES (1000 * 8 + 7, 5000, NULL, NULL)",
        "INSERT INTO blocks VALUES (0, 5000, NULL, NULL)",
        # With no block left to disagree with them.
        "DELETE FROM blocks; INSERT INTO standings VALUES (50, 1, NULL, NULL, 0)",
        "DELETE FROM blocks; UPDATE standings SET answered_by = NULL",
        "DELETE FROM blocks; DELETE FROM standings",
    )):  # fmt: skip
        async with summarized_log(copy := shutil.copytree(tmp_path / "true", tmp_path / str(number))) as (
            log,
            _,
        ):
            tamper(copy, script)
            found = await Verification(log.chain).of_range()
            assert not found.valid and "a summary" in found.broken_at.reason, script


async def test_a_late_answer_shows_at_once_and_no_approval_is_read_for_it(tmp_path):
    async with summarized_log(tmp_path) as (log, _):
        first = waiting("/late", "b")
        await log.commit(step("requested", "b", first), first, step("denied", "b", first, "bob"))
        found = await select_requests(
            log.views, EventFilter(), RequestFilter(attempts="last", approver=("bob",))
        )
        assert found.retries.standing and (await log.views.page(found.verdicts)).total == 2


async def test_all_conditions_at_once_are_not_too_deep_for_sqlite(tmp_path):
    async with summarized_log(tmp_path) as (log, _):
        scope = EventFilter(agent_id=("coder", *map(str, range(300))), visibility=SCOPES[-1])
        wanted = RequestFilter(
            attempts="last",
            approver=("bob",),
            authorization=get_args(AuthorizationStatus),
            host=("a",),
            credential=("k",),
        )
        period = Period.between(log.now() - timedelta(days=1), log.now() + timedelta(hours=1), 3600)
        for each in (wanted, wanted.but(credential=()), wanted.but(text="word")):
            found = await select_requests(log.views, period.of(scope), each)
            assert (await log.views.page(found.verdicts)).total == 0
            assert (await request_totals(Rollups(log.views), found, period)).totals.actions == 0


async def test_summaries_keep_nothing_that_retention_removed(tmp_path):
    clock = Clock()
    async with summarized_log(tmp_path, clock) as (log, summarizer):
        clock.seconds += 100 * 86400
        await Archiver(log, tmp_path / "archive").run(Retention())
        for _ in range(2):
            assert (await log.views.page(SENT)).total == 0
            assert rows(tmp_path, "SELECT * FROM summary_keys WHERE type LIKE 'action.%'") == []
            assert (
                rows(tmp_path, "SELECT 1 FROM summaries WHERE run_id NOT NULL UNION SELECT 1 FROM standings")
                == []
            )
            await catch_up(summarizer)
    assert b"secret.example" not in (tmp_path / "audit.db").read_bytes()


async def test_a_block_that_was_read_before_a_removal_is_not_stored(tmp_path, monkeypatch):
    clock = Clock()
    async with summarized_log(tmp_path, clock) as (log, summarizer):
        await log.commit(*(verdict("authorized", "/") for _ in range(20)))
        clock.seconds += 100 * 86400
        keep = store.SummaryStore._store

        async def after_retention(*arguments):
            await Archiver(log, tmp_path / "archive").run(Retention())
            await keep(*arguments)

        monkeypatch.setattr(store.SummaryStore, "_store", after_retention)
        await summarizer.step()
        assert (await log.views.page(SENT)).total == 0
        assert (await Verification(log.chain).of_range()).valid


async def test_on_a_nearly_full_disk_nothing_is_summarized_and_answers_stay_right(tmp_path, monkeypatch):
    async with summarized_log(tmp_path) as (log, summarizer):
        blocks, first = rows(tmp_path, "SELECT * FROM blocks"), waiting("/late", "b")
        monkeypatch.setattr(log.reserve, "measure", lambda: DiskSpace(size=10**9, free=10**6, held=0))
        await log.commit(
            step("requested", "b", first), first, waiting("/late", "b"), *[Event(type="run.started")] * 40
        )
        await asyncio.wait_for(summarizer.run(), 30)
        found = await select_requests(log.views, EventFilter(), RequestFilter(attempts="last"))
        assert (await log.views.page(found.verdicts)).total == 82
        assert rows(tmp_path, "SELECT * FROM blocks") == blocks


async def test_a_verdict_that_is_written_while_its_approval_is_read_gets_its_standing(tmp_path, monkeypatch):
    async with summarized_log(tmp_path) as (log, summarizer):
        first, sent = waiting("/late", "b"), verdict("authorized", "/late", approval={"id": "b"})
        steps = step("requested", "b", first), step("granted", "b", first, "bob"), step("used", "b", sent)
        await log.commit(first, *steps)
        read, unwritten = HeldRequests.of, [sent]

        async def read_and_then_write(*arguments):
            held = await read(*arguments)
            if unwritten:
                await log.commit(unwritten.pop())
            return held

        monkeypatch.setattr(HeldRequests, "of", read_and_then_write)
        await summarizer.update_standings()

        assert not unwritten
        assert (await Verification(log.chain).of_range()).broken_at is None
