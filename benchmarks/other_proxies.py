"""Starts the proxies that the gateway is compared with. Each adds the secret to what it sends upstream."""

import os
from pathlib import Path

import yaml

from benchmarks.api_server import SECRET
from benchmarks.load import PLACEHOLDER, Target
from benchmarks.rig import Proxy, Rig, free_port
from tests.support.gateway import ROOT
from tests.support.waiting import eventually

PROGRAMS = Path(os.environ.get("PEERS_VENV", ROOT / ".venv-peers")).absolute() / "bin"
CADDYFILE = """
{{
  admin off
  auto_https off
  persist_config off
}}
http://:{port} {{
  bind 127.0.0.1
  log {{
    output file {folder}/caddy-access.log
  }}
  handle_path /openai/* {{
    reverse_proxy https://localhost:{upstream} {{
      header_up Host {{upstream_hostport}}
      header_up Authorization "Bearer {secret}"
      transport http {{
        tls_trust_pool file {ca}
      }}
    }}
  }}
}}
"""


def nono(rig: Rig) -> Proxy:
    port, token_file = free_port(), rig.folder / "nono-token"
    script, upstream = Path(__file__).with_name("nono_proxy.py"), f"https://localhost:{rig.port}"
    command = [PROGRAMS / "python", "-P", script, port, upstream, rig.ca_file, token_file]
    pid = rig.start(port, *command, API_SECRET=SECRET)
    token = eventually(lambda: token_file.exists() and token_file.read_text())
    return rig.on_first_core("nono", Target(port, key=token, prefix="/openai", keeps_connections=False), pid)


def caddy(rig: Rig) -> Proxy:
    port, config = free_port(), rig.folder / "Caddyfile"
    values = {"folder": rig.folder, "upstream": rig.port, "ca": rig.ca_file, "secret": SECRET}
    config.write_text(CADDYFILE.format(port=port, **values))
    pid = rig.start(port, PROGRAMS / "caddy", "run", "--config", config)
    return rig.on_first_core("Caddy", Target(port, prefix="/openai"), pid)


def mitmproxy(rig: Rig) -> Proxy:
    header = f"|~q|Authorization|Bearer {SECRET}"
    return _mitmdump(rig, "mitmproxy", PROGRAMS / "mitmdump", "--modify-headers", header)


def keys_on_the_wire(rig: Rig) -> Proxy:
    secrets, bindings = rig.folder / "secrets.yaml", rig.folder / "bindings.yaml"
    secrets.write_text(yaml.safe_dump({"secrets": {"KEY": SECRET}}))
    secrets.chmod(0o600)
    inject = {"header": "Authorization", "format": "Bearer {KEY}"}
    key = {"placeholder": PLACEHOLDER, "inject": inject, "bindings": [{"host": "localhost"}]}
    settings = {
        "binding_source": "file",
        "secrets": {"KEY": key},
        "audit": {"path": str(rig.folder / "audit.jsonl")},
        "backend": {"type": "static", "config": {"type": "static", "path": str(secrets)}},
    }
    bindings.write_text(yaml.safe_dump(settings))
    command = [PROGRAMS / "python", "-m", "kow", "--set", f"kow_config={bindings}"]
    return _mitmdump(rig, "keys-on-the-wire", *command)


def _mitmdump(rig: Rig, name: str, *command: object) -> Proxy:
    port, home = free_port(), rig.folder / name
    options = ["-q", "--listen-host", "127.0.0.1", "--listen-port", port, "--set", f"confdir={home}"]
    pid = rig.start(port, *command, *options, "--set", f"ssl_verify_upstream_trusted_ca={rig.ca_file}")
    return rig.on_first_core(name, Target(rig.port, home / "mitmproxy-ca-cert.pem", port), pid)
