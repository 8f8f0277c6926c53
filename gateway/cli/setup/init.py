"""`gateway init`."""

import os
import shlex
import shutil
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from gateway.cli.common.options import DEFAULT_CONFIG, config_option, json_option
from gateway.cli.common.output import show_json
from gateway.cli.setup.check import show_services
from gateway.config import catalogue
from gateway.config.loading import load_settings
from gateway.config.services import Service
from gateway.config.settings import Settings
from gateway.util.files import write_atomically

# By URL, a call that costs nothing, for a first try of a service that has no `use`.
FIRST_CALLS = {
    entry.service["url"]: entry.first_call
    for entry in map(catalogue.load_entry, catalogue.entries_without_use("pack"))
    if entry.first_call
}
_FIRST_RULES = """\
# Your own rules. They apply beside the packs of the services, and the strictest rule that matches wins.
# `gateway policy explain` shows why a request gets its decision, and `gateway policy test` runs the cases
# of the packs and those in cases/.
rules:
  # - name: no-gists
  #   match: {service: github, path: /gists/**, access: write}
  #   decision: deny
  #   reason: Code stays in our repositories
"""


@click.command()
@config_option
@click.option("--new-admin-key", is_flag=True, help="Replace a lost or leaked admin key, even while serving.")
@json_option
def command(config: Path, new_admin_key: bool, as_json: bool) -> None:
    """Write a config, rules, agents' tokens and an admin key.

    It makes only what is missing and overwrites nothing, so run it again after adding an agent.

    A new config has services for OpenAI, Anthropic, Gemini, GitHub, Stripe and Slack. A new `policies` folder
    gets a file for your own rules. Each agent that has `token: {file: ...}` gets a token in that file, which
    only you can read. New folders for data and tokens get a `.gitignore`.

    The admin key is shown once, and only its hash is kept. None is made if GATEWAY_ADMIN_KEY is set. With
    --json, the result has `made`, `services` and `admin_key`, which is null if none was made.
    """
    from gateway.cli.setup.findings import service_states

    made: list[tuple[Path, str]] = []
    if not config.exists():
        _write_config(config)
        made.append((config, "the config"))
    settings = load_settings(config).value
    made += make_missing_files(settings)
    admin_key = _make_admin_key(settings, new_admin_key)
    states = service_states(settings)

    if as_json:
        paths, services = [str(path.absolute()) for path, _ in made], list(map(asdict, states))
        show_json({"made": paths, "admin_key": admin_key, "services": services})
        return
    for path, what in made:
        _say_made(path, what)
    if states:
        click.secho("\nServices", bold=True)
        show_services(states)
    if admin_key:
        click.secho("\nYour admin key, shown only this once. Commands and the console need it:", bold=True)
        click.echo(f"  export GATEWAY_ADMIN_KEY={admin_key}")
    usable = [settings.services[state.name] for state in states if state.ready]
    _say_next(config, settings, usable)


def example_config() -> bytes:
    """Gives the config that `init` writes. It lies beside the packs, in a wheel as in a checkout."""
    return catalogue.PACKS_FOLDER.with_name("config.example.yaml").read_bytes()


def make_missing_files(settings: Settings) -> list[tuple[Path, str]]:
    """Makes the folder for rules and the agents' tokens. Gives each path that it made, with what it is."""
    return [*_make_rules_folder(settings), *_make_tokens(settings)]


def _write_config(config: Path) -> None:
    """Writes the example config.

    In a checkout, ./policies is the source of all packs, so the config names ./rules for the user's own.
    """
    text = example_config()
    if (config.parent / "policies").resolve() == catalogue.PACKS_FOLDER.resolve():
        text = text.replace(b"policies: ./policies", b"policies: ./rules   ")
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_bytes(text)


def _make_rules_folder(settings: Settings) -> Iterator[tuple[Path, str]]:
    """Makes the folder for the user's own rules, unless it exists, and yields what it made.

    A config that is older than `use` counts on a copy of each of its packs there.
    """
    folder = settings.policies
    if folder is None or folder.exists():
        return
    folder.mkdir(parents=True)
    (folder / "rules.yaml").write_text(_FIRST_RULES)
    for name in catalogue.entries_without_use("pack"):
        if (service := settings.services.get(name)) and service.use is None and service.pack is None:
            (folder / "cases").mkdir(exist_ok=True)
            for file in (f"{name}.yaml", f"cases/{name}.yaml"):
                shutil.copyfile(catalogue.PACKS_FOLDER / file, folder / file)
    yield folder, "a folder for your own rules"


def _make_tokens(settings: Settings) -> Iterator[tuple[Path, str]]:
    from gateway.identity.proof import new_secret

    for name, agent in settings.agents.items():
        if agent.token and agent.token.file and not agent.token.file.exists():
            _make_unversioned(agent.token.file.parent, 0o700)
            write_atomically(agent.token.file, f"{new_secret('agent')}\n".encode())
            yield agent.token.file, f"the token of the agent {name}"


def _make_admin_key(settings: Settings, replace: bool) -> str | None:
    from gateway.identity.admin_key import create_admin_key, has_admin_key

    _make_unversioned(settings.data_dir, 0o711)
    if replace or not (os.environ.get("GATEWAY_ADMIN_KEY", "").strip() or has_admin_key(settings.data_dir)):
        return create_admin_key(settings.data_dir)
    return None


def _make_unversioned(folder: Path, mode: int) -> None:
    """Makes a folder for secrets, unless it exists, with a .gitignore that keeps it out of git."""
    if not folder.exists():
        folder.mkdir(mode, parents=True)
        write_atomically(folder / ".gitignore", b"*\n")


def _say_made(path: Path, what: str) -> None:
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    click.echo(f"{click.style('Made', fg='green')} {shown}: {what}")


def first_call_of(service: Service) -> str | None:
    """Gives curl's arguments for a call to the service that costs nothing, if one is known."""
    call = catalogue.load_entry(service.use).first_call if service.use else FIRST_CALLS.get(str(service.url))
    return call if call and call.startswith(f"{service.url}/") else None


def _say_next(config: Path, settings: Settings, usable: list[Service]) -> None:
    option = "" if config == DEFAULT_CONFIG else f" -c {shlex.quote(str(config))}"
    agent = next(iter(settings.agents), "NAME")
    first_call = next((f"curl {call}" for call in map(first_call_of, usable) if call), "COMMAND")
    click.secho("\nNext" if usable else "\nNext, export a key that is named above. Then", bold=True)
    click.echo(f"  gateway serve{option} &")
    click.echo(f"  gateway run{option} --agent {agent} -- {first_call}")
    click.echo(f"  gateway login{option}")
