import hashlib
import itertools
import json

import pytest
from msgspec.structs import replace

from gateway.config.rate_limit import RateLimit
from gateway.errors import GatewayError
from gateway.policy import request as request_module
from gateway.policy.judge import Judge
from gateway.policy.policy import Policy
from tests.policy.support import FORM, JSON, action, assert_refused, policy_of, rule, tool_call


def verdicts(policy, *requests):
    return [policy.decide(action(request)).verdict for request in requests]


def test_with_no_match_the_default_for_the_access_decides():
    policy = policy_of(write="require_approval")
    assert verdicts(policy, "GET /", "HEAD /", "OPTIONS /") == ["allow"] * 3
    assert verdicts(policy, "POST /", "PURGE /") == ["require_approval"] * 2
    assert policy.decide(action("PUT /")).rule == "default:api:write"


def test_a_rule_takes_the_place_of_the_default_and_the_strictest_wins():
    policy = policy_of(
        rule("allow", path="/v1/*"),
        rule("require_approval", method=["put", "delete"]),
        rule("deny", method="DELETE", path="/v1/keys/*"),
        write="deny",
    )
    requests = ("POST /v1/a/b", "PUT /v1/a", "DELETE /v1/keys/1", "POST /v2")
    assert verdicts(policy, *requests) == ["allow", "require_approval", "deny", "deny"]


@pytest.mark.parametrize(
    ("match", "applies"),
    [
        ({"service": "a*"}, True),
        ({"service": "API"}, True),
        ({"service": "other"}, False),
        ({"agent": ["tester", "cod*"]}, True),
        ({"agent": "code"}, False),
        ({"host": "API.Example.com."}, True),
        ({"host": "*.example.com:443"}, True),
        ({"host": "api.example.com:8443"}, False),
        ({"access": "read"}, True),
        ({"access": ["write"]}, False),
        ({"tool": "*"}, False),
        ({"operation": "*"}, False),
        ({"agent": "coder", "method": "POST"}, False),
    ],
)
def test_each_field_of_match(match, applies):
    assert (policy_of(rule("deny", **match)).decide(action()).verdict == "deny") == applies


@pytest.mark.parametrize(
    ("held", "request_line", "missing"),
    [
        (("api:read",), "GET /", ()),
        (("api:read",), "POST /", ("api:write",)),
        (("api:write",), "GET /", ("api:read",)),
        (("*:read",), "GET /", ()),
        (("apix:*", "ap?:*"), "GET /", ("api:read",)),
        ((), "GET /", ("api:read",)),
    ],
)
def test_capabilities_come_before_any_rule(held, request_line, missing):
    decision = policy_of(rule("allow")).decide(action(request_line, capabilities=held))
    assert decision.capabilities_missing == missing
    assert (decision.verdict, decision.rule) == (
        ("deny", "builtin:capabilities") if missing else ("allow", "rule-0")
    )


def test_a_rule_can_require_a_named_capability_and_leave_the_verdict_to_others():
    policy = policy_of({"match": {"path": "/drop"}, "capability": "db:drop"}, write="require_approval")
    lacking = policy.decide(action("POST /drop", capabilities=("api:*",)))
    assert_refused(lacking, "lacks the capability db:drop")
    assert lacking.rule == "rule-0"
    holding = policy.decide(action("POST /drop", capabilities=("api:*", "db:*")))
    assert (holding.verdict, holding.capabilities_matched) == ("require_approval", ("api:*", "db:*"))


