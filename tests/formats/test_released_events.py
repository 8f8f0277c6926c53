"""The records that a release wrote fit today's catalogue."""

import gzip

import msgspec

from gateway.audit.events.catalogue import CATALOGUE

# Their writers choose a severity or an outcome for each event.
VARYING = {"action.completed", "audit.gap", "run.finished", "run.updated"}


def test_each_record_has_the_kind_and_the_payload_of_its_type(single):
    lines = (single.folder / "export-whole.ndjson").read_bytes().splitlines()
    for archive in single.folder.glob("archive-*.gz"):
        lines += gzip.decompress(archive.read_bytes()).splitlines()
    records = [record for record in map(msgspec.json.decode, lines) if "prev_hash" in record]
    own = [record for record in records if record["source"] != "reported"]
    assert len({record["type"] for record in own}) > 20
    for record in own:
        type, metadata = CATALOGUE[record["type"]], record.get("metadata", {})
        assert record["category"] == type.category
        if type.name not in VARYING:
            assert (record["severity"], record["outcome"]) == (type.severity, type.outcome), type.name
        left_out = dict.fromkeys(type.payload.__required_keys__)  # the log leaves out None
        assert msgspec.convert(left_out | metadata, type.payload).keys() >= metadata.keys(), type.name
