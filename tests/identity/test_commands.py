import json

import pytest
from click.testing import CliRunner

from gateway.cli.main import main
from tests.support.gateway import ADMIN_KEY
from tests.support.people import fresh, new_agent, ok, refusal


@pytest.fixture
def run(gateway):
    def run(*words, key=ADMIN_KEY, input=None, exit_code=0):
        env = {"GATEWAY_URL": gateway.admin_url, "GATEWAY_KEY": key}
        result = CliRunner().invoke(main, words, env=env, input=input, catch_exceptions=False)
        assert result.exit_code == exit_code, result.output
        return result.stderr if exit_code and result.stderr else result.stdout.strip()

    return run


def test_from_a_tenant_to_an_agents_first_call_and_back(gateway, run):
    tenant, user, agent = fresh("acme"), fresh("ann"), fresh("bot")
    run("tenants", "create", tenant)
    key = run("users", "create", user, "--tenant", tenant, "--capability", "api:*")
    assert "agents:manage" in run("agents", "create", agent, key=key, exit_code=1)
    run("users", "update", user, "--add-scope", "agents:manage")

    token = run("agents", "create", agent, "--capability", "api:read", key=key)

    assert gateway.agent(token).get("/api/x").status_code == 200
    assert run("agents", "list", key=key).splitlines()[1].split()[:3] == [agent, user, "active"]
    assert json.loads(run("whoami", "--json", key=token))["tenant_id"] == tenant
    assert gateway.event(type="agent.created", agent_id=agent)["source"] == "cli"

    run("tenants", "suspend", tenant)
    assert "suspended" in run("whoami", key=key, exit_code=1)
    assert "add --yes" in run("agents", "decommission", agent, "--json", exit_code=2)
    run("agents", "decommission", agent, "--yes")
    run("users", "delete", user, "--yes")
    run("tenants", "delete", tenant)
    assert tenant not in run("tenants", "list").split()


def test_update_changes_what_is_named_and_an_empty_value_clears(gateway, run):
    agent = new_agent(gateway, project="site", allowed_ips=["127.0.0.1"], quota={"requests_per_day": 5}).id
    options = ["--rate-limit", "10/h", "--requests-per-month", "90", "--allow-ip", "", "--project", ""]

    run("agents", "update", agent, "--remove-capability", "*", "--add-capability", "api:read", *options)

    assert (
        json.loads(run("agents", "show", agent, "--json")).items()
        >= {
            "capabilities": ["api:read"],
            "rate_limit": {"requests": 10, "per": 3600},
            "quota": {"requests_per_day": 5, "requests_per_month": 90},
            "allowed_ips": [],
            "project": None,
        }.items()
    )
    assert "cannot be removed" in run("agents", "update", agent, "--remove-capability", "typo", exit_code=2)


def test_keys_and_tokens(gateway, run):
    agent = new_agent(gateway)
    key = run("keys", "rotate", agent.key_id, "--overlap", "0")
    token = run("token", "issue", "--scope", "api:read", key=key)
    assert "api:read" in run("token", "introspect", input=token + "\r\n")

    run("token", "revoke", input=token)
    run("token", "introspect", input=token, exit_code=1)
    run("keys", "revoke", ok(gateway.api(key).get("/me"))["key_id"])

    listed = json.loads(run("keys", "list", "--agent", agent.id, "--json"))
    assert [key["status"] for key in listed] == ["revoked", "expired"]


def test_an_unset_shell_variable_neither_makes_an_admin_key_nor_stops_everyone(run):
    assert "agent_id" in run("keys", "create", "--agent", "", exit_code=1)
    assert "agent_id" in run("stop", "--agent", "", exit_code=1)


def test_a_bad_name_is_explained_in_words(run):
    assert "start with a letter or digit" in run("agents", "create", "my bot", exit_code=1)


def test_resuming_the_wrong_stop_names_the_right_one(gateway, run):
    agent = new_agent(gateway)
    run("stop", "--agent", agent.id)
    said = run("resume", exit_code=1)
    run("resume", "--agent", agent.id)
    assert agent.id in said and "gateway resume --agent" in said

    run("stop")
    said = run("resume", "--agent", agent.id, exit_code=1)
    run("resume")
    assert "All agents are stopped" in said


def test_stop_and_resume(gateway, run):
    agent = new_agent(gateway)
    run("stop", "--agent", agent.id, "--reason", "looping")
    run("stop")
    assert "looping" in run("stop", "--list")

    assert f"Still stopped: {agent.id}" in run("resume")
    assert refusal(gateway.agent(agent.key).get("/api/x")) == "EMERGENCY_STOP"
    run("resume", "--agent", agent.id)
    assert gateway.agent(agent.key).get("/api/x").status_code == 200


def test_login_prints_a_link_that_signs_in(gateway, run):
    base, _, link = run("login").partition("/#sign-in=")
    assert base == gateway.admin_url
    assert ok(gateway.api(None).post("/session", json={"link": link}))["me"]["id"] == "admin"
