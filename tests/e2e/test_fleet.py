"""Three real gateways on one real PostgreSQL."""

import itertools
import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from urllib.parse import parse_qs

import pytest

from tests.support.gateway import Gateway
from tests.support.load import repeating, trace_ids, traced
from tests.support.postgres import PASSWORD
from tests.support.waiting import eventually

KEYS = {
    "GATEWAY_MASTER_KEY": "master-key-Yw2b8Qn5Tz1Lk7Vd3Rf9Hs6Jc4",
    "PSEUDONYM_KEY": "pseudonym-key-Xe7m2Kq9Bv4Nt6",
}


def fleet_config(upstream, **more):
    oauth = {
        "type": "oauth2",
        "grant": "refresh_token",
        "token_url": f"{upstream.url}/token",
        "client_id": "gateway",
        "secret": {"env": "API_SECRET"},
    }
    return {
        "database": {"env": "DATABASE_URL"},
        "audit": {"pseudonym_key": {"env": "PSEUDONYM_KEY"}},
        "services": {
            "api": upstream.service(default={"read": "allow", "write": "require_approval"}),
            "vaulted": upstream.service(url=f"https://127.0.0.1:{upstream.port}", auth={"type": "bearer"}),
            "oauth": upstream.service(url=f"{upstream.url}/oauth", auth=oauth),
        },
        **more,
    }


@pytest.fixture(scope="module")
def shared_database(postgres):
    return postgres.new_database()


@pytest.fixture(scope="module")
def fleet(shared_database, upstream, tmp_path_factory):
    config = fleet_config(
        upstream, fleet={"max_staleness": "3s"}, network={"allow_private": ["127.0.0.0/8", "::1/128"]}
    )
    env = {**KEYS, "DATABASE_URL": shared_database.url}
    gateways = [Gateway(tmp_path_factory.mktemp("pod"), config, env=env) for _ in range(3)]
    try:
        yield at_once(Gateway.start, gateways)
    finally:
        for gateway in gateways:
            if gateway.process:
                gateway.kill()


def at_once(action, gateways):
    with ThreadPoolExecutor(len(gateways)) as threads:
        return list(threads.map(action, gateways))


def succeeded(reply):
    assert reply.is_success, reply.text
    return reply.json() if reply.content else None


def until_all_answer(fleet, outcome, path, **agent):
    """`outcome` is a status, or the code of a refusal."""
    for gateway in fleet:
        client = gateway.agent(**agent)

        def answers(client=client):
            reply = client.get(path, headers=traced())
            return outcome in (reply.status_code, reply.headers.get("X-Gateway-Error"))

        eventually(answers)


def test_a_request_held_in_two_pods_is_approved_in_the_third_and_sent_once(fleet, upstream):
    first, second, third = fleet

    def pay(gateway):
        return gateway.agent().post("/api/pay", json={"amount": 5})

    with ThreadPoolExecutor(2) as threads:
        replies = threads.map(pay, [first, second])
        eventually(lambda: all(pod.metric("gateway_approvals_held_requests") == 1 for pod in (first, second)))
        [pending] = eventually(lambda: succeeded(third.admin.get("/approvals?status=pending"))["data"])
        succeeded(third.admin.post(f"/approvals/{pending['id']}/approve"))

        assert sorted(reply.status_code for reply in replies) == [200, 403]
    assert len(upstream.seen_at("/pay")) == 1
    used, granted = (third.event(type=f"approval.{step}") for step in ("used", "granted"))
    assert used["log"] != granted["log"]


def test_a_credential_stored_in_one_pod_works_in_all_until_it_is_deleted(fleet, upstream):
    first, second, _ = fleet

    succeeded(first.admin.put("/credentials/vaulted", json={"secret": "stored-Zr8q2Lw5", "owner": "alice"}))
    until_all_answer(fleet, 200, "/vaulted/me")
    succeeded(second.admin.delete("/credentials/vaulted?owner=alice"))
    until_all_answer(fleet, "CREDENTIAL_MISSING", "/vaulted/me")

    assert {seen.header("Authorization") for seen in upstream.seen_at("/me")} == {"Bearer stored-Zr8q2Lw5"}


