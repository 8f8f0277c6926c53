"""A fleet's database, as a release left it, opens whole from a dump."""

import shutil
import subprocess

import pytest

from tests.formats.checks import archives_of, assert_has_each, assert_state_is_whole, event_ids_in, verdict_of
from tests.formats.settings import FLEET_ENV, fleet_settings
from tests.support.people import ok
from tests.support.waiting import eventually


@pytest.fixture
def new_member(fleet, database, new_gateway, upstream):
    """Loads the dump, and makes gateways that use it."""
    load = ["psql", "-Xq", "-1", "-v", "ON_ERROR_STOP=1", "-f", fleet.folder / "dump.sql", database.url]
    loaded = subprocess.run(load, capture_output=True, text=True)
    assert loaded.returncode == 0, loaded.stderr
    env = {**FLEET_ENV, "DATABASE_URL": database.url}
    return lambda **options: new_gateway(fleet_settings(upstream, **options), env)


def assert_each_log_continues_its_checkpoint(gateway, fleet):
    assert ok(gateway.admin.get("/audit/verify?thorough=true"))["valid"]
    members = {member["log"]: member for member in ok(gateway.admin.get("/fleet/gateways"))["data"]}
    for log in fleet.logs:
        origin, saved = log["checkpoint"].split("\n")[0], gateway.write("saved.checkpoint", log["checkpoint"])
        assert members[origin]["fault"] is None
        assert verdict_of(gateway, "--log", origin, "--key", log["keys"][0], "--checkpoint", saved)["valid"]


def test_a_gateway_comes_back_with_its_folder_and_finds_everything(new_member, fleet, upstream):
    gateway = new_member()
    shutil.copytree(fleet.folder / "data", gateway.data_dir)
    gateway.start()

    assert_has_each(fleet.events, gateway.events())
    assert_state_is_whole(gateway, fleet, upstream)
    assert ok(gateway.admin.get("/audit/keys"))["keys"] == fleet.logs[0]["keys"]
    assert_each_log_continues_its_checkpoint(gateway, fleet)


def test_a_new_gateway_joins_and_archives_the_old_logs(new_member, fleet, upstream):
    gateway = new_member(hot="0s").start()

    requests = {event["id"] for event in fleet.events if event["category"] == "execution"}
    eventually(lambda: requests.isdisjoint(event["id"] for event in gateway.events()), 60)

    archives = archives_of(gateway)
    (released_archive,) = (fleet.folder / "data" / "archive").iterdir()
    assert released_archive.read_bytes() in archives
    assert requests <= event_ids_in(archives)
    assert_state_is_whole(gateway, fleet, upstream)
    assert_each_log_continues_its_checkpoint(gateway, fleet)
