"""`gateway fleet`."""

import asyncio
from pathlib import Path

import click

from gateway.cli.admin import fleet_retention
from gateway.cli.admin.shared import say
from gateway.cli.common.client import AdminClient, with_client
from gateway.cli.common.options import config_option, existing, json_option
from gateway.cli.common.output import show_json, show_table

MOVED = """\
Moved {records} records and {entries} entries (users, agents, credentials and so on) to {database}.
Start this gateway again. Every other one needs the same config, and these keys:
  audit.pseudonym_key  {pseudonym_key}
  vault.master_key     {master_key}
Once the fleet works, delete {kept_as}: it still holds the stored credentials."""
NO_MASTER_KEY = (
    "none found. If this gateway has none, make one with `openssl rand -hex 32`, "
    "and give it to all, this one too"
)


@click.group()
def command() -> None:
    """Manage the gateways that share a PostgreSQL database."""


@command.command()
@click.option("--all", "everyone", is_flag=True, help="Also those that stopped with their whole log shipped.")
@with_client
def status(client: AdminClient, everyone: bool) -> None:
    """List the fleet's gateways, and how much of each log is shipped."""
    members = client.pages("/fleet/gateways")
    show_table(
        client,
        (member for member in members if everyone or member["state"] != "stopped" or member["fault"]),
        ["log", "host", "release", "state", "last_seen_at", "shipped", "unshipped", "fault"],
    )


@command.command("dismiss-fault")
@click.argument("log")
@click.option("-m", "--reason", required=True, help="What explains the fault. It goes on the record.")
@with_client
def dismiss_fault(client: AdminClient, log: str, reason: str) -> None:
    """Dismiss a fork or gap of LOG, so that it verifies again."""
    client.send("POST", "/fleet/dismiss-fault", {"log": log, "reason": reason})
    say(client, {"log": log, "fault": None}, f"Dismissed the fault of {log}.")


@command.command()
@config_option
@json_option
def move(config: Path, as_json: bool) -> None:
    """Move a stopped gateway's data into the config's `database`.

    The database must be empty. If the move is interrupted, run it again.
    """
    from gateway.app.fleet_move import move_gateway
    from gateway.config.loading import load_settings

    moved = asyncio.run(move_gateway(load_settings(existing(config)).value))
    if as_json:
        show_json(moved)
        return
    keys = {
        key: f"the text of {file}" if (file := moved[f"{key}_file"]) else "as configured here"
        for key in ("pseudonym_key", "master_key")
    }
    if not moved["master_key_found"]:
        keys["master_key"] = NO_MASTER_KEY
    click.echo(MOVED.format(**moved, **keys))


command.add_command(fleet_retention.command)
