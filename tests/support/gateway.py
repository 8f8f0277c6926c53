"""The real gateway, as a process of its own."""

import atexit
import functools
import json
import os
import shutil
import signal
import ssl
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.waiting import eventually

ROOT = Path(__file__).resolve().parents[2]
ADMIN_KEY = "test-admin-key-7c1d9e02b6a84f35a1c0"
AGENT_TOKEN = "test-agent-token-5b8e21f4c7d3"
API_SECRET = "sk-live-Zq83/Xv+LmT0aPw7Hc2RbN5yKd"
COMMAND = (sys.executable, "-m", "gateway")
# Without it, Go would build its standard library again for each new home.
GO_CACHE = os.environ.get("GOCACHE") or str(Path.home() / ".cache" / "go-build")


@functools.cache
def _empty_home():
    home = tempfile.mkdtemp(prefix="home-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    return home


def clean_environment(**extra):
    """No proxy, CA or cloud setting of the machine reaches a process under test, nor the user's config."""
    kept = {
        name: os.environ[name] for name in ("PATH", "LANG", "TMPDIR", "LD_LIBRARY_PATH") if name in os.environ
    }
    kept |= {"HOME": _empty_home(), "GOCACHE": GO_CACHE}
    # While coverage is measured, this folder holds the hook for it. A gateway hands it on to its workers.
    search_path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("LINE_COVERAGE_FOLDER")]))
    return {**kept, "PYTHONPATH": search_path, "AWS_EC2_METADATA_DISABLED": "true", **extra}


class Gateway:
    """`config` is laid over one with free ports and the agent `coder` (alice's, every capability).

    `files` maps paths under the config's folder to text, bytes, or data to write as YAML.
    """

    fork_server = None  # the tests set one; a benchmark measures a process that started by itself

    def __init__(self, folder, config=None, *, env=None, files=None):
        self.folder = folder
        self.config_file = folder / "gateway.yaml"
        self.data_dir = folder / "data"
        self.ca_file = self.data_dir / "public" / "ca.pem"
        self.config = {
            "version": 1,
            "data_dir": "./data",
            "listen": dict.fromkeys(("proxy", "admin", "metrics"), "127.0.0.1:0"),
            "agents": {"coder": {"owner": "alice", "token": {"env": "CODER_TOKEN"}, "capabilities": ["*"]}},
            **(config or {}),
        }
        self.env = clean_environment(
            GATEWAY_ADMIN_KEY=ADMIN_KEY, CODER_TOKEN=AGENT_TOKEN, API_SECRET=API_SECRET
        )
        self.env.update(env or {})
        self.process = None
        self._log_file = folder / "gateway.log"
        self._clients = []
        for name, content in {**(files or {}), "gateway.yaml": self.config}.items():
            self.write(name, content)

    def write(self, name, content):
        if not isinstance(content, str | bytes):
            content = yaml.safe_dump(json.loads(json.dumps(content)), sort_keys=False)
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_name(f".{path.name}.tmp")
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        return temporary.replace(path)

    def launch(self):
        """Starts the process, and does not wait for it to listen."""
        with self._log_file.open("ab") as log, Path(os.devnull).open() as nothing:
            self.process = self._spawn(["serve", "-c", self.config_file], self.env, nothing, log, log)

    def start(self):
        starts = self.logs.count('"listening"')
        self.launch()
        eventually(lambda: self.logs.count('"listening"') > starts or self.process.poll() is not None, 90)
        assert self.process.poll() is None, self.logs
        urls = json.loads((self.data_dir / "public" / "listen.json").read_text())
        self.proxy_url, self.admin_url, self.metrics_url = urls["proxy"], urls["admin"], urls["metrics"]
        self.proxy_port = urlsplit(self.proxy_url).port
        self.admin = self.api(ADMIN_KEY)
        return self

    def _spawn(self, arguments, env, stdin, stdout, stderr):
        options = {"env": env, "cwd": self.folder, "stdin": stdin, "stdout": stdout, "stderr": stderr}
        if self.fork_server and self.fork_server.suits(env):
            return self.fork_server.start(arguments, **options)
        return subprocess.Popen([*COMMAND, *arguments], **options)

    def stop(self, how=signal.SIGTERM):
        """Gives the exit code."""
        for client in self._clients:
            client.close()
        self._clients.clear()
        if self.process.poll() is None:
            self.process.send_signal(how)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def kill(self):
        self.stop(signal.SIGKILL)

    def restart(self):
        self.stop()
        return self.start()

    @property
    def logs(self):
        return self._log_file.read_text() if self._log_file.exists() else ""

    def forget_logs(self):
        self._log_file.unlink(missing_ok=True)

    def client(self, **options):
        # Loading the system's roots for each client is slow, and no test needs them.
        options = {"timeout": 60, "verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), **options}
        self._clients.append(httpx.Client(trust_env=False, **options))
        return self._clients[-1]

    def api(self, key):
        """A client for /api/v1."""
        return self.client(base_url=f"{self.admin_url}/api/v1", headers=_bearer(key))

    def agent(self, token=AGENT_TOKEN, **options):
        """A client for the base URL way in: `.get("/<service>/<path>")`."""
        return self.client(base_url=self.proxy_url, headers=_bearer(token), **options)

    def proxy_address(self, token=AGENT_TOKEN, agent="coder"):
        """The value of HTTPS_PROXY."""
        return self.proxy_url.replace("://", f"://{agent}:{token}@") if token else self.proxy_url

    def tunnel(self, token=AGENT_TOKEN, agent="coder", **options):
        """A client for the proxy way in: `.get(upstream.url + "/<path>")`."""
        options = {"verify": ssl.create_default_context(cafile=self.ca_file), **options}
        return self.client(proxy=self.proxy_address(token, agent), **options)

    def events(self, **filters):
        """The newest 200 that match, oldest first."""
        reply = self.admin.get("/audit", params={"limit": 200, **filters})
        assert reply.status_code == 200, reply.text
        return reply.json()["data"][::-1]

    def event(self, **filters):
        """Waits for a match, and gives the newest."""
        return eventually(lambda: self.events(**filters))[-1]

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families(self.client().get(f"{self.metrics_url}/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())

    def cli(self, *arguments, input=None, env=None):
        """Runs a command in the config's folder, with the gateway's environment."""
        arguments, env = [*map(str, arguments)], {**self.env, **(env or {})}
        if arguments[:1] == ["run"]:  # what its child can see of it matters
            options = {"env": env, "cwd": self.folder, "input": input, "text": True, "timeout": 90}
            return subprocess.run([*COMMAND, *arguments], capture_output=True, **options)
        with _text_file() as stdin, _text_file() as stdout, _text_file() as stderr:
            stdin.write(input or "")
            stdin.seek(0)
            process = self._spawn(arguments, env, stdin, stdout, stderr)
            try:
                code = process.wait(90)
            finally:
                process.kill()
            stdout.seek(0)
            stderr.seek(0)
            return subprocess.CompletedProcess(arguments, code, stdout.read(), stderr.read())


def _text_file():
    return tempfile.TemporaryFile("w+")


def _bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}
