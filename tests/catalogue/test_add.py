"""`gateway add`, for entries of the catalogue."""

import asyncio
import json
import os
import pty
import select
import subprocess
import tarfile
import termios
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import pytest

from gateway.audit.event import Event
from gateway.cli.background import user_config
from gateway.cli.setup import add_plan
from gateway.config import catalogue
from gateway.config.loading import load_settings
from gateway.util.user_folders import user_config_file
from tests.support.audit import log_in
from tests.support.gateway import API_SECRET, COMMAND, clean_environment
from tests.support.waiting import eventually

CONFIG = "# Mine\nagents:\n  coder:\n    capabilities: []  # none yet\n"
TWO_KEYS = """
title: Watcher
category: monitoring
source: Made up for this test
needs: {site: {about: your site, example: acme, variable: WATCHER_SITE}}
service:
  url: https://{site}.watcher.test
  auth:
    - {type: header, name: X-Org, secret: {env: WATCHER_ORG}}
    - {type: header, name: X-App, secret: {env: WATCHER_APP}}
"""


@pytest.fixture
def config(cli):
    Path("gateway.yaml").write_text(CONFIG)
    return Path("gateway.yaml")


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def service(name):
    return load_settings(Path("gateway.yaml")).value.services[name]


def test_a_running_gateway_serves_what_was_added(start_own_gateway, start_upstream):
    upstream = start_upstream(tls=False)
    gateway = start_own_gateway({"agents": {"coder": {"token": {"env": "CODER_TOKEN"}}}})

    piped = gateway.cli("add", "stripe", "--url", upstream.url, input=f"{API_SECRET}\r\n")
    in_shell = gateway.cli(
        "add", "openai", "--url", f"{upstream.url}/v1", env={"OPENAI_API_KEY": "sk-shell-1234"}
    )

    agent = gateway.agent()
    eventually(lambda: agent.get("/openai/models").status_code == 200)
    assert agent.get("/stripe/balance").status_code == 200
    assert upstream.seen_at("/balance")[0].header("Authorization") == f"Bearer {API_SECRET}"
    assert upstream.seen_at("/v1/models")[0].header("Authorization") == "Bearer sk-shell-1234"
    assert agent.post("/openai/realtime/client_secrets").status_code == 403
    said = piped.stdout + piped.stderr + in_shell.stdout + gateway.config_file.read_text() + gateway.logs
    assert API_SECRET not in said and "sk-shell" not in said


def test_a_piped_key_is_kept_private_and_serves_every_host(cli, config):
    assert "Gave the capability github:* to coder" in cli("add", "GitHub", input=API_SECRET).stdout
    assert config.read_text() == CONFIG.replace("[]", '["github:*"]') + (
        "services:\n  github: {use: github, auth: {secret: {file: ./data/service-keys/github.key}}}\n"
    )
    key = Path("data/service-keys/github.key")
    assert (key.stat().st_mode & 0o777, key.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    assert (key.parent / ".gitignore").read_text() == "*\n"
    assert service("github").host_entries[1].auth.secret.file.read_text() == f"{API_SECRET}\n"


async def test_a_backup_holds_no_stored_key_and_says_so(cli, config):
    def run(*words, **options):
        return asyncio.to_thread(lambda: cli(*words, **options).stdout)

    await run("add", "stripe", input=API_SECRET)
    async with log_in(Path("data").absolute()) as log:
        await log.record(Event(type="auth.login"))
    assert "service-keys/stripe.key" in await run("backup", "saved.tgz")
    with tarfile.open("saved.tgz") as backup:
        assert not any(API_SECRET.encode() in backup.extractfile(each).read() for each in backup)

    Path("data").rename("lost")
    assert "service-keys/stripe.key" in await run("restore", "saved.tgz")
    await run("add", "stripe", "--ask", input="another-key-0123456789")
    Path("data").rename("second")
    Path("data").mkdir()
    Path("second/service-keys").rename("data/service-keys")
    assert json.loads(await run("restore", "saved.tgz", "--json"))["missing_keys"] == []
    assert service("stripe").auths[0].secret.file.read_text() == "another-key-0123456789\n"


def test_a_service_that_is_added_for_its_key_follows_the_shells_site(tmp_path):
    def host(site):
        shell = {"HOME": str(tmp_path), "DD_API_KEY": API_SECRET, "DD_SITE": site}
        with mock.patch.dict(os.environ, shell, clear=True):
            user_config.make_private_folders()
            user_config.plan_config(()).save()
            return load_settings(user_config_file()).value.services["datadog"].url.origin.host

    assert host("datadoghq.eu") == host("elsewhere.test") == "api.datadoghq.eu"
    assert host("us3.datadoghq.com") == "api.us3.datadoghq.com"
    assert host("") == "api.datadoghq.com"


def test_the_prompt_hides_the_key(config):
    terminal, its_side = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), its_side)
    command = [*COMMAND, "add", "stripe", "-c", config]
    with subprocess.Popen(command, env=clean_environment(), start_new_session=True, **streams) as process:
        os.close(its_side)
        shown = b""
        while b"skips)" not in shown or termios.tcgetattr(terminal)[3] & termios.ECHO:
            shown += os.read(terminal, 1000) if select.select([terminal], [], [], 0.05)[0] else b""
        os.write(terminal, f"{API_SECRET}\n".encode())
        while b"Added" not in shown:
            shown += os.read(terminal, 1000)
        assert process.wait(60) == 0
    os.close(terminal)
    assert b"https://api.stripe.com" in shown and API_SECRET.encode() not in shown
    assert service("stripe").auth.secret.file.read_text().strip() == API_SECRET


