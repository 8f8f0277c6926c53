import asyncio
import gzip
import json
from contextlib import asynccontextmanager
from datetime import timedelta

import pytest

from gateway.audit.archiving import retention
from gateway.audit.archiving.archives import Archives
from gateway.audit.archiving.receipts import RECEIPTS, ArchiveReceipt, receipt_event
from gateway.audit.archiving.retention import Archiver, ArchiveRefused
from gateway.audit.event import Event
from gateway.audit.proving.merkle import check_consistency, leaf_hash
from gateway.audit.proving.offline import verify_path
from gateway.audit.proving.proofs import prove_consistency
from gateway.audit.proving.verify import Verification
from gateway.audit.queries.records import EventFilter
from gateway.config.audit import FOR_GOOD, Keep, Lifetime, Retention
from gateway.errors import GatewayError
from tests.support.audit import Clock, log_in, tamper

DAY = 86400
TYPES = ["action.authorized", "credential.retrieved", "action.completed", "agent.created", "auth.failed"]


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def aged(tmp_path, clock):
    """Opens a log with 200 events of 100 days ago, of which 120 are due, and 10 of today."""

    @asynccontextmanager
    async def opened():
        async with log_in(tmp_path, clock=clock) as log:
            await log.record(*[Event(type=type, service=type[:6] + "-old") for type in TYPES * 40])
            clock.seconds += 100 * DAY
            await log.record(*[Event(type=type) for type in TYPES * 2])
            yield log, Archiver(log, tmp_path / "archive")

    return opened


async def counts(log):
    return {group.key[0]: group.count for group in await log.records.aggregate(EventFilter(), by=["type"])}


async def receipts(log):
    return [ArchiveReceipt.of(record) async for record in log.records.scan(RECEIPTS)]


async def test_old_events_move_to_an_archive_and_then_expire_and_the_log_verifies_throughout(
    aged, clock, tmp_path
):
    async with aged() as (log, archiver):
        before, lines = log.writer.tip.tree, (await log.chain.read(1, 200)).lines
        archives = Archives(log.records, [archiver])
        for _ in range(2):
            await archiver.run(Retention())
        assert await counts(log) == dict(zip([*TYPES, "audit.archived"], [2, 2, 2, 42, 42, 1], strict=True))
        [archive] = await receipts(log)
        path = archiver.path_of(archive)
        archived = [line for line in gzip.decompress(path.read_bytes()).splitlines() if b'"seq"' in line]
        assert archived == [line for line in lines if json.loads(line)["type"] in TYPES[:3]]
        assert (await verify_path(path, [log.keys.signer.verifier])).checked_entries == 120
        verdict = await Verification(log.chain, saved=before).of_range()
        assert (verdict.valid, verdict.checked_entries, verdict.archived_entries) == (True, 91, 120)
        assert (await Verification(log.chain).of_range(3, 7)).valid

        clock.seconds += 6 * 366 * DAY
        await archiver.run(Retention())
        assert await archives.state_of(archive) == "kept"
        clock.seconds += 366 * DAY
        await archiver.run(Retention())
        assert (await archives.state_of(archive), path.exists()) == ("expired", False)
        assert await archives.first_fault(log.origin) is None
        assert (await Verification(log.chain, saved=before).of_range()).archived_entries == 126
        assert (await counts(log))["agent.created"] == 42
        now = log.writer.tip.tree
        proof = await prove_consistency(log.chain, before.size, now.size)
        assert check_consistency(before.size, before.root, now.size, now.root, proof)
    assert b"action-old" not in (tmp_path / "audit.db").read_bytes()


async def test_each_category_has_its_own_rule_and_receipts_outlast_them_all(aged, clock, monkeypatch):
    monkeypatch.setattr(retention, "MAX_RECORDS", 50)
    rules = Retention(access=Keep(hot=Lifetime.parse("1y")), security=Keep(hot=Lifetime.parse("30d")))
    async with aged() as (log, archiver):
        for _ in range(2):
            await archiver.run(rules)
            clock.seconds += 200 * DAY
        left = await counts(log)
        assert left.pop("audit.archived") == len(await receipts(log)) > 3
        assert left == {"credential.retrieved": 42, "agent.created": 42}
        assert (await Verification(log.chain).of_range()).archived_entries == 126


