"""What the agent sees: holds, joining, grants, denials and timeouts."""

import signal
from concurrent.futures import wait

import pytest

from gateway.approvals.store import MAX_FINISHED
from tests.support.approvals import answer, approvals_for, held, id_of, pending, status_of, steps
from tests.support.gateway import API_SECRET
from tests.support.people import new_agent, ok, refusal
from tests.support.waiting import eventually
from tests.support.wire import Way


@pytest.mark.parametrize("way", ["base_url", "tunnel"])
def test_a_request_approved_during_its_hold_goes_on_as_if_nothing_happened(
    gateway, upstream, alice, background, path, way
):
    client, base = (gateway.agent(), "/api") if way == "base_url" else (gateway.tunnel(), upstream.url)
    waiting = background(client.post, f"{base}/held{path}", content=b"as it was")
    approval = pending(gateway, path)
    assert not upstream.seen_at(f"/held{path}")

    ok(answer(alice, approval, reason="Looks right"))

    assert waiting.result().json() == {"ok": True}
    (seen,) = upstream.seen_at(f"/held{path}")
    assert (seen.body, seen.header("Authorization")) == (b"as it was", f"Bearer {API_SECRET}")
    assert steps(gateway, approval) == ["requested", "granted", "used"]
    authorized = gateway.event(type="action.authorized", action_id=approval["action_id"])
    assert authorized["metadata"]["approval"] == {
        "id": approval["id"],
        "kind": "once",
        "approved_by": ["alice"],
        "reason": "Looks right",
    }
    granted = gateway.event(type="approval.granted", resource_id=approval["id"])
    assert (granted["actor_id"], granted["agent_id"], granted["service"]) == ("alice", "coder", "api")


def test_after_the_hold_the_agent_is_told_what_to_do(gateway, agent, path):
    reply = agent.post(f"/api/brief{path}")

    assert (reply.status_code, reply.headers["X-Gateway-Error"]) == (403, "APPROVAL_PENDING")
    assert (reply.headers["Retry-After"], reply.headers["x-should-retry"]) == ("1", "true")
    assert "Send exactly the same request again" in reply.json()["message"]
    assert (
        reply.json()["details"]["approval_url"] == f"{gateway.admin_url}/console/#/approvals/{id_of(reply)}"
    )


def test_the_same_request_joins_its_approval_and_uses_the_grant_once(gateway, upstream, agent, alice, path):
    first = agent.post(f"/api{path}", json={"n": 1})
    assert id_of(agent.post(f"/api{path}", json={"n": 1})) == id_of(first)
    ok(answer(alice, first))

    assert agent.post(f"/api{path}", json={"n": 1}).status_code == 200
    assert id_of(agent.post(f"/api{path}", json={"n": 1})) != id_of(first)
    assert len(upstream.seen_at(path)) == 1


def test_a_grant_lets_no_other_request_through(gateway, upstream, agent, alice, path):
    ok(answer(alice, agent.post(f"/api{path}", json={"amount": 5})))
    stranger = gateway.agent(new_agent(gateway, owner_id="alice").key)

    others = [
        agent.post(f"/api{path}", json={"amount": 5000}),
        agent.put(f"/api{path}", json={"amount": 5}),
        agent.post(f"/api{path}?force=1", json={"amount": 5}),
        agent.post(f"/api{path}", json={"amount": 5}, headers={"Stripe-Account": "acct_2"}),
        agent.post(f"/other{path}", json={"amount": 5}),
        stranger.post(f"/api{path}", json={"amount": 5}),
    ]

    assert len({id_of(reply) for reply in others}) == len(others)
    assert not upstream.seen_at(path)


def test_of_many_retries_at_once_one_uses_the_grant(gateway, upstream, agent, alice, background, path):
    ok(answer(alice, agent.post(f"/api{path}")))

    replies = [each.result() for each in [background(agent.post, f"/api{path}") for _ in range(12)]]

    assert sorted(reply.status_code for reply in replies) == [200] + [403] * 11
    assert len(upstream.seen_at(path)) == 1
    assert [each["status"] for each in approvals_for(alice, path)] == ["used", "pending"]