@pytest.mark.parametrize(
    "condition",
    [
        "agent.id == 'coder' && agent.owner == 'alice' && agent.tenant == 'acme' && agent.project == ''",
        "agent.certified && agent.mode == 'enforced' && agent.version == '2' && '*' in agent.capabilities",
        "service == 'api' && host == 'api.example.com' && method == 'POST' && access == 'write'",
        "path == '/v1/a b'",
        "query.q == 'x y' && !has(query.other)",
        "headers['x-team'].lowerAscii() == 'core'",
        "time.getHours('Europe/Paris') == 13 && time.getDayOfWeek() == 0",
        "body.items.exists(item, item.price > 9.5) && body.?note.orValue('') == ''",
        "operation == '' && tool == '' && ref == '' && size(arguments) == 0",
    ],
)
def test_what_a_condition_can_read(condition):
    agent = {"owner_id": "alice", "tenant_id": "acme", "certified": True, "version": "2"}
    sent = action("POST /v1/a%20b?q=x+y&tag=1&tag=2", {"items": [{"price": 10}]}, {"X-Team": "Core"}, **agent)
    assert policy_of(rule("require_approval", condition)).decide(sent).verdict == "require_approval"
    assert policy_of(rule("require_approval", f"!({condition})")).decide(sent).verdict == "allow"


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("body.absent > 1", "absent"),
        ("int(body.text) > 1", "cannot convert"),
        ("body.text", "neither true nor false"),
        ("body.many.all(n, n == 0)", "budget"),
        ("query.k == '1'", "query['k'] is given more than once"),
        ("headers['x-a'] == '1'", "headers['x-a'] is given more than once"),
    ],
)
@pytest.mark.parametrize("verdict", ["allow", "deny"])
def test_a_condition_that_fails_denies_and_says_why(condition, cause, verdict):
    body = {"text": "private", "many": [0] * 10_001}
    sent = action("POST /?k=1&k=2", body, [("X-A", "1"), ("x-a", "2")])
    decision = policy_of(rule(verdict, condition), rule("allow")).decide(sent)
    assert_refused(decision, cause)
    assert decision.rule == "rule-0"
    assert "private" not in decision.reason


def test_a_number_that_cel_cannot_hold_denies_without_being_quoted():
    decision = policy_of(rule("allow", "body.n > 1")).decide(action("POST /", {"n": 4242424242424242424242}))
    assert_refused(decision, "out of range")
    assert "4242" not in decision.reason


def test_a_repeated_name_does_not_trouble_a_condition_on_another():
    policy = policy_of(rule("deny", "query.force == '1' || headers['x-a'] == '1'"))
    assert (
        policy.decide(action("GET /?force=0&e=1&e=2", headers=[("X-A", "0"), ("A", "1"), ("A", "2")])).verdict
        == "allow"
    )


def test_conditions_that_run_out_of_time_deny(monkeypatch):
    monkeypatch.setattr(request_module, "MAX_SECONDS", -1)
    assert_refused(policy_of(rule("allow", "true")).decide(action()), "its conditions took over")


def test_an_unforeseen_error_denies(monkeypatch):
    policy = policy_of()
    monkeypatch.setattr(policy, "examine", lambda *_: 1 / 0)
    assert (policy.decide(action()).verdict, policy.decide(action()).rule) == ("deny", "builtin:error")


@pytest.mark.parametrize(
    ("request_line", "headers"),
    [
        ("GET /", {"X-HTTP-Method-Override": "DELETE"}),
        ("POST /", {"x-http-method": " delete "}),
        ("POST /", {"X_Method_Override": "DELETE"}),
        ("POST /", {"X-HTTP-Method-Override": "GET, DELETE"}),
        ("POST /?a=1&%5Fmethod=delete", {}),
        ("DELETE /", {"X-HTTP-Method-Override": "GET"}),
        ("delete /", {}),
    ],
)
def test_a_method_override_is_judged_as_well_as_the_method(request_line, headers):
    assert (
        policy_of(rule("deny", method="DELETE")).decide(action(request_line, headers=headers)).rule
        == "rule-0"
    )


