"""`gateway whoami`"""

import click

from gateway.cli.common.client import AdminClient, with_client
from gateway.cli.common.output import show_record


@click.command()
@with_client
def command(client: AdminClient) -> None:
    """Show whose key you are using, and what it allows."""
    show_record(client, client.get("/me"))
