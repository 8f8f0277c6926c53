"""A data folder from each released format still opens whole. Add an archive for a new format; change none.

Each archive holds a stopped gateway's data, with keys made for this test, and notes on what it stored.
"""

import json
import tarfile
from pathlib import Path

import pytest

from tests.support.gateway import API_SECRET, Gateway
from tests.support.releases import unpack


@pytest.mark.parametrize("archive", ["v1.tar.xz"])
def test_it_opens_whole(archive, tmp_path, upstream):
    with tarfile.open(Path(__file__).with_name(archive)) as stored:
        unpack(stored, tmp_path)
    notes = json.loads((tmp_path / "notes.json").read_text())
    services = {"api": upstream.service(auth={"type": "bearer"})}
    kept = {kind: {"hot": "forever"} for kind in ("execution", "access", "compliance", "configuration")}
    gateway = Gateway(tmp_path, {"services": services, "audit": {"retention": kept}})
    saved = gateway.write("saved.checkpoint", notes["checkpoint"])
    try:
        gateway.start()

        assert [event["id"] for event in gateway.events()][: len(notes["event_ids"])] == notes["event_ids"]
        assert gateway.admin.get("/users/bob").json()["tenant_id"] == "acme"
        assert gateway.agent().get("/api/").json()["code"] == "EMERGENCY_STOP"
        assert gateway.agent(notes["agent_key"]).get("/api/").status_code == 200
        assert upstream.seen[-1].header("Authorization") == f"Bearer {API_SECRET}"
    finally:
        gateway.stop()

    key = notes["key"].strip()
    verified = gateway.cli("audit", "verify", "data/audit.db", "--key", key, "--checkpoint", saved)
    assert verified.returncode == 0, verified.stdout + verified.stderr
