"""Rules that load, but cannot match what their author meant; and rules that only look so."""

import json
import re
import shutil
import string
import tempfile
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config.catalogue import pack_names
from gateway.config.documents import ConfigError
from gateway.config.loading import load_settings
from gateway.policy.lint.known_names import KnownNames
from gateway.policy.lint.review import MAX_WARNINGS, review
from gateway.policy.loading import load_policy
from tests.support.catalogue import service_for_pack
from tests.support.gateway import ROOT


def service(url, **more):
    return {"url": url, "auth": {"type": "none"}, **more}


CONFIG = {
    "policies": "rules",
    "agents": {
        "coder": {"owner": "alice", "project": "billing", "capabilities": ["shop:*", "db:drop"]},
        "batch-1": {"capabilities": ["shop:read"]},
    },
    "services": {
        "shop": service("https://api.shop.test"),
        "crm": service("https://crm.test/api/v2"),
        "api": service("https://api.test"),
        "drive": service("https://www.googleapis.com"),
        "cloud": service("https://cloud.test", hosts=["*.files.cloud.test:8443"]),
        "tools": service("https://tools.test/mcp", protocol="mcp"),
        "forge": service("https://forge.test", protocol=["graphql", "git"]),
    },
}
DENIAL = "rules:\n  - name: no-admin\n    match: {path: /admin}\n    decision: deny\n"


def warnings_in(folder, files, **config):
    for name, content in {"gateway.yaml": yaml.safe_dump({**CONFIG, **config}), **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "rules").mkdir(exist_ok=True)
    return warnings_of_config(folder / "gateway.yaml")


def warnings_of_config(path):
    document = load_settings(path)
    found = review(document, load_policy(document), KnownNames.of_config(document.value))
    return [str(warning.problem).replace(f"{path.parent}/", "") for warning in found]


def warnings_of(match="", when=None, **more):
    """The rule is about `shop`, unless `match`, which is YAML, names a service."""
    match = {"service": "shop", **yaml.safe_load(f"{{{match}}}")}
    rule = {"name": "r", "match": match, "decision": "deny", **({"when": when} if when else {}), **more}
    with tempfile.TemporaryDirectory() as folder:
        return warnings_in(Path(folder), {"rules/r.yaml": json.dumps({"rules": [rule]})})


@pytest.mark.parametrize(
    ("path", "said"),
    [
        ("/x/:id", "Write `/x/{id}`"),
        ("/x/:id/y/:name.:ext", "Write `/x/{id}/y/{name}.{ext}`"),
        (r"/x/:id(\d+)", "Write `/x/{id}`"),
        ("/x/<int:id>", "Write `/x/{id}`"),
        ("/x/${id}", "Write `/x/{id}`"),
        ("/x/$ID/y", "Write `/x/{ID}/y`"),
        ("/x/[slug]", "Write `/x/{slug}`"),
        ("/x/<path:rest>", "Write `/x/**`"),
        ("/x/%s", "Write `/x/{id}`"),
        ("/x/.*", "Write `/x/*`"),
        ("/repos/.*/issues", "Write `/repos/*/issues`"),
        ("/customers/cus_.*", "Write `/customers/cus_*`"),
        *(
            (path, "regular expression")
            for path in ("/x/.+", r"/x/\d+", "/x/[0-9]+", "/(a|b)", "/x$", "/(.*)")
        ),
        ("/**.pem", "Write `/**/*.pem`"),
        ("//api.shop.test/x", "Write `/x`"),
        ("/api.shop.test/x", "Write `/x`"),
        ("*://api.shop.test/x", "Write `/x`"),
        ("*.shop.test/x", "Write `/x`"),
        ("/shop/v1/refunds", "Write `/v1/refunds`"),
        ("/api\u2013keys", "Write `/api-keys`"),
        ("/x#top", "Write `/x`"),
        *((path, "['/a', '/b']") for path in ("/a, /b", "/a,/b", "/a /b", "/a|/b")),
        *((path, "Write `/a/b`") for path in ("/a/b ", "/a/ b", "/a/b\xa0", "/a\u200b/b")),
    ],
)
def test_a_path_in_another_notation_gets_its_fix(path, said):
    (warning,) = warnings_of(f"path: {json.dumps(path)}")
    assert said in warning


