"""OAuth 2, with Authlib as the provider."""

import html
import re
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from gateway.credentials.token_endpoints import usable_for
from tests.support.gateway import AGENT_TOKEN
from tests.support.oauth_provider import CLIENT_SECRET
from tests.support.vault import refusal, store
from tests.support.waiting import eventually

REFRESHING = ["crowd", "ahead", "doomed", "deleted", "flaky", "idle"]


@pytest.fixture(scope="module")
def gateway(start_gateway, provider, upstream):
    own_secret = {"secret": {"env": "CLIENT_SECRET"}}
    services = {
        "machine": provider.service(**own_secret, scopes=["read", "write"], params={"audience": "api"}),
        "in-body": provider.service(**own_secret, client_auth="body"),
        "configured": provider.service(grant="refresh_token", secret={"env": "SEED"}),
        "same-seed": provider.service(grant="refresh_token", secret={"env": "SEED"}),
        "calendar": provider.service(
            grant="authorization_code", scopes=["cal"], params={"prompt": "consent"}
        ),
        "odd": upstream.service(
            auth=provider.service(grant="refresh_token", token_url=f"{upstream.url}/token")["auth"]
        ),
        **{name: provider.service(grant="refresh_token") for name in REFRESHING},
    }
    env = {"CLIENT_SECRET": CLIENT_SECRET, "SEED": provider.new_refresh_token()}
    return start_gateway({"services": services}, env=env)


@pytest.fixture(autouse=True)
def _fresh_provider(provider):
    provider.reset()


def call(gateway, service):
    with gateway.agent() as agent:
        return agent.get(f"/{service}/me")


def test_client_credentials_buy_one_token_that_the_agent_never_sees(gateway, provider):
    replies = [call(gateway, "machine") for _ in range(3)]
    assert all(reply.status_code == 200 and "MARK" not in reply.text for reply in replies)
    assert provider.asked == [{"grant_type": "client_credentials", "scope": "read write", "audience": "api"}]


def test_after_a_401_the_token_is_replaced_but_not_again_and_again(gateway, provider):
    assert call(gateway, "in-body").status_code == 200
    assert provider.asked[0]["client_secret"] == CLIENT_SECRET
    provider.access_tokens.clear()
    assert [call(gateway, "in-body").status_code for _ in range(2)] == [401, 200]
    provider.access_tokens.clear()
    assert [call(gateway, "in-body").status_code for _ in range(2)] == [401, 401]
    assert len(provider.asked) == 2


def test_fifty_calls_meet_an_expired_token_and_the_first_is_cancelled(gateway, provider):
    store(gateway, "crowd", provider.new_refresh_token())
    provider.lifetime = 0.000001
    call(gateway, "crowd")
    provider.reset()
    provider.gate.clear()

    with socket.create_connection(("127.0.0.1", gateway.proxy_port)) as first:
        first.sendall(f"GET /crowd/me HTTP/1.1\r\nHost: gateway\r\nx-api-key: {AGENT_TOKEN}\r\n\r\n".encode())
        eventually(lambda: provider.asked)
        pool, agent = ThreadPoolExecutor(49), gateway.agent()
        others = [pool.submit(agent.get, "/crowd/me") for _ in range(49)]
        eventually(lambda: gateway.metric("gateway_open_requests") == 50)
    eventually(lambda: gateway.metric("gateway_open_requests") == 49)
    provider.gate.set()

    with pool:
        assert [other.result().status_code for other in others] == [200] * 49
    assert len(provider.asked) == 1


def test_a_token_is_replaced_as_it_runs_out_while_calls_go_on(gateway, provider):
    store(gateway, "ahead", provider.new_refresh_token())
    provider.lifetime = 0.5
    assert call(gateway, "ahead").status_code == 200
    provider.lifetime = 3600
    eventually(lambda: call(gateway, "ahead").raise_for_status() and len(provider.asked) == 2)
    assert provider.asked[0]["refresh_token"] != provider.asked[1]["refresh_token"]
    refreshed = gateway.event(type="credential.refreshed", service="ahead")
    assert (refreshed["owner_id"], refreshed["category"]) == ("alice", "access")


