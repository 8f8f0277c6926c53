"""Gets the API's description from a gateway, since the table of routes is put together only at its start."""

import http.client
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

from tools.reference.schema_words import Schema
from tools.reference.source import ROOT

CONFIG = {"listen": dict.fromkeys(("proxy", "admin", "metrics"), "127.0.0.1:0")}


def served_description() -> Schema:
    """Runs a gateway with no services on loopback, in an empty folder and environment, for one request."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "gateway.yaml"
        config.write_text(json.dumps(CONFIG))
        with subprocess.Popen(
            [sys.executable, "-m", "gateway", "serve", "--config", str(config)],
            cwd=ROOT,
            env={"HOME": folder, "GATEWAY_LOG_FORMAT": "json"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as gateway:
            try:
                return _fetch(_admin_url(gateway))
            finally:
                gateway.kill()


def _admin_url(gateway: subprocess.Popen[str]) -> str:
    said = []
    for line in gateway.stdout or ():
        if '"listening"' in line:
            return str(json.loads(line)["admin"])
        said.append(line)
    raise RuntimeError(f"The gateway did not start:\n{''.join(said)}")


def _fetch(url: str) -> Schema:
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request("GET", "/openapi.json")
        description: Schema = json.load(connection.getresponse())
        return description
    finally:
        connection.close()
