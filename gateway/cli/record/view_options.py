"""Options that the commands for runs and the log's views share."""

import json
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from gateway.cli.common.client import AdminClient
from gateway.cli.common.output import show_table

Command = TypeVar("Command", bound=Callable[..., Any])

limit_option = click.option(
    "-n", "--limit", type=click.IntRange(min=1), default=50, show_default=True, help="The most to list."
)


def filters(*names: str) -> Callable[[Command], Command]:
    """Adds --since, --until, and an option for each named API parameter: `agent_id` becomes --agent."""

    def decorate(command: Command) -> Command:
        for name in reversed(names):
            words = name.removesuffix("_id").replace("_", "-")
            help = f"Only with this {words.replace('-', ' ')}. Can be repeated."
            command = click.option(f"--{words}", name, multiple=True, help=help)(command)
        command = click.option("--until", "end_time", metavar="TIME", help="As --since.")(command)
        help = "As 2026-03-01, 2026-03-01T09:00Z, or 24h for 24 hours ago."
        return click.option("--since", "start_time", metavar="TIME", help=help)(command)

    return decorate


def show_section(client: AdminClient, title: str, rows: list[Any], columns: Mapping[str, str]) -> None:
    if rows:
        click.secho(f"\n{title}", bold=True)
        show_table(client, rows, columns)


def json_object(written: str | None, option: str) -> dict[str, Any] | None:
    if written is None:
        return None
    try:
        value = json.loads(written)
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"this is not JSON: {error}", param_hint=option) from None
    if not isinstance(value, dict):
        raise click.BadParameter('give an object, as {"name": "value"}', param_hint=option)
    return value


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def save(client: AdminClient, path: str, output: Path | None, **params: object) -> None:
    """Downloads to stdout, or to a file that appears only once it is complete."""
    if output is None or str(output) == "-":
        if params.get("format") == "pdf" and sys.stdout.isatty():
            raise click.UsageError("A PDF needs a file: add -o report.pdf.")
        client.download(path, sys.stdout.buffer, **params)
        return
    if output.exists() and not output.is_file():  # a pipe or a device, which must not be replaced
        with output.open("wb") as stream:
            client.download(path, stream, **params)
        return
    if not output.parent.is_dir():
        raise click.BadParameter(f"there is no folder {output.parent}", param_hint="-o")
    unfinished = output.with_name(f".{output.name}.part")
    try:
        unfinished.touch(mode=0o600)
        with unfinished.open("wb") as file:
            client.download(path, file, **params)
        unfinished.replace(output)
    finally:
        unfinished.unlink(missing_ok=True)
    click.echo(f"Wrote {output} ({output.stat().st_size:,} bytes).", err=True)
