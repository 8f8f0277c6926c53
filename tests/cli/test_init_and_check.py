import json
import re
import shutil
import stat
from pathlib import Path
from textwrap import dedent

import click
import pytest
from click.testing import CliRunner

from gateway.cli.main import COMMANDS, main
from tests.support.gateway import API_SECRET, ROOT, Gateway

KEYS = (
    "OPENAI_API_KEY",
    "ANTHROPIC_API_KEY",
    "GITHUB_TOKEN",
    "STRIPE_API_KEY",
    "SLACK_BOT_TOKEN",
    "GEMINI_API_KEY",
)


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    """Runs a command in an empty folder, with no key but those given."""
    monkeypatch.chdir(tmp_path)
    for name in ("XDG_CONFIG_HOME", "XDG_DATA_HOME"):  # whoever runs the tests may have a config there
        monkeypatch.setenv(name, str(tmp_path / "user"))
    unset = dict.fromkeys((*KEYS, "GATEWAY_ADMIN_KEY", "GATEWAY_CONFIG", "GATEWAY_KEY", "GATEWAY_TOKEN"))
    return lambda *words, **env: CliRunner().invoke(main, words, env=unset | env, catch_exceptions=False)


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(dedent(text).lstrip("\n"))


def files():
    return {path: path.read_text() for path in Path().rglob("*") if path.is_file()}


def test_a_new_user_with_one_key_gets_from_init_to_a_call(tmp_path, upstream):
    process = Gateway(tmp_path, env={"OPENAI_API_KEY": API_SECRET, "GATEWAY_ADMIN_KEY": ""})
    process.config_file.unlink()
    said = process.cli("init").stdout
    assert re.search(r"ready +openai", said) and re.search(r"off +stripe +needs STRIPE_API_KEY", said)
    assert "gateway run --agent coder -- curl https://api.openai.com/v1/models" in said

    config = re.sub(r"(?<=127.0.0.1:)\d+", "0", process.config_file.read_text())
    here = f"use: openai, url: '{upstream.url}', ca_file: {upstream.ca_file}"
    process.write("gateway.yaml", config.replace("use: openai", here))
    process.start()
    try:
        done = process.cli("run", "--", "curl", "-sS", f"{upstream.url}/v1/models")
        assert json.loads(done.stdout) == {"ok": True}, done.stderr
        assert upstream.seen_at("/v1/models")[0].header("Authorization") == f"Bearer {API_SECRET}"
        admin = process.api(re.search(r"GATEWAY_ADMIN_KEY=(\S+)", said)[1])
        assert admin.get("/audit", params={"type": "action.authorized"}).json()["total"] == 1
    finally:
        process.kill()


def test_init_in_a_checkout_leaves_nothing_to_warn_of(gateway, monkeypatch):
    shutil.copytree(ROOT / "policies", "policies")
    shutil.copy(ROOT / "config.example.yaml", ".")
    monkeypatch.setattr("gateway.config.catalogue.PACKS_FOLDER", Path("policies").absolute())
    gateway("init")

    checked = json.loads(gateway("check", "--json", OPENAI_API_KEY=API_SECRET).stdout)
    assert checked["warnings"] == [] and checked["rules"] > 0


def test_init_uses_the_rules_that_a_user_has_already(gateway):
    write("policies/mine.yaml", "rules: [{name: nothing, decision: deny}]")
    gateway("init")
    explained = json.loads(gateway("policy", "explain", "GET", "/openai/v1/models", "--json").stdout)
    assert explained["rule"] == "nothing"


def test_init_keeps_secrets_private_and_out_of_git(gateway):
    admin_key = re.search(r"GATEWAY_ADMIN_KEY=(\S+)", gateway("init").stdout)[1]
    assert stat.S_IMODE(Path("secrets/coder.token").stat().st_mode) == 0o600
    assert Path("secrets/.gitignore").read_text() == Path("data/.gitignore").read_text() == "*\n"
    assert admin_key not in str(files())


