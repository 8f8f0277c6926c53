"""Spellings of fields, GraphQL parameters and numbers that a server reads otherwise than they look."""

import pytest

from tests.support.approvals import ASK, answer
from tests.support.people import ok

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
JSON = {"Content-Type": "application/json"}
MULTIPART = {"Content-Type": "multipart/form-data; boundary=edge"}
READ = '{"query": "{ a }"}'
PAY = "mutation($n: Int) { pay(amount: $n) }"
RULES = [
    {"match": {"path": "/items/*", "method": "DELETE"}},
    {"match": {"path": "/jobs"}, "when": "'force' in query"},
    {"match": {"path": "/pay"}, "when": "has(body.amount) && int(body.amount) > 5000"},
    {"match": {"path": "/trial"}, "when": "!('dry_run' in query)"},
    {"match": {"operation": "mutation.drop"}},
]


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    services = {
        "api": upstream.service(),
        "graph": upstream.service(protocol="graphql"),
        "tools": upstream.service(protocol="mcp", default=ASK),
    }
    rules = [{"name": f"rule-{at}", "decision": "deny", **rule} for at, rule in enumerate(RULES)]
    config = {"services": services, "policies": "rules", "approvals": {"hold": 0}}
    return start_gateway(config, files={"rules/rules.yaml": {"rules": rules}})


def part(name, value):
    return f'--edge\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n{value}\r\n--edge--\r\n'


REFUSED = {
    "a decoy separator after a NUL": ("POST /api/items/1?_method%00%3B=DELETE", {}, ""),
    "a decoy value after a NUL": ("POST /api/items/1?_method%00%3DPOST%26=DELETE", {}, ""),
    "a decoy separator in a form": ("POST /api/items/1", FORM, "_method%00;=DELETE"),
    "an encoded separator after a bracket": ("POST /api/items/1?[_method]%26=DELETE", {}, ""),
    "a ; after a bracket": ("POST /api/items/1", FORM, "_method[];x=DELETE"),
    "a decoy value before a bracket": ("POST /api/items/1", FORM, "[_method]x=POST;]=DELETE"),
    "a value that Express takes for part of the name": ("GET /api/trial?dry_run=]=", {}, ""),
    "a second ? before the method": ("POST /api/items/1??_method=DELETE", {}, ""),
    "a second ? before a field": ("GET /api/jobs??force=1", {}, ""),
    "a ? at the start of a form": ("POST /api/pay", FORM, "?amount=9000"),
    "a ? at the start of a searched form": ("POST /api/jobs", FORM, "?force=1"),
    "Rails' other type for JSON": ("POST /api/jobs", {"Content-Type": "text/x-json"}, '{"force": 1}'),
    "a part's name behind wide spaces": ("POST /api/jobs", MULTIPART, part("\u3000" * 30 + "force", 1)),
    "a document in brackets": ("POST /graph/graphql?[query]=mutation{drop}", JSON, READ),
    "a document behind a space": ("POST /graph/graphql?+query=mutation{drop}", JSON, READ),
    "a document in capitals": ("GET /graph/graphql?Query=mutation{drop}", {}, ""),
    "a document away from the endpoint": ("GET /graph/other?[query]=mutation{drop}", {}, ""),
    "variables in the URL": ("POST /graph/graphql?variables[n]=9", JSON, f'{{"query": "{PAY}"}}'),
    "variables away from the endpoint": ("POST /graph/other?variables={}", JSON, f'{{"query": "{PAY}"}}'),
    "variables in a form": ("POST /graph/graphql", FORM, f"query={PAY}&variables[n]=9"),
    "a document in a GET's multipart body": (
        "GET /graph/graphql",
        MULTIPART,
        part("query", "mutation{drop}"),
    ),
    "a document that is a form too": (
        "POST /graph/graphql",
        {"Content-Type": f"application/graphql; {FORM['Content-Type']}"},
        "{ a } #&query=mutation{drop}",
    ),
}
SENT = {
    "a long name in Japanese": ("POST /api/jobs", MULTIPART, part("名前" * 20, 1)),
    "a long name in Russian": ("POST /api/jobs", MULTIPART, part("название поля " * 5, 1)),
    "a plain override": ("POST /api/items/1?a=%20&_method=%50UT&b=1", {}, ""),
    "brackets in other fields": ("GET /api/trial?dry_run=1&a[b]=c[d]=e", {}, ""),
    "a ? in a value": ("GET /api/jobs?next=/a?force", {}, ""),
    "another parameter beside a document": ("POST /graph/graphql?query_label=a", JSON, READ),
    "a search away from the endpoint": ("GET /graph/search?query[kind]=mutation", {}, ""),
}


def reaches_upstream(gateway, upstream, line, headers, body):
    before = len(upstream.seen)
    reply = gateway.agent().request(*line.split(), headers=headers, content=body)
    assert reply.headers.get("X-Gateway-Error") in (None, "POLICY_DENIED", "AMBIGUOUS_REQUEST")
    return len(upstream.seen) > before


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_not_sent(gateway, upstream, name):
    assert not reaches_upstream(gateway, upstream, *REFUSED[name])


@pytest.mark.parametrize("name", SENT)
def test_a_harmless_look_alike_is_sent(gateway, upstream, name):
    assert reaches_upstream(gateway, upstream, *SENT[name])


@pytest.mark.parametrize(
    ("approved", "other"), [("9007199254740992.0", "9007199254740993.0"), ("1e999", "2e999")]
)
def test_a_grant_for_a_tool_call_covers_no_number_that_only_rounds_to_its_own(gateway, approved, other):
    def call(number, call_id):
        params = f'{{"name": "pay", "arguments": {{"amount": {number}}}}}'
        body = f'{{"jsonrpc": "2.0", "id": {call_id}, "method": "tools/call", "params": {params}}}'
        return gateway.agent().post("/tools/mcp", headers=JSON, content=body)

    ok(answer(gateway.admin, call(approved, 1)))
    assert call(other, 2).headers.get("X-Gateway-Error") == "APPROVAL_PENDING"
    assert call(approved, 3).status_code == 200
