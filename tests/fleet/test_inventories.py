"""Exports with proof, read from the fleet's database."""

from gateway.audit.backends.postgres import records
from gateway.audit.proving.verify_file import FileVerification
from gateway.audit.queries.records import EventFilter
from gateway.investigation.export.formats import exported


async def test_a_gateway_signs_an_inventory_of_its_own_log_and_of_no_other(join, tmp_path, monkeypatch):
    monkeypatch.setattr(records, "SEQS_AT_A_TIME", 2)
    writer, other = await join("writer"), await join("other")
    for agent in ("coder", "clerk", "coder"):
        await writer.ship(3, agent_id=agent)
    chosen, found = EventFilter(agent_id="coder", log=writer.origin), []
    for member in (writer, other):
        chunks = exported(member.records, chosen, "ndjson", "alice", True, member.log.keys)
        (tmp_path / "export").write_bytes(b"".join([chunk async for chunk in chunks]))
        verdict = await FileVerification(tmp_path / "export", [writer.log.keys.signer.verifier]).run()
        found.append((verdict.valid, verdict.checked_entries, bool(verdict.filter), bool(verdict.unchecked)))
    assert found == [(True, 6, True, False), (True, 6, False, True)]
