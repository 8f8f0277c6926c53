"""Subscriptions in the config: checks, reloads and restarts."""

import pytest
import yaml

from gateway.config.loading import load_settings
from gateway.config.notifications import RetrySettings
from gateway.notify.checks import problems
from gateway.notify.delivery_worker import backoff
from gateway.notify.message import DeliveryError
from tests.support.approvals import ASK, id_of
from tests.support.people import new_key, new_tenant, ok, refusal
from tests.support.receivers import SIGNING_SECRET, Receiver
from tests.support.waiting import eventually


def config_with(upstream, **subscriptions):
    signed = {"channel": "webhook", "secret": {"env": "SIGNING"}, "ca_file": str(upstream.ca_file)}
    return {
        "services": {"api": upstream.service(default=ASK)},
        "approvals": {"hold": 0},
        "notifications": {"subscriptions": {name: signed | each for name, each in subscriptions.items()}},
    }


def test_what_was_not_delivered_before_a_kill_or_a_stop_is_delivered_after(start_own_gateway, upstream):
    receiver = Receiver(upstream)
    gateway = start_own_gateway(
        config_with(upstream, siem={"to": receiver.url}), env={"SIGNING": SIGNING_SECRET}
    )
    first = id_of(gateway.agent().post("/api/1"))
    receiver.wait()
    eventually(lambda: ok(gateway.admin.get("/subscriptions/siem"))["health"]["sent"])
    receiver.usually = (503,)
    second = id_of(gateway.agent().post("/api/2"))
    third = id_of(gateway.restart().agent().post("/api/3"))
    gateway.kill()
    receiver.usually = (200,)

    gateway.start()

    assert receiver.subjects(3) == [first, second, third]
    assert receiver.taken[-1].json()["url"] == f"{gateway.admin_url}/console/#/approvals/{third}"


def test_the_config_may_name_a_private_address_and_a_named_approver_and_be_reloaded(
    start_own_gateway, upstream
):
    changed, bobs = Receiver(upstream), Receiver(upstream)
    declared = {
        "changed": {"to": changed.url},
        "bob": {"to": bobs.url, "owner": "bob"},
        "unset": {"to": {"file": "url.txt"}},
    }
    rule = {
        "name": "pay",
        "match": {"path": "/pay"},
        "decision": "require_approval",
        "approval": {"approvers": ["bob"]},
    }
    gateway = start_own_gateway(
        config_with(upstream, **declared) | {"policies": "./policies"},
        env={"SIGNING": SIGNING_SECRET},
        files={"policies/rules.yaml": {"rules": [rule]}},
    )
    ok(gateway.admin.post("/users", json={"id": "bob"}))
    alice = new_key(gateway, user_id="alice").api

    assert (
        refusal(alice.post("/subscriptions", json={"channel": "webhook", "to": changed.url}))
        == "HOST_NOT_ALLOWED"
    )
    assert refusal(gateway.admin.delete("/subscriptions/changed")) == "CONFLICT"
    assert "url.txt does not exist" in ok(gateway.admin.post("/subscriptions/unset/test"))["error"]

    asked = [id_of(gateway.agent().post(path)) for path in ("/api/other", "/api/pay")]
    assert bobs.subjects(1) == asked[1:]
    assert changed.subjects(2) == asked

    new_tenant(gateway)  # before the reload, so the wider selection must not bring it up
    declared["changed"]["events"] = ["tenant.*"]
    gateway.write("gateway.yaml", gateway.config | config_with(upstream, **declared))
    gateway.event(type="config.changed")
    tenant = new_tenant(gateway)
    assert changed.subjects(3) == [*asked, tenant]


@pytest.mark.parametrize(
    ("subscription", "said"),
    [
        ({"channel": "slack", "to": "https://hooks.example.com/T0"}, "Slack's URL is a secret"),
        ({"channel": "webhook", "to": "https://example.com"}, "a webhook is signed"),
        ({"channel": "email", "to": "a@example.com"}, "notifications.smtp"),
        ({"channel": "sms", "to": "+15555550123"}, "notifications.twilio"),
        (
            {"channel": "ntfy", "to": "https://ntfy.example.com/t", "events": ["secuirty.*"]},
            "Did you mean `security`?",
        ),
        (
            {"channel": "ntfy", "to": "https://ntfy.example.com/t", "ca_file": "gateway.yaml"},
            "no PEM certificate",
        ),
    ],
)
def test_a_subscription_that_could_not_work_is_a_config_error(tmp_path, subscription, said):
    path = tmp_path / "gateway.yaml"
    path.write_text(yaml.safe_dump({"version": 1, "notifications": {"subscriptions": {"one": subscription}}}))

    (problem,) = problems(load_settings(path))

    assert said in str(problem)
    assert problem.line


def test_the_wait_doubles_up_to_the_longest_and_obeys_retry_after():
    retry = RetrySettings(first=2, longest=900)

    for failures, full in [(0, 2), (1, 4), (5, 64), (9, 900), (100_000, 900)]:
        assert 0.8 * full <= backoff(retry, failures, DeliveryError("")) <= full
    assert backoff(retry, 0, DeliveryError("", retry_after=1200)) == 1200
