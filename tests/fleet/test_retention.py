import asyncio
import time
from datetime import UTC, datetime, timedelta

import pytest

from gateway.audit.archiving.receipts import ArchiveReceipt
from gateway.audit.archiving.retention import Archiver
from gateway.audit.backends.postgres.retention import upload_own_archives
from gateway.audit.proving.notes import VerifierKey
from gateway.audit.proving.verify_file import FileVerification
from gateway.audit.queries.records import EventFilter
from gateway.config.audit import Retention
from gateway.errors import GatewayError
from tests.support.audit import Clock
from tests.support.control import recorded, running, soon

DAY = 86400


async def with_old_records(join, name):
    """Old traffic around an old change, and then new traffic."""
    clock = Clock(int(time.time()) - 200 * DAY)
    member = await join(name, clock=clock)
    await member.write(40)
    await member.write(1, "agent.created")
    await member.write(9, "credential.retrieved")
    clock.seconds += 200 * DAY
    await member.ship(5)
    return member


@pytest.fixture
async def gone(join):
    member = await with_old_records(join, "gone")
    await member.shipper.finish()
    await member.aclose()
    return member


@pytest.fixture
async def keeper(join):
    member = await join("keeper")

    async def settle():
        while True:
            await member.control.settle()
            await asyncio.sleep(0.02)

    await member.keep_shipping()
    async with running(settle()):
        yield member


async def the_receipt(member):
    [record] = await recorded(member.records, type="audit.archived")
    return ArchiveReceipt.of(record)


async def test_a_deleted_pods_old_traffic_moves_to_an_archive_that_verifies(gone, keeper, database, tmp_path):
    old_month = f"records_traffic_{datetime.now(UTC) - timedelta(days=200):%Y_%m}"
    assert database.sql(f"SELECT to_regclass('{old_month}')") == [old_month]

    for _ in range(2):
        await keeper.retention.run(Retention())

    assert [record.seq for record in await recorded(keeper.records, log=gone.origin)] == [41, *range(51, 56)]
    verdict = await keeper.verify(gone.origin)
    assert (verdict.valid, verdict.archived_entries) == (True, 49)
    assert database.sql(f"SELECT to_regclass('{old_month}')") == [""]

    archive = tmp_path / "archive.gz"
    archive.write_bytes(
        b"".join([piece async for piece in keeper.records.read_archive(await the_receipt(keeper))])
    )
    offline = await FileVerification(archive, [VerifierKey.parse(gone.log.keys.verifier_keys()[0])]).run()
    assert (offline.valid, offline.checked_entries) == (True, 49)

    long_ago = EventFilter(start_time=datetime.now(UTC) - timedelta(days=300))
    await keeper.records.check_window(long_ago.but(category="lifecycle"))
    with pytest.raises(GatewayError, match="have been archived"):
        await keeper.records.check_window(long_ago)


async def test_an_archive_expires_on_the_record_and_the_log_still_verifies(gone, keeper, database):
    await keeper.retention.run(Retention())
    receipt = await the_receipt(keeper)
    assert await keeper.records.has_archive(receipt)

    database.sql("UPDATE archives SET made_at = now() - interval '7 years 2 days'")
    for _ in range(2):
        await keeper.retention.run(Retention())

    assert not await keeper.records.has_archive(receipt)
    [expired] = await soon(lambda: recorded(keeper.records, type="audit.expired"))
    assert expired.resource_id == receipt.file
    assert (await keeper.verify(gone.origin)).valid


async def test_a_running_gateways_own_archive_is_uploaded_and_not_made_twice(join, keeper):
    running_one = await with_old_records(join, "running")
    await keeper.retention.run(Retention())
    assert await recorded(keeper.records, type="audit.archived") == []

    await Archiver(running_one.log, running_one.folder.archives).run(Retention())
    await running_one.shipper.finish()
    await upload_own_archives(running_one.database, running_one.origin, running_one.folder)
    await keeper.retention.run(Retention())

    assert await keeper.records.has_archive(await the_receipt(keeper))
    verdict = await keeper.verify(running_one.origin)
    assert (verdict.valid, verdict.archived_entries) == (True, 49)


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE records SET line = replace(line, 'authorized', 'denied') WHERE seq = 7",
        "UPDATE records SET timestamp = (SELECT min(timestamp) FROM records) WHERE seq = 53",
        "UPDATE records SET seq = 0 WHERE seq = 7",
    ],
    ids=["an edited line", "a new record made to look old", "an edited seq"],
)
async def test_retention_does_not_cover_up_tampering(gone, keeper, database, edit):
    database.tamper(edit)

    await keeper.retention.run(Retention())

    assert len(await recorded(keeper.records, log=gone.origin)) == 55
    assert await recorded(keeper.records, type="audit.archived") == []