def test_a_rotated_refresh_token_outlives_a_kill_and_is_kept_when_no_new_one_comes(gateway, provider):
    provider.lifetime = 0.000001
    assert call(gateway, "configured").status_code == 200
    assert gateway.env["SEED"] not in provider.refresh_tokens
    gateway.kill()
    gateway.start()

    provider.gives_refresh_tokens = False
    assert [call(gateway, name).status_code for name in ("configured", "same-seed", "configured")] == [
        200
    ] * 3
    seed, *later = [asked["refresh_token"] for asked in provider.asked]
    assert seed == gateway.env["SEED"] and len(later) == 3 and len(set(later)) == 1


def test_a_refused_grant_needs_a_person_and_is_not_tried_for_every_call(gateway, provider):
    store(gateway, "doomed", "a-revoked-refresh-token")
    for _ in range(5):
        code, message = refusal(call(gateway, "doomed"))
        assert code == "CREDENTIAL_MISSING" and "400 invalid_grant" in message
    assert len(provider.asked) < 5
    store(gateway, "doomed", provider.new_refresh_token())
    assert call(gateway, "doomed").status_code == 200


def test_a_provider_that_is_down_is_worth_a_retry(gateway, provider):
    store(gateway, "flaky", provider.new_refresh_token())
    provider.down = True
    assert refusal(call(gateway, "flaky"))[0] == "UPSTREAM_FAILED"
    assert gateway.metric("gateway_credential_fetches_total", kind="oauth2", outcome="failure") >= 1


@pytest.mark.parametrize(
    ("status", "body", "code"),
    [
        (200, {"access_token": "fine-token", "expires_in": "3599", "refresh_token": ""}, None),
        (200, {"access_token": "fine-token", "expires_in": -1, "scope": ["a"], "refresh_token": None}, None),
        (200, {"ok": False, "error": "invalid_refresh_token"}, "CREDENTIAL_MISSING"),
        (
            400,
            {"error": "echoed-refresh-token", "error_description": "echoed-refresh-token"},
            "CREDENTIAL_MISSING",
        ),
        (200, {"access_token": "two\r\nX-Lines: 1"}, "UPSTREAM_FAILED"),
        (200, "<html>Sign in to the Wi-Fi</html>", "UPSTREAM_FAILED"),
        (302, "", "UPSTREAM_FAILED"),
        (429, {"error": "slow_down"}, "UPSTREAM_FAILED"),
    ],
)
def test_what_token_servers_really_answer(gateway, upstream, status, body, code):
    upstream.on("/token")(lambda exchange: exchange.reply(status, body))
    store(gateway, "odd", "echoed-refresh-token")
    reply = call(gateway, "odd")
    assert reply.headers.get("X-Gateway-Error") == code
    assert upstream.seen[-1].path == ("/token" if code else "/me")
    assert "echoed-refresh-token" not in reply.text + gateway.logs


def test_a_token_is_renewed_before_it_is_given_up_and_given_up_before_it_ends():
    fetched = usable_for("token", 3600)
    assert fetched.expires_at - fetched.renew_at == pytest.approx(300)
    assert fetched.expires_at <= time.time() + 3570


def test_a_credential_that_is_deleted_during_its_refresh_is_not_used(gateway, provider):
    store(gateway, "deleted", provider.new_refresh_token())
    provider.gate.clear()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(call, gateway, "deleted")
        eventually(lambda: provider.asked)
        assert gateway.admin.delete("/credentials/deleted?owner=alice").status_code == 204
        provider.gate.set()
        assert refusal(waiting.result())[0] == "CREDENTIAL_MISSING"


def test_a_deleted_credentials_tokens_go_even_if_no_request_has_used_oauth_since_the_start(gateway, provider):
    def stored_tokens():
        with closing(sqlite3.connect(gateway.data_dir / "control.db")) as database:
            query = "SELECT key FROM documents WHERE collection = 'oauth_tokens' AND instr(json, '\"idle\"')"
            return database.execute(query).fetchall()

    store(gateway, "idle", provider.new_refresh_token())
    assert call(gateway, "idle").status_code == 200
    gateway.restart()
    assert stored_tokens()

    assert gateway.admin.delete("/credentials/idle?owner=alice").status_code == 204
    eventually(lambda: not stored_tokens())