def test_a_variable_that_is_set_is_used_but_not_for_a_second_account(cli, config):
    cli("add", "github", GH_TOKEN="first-token")
    assert "github: {use: github}\n" in config.read_text() and not Path("data").exists()
    cli("add", "github", "--as", "work", input="second-token", GH_TOKEN="first-token")
    assert service("work").auth.secret.file.read_text() == "second-token\n"


def test_a_service_that_is_there_gets_its_key_and_nothing_else(cli):
    cli("init")
    cli("add", "slack", "stripe", input="slack-key\nstripe-key\n")
    after = Path("gateway.yaml").read_text()
    assert after.count("stripe:*") == 1 and service("stripe").auth.secret.file.read_text() == "stripe-key\n"
    assert "--ask" in cli("add", "stripe", input="unasked").stdout
    cli("add", "stripe", "--ask", input="next-key")
    assert service("stripe").auth.secret.file.read_text() == "next-key\n"
    assert Path("gateway.yaml").read_text() == after


def test_with_no_key_the_service_is_added_and_says_what_it_needs(cli, config):
    (added,) = json.loads(cli("add", "stripe", "--json").stdout)["services"]
    assert (added["ready"], added["credential"]) == (False, "needs STRIPE_API_KEY")


def test_an_entry_with_a_needed_value_and_two_keys(cli, config, tmp_path, monkeypatch):
    (tmp_path / "watcher.yaml").write_text(TWO_KEYS)
    monkeypatch.setattr(catalogue, "ENTRIES_FOLDER", tmp_path)
    assert "needs your site. Add --with site=acme" in cli("add", "watcher").stderr
    assert "must be your site" in cli("add", "watcher", "--with", "site=evil.test/").stderr
    cli("add", "watcher", input="app-key", WATCHER_SITE="ours", WATCHER_ORG="org-key")
    org, app = service("watcher").auths
    assert (org.secret.env, app.secret.file.read_text()) == ("WATCHER_ORG", "app-key\n")
    assert str(service("watcher").url) == "https://ours.watcher.test"


@pytest.mark.parametrize(
    ("words", "key", "more", "said"),
    [
        (["strpe"], "", "", "Did you mean stripe?"),
        (["stripe", API_SECRET], "", "", "A key is not an argument"),
        (["mcp"], "", "", "Give it with --url"),
        (["stripe", "--as", "../x"], "k", "", "A service's name"),
        (["stripe", "--agent", "codr"], "k", "", "Did you mean `coder`"),
        (["stripe", "--with", "a=b"], "k", "", "takes no value"),
        (["stripe"], "k", "  other: {}\n", "with --agent: coder, other"),
        (["stripe"], "one\ntwo", "", "more than one line"),
        (["stripe"], "a\u200bb", "", "invisible character"),
        (["stripe", "slack"], "one", "", "needs one for each"),
        (["stripe"], "k", "services: {Stripe: {use: slack}}", "named stripe already"),
        (["stripe"], "k", "listn: {}", "gateway.yaml:5: listn"),
        (["stripe"], "k", "policies: absent", "cannot be read"),
    ],
)
def test_a_mistake_changes_nothing(cli, config, words, key, more, said):
    config.write_text(CONFIG + more)
    before = files()
    result = cli("add", *words, input=key)
    assert result.exit_code == 1 and said in result.stderr
    assert files() == before and API_SECRET not in result.output


def test_a_user_with_no_config_gets_one(cli):
    (added,) = json.loads(cli("add", "stripe", "--json", input=API_SECRET).stdout)["services"]
    assert added["ready"] and not Path("gateway.yaml").exists()
    assert "ready  stripe" in cli("check").stdout


def add_in_this_process(config, name):
    options = add_plan.AddOptions(("openai",), None, name, None, {}, ("coder",), ask=False)
    add_plan.add(config, options)


def test_commands_at_the_same_time_lose_nothing(config):
    names = [f"s{number}" for number in range(6)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda name: add_in_this_process(config, name), names))
    settings = load_settings(config).value
    assert sorted(settings.services) == names and len(settings.agents["coder"].capabilities) == 6


def test_the_list_needs_no_config(cli):
    assert len(json.loads(cli("add", "--list", "--json").stdout)) == len(catalogue.entry_names())
    listed = cli("add", "--list", "payments").stdout
    assert "STRIPE_API_KEY" in listed and "openai" not in listed
