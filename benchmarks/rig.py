"""Starts the upstream and the proxies. A proxy has the first core; the client and the upstream, the last."""

import contextlib
import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil
import trustme
import yaml

from benchmarks.api_server import SECRET
from benchmarks.load import PLACEHOLDER, Target
from tests.support.gateway import AGENT_TOKEN, ROOT, Gateway, clean_environment
from tests.support.waiting import eventually

MIB = 1024**2
PEERS = Path(os.environ.get("PEERS_VENV", ROOT / ".venv-peers")) / "bin"
NGINX = """
daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr;
events {{}}
http {{
  access_log off; keepalive_requests 1000000;
  client_body_temp_path {folder}; proxy_temp_path {folder};
  fastcgi_temp_path {folder}; uwsgi_temp_path {folder}; scgi_temp_path {folder};
  upstream api {{ server 127.0.0.1:{upstream}; keepalive 64; keepalive_requests 1000000; }}
  server {{
    listen 127.0.0.1:{port} ssl; ssl_certificate {identity}; ssl_certificate_key {identity};
    location / {{
      proxy_pass https://api; proxy_http_version 1.1; proxy_set_header Connection "";
      proxy_ssl_verify on; proxy_ssl_name localhost; proxy_ssl_trusted_certificate {ca};
      proxy_set_header Authorization "Bearer {secret}";
    }}
  }}
}}
"""


@dataclass
class Proxy:
    name: str
    target: Target
    pid: int

    @property
    def memory(self) -> float:
        """Resident MiB."""
        return psutil.Process(self.pid).memory_info().rss / MIB


class Rig:
    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.folder = folder
        self._stack = stack
        self._cores = sorted(os.sched_getaffinity(0))
        if len(self._cores) < 2:
            sys.exit("This needs two cores: one for the proxy, and one for the client and the upstream.")
        os.sched_setaffinity(0, self._cores[-1:])
        stack.callback(os.sched_setaffinity, 0, self._cores)
        ca = trustme.CA()
        self.ca_file, self.identity = folder / "upstream-ca.pem", folder / "upstream.pem"
        ca.cert_pem.write_to_path(self.ca_file)
        ca.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(self.identity)
        self.port = self.start_upstream()
        self.direct = Target(self.port, self.ca_file, key=SECRET)

    def start_upstream(self, niceness: int = 0) -> int:
        """Gives its port."""
        port = _free_port()
        pid = self._start(port, sys.executable, "-m", "benchmarks.api_server", port, self.identity)
        if niceness:
            os.setpriority(os.PRIO_PROCESS, pid, niceness)
        return port

    def gateway(self) -> tuple[Proxy, Gateway]:
        """With every protection on: a token, all shipped rules, the vault, scrubbing and write-ahead."""
        service = {
            "url": f"https://localhost:{self.port}",
            "ca_file": str(self.ca_file),
            "auth": {"type": "bearer"},
        }
        config = {"services": {"openai": service}, "policies": str(ROOT / "policies")}
        gateway = Gateway(Path(tempfile.mkdtemp(dir=self.folder)), config).start()
        self._stack.callback(gateway.stop)
        gateway.admin.put("/credentials/openai", json={"secret": SECRET, "owner": "alice"}).raise_for_status()
        target = Target(self.port, gateway.ca_file, gateway.proxy_port, AGENT_TOKEN)
        return self.on_first_core("Credential Gateway", target, gateway.process.pid), gateway

    def peers(self) -> list[Proxy]:
        found = []
        for name, program, start in (
            ("keys-on-the-wire", PEERS / "kow", self._keys_on_the_wire),
            ("mitmproxy", PEERS / "mitmdump", self._mitmproxy),
            ("nginx", "nginx", self._nginx),
        ):
            if shutil.which(program):
                found.append(self.on_first_core(name, *start()))
            else:
                print(f"{name} is not installed, so it is left out", file=sys.stderr)
        return found

    def _mitmproxy(self) -> tuple[Target, int]:
        return self._mitmdump(
            "mitmproxy", PEERS / "mitmdump", "--modify-headers", f"|~q|Authorization|Bearer {SECRET}"
        )

    def _keys_on_the_wire(self) -> tuple[Target, int]:
        secrets, bindings = self.folder / "secrets.yaml", self.folder / "bindings.yaml"
        secrets.write_text(yaml.safe_dump({"secrets": {"KEY": SECRET}}))
        secrets.chmod(0o600)
        inject = {"header": "Authorization", "format": "Bearer {KEY}"}
        settings = {
            "binding_source": "file",
            "secrets": {
                "KEY": {"placeholder": PLACEHOLDER, "inject": inject, "bindings": [{"host": "localhost"}]}
            },
            "audit": {"path": str(self.folder / "audit.jsonl")},
            "backend": {"type": "static", "config": {"type": "static", "path": str(secrets)}},
        }
        bindings.write_text(yaml.safe_dump(settings))
        return self._mitmdump("kow", PEERS / "python", "-m", "kow", "--set", f"kow_config={bindings}")

    def _mitmdump(self, name: str, *command: object) -> tuple[Target, int]:
        port, home = _free_port(), self.folder / name
        options = ["-q", "--listen-host", "127.0.0.1", "--listen-port", port, "--set", f"confdir={home}"]
        pid = self._start(port, *command, *options, "--set", f"ssl_verify_upstream_trusted_ca={self.ca_file}")
        return Target(self.port, home / "mitmproxy-ca-cert.pem", port), pid

    def _nginx(self) -> tuple[Target, int]:
        port, config = _free_port(), self.folder / "nginx.conf"
        values = {"upstream": self.port, "identity": self.identity, "ca": self.ca_file, "secret": SECRET}
        config.write_text(NGINX.format(folder=self.folder, port=port, **values))
        return Target(port, self.ca_file), self._start(port, "nginx", "-e", "stderr", "-c", config)

    def _start(self, port: int, *command: object) -> int:
        with (self.folder / f"{port}.log").open("w") as log:
            process = subprocess.Popen(
                list(map(str, command)), env=clean_environment(), stdout=log, stderr=log
            )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        eventually(lambda: _is_listening(port) or process.poll() is not None, 60)
        if process.poll() is not None:
            sys.exit(Path(log.name).read_text())
        return process.pid

    def on_first_core(self, name: str, target: Target, pid: int) -> Proxy:
        for thread in psutil.Process(pid).threads():
            os.sched_setaffinity(thread.id, self._cores[:1])
        return Proxy(name, target, pid)


@contextlib.contextmanager
def open_rig() -> Iterator[Rig]:
    """The folder is beside the checkout and not in /tmp, which may be in memory, where a sync is free."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    (ROOT / "build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as folder, contextlib.ExitStack() as stack:
        yield Rig(Path(folder), stack)


def check_log(gateway: Gateway, requests: int) -> str:
    """Exits unless the log holds all three events of every request, and verifies."""
    for type in ("action.authorized", "credential.retrieved", "action.completed"):
        total = gateway.admin.get("/audit", params={"type": type, "limit": 1}).json()["total"]
        if total != requests:
            sys.exit(f"{requests} requests were answered, and the log holds {total} of {type}")
    verdict = gateway.admin.get("/audit/verify", timeout=600).json()
    if not verdict["valid"]:
        sys.exit(f"the log does not verify: {verdict}")
    return f"The log holds all {requests:,} requests, and its {verdict['total_entries']:,} events verify."


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


def _is_listening(port: int) -> bool:
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0
