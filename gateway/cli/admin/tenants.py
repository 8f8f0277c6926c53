"""`gateway tenants`"""

import click

from gateway.cli.admin.shared import add_show, add_status_commands, given, reason_option, say
from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.output import show_record, show_table


@click.group()
def command() -> None:
    """Manage tenants: groups of users who cannot see other groups."""


add_show(command, "tenant")
add_status_commands(command, "tenant", "all its users and their agents")


@command.command("list")
@with_client
def list_tenants(client: AdminClient) -> None:
    """List tenants."""
    show_table(client, client.pages("/tenants"), ["id", "name", "status", "created_at"], empty="No tenants.")


@command.command()
@click.argument("id", metavar="NAME")
@click.option("--name", metavar="TEXT", help="The full name.")
@reason_option
@with_client
def create(client: AdminClient, id: str, name: str | None, reason: str | None) -> None:
    """Create a tenant."""
    tenant = client.send("POST", "/tenants", given(id=id, name=name, reason=reason))
    say(
        client,
        tenant,
        f"Created the tenant {id}. Add its admin: gateway users create NAME --tenant {id} --role admin",
    )


@command.command()
@click.argument("id", metavar="NAME")
@click.option("--name", metavar="TEXT", required=True, help="The full name.")
@reason_option
@with_client
def update(client: AdminClient, id: str, name: str, reason: str | None) -> None:
    """Change a tenant's full name."""
    show_record(client, client.send("PATCH", f"/tenants/{segment(id)}", given(name=name, reason=reason)))


@command.command()
@click.argument("id", metavar="NAME")
@reason_option
@with_client
def delete(client: AdminClient, id: str, reason: str | None) -> None:
    """Delete a tenant that has no users. Its name is not given out again."""
    client.send("DELETE", f"/tenants/{segment(id)}", reason=reason)
    say(client, {"id": id, "status": "deleted"}, f"Deleted the tenant {id}.")
