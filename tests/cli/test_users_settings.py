"""What an agent keeps of the user's shell, and what it must not get."""

import json
import os
import ssl
import subprocess
from pathlib import Path

import click
import psutil
import pytest
import trustme
from click.testing import CliRunner

from gateway.cli.common.options import config_option
from gateway.cli.launch.no_proxy import split_no_proxy
from gateway.cli.launch.preparing import prepare_gateway
from tests.support.gateway import API_SECRET, COMMAND, clean_environment
from tests.support.newcomer import PRINT_ENVIRONMENT
from tests.support.waiting import eventually

UNUSED_KEY = "AIza-not-in-the-config-83hd"


@pytest.fixture(scope="module")
def roots():
    return {name: trustme.CA() for name in ("config", "curl", "node")}


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream, roots):
    files = {f"{name}.pem": ca.cert_pem.bytes() for name, ca in roots.items()}
    files["curl.pem"] = (roots["curl"].private_key_pem.bytes() + files["curl.pem"]).replace(b"\n", b"\r\n")
    services = {"api": upstream.service(), "inside": upstream.service(url="https://api.corp.test")}
    return start_gateway({"services": services, "network": {"ca_file": "config.pem"}}, files=files)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_the_users_roots_and_no_proxy_are_kept_and_a_known_key_is_not(gateway, roots, tmp_path, elsewhere):
    shell = {
        "CURL_CA_BUNDLE": "curl.pem",
        "NODE_EXTRA_CA_CERTS": str(gateway.folder / "node.pem"),
        "NO_PROXY": "wiki.test, .corp.test",
        "GEMINI_API_KEY": UNUSED_KEY,
        "GOOGLE_CLIENT_SECRET": "a-key-of-several-entries-51c7",
        "COPY": f"key={UNUSED_KEY}",
        "XDG_CACHE_HOME": str(tmp_path),
    }
    url = ("--url", gateway.admin_url) if elsewhere else ()
    done = gateway.cli("run", *url, "--", *PRINT_ENVIRONMENT, env=shell)
    child = json.loads(done.stdout)

    assert UNUSED_KEY not in done.stdout + done.stderr and "`gateway add gemini`" in done.stderr
    assert done.stderr.count("does not get GOOGLE_CLIENT_SECRET") == 1
    assert "wiki.test" in child["no_proxy"].split(",") and "corp.test" not in child["NO_PROXY"]
    assert "Left .corp.test out of NO_PROXY" in done.stderr and "--direct" in done.stderr
    assert f"Using {gateway.config_file}." in done.stderr

    bundle = Path(child["CURL_CA_BUNDLE"])
    trusted = ssl.create_default_context(cafile=bundle).get_ca_certs(binary_form=True)
    for pem in (gateway.ca_file.read_bytes(), *(ca.cert_pem.bytes() for ca in roots.values())):
        assert ssl.PEM_cert_to_DER_cert(pem.decode()) in trusted
    assert "PRIVATE KEY" not in bundle.read_text()


def test_no_entry_of_no_proxy_leads_a_host_of_the_config_around_the_gateway():
    hosts = ["api.example.com", "10.1.2.3", "storage.test"]
    dropped = ["*", "example.com", "*.EXAMPLE.com", "ample.com", "api.example.com:443", "10.0.0.0/8", "10.*"]
    dropped += ["bucket.storage.test", "https://api.example.com", "."]
    kept = ["example.org", "192.168.0.0/16", "192.168.*", "www.example.com", "fd00::1"]
    assert split_no_proxy({"NO_PROXY": ",".join(dropped), "no_proxy": " ".join(kept)}, hosts) == (
        kept,
        dropped,
    )


def test_in_another_folder_run_needs_no_agent_named_if_there_is_only_one(gateway, tmp_path):
    command = [*COMMAND, "run", "--url", gateway.admin_url, "echo", "ran"]
    env = gateway.env | {"XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=90)
    assert done.stdout == "ran\n", done.stderr


def test_with_a_key_and_no_config_run_says_that_it_found_none_and_starts_no_gateway(tmp_path, monkeypatch):
    @click.command()
    @config_option
    def prepare(config):
        prepare_gateway(config, None, quiet=False)

    monkeypatch.chdir(tmp_path)
    env = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(tmp_path)) | {"GATEWAY_ADMIN_KEY": "k"}
    assert "Found no config here" in CliRunner().invoke(prepare, env=env).stderr
    assert list(tmp_path.iterdir()) == []


def test_every_command_hides_its_environment(gateway):
    # Root may read any process, unless it gives up its capabilities.
    as_user = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    options = {"env": gateway.env, "cwd": gateway.folder, "stdout": subprocess.DEVNULL}

    def is_readable(process):
        read = subprocess.run([*as_user, "cat", f"/proc/{process.pid}/environ"], capture_output=True)
        return API_SECRET.encode() in read.stdout

    for command, readable in ((["sleep", "60"], True), ([*COMMAND, "approvals", "watch", "--json"], False)):
        with subprocess.Popen([*as_user, *command], stdin=subprocess.PIPE, **options) as process:
            try:
                # Until the command itself runs, there may be nothing to read.
                eventually(lambda: readable or psutil.Process(process.pid).cpu_times().user > 0.03, 60)  # noqa: B023
                eventually(lambda: is_readable(process) == readable)  # noqa: B023
                assert process.poll() is None
            finally:
                process.kill()


def test_nothing_is_imported_from_the_working_folder(tmp_path):
    (tmp_path / "click.py").write_text("raise SystemExit('planted')")

    result = subprocess.run(
        [*COMMAND, "--version"], cwd=tmp_path, env=clean_environment(), capture_output=True
    )

    assert (result.returncode, result.stderr) == (0, b"")
