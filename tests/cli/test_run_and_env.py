import json
import os
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from gateway.cli.launch.env import script
from gateway.cli.launch.variables import Changes, GatewayAccess, changes_for
from gateway.cli.main import main
from gateway.config.agent_setup import agent_setup
from gateway.config.documents import parse_document
from gateway.config.settings import Settings
from tests.support.gateway import ADMIN_KEY, AGENT_TOKEN, API_SECRET, COMMAND, ROOT, clean_environment

PRINT_ENVIRONMENT = (sys.executable, "-c", "import json, os; print(json.dumps(dict(os.environ)))")


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    return start_gateway({"services": {"api": upstream.service()}})


def last_run(gateway):
    return gateway.event(type="run.finished", run_id=gateway.event(type="run.started")["run_id"])["metadata"]


def changes(config, **current):
    settings = parse_document(ROOT / "gateway.yaml", config, Settings).value
    access = GatewayAccess("http://127.0.0.1:8080", ROOT / "bundle.pem", agent_setup(settings))
    return changes_for("coder", "to/ken", access, settings, current)


def test_curl_python_and_git_work_unchanged_and_their_calls_form_one_run(gateway, upstream):
    commands = f"""set -e
        curl -fsS -H "Authorization: Bearer $API_SECRET" {upstream.url}/curl
        {sys.executable} -c 'import urllib.request as r; r.urlopen("{upstream.url}/python")'
        curl -fsS -H "x-api-key: $API_SECRET" $GATEWAY_PROXY_URL/api/base-url
        git ls-remote {upstream.url}/repo.git || true
    """
    done = gateway.cli("run", "--project", "tour", "--", "sh", "-c", commands)

    assert done.returncode == 0, done.stderr
    for path in ("/curl", "/python", "/base-url", "/repo.git/info/refs"):
        assert upstream.seen_at(path)[0].header("Authorization") == f"Bearer {API_SECRET}"
    started = gateway.event(type="run.started")
    assert started["metadata"]["project"] == "tour"
    assert len(gateway.events(type="action.authorized", run_id=started["run_id"])) >= 4
    assert last_run(gateway)["status"] == "completed"
    assert last_run(gateway)["peak_memory_bytes"] > 1_000_000


def test_the_child_gets_no_secret_and_a_token_that_ends_with_it(gateway):
    copies = {"COPY": API_SECRET, "IN_URL": f"https://me:{API_SECRET}@example.test", "KEPT": "yes"}
    done = gateway.cli("run", "--", *PRINT_ENVIRONMENT, env=copies)

    assert not any(secret in done.stdout for secret in (API_SECRET, ADMIN_KEY, AGENT_TOKEN))
    child = json.loads(done.stdout)
    assert (child["KEPT"], child["API_SECRET"]) == ("yes", child["GATEWAY_TOKEN"])
    assert gateway.agent(child["GATEWAY_TOKEN"]).get("/api/late").status_code == 401


def test_a_developer_needs_only_the_agents_token(gateway, upstream, tmp_path):
    environment = clean_environment(GATEWAY_TOKEN=AGENT_TOKEN, XDG_CACHE_HOME=str(tmp_path))
    command = [*COMMAND, "run", "--url", gateway.admin_url, "curl", "-fsS", f"{upstream.url}/remote"]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=60)

    assert json.loads(done.stdout) == {"ok": True}, done.stderr
    assert gateway.event(type="action.authorized")["run_id"] == gateway.event(type="run.started")["run_id"]


def test_a_users_key_runs_an_agent_whose_token_is_not_at_hand(gateway):
    assert gateway.cli("run", "true", env={"CODER_TOKEN": ""}).returncode == 0
    assert gateway.event(type="run.started")["actor_id"] == "admin"


def test_without_any_key_the_command_does_not_start(gateway):
    done = gateway.cli("run", "--agent", "codr", "echo", "ran", env={"GATEWAY_ADMIN_KEY": ""})
    assert (done.returncode, done.stdout) == (1, "")
    assert "Did you mean `coder`?" in done.stderr


@pytest.mark.parametrize(
    ("words", "code", "status"),
    [
        (["sh", "-c", "exit 7"], 7, "failed"),
        (["sh", "-c", "kill -KILL $$"], 137, "failed"),
        (["no-such-program"], 127, "failed"),
        (["--timeout", "10ms", "sleep", "60"], 124, "timeout"),
        (["--timeout", "24h", "true"], 0, "completed"),
    ],
)
def test_the_exit_code_is_passed_on_and_recorded(gateway, words, code, status):
    assert gateway.cli("run", *words).returncode == code
    assert last_run(gateway)["status"] == status


def test_a_timeout_longer_than_a_run_may_last_is_refused(gateway):
    done = gateway.cli("run", "--timeout", "24h1s", "true")
    assert done.returncode == 1 and "runs.timeout" in done.stderr


@pytest.mark.parametrize("cost", ["nan", "inf"])
def test_a_cost_that_is_no_amount_is_refused_by_its_option(gateway, cost):
    for words in (("run", "--max-cost", cost, "--", "true"), ("runs", "start", "--max-cost", cost)):
        done = gateway.cli(*words)
        assert done.returncode == 2 and "'--max-cost'" in done.stderr and "not an amount" in done.stderr


