import asyncio
import shutil
from contextlib import aclosing

import pytest

from gateway.audit.event import Event
from gateway.audit.queries.records import EventFilter
from gateway.errors import GatewayError, StartupError
from gateway.fleet.joining import make_first_shipment
from gateway.fleet.shipment import LogFaultError
from tests.support.audit import Clock, tamper
from tests.support.control import recorded, soon

MARCH_31 = 1775001599  # its last second, in 2026


async def lines_of(records, **filters):
    return [line async for lines in records.lines(EventFilter(**filters)) for line in lines]


async def test_a_backlog_ships_byte_for_byte_with_no_unsigned_tail_at_any_step(monkeypatch, join):
    monkeypatch.setattr("gateway.fleet.shipment.MAX_RECORDS", 37)
    one, two = await join("one"), await join("two")
    odd = {"nul": "a\0b", "not a nul": "\\u0000", "text": "é😀'\"\\\n", "numbers": [1e23, 1e-7, 2**63]}
    await one.write(100, agent_id="😀" * 600, metadata=odd)

    for size in (37, 74, 100):
        await one.shipper.step()
        verdict = await two.verify(one.origin)
        assert (verdict.valid, verdict.checked_entries) == (True, size)

    assert await lines_of(two.records, log=one.origin) == await lines_of(one.log.records)


async def test_records_and_heads_go_to_append_only_tables_by_month(join, database):
    clock = Clock(MARCH_31)
    one = await join("one", clock=clock)
    await one.write(2)
    clock.seconds += 1
    await one.ship(1)

    assert database.sql("SELECT tableoid::regclass, count(*) FROM records GROUP BY 1 ORDER BY 2 DESC") == [
        "records_traffic_2026_03|2",
        "records_traffic_2026_04|1",
    ]
    for table in ("records", "records_traffic_2026_03", "heads"):
        for statement in (f"UPDATE {table} SET log = log", f"DELETE FROM {table}", f"TRUNCATE {table}"):
            with pytest.raises(GatewayError, match="append-only"):
                await one.database.value(statement)


async def test_a_shipment_whose_reply_is_lost_is_not_repeated(relay, join, database):
    one = await join("one", relay.url)
    await one.ship(1)
    await one.write(4)

    relay.lose_reply_to = b"COMMIT"
    with pytest.raises(GatewayError):
        await one.shipper.step()
    await one.ship(1)

    assert database.sql("SELECT seq FROM records ORDER BY position") == list("123456")


async def test_shipping_catches_up_after_an_outage_and_its_metrics_show_it(relay, join):
    one = await join("one", relay.url)
    await one.keep_shipping()
    metric = one.metrics.get_sample_value

    relay.cut()
    await one.write(5)
    await soon(lambda: metric("gateway_fleet_shipping_lag_seconds") > 0)
    assert metric("gateway_fleet_unshipped_records") == 5
    assert await soon(lambda: metric("gateway_fleet_shipping_failures_total"))
    with pytest.raises(GatewayError, match="unavailable"):
        await one.records.page(EventFilter())

    relay.mend()
    await soon(lambda: metric("gateway_fleet_shipped_records_total") == 5)
    assert metric("gateway_fleet_shipping_lag_seconds") == metric("gateway_fleet_unshipped_records") == 0


async def test_what_a_restored_database_lost_is_shipped_again(join, database):
    one = await join("one")
    await one.ship(3)
    database.sql("CREATE TABLE backup AS TABLE logs")
    await one.ship(60)

    database.tamper(
        "DELETE FROM records WHERE seq > 3; DELETE FROM heads WHERE size > 3;"
        "DELETE FROM logs; INSERT INTO logs TABLE backup"
    )
    await one.ship()

    assert (await one.verify()).checked_entries == 63


async def test_a_drain_that_times_out_loses_nothing(relay, join):
    one = await join("one", relay.url)
    await one.write(3)
    relay.cut()
    assert not await one.shipper.drain(0.05)
    await one.aclose()

    restarted = await join("one")
    assert await restarted.shipper.drain(20)

    [member] = await restarted.membership.members()
    assert (member.state, member.shipped, member.unshipped) == ("stopped", 3, 0)


async def test_the_shipped_copy_verifies_across_a_key_rotation(join):
    one = await join("one")
    await one.ship(3)
    await one.log.rotate_key(Event(type=""))
    await one.ship(1)

    assert (await one.verify()).valid
    assert await (await one.records.chain()).keys() == one.log.keys.verifier_keys()


