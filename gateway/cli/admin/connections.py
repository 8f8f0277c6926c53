"""`gateway connections`."""

import time

import click

from gateway.cli.admin.credentials import owner_option
from gateway.cli.common.client import AdminClient, with_client
from gateway.cli.common.output import show_json, show_table
from gateway.errors import StartupError

POLL_INTERVAL = 1.0


@click.group()
def command() -> None:
    """Connect an OAuth account, so that your agents can use it."""


@command.command()
@click.argument("service")
@owner_option
@click.option("--wait/--no-wait", default=True, show_default=True, help="Wait for the consent.")
@with_client
def start(client: AdminClient, service: str, owner: str | None, wait: bool) -> None:
    """Print the link at which you give consent."""
    connection = client.send("POST", "/connections", {"service": service, "owner": owner})
    link = connection["authorization_url"]
    if wait or not client.as_json:
        click.echo(
            f"Open this link within ten minutes, and give it to nobody:\n\n{link}\n", err=client.as_json
        )
    while wait and connection["status"] in ("pending", "exchanging"):
        time.sleep(POLL_INTERVAL)
        connection = client.get(f"/connections/{connection['id']}")
    if connection["status"] == "failed":
        raise StartupError(f"Not connected. {connection['error']}")
    if client.as_json:
        show_json(connection)
    elif wait:
        click.echo(f"Connected. The agents of {connection['owner_id']} can now use {service}.")


@command.command("list")
@with_client
def list_connections(client: AdminClient) -> None:
    """List the attempts of the last hour. `gateway credentials list` shows what is connected."""
    show_table(
        client, client.pages("/connections"), ["id", "service", "owner_id", "status", "created_at", "error"]
    )