def test_suspending_an_agent_in_one_pod_cuts_its_stream_in_another(fleet, upstream):
    first, second, third = fleet
    succeeded(first.admin.post("/agents", json={"id": "bot", "owner_id": "alice", "capabilities": ["*"]}))
    key = succeeded(second.admin.post("/keys", json={"agent_id": "bot"}))["key"]
    until_all_answer(fleet, 200, "/api/ping", token=key)
    cut = threading.Event()

    @upstream.on("/events")
    def stream(exchange):
        exchange.start()
        exchange.chunk("first")
        exchange.wait_for_close()
        cut.set()

    with third.agent(key).stream("GET", "/api/events") as reply:
        assert reply.status_code == 200
        succeeded(first.admin.post("/agents/bot/suspend"))
        assert cut.wait(20)
    for gateway in fleet:
        eventually(lambda gateway=gateway: not gateway.agent(key).get("/api/ping").is_success)


def test_a_token_from_one_pod_works_in_all_until_another_revokes_it(fleet):
    first, second, _ = fleet
    issued = first.api(first.env["CODER_TOKEN"]).post("/token", data={"grant_type": "client_credentials"})
    token = succeeded(issued)["access_token"]
    assert [pod.agent(token).get("/api/ping").status_code for pod in fleet] == [200, 200, 200]

    succeeded(second.admin.post("/token/revoke", data={"token": token}))
    until_all_answer(fleet, 401, "/api/ping", token=token)


def test_an_emergency_stop_reaches_every_pod(fleet):
    succeeded(fleet[0].admin.post("/emergency-stop"))
    until_all_answer(fleet, "EMERGENCY_STOP", "/api/ping")

    succeeded(fleet[1].admin.delete("/emergency-stop"))
    until_all_answer(fleet, 200, "/api/ping")


def test_a_webhook_hears_once_of_each_pods_events(fleet, start_upstream):
    receiver = start_upstream(tls=False)
    subscription = {"channel": "webhook", "to": f"{receiver.url}/hook", "events": ["user.created"]}
    succeeded(fleet[0].admin.post("/subscriptions", json=subscription))

    for number, gateway in enumerate(fleet):
        succeeded(gateway.admin.post("/users", json={"id": f"user-{number}"}))
        eventually(lambda number=number: any(b"user-%d" % number in seen.body for seen in receiver.seen))

    assert len(receiver.seen) == 3


def test_one_pod_refreshes_an_oauth_token_for_all(fleet, upstream):
    numbers = itertools.count(1)

    @upstream.on("/token")
    def token(exchange):
        number = next(numbers)
        tokens = {"access_token": f"access-{number}-Hq7", "refresh_token": f"refresh-{number}-Wd3"}
        exchange.reply(200, {**tokens, "token_type": "Bearer", "expires_in": 3600})

    replies = at_once(lambda gateway: gateway.agent().get("/oauth/me"), fleet * 3)

    assert [reply.status_code for reply in replies] == [200] * 9
    [refresh] = upstream.seen_at("/token")
    assert parse_qs(refresh.body.decode())["grant_type"] == ["refresh_token"]
    assert {seen.header("Authorization") for seen in upstream.seen_at("/oauth/me")} == {"Bearer access-1-Hq7"}


def assert_all_recorded_once(database, gateway, requests):
    sent = trace_ids(requests)
    shipped = "SELECT trace_id FROM records WHERE type = 'action.authorized'"
    eventually(lambda: set(sent) <= set(database.sql(shipped)))
    assert database.sql("SELECT id FROM records GROUP BY id HAVING count(*) > 1") == []
    assert succeeded(gateway.admin.get("/audit/verify"))["valid"]


def reading(fleet, path):
    def read(agent):
        agent.get(path, headers=traced())

    return [partial(read, gateway.agent()) for gateway in fleet]


def test_with_the_database_killed_pods_serve_for_a_while_fail_closed_and_lose_nothing(
    fleet, upstream, postgres, shared_database
):
    with repeating(*reading(fleet, "/api/outage")):
        eventually(lambda: len(upstream.seen_at("/outage")) > 30)
        postgres.kill()
        try:
            before = len(upstream.seen_at("/outage"))
            eventually(lambda: len(upstream.seen_at("/outage")) > before + 10)
            until_all_answer(fleet, "STATE_UNAVAILABLE", "/api/outage")
            assert fleet[0].client().get(f"{fleet[0].metrics_url}/readyz").status_code == 503
            assert fleet[0].metric("gateway_fleet_shipping_lag_seconds") > 0
        finally:
            postgres.start()
        until_all_answer(fleet, 200, "/api/outage")

    assert_all_recorded_once(shared_database, fleet[0], upstream.seen_at("/outage"))