async def test_a_query_that_starts_among_archived_events_is_told_so(aged):
    async with aged() as (log, archiver):
        long_ago = EventFilter(start_time=log.now() - timedelta(days=200))
        await log.records.check_window(long_ago)
        await archiver.run(Retention())
        for filter in (long_ago, long_ago.but(type="credential.*"), long_ago.but(category="execution")):
            with pytest.raises(GatewayError, match="gateway audit archives") as refusal:
                await log.records.check_window(filter)
            assert refusal.value.code == "RETENTION_WINDOW_EXCEEDED"
        await log.records.check_window(long_ago.but(type="agent.*"))
        await log.records.check_window(EventFilter(start_time=log.now() - timedelta(days=99)))


@pytest.mark.parametrize(
    ("type", "category"),
    [
        ("credential.refreshed", "access"),
        ("subscription.created", "configuration"),
        ("audit.fault_dismissed", "security"),
    ],
)
async def test_a_query_by_type_is_told_of_the_archives_of_its_category(tmp_path, clock, type, category):
    async with log_in(tmp_path, clock=clock) as log:
        since = EventFilter(type=type, start_time=log.now() - timedelta(days=1))
        await log.record(Event(type=type, category=category))
        clock.seconds += 100 * DAY
        await Archiver(log, tmp_path / "archive").run(Retention(compliance=FOR_GOOD, **{category: Keep()}))
        assert type not in await counts(log)
        with pytest.raises(GatewayError, match="have been archived"):
            await log.records.check_window(since)


async def test_the_key_can_be_rotated_while_an_archive_is_written(aged):
    async with aged() as (log, archiver):
        archiving = asyncio.create_task(archiver.run(Retention()))
        while not archiving.done():
            await log.rotate_key(Event(type=""))
        await archiving
        assert (await Verification(log.chain).of_range()).archived_entries == 120


async def test_what_a_fleet_has_not_shipped_stays(aged):
    async with aged() as (log, archiver):
        log.hold_back(lambda: 10)
        await archiver.run(Retention())
        assert [archive.count for archive in await receipts(log)] == [6]


@pytest.mark.parametrize("forgery", ["a real receipt", "a reported event", "an edited receipt", "no record"])
async def test_a_deletion_cannot_pass_for_retention(aged, tmp_path, forgery):
    async with aged() as (log, archiver):
        await archiver.run(Retention())
        forged = receipt_event(log.origin, [5], oldest="", newest="", categories=["security"])
        await log.record(forged.about(forged.type, source="reported"), Event(type="auth.login"))
        hash = leaf_hash((await log.chain.read(5, 5)).lines[0]).hex()
        cited = {"a real receipt": 211, "a reported event": 212, "an edited receipt": 212, "no record": 999}
        if forgery == "an edited receipt":
            tamper(tmp_path, "UPDATE events SET line = replace(line, 'reported', 'system') WHERE seq = 212")
        tamper(
            tmp_path,
            f"INSERT INTO removed VALUES (5, x'{hash}', {cited[forgery]}); DELETE FROM events WHERE seq = 5",
        )
        broken = (await Verification(log.chain).of_range()).broken_at
    assert broken.seq == 5
    assert "was deleted" in broken.reason


async def test_an_altered_record_is_not_archived_out_of_sight(aged, tmp_path):
    async with aged() as (log, archiver):
        tamper(tmp_path, 'UPDATE events SET line = replace(line, \'"id":"\', \'"id":"x\') WHERE seq = 3')
        with pytest.raises(ArchiveRefused):
            await archiver.run(Retention())
        assert (await counts(log))["action.completed"] == 42


@pytest.mark.parametrize(
    "step", ["pathlib.Path.rename", "gateway.audit.backends.sqlite.writer.Writer.remove"]
)
async def test_archiving_that_is_cut_short_is_completed(aged, monkeypatch, tmp_path, step):
    def fail(*_):
        raise OSError("cut short")

    async with aged() as (log, archiver):
        with monkeypatch.context() as patch, pytest.raises(OSError, match="cut short"):
            patch.setattr(step, fail)
            await archiver.run(Retention())
        assert (await Verification(log.chain).of_range()).valid
        await Archiver(log, tmp_path / "archive").run(Retention())
        [archive] = await receipts(log)
        assert await archiver.has_archive(archive)
        assert (await Verification(log.chain).of_range()).archived_entries == 120


async def test_an_archive_that_is_altered_or_gone_early_is_a_fault(aged):
    async with aged() as (log, archiver):
        await archiver.run(Retention())
        archives, path = Archives(log.records, [archiver]), archiver.path_of((await receipts(log))[0])
        path.write_bytes(b"other")
        assert "was altered" in (await archives.first_fault(log.origin)).reason
        path.unlink()
        assert "is missing" in (await archives.first_fault(log.origin)).reason
