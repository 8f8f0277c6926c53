"""`gateway policy explain` and the running gateway give one verdict, for any request."""

import gzip
import json
import random
from collections import Counter

import pytest
from click.testing import CliRunner

from gateway.cli.decide.policy import explain
from tests.support.gateway import AGENT_TOKEN
from tests.support.wire import Wire, proxy_login

REQUESTS = 400
TOKENS = {"coder": AGENT_TOKEN, "reader": "test-reader-token-91c4e07b52aa"}
RULES = [
    {"match": {"path": "/**/admin"}, "decision": "deny"},
    {"match": {"method": "DELETE"}, "decision": "require_approval"},
    {"match": {"path": "/**/pay"}, "when": "int(body.?amount.orValue(0)) > 50", "decision": "deny"},
    {"match": {"path": "/**/notes"}, "decision": "allow", "obligations": ["record_payload"]},
    {"match": {"path": "/botGATEWAY_PLACEHOLDER/pay"}, "decision": "require_approval"},
    {"match": {"tool": "delete_*"}, "decision": "deny"},
    {"match": {"operation": "mutation"}, "decision": "require_approval"},
    {"when": "'x-danger' in headers || 'x-gateway-run' in headers || 'te' in headers", "decision": "deny"},
    {"when": "headers[?'content-length'].orValue('') == '10'", "decision": "require_approval"},
    {"match": {"path": "/**/items"}, "when": "!headers.host.startsWith('localhost:')", "decision": "deny"},
    {"match": {"method": "GET"}, "when": "query.?force.orValue('') == '1'", "decision": "deny"},
]
METHODS = ["GET"] * 4 + ["POST"] * 5 + ["PUT", "DELETE", "HEAD", "FROB"]
PATHS = ["/items", "/pay", "/notes", "/mcp", "/graphql"] * 3 + [
    *("/admin", "/%61dmin", "//admin/", "/a/../items", "/hr/pay", "/%68r/admin", "/bot123/pay", "/items#x"),
    "/a" * 700 + "/admin",
]
QUERIES = [""] * 8 + ["?", "?force=1", "?force=1&force=2", "?_method=DELETE", "?amount=9000", "?a=1#b"]
HEADERS = [
    [("Connection", "Upgrade"), ("Upgrade", "websocket")],
    [("Connection", "Upgrade"), ("Upgrade", "websocket")],
    [("Upgrade", "websocket")],
    [("X-Danger", "1")],
    [("X-Danger", "1"), ("Connection", "X-Danger")],
    [("X-Gateway-Run", "nightly")],
    [("TE", "trailers")],
    [("X-HTTP-Method-Override", "DELETE")],
    [("X-HTTP-Method-Override", "GET"), ("X-HTTP-Method-Override", "DELETE")],
    [("X-Original-URL", "/admin")],
    [("Content-Type", "text/plain"), ("Content-Type", "application/json")],
    [("X-Padding", "x" * 9000)],
]
JSON, FORM = ("Content-Type", "application/json"), ("Content-Type", "application/x-www-form-urlencoded")
TOOL_CALL = '{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "%s"}}'
BODIES = [
    ([JSON], b'{"amount": 1}'),
    ([JSON], b'{"amount": 9000}'),
    ([JSON], b'{"amount": 1, "padding": "%b"}' % (b"x" * 20_000)),
    ([JSON], b'{"amount": 1, "padding": "%b"}' % (b"x" * 40_000)),
    ([JSON, ("Content-Encoding", "gzip")], gzip.compress(b'{"amount": 9000}', mtime=0)),
    ([JSON], (TOOL_CALL % "delete_file").encode()),
    ([JSON], (TOOL_CALL % "read_file").encode()),
    ([JSON], b'{"query": "mutation { close }"}'),
    ([JSON], b'{"query": "{ viewer }"}'),
    ([FORM], b"amount=100"),
    ([FORM], b"amount=1&_method=DELETE"),
    ([FORM], b"_method=not+one"),
]
VERDICTS = {None: "allow", "APPROVAL_PENDING": "require_approval"}


