"""`gateway keys`"""

from typing import Any

import click

from gateway.cli.admin.shared import add_show, given, reason_option, say, show_secret
from gateway.cli.admin.users import SCOPE
from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.output import printable, show_table

COLUMNS = {
    "id": "id",
    "kind": "kind",
    "holder": "holder_id",
    "name": "name",
    "starts with": "hint",
    "status": "status",
    "last used": "last_used_at",
    "expires": "expires_at",
    "made by": "made_by",
}


@click.group()
def command() -> None:
    """Make, rotate and revoke the keys of users and agents."""


add_show(command, "key", metavar="ID")


@command.command("list")
@click.option("--user", "user_id", metavar="NAME", help="Only this user's.")
@click.option("--agent", "agent_id", metavar="NAME", help="Only this agent's.")
@click.option(
    "--status", type=click.Choice(["active", "expired", "revoked"]), help="Only those with this status."
)
@with_client
def list_keys(client: AdminClient, **filters: Any) -> None:
    """List keys. No secret is shown."""
    keys = list(client.pages("/keys", **filters))
    show_table(client, keys, COLUMNS, empty="No keys.")
    for key in keys:
        _warn_of_expiry(client, key)


def _warn_of_expiry(client: AdminClient, described: dict[str, Any]) -> None:
    if described.get("expiry_warning") and not client.as_json:
        click.echo(printable(f"Warning: {described['expiry_warning']}"), err=True)


@command.command()
@click.option("--user", "user_id", metavar="NAME", help="For this user.  [default: you]")
@click.option("--agent", "agent_id", metavar="NAME", help="For this agent.")
@click.option("--name", metavar="TEXT", help="What it is for.")
@click.option(
    "--scope",
    "scopes",
    type=SCOPE,
    multiple=True,
    help="A scope that the key has. Repeat for more.  [default: all that the user holds]",
)
@click.option(
    "--expires-in",
    metavar="TIME",
    help="How long it works, as in 90d.  [default: the config's cap, or never]",
)
@reason_option
@with_client
def create(client: AdminClient, **fields: Any) -> None:
    """Make a key, and print it once."""
    # Not `given`: with `--agent "$UNSET"`, that would make a key of the caller's own.
    key = client.send(
        "POST", "/keys", {name: value for name, value in fields.items() if value not in (None, ())}
    )
    until = f", until {key['expires_at']}" if key["expires_at"] else ""
    sentence = (
        f"Made the key {key['id']} for the {key['kind']} {key['holder_id']}{until}. It is shown only once:"
    )
    show_secret(client, key, key["key"], sentence)


@command.command()
@click.argument("id")
@click.option(
    "--overlap", metavar="TIME", default="1h", show_default=True, help="How long the old key goes on working."
)
@reason_option
@with_client
def rotate(client: AdminClient, id: str, overlap: str, reason: str | None) -> None:
    """Replace a key, and print the new one once."""
    key = client.send("POST", f"/keys/{segment(id)}/rotate", given(overlap=overlap, reason=reason))
    until = f" lasts until {key['expires_at']} and" if key["expires_at"] else ""
    sentence = f"The old key ends within {overlap}. The new one, {key['id']},{until} is shown only once:"
    show_secret(client, key, key["key"], sentence)


@command.command()
@click.argument("id")
@reason_option
@with_client
def revoke(client: AdminClient, id: str, reason: str | None) -> None:
    """End a key now, with its tokens, sessions and streams."""
    key = client.send("DELETE", f"/keys/{segment(id)}", reason=reason)
    say(client, key, f"Revoked the key {id} of the {key['kind']} {key['holder_id']}.")