@pytest.mark.parametrize(
    "form", ["_method=DELETE", "a=1&%5F%6Dethod=%64elete", "_method=POST&_method=DELETE"]
)
@pytest.mark.parametrize(
    "policy",
    [
        policy_of(rule("deny", method="DELETE", path="/a")),
        policy_of(rule("deny", "method == 'DELETE'", path="/a")),
        policy_of(rule("allow", method="POST", path="/a"), write="deny"),
    ],
)
def test_a_method_override_in_a_form_is_judged_where_a_rule_goes_by_the_method(policy, form):
    assert policy.needs_body(action("POST /a", None, FORM))
    assert policy.decide(action("POST /a", form, FORM)).verdict == "deny"
    assert (
        policy.decide(action("POST /a", "text=x%26_method%3DDELETE&pay_method=card", FORM)).verdict == "allow"
    )
    assert not policy.needs_body(action("POST /b", None, FORM))
    assert not policy.needs_body(action("POST /a", None, JSON))
    assert not policy.needs_body(action("POST /a", None, {**FORM, "Content-Length": "2000000"}))


@pytest.mark.parametrize(
    ("when", "body"),
    [
        ("body.amount > 50", {"amount": 1, "Amount": 900}),
        ("has(body.role)", {"ROLE": "admin"}),
        ("'role' in body.user", {"user": {"Role": "admin"}}),
        ("body.?to[?'kind'].orValue('') == 'x'", {"to": {"\N{KELVIN SIGN}ind": "x"}}),
        ("body.items[0].price > 50", {"items": [{"price": 1, "Price": 900}]}),
    ],
)
def test_a_field_cannot_hide_from_a_condition_in_another_letter_case(when, body):
    assert_refused(policy_of(rule("deny", when)).decide(action("POST /", body)), "some servers read as")


def test_a_tools_argument_cannot_either():
    policy = policy_of(rule("deny", "has(arguments.path)"), protocol="mcp")
    assert_refused(policy.decide(action("POST /mcp", tool_call("read", Path=".env"))), "'Path'")


@pytest.mark.parametrize(
    "when", ["body.id == 2", "body.to.name == 'b' || body.to.Name == 'b'", "body.text.startsWith('x')"]
)
def test_letter_case_matters_only_in_the_fields_that_a_condition_names(when):
    body = {"id": 1, "text": "a", "to": {"ID": 1, "name": "a", "Name": "a"}, "x": 1, "X": 1}
    assert policy_of(rule("deny", when)).decide(action("POST /", body)).verdict == "allow"


def test_a_body_without_fields_is_refused_in_plain_words():
    decision = policy_of(rule("deny", "body.amount == '1'")).decide(action("POST /", "amount=1"))
    assert_refused(decision, "neither a JSON object nor a form")


def test_an_override_that_is_no_method_is_ambiguous():
    assert policy_of().decide(action(headers={"X-HTTP-Method": "DEL ETE"})).code == "AMBIGUOUS_REQUEST"


def test_the_record_of_a_decision():
    policy = policy_of({**rule("allow", path="/a"), "reason": "Fine", "obligations": ["record_payload"]})
    record = policy.decide(
        action("DELETE /a?b=1", "x", {"Accept": "*/*"}, capabilities=("api:*",))
    ).recorded()
    digest = hashlib.sha256(b"x").hexdigest()
    judged = f"coder\napi\nDELETE\nhttps://api.example.com:443/a?b=1\n{digest}\nAccept: */*"
    assert record.pop("evaluation_us") >= 0
    assert json.loads(json.dumps(record)) == {
        "verdict": "allow",
        "rule": "rule-0",
        "reason": "Fine",
        "access": "write",
        "risk": {"level": "high", "score": 65, "factors": {"write": 40, "delete": 25}},
        "capabilities_required": ["api:write"],
        "capabilities_matched": ["api:*"],
        "obligations": ["record_payload"],
        "policy_version": policy.version,
        "input_hash": hashlib.sha256(judged.encode()).hexdigest(),
    }


def test_the_highest_risk_that_a_rule_sets_replaces_the_inherent_one():
    policy = policy_of({"risk": 0}, {"match": {"path": "/b"}, "risk": "critical"})
    assert policy.decide(action("POST /a")).risk.score == 0
    risk = policy.decide(action("POST /b", headers={"X-HTTP-Method": "PUT"})).risk
    assert (risk.level, risk.score, risk.factors) == (
        "critical",
        100,
        {"rule:rule-1": 90, "method_override": 15},
    )