def consent(gateway, extra=""):
    """Starts a connection, and gives it with the URL that the provider sends the browser back to."""
    started = gateway.admin.post("/connections", json={"service": "calendar", "owner": "alice"})
    assert started.status_code == 201, started.text
    redirect = gateway.client().get(started.json()["authorization_url"] + extra)
    assert redirect.status_code == 302, redirect.text
    return started.json(), httpx.URL(redirect.headers["Location"])


@pytest.mark.parametrize("kind", ["refresh_token", "access_token"])
def test_connecting_fills_the_vault_and_the_state_works_once(gateway, provider, kind):
    provider.gives_refresh_tokens = kind == "refresh_token"
    connection, callback = consent(gateway)
    asked = httpx.URL(connection["authorization_url"]).params
    assert [asked[name] for name in ("tenant", "scope", "prompt")] == ["t1", "cal", "consent"]

    page = gateway.client().get(callback.copy_add_param("iss", "https://provider.test"))
    assert page.status_code == 200 and "Connected to calendar" in page.text
    assert call(gateway, "calendar").status_code == 200
    assert gateway.admin.get("/credentials/calendar?owner=alice").json()["kind"] == kind
    assert gateway.admin.get(f"/connections/{connection['id']}").json()["status"] == "completed"
    events = gateway.events(resource_id=connection["id"])
    assert [event["type"] for event in events] == ["connection.initiated", "connection.completed"]
    assert events[1]["actor_scopes"] == events[0]["actor_scopes"]
    assert {(event["actor_id"], event["owner_id"]) for event in events} == {("admin", "alice")}

    calls = len(provider.asked)
    assert "used already" in refusal(gateway.client().get(callback))[1]
    assert len(provider.asked) == calls


@pytest.mark.parametrize("browser", [{"User-Agent": "Mozilla/5.0"}, {"Sec-Fetch-Site": "cross-site"}])
def test_a_browser_connects_nothing_until_its_person_confirms_for_whom(gateway, provider, browser):
    connection, callback = consent(gateway)

    page = gateway.client().get(callback, headers=browser)
    assert "Give alice access to your calendar account?" in page.text
    assert gateway.admin.get(f"/connections/{connection['id']}").json()["status"] == "pending"
    assert not provider.asked

    action = html.unescape(re.search('action="(.*?)"', page.text)[1])
    assert "Connected to calendar" in gateway.client().post(callback.join(action), headers=browser).text
    assert "used already" in gateway.client().get(callback, headers=browser).text


def test_a_code_is_worthless_with_another_connections_state(gateway):
    (_, first), (connection, second) = consent(gateway), consent(gateway)
    reply = gateway.client().get(second.copy_set_param("code", first.params["code"]))
    assert "invalid_grant" in refusal(reply)[1]
    assert gateway.event(type="connection.failed", resource_id=connection["id"])["outcome"] == "failure"


def test_a_refusal_is_recorded_and_the_providers_text_stays_out_of_the_page(gateway):
    connection, callback = consent(gateway, "&refuse=1")
    assert "access_denied" in refusal(gateway.client().get(callback))[1]
    assert "access_denied" in gateway.admin.get(f"/connections/{connection['id']}").json()["error"]

    _, callback = consent(gateway, "&refuse=1")
    page = gateway.client().get(callback.copy_set_param("error", "<script>"), headers={"Accept": "text/html"})
    assert page.status_code == 400 and "Not connected" in page.text and "script" not in page.text


def test_only_a_service_with_a_connect_flow_can_be_connected(gateway):
    assert "no connect flow" in refusal(gateway.admin.post("/connections", json={"service": "crowd"}))[1]
    services = gateway.admin.get("/services").json()["data"]
    assert [service["name"] for service in services if service["connectable"]] == ["calendar"]
