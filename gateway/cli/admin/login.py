"""`gateway login`"""

import click

from gateway.cli.admin.shared import show_secret
from gateway.cli.common.client import AdminClient, with_client


@click.command()
@click.option(
    "--expires-in", metavar="TIME", default="10m", show_default=True, help="How long the link works."
)
@with_client
def command(client: AdminClient, expires_in: str) -> None:
    """Print a link that signs you in to the web console."""
    link = client.send("POST", "/session/links", {"expires_in": expires_in})
    show_secret(client, link, link["url"], f"This link works once, within {expires_in}:")
