"""`gateway vault`."""

import click

from gateway.cli.admin.shared import reason_option
from gateway.cli.common.client import AdminClient, with_client
from gateway.cli.common.output import show_record
from gateway.errors import StartupError


@click.group()
def command() -> None:
    """Check or rotate the master key that locks the vault."""


@command.command()
@with_client
def status(client: AdminClient) -> None:
    """Tell which master key is in use, and fail if it does not open the vault."""
    found = client.get("/vault")
    show_record(client, found)
    if found["problem"]:
        raise StartupError("The master key does not work.")


@command.command()
@reason_option
@with_client
def rotate(client: AdminClient, reason: str | None) -> None:
    """Move to the master key that the config names or, if it names none, to a new one.

    The default key file is kept as keys/master-ID.key in the data folder, because older backups need it.
    """
    show_record(client, client.send("POST", "/vault/rotate", {"reason": reason}))