@pytest.mark.parametrize(
    "path",
    [
        *("/v1/x:cancel", "/v1/{name}:cancel", "/v1/*:predict", "/.well-known/*", "/.*", "/**/.*", "/x/[.]*"),
        *("/api/admin.*", "/$batch", "/users/{id}/$ref", "/Users('a')", "/My Documents/x", "/a,b", "/c++/*"),
        *(
            "/@corp/*",
            "/v[0-9]/x",
            "/shop",
            "/shops/x",
            "/*.json/x",
            "/github.com/x/@v/list",
            "/a%2Fb",
            "/x/",
        ),
        *(
            "/web/https://a.test/x",
            "/repos/*/contents/.*",
            "/items/root:/a.txt:/content",
            "/x/admin**",
            "/Zürich",
        ),
    ],
)
def test_a_path_that_only_looks_mistaken_is_left_alone(path):
    assert warnings_of(f"path: {json.dumps(path)}") == []


@pytest.mark.parametrize(
    ("match", "said"),
    [
        ("service: shpo", "Write `shop`"),
        ("service: [shop, froge]", "Write `forge`"),
        ("service: api.shop.test", "Write `shop`"),
        ("service: crm, path: /contacts", "Write `/api/v2/contacts`"),
        ("service: crm, path: [/api/v2/a, /b]", "Write `/api/v2/b`"),
        ("service: crm, path: /crm/contacts", "Write `/api/v2/contacts`"),
        ("agent: codr", "Did you mean `coder`"),
        ("agent: Coder", "Did you mean `coder`"),
        ("agent: [coder, ghost]", "no agent is named `ghost`"),
        ("agent: 'btach-*'", "Did you mean `batch-*`"),
        ("agent: 'batch-.*'", "Write `batch-*`"),
        ("agent: 'coder batch-1'", "['coder', 'batch-1']"),
        ("agent: '!coder'", "does not mean `not`"),
        ("method: CONNECT", "do not judge a CONNECT"),
        ("host: shop.test", "Did you mean `api.shop.test`"),
        ("host: 'api.shop.test:80'", "Did you mean `api.shop.test:443`"),
        ("host: '*.api.shop.test'", "is no host of the service shop"),
        ("host: forge.test", "is no host of the service shop"),
        ("service: cloud, host: files.cloud.test", "is no host"),
        ("tool: x", "`tool` needs `protocol: mcp`"),
        ("ref: refs/heads/x", "`ref` needs `protocol: git`"),
        ("operation: push", "`operation` needs `protocol:"),
        ("service: tools, tool: 'delete.*'", "Write `delete*`"),
        ("service: tools, tool: '^drop_.*$'", "Write `drop_*`"),
        ("service: tools, tool: \u201cdrop\u201d", "Write `drop`"),
        ("service: tools, tool: 'drop_%'", "Write `drop_*`"),
        ("service: tools, operation: tool/call", "Did you mean `tools/call`"),
        ("service: tools, operation: tools.call", "Did you mean `tools/call`"),
        ("service: tools, operation: delete_file", "goes under `tool`"),
        ("service: tools, operation: tools/delete_file", "goes under `tool`"),
        ("service: tools, tool: tools/call", "under `operation`"),
        ("service: forge, operation: mutation closeIssue", "Did you mean `mutation.closeIssue`"),
        ("service: forge, operation: psuh", "Did you mean `push`"),
        ("service: forge, operation: clone", "Did you mean `fetch`"),
        ("service: forge, operation: Mutation", "Did you mean `mutation`"),
        ("service: forge, operation: mutations", "Did you mean `mutation`"),
        ("service: forge, operation: 'mutaton.delete*'", "Did you mean `mutation.delete*`"),
        ("service: forge, operation: mutation/closeIssue", "Did you mean `mutation.closeIssue`"),
        ("service: forge, operation: query.repository.issues", "Did you mean `query.repository`"),
        ("service: forge, ref: refs/main", "Write `refs/heads/main`"),
        ("service: forge, ref: refs/head/main", "Write `refs/heads/main`"),
        ("service: forge, ref: refs/remotes/origin/main", "Write `refs/heads/main`"),
        ("service: forge, ref: refs/tags/", "Write `refs/tags/*`"),
        ("service: forge, ref: 'refs/heads/.*'", "Write `refs/heads/*`"),
        ("method: GET, access: write", "`method: GET` together with `access: write`"),
        ("method: [PUT, delete], access: read", "no request has"),
        ("service: tools, tool: x, access: read", "no request has"),
        ("service: tools, tool: x, method: GET", "no request has"),
        ("service: tools, tool: x, operation: tools/list", "no request has"),
        ("service: forge, operation: 'mutation.*', access: read", "no request has"),
        ("service: forge, operation: fetch, ref: refs/heads/main", "no request has"),
    ],
)
def test_a_match_that_misses_gets_its_fix(match, said):
    (warning,) = warnings_of(match)
    assert said in warning


