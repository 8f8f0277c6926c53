"""What the config and the environment declare, beside what is managed."""

import hashlib
import json
import signal

import pytest

from gateway.identity.admin_key import create_admin_key
from tests.support.gateway import ADMIN_KEY, AGENT_TOKEN
from tests.support.people import new_agent, new_key, new_token, new_user, ok, refusal
from tests.support.waiting import eventually

TOKENS = {name: f"{name}-token-0123456789abcdef" for name in ("filed", "leaky", "twin", "moved")}


def declared(token, **settings):
    return {"token": token, "capabilities": ["*"], **settings}


@pytest.fixture(scope="module")
def gateway(start_gateway, service):
    agents = {
        "coder": declared({"env": "CODER_TOKEN"}, owner="alice"),
        "unset": declared({"env": "NOT_SET"}),
        "twin-a": declared({"file": "twin"}),
        "twin-b": declared({"file": "twin"}),
        **{name: declared({"file": name}) for name in ("filed", "leaky", "moved")},
    }
    return start_gateway({"services": {"api": service.service()}, "agents": agents}, files=TOKENS)


def works(gateway, token):
    return gateway.agent(token).get("/api/x").status_code == 200


def reload(gateway, until, **sections):
    gateway.config |= sections
    gateway.write("gateway.yaml", gateway.config)
    gateway.process.send_signal(signal.SIGHUP)
    eventually(until)


def test_an_unusable_token_stops_only_its_agent_and_says_why(gateway):
    problems = {agent["id"]: agent["token_problem"] for agent in ok(gateway.admin.get("/agents"))["data"]}

    assert works(gateway, AGENT_TOKEN)
    assert not works(gateway, TOKENS["twin"])
    assert "NOT_SET is not set" in problems["unset"]
    assert "have the same token" in problems["twin-a"]


def test_a_changed_token_file_is_picked_up_and_ends_what_the_old_token_began(gateway, cuts):
    token = gateway.api(TOKENS["filed"]).post("/token", data={"grant_type": "client_credentials"})

    with cuts(gateway.agent(TOKENS["filed"]), "/api/endless"):
        gateway.write("filed", "a-new-token-0123456789\r\n".encode("utf-16"))

    assert works(gateway, "a-new-token-0123456789")
    assert not works(gateway, TOKENS["filed"])
    assert not works(gateway, ok(token)["access_token"])


def test_a_config_agent_is_suspended_and_given_keys_but_not_edited(gateway):
    extra = new_key(gateway, agent_id="coder")
    assert works(gateway, extra.key)

    ok(gateway.admin.post("/agents/coder/suspend"))
    reload(gateway, lambda: gateway.events(type="config.changed"), identity={"token_lifetime": "10m"})
    assert not works(gateway, AGENT_TOKEN)
    assert not works(gateway, extra.key)
    ok(gateway.admin.post("/agents/coder/reactivate"))

    assert works(gateway, AGENT_TOKEN)
    assert refusal(gateway.admin.patch("/agents/coder", json={"version": "2"})) == "CONFLICT"
    assert refusal(gateway.admin.post("/agents/coder/decommission")) == "CONFLICT"


def test_a_revoked_config_token_stays_revoked_until_it_is_replaced(gateway):
    key_id = ok(gateway.api(TOKENS["leaky"]).get("/me"))["key_id"]
    ok(gateway.admin.delete(f"/keys/{key_id}"))
    gateway.restart()
    assert not works(gateway, TOKENS["leaky"])

    gateway.write("leaky", "its-replacement-0123456789")
    eventually(lambda: works(gateway, "its-replacement-0123456789"))


def test_a_key_does_not_follow_its_agents_name_to_another_owner_or_into_the_config(gateway):
    squatter = new_agent(gateway, new_user(gateway).api, id="later", capabilities=[])
    earlier = new_key(gateway, agent_id="moved")
    agents = gateway.config["agents"] | {
        "later": {"owner": ok(squatter.api.get("/me"))["owner_id"], "capabilities": ["*"]},
        "moved": declared({"file": "moved"}, owner="alice"),
    }

    reload(gateway, lambda: not works(gateway, earlier.key), agents=agents)

    assert refusal(gateway.agent(squatter.key).get("/api/x")) == "UNAUTHORIZED"
    assert works(gateway, TOKENS["moved"])


def test_a_lost_admin_key_is_replaced_from_the_data_folder(gateway):
    lost, key = create_admin_key(gateway.data_dir), create_admin_key(gateway.data_dir)

    eventually(lambda: gateway.api(key).get("/users").status_code == 200)
    assert [gateway.api(each).get("/users").status_code for each in (lost, ADMIN_KEY)] == [401, 200]
    assert key not in (gateway.data_dir / "keys" / "admin-key.json").read_text()


def test_each_admin_key_from_init_is_recorded_once(start_own_gateway):
    gateway = start_own_gateway()

    def new_key():
        return json.loads(gateway.cli("init", "--new-admin-key", "--json").stdout)["admin_key"]

    def recorded(count):
        eventually(lambda: len(gateway.events(type="key.generated")) >= count)
        changes = json.loads(gateway.cli("audit", "lifecycle", "--json").stdout)
        return [change for change in changes if change["type"] == "key.generated"]

    new_key()
    [first] = recorded(1)
    assert (first["owner_id"], first["reason"]) == ("admin", "Made by `gateway init`")

    gateway.restart().stop()
    key = gateway.env["GATEWAY_ADMIN_KEY"] = new_key()  # as its `export` line has it
    gateway.start()
    gateway.admin = gateway.api(key)
    second, _ = recorded(2)
    assert first["resource_id"] in second["reason"]
    assert [each["id"] for each in ok(gateway.admin.get("/keys?user_id=admin"))["data"]] == [
        second["resource_id"]
    ]
    assert hashlib.sha256(key.encode()).hexdigest() not in str(gateway.events())


def test_the_default_agent_is_suspended_like_any_other_and_ends_with_its_setting(gateway, cuts):
    reload(gateway, lambda: works(gateway, None), default_agent="unset")
    ok(gateway.admin.post("/agents/unset/suspend"))
    assert not works(gateway, None)
    ok(gateway.admin.post("/agents/unset/reactivate"))

    with cuts(gateway.agent(None), "/api/endless"):
        reload(gateway, lambda: not works(gateway, None), default_agent=None)


def test_tokens_and_sessions_expire(gateway):
    user, browser = new_user(gateway), gateway.api(None)

    def short_lived():
        return ok(user.api.post("/token", data={"grant_type": "client_credentials"}))["expires_in"] == 1

    reload(gateway, short_lived, identity={"token_lifetime": "1s", "session_lifetime": "1s"})
    token = new_token(user)
    cookie = eventually(lambda: browser.post("/session", json={"key": user.key}).headers.get("Set-Cookie"))

    eventually(lambda: gateway.api(token).get("/me").json().get("details") == {"reason": "token_expired"})
    kept = {"Cookie": cookie.partition(";")[0]}
    eventually(lambda: browser.get("/me", headers=kept).json().get("details") == {"reason": "session_ended"})
