"""Nothing that was stored in one tenant becomes usable in another."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from tests.support.approvals import ASK, answer, id_of, status_of
from tests.support.oauth_provider import CLIENT_SECRET, OAuthProvider
from tests.support.people import fresh, new_agent, new_key, new_tenant, new_user, ok, refusal
from tests.support.vault import IN_VAULT, reconfigure, store

SECRET = "stored-in-the-first-tenant"


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    with closing(OAuthProvider()) as provider:
        services = {
            "own": upstream.service(auth=IN_VAULT),
            "api": upstream.service(default=ASK),
            "calendar": provider.service(grant="authorization_code"),
        }
        yield start_gateway(
            {
                "services": services,
                "network": {"allow_private": ["127.0.0.0/8", "::1/128"]},
                "approvals": {"hold": 0},
            },
            env={"CLIENT_SECRET": CLIENT_SECRET},
        )


@pytest.fixture
def world(gateway):
    """A user with an agent in the tenant `old`, and the admins of that tenant and of `new`."""
    old, new = new_tenant(gateway), new_tenant(gateway)
    user = new_user(gateway, tenant_id=old)
    return SimpleNamespace(
        old=old,
        new=new,
        user=user,
        agent=new_agent(gateway, user.api),
        old_admin=new_user(gateway, tenant_id=old, scopes=["tenant:admin"]),
        new_admin=new_user(gateway, tenant_id=new, scopes=["tenant:admin"]),
    )


def move(gateway, user_id, tenant_id):
    return gateway.admin.patch(f"/users/{user_id}", json={"tenant_id": tenant_id})


def use_credential_of(gateway, user_id, by):
    return gateway.agent(new_agent(gateway, by.api, owner_id=user_id).key).get("/own/whoami")


def test_a_user_with_a_credential_is_not_moved_until_it_is_deleted(gateway, world):
    user = world.user
    store(gateway, "own", SECRET, user.id)

    for destination in (world.new, None):
        refused = move(gateway, user.id, destination)
        assert refusal(refused) == "CONFLICT"
        assert f"gateway credentials delete own --owner {user.id}" in refused.json()["message"]
    assert gateway.agent(world.agent.key).get("/own/whoami").status_code == 200

    ok(user.api.delete("/credentials/own"))
    ok(move(gateway, user.id, world.new))
    assert refusal(use_credential_of(gateway, user.id, world.new_admin)) == "CREDENTIAL_MISSING"


def test_a_credential_from_outside_any_tenant_does_not_enter_one(gateway, world):
    loner = new_user(gateway)
    for owner in (loner.id, "alice"):
        store(gateway, "own", SECRET, owner)

    assert refusal(move(gateway, loner.id, world.new)) == "CONFLICT"
    assert refusal(gateway.admin.post("/users", json={"id": "alice", "tenant_id": world.new})) == "CONFLICT"


def test_a_user_who_is_deleted_and_restored_at_once_brings_nothing_along(gateway, world):
    user = new_user(gateway, tenant_id=world.old)
    store(gateway, "own", SECRET, user.id)

    ok(gateway.admin.delete(f"/users/{user.id}"))
    ok(gateway.admin.post("/users", json={"id": user.id, "tenant_id": world.new, "restore": True}))

    assert refusal(use_credential_of(gateway, user.id, world.new_admin)) == "CREDENTIAL_MISSING"
    assert len(gateway.events(type="credential.deleted", owner_id=user.id, tenant_id=world.old)) == 1


def test_a_tenant_cannot_take_over_a_name_that_the_config_has_dropped(gateway, world):
    declared, with_secret, with_agent = gateway.config["agents"], fresh("gone"), fresh("gone")
    reconfigure(gateway, agents=declared | {name: {"owner": name} for name in (with_secret, with_agent)})
    store(gateway, "own", SECRET, with_secret)
    new_agent(gateway, owner_id=with_agent)
    reconfigure(gateway, agents=declared)

    for name in (with_secret, with_agent):
        assert refusal(world.new_admin.api.post("/users", json={"id": name})) == "CONFLICT"


def test_a_connection_begun_in_one_tenant_does_not_finish_in_another(gateway, world):
    started = ok(
        world.old_admin.api.post("/connections", json={"service": "calendar", "owner": world.user.id})
    )
    callback = gateway.client().get(started["authorization_url"]).headers["Location"]

    ok(move(gateway, world.user.id, world.new))

    assert refusal(gateway.client().get(callback)) == "VALIDATION_ERROR"
    assert ok(world.new_admin.api.get("/credentials"))["data"] == []
    assert gateway.event(type="connection.failed", resource_id=started["id"])["tenant_id"] == world.old


def test_subscriptions_stay_behind(gateway, world, upstream):
    wish = {"channel": "webhook", "to": f"{upstream.url}/hook", "events": ["audit.gap"]}
    ok(gateway.admin.post("/subscriptions", json=wish | {"owner": world.user.id}))

    ok(move(gateway, world.user.id, world.new))

    assert ok(world.new_admin.api.get("/subscriptions"))["data"] == []


def hand_over(gateway, world):
    ok(gateway.admin.patch(f"/agents/{world.agent.id}", json={"owner_id": world.new_admin.id}))


def move_its_owner(gateway, world):
    ok(move(gateway, world.user.id, world.new))


@pytest.mark.parametrize("leave", [hand_over, move_its_owner])
def test_an_agent_leaves_its_keys_runs_grants_windows_and_certification_behind(gateway, world, leave):
    agent = gateway.agent(world.agent.key)
    grant, window, waiting = (agent.post(f"/api/{name}") for name in ("grant", "window", "waiting"))
    ok(answer(world.user.api, grant))
    ok(answer(world.user.api, window, window="1h"))
    run = ok(gateway.admin.post("/runs", json={"agent_id": world.agent.id}))
    ok(world.old_admin.api.post(f"/agents/{world.agent.id}/certify"))
    assert gateway.agent(run["token"]).get("/api/read").status_code == 200

    leave(gateway, world)

    for token in (world.agent.key, run["token"]):
        assert refusal(gateway.agent(token).get("/api/read")) == "UNAUTHORIZED"
    assert gateway.event(type="run.finished", agent_id=world.agent.id)["metadata"]["status"] == "cancelled"
    assert {status_of(gateway, each) for each in (grant, window, waiting)} == {"revoked"}
    assert ok(gateway.admin.get(f"/agents/{world.agent.id}"))["certification"] is None
    moved = gateway.agent(new_key(gateway, world.new_admin.api, agent_id=world.agent.id).key)
    assert refusal(moved.post("/api/grant")) == "APPROVAL_PENDING"


def test_a_run_does_not_follow_an_agent_that_the_config_gives_to_another_tenant(gateway, world):
    declared, name = gateway.config["agents"], fresh("declared")
    reconfigure(gateway, agents=declared | {name: {"owner": world.user.id, "capabilities": ["*"]}})
    client = gateway.agent(ok(gateway.admin.post("/runs", json={"agent_id": name}))["token"])
    assert client.get("/api/read").status_code == 200

    reconfigure(gateway, agents=declared | {name: {"owner": world.new_admin.id, "capabilities": ["*"]}})

    assert refusal(client.get("/api/read")) == "UNAUTHORIZED"


def test_the_new_tenant_cannot_read_the_old_ones_records_through_the_user(gateway, world):
    asked = gateway.agent(world.agent.key).post("/api/merger-plans")
    assert "merger-plans" in world.user.api.get("/audit").text

    ok(move(gateway, world.user.id, world.new))

    as_user = new_key(gateway, world.new_admin.api, user_id=world.user.id).api
    assert {event["tenant_id"] for event in ok(as_user.get("/audit"))["data"]} == {world.new}
    assert refusal(as_user.get(f"/approvals/{id_of(asked)}")) == "NOT_FOUND"
    record = gateway.event(type="approval.requested", resource_id=id_of(asked))
    assert refusal(as_user.get(f"/audit/{record['id']}")) == "NOT_FOUND"
