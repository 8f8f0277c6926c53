"""Looking after the log of a real gateway: faults, retention, time stamps and backups."""

import resource
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.audit import tamper
from tests.support.gateway import Gateway
from tests.support.people import new_user, ok
from tests.support.waiting import eventually


@contextmanager
def full_disk(gateway):
    """No file of the process can take another byte."""
    limits = resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, limits)


def is_ready(gateway):
    return gateway.client().get(f"{gateway.metrics_url}/readyz").status_code == 200


def reconfigure(gateway, **audit):
    changes = len(gateway.events(type="config.changed"))
    gateway.write("gateway.yaml", {**gateway.config, "audit": audit})
    eventually(lambda: len(gateway.events(type="config.changed")) > changes)


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    return start_gateway({"services": {"api": upstream.service()}})


def test_on_a_full_disk_nothing_is_sent_and_the_gateway_recovers_by_itself(gateway, upstream):
    agent = gateway.agent()
    with full_disk(gateway):
        reply = agent.post("/api/unrecorded")
        assert (reply.status_code, reply.json()["code"]) == (503, "AUDIT_UNAVAILABLE")
        assert not is_ready(gateway)
        assert gateway.metric("gateway_audit_write_failures_total") > 0
    eventually(lambda: is_ready(gateway))
    assert agent.post("/api/recorded").status_code == 200
    assert upstream.seen_at("/unrecorded") == []
    assert gateway.event(type="audit.gap")["metadata"]["refused_events"] > 0
    assert ok(gateway.admin.get("/audit/verify"))["valid"]


def test_in_background_mode_a_full_disk_stops_no_request(gateway):
    reconfigure(gateway, mode="background")
    with full_disk(gateway):
        reply = gateway.agent().post("/api/later")
        eventually(lambda: gateway.metric("gateway_audit_writable") == 0)
        assert (reply.status_code, is_ready(gateway)) == (200, True)
    eventually(lambda: gateway.metric("gateway_audit_writable"))
    assert len(gateway.events(request_id=reply.headers["X-Gateway-Request-Id"])) == 3
    assert gateway.event(type="audit.gap")["metadata"]["refused_events"] == 0


def test_a_crash_in_background_mode_and_a_deleted_record_are_reported_unasked(start_own_gateway):
    gateway = start_own_gateway({"audit": {"mode": "background", "verify_every": "1s"}})
    gateway.kill()
    gateway.start()
    assert "did not stop cleanly" in gateway.event(type="audit.gap")["metadata"]["reason"]

    tamper(gateway.data_dir, "DELETE FROM events WHERE seq = 1")
    broken = {"seq": 1, "reason": "the record is missing"}
    assert gateway.event(type="security.violation")["metadata"] == {"kind": "log_altered", **broken}
    assert gateway.metric("gateway_audit_verification_broken") == 1
    assert ok(gateway.admin.get("/audit/verify"))["broken_at"] == broken


def openssl(folder, *arguments, input=None):
    return subprocess.run(
        ["openssl", *arguments], cwd=folder, input=input, capture_output=True, check=True
    ).stdout