async def test_a_follower_gets_every_gateways_records_once_while_they_ship_together(join):
    members = [await join(name) for name in ("one", "two", "three")]

    async def follow():
        async with aclosing(members[0].records.follow(EventFilter(), None)) as arriving:
            return [(await anext(arriving))[0] for _ in range(90)]

    async def write(member):
        for _ in range(10):
            await member.ship(3)

    seen, *_ = await asyncio.gather(follow(), *map(write, members))

    for member in members:
        assert [record.seq for record in seen if record.log == member.origin] == list(range(1, 31))


@pytest.fixture
async def copied(join, tmp_path):
    """A gateway whose data folder was copied to `copy` when it had three records."""
    one = await join("one")
    await one.ship(3)
    await one.aclose()
    shutil.copytree(tmp_path / "one", tmp_path / "copy")
    return await join("one")


async def test_an_older_copy_of_a_data_folder_cannot_rejoin(copied, join):
    await copied.ship(2)
    copy = await join("copy")

    with pytest.raises(StartupError, match="an older copy: it has 3 records, and 5 are shipped"):
        await make_first_shipment(copy.shipper, copy.log, copy.folder.path)

    assert (await copied.verify()).valid


@pytest.mark.parametrize("written_by_the_copy", [1, 2, 3])
async def test_a_fork_is_refused_recorded_and_fails_verification_until_dismissed(
    copied, join, written_by_the_copy
):
    copy = await join("copy")
    await copy.ship()
    await copied.ship(2)

    with pytest.raises(LogFaultError, match="a fork"):
        await copy.ship(written_by_the_copy)

    assert "a fork" in (await copied.verify()).broken_at.reason
    [member] = await copied.membership.members()
    assert member.rival_checkpoint == copy.log.writer.tip.note
    await copied.membership.maintain(in_touch_for=1)
    assert copied.membership.faulty_logs == 1

    await copied.membership.dismiss_fault(copied.origin, "a cloned volume", Event(type="", actor_id="admin"))
    await copied.control.settle()
    await copied.ship()
    assert (await copied.verify()).valid
    found, dismissed = await recorded(copied.records, category="security")
    assert (found.type, found.metadata["kind"]) == ("security.violation", "log_fault")
    assert (dismissed.actor_id, dismissed.metadata["rival_checkpoint"]) == ("admin", member.rival_checkpoint)


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        ("DELETE FROM events WHERE seq = 4", "record 4 is missing"),
        ("UPDATE events SET line = replace(line, 'authorized', 'denied') WHERE seq = 4", "altered"),
    ],
)
async def test_a_log_that_was_edited_before_shipping_is_not_shipped(join, edit, fault):
    one, two = await join("one"), await join("two")
    await one.ship(2)
    await one.write(3)
    tamper(one.folder.path, edit)

    with pytest.raises(LogFaultError, match=fault):
        await one.ship()

    verdict = await two.verify(one.origin)
    assert (verdict.checked_entries, fault in verdict.broken_at.reason) == (2, True)


async def test_a_lost_gateways_changes_are_recorded_by_another_and_its_gap_too(join, database):
    lost, other = await join("lost"), await join("other", lost_after=60)
    for name in ("shipped", "unshipped"):
        async with lost.control.change() as change:
            change.record(Event(type="agent.created", agent_id=name))
        if name == "shipped":
            await lost.ship()
    await lost.aclose()
    database.sql("UPDATE logs SET seen_at = now() - interval '61s', written = 2")
    await other.ship()

    await other.membership.maintain(in_touch_for=59)
    assert {member.state for member in await other.membership.members()} == {"running"}
    for _ in range(2):
        await other.membership.maintain(in_touch_for=60)
        await other.control.settle()
        await other.ship()

    created = await recorded(other.records, type="agent.created")
    assert [(each.agent_id, each.log) for each in created] == [
        ("shipped", lost.origin),
        ("unshipped", other.origin),
    ]
    [gap] = await recorded(other.records, type="audit.gap")
    assert (gap.resource_id, gap.severity, gap.metadata["unshipped_at_least"]) == (lost.origin, "critical", 1)
    assert database.sql("SELECT count(*) FROM outbox") == ["0"]
