"""A backup that a release made restores whole, and its log goes on."""

import tarfile

import pytest

from tests.formats.checks import (
    archives_of,
    as_far_as,
    assert_has_each,
    assert_state_is_whole,
    event_ids_in,
    verdict_of,
)
from tests.formats.settings import settings
from tests.support.people import ok


@pytest.fixture
def restore(single, new_gateway, upstream):
    def restore_and_start(**options):
        gateway, backup = new_gateway(settings(upstream, **options)), single.folder / "backup.tar.gz"
        done = gateway.cli("restore", backup)
        assert done.returncode == 0, done.stderr

        # The CA lasts ten years, and an expired one stops the start. So it is compared, and then set aside.
        ca = gateway.data_dir / "keys" / "ca.pem"
        with tarfile.open(backup) as files:
            assert ca.read_bytes() == files.extractfile("keys/ca.pem").read()
        ca.unlink()
        return gateway.start()

    return restore_and_start


def test_it_restores_the_log_the_archives_the_state_and_the_keys(restore, single, upstream):
    gateway = restore()

    assert_has_each(single.events, gateway.events())
    assert_state_is_whole(gateway, single, upstream)
    assert sorted(archives_of(gateway)) == sorted(f.read_bytes() for f in single.folder.glob("archive-*"))
    assert ok(gateway.admin.get("/audit/keys"))["keys"] == single.log_keys
    for path, noted in single.proofs.items():
        # A proof comes with a checkpoint only while its tree is the newest.
        proof = {name: value for name, value in noted.items() if name != "checkpoint"}
        assert as_far_as(proof, ok(gateway.admin.get(path))) == proof

    key = ("--key", single.log_keys[0], "--thorough")
    assert verdict_of(gateway, *key, "--checkpoint", single.folder / "first-key.checkpoint")["valid"]
    gateway.stop()
    assert verdict_of(gateway, "data", *key, "--checkpoint", single.folder / "second-key.checkpoint")["valid"]


def test_retention_archives_its_records_and_the_log_still_verifies(restore, single):
    gateway = restore(hot="0s")

    ok(gateway.admin.post("/audit/archives"))

    hot, archived = {event["id"] for event in gateway.events()}, event_ids_in(archives_of(gateway))
    assert {event["id"] for event in single.events} <= hot | archived
    assert {event["id"] for event in single.events if event["category"] == "execution"} <= archived - hot
    saved = ("--checkpoint", single.folder / "second-key.checkpoint")
    assert verdict_of(gateway, "--key", single.log_keys[0], "--thorough", *saved)["valid"]