def test_a_pod_killed_under_load_ships_the_rest_when_it_is_back(fleet, upstream, shared_database):
    with repeating(*reading(fleet[2:] * 3, "/api/kill")):
        eventually(lambda: len(upstream.seen_at("/kill")) > 50)
        fleet[2].process.kill()
    fleet[2].kill()
    fleet[2].start()

    assert_all_recorded_once(shared_database, fleet[0], upstream.seen_at("/kill"))
    assert not [gateway for gateway in fleet if PASSWORD in gateway.logs]


def test_a_gateway_with_another_master_key_does_not_start(fleet, tmp_path):
    stranger = Gateway(tmp_path, fleet[0].config, env={**fleet[0].env, "GATEWAY_MASTER_KEY": "Pq4z7Lm2" * 5})

    refusal = stranger.cli("serve")

    assert refusal.returncode == 1
    assert "the same master key" in refusal.stderr


def test_a_deleted_pods_log_can_be_queried_streamed_and_verified(fleet):
    """The fleet's last test: it leaves two pods."""
    survivor, _, leaving = fleet
    origin = leaving.admin.get("/audit/checkpoint").text.partition("\n")[0]
    with survivor.admin.stream("GET", "/audit/stream", params={"type": "system.stopped"}) as stream:
        request_id = leaving.agent().get("/api/last").headers["X-Gateway-Request-Id"]
        assert leaving.stop(signal.SIGTERM) == 0
        data = next(line for line in stream.iter_lines() if line.startswith("data:"))
    leaving.data_dir.rename(leaving.folder / "deleted")

    assert json.loads(data.removeprefix("data:"))["log"] == origin
    assert [event["log"] for event in survivor.events(request_id=request_id)] == [origin] * 3
    assert succeeded(survivor.admin.get(f"/audit/actions/{request_id}"))
    verdict = succeeded(survivor.admin.get("/audit/verify", params={"log": origin}))
    members = {
        each["log"]: each for each in json.loads(survivor.cli("fleet", "status", "--all", "--json").stdout)
    }
    assert (verdict["valid"], verdict["checked_entries"]) == (True, members[origin]["shipped"])
    assert members[origin]["state"] == "stopped"


def test_one_command_moves_a_gateway_into_a_fleet(database, start_own_gateway, upstream):
    in_fleet = fleet_config(upstream)
    single = start_own_gateway({"services": in_fleet["services"]}, env={"DATABASE_URL": database.url})
    succeeded(single.admin.put("/credentials/vaulted", json={"secret": "moved-Tb6x1Mn8", "owner": "alice"}))
    single.write("gateway.yaml", {**single.config, "database": in_fleet["database"]})
    single.stop()

    moved = single.cli("fleet", "move")

    assert moved.returncode == 0, moved.stderr
    assert PASSWORD not in moved.stdout
    keys = {name: (single.data_dir / "keys" / f"{name}.key").read_text() for name in ("master", "pseudonym")}
    env = {
        "DATABASE_URL": database.url,
        "GATEWAY_MASTER_KEY": keys["master"],
        "PSEUDONYM_KEY": keys["pseudonym"],
    }
    pod = start_own_gateway(in_fleet, env=env)
    assert pod.agent().get("/vaulted/moved").status_code == 200
    assert upstream.seen_at("/moved")[0].header("Authorization") == "Bearer moved-Tb6x1Mn8"
    assert pod.event(type="credential.stored")["log"] == pod.event(type="system.moved_into_fleet")["log"]
    assert succeeded(pod.admin.get("/audit/verify"))["valid"]


@pytest.mark.parametrize(
    ("env", "advice"), [({}, "none found"), (KEYS, "as configured here")], ids=["without", "with"]
)
def test_a_move_says_whether_there_is_a_master_key_to_share(database, start_own_gateway, env, advice):
    single = start_own_gateway({}, env={"DATABASE_URL": database.url, **env})
    single.stop()
    single.write("gateway.yaml", {**single.config, "database": {"env": "DATABASE_URL"}})
    assert f"vault.master_key     {advice}" in single.cli("fleet", "move").stdout
