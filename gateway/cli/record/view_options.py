"""Options that the commands for runs and the log's views share."""

import functools
import json
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import click

from gateway.cli.common.client import AdminClient
from gateway.cli.common.output import printable, show_table
from gateway.cli.record.local_zone import local_zone

Command = TypeVar("Command", bound=Callable[..., Any])

TIME_OPTIONS = (
    (
        "--period",
        "period",
        "PERIOD",
        "Only this period, as in yesterday, 'last week', 'this quarter', 2026-Q1, 2026-03 or 7d.",
    ),
    (
        "--since",
        "start_time",
        "TIME",
        "Only from this time, as in 2026-03-01, 2026-03-01T09:00Z, yesterday, or 24h for 24 hours ago.",
    ),
    ("--until", "end_time", "TIME", "Only up to this time. A date or a period counts to its end."),
    (
        "--time-zone",
        "time_zone",
        "ZONE",
        "The zone of dates and periods, as in Europe/Berlin.  [default: this machine's for periods, or UTC]",
    ),
)
REQUEST_OPTIONS = {
    "approver": "Only what this person approved or denied.",
    "credential": "Only what was sent with this credential: its service, or its id.",
    "authorization": "Only this result: authorized, denied, pending, expired, revoked or cancelled.",
    "host": "Only requests to this host.",
    "pod": "Only requests from this pod: its name, or its uid.",
    "status": "The verdict as it was recorded: authorized, denied or proposed.",
    "risk": "Only requests with this risk: low, medium, high or critical.",
    "rule": "Only what this rule decided.",
    "code": "Only what was refused with this code.",
    "method": "Only requests with this HTTP method.",
}
GAPS = {
    "X-Gateway-Archived-Until": "Archived events, up to {}, are left out. --archives include adds them.",
    "X-Gateway-Destroyed-Until": "Retention has destroyed events like these, up to {}. The file lacks them.",
}

limit_option = click.option(
    "-n", "--limit", type=click.IntRange(min=1), default=50, show_default=True, help="The most to list."
)


def filters(*names: str) -> Callable[[Command], Command]:
    """Adds `time_options`, and an option for each named API parameter: `agent_id` becomes --agent."""

    def decorate(command: Command) -> Command:
        for name in reversed(names):
            words = name.removesuffix("_id").replace("_", "-")
            help = f"Only those with this {words.replace('-', ' ')}. It can be repeated."
            command = click.option(f"--{words}", name, multiple=True, help=help)(command)
        return time_options(command)

    return decorate


def time_options(command: Command) -> Command:
    """Adds --period, --since, --until and --time-zone. A period's name is read in this machine's zone."""

    @functools.wraps(command)
    def in_a_zone(*arguments: Any, **options: Any) -> Any:
        bounds = f"{options['start_time'] or ''} {options['end_time'] or ''}"
        is_named = options["period"] or re.search(r"(?i)today|yesterday|this|last|q[1-4]", bounds)
        if is_named and not options["time_zone"]:
            options["time_zone"] = local_zone()
            click.echo(f"Days begin at midnight in {options['time_zone']}.", err=True)
        return command(*arguments, **options)

    added: Callable[..., Any] = in_a_zone
    for flag, name, metavar, help in reversed(TIME_OPTIONS):
        added = click.option(flag, name, metavar=metavar, help=help)(added)
    return cast(Command, added)


def request_options(command: Command) -> Command:
    """Adds the conditions on requests that the list, totals, reports and exports share."""
    command = click.option(
        "--attempts",
        type=click.Choice(["all", "last"]),
        help="With `last`, a held request's retries count as one.",
    )(command)
    command = click.option("--text", help="Only requests with these words in their summary, URL or reasons.")(
        command
    )
    for name, help in reversed(REQUEST_OPTIONS.items()):
        command = click.option(f"--{name}", multiple=True, help=help)(command)
    return command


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

    def download(file: IO[bytes]) -> None:
        headers = client.download(path, file, **params)
        for name, warning in GAPS.items():
            if name in headers:
                click.echo(printable(warning.format(headers[name])), err=True)

    if output is None or str(output) == "-":
        if params.get("format") == "pdf" and sys.stdout.isatty():
            raise click.UsageError("A PDF needs a file: add -o report.pdf.")
        download(sys.stdout.buffer)
        return
    if output.exists() and not output.is_file():  # a pipe or a device, which must not be replaced
        with output.open("wb") as stream:
            download(stream)
        return
    if not output.parent.is_dir():
        raise click.BadParameter(f"there is no folder {output.parent}", param_hint="-o")
    unfinished = output.with_name(f".{output.name}.part")
    try:
        unfinished.touch(mode=0o600)
        with unfinished.open("wb") as file:
            download(file)
        unfinished.replace(output)
    finally:
        unfinished.unlink(missing_ok=True)
    click.echo(f"Wrote {output} ({output.stat().st_size:,} bytes).", err=True)