def asking(**terms):
    return {"decision": "require_approval", "approval": terms}


def test_approval_terms_satisfy_every_rule_that_asks():
    decision = policy_of(
        asking(approvers=["ann", "bo", "cy"], expire="1h", on_timeout="allow"),
        asking(approvers=["bo", "cy", "di"], quorum=2, expire="5m", hold="3s"),
    ).decide(action())
    terms = decision.approval
    assert decision.rules == ("rule-0", "rule-1")
    assert (terms.approvers, terms.quorum, terms.hold, terms.expire, terms.on_timeout) == (
        ("bo", "cy"),
        2,
        3,
        300,
        None,
    )


@pytest.mark.parametrize("other", [{"approvers": ["bo"]}, {"quorum": 2}])
def test_terms_that_nobody_could_meet_deny(other):
    assert_refused(
        policy_of(asking(approvers=["ann"]), asking(**other)).decide(action()), "too few approvers"
    )


def test_a_body_is_asked_for_only_where_a_rule_that_can_match_reads_it():
    policy = policy_of(
        rule("deny", "body.a == 1", method="POST", path="/read"),
        rule("deny", "path.contains('body')"),
        {"match": {"path": "/kept"}, "obligations": ["record_payload"]},
    )
    wanted = {
        "POST /read": True,
        "POST /READ/": True,
        "PUT /read": False,
        "POST /other": False,
        "PUT /kept": True,
    }
    assert {line: policy.needs_body(action(line, None)) for line in wanted} == wanted
    assert not policy.needs_body(action("POST /read", None, capabilities=()))
    assert_refused(policy.decide(action("POST /read", None)), "send it again")


def counted(judge, sent):
    try:
        judge.count(sent, judge.decide(sent))
    except GatewayError as error:
        return error.message.split(" is ")[0].removeprefix("The limit for ")
    return None


def test_rate_limits_for_an_agent_a_service_and_a_rule():
    each = {"match": {"path": "/each"}, "rate_limit": {"requests": 1}}
    shared = {"match": {"path": "/shared"}, "rate_limit": {"requests": 1, "shared": True}}
    judge = Judge(policy_of(each, shared, rate_limit={"requests": 5}))
    limited = action(id="limited", rate_limit=RateLimit(requests=1))
    assert [counted(judge, action("GET /each", id=id)) for id in "aab"] == [None, "rule rule-0", None]
    assert [counted(judge, action("GET /shared", id=id)) for id in "ab"] == [None, "rule rule-1"]
    assert [counted(judge, limited) for _ in range(2)] == [None, "agent limited"]
    assert [counted(judge, action(id=id)) for id in "cd"] == [None, "service api"]


def test_an_earlier_request_never_changes_a_decision(monkeypatch):
    monkeypatch.setattr("gateway.policy.policy.MAX_SETTLED", 40)
    rules = (
        rule("deny", agent="intern"),
        rule("deny", host="eu.example.com"),
        rule("deny", method="DELETE"),
        rule("allow", path="/Open/*"),
        rule("deny", 'query.force == "1"', path="/asks"),
    )
    seasoned = policy_of(*rules, write="require_approval")
    targets = ("/", "/Open/a", "/open/a", "/x//y", "/asks?force=0", "/asks?force=1", "/?_method=DELETE")
    others = ({}, {"id": "intern"}, {"capabilities": ("api:read",)}, {"host": "eu.example.com"}, {})
    for method, target, other in itertools.product(("GET", "POST"), targets, others):
        asked = action(f"{method} {target}", **other)
        fresh = Policy(seasoned.rules, seasoned.services, seasoned.body_limit)
        first, second = (replace(each.decide(asked), evaluation_us=0) for each in (seasoned, fresh))
        assert first == second


def test_a_respelled_header_is_refused_in_a_request_with_no_query_and_no_body():
    policy = policy_of(rule("deny", "'x-role' in headers"))
    assert_refused(policy.decide(action("GET /", headers=[("X_Role", "admin")])), "some servers read as")