def test_of_the_held_copies_the_newest_is_sent(gateway, upstream, agent, alice, background, path):
    copies = []
    for attempt in range(3):
        copies.append(
            background(agent.post, f"/api/held{path}", headers={"X-Stainless-Retry-Count": str(attempt)})
        )
        held(gateway, attempt + 1)

    ok(answer(alice, pending(gateway, path)))

    *earlier, newest = (copy.result() for copy in copies)
    assert newest.status_code == 200
    assert [(refusal(reply), reply.json()["details"]["status"]) for reply in earlier] == [
        ("APPROVAL_DENIED", "used")
    ] * 2
    assert [seen.header("X-Stainless-Retry-Count") for seen in upstream.seen_at(f"/held{path}")] == ["2"]
    assert len(approvals_for(alice, path)) == 1


def test_nothing_is_sent_for_a_client_that_left_until_it_asks_again(gateway, upstream, agent, alice, path):
    way = Way("base_url", gateway, upstream)
    with way.begin("POST", f"/held{path}", [("Accept", "*/*"), ("Content-Length", 0)]):
        approval = pending(gateway, path)
    gateway.event(type="action.proposed", action_id=approval["action_id"])

    ok(answer(alice, approval))
    assert status_of(gateway, approval) == "granted"
    assert not upstream.seen_at(f"/held{path}")

    assert agent.post(f"/api/held{path}").status_code == 200
    assert len(upstream.seen_at(f"/held{path}")) == 1


def test_a_denied_request_stays_denied_and_nobody_is_asked_again(
    gateway, upstream, agent, alice, background, path
):
    waiting = background(agent.post, f"/api/held{path}")
    ok(answer(alice, pending(gateway, path), "deny", reason=f"Use staging, not {API_SECRET}"))

    for reply in (waiting.result(), agent.post(f"/api/held{path}")):
        assert (refusal(reply), reply.headers["x-should-retry"]) == ("APPROVAL_DENIED", "false")
        assert reply.json()["details"]["reason"] == "Use staging, not [REDACTED]"
        assert "Use staging" in reply.json()["message"]
    (approval,) = approvals_for(alice, path)
    assert steps(gateway, approval) == ["requested", "denied"]
    assert not upstream.seen_at(f"/held{path}")


def test_an_unanswered_request_is_refused_and_may_ask_again(gateway, upstream, agent, alice, path):
    replies = [agent.post(f"/api/hasty{path}") for _ in range(2)]

    assert [(refusal(r), r.json()["details"]["status"]) for r in replies] == [
        ("APPROVAL_DENIED", "expired")
    ] * 2
    first, _second = approvals_for(alice, path)
    assert steps(gateway, first) == ["requested", "expired"]
    assert refusal(answer(alice, first)) == "CONFLICT"
    assert not upstream.seen_at(f"/hasty{path}")


def test_a_rule_can_let_an_unanswered_request_through(gateway, agent, path):
    reply = agent.post(f"/api/lenient{path}")

    assert reply.status_code == 200
    action_id = reply.headers["X-Gateway-Request-Id"]
    assert (
        gateway.event(type="action.authorized", action_id=action_id)["metadata"]["approval"]["kind"]
        == "timeout"
    )
    granted = gateway.event(type="approval.granted", action_id=action_id)
    assert (granted["actor_type"], granted["metadata"]["cause"]) == ("system", "timeout")


def test_an_agent_can_ask_after_its_own_approval_only(gateway, agent, alice, path):
    reply = agent.post(f"/api{path}")
    status_path = reply.json()["details"]["status_path"]
    assert agent.get(status_path).json()["status"] == "pending"

    ok(answer(alice, reply, "deny", reason="Not today"))

    progress = agent.get(status_path).json()
    assert (progress["status"], progress["reason"]) == ("denied", "Not today")
    assert refusal(gateway.agent(new_agent(gateway).key).get(status_path)) == "NOT_FOUND"