@pytest.fixture(scope="module")
def servers(start_upstream):
    return {name: start_upstream(tls=False) for name in ("api", "tools", "bot")}


@pytest.fixture(scope="module")
def gateway(start_gateway, servers):
    path_auth = {"type": "path", "format": "/bot{secret}", "secret": {"env": "API_SECRET"}}
    config = {
        "services": {
            "api": servers["api"].service(),
            "hr": servers["api"].service(url=servers["api"].url + "/hr", default={"write": "deny"}),
            "tools": servers["tools"].service(protocol=["mcp", "graphql"]),
            "bot": servers["bot"].service(auth=path_auth),
        },
        "agents": {
            "coder": {"token": {"env": "CODER_TOKEN"}, "capabilities": ["*"]},
            "reader": {"token": {"env": "READER_TOKEN"}, "capabilities": ["*:read"]},
        },
        "approvals": {"hold": 0, "max_open_per_agent": REQUESTS},
        "limits": {"header_size": "8KiB", "judged_body": "32KiB"},
        "policies": "./policies",
    }
    rules = [{"name": f"rule-{number}", **rule} for number, rule in enumerate(RULES)]
    return start_gateway(
        config, env={"READER_TOKEN": TOKENS["reader"]}, files={"policies/r.yaml": {"rules": rules}}
    )


def generated(chance, servers):
    method, service = chance.choice(METHODS), chance.choice(["api", "api", "hr", "tools", "tools", "bot"])
    path = ("/bot1:abc" if service == "bot" else "") + chance.choice(PATHS) + chance.choice(QUERIES)
    by_proxy = service != "hr" and chance.random() < 0.4
    target = servers[service].url + path if by_proxy else f"/{service}{path}"
    host = f"localhost:{servers[service].port}" if by_proxy else "localhost"
    headers = [("Host", "elsewhere.test" if chance.random() < 0.05 else host)]
    for more in chance.sample(HEADERS, chance.choice([0, 0, 1, 1, 2])):
        headers += more
    body = b""
    if chance.random() < (0.9 if method in ("POST", "PUT") else 0.05):
        described_by, body = chance.choice(BODIES)
        headers += described_by
    return chance.choice(["coder"] * 4 + ["reader"]), method, target, headers, body


def by_the_gateway(gateway, agent, method, target, headers, body):
    length = [("Content-Length", len(body))] if body else []
    with Wire(gateway.proxy_port) as wire:
        wire.head(method, target, [*headers, ("Proxy-Authorization", proxy_login(TOKENS[agent])), *length])
        reply = wire.send(body).reply(method)
        code = reply.headers["X-Gateway-Error"]
        rule = reply.json()["details"].get("rule") if code and method != "HEAD" else None
    return VERDICTS.get(code, "deny"), rule


def by_explain(gateway, agent, method, target, headers, body):
    arguments = [method, target, "--agent", agent, "--json", "-c", str(gateway.config_file)]
    arguments += [f"--header={name}: {value}" for name, value in headers]
    arguments += ["-d", f"@{gateway.write('body', body)}"] if body else []
    result = CliRunner().invoke(explain, arguments, catch_exceptions=False)
    explained = json.loads(result.stdout)
    return explained["verdict"], explained["rule"]


def test_explain_gives_the_gateways_verdict_and_rule(gateway, servers):
    chance, verdicts = random.Random(12), Counter()
    for _ in range(REQUESTS):
        request = generated(chance, servers)
        verdict, rule = by_the_gateway(gateway, *request)
        explained = by_explain(gateway, *request)
        assert explained == (verdict, rule or explained[1]), str(request)[:500]
        verdicts[verdict] += 1
    assert min(verdicts[verdict] for verdict in ("allow", "require_approval", "deny")) >= REQUESTS // 20