@pytest.mark.parametrize(
    "match",
    [
        "service: [SHOP, 'f*'], method: [get, 'P*'], access: write",
        "service: api, path: /api/users",
        "service: drive, path: /drive/v3/files",
        "agent: ['batch-*', 'nightly-*', '*']",
        "host: [API.shop.test., '*.shop.test', 'api.shop.test:443', 'api.*']",
        "service: cloud, host: [a.files.cloud.test, '*.cloud.test', 'a*.files.cloud.test:8443']",
        "operation: websocket",
        "service: tools, tool: ['github.*', '*delete*'], operation: 'tools/*', method: POST, access: write",
        "service: tools, operation: [tasks/cancel, tasks/update, notifications/message, vendor/x, '*/list']",
        "service: tools, method: POST, access: read",
        "service: forge, operation: [mutation, closeIssue, 'delete*', '*.node', subscriptions, query.push]",
        "service: forge, ref: ['refs/tags/v1.*', refs/notes/commits, 'refs/*', '*main', 'refs/for/*']",
    ],
)
def test_a_match_that_can_hit_is_left_alone(match):
    assert warnings_of(match) == []


def test_letter_case_matters_only_where_a_rule_has_to_replace_the_default():
    assert warnings_of("service: crm, path: /API/v2/x") == []
    (warning,) = warnings_of("service: crm, path: /API/v2/x", decision="allow")
    assert "Start it with `/api/v2`" in warning