def test_a_checkpoint_is_time_stamped_and_openssl_verifies_the_stamp(gateway, upstream, tmp_path):
    (tmp_path / "tsa.cnf").write_text(
        "[tsa]\nserial=serial\nsigner_digest=sha256\ndefault_policy=1.2.3\ndigests=sha256\ness_cert_id_alg=sha256\n"
        "[req]\ndistinguished_name=req\n"
    )
    for name in ("tsa", "stranger"):
        request = (
            f"req -config tsa.cnf -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        )
        usage = "extendedKeyUsage=critical,timeStamping"
        openssl(tmp_path, *request.split(), "-addext", usage, "-keyout", f"{name}.key", "-out", f"{name}.pem")

    @upstream.on("/tsa")
    def stamp(exchange):
        reply = "ts -reply -config tsa.cnf -section tsa -signer tsa.pem -inkey tsa.key -queryfile /dev/stdin"
        exchange.reply(200, openssl(tmp_path, *reply.split(), input=exchange.seen.body))

    stamping = {"url": f"{upstream.url}/tsa", "ca_file": str(upstream.ca_file), "every": "1s"}
    reconfigure(gateway, time_stamping={**stamping, "roots_file": str(tmp_path / "stranger.pem")})
    eventually(lambda: gateway.metric("gateway_audit_time_stamp_failures_total"))
    assert gateway.events(type="audit.time_stamped") == []
    reconfigure(gateway, time_stamping={**stamping, "roots_file": str(tmp_path / "tsa.pem")})
    gateway.event(type="audit.time_stamped")

    assert gateway.cli("audit", "time-stamps", "-n", "1", "--save", tmp_path).returncode == 0
    [saved] = tmp_path.glob("*.checkpoint")
    check = ["ts", "-verify", "-data", saved, "-in", saved.with_suffix(".tsr"), "-CAfile", "tsa.pem"]
    assert b"Verification: OK" in openssl(tmp_path, *check)


def test_archived_events_are_named_downloaded_and_verified(gateway):
    gateway.agent().get("/api/ping")
    reconfigure(gateway, retention={"execution": {"hot": "0s"}})
    assert gateway.admin.post("/audit/archives").status_code == 204
    assert gateway.events(category="execution") == []
    refused = gateway.admin.get("/audit?start_time=1h").json()
    assert refused["code"] == "RETENTION_WINDOW_EXCEEDED"
    assert gateway.admin.get("/audit?end_time=1h").json() == refused
    assert gateway.admin.get("/audit?end_time=now").status_code == 200
    archive = ok(gateway.admin.get(gateway.admin_url + refused["details"]["archives"]))["data"][0]
    assert (archive["state"], archive["categories"]) == ("kept", ["execution"])

    assert gateway.cli("audit", "archives", archive["id"], "-o", "old.ndjson.gz").returncode == 0
    result = gateway.cli("audit", "verify", "old.ndjson.gz", "--key", gateway.admin.get("/audit/key").text)
    assert result.stdout.startswith(f"Valid: {archive['count']} of")
    assert "says nothing of the other" in result.stdout
    verdict = ok(gateway.admin.get("/audit/verify?thorough=true"))
    assert (verdict["valid"], verdict["archived_entries"] >= archive["count"]) == (True, True)


def test_a_run_says_that_its_requests_are_archived(gateway):
    old = ok(gateway.admin.post("/runs", json={"agent_id": "coder"}))
    gateway.agent(old["token"]).get("/api/ping")
    reconfigure(gateway, retention={"execution": {"hot": "0s", "archive": "1y"}})
    assert gateway.admin.post("/audit/archives").status_code == 204
    new = ok(gateway.admin.post("/runs", json={"agent_id": "coder"}))

    runs = {run["id"]: run for run in ok(gateway.admin.get("/runs"))["data"]}
    assert runs[old["id"]]["actions_executed"] == 0
    assert runs[old["id"]]["archived_until"] >= runs[old["id"]]["started_at"]
    assert runs[new["id"]]["archived_until"] is None

    until = runs[old["id"]]["archived_until"]
    listed = gateway.cli("runs", "list")
    assert [line.split()[0] for line in listed.stdout.splitlines() if line.endswith(until)] == [old["id"]]
    for said in (listed, *(gateway.cli("runs", verb, old["id"]) for verb in ("show", "reconstruct"))):
        assert f"Requests up to {until} are archived" in said.stderr
    assert "archived" not in gateway.cli("runs", "show", new["id"]).stderr


def test_a_backup_taken_while_serving_restores_the_log_the_state_and_the_keys(gateway, tmp_path):
    user, backup = new_user(gateway), tmp_path / "backup.tar.gz"
    gateway.agent().get("/api/ping")
    reconfigure(gateway, retention={"access": {"hot": "0s"}})
    gateway.admin.post("/audit/archives")
    key = gateway.admin.get("/audit/key").text
    assert gateway.cli("backup", backup).returncode == 0
    assert backup.stat().st_mode & 0o077 == 0
    assert "is not empty" in gateway.cli("restore", backup).stderr

    restored = Gateway(tmp_path / "elsewhere", gateway.config)
    assert restored.cli("restore", backup).returncode == 0
    try:
        restored.start()
        assert ok(restored.api(user.key).get("/audit/verify"))["valid"]
        assert restored.admin.get("/audit/key").text == key
        assert restored.ca_file.read_bytes() == gateway.ca_file.read_bytes()
        assert restored.event(type="audit.restored")
        verdict = ok(restored.admin.get("/audit/verify?thorough=true"))
        assert (verdict["valid"], verdict["archived_entries"] > 0) == (True, True)
    finally:
        restored.kill()
