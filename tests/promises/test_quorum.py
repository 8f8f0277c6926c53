"""One person cannot be a quorum, or stand in for a named approver."""

import json
import sqlite3
from contextlib import closing

import pytest

from gateway.identity.keys import MAX_ENDED_KEYS
from tests.support.approvals import answer, id_of, status_of
from tests.support.people import fresh, new_agent, new_key, new_tenant, new_token, new_user, ok, refusal


def rule(name, **terms):
    return {"name": name, "match": {"path": f"/{name}/**"}, "decision": "require_approval", "approval": terms}


RULES = [
    rule("pair", approvers=["ann", "ben"], quorum=2),
    rule("any-two", quorum=2),
    rule("one", approvers=["ann"]),
]


class Team:
    """A tenant with its admin `boss`, the approvers ann and ben, and an agent of ann's."""

    def __init__(self, start, upstream):
        config = {"services": {"api": upstream.service()}, "policies": "./rules", "approvals": {"hold": 0}}
        config["approvals"]["max_open_per_agent"] = 100
        self.gateway = gateway = start(config, files={"rules/rules.yaml": {"rules": RULES}})
        self.tenant = new_tenant(gateway)
        self.boss = self.new_admin()
        for name in ("ann", "ben"):
            ok(self.boss.api.post("/users", json={"id": name}))
        self.token = new_agent(gateway, owner_id="ann").key

    def new_admin(self):
        return new_user(self.gateway, tenant_id=self.tenant, scopes=["tenant:admin"])

    def key(self, user_id, by=None):
        return new_key(self.gateway, by and by.api, user_id=user_id)

    def ask(self, rule):
        return self.gateway.agent(self.token).post(f"/api/{rule}/{fresh('wire')}")


@pytest.fixture(scope="module")
def team(start_gateway, upstream):
    return Team(start_gateway, upstream)


def test_keys_that_one_admin_made_count_as_one_person_and_the_record_names_the_admin(team, upstream):
    gateway, boss, asked = team.gateway, team.boss, team.ask("pair")
    ann, ben = team.key("ann", by=boss), team.key("ben", by=boss)

    assert ok(answer(ann.api, asked))["answers"][0]["key_made_by"] == [boss.id]
    second = answer(ben.api, asked)

    assert (refusal(second), second.json()["details"]["key_made_by"]) == ("CONFLICT", [boss.id])
    seen = ok(ben.api.get(f"/approvals/{id_of(asked)}"))
    assert (seen["status"], seen["can_approve"]) == ("pending", False)
    assert boss.id in seen["key_problem"]
    assert refusal(gateway.agent(team.token).post(asked.request.url)) == "APPROVAL_PENDING"
    assert gateway.event(type="key.generated", resource_id=ann.key_id)["metadata"]["after"]["made_by"] == [
        boss.id
    ]
    assert f"with a key made by {boss.id}" in gateway.cli("approvals", "show", id_of(asked)).stdout

    ok(answer(team.key("ben").api, asked))
    sent = gateway.agent(team.token).post(asked.request.url)
    authorized = gateway.event(type="action.authorized", action_id=sent.headers["X-Gateway-Request-Id"])
    granted = gateway.event(type="approval.granted", resource_id=id_of(asked))
    makers = [{"user_id": "ann", "made_by": [boss.id]}]
    assert authorized["metadata"]["approval"]["keys_made_by"] == granted["metadata"]["keys_made_by"] == makers


def own_new_key(team, ben):
    return team.key("ben", by=ben).api


def rotated_and_revoked(team, ben):
    new = team.gateway.api(ok(ben.api.post(f"/keys/{ben.key_id}/rotate"))["key"])
    ok(new.delete(f"/keys/{ben.key_id}"))
    return new


def rotated_for_its_holder(team, _ben):
    return team.gateway.api(ok(team.boss.api.post(f"/keys/{team.key('ben').key_id}/rotate"))["key"])


def token(team, ben):
    return team.gateway.api(new_token(ben))


def key_from_token(team, ben):
    return new_key(team.gateway, token(team, ben)).api


def session_from_link(team, ben):
    link = ok(ben.api.post("/session/links"))["url"].partition("#sign-in=")[2]
    browser = team.gateway.api(None)
    browser.headers["X-CSRF-Token"] = ok(browser.post("/session", json={"link": link}))["csrf_token"]
    return browser


def through_a_made_up_admin(team, _ben):
    fields = {"id": fresh("puppet"), "scopes": ["tenant:admin"]}
    puppet = team.key(ok(team.boss.api.post("/users", json=fields))["id"], by=team.boss)
    ben = team.key("ben", by=puppet)
    ok(team.boss.api.delete(f"/users/{puppet.id}"))
    return ben.api


