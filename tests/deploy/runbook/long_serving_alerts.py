"""The runbook's alerts about the process, agents, people and outputs."""

import re

from tests.support.approvals import pending
from tests.support.collectors import Sink
from tests.support.drills import falls, reconfigure, rises
from tests.support.gateway import API_SECRET
from tests.support.people import ok
from tests.support.receivers import Receiver
from tests.support.restoring import origin_of, outcome
from tests.support.runbook import Alert, Steps
from tests.support.waiting import eventually


def test_the_emergency_stop(start):
    gateway = start()
    with Steps("Runbook", gateway) as steps:
        steps.run("ready")
        steps.run("stop")
        assert outcome(gateway) == "EMERGENCY_STOP"
        steps.run("resume")
        assert outcome(gateway) == 200


def test_a_gateway_that_is_down(pods):
    gateway, other = pods.start(2)
    with Alert("GatewayDown", gateway) as alert:
        gateway.kill()
        gateway.write("gateway.yaml", gateway.config | {"servises": {}})
        alert.lasts()
        assert origin_of(gateway) in alert.run("fleet status", on=other)
        assert "servises" in alert.run("check", code=1)
        gateway.write("gateway.yaml", gateway.config)
        gateway.start()
        alert.run("ready")


def test_secrets_in_requests_and_replies(start, upstream):
    gateway = start()
    with Alert("GatewaySecretInRequest", gateway, AGENT="coder") as alert:
        assert gateway.agent().get("/api/notes", params={"q": API_SECRET}).status_code == 403
        alert.lasts(minutes=1)
        gateway.event(type="security.violation")
        assert {"coder", "API_SECRET"} <= set(re.findall(r"\w+", alert.run("audit query")))
        alert.run("stop")
        assert outcome(gateway) == "EMERGENCY_STOP"
        alert.run("resume")
    upstream.on("/echo")(lambda exchange: exchange.reply(200, API_SECRET))
    with Alert("GatewaySecretInReply", gateway, SERVICE="api") as alert:
        assert API_SECRET not in gateway.agent().get("/api/echo").text
        gateway.event(type="action.completed")
        alert.lasts(minutes=1)
        assert "/echo" in alert.run("audit actions")


def test_denials_and_approvals(start):
    gateway = start(policies="rules", files={"rules/mine.yaml": {"rules": []}})
    with Alert("GatewayDenialSpike", gateway, AGENT="coder") as alert:
        rule = {"name": "too-wide", "match": {"method": "GET"}, "decision": "deny"}
        gateway.write("rules/mine.yaml", {"rules": [rule]})
        gateway.event(type="policy.changed")
        assert {gateway.agent().get("/api/x").status_code for _ in range(12)} == {403}
        alert.lasts(minutes=9)
        first = alert.run("--status denied").splitlines()[1].split()[0]
        assert "too-wide" in alert.run("actions ID", ID=first)
        assert "policy.changed" in alert.run("audit query")
        alert.run("stop")
    ok(gateway.admin.delete("/emergency-stop?agent_id=coder"))
    with Alert("GatewayApprovalsWaiting", gateway) as alert:
        assert {outcome(gateway, path=f"/api/{path}", body={"n": 1}) for path in "ab"} == {"APPROVAL_PENDING"}
        first, second = (pending(gateway, f"/{path}")["id"] for path in "ab")
        alert.lasts()
        assert "coder" in alert.run("list")
        alert.run("show", ID=first)
        alert.run("approve ID")
        alert.run("deny", ID=second)


def test_a_receiver_that_refuses(start, upstream):
    gateway = start(network={"ca_file": str(upstream.ca_file), "allow_private": ["127.0.0.0/8", "::1/128"]})
    receiver = Receiver(upstream, usually=(500, "down"))
    made = gateway.cli("notifications", "create", "webhook", receiver.url, "--name", "team")
    assert made.returncode == 0, made
    with Alert("GatewayNotificationsFailing", gateway, NAME="team") as alert:
        outcome(gateway, body={"n": 1})
        rises(gateway, "gateway_notifications_failing_subscriptions")
        alert.lasts()
        assert "500" in alert.run("list")
        receiver.usually = (200, "ok")
        alert.run("test")
        falls(gateway, "gateway_notifications_failing_subscriptions")
        alert.run("delete")


def test_a_config_with_an_error(start):
    gateway = start()
    with Alert("GatewayConfigNotInForce", gateway) as alert:
        gateway.write("gateway.yaml", gateway.config | {"servises": {}})
        rises(gateway, "gateway_config_rejected")
        alert.lasts()
        assert "servises" in alert.run("check", code=1)
        reconfigure(gateway, limits={"judging_workers": 1})
        assert "judging_workers" in gateway.logs
        alert.lasts()
        gateway.restart()


def test_a_collector_that_refuses(start, start_upstream):
    sink = Sink(start_upstream(tls=False))
    gateway = start(telemetry={"otlp": {"endpoint": sink.url}})
    sink.wait_for_all(gateway)
    falls(gateway, "gateway_telemetry_lag_seconds")
    with Alert("GatewayTelemetryBehind", gateway) as alert:
        sink.answer = lambda _: (503,)
        outcome(gateway)
        eventually(lambda: "an export fails" in gateway.logs)
        alert.lasts()
        sink.answer = lambda _: None
        falls(gateway, "gateway_telemetry_backlog_records")
    with Alert("GatewayTelemetryGap", gateway) as alert:
        sink.answer = lambda records: any("/large" in each.body.string_value for each in records) and (413,)
        outcome(gateway, path="/api/large")
        gateway.event(type="audit.export_failed")
        alert.lasts(minutes=1)
        assert "first_seq" in alert.run("audit query")
        sink.answer = lambda _: None
        gateway.stop()
        alert.run("rm ")
        sink.wait_for_all(gateway.start())
