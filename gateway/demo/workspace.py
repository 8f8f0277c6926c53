"""The demo's folder: an ordinary config with its rules and secrets."""

import base64
import secrets
import shlex
import socket
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template

from gateway.config.network import Listen
from gateway.identity.admin_key import create_admin_key
from gateway.identity.proof import new_secret
from gateway.util.files import write_atomically

AGENTS = ("support-bot", "analyst")


@dataclass(frozen=True, repr=False)
class Workspace:
    config: Path
    admin_key: str
    tokens: dict[str, str]  # by agent


def new_api_key(service: str) -> str:
    return f"{service}_key_{secrets.token_hex(12)}"


def lay_out(folder: Path, shop_url: str, shop_key: str, model_url: str, pager_url: str) -> Workspace:
    tokens = {agent: new_secret("agent") for agent in AGENTS}
    ports = {
        f"{name}_port": _usual_if_free(getattr(Listen(), name).port) for name in ("proxy", "admin", "metrics")
    }
    shipped = files(__package__)
    config = Template(shipped.joinpath("gateway.yaml").read_text())
    contents = {
        "gateway.yaml": config.substitute(ports, shop_url=shop_url, model_url=model_url, pager_url=pager_url),
        "policies/shop.yaml": shipped.joinpath("rules.yaml").read_text(),
        "secrets/shop.key": shop_key,
        "secrets/pager.key": f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}",
        **{f"secrets/{agent}.token": token for agent, token in tokens.items()},
    }
    for name, text in contents.items():
        write_atomically(folder / name, text.encode())
    return Workspace(folder / "gateway.yaml", create_admin_key(folder / "data"), tokens)


def write_variables(workspace: Workspace, proxy_url: str) -> Path:
    """Writes a file that sets up a shell to act both as the agent and as the admin, and gives its path."""
    variables = {
        "PROXY": proxy_url,
        "AGENT_TOKEN": workspace.tokens["support-bot"],
        "GATEWAY_CONFIG": str(workspace.config),
        "GATEWAY_KEY": workspace.admin_key,
    }
    lines = [f"export {name}={shlex.quote(value)}" for name, value in variables.items()]
    # Otherwise the demo's keys could go to another gateway, or to a company's proxy.
    lines += ["unset GATEWAY_URL", 'export no_proxy="127.0.0.1,${no_proxy:-${NO_PROXY:-localhost}}"']
    path = workspace.config.with_name("demo.env")
    write_atomically(path, "".join(f"{line}\n" for line in lines).encode())
    return path


def _usual_if_free(port: int) -> int:
    """Gives the port if it is free, and otherwise 0, which takes any free port."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port
