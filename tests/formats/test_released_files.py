"""Exports, archives and checkpoints that a release handed out still verify, offline."""

import gzip

import pytest

from tests.formats.checks import as_far_as, verdict_of

FILES = (
    "export-plain.ndjson",
    "export-whole.ndjson",
    "export-second-key.ndjson",
    "export-filtered.ndjson",
    "archive-first-key.ndjson.gz",
    "archive-second-key.ndjson.gz",
)


@pytest.mark.parametrize("name", FILES)
def test_it_verifies_with_the_first_key_as_it_did_then(name, single, new_gateway):
    verdict = verdict_of(new_gateway(), single.folder / name, "--key", single.log_keys[0])

    assert as_far_as(single.verdicts[name], verdict) == single.verdicts[name]


def test_an_export_from_after_the_rotation_verifies_with_the_second_key_alone(single, new_gateway):
    verdict = verdict_of(new_gateway(), single.folder / "export-filtered.ndjson", "--key", single.log_keys[1])

    assert 0 < verdict["checked_entries"] < verdict["total_entries"]


def test_an_export_continues_an_earlier_checkpoint(single, new_gateway):
    saved = ("--checkpoint", single.folder / "first-key.checkpoint")
    export = single.folder / "export-second-key.ndjson"

    assert verdict_of(new_gateway(), export, "--key", single.log_keys[0], *saved)["valid"]


@pytest.mark.parametrize("name", ["export-plain.ndjson", "export-filtered.ndjson", FILES[-1]])
def test_it_does_not_verify_once_a_record_is_edited(name, single, new_gateway):
    unpack, pack = (gzip.decompress, gzip.compress) if name.endswith(".gz") else (bytes, bytes)
    edited = unpack((single.folder / name).read_bytes()).replace(b'"builder"', b'"someone"', 1)
    gateway = new_gateway()

    done = gateway.cli("audit", "verify", gateway.write(name, pack(edited)), "--key", single.log_keys[0])

    assert (done.returncode, done.stdout[:9]) == (1, "NOT VALID")
