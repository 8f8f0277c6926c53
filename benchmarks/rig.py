"""Starts the upstream and the gateway. A proxy has the first core; the client and the upstream, the last."""

import contextlib
import os
import resource
import secrets
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil
import trustme

from benchmarks.api_server import SECRET
from benchmarks.load import Target
from tests.support.gateway import AGENT_TOKEN, ROOT, Gateway, clean_environment
from tests.support.waiting import eventually

MIB = 1024**2
OTHER_SERVICES = {
    "anthropic": "ANTHROPIC_API_KEY",
    "github": "GITHUB_TOKEN",
    "slack": "SLACK_BOT_TOKEN",
    "stripe": "STRIPE_API_KEY",
}


@dataclass
class Proxy:
    name: str
    target: Target
    pid: int

    @property
    def memory(self) -> float:
        """Resident MiB, with those of its workers."""
        return sum(process.memory_info().rss for process in self._processes) / MIB

    @property
    def processor_seconds(self) -> float:
        """Of all its threads and workers, and of the workers that have ended."""
        times = [process.cpu_times() for process in self._processes]
        return sum(each.user + each.system + each.children_user + each.children_system for each in times)

    @property
    def _processes(self) -> list[psutil.Process]:
        own = psutil.Process(self.pid)
        return [own, *own.children(recursive=True)]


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
        port = free_port()
        pid = self.start(port, sys.executable, "-m", "benchmarks.api_server", port, self.identity)
        if niceness:
            os.setpriority(os.PRIO_PROCESS, pid, niceness)
        return port

    def gateway(self, services: dict[str, object] | None = None, **settings: object) -> tuple[Proxy, Gateway]:
        """A sidecar with five services of the catalogue, and every protection on.

        Only `openai` is called, at the rig's upstream and with a secret from the vault. The leak guard
        searches for the secrets of all five. The target goes through CONNECT.
        """
        called = {
            "url": f"https://localhost:{self.port}",
            "ca_file": str(self.ca_file),
            "auth": {"type": "bearer"},
        }
        five = {"openai": {"use": "openai", **called}, **{name: {"use": name} for name in OTHER_SERVICES}}
        config = {"services": five | (services or {}), "leaks": {"key_shapes": "ask"}, **settings}
        keys = {variable: secrets.token_urlsafe(36) for variable in OTHER_SERVICES.values()}
        gateway = Gateway(Path(tempfile.mkdtemp(dir=self.folder)), config, env=keys).start()
        self._stack.callback(gateway.stop)
        gateway.admin.put("/credentials/openai", json={"secret": SECRET, "owner": "alice"}).raise_for_status()
        target = Target(self.port, gateway.ca_file, gateway.proxy_port, AGENT_TOKEN)
        return self.on_first_core("Credential Gateway", target, gateway.process.pid), gateway

    def start(self, port: int, *command: object, **variables: str) -> int:
        """Waits until the command listens on the port, and gives its process id."""
        with (self.folder / f"{port}.log").open("w") as log:
            process = subprocess.Popen(
                list(map(str, command)), env=clean_environment(**variables), stdout=log, stderr=log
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


def by_base_url(gateway: Gateway) -> Target:
    return Target(gateway.proxy_port, key=AGENT_TOKEN, prefix="/openai")


def check_log(gateway: Gateway, requests: int) -> str:
    """Exits unless the log holds all three events of every request to `openai`, and verifies."""
    for type in ("action.authorized", "credential.retrieved", "action.completed"):
        total = gateway.admin.get("/audit", params={"type": type, "service": "openai", "limit": 1}).json()[
            "total"
        ]
        if total != requests:
            sys.exit(f"{requests} requests were answered, and the log holds {total} of {type}")
    verdict = gateway.admin.get("/audit/verify", timeout=600).json()
    if not verdict["valid"]:
        sys.exit(f"the log does not verify: {verdict}")
    return f"The log holds all {requests:,} requests, and its {verdict['total_entries']:,} events verify."


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


def _is_listening(port: int) -> bool:
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0
