"""`gateway tool-changes`."""

import difflib
from typing import Any

import click

from gateway.cli.admin.shared import given, reason_option, say
from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.output import printable, show_json
from gateway.errors import StartupError

_COLOURS = {"+": "green", "-": "red"}


@click.group()
def command() -> None:
    """Review MCP tools whose description or schema has changed.

    The gateway sees a change only when an agent lists the tools. An admin accepts the changes of a shared
    service. Where the key comes from the vault or the client, each owner accepts their own. If a service has
    2,000 tools or more, all of them count as changed.
    """


@command.command("list")
@with_client
def list_changes(client: AdminClient) -> None:
    """Show what has changed in each tool, and how to accept it."""
    changes = list(client.pages("/tool-changes"))
    if client.as_json:
        show_json(changes)
    elif not changes:
        click.echo("No tool has a change to accept.")
    for change in () if client.as_json else changes:
        _show(change)


@command.command()
@click.argument("digest")
@reason_option
@with_client
def accept(client: AdminClient, digest: str, reason: str | None) -> None:
    """Accept the change that `list` showed with this digest."""
    found = [each for each in client.pages("/tool-changes") if f"{each['id'][:8]}-{each['digest']}" == digest]
    if not found:
        raise StartupError("No change has this digest. The tool may have changed again: list them once more.")
    change = found[0]
    client.send(
        "POST", f"/tool-changes/{segment(change['id'])}/accept", given(digest=change["digest"], reason=reason)
    )
    say(client, change, f"Accepted the change to {printable(change['tool'])} of {change['service']}.")


def _show(change: dict[str, Any]) -> None:
    whose = f", for {change['owner_id']}" if change["owner_id"] else ""
    click.secho(printable(f"{change['tool']} of {change['service']}{whose}"), bold=True)
    lines = difflib.unified_diff(change["before"].split("\n"), change["after"].split("\n"), lineterm="")
    shown = list(lines)[2:] or ["The change lies beyond the part that is kept. Read it at the server."]
    for line in shown:
        click.secho(f"  {printable(line)}", fg=_COLOURS.get(line[0]))
    click.echo(f"To accept it: gateway tool-changes accept {change['id'][:8]}-{change['digest']}\n")
