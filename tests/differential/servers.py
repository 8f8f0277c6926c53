"""The real servers, each on a port of loopback, each with a file of reports."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.gateway import clean_environment
from tests.support.waiting import eventually

APPS = Path(__file__).parent / "apps"
NAMES = ("django", "flask", "fastapi", "express", "go", "php", "rack", "nginx", "stdlib")


class Server:
    def __init__(self, name, folder, port):
        self.name, self.port = name, port
        self.url = f"http://127.0.0.1:{port}"
        self._folder = folder / name
        self._folder.mkdir()
        self._reports = self._folder / "reports.ndjson"
        self._reports.touch()
        self._taken = 0
        self._output = self._folder / "output.log"
        env = clean_environment(
            PORT=str(port),
            REPORTS=str(self._reports),
            PYTHONPATH=str(APPS),
            NODE_PATH="/usr/share/nodejs",
            XDG_RUNTIME_DIR=str(self._folder),
        )
        with self._output.open("wb") as output:
            self._process = subprocess.Popen(
                self._command(), env=env, cwd=self._folder, stdout=output, stderr=output, process_group=0
            )

    def _command(self):
        address = f"127.0.0.1:{self.port}"
        match self.name:
            case "django" | "flask":
                options = ["--bind", address, "--threads", "4", "--keep-alive", "600"]
                return [sys.executable, "-m", "gunicorn", *options, f"{self.name}_app:app"]
            case "fastapi":
                options = ["--port", str(self.port), "--no-access-log", "--timeout-keep-alive", "600"]
                return [sys.executable, "-m", "uvicorn", *options, "fastapi_app:app"]
            case "express":
                return ["node", APPS / "express_app.js"]
            case "go":
                env = clean_environment(GO111MODULE="off", CGO_ENABLED="0")
                subprocess.run(["go", "build", "-o", self._folder, APPS / "go_app.go"], env=env, check=True)
                return [self._folder / "go_app"]
            case "php":
                return ["php", "-n", "-q", "-d", "display_errors=0", "-S", address, APPS / "php_app.php"]
            case "rack":
                return ["puma", "--bind", f"tcp://{address}", "-e", "production", APPS / "rack_app.ru"]
            case "nginx":
                text = (APPS / "nginx.conf").read_text().replace("REPORTS", str(self._reports))
                (self._folder / "nginx.conf").write_text(text.replace("PORT", str(self.port)))
                nginx = shutil.which("nginx") or "/usr/sbin/nginx"
                return [nginx, "-e", "stderr", "-p", self._folder, "-c", "nginx.conf"]
            case "stdlib":
                return [sys.executable, APPS / "http_server_app.py"]

    def is_listening(self):
        assert self._process.poll() is None, f"{self.name} ended: {self._output.read_text()[-2000:]}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def take_reports(self):
        """The reports that are new since the last call."""
        with self._reports.open("rb") as file:
            file.seek(self._taken)
            lines = [line for line in file if line.endswith(b"\n")]
        self._taken += sum(map(len, lines))
        return [json.loads(line.decode(errors="replace"), strict=False) for line in lines]

    def stop(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


@contextlib.contextmanager
def running_servers(folder):
    """Gives every server by its name, once all of them listen."""
    with contextlib.ExitStack() as stack:
        servers = {}
        for name, port in zip(NAMES, _free_ports(len(NAMES)), strict=True):
            servers[name] = Server(name, folder, port)
            stack.callback(servers[name].stop)
        for server in servers.values():
            eventually(server.is_listening, 120)
        yield servers


def _free_ports(count):
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]
