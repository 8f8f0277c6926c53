import pytest

from gateway.audit.archiving.receipts import ArchiveReceipt
from gateway.audit.archiving.retention import Archiver
from gateway.audit.event import Event
from gateway.audit.folder import DataFolder
from gateway.config.audit import Retention
from gateway.config.database import DatabaseUrl
from gateway.config.settings import Settings
from gateway.errors import GatewayError, StartupError
from gateway.fleet.joining import agree_on_pseudonym_key
from gateway.fleet.move import move_into_fleet
from gateway.storage.opening import open_store
from gateway.util.secrecy import KnownSecrets
from tests.support.audit import Clock, log_in
from tests.support.control import control_in, recorded
from tests.support.fleet import FLEET_KEY


@pytest.fixture
async def single(tmp_path):
    """A stopped gateway with one document, and a log whose oldest records are archived."""
    folder, clock = DataFolder(tmp_path / "single"), Clock()
    clock.seconds -= 200 * 86400
    async with control_in(folder.path, clock=clock) as (control, log):
        await log.commit(*[Event(type="action.authorized")] * 40)
        async with control.change() as change:
            change.put(control.collection("names", str), "a", "A")
            change.record(Event(type="agent.created"))
        clock.seconds += 200 * 86400
        await Archiver(log, folder.archives).run(Retention())
    return folder


async def move(folder, url):
    async with log_in(folder.path, pseudonym_key=FLEET_KEY) as log:
        await move_into_fleet(log, folder, DatabaseUrl.parse(url))
        return log.origin


@pytest.mark.parametrize(
    "broken_at", [None, b"INSERT INTO records", b"agent.created", b"INSERT INTO outbox", b"pseudonym key"]
)
async def test_state_log_and_archives_arrive_however_the_move_was_interrupted(single, relay, join, broken_at):
    if broken_at:
        relay.lose_reply_to = broken_at
        with pytest.raises((GatewayError, StartupError), match="unavailable"):
            await move(single, relay.url)

    origin = await move(single, relay.url)

    member = await join("member")
    await agree_on_pseudonym_key(member.control, member.log, configured=False)
    assert dict(member.control.collection("names", str).items()) == {"a": "A"}
    verdict = await member.verify(origin)
    assert (verdict.valid, verdict.archived_entries) == (True, 40)
    [receipt] = await recorded(member.records, type="audit.archived")
    assert await member.records.has_archive(ArchiveReceipt.of(receipt))
    assert len(await recorded(member.records, type="agent.created")) == 1
    assert [path.name for path in single.path.glob("control*")] == ["control.db.before-fleet"]


async def test_a_database_that_holds_a_fleet_is_left_alone(single, join, database):
    await (await join("member")).ship(1)

    with pytest.raises(StartupError, match="already holds a fleet"):
        await move(single, database.url)

    assert database.sql("SELECT count(*) FROM records") == ["1"]
    assert (single.path / "control.db").exists()


async def test_a_finished_move_is_not_repeated_over_what_the_fleet_has_changed(single, database):
    await move(single, database.url)
    (single.path / "control.db.before-fleet").rename(single.path / "control.db")

    with pytest.raises(StartupError, match="already holds a fleet"):
        await move(single, database.url)


async def test_a_gateway_does_not_leave_its_stored_state_behind_unasked(single):
    settings = Settings(data_dir=single.path, database=DatabaseUrl.parse("postgresql://localhost/unused"))

    with pytest.raises(StartupError, match="gateway fleet move"):
        await open_store(settings, KnownSecrets(), "log")


async def test_a_fleet_is_not_founded_on_a_key_that_only_one_pod_has(join):
    first = await join("first")

    with pytest.raises(StartupError, match="this config has none"):
        await agree_on_pseudonym_key(first.control, first.log, configured=False)


async def test_a_gateway_with_another_pseudonym_key_is_told_so(join):
    first, second = await join("first"), await join("second", pseudonym_key=b"some other key altogether")
    await agree_on_pseudonym_key(first.control, first.log, configured=True)

    with pytest.raises(StartupError, match=r"the same `audit\.pseudonym_key`"):
        await agree_on_pseudonym_key(second.control, second.log, configured=True)