@pytest.mark.parametrize(
    ("match", "when", "said"),
    [
        ("", "method == 'post'", "Did you mean `POST`"),
        ("", "'post' != method", "Did you mean `POST`"),
        ("", "method in ['GET', 'delete']", "Did you mean `DELETE`"),
        ("", "method in ['PUT, POST']", "['PUT', 'POST']"),
        ("", "method.startsWith('p')", "never starts with `p`"),
        ("", "method.matches('^(put|post)$')", "never matches"),
        ("", "method.lowerAscii() == 'POST'", "Write `post`"),
        ("", "body.a.exists(x, x == 1 && method == 'post')", "Did you mean `POST`"),
        ("", "access == 'WRITE'", "Did you mean `write`"),
        ("", "service == 'Shop'", "Did you mean `shop`"),
        ("", "host == 'api.shop.test:443'", "Did you mean `api.shop.test`"),
        ("", "host.endsWith('.shop.example')", "never ends with"),
        ("service: cloud", "host == 'A.files.cloud.test'", "lower case"),
        ("", "agent.id == 'codr'", "Did you mean `coder`"),
        ("", "agent.id.startsWith('btach-')", "`batch-"),
        ("", "agent.mode == 'dry-run'", "Did you mean `dry_run`"),
        ("", "agent.owner != 'alcie'", "Did you mean `alice`"),
        ("", "agent.project == 'biling'", "Did you mean `billing`"),
        ("", "'db:dorp' in agent.capabilities", "Did you mean `db:drop`"),
        ("", "'shop:write' in agent.capabilities", "`capability` key"),
        ("", "path == '/x?force=1'", "has no query"),
        ("", "path.contains('?force')", "has no query"),
        ("", r"path.matches(r'/x\?force=1')", "has no query"),
        ("", "path == '/x/*'", "is no wildcard"),
        ("", "path.startsWith('/x/*')", "is no wildcard"),
        ("", "path == '/x/{id}'", "plain text"),
        ("", "path == '/a%20b'", "Write `/a b`"),
        ("", "path.startsWith('v1/x')", "Write `/v1/x`"),
        ("", "path == 'https://api.shop.test/x'", "Write `/x`"),
        ("", "path.startsWith('/shop/v1')", "Write `/v1`"),
        ("service: crm", "path == '/contacts'", "starts with `/api/v2`"),
        ("", "path.matches('/repos/*/issues')", "Write `/repos/.*/issues`"),
        ("", "body.file.matches('*.pem')", "not as a glob"),
        ("", "body.model.matches('gpt-*')", "Write `gpt-.*`"),
        ("", "body.model == 'gpt-*'", "is no wildcard"),
        ("", "path.matches('/(?!a)')", "not a valid regular expression"),
        ("", r"body.sql.matches('\bdrop\b')", "backspace"),
        ("", "body.file.endsWith('*.pem')", "is no wildcard"),
        ("", "path.matches('^v1/x')", "Write `/v1/x`"),
        ("", "path in ['/a, /b']", "['/a', '/b']"),
        ("", "agent.capabilities.exists(c, c == 'db:dorp')", "Did you mean `db:drop`"),
        ("service: tools", "tool in ['a, b']", "['a', 'b']"),
        ("service: forge", "ref.matches('^main$')", "Write `refs/heads/main`"),
        ("", "tool == 'x'", "`tool` needs `protocol: mcp`"),
        ("", "has(arguments.path)", "`arguments` needs"),
        ("service: tools", "operation == 'tool/call'", "Did you mean `tools/call`"),
        ("service: forge", "operation == 'mutation'", "operation.startsWith('mutation.')"),
        ("service: forge", "operation == 'closeIssue'", "mutation.closeIssue"),
        ("service: forge", "ref == 'main'", "Write `refs/heads/main`"),
        ("service: forge", "ref.startsWith('release/')", "refs/heads/release/"),
        ("service: forge, operation: push", "arguments.change == 'deleted'", "Did you mean `delete`"),
        ("", "query.limit in [5, 'all']", "Put the value in quotes"),
        ("", "dyn(headers['x-force']) == true", "Put the value in quotes"),
        ("", "query.limit > '100'", "letter by letter"),
        ("", "'force=true' in query", "query['force']"),
        ("", "has(headers.x_env)", "headers['x-env']"),
        ("method: POST", "method == 'GET'", "false for every `method`"),
        ("method: POST", "method != 'POST' && body.a == 1", "false for every `method`"),
        ("method: DELETE", "access == 'read'", "false for every `access`"),
        ("access: read", "method == 'PUT'", "false for every `method`"),
        ("agent: coder", "agent.id == 'batch-1'", "false for every `agent.id`"),
        ("path: /v1/*", "path == '/v2/x'", "false for every `path`"),
        ("path: /v1/*", "path.startsWith('/v2')", "false for every `path`"),
        ("service: tools, tool: 'get_*'", "tool == 'drop'", "false for every `tool`"),
        ("", "method == 'PUT' && method == 'POST'", "never true"),
        ("", "body.to != 'a' || body.to != 'b'", "always true"),
        ("", "int(body.a) > 100 && int(body.a) < 10", "never true"),
        ("", "time.getHours() >= 18 && time.getHours() < 6", "gives 0 to 23"),
        ("", "time.getDayOfWeek() == 7", "gives 0 to 6"),
    ],
)
def test_a_condition_that_misses_gets_its_fix(match, when, said):
    (warning,) = warnings_of(match, when)
    assert said in warning


