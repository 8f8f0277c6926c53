"""`gateway init`."""

import os
import shlex
import shutil
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

import gateway
from gateway.cli.common.options import DEFAULT_CONFIG, config_option, json_option
from gateway.cli.common.output import show_json
from gateway.cli.setup.check import show_services
from gateway.config.loading import load_settings
from gateway.config.settings import Settings
from gateway.util.files import write_atomically

# A call that costs nothing, for a first try of each service in the example.
FIRST_CALLS = {
    "https://api.openai.com": "https://api.openai.com/v1/models",
    "https://api.anthropic.com": "https://api.anthropic.com/v1/models -H 'anthropic-version: 2023-06-01'",
    "https://api.github.com": "https://api.github.com/user",
    "https://api.stripe.com": "https://api.stripe.com/v1/balance",
    "https://slack.com": "https://slack.com/api/auth.test",
}


@click.command()
@config_option
@click.option("--new-admin-key", is_flag=True, help="Replace the admin key, if it was lost or leaked.")
@json_option
def command(config: Path, new_admin_key: bool, as_json: bool) -> None:
    """Write a config, rules, agents' tokens and an admin key.

    It makes only what is missing, so run it again after adding an agent.
    """
    from gateway.cli.setup.findings import service_states

    made: list[tuple[Path, str]] = []
    if not config.exists():
        _write_config(config)
        made.append((config, "the config"))
    settings = load_settings(config).value
    made += (*_copy_packs(settings), *_make_tokens(settings))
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
    usable = [str(settings.services[state.name].url) for state in states if state.ready]
    _say_next(config, settings, usable)


def _shipped(in_wheel: str, in_checkout: str) -> Path:
    package = Path(gateway.__file__).parent
    return package / in_wheel if (package / in_wheel).exists() else package.parent / in_checkout


def _write_config(config: Path) -> None:
    """Writes the example config.

    In a checkout, ./policies is the source of all packs, so the config names ./rules for the user's own.
    """
    text = _shipped("config.example.yaml", "config.example.yaml").read_bytes()
    if (config.parent / "policies").resolve() == _shipped("packs", "policies").resolve():
        text = text.replace(b"policies: ./policies", b"policies: ./rules   ")
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_bytes(text)


def _copy_packs(settings: Settings) -> Iterator[tuple[Path, str]]:
    """Copies the packs of the config's services into the rules folder, and yields what it made.

    A folder that exists is left alone, so a pack that someone has deleted stays deleted.
    """
    folder = settings.policies
    if folder is None or folder.exists():
        return
    packs = _shipped("packs", "policies")
    folder.mkdir(parents=True)
    for source in packs.rglob("*.yaml"):
        if source.name.partition(".")[0] in settings.services:
            target = folder / source.relative_to(packs)
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(source, target)
    yield folder, "rules to start from, with their test cases"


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


def _say_next(config: Path, settings: Settings, usable_urls: list[str]) -> None:
    option = "" if config == DEFAULT_CONFIG else f" -c {shlex.quote(str(config))}"
    agent = next(iter(settings.agents), "NAME")
    first_call = next((f"curl {FIRST_CALLS[url]}" for url in usable_urls if url in FIRST_CALLS), "COMMAND")
    click.secho("\nNext" if usable_urls else "\nNext, export a key that is named above. Then", bold=True)
    click.echo(f"  gateway serve{option} &")
    click.echo(f"  gateway run{option} --agent {agent} -- {first_call}")
    click.echo(f"  gateway login{option}")
