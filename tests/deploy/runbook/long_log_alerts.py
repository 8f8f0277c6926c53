"""The runbook's alerts about the log's disk and its archives."""

import http.client
import re
import resource
import secrets
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace

import boto3
import pytest
import werkzeug.serving
from moto.server import DomainDispatcherApplication, create_backend_app

from tests.support.drills import falls, reconfigure, rises
from tests.support.gateway import AGENT_TOKEN
from tests.support.people import new_user, ok
from tests.support.restoring import outcome
from tests.support.retention import long_request
from tests.support.runbook import Alert, Steps
from tests.support.small_disk import gateway_on_small_disk
from tests.support.waiting import eventually


@pytest.fixture
def bucket():
    """moto's server, behind a check of the key's id, which moto does not make."""
    moto, bucket = (
        DomainDispatcherApplication(create_backend_app),
        SimpleNamespace(ids={"AKIAOWNER", "AKIAOLD"}),
    )

    def guarded(request, respond):
        if re.search(r"Credential=(\w+)", request["HTTP_AUTHORIZATION"])[1] in bucket.ids:
            return moto(request, respond)
        respond("403 Forbidden", [("Content-Type", "application/xml")])
        return [b"<Error><Code>InvalidAccessKeyId</Code></Error>"]

    server = werkzeug.serving.make_server("127.0.0.1", 0, guarded, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    url, bucket.name = f"http://127.0.0.1:{server.server_port}", f"archives-{secrets.token_hex(4)}"
    session = boto3.Session("AKIAOWNER", "owner", region_name="us-east-1")
    bucket.client = session.client("s3", endpoint_url=url)
    bucket.client.create_bucket(Bucket=bucket.name)
    keys = {"access_key_id": {"file": "key-id"}, "secret_access_key": {"file": "key"}}
    bucket.audit = {
        "archive_bucket": {"bucket": bucket.name, "endpoint": url, **keys},
        "retention": {"execution": {"hot": "0s"}},
    }
    bucket.files = {"key-id": "AKIAOLD", "key": "old-bucket-secret-7Hq2"}
    yield bucket
    server.shutdown()


@contextmanager
def broken_disk(gateway):
    limits = resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    yield
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, limits)


def test_a_disk_that_takes_nothing(start):
    gateway = start()
    with (
        Alert("GatewayLogUnwritable", gateway) as unwritable,
        Alert("GatewayNotReady", gateway) as unready,
        Alert("GatewayRevocationUnsaved", gateway) as unsaved,
    ):
        user = new_user(gateway)
        with broken_disk(gateway):
            assert outcome(gateway) == "AUDIT_UNAVAILABLE"
            gateway.cli("stop")
            gateway.cli("keys", "revoke", user.key_id)
            for alert in (unwritable, unready, unsaved):
                alert.lasts()
            assert "\n  audit: the log cannot be written" in unready.run("ready", code=1)
            unready.run("vault status")
        unready.run("ready --wait")
        falls(gateway, "gateway_state_unsaved_changes")
        gateway.event(type="audit.gap")
        assert "audit.gap" in unwritable.run("audit query")
        assert "admin" in unsaved.run("stop --list")
        assert user.key_id in unsaved.run("keys list")


def test_lost_events(start):
    gateway = start(audit={"mode": "background"}, limits={"long_urls": "1GiB"})
    agent = http.client.HTTPConnection("127.0.0.1", gateway.proxy_port)  # httpx is slow on long URLs
    with closing(agent), Alert("GatewayLogLostEvents", gateway) as alert:
        with broken_disk(gateway):
            while not gateway.metric("gateway_audit_lost_events_total"):
                for _ in range(50):  # long URLs fill the log's queue soonest
                    agent.request(
                        "GET", "/api/x?q=" + "q" * 58_000, headers={"Authorization": f"Bearer {AGENT_TOKEN}"}
                    )
                    assert agent.getresponse().read() == b'{"ok": true}'
            alert.lasts(minutes=5)
        gateway.event(type="audit.gap")
        assert re.search(r'"lost_events": ?[1-9]', alert.run("audit query"))


def test_a_disk_that_fills(tmp_path, upstream):
    with gateway_on_small_disk(tmp_path, {"services": {"api": upstream.service()}}) as gateway:
        gateway.start()
        with Alert("GatewayRoomLow", gateway) as low, Alert("GatewayRoomExhausted", gateway) as exhausted:
            gateway.fill_disk(leaving=2_500_000)
            gateway.event(type="audit.room_low")
            low.lasts()
            assert "disk" in low.run("audit query")
            gateway.fill_disk()
            gateway.event(type="audit.room_exhausted")
            exhausted.lasts()
            assert "disk" in exhausted.run("audit query")
            exhausted.run("archives --now")
            gateway.free_disk()
            exhausted.run("ready")
            falls(gateway, "gateway_audit_room_low")
            assert long_request(gateway.agent()).status_code == 200


def test_a_bucket_whose_keys_are_replaced(start, bucket):
    gateway = start(audit=bucket.audit, files=bucket.files)
    with Alert("GatewayRetentionFailing", gateway) as alert, Steps("The bucket's keys", gateway) as steps:
        assert outcome(gateway) == 200
        alert.run("archives --now")
        bucket.ids = {"AKIANEW"}
        assert outcome(gateway) == 200
        rises(gateway, "gateway_audit_retention_failures_total")
        alert.lasts()
        assert "InvalidAccessKeyId" in alert.run("archives --now", code=1)
        assert "unreachable" in steps.run("audit archives")
        gateway.write("key-id", "AKIANEW")
        gateway.write("key", "new-bucket-secret-Lp40")
        eventually(lambda: "unreachable" not in steps.run("audit archives"))
        alert.run("archives --now")
        steps.run("verify")


def test_a_damaged_archive(start, bucket):
    gateway = start(audit=bucket.audit | {"verify_every": "1s"}, files=bucket.files)
    assert outcome(gateway) == 200
    ok(gateway.admin.post("/audit/archives"))
    key = bucket.client.list_objects_v2(Bucket=bucket.name)["Contents"][0]["Key"]
    place = {"Bucket": bucket.name, "Key": key}
    replica = bucket.client.get_object(**place)["Body"].read()
    with Alert("GatewayArchiveDamaged", gateway) as alert:
        bucket.client.delete_object(**place)
        eventually(
            lambda: gateway.admin.post("/audit/archives") and gateway.events(type="audit.archive_damaged")
        )
        reconfigure(gateway, audit=bucket.audit)  # the next check of all archives is a day away
        alert.run("archives --now", code=None)
        alert.lasts()
        assert key.rpartition("/")[2][:25] in alert.run("audit query")
        bucket.client.put_object(**place, Body=replica)
        alert.run("archives --now")
        alert.run("verify")