@pytest.mark.parametrize(
    ("match", "when"),
    [
        ("", "body.method == 'post' && body.path == 'x?y' && body.note == \"method == 'post'\""),
        ("", "body.calls.exists(method, method == 'post')"),
        ("", "method.lowerAscii() == 'post' && method.matches('(?i)post')"),
        ("", "body.amount == 9000 || body.amount == '9000'"),
        ("", "body.scope == '*' || body.action == 's3:*' || body.command.contains('rm *')"),
        ("", "headers.accept == '*/*' && has(headers.api_key) && query.since > '2026-01-01'"),
        ("", r"path.matches(r'^/v1/.*/x/*$') || path.matches(r'^/a/[^/]*/\d*') || path.contains('*')"),
        ("", "path.endsWith(':cancel') || path.endsWith('.json') || path.contains('%2F')"),
        ("", "agent.owner == '' || agent.owner == 'zoe' || agent.tenant == 'acme' || tool == ''"),
        ("", "'db:drop' in agent.capabilities && agent.id.startsWith('nightly-')"),
        ("", "time.getHours('Europe/Berlin') >= 18 || time.getHours('Europe/Berlin') < 6"),
        ("", "body.a > 1 && body.a < 2"),
        ("", "method in [body.method, 'GET'] && method == 'PUT'"),
        ("", "false"),
        ("service: crm", "path.matches('^/apis?/v2') || path.matches('^/x|/y')"),
        ("service: forge", "ref.matches('^refs/(?:heads)/x') || ref.matches('^refs/he.ds/')"),
        ("method: POST", "method in ['POST', 'PUT'] && method != 'GET'"),
        ("path: /v1/*", "path != '/v1/x' && path.startsWith('/v1/a')"),
        ("path: '/**/x'", "path == '/a/x'"),
        ("service: crm", "path.startsWith('/api')"),
        ("service: tools, method: POST", "access == 'read' && operation.startsWith('resources/')"),
        ("service: forge", "operation.startsWith('mutation') || operation in ['push', 'query.node']"),
        ("service: forge", "ref.startsWith('refs/') && ref.endsWith('main') && arguments.change == 'x'"),
    ],
)
def test_a_condition_that_can_hold_is_left_alone(match, when):
    assert warnings_of(match, when) == []


def test_capabilities_and_approvers_that_nobody_has():
    assert "Did you mean `db:drop`" in warnings_of(capability="db:dorp")[0]
    assert "as a list" in warnings_of(capability="shop:read,shop:write")[0]
    assert warnings_of(capability=["db:drop", "shop:refund"]) == []
    for approvers, said in ((["alcie"], "Did you mean `alice`"), (["alice, bob"], "['alice', 'bob']")):
        assert said in warnings_of(decision="require_approval", approval={"approvers": approvers})[0]
    assert warnings_of(decision="require_approval", approval={"approvers": ["alice", "bob"]}) == []


def test_a_rule_can_say_that_it_is_meant_as_written():
    assert warnings_of("path: /shop/cart", warn=False) == []


def test_beside_a_store_that_may_hold_agents_only_a_near_miss_counts(tmp_path):
    rules = "rules: [{name: r, decision: deny, match: {agent: [ghost, coder-2, batch-2, cdoer]}}]"
    (warning,) = warnings_in(tmp_path, {"rules/r.yaml": rules, "data/control.db": ""})
    assert "`cdoer`" in warning


