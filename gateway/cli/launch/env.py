"""`gateway env`."""

import os
import re
import shlex
from collections.abc import Callable
from pathlib import Path

import click

from gateway.cli.common.options import json_option
from gateway.cli.common.output import show_json
from gateway.cli.launch.launcher import Launcher, launch_options
from gateway.cli.launch.preparing import prepare_gateway
from gateway.cli.launch.variables import UNNAMED_AGENT, Changes, changes_for
from gateway.cli.launch.workload_token import expiry_of_workload_token
from gateway.config.sandbox_preface import SANDBOX_TOKEN


def _for_fish(value: str) -> str:
    return "'" + re.sub(r"['\\]", r"\\\g<0>", value) + "'"


def _for_powershell(value: str) -> str:
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", value) + "'"  # curly quotes end a string too


# For each format: the line that sets a variable, the line that removes one, and how a value is quoted.
FORMATS: dict[str, tuple[str, str, Callable[[str], str]]] = {
    "sh": ("export {}={}", "unset {}", shlex.quote),
    "fish": ("set -gx {} {};", "set -e {};", _for_fish),
    "powershell": ("$env:{} = {}", "$env:{} = $null", _for_powershell),
    "dotenv": ("{}={}", "# unset {}", str),
}


@click.command()
@launch_options
@click.option(
    "--format",
    "syntax",
    type=click.Choice(list(FORMATS)),
    default="sh",
    show_default=True,
    help="The shell's syntax.",
)
@click.option(
    "--relay",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="Use `gateway pod forward` on this port, and print no token.",
)
@json_option
def command(
    agent: str | None,
    config: Path,
    url: str | None,
    proxy_url: str | None,
    direct: tuple[str, ...],
    syntax: str,
    relay: int | None,
    as_json: bool,
) -> None:
    """Print the variables that send a shell's calls through the gateway.

    \b
      eval "$(gateway env --agent coder)"

    They hold the agent's own token, and they take the real keys and the admin key out of that shell.

    No run is opened. Since that shell has no real keys, `gateway serve` refuses to start in it. There, `env`
    and `run` go on as the same agent, unless --agent names another.
    """
    config = prepare_gateway(config, url, quiet=True, may_set_up=False)
    launcher = Launcher(agent, config, url, f"http://127.0.0.1:{relay}" if relay else proxy_url)
    token, access = SANDBOX_TOKEN if relay else launcher.own_token(), launcher.access()
    if expiry := expiry_of_workload_token(token):
        advice = "For longer work, use `gateway run`, or `gateway pod forward` and --relay."
        click.echo(f"These variables stop working at {expiry:%Y-%m-%d %H:%M:%S} UTC. {advice}", err=True)
    name = launcher.agent or UNNAMED_AGENT
    changes = changes_for(name, token, access, launcher.settings, os.environ, direct)
    if not access.bundle.exists():
        click.echo(f"{access.bundle} does not exist yet. `gateway serve` makes it.", err=True)
    if as_json:
        show_json({"set": changes.added, "unset": changes.removed})
    else:
        click.echo(script(changes, syntax))


def script(changes: Changes, syntax: str) -> str:
    """A name that a shell would read as code is left out."""
    setting, removing, quoted = FORMATS[syntax]
    lines = [removing.format(name) for name in changes.removed if name.isidentifier()]
    lines += (
        setting.format(name, quoted(value)) for name, value in changes.added.items() if name.isidentifier()
    )
    return "\n".join(lines)
