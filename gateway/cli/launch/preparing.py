"""What happens before an agent is started: the gateway is made ready, and the user is told what applies."""

import os
from pathlib import Path

import click

from gateway.cli.common.client import key_from_environment
from gateway.cli.common.finding import was_found
from gateway.cli.common.output import printable
from gateway.cli.launch.no_proxy import split_no_proxy
from gateway.cli.launch.variables import TOKEN_VARIABLE, Changes, agents_shell_problem
from gateway.config import catalogue
from gateway.config.agent_setup import AgentSetup
from gateway.config.changes import secret_refs
from gateway.config.network import Listen
from gateway.config.network_environment import LOOPBACK
from gateway.config.settings import Settings
from gateway.util.user_folders import is_user_config, shown, user_config_file
from gateway.util.words import alternatives


def prepare_gateway(config: Path, url: str | None, *, quiet: bool, may_set_up: bool = True) -> Path:
    """Gives the config to use. If that is the user config, its gateway is running when this returns.

    A key or token in the environment, with no config, stands for a gateway that someone else keeps running.
    Starting another in its place would take the agent out of that gateway's rules.
    """
    has_key = key_from_environment() or os.environ.get(TOKEN_VARIABLE, "").strip()
    is_missing = was_found() and not config.is_file()
    sets_up = may_set_up and is_missing and not has_key
    if not url and not agents_shell_problem(os.environ):
        if sets_up or (is_user_config(config) and config.exists()):
            from gateway.cli.background.starting import ensure_running

            running = ensure_running()
            say_note(*([] if quiet else running.lines), *running.warnings)
            return user_config_file()
        if is_missing and has_key and not quiet:
            say_note(
                f"Found no config here. A gateway's key is set, so this asks the gateway at "
                f"{Listen().admin}. Unset the key to get a gateway of your own."
            )
    if was_found() and config.is_file() and not quiet and not (url and is_user_config(config)):
        say_note(f"Using {shown(config)}.")
    return config


def say_what_is_withheld(changes: Changes, setup: AgentSetup, settings: Settings | None) -> None:
    """Names the user's settings that the agent does not get, and that it would miss in silence."""
    say_keys_withheld(changes, settings)
    if dropped := [each for each in split_no_proxy(os.environ, setup.hosts).dropped if each not in LOOPBACK]:
        say_note(
            f"Left {', '.join(dropped)} out of NO_PROXY, so that calls to the config's hosts reach the "
            "gateway. --direct HOST sends one host around it."
        )


def say_keys_withheld(changes: Changes, settings: Settings | None) -> None:
    """Names each withheld key that the config does not use, once, with the entries that would use it."""
    added = {service.use for service in settings.services.values()} if settings else set()
    in_use = {ref.env for ref in secret_refs(settings).values()} if settings else set()
    unused = {each for each in changes.removed if each not in in_use and os.environ.get(each, "").strip()}
    commands: dict[str, list[str]] = {}
    for name, variables in catalogue.key_variables().items():
        if name not in added and (withheld := ", ".join(each for each in variables if each in unused)):
            commands.setdefault(withheld, []).append(f"`gateway add {name}`")
    for withheld, choices in commands.items():
        say_note(f"The agent does not get {withheld}. {alternatives(choices)} lets it use that key.")


def say_note(*lines: str) -> None:
    for line in lines:
        click.secho(printable(line), err=True, dim=True)
