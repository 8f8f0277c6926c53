"""`gateway up`."""

import click

from gateway.cli.background.starting import ensure_running
from gateway.cli.common.options import json_option
from gateway.cli.common.output import printable, show_json


@click.command()
@json_option
def command(as_json: bool) -> None:
    """Start your gateway in the background, as `run` does.

    If it is running, it takes the keys that are new or changed in this shell. After an upgrade, the first
    `gateway run` that finds the gateway idle replaces it. A restart signs you out of the console.
    """
    started = ensure_running()
    for warning in started.warnings:
        click.echo(printable(warning), err=True)
    if as_json:
        show_json({"config": started.status.config, "pid": started.status.pid, **started.status.urls})
    else:
        click.echo("\n".join(map(printable, started.lines)))