def test_the_reason_for_a_refused_tunnel_is_shown(gateway):
    done = gateway.cli("run", "curl", "-s", "https://localhost:1/")
    assert "Refused (1): HOST_NOT_ALLOWED at localhost." in done.stderr
    assert gateway.cli("run", "--quiet", "curl", "-s", "https://localhost:1/").stderr == ""


def test_a_budget_ends_the_run(gateway, upstream):
    done = gateway.cli("run", "--max-requests", "1", "curl", "-s", f"{upstream.url}/a", f"{upstream.url}/b")
    assert "LIMIT_EXCEEDED" in done.stdout
    assert (len(upstream.seen_at("/a")), len(upstream.seen_at("/b"))) == (1, 0)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_reaches_the_child(gateway, number):
    child = "trap 'exit 3' TERM INT; echo up; for n in $(seq 1200); do sleep 0.05; done"
    options = {"env": gateway.env, "cwd": gateway.folder, "start_new_session": True}
    # A test runner started in the background ignores SIGINT, and would hand that down.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([*COMMAND, "run", "sh", "-c", child], stdout=subprocess.PIPE, **options) as run:
        signal.signal(signal.SIGINT, previous)
        assert run.stdout.readline() == b"up\n"
        run.send_signal(number)
        assert run.wait(30) == 3
    assert last_run(gateway)["status"] == "cancelled"


def test_env_sets_up_a_shell(gateway, upstream):
    command = ["sh", "-c", f"{gateway.cli('env').stdout}\ncurl -fsS {upstream.url}/shell; env"]
    shell = subprocess.run(command, env=gateway.env, capture_output=True, text=True, timeout=60)

    assert upstream.seen_at("/shell"), shell.stderr
    assert API_SECRET not in shell.stdout and ADMIN_KEY not in shell.stdout


def test_a_shell_that_is_set_up_again_keeps_nothing_of_its_first_agent(tmp_path):
    def env(*words, port, before):
        config = {
            "listen": {"proxy": f"127.0.0.1:{port}"},
            "agents": {name: {"token": {"file": name}} for name in ("first", "second")},
            "services": {"openai": {"url": "https://api.openai.com", "auth": {"type": "bearer"}}},
        }
        (tmp_path / "gateway.yaml").write_text(json.dumps(config))
        words = ["env", "--json", "-c", str(tmp_path / "gateway.yaml"), *words]
        return json.loads(CliRunner().invoke(main, words, env=before).stdout)["set"]

    for name in ("first", "second"):
        (tmp_path / name).write_text(f"token-of-{name}")
    first = env("--agent", "first", port=1111, before={"GATEWAY_TOKEN": None, "OPENAI_BASE_URL": None})

    assert env(port=1111, before=first) == first
    second = env("--agent", "second", port=2222, before=first)
    assert second["GATEWAY_TOKEN"] == "token-of-second"
    assert second["OPENAI_BASE_URL"] == "http://127.0.0.1:2222/openai/v1"


def test_a_value_stays_text_in_a_shell():
    value = "it's $(echo code) `too`\\"
    printed = script(Changes({"A": value, "B;echo code": ""}, []), "sh")
    assert subprocess.check_output(["sh", "-c", f'{printed}\nprintf %s "$A"'], text=True) == value
    assert script(Changes({"A": "it's\\"}, ["B"]), "fish") == "set -e B;\nset -gx A 'it\\'s\\\\';"
    assert script(Changes({"A": "it's"}, ["B"]), "powershell") == "$env:B = $null\n$env:A = 'it''s'"


def test_known_sdks_get_a_key_and_a_base_url_though_the_secret_is_in_the_vault():
    config = """
        services:
          gpt: {url: "https://api.openai.com/v1", auth: {type: bearer}}
          claude: {url: "https://api.anthropic.com", auth: {type: header, name: x-api-key}}
    """
    added = changes(config, ANTHROPIC_BASE_URL="https://mine.test").added
    assert added["OPENAI_API_KEY"] == added["ANTHROPIC_API_KEY"] == "to/ken"
    assert added["OPENAI_BASE_URL"] == "http://127.0.0.1:8080/gpt"
    assert added["ANTHROPIC_BASE_URL"] == "https://mine.test"
    assert added["HTTPS_PROXY"] == "http://coder:to%2Fken@127.0.0.1:8080"


def test_loopback_goes_direct_unless_a_service_is_there():
    config = "services: {mcp: {url: 'http://localhost:3000', auth: {type: none}}}"
    assert changes(config, NO_PROXY="*").added["NO_PROXY"] == "127.0.0.1,::1"


def test_the_aws_sign_in_goes_where_it_could_read_the_gateways_secrets():
    config = "services: {a: {url: 'https://a.test', auth: {type: bearer, secret: {aws_secret: a}}}}"
    assert changes(config, AWS_PROFILE="prod", AWS_REGION="eu-west-1").removed == ["AWS_PROFILE"]
    assert changes("version: 1", AWS_PROFILE="prod").removed == []


def test_an_agent_of_the_same_user_cannot_read_the_keys_from_its_launcher(gateway):
    # Root may read any process, unless it gives up its capabilities.
    as_user = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    child = "cat /proc/$$/environ > /dev/null && echo own; cat /proc/$PPID/environ"
    command = [*as_user, *COMMAND, "run", "sh", "-c", child]
    done = subprocess.run(command, env=gateway.env, cwd=gateway.folder, capture_output=True, text=True)
    assert API_SECRET not in done.stdout
    assert done.stdout == "own\n" or sys.platform != "linux"
