import pytest

from gateway.config.documents import ConfigError
from gateway.config.loading import load_settings
from gateway.policy.changes import BYTES_PER_EVENT, Snapshot, events_between
from gateway.policy.loading import load_policy
from gateway.retired import idle_rule_warnings as warnings
from tests.policy.support import action, load, policy_of, rule, write_config

NO_ADMIN = """rules:
  - name: no-admin
    match: {path: /admin}
    decision: deny
    reason: Nicht für Agenten
"""


@pytest.mark.parametrize(
    ("lines", "line", "message"),
    [
        ("decision: denied", 3, "allow, require_approval, deny"),
        ("reason: Because", 2, "needs a `decision`"),
        ("decision: deny\nwhen: bdy.amount > 1", 4, "undeclared reference to 'bdy.amount'"),
        ("decision: deny\nwhen: agent.name == 'x'", 4, "agent.id"),
        ("decision: deny\nwhen: query.limit > 1", 4, "no matching overload"),
        ("decision: deny\nwhen: path", 4, "must give true or false"),
        ("decision: deny\nwhen: method ==", 4, "Syntax error"),
        ("decision: deny\nmatch: {paths: /a}", 4, "Did you mean `path`"),
        ("decision: deny\nmatch: {path: v1/a}", 4, "must start with /"),
        ("decision: deny\nmatch: {path: '/a?b=1'}", 4, "has a query"),
        ("decision: deny\nmatch: {path: '/{a,b}'}", 4, "write choices as a list"),
        ("decision: deny\nmatch: {path: []}", 4, "would match nothing"),
        ("decision: deny\nmatch: {method: DELTE}", 4, "Did you mean `DELETE`"),
        ("decision: deny\nmatch: {tool: 'a, b'}", 4, "Write several as a list"),
        ("decision: deny\nmatch: {host: 'https://a.test'}", 4, "is not a host"),
        ("decision: deny\nmatch: {ref: main}", 4, "refs/heads/main"),
        ("decision: deny\nrisk: 101", 4, "100"),
        ("capability: 'db:*'", 3, "full name"),
        ("decision: allow\napproval: {quorum: 2}", 2, "must be require_approval"),
        ("decision: require_approval\napproval: {quorum: 2, approvers: [ann]}", 4, "2 different approvers"),
        ("decision: allow\nmatch:\n  path:", 5, "has no value"),
        ("decision: allow\nwhen:", 4, "has no value"),
        ("decision: allow\nmatch:", 4, "has no value"),
        ("decision: allow\ncapability:", 4, "has no value"),
        ("decision: allow\ncapability: []", 4, "list is empty"),
        ("decision: allow\nrate_limit:", 4, "has no value"),
        ("decision: allow\nobligations:", 4, "has no value"),
        ("risk: high\ndecision:", 4, "has no value"),
        ("decision: require_approval\napproval:", 4, "has no value"),
        ("decision: require_approval\napproval: {approvers: }", 4, "has no value"),
        ("decision: require_approval\napproval: {approvers: []}", 4, "list is empty"),
        ("decision: require_approval\napproval: {on_timeout: }", 4, "has no value"),
        ("decision: allow\nwhen: !has(body.a)", 4, "Quote a value"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(lines, line, message):
    with pytest.raises(ConfigError) as error:
        load(
            {"mine.yaml": "rules:\n  - name: mine\n" + "".join(f"    {each}\n" for each in lines.split("\n"))}
        )
    assert f"mine.yaml:{line}:" in str(error.value)
    assert message in str(error.value)


def test_the_faults_of_all_files_come_at_once():
    with pytest.raises(ConfigError) as error:
        load(
            {"a.yaml": NO_ADMIN, "b.yaml": NO_ADMIN, "c.yaml": "rules: [{name: 'default:x', decision: deny}]"}
        )
    assert [problem.file.name for problem in error.value.problems] == ["b.yaml", "c.yaml"]
    assert "a.yaml:2 has this name too" in str(error.value)


def test_a_missing_folder_is_an_error_and_not_an_empty_policy(tmp_path):
    config = write_config(tmp_path, {})
    (tmp_path / "rules").rmdir()
    with pytest.raises(ConfigError, match="cannot be read"):
        load_policy(load_settings(config))


@pytest.mark.parametrize(
    "files",
    [
        {"a.yaml": NO_ADMIN.encode("utf-8-sig")},
        {"a.yaml": NO_ADMIN.replace("\n", "\r\n").encode("utf-16")},
        {"A.YML": f"# A comment\n{NO_ADMIN}"},
        {
            "a.yaml": NO_ADMIN,
            ".a.yaml": "{",
            "a.yaml~": "{",
            "README.md": "{",
            "off.yaml": "rules:\n# - name: x",
        },
    ],
)
def test_files_as_people_save_them_give_the_same_policy(files):
    policy = load(files)
    assert policy.version == load({"clean.yaml": NO_ADMIN}).version
    assert policy.decide(action("GET /admin")).reason == "Nicht für Agenten"


@pytest.mark.parametrize("content", ["", " \r\n", "\ufeff"])
def test_a_file_that_was_cut_to_nothing_is_an_error(content):
    with pytest.raises(ConfigError, match="is empty"):
        load({"a.yaml": content})
    assert not load({"a.yaml": "# No rules for now\n"}).rules


def test_the_version_follows_all_that_decides():
    policies = (
        policy_of(),
        policy_of(rule("deny")),
        policy_of(rule("allow")),
        policy_of(write="deny"),
        policy_of(protocol="git"),
    )
    assert len({policy.version for policy in policies}) == 5


def test_a_rule_that_can_match_nothing_loads_with_a_warning():
    policy = policy_of(
        rule("deny", service="strip"), rule("deny", tool="x"), rule("deny", ref="refs/*"), protocol="git"
    )
    assert warnings(policy) == [
        "rules.yaml: rule rule-1 can match nothing, since `tool` needs `protocol: mcp` on the service api",
        "rules.yaml: rule rule-0 can match nothing, since the config has no service strip",
    ]


@pytest.mark.parametrize(
    "when",
    ["'X-Env' in headers", 'headers["X-Env"] == "a"', "headers[?'X-Env'].hasValue()", "has(headers.Range)"],
)
def test_a_header_in_capitals_would_never_be_found_and_is_an_error(when):
    with pytest.raises(ConfigError, match="lower case"):
        policy_of(rule("deny", when))


def test_a_path_that_leaves_out_the_services_own_is_pointed_out():
    paths = ["/admin", "/v1/admin", "/V1", "/*/admin", "/**/admin", "*admin", "/v*"]
    rules = [rule("deny", service="api", path=path) for path in paths]
    (warning,) = warnings(policy_of(*rules, url="https://api.example.com/v1"))
    assert "rule rule-0 can match nothing, since `path` leaves out /v1" in warning
    assert not warnings(policy_of(*rules, url="https://api.example.com/v1", hosts=["up.example.com"]))


def test_a_large_change_is_told_whole_in_events_that_the_log_keeps():
    def snapshot(verdict):
        policy = policy_of(*(rule(verdict, path=f"/{'x' * 100}/{n}") for n in range(100)), rule("deny"))
        return Snapshot(policy_version=policy.version, rules=policy.content["rules"])

    events = list(events_between(snapshot("allow"), snapshot("deny")))
    for side, verdict in (("before", "allow"), ("after", "deny")):
        assert [r["decision"] for event in events for r in event.metadata[side]["rules"]] == [verdict] * 100
    assert max(len(str(event.metadata)) for event in events) < BYTES_PER_EVENT * 1.5
    assert not list(events_between(snapshot("deny"), snapshot("deny")))