def test_init_again_makes_only_what_is_missing(gateway):
    gateway("init")
    Path("policies/rules.yaml").unlink()
    config = Path("gateway.yaml")
    config.write_text(config.read_text().replace("\nagents:", "\nagents:\n  new: {token: {file: new.token}}"))
    before = files()

    assert "GATEWAY_ADMIN_KEY" not in gateway("init").stdout
    assert files() == before | {Path("new.token"): Path("new.token").read_text()}
    assert "GATEWAY_ADMIN_KEY=" in gateway("init", "--new-admin-key").stdout


def test_init_makes_no_admin_key_beside_the_one_in_the_environment(gateway):
    assert "GATEWAY_ADMIN_KEY" not in gateway("init", GATEWAY_ADMIN_KEY="k" * 32).stdout


def test_a_missing_key_fails_only_a_strict_check(gateway):
    gateway("init")
    assert gateway("check", OPENAI_API_KEY=API_SECRET).exit_code == 0
    assert gateway("check", "--strict", OPENAI_API_KEY=API_SECRET).exit_code == 1
    assert gateway("check", "--strict", **dict.fromkeys(KEYS, API_SECRET)).exit_code == 0


def test_check_reports_the_config_the_rules_and_the_secrets_at_once(gateway):
    write(
        "gateway.yaml",
        """
        policies: rules
        aprovals: {}
        services:
          good:
            url: https://a.test
            auth: {type: bearer, secret: {file: two-lines.key}}
            ca_file: absent.pem
          bad: {url: https://b.test}
        network:
          proxy: {url: "http://proxy.test:3128", username: me, password: {env: UNSET_PASSWORD}}
        agents: {coder: {mode: dry}, a/b: {}}
        default_agent: coder
        """,
    )
    write("two-lines.key", f"{API_SECRET}\n{API_SECRET}\n")
    write("rules/a.yaml", "rules:\n  - {name: a, decision: alow}")
    write("rules/b.yaml", "rules:\n  - name: b\n    decision: deny\n    when: body.amount >")

    result = gateway("check", "--json")

    assert result.exit_code == 1
    places = sorted((Path(each["file"]).name, each["line"]) for each in json.loads(result.stdout)["errors"])
    assert places == [
        ("a.yaml", 2),
        ("b.yaml", 4),
        *(("gateway.yaml", line) for line in (2, 6, 7, 8, 10, 11, 11)),
    ]
    for_people = gateway("check")
    assert "gateway.yaml:2: aprovals: unknown key\n    Did you mean `approvals`?" in for_people.stderr
    assert API_SECRET not in result.output + for_people.output


def test_check_warns_of_what_loads_but_cannot_work(gateway):
    write(
        "gateway.yaml",
        """
        agents:
          typo: {token: {env: SHORT}, capabilities: ["githb:read", "db:drop"]}
          idle: {token: {file: absent.token}}
        services:
          github: {url: https://a.test, auth: {type: none}}
        """,
    )
    result = gateway("check", SHORT="abc")
    assert result.exit_code == 0
    for warning in ("Did you mean `github:read`?", "enough to guess", "no capabilities", "cannot sign in"):
        assert result.stderr.count(warning) == 1
    assert result.stderr.count("Warning:") == 4


def test_check_warns_of_a_retention_rule_that_loses_its_forever(gateway):
    write(
        "gateway.yaml",
        """
        audit:
          retention:
            security: {archive: forever}
            lifecycle:
            configuration: {hot: 90d, archive: forever}
            execution: {archive: 1y}
        """,
    )
    result = gateway("check", "--json")
    security, lifecycle = json.loads(result.stdout)["warnings"]
    assert "audit.retention.security" in security and "audit.retention.lifecycle" in lifecycle
    assert "after 90 days" in security and "hot: forever" in security and result.exit_code == 0


