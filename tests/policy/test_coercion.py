"""Conditions that expect another type or shape than a request has."""

import itertools
from urllib.parse import urlencode

import pytest

from gateway.policy.conditions import Condition
from gateway.policy.rules import STRICTNESS, VERDICTS
from gateway.policy.syntax import Apply, Constant, Loop, Name
from tests.policy.support import FORM, action, assert_refused, policy_of, rule, tool_call


def verdict(policy, body):
    return policy.decide(action("POST /pay", body, FORM if isinstance(body, str) else None)).verdict


@pytest.mark.parametrize(
    ("when", "meant", "other"),
    [
        ("body.amount == 9000", "amount=9000", "amount=1"),
        ("9000 == body['amount']", "amount=%2B09000.0", "amount=90000"),
        ("body.amount == 9000", "amount=9e3", "amount=nan"),
        ("body.amount == 9000", "amount=" + "0" * 5000 + "9000", "amount=" + "9" * 5000),
        ("body.amount == -1.5", "amount=-1.50", "amount=1.5"),
        ("body.amount in [8000, 9000]", "amount=9000", "amount=1"),
        ("body.?amount.orValue(0) == 9000", "amount=9000", "x=9000"),
        ("!(body.amount != 9000)", "amount=9000", "amount=1"),
        ("body.force == true", "force=True", "force=false"),
        ("body.force == true", "force=on", "force=maybe"),
        ("body.force == true", {"force": 1}, {"force": 0}),
        ("body.safe == false", {"safe": "false"}, {"safe": None}),
        ("body.force == 'true'", {"force": True}, {"force": False}),
        ("body.amount == '9000'", {"amount": 9000}, {"amount": 1}),
        ("body.amount == 9000", {"amount": "9000"}, {"amount": ["9000"]}),
        ("body.id == 9007199254740993", "id=9007199254740993", "id=9007199254740992"),
        ("body.items.exists(i, i.count == 7)", {"items": [{"count": "7"}]}, {"items": [{"count": "1"}]}),
        ("body.items[0] == 7", {"items": ["7"]}, {"items": ["1", "7"]}),
        ("7 in body['ids[]']", "ids[]=1&ids[]=7", "ids[]=1"),
        ("has(body.metadata) && body.metadata.order == 7", "metadata[order]=7", "metadata[order]=1"),
        ("body.?card.?owner.?name.orValue('') == 'x'", "card[owner][name]=x", "card[owner][name]=y"),
        ("has(body.expand) && 'number' in body.expand", "expand[]=number", "expand[]=name"),
        ("has(body.expand) && 'number' in body.expand", "expand[1]=number&expand[0]=a", "expand[0]=a"),
        ("'transfer' in body", "transfer[to]=mallory", "transfers[to]=mallory"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_denial_covers_what_its_author_meant_and_no_more(when, meant, other):
    policy = policy_of(rule("deny", when))
    decision = policy.decide(action("POST /pay", meant, FORM if isinstance(meant, str) else None))
    assert (decision.verdict, decision.reason) == ("deny", "Rule rule-0 denies this")
    assert verdict(policy, other) == "allow"


def test_a_denial_that_fails_in_the_second_reading_denies():
    policy = policy_of(rule("deny", "body.amount == 9000 && body.to != 'us'"))
    assert (verdict(policy, "amount=9000"), verdict(policy, "amount=9000&to=us")) == ("deny", "allow")


def test_ordering_a_forms_text_against_a_number_denies_and_names_the_fix():
    decision = policy_of(rule("allow", "body.amount < 5")).decide(action("POST /pay", "amount=1", FORM))
    assert_refused(decision, "needs int(...)")


def test_the_arguments_of_a_tool_are_read_in_both_ways_too():
    policy = policy_of(rule("deny", "arguments.force == true", tool="rm"), protocol="mcp")
    assert policy.decide(action("POST /mcp", tool_call("rm", force="true"))).verdict == "deny"
    assert policy.decide(action("POST /mcp", tool_call("rm", force="no"))).verdict == "allow"


@pytest.mark.parametrize(("decision", "default"), list(itertools.product(VERDICTS, VERDICTS)))
@pytest.mark.parametrize("operator", ["==", "!="])
def test_the_stricter_of_the_two_readings_holds(decision, default, operator):
    policy = policy_of(rule(decision, f"body.amount {operator} 9000"), write=default)
    as_sent = decision if operator == "!=" else default  # text never equals a number
    for amount in (1, 9000):
        as_meant = verdict(policy, {"amount": amount})
        assert verdict(policy, urlencode({"amount": amount})) == max(as_sent, as_meant, key=STRICTNESS.get)


@pytest.mark.parametrize(
    "when",
    ["body.n == 5 || body.n == '5'", "body.n.startsWith('5') || body.n == 5", "int(body.n) == 5"],
)
def test_a_condition_that_deals_with_text_itself_still_allows(when):
    assert verdict(policy_of(rule("allow", when), write="deny"), "n=5") == "allow"


def test_the_second_reading_leaves_the_body_as_it_was_for_other_rules():
    policy = policy_of(rule("allow", "body.a.n == 5"), rule("deny", "type(body.a.n) == string"))
    assert verdict(policy, {"a": {"n": "5"}}) == "deny"


def test_names_that_clash_or_nest_without_end_are_still_judged():
    policy = policy_of(rule("deny", "has(body.a)"))
    for form in ("a[b]=1&a[b][c]=2", "a[b][c]=2&a[b]=1", "a[]=1&a[x]=2", "a" + "[x]" * 50_000 + "=1"):
        assert policy.decide(action("POST /pay", form, FORM)).rule == "rule-0"


def test_the_syntax_tree_has_every_kind_of_expression():
    source = "has(body.a) && body.b in [-1, 2u, -0.5, 'é', '', false, null, b'x', {'k': agent.id}]"
    constants = map(Constant, (-1, 2, -0.5, "é", "", False, None, b"x"))
    items = Apply("list", (*constants, Apply("map", (Constant("k"),))))
    field = Apply("_[_]", (Name("body"), Constant("b")))
    has = Apply("@in", (Constant("a"), Name("body")))
    assert Condition(source).tree() == Apply("_&&_", (has, Apply("@in", (field, items))))
    loop = Condition("agent.capabilities.all(c, c != '')").tree()
    assert isinstance(loop, Loop) and (loop.variable, loop.over) == ("c", Name("agent.capabilities"))