@pytest.mark.parametrize(
    "disguise",
    [own_new_key, rotated_and_revoked, rotated_for_its_holder, token, key_from_token, session_from_link,
     through_a_made_up_admin],
)  # fmt: skip
def test_whatever_descends_from_a_key_counts_as_its_maker(team, disguise):
    asked = team.ask("pair")
    ok(answer(team.key("ann", by=team.boss).api, asked))

    assert refusal(answer(disguise(team, team.key("ben", by=team.boss)), asked)) == "CONFLICT"
    assert status_of(team.gateway, asked) == "pending"


def test_an_admin_and_an_owner_of_their_making_are_one_person_in_either_order(team):
    gateway, boss = team.gateway, team.boss
    puppet = team.key(ok(boss.api.post("/users", json={"id": fresh("puppet")}))["id"], by=boss)
    agent = new_agent(gateway, owner_id="ann")
    ok(boss.api.patch(f"/agents/{agent.id}", json={"owner_id": puppet.id}))
    client = gateway.agent(new_key(gateway, boss.api, agent_id=agent.id).key)

    for first, second in ((boss, puppet), (puppet, boss)):
        asked = client.post(f"/api/any-two/{fresh('wire')}")
        ok(answer(first.api, asked))
        assert refusal(answer(second.api, asked)) == "CONFLICT"


def test_a_key_for_the_built_in_admin_does_not_hide_who_made_it(team):
    eve, asked = new_user(team.gateway, scopes=["admin"]), team.ask("pair")
    as_admin = team.key("admin", by=eve)

    ok(answer(team.key("ann", by=as_admin).api, asked))

    assert refusal(answer(team.key("ben", by=as_admin).api, asked)) == "CONFLICT"


def test_keys_from_the_built_in_admin_or_from_two_admins_count_as_two(team):
    for makers in ((None, None), (team.boss, team.new_admin())):
        asked = team.ask("pair")
        for user_id, maker in zip(("ann", "ben"), makers, strict=True):
            ok(answer(team.key(user_id, by=maker).api, asked))
        assert status_of(team.gateway, asked) == "granted"


def test_an_admin_who_is_not_named_cannot_approve_as_the_one_who_is(team):
    asked = team.ask("one")

    refused = answer(team.key("ann", by=team.boss).api, asked)

    assert refusal(refused) == "INSUFFICIENT_SCOPE"
    assert "gateway keys create --user ann" in refused.json()["message"]
    assert ok(answer(team.key("ann").api, asked))["status"] == "granted"


def test_the_makers_of_keys_that_do_not_list_them_are_inferred(start_own_gateway, upstream):
    team = Team(start_own_gateway, upstream)
    gateway, half = team.gateway, team.ask("pair")
    real_ben, ann = team.key("ben"), team.key("ann", by=team.boss)
    bens_first = team.key("ben", by=team.boss)
    ben = team.key("ben", by=bens_first)
    ok(answer(ann.api, half))
    forgotten = [team.new_admin(), team.new_admin()]
    orphans = [team.key(name, by=maker) for name, maker in zip(("ann", "ben"), forgotten, strict=True)]
    gateway.stop()
    with closing(sqlite3.connect(gateway.data_dir / "control.db")) as store, store:
        store.execute(
            "UPDATE documents SET json = json_remove(json, '$.made_by', '$.answers[0].key_made_by')"
        )
        for maker in forgotten:
            store.execute(
                "DELETE FROM documents WHERE instr(json, ?) AND collection LIKE 'key%'",
                [json.dumps(maker.key_id)],
            )
    gateway.start()

    def makers(key):
        return ok(gateway.admin.get(f"/keys/{key.key_id}"))["made_by"]

    # Ended keys give way to newer ones, but not while they show who made another.
    ok(gateway.admin.delete(f"/keys/{bens_first.key_id}"))
    for _ in range(MAX_ENDED_KEYS + 1):
        ok(gateway.admin.delete(f"/keys/{ok(gateway.admin.post('/keys', json={'user_id': 'ben'}))['id']}"))
    assert (makers(real_ben), makers(ann), makers(ben)) == ([], [team.boss.id], [team.boss.id])
    assert refusal(answer(gateway.api(ben.key), half)) == "CONFLICT"
    assert ok(answer(gateway.api(real_ben.key), half))["status"] == "granted"
    assert all("(unknown)" in makers(key) for key in orphans)