def test_check_warns_of_an_agent_that_needs_the_vault_and_has_no_owner(gateway):
    write(
        "gateway.yaml",
        """
        agents:
          owned: {owner: alice, token: {env: A}, capabilities: ["github:*"]}
          broad: {token: {env: B}, capabilities: ["*"]}
          stray: {token: {env: C}, capabilities: ["github:read", "github:write"]}
        services:
          github: {url: https://a.test, auth: {type: bearer}}
        """,
    )
    said = gateway("check", A="a" * 20, B="b" * 20, C="c" * 20).stderr
    assert "agents.stray: this agent has no owner, so the vault gives it no key for github\n" in said
    assert said.count("Warning:") == 1


def test_check_does_not_take_an_agents_placeholders_for_keys(gateway):
    gateway("init")
    placeholders = dict.fromkeys((*KEYS, "GATEWAY_TOKEN"), "t" * 20)
    result = gateway("check", "--strict", GATEWAY_PROXY_URL="u", **placeholders)
    assert result.exit_code == 1 and "has no real keys" in result.stderr


@pytest.mark.parametrize(
    ("words", "env", "said"),
    [
        (["serve"], {}, "There is no gateway.yaml. Write one with `gateway init`"),
        (["serve"], {"GATEWAY_TOKEN": "t", "GATEWAY_PROXY_URL": "u"}, "has no real keys"),
        (["check", "-c", "."], {}, "this is a folder"),
        (["chek"], {}, "Did you mean 'check'?"),
        (["whoami"], {}, "Set GATEWAY_KEY"),
        (["whoami", "--url", "localhost:8081"], {"GATEWAY_KEY": "k"}, "starts with https:// or http://"),
        (["run", "--timeout", "soon", "true"], {}, "is not a duration"),
    ],
)
def test_a_mistake_gets_one_message_on_stderr(gateway, words, env, said):
    result = gateway(*words, **env)
    assert result.exit_code != 0
    assert result.stdout == ""
    assert said in result.stderr


def test_every_command_is_in_the_help(gateway):
    listed = gateway("--help").stdout
    for name in (name for section in COMMANDS.values() for name in section):
        assert re.search(rf"^  {name} +\w", listed, re.MULTILINE)


def test_a_script_gets_the_admin_key_from_init(gateway):
    first, again = (json.loads(gateway("init", "--json").stdout) for _ in range(2))
    assert first["admin_key"].startswith("gwu_")
    assert [Path(path).name for path in first["made"]] == ["gateway.yaml", "policies", "coder.token"]
    assert again == {"admin_key": None, "made": [], "services": first["services"]}


def test_every_command_that_reports_something_takes_json():
    def without_json(group, path=()):
        for name in group.list_commands(context := click.Context(group)):
            command = group.get_command(context, name)
            if isinstance(command, click.Group):
                yield from without_json(command, (*path, name))
            elif not any("--json" in parameter.opts for parameter in command.params):
                yield " ".join((*path, name))

    in_a_pod = ["pod forward", "pod keys", "pod relay"]
    assert list(without_json(main)) == ["demo", "serve", *in_a_pod, "run", "mcp"]


@pytest.mark.parametrize(
    ("url", "leftover", "said"),
    [
        ("mysql://db/fleet", "other", "a URL like postgresql://"),
        ("postgresql://db/fleet?sslrootcert=typo.pem", "other", "`sslrootcert` names no file"),
        ("postgresql://db/fleet", "control.db", "gateway fleet move"),
        (None, "other", "DATABASE_URL"),
    ],
)
def test_check_finds_what_would_keep_a_gateway_out_of_its_fleet(gateway, url, leftover, said):
    write("gateway.yaml", "database: {env: DATABASE_URL}")
    write(f"data/{leftover}", "")
    [error] = json.loads(gateway("check", "--json", DATABASE_URL=url).stdout)["errors"]
    assert (error["key"], error["line"]) == ("database", 1)
    assert said in error["message"]
