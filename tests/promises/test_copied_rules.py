"""`check` points at rules that were copied from other tools, and looks through calls and loops."""

import json

from tests.support.gateway import Gateway

SERVICES = {
    "shop": {"url": "https://shop.test"},
    "tools": {"url": "https://tools.test/mcp", "protocol": "mcp"},
    "repo": {"url": "https://repo.test", "protocol": "git"},
}
TOOL, PUSH = {"service": "tools", "tool": "run"}, {"service": "repo", "operation": "push"}
# A match, a condition, and words of the warning. None stands for a good rule.
RULES = [
    ({"path": "/users/(id)"}, None, "Write `/users/{id}`"),
    *(({"path": f"/users/{rest}"}, None, "Write `/users/**`") for rest in ("...", "%", "*path")),
    *(({"path": path}, None, "Write `/keys`") for path in ("/keys,", "/keys'", "/keys POST")),
    ({"path": "/users/[0-9]{4}"}, None, "not as a regular expression"),
    ({"path": "/\N{CYRILLIC SMALL LETTER A}dmin"}, None, "cyrillic small letter a"),
    ({"path": "/[a-z/x"}, None, "never closed"),
    ({"path": "/[z-a]"}, None, "Write `a-z`"),
    *((TOOL | {"tool": name}, None, "Write `drop`") for name in ("mcp__db__drop", "'drop'")),
    (PUSH | {"ref": "refs/heads/origin/main"}, None, "Write `refs/heads/main`"),
    (PUSH | {"ref": "refs/heads/a:refs/heads/b"}, None, "refspec"),
    ({}, "path == '/keys '", "Write `/keys`"),
    ({}, "path.lowerAscii().startsWith('admin')", "Write `/admin`"),
    ({}, "path.lowerAscii().matches('/Admin')", "capitals"),
    ({}, "method.lowerAscii() == 'delet'", "Did you mean `delete`"),
    ({}, "'/admin'.startsWith(path)", "path.startsWith('/admin')"),
    ({}, "path.split('/')[0] == 'admin'", "from 1"),
    ({}, "['/a', 'b'].exists(start, path.startsWith(start))", "Write `/b`"),
    ({}, "['POST', 'put'].exists(each, each == method)", "Did you mean `PUT`"),
    ({}, "path.matches('/^admin/')", "Write `^admin`"),
    ({}, "body.command.matches('/rm -rf/i')", "Write `(?i)rm -rf`"),
    ({}, "path.matches('/admin/$id')", "after its `$`"),
    *(({}, f"'{name}' in headers", "never see") for name in ("x-gateway-run", "x-forwarded-host")),
    ({}, "'upgrade' in headers", None),
    (TOOL, "has(body.arguments.path)", "Write `arguments`"),
    (PUSH, "has(arguments.forced)", "no argument `forced`"),
    *(({"path": path}, None, None) for path in ("/find/name='x'", "/[[]x", "/*admin", "/wiki/Москва")),
    ({}, "['/a', '/b'].exists(start, path.startsWith(start))", None),
    ({}, "['a', 'b'].exists(name, path.startsWith('/' + name))", None),
    ({}, "method.lowerAscii() == 'post' && path.split('/')[1] == 'admin'", None),
    ({}, r"path.lowerAscii().matches(r'^/a/\S+/[^/]+/\$ref$') || path.matches('/admin/')", None),
    (TOOL, "has(body.params.arguments.path) && has(arguments.name)", None),
]


def test_check_points_at_a_regular_expression_for_an_agent_that_exists(tmp_path):
    budgets = [{"agent": agent, "per": "day", "requests": 1} for agent in ("coder.*", "coder-*")]
    checked = Gateway(tmp_path, {"runs": {"budgets": budgets}}).cli("check", "--json")

    (warning,) = [each for each in json.loads(checked.stdout)["warnings"] if "budget" in each]
    assert "Write `coder*`" in warning


def test_check_points_at_each_mistake_and_at_no_good_rule(tmp_path):
    rules = [
        {"name": f"r{number}", "match": {"service": "shop"} | match, "decision": "deny"}
        | ({"when": when} if when else {})
        for number, (match, when, _) in enumerate(RULES)
    ]
    services = {name: each | {"auth": {"type": "none"}} for name, each in SERVICES.items()}
    config = {"services": services, "policies": "rules"}
    checked = Gateway(tmp_path, config, files={"rules/all.yaml": {"rules": rules}}).cli("check", "--json")

    warnings = json.loads(checked.stdout)["warnings"]
    for number, (*rule, words) in enumerate(RULES):
        said = [each for each in warnings if f"rule r{number}:" in each or f"rule r{number} " in each]
        assert [words in each for each in said] == [True] if words else not said, (rule, said)