def test_a_warning_has_the_line_of_the_very_pattern(tmp_path):
    rules = "rules:\n  - name: r\n    decision: deny\n    match:\n      path:\n        - /a\n        - /:b\n"
    rules += "    when: method == 'put'\n"
    found = warnings_in(tmp_path, {"rules/r.yaml": rules.replace("\n", "\r\n").encode("utf-16")})
    assert [warning.split(": ")[0] for warning in found] == ["rules/r.yaml:7", "rules/r.yaml:8"]


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("team/deny.yaml", DENIAL, "Move it to `rules/deny.yaml`"),
        ("a/b/cases/deny.YML", DENIAL.encode("utf-16"), "Move it to `rules/deny.YML`"),
        ("deny.yaml.txt", DENIAL, "Rename it to `deny.yaml`"),
        ("deny.ymal", DENIAL, "Rename it to `deny.yaml`"),
        ("deny", DENIAL, "Rename it to `deny.yaml`"),
        ("deny.json", json.dumps(yaml.safe_load(DENIAL)), "Rename it to `deny.yaml`"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_rules_in_a_file_that_is_not_loaded(tmp_path, name, content, said):
    (warning,) = warnings_in(tmp_path, {f"rules/{name}": content})
    assert warning.startswith(f"rules/{name}:1: the rules in this file are not in force") and said in warning


def test_files_that_are_loaded_or_set_aside_are_left_alone(tmp_path):
    names = ("A.YAML", "a.yaml.bak", "a.yaml~", "README.md", ".old/a.yaml", "..data/a.yaml", "cases/a.yaml")
    files = {f"rules/{name}": DENIAL for name in names} | {
        "rules/notes/a.txt": "Hi",
        "rules/a.png": b"\0\xff",
    }
    (tmp_path / "rules").mkdir()
    (tmp_path / "rules" / "loop").symlink_to(".")
    assert warnings_in(tmp_path, files, services={"shop": service("https://a.test")}) == []


def test_rules_in_a_second_document_do_not_load(tmp_path):
    with pytest.raises(ConfigError, match=r"r\.yaml:6: the file holds a second document"):
        warnings_in(tmp_path, {"rules/r.yaml": f"{DENIAL}---\n{DENIAL}"})


def test_a_folder_of_rules_that_the_config_does_not_name(tmp_path):
    config = {key: value for key, value in CONFIG.items() if key != "policies"}
    (warning,) = warnings_in(tmp_path, {"gateway.yaml": json.dumps(config), "policies/a.yaml": DENIAL})
    assert "Add `policies: ./policies`" in warning


@pytest.mark.parametrize(
    ("section", "said"),
    [
        ("runs: {budgets: [{agent: codr, requests: 1}]}", "Did you mean `coder`"),
        ("runs: {budgets: [{agent: 'Batch-*', requests: 1}]}", "Did you mean `batch-*`"),
        ("runs: {budgets: [{agent: 'coder, batch-1', requests: 1}]}", "a budget for each"),
        ("runs: {prices: {gtp-4o: {input: 1}}}", "Did you mean `gpt-4o`"),
        ("runs: {prices: {GPT-4o: {input: 1}}}", "Did you mean `gpt-4o`"),
        ("runs: {prices: {'claude-sonet-*': {input: 1}}}", "Did you mean `claude-sonnet-*`"),
        ("runs: {prices: {'gpt-.*': {input: 1}}}", "Write `gpt-*`"),
        ("runs: {prices: {'o3, o4': {input: 1}}}", "a line of its own"),
        ("notifications: {subscriptions: {a: {channel: ntfy, to: x, owner: alcie}}}", "Did you mean `alice`"),
    ],
)
def test_a_setting_for_a_name_that_nobody_has(tmp_path, section, said):
    (warning,) = warnings_in(tmp_path, {}, **yaml.safe_load(section))
    assert re.match(r"gateway\.yaml:\d+: ", warning) and said in warning


def test_the_names_of_real_models_are_left_alone(tmp_path):
    models = ("*", "gpt-4.*", "gpt-4o-mini", "gemini-2.5-flash-lite", "gemma-3", "Qwen/Qwen3-8B", "gpt2")
    models += ("ft:gpt-4o:acme::a1", "llama3:8b", "claude-opus-4@2025", "anthropic.claude-*", "gpt4all")
    assert warnings_in(tmp_path, {}, runs={"prices": {name: {"input": 1} for name in models}}) == []


def test_the_number_of_warnings_is_bounded(tmp_path):
    rules = [{"name": f"r{n}", "match": {"path": "/:id"}, "decision": "deny"} for n in range(300)]
    found = warnings_in(tmp_path, {"rules/r.yaml": json.dumps({"rules": rules})})
    assert len(found) == MAX_WARNINGS + 1 and "only the first" in found[-1]


def test_a_key_that_was_pasted_into_a_rule_is_not_repeated():
    (warning,) = warnings_of("agent: ghp_A1b2C3d4E5f6G7h8I9j0K1l2")
    assert "A1b2C3" not in warning


def test_the_packs_and_what_their_comments_suggest_raise_no_alarm(tmp_path):
    shutil.copytree(ROOT / "policies", tmp_path / "policies")
    services = {pack: {**service_for_pack(pack), "pack": "none"} for pack in pack_names()}
    config = {"policies": "policies", "services": services}
    assert warnings_in(tmp_path, {"gateway.yaml": json.dumps(config)}) == []
    for pack in (tmp_path / "policies").glob("*.yaml"):
        pack.write_text(re.sub(r"(?m)^( +)# (?=- name:|  \w+:|when:|approval:)", r"\1", pack.read_text()))
    assert warnings_of_config(tmp_path / "gateway.yaml") == []


def test_the_demo_raises_no_alarm(tmp_path):
    demo = ROOT / "gateway" / "demo"
    config = re.sub(r"\$\w+_port", "0", (demo / "gateway.yaml").read_text())
    config = re.sub(r"\$\w+_url", "https://127.0.0.1:9", config)
    files = {"gateway.yaml": config, "policies/rules.yaml": (demo / "rules.yaml").read_text()}
    assert warnings_in(tmp_path, files) == []


def test_the_examples_in_the_docs_raise_no_alarm(tmp_path):
    example, tried = yaml.safe_load((ROOT / "config.example.yaml").read_text()), 0
    example["services"]["aws"] = {"use": "aws"}
    example["services"]["shop"] = {"url": "https://shop.example", "auth": {"type": "none"}}  # as in the demo
    example["services"]["notes"] = {"use": "mcp", "url": "https://notes.example/mcp"}
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))):
        blocks = re.findall(r"(?s)```yaml\n(.*?)```", page.read_text())
        for block in blocks:
            config, rules = example, []
            if block.startswith(("rules:", "- name:")):
                rules = yaml.safe_load(block.removeprefix("rules:"))
                if blocks[0].startswith("services:"):  # the page's rules are for its own services
                    own = yaml.safe_load(blocks[0])["services"]
                    config = {**example, "services": example["services"] | own}
            elif block.startswith("runs:"):
                config = {**example, "runs": {"prices": {"*": {"input": 1}}, **yaml.safe_load(block)["runs"]}}
            else:
                continue
            rules = [{"name": f"r{number}", **rule} for number, rule in enumerate(rules)]
            files = {"gateway.yaml": json.dumps(config), "policies/r.yaml": json.dumps({"rules": rules})}
            assert warnings_in(tmp_path, files) == [], page
            tried += 1
    assert tried >= 5


PIECES = (*string.punctuation, " ", "é", "a", "refs/", "mutation", "shop", "heads", "/", "/", "*", ".*", "1")


@settings(max_examples=150)
@given(
    st.sampled_from(["service", "agent", "host", "path", "operation", "tool", "ref"]),
    st.sampled_from(["{} == {}", "{}.startsWith({})", "{}.matches({})", "{} < {}", "!({} in [{}, 1])"]),
    st.sampled_from(["shop", "crm", "cloud", "tools", "forge"]),
    st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join),
)
def test_whatever_loads_can_be_reviewed(field, test, name, text):
    variable = "agent.id" if field == "agent" else field
    start = {"path": "/", "ref": "refs/"}.get(field, "")
    found = warnings_of(f"service: {name}", test.format(variable, json.dumps(text)))
    try:
        found += warnings_of(json.dumps({"service": name, field: start + text})[1:-1], f"{variable} != 'a'")
    except ConfigError as error:
        assert "match." in str(error)
    assert all(re.match(r"rules/r\.yaml:1: rule r.*\n    \S", warning) for warning in found)