def test_suspending_an_agent_ends_its_hold_and_its_grant_is_of_no_use(gateway, upstream, background, path):
    holder = new_agent(gateway)
    client = gateway.agent(holder.key)
    waiting = background(client.post, f"/api/held{path}")
    approval = pending(gateway, path)

    ok(gateway.admin.post(f"/agents/{holder.id}/suspend"))

    assert refusal(waiting.result()) == "UNAUTHORIZED"
    ok(answer(gateway.admin, approval))
    assert refusal(client.post(f"/api/held{path}")) == "UNAUTHORIZED"
    assert not upstream.seen_at(f"/held{path}")


def test_policy_is_asked_again_on_release(gateway, upstream, agent, alice, background, path):
    waiting = background(agent.post, f"/api/held{path}")
    approval = pending(gateway, path)
    changes = len(gateway.events(type="policy.changed"))
    gateway.write(
        "policies/freeze.yaml",
        {"rules": [{"name": "freeze", "match": {"path": f"/held{path}"}, "decision": "deny"}]},
    )
    eventually(lambda: len(gateway.events(type="policy.changed")) > changes)

    ok(answer(alice, approval))

    assert waiting.result().json()["details"]["rule"] == "freeze"
    assert not upstream.seen_at(f"/held{path}")


def test_silence_stops_counting_as_consent_once_the_rule_says_so(gateway, agent, path):
    def rule_with(on_timeout):
        changes = len(gateway.events(type="policy.changed"))
        terms = {"on_timeout": on_timeout, "expire": "500ms"}
        rule = {"name": "silence", "match": {"path": path}, "decision": "require_approval", "approval": terms}
        gateway.write("policies/silence.yaml", {"rules": [rule]})
        gateway.process.send_signal(signal.SIGHUP)
        eventually(lambda: len(gateway.events(type="policy.changed")) > changes)

    rule_with("allow")
    eventually(lambda: agent.post(f"/api{path}").status_code == 403)
    eventually(lambda: approvals_for(gateway.admin, path, status="granted"))
    rule_with("deny")

    assert agent.post(f"/api{path}").status_code == 403


def test_one_approval_holds_only_so_many_copies(gateway, agent, alice, background, path):
    oldest = background(agent.post, f"/api/held{path}")
    held(gateway, 1)
    later = [background(agent.post, f"/api/held{path}") for _ in range(8)]

    assert refusal(oldest.result()) == "APPROVAL_PENDING"
    ok(answer(alice, oldest.result(), "deny"))
    assert {refusal(each.result()) for each in later} == {"APPROVAL_DENIED"}


def test_finished_approvals_are_forgotten_and_open_ones_are_not(gateway, agent, background, path):
    still_open = agent.post(f"/api{path}")
    oldest = agent.post(f"/api/fleeting{path}").json()["details"]["approval_id"]
    eventually(lambda: steps(gateway, {"id": oldest}) == ["requested", "expired"])

    wait([background(agent.post, f"/api/fleeting{path}/{n}") for n in range(MAX_FINISHED)])

    eventually(lambda: gateway.admin.get(f"/approvals/{oldest}").status_code == 404)
    assert status_of(gateway, still_open) == "pending"


def test_a_run_that_a_held_request_opens_starts_before_its_approval(gateway, agent, path):
    run = path.removeprefix("/")
    agent.post(f"/api{path}", headers={"X-Gateway-Run": run})
    gateway.event(type="run.started", run_id=run)

    whole = ok(gateway.admin.get(f"/audit/forensic/runs/{run}"))
    started, requested, *_ = timeline = whole["timeline"]
    assert (started["type"], requested["type"]) == ("run.started", "approval.requested")
    assert timeline == sorted(timeline, key=lambda moment: moment["timestamp"])
