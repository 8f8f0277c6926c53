"""A mistyped rule or budget works as it was meant, or `check`, the load and the API point at it."""

import json

import pytest

from tests.support.waiting import eventually

RULES = """\
rules:
  - {name: express, match: {path: "/x/:id"}, decision: deny}
  - {name: regex, match: {path: /x/.*}, decision: deny}
  - {name: agent, match: {agent: codr}, decision: deny}
  - {name: method, when: "method == 'post'", decision: deny}
  - {name: amount, match: {path: /pay}, when: body.amount == 9000, decision: deny}
  - {name: held, match: {path: /refund}, when: "body.amount in [9000]", decision: require_approval,
     approval: {hold: 0s}}
"""
ELSEWHERE = "rules:\n  - {name: elsewhere, match: {path: /y}, decision: deny}\n"
MISTAKES = [
    ("policies/rules.yaml", 2, "Write `/x/{id}`"),
    ("policies/rules.yaml", 3, "Write `/x/*`"),
    ("policies/rules.yaml", 4, "Did you mean `coder`"),
    ("policies/rules.yaml", 5, "Did you mean `POST`"),
    ("policies/team/more.yaml", 1, "Move it to `policies/more.yaml`"),
    ("gateway.yaml", None, "Did you mean `coder`"),
]


def config_for(upstream, **more):
    shop = {"url": upstream.url, "ca_file": str(upstream.ca_file), "auth": {"type": "none"}}
    return {"policies": "policies", "services": {"shop": {**shop, "default": {"write": "allow"}}}, **more}


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    config = config_for(upstream, runs={"budgets": [{"agent": "codr", "per": "day", "requests": 1}]})
    return start_gateway(config, files={"policies/rules.yaml": RULES, "policies/team/more.yaml": ELSEWHERE})


def logged(gateway, message="a rule or setting may not do what was meant"):
    lines = map(json.loads, gateway.logs.rpartition("\n")[0].splitlines())
    return [line for line in lines if line["message"] == message and line["level"] == "warning"]


def assert_points_at_each_mistake(gateway, warnings):
    budget_line = gateway.config_file.read_text().splitlines().index("  - agent: codr") + 1
    assert len(warnings) == len(MISTAKES)
    for file, line, fix in MISTAKES:
        assert [each for each in warnings if f"{file}:{line or budget_line}:" in each and fix in each]


def test_check_points_at_each_mistake_and_fails_only_if_strict(gateway):
    checked = gateway.cli("check")
    assert checked.returncode == 0
    assert_points_at_each_mistake(gateway, checked.stderr.split("Warning: ")[1:])
    strict = gateway.cli("check", "--strict", "--json")
    assert strict.returncode == 1
    assert_points_at_each_mistake(gateway, json.loads(strict.stdout)["warnings"])


def test_the_start_points_at_each_mistake(gateway):
    warnings = [f"{each['file']}:{each['line']}: {each['fix']}" for each in logged(gateway)]
    assert_points_at_each_mistake(gateway, warnings)


def test_the_api_and_policy_show_point_at_each_mistake(gateway):
    policy = gateway.admin.get("/policy").json()
    assert_points_at_each_mistake(gateway, policy["warnings"])
    rules = [each["rule"] for each in policy["warning_details"]]
    assert rules == [None, None, "express", "regex", "agent", "method"]
    assert_points_at_each_mistake(gateway, gateway.cli("policy", "show").stderr.split("Warning: ")[1:])


def test_a_number_in_a_rule_is_compared_with_the_text_of_a_form(start_own_gateway, upstream):
    gateway = start_own_gateway(config_for(upstream), files={"policies/rules.yaml": RULES})
    agent = gateway.agent()
    for amount in ("9000", "09000", "9e3"):
        refused = agent.post("/shop/pay", data={"amount": amount})
        assert (refused.status_code, "Rule amount denies" in refused.text) == (403, True)
    assert agent.post("/shop/pay", data={"amount": "1"}).status_code == 200
    assert "APPROVAL" in agent.post("/shop/refund", data={"amount": "9000"}).text
    assert agent.post("/shop/refund", data={"amount": "1"}).status_code == 200

    def noted():
        for path in ("/shop/pay", "/shop/refund"):  # again, since a slow machine leaves some to a worker
            agent.post(path, data={"amount": "9000"})
        lines = logged(gateway, "a condition expects a field in another type or shape than a request had")
        return sorted(each["source"] for each in lines) == ["rules.yaml:6", "rules.yaml:7"]

    eventually(noted)
    shown = gateway.admin.get("/policy").json()["warning_details"]
    assert [each["rule"] for each in shown if "int(body.amount)" in each["suggestion"]] == ["amount", "held"]


def test_a_reload_points_at_a_new_mistake_and_its_fix_makes_the_rule_work(start_own_gateway, upstream):
    gateway = start_own_gateway(config_for(upstream), files={"policies/rules.yaml": ELSEWHERE})
    assert gateway.cli("check", "--strict").returncode == 0 and not logged(gateway)
    gateway.write("policies/rules.yaml", ELSEWHERE.replace("/y", '"/x/:id"'))
    [warning] = eventually(lambda: logged(gateway))
    assert gateway.agent().get("/shop/x/1").status_code == 200

    gateway.write("policies/rules.yaml", ELSEWHERE.replace("/y", json.dumps(warning["fix"].split("`")[1])))
    eventually(lambda: gateway.agent().get("/shop/x/1").status_code == 403)
    assert gateway.admin.get("/policy").json()["warnings"] == []


def test_the_running_gateway_knows_the_agents_and_users_that_the_api_made(start_own_gateway, upstream):
    rule = {
        "name": "r",
        "match": {"agent": "reviewer"},
        "when": "agent.tenant != 'acme'",
        "decision": "require_approval",
        "approval": {"approvers": ["bob"]},
    }
    gateway = start_own_gateway(config_for(upstream), files={"policies/rules.yaml": {"rules": [rule]}})

    def make(kind, **fields):
        assert gateway.admin.post(f"/{kind}", json=fields).status_code == 201
        return [each["message"] for each in gateway.admin.get("/policy").json()["warning_details"]]

    nobody = "rule r: no user who may approve is named `bob`"
    assert len(logged(gateway)) == 3
    assert make("tenants", id="acme") == ["rule r: no agent is named `reviewer`", nobody]
    assert make("agents", id="reviewer", owner_id="admin", capabilities=["shop:read"]) == [nobody]
    assert make("users", id="bob", scopes=["audit:read"]) == [nobody]
    assert gateway.admin.patch("/users/bob", json={"scopes": ["approvals:decide"]}).status_code == 200
    assert make("users", id="alcie") == ["this is another user than `alcie`"]
    assert gateway.cli("check", "--strict").returncode == 0


def test_a_large_form_is_judged_alike_and_the_log_stays_json(gateway):
    refused = gateway.agent().post("/shop/pay", data={"amount": "9000", "note": "x" * 500_000})
    assert "Rule amount denies" in refused.text
    assert all(line.startswith("{") for line in gateway.logs.splitlines())
