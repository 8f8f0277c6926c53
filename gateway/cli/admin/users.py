"""`gateway users`"""

from typing import Any, get_args

import click

from gateway.cli.admin.shared import (
    add_show,
    add_status_commands,
    confirmation_option,
    edited,
    ensure_something_changes,
    given,
    no_key_option,
    options,
    reason_option,
    say,
    show_with_first_key,
)
from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.output import show_record, show_table
from gateway.config.oidc import Role
from gateway.identity.scopes import DEFAULT_USER_SCOPES, Scope

SCOPE = click.Choice([scope.value for scope in Scope])
ROLE = click.Choice(get_args(Role))

_details = options(
    click.option("--name", metavar="TEXT", help="The full name."),
    click.option("--email", metavar="ADDRESS", help="Their mail address."),
    click.option("--tenant", "tenant_id", metavar="NAME", help="The tenant that they belong to."),
    reason_option,
)


@click.group()
def command() -> None:
    """Manage the people who own agents and credentials."""


add_show(command, "user")
add_status_commands(command, "user", "a user and their agents")


@command.command("list")
@click.option("--tenant", "tenant_id", metavar="NAME", help="Only this tenant's.")
@click.option("--status", type=click.Choice(["active", "suspended"]), help="Only those with this status.")
@with_client
def list_users(client: AdminClient, **filters: Any) -> None:
    """List users."""
    columns = {"id": "id", "name": "name", "tenant": "tenant_id", "status": "status", "scopes": "scopes"}
    show_table(client, client.pages("/users", **filters), columns | {"roles": "roles"})


@command.command()
@click.argument("id", metavar="NAME")
@click.option(
    "--scope",
    "scopes",
    type=SCOPE,
    multiple=True,
    help=f"A scope to give them. Repeat for more.  [default: {', '.join(DEFAULT_USER_SCOPES)}]",
)
@click.option(
    "--capability",
    "capabilities",
    metavar="NAME",
    multiple=True,
    help="A capability that they may give their agents, as github:read.",
)
@click.option("--role", "roles", type=ROLE, multiple=True, help="A set of scopes, in place of the default.")
@click.option("--group", "groups", metavar="NAME", multiple=True, help="An approver group. Repeat for more.")
@_details
@click.option("--restore", is_flag=True, help="Take over a deleted user's name, and see their records.")
@no_key_option
@with_client
def create(client: AdminClient, no_key: bool, **fields: Any) -> None:
    """Create a user, and print their first key."""
    show_with_first_key(client, "user", client.send("POST", "/users", given(**fields)), no_key)


@command.command()
@click.argument("id", metavar="NAME")
@click.option("--add-scope", type=SCOPE, multiple=True, help="A scope to give them. Repeat for more.")
@click.option(
    "--remove-scope", type=SCOPE, multiple=True, help="A scope to take away. Their keys lose it too."
)
@click.option(
    "--add-capability", metavar="NAME", multiple=True, help="A capability that they may give their agents."
)
@click.option(
    "--remove-capability",
    metavar="NAME",
    multiple=True,
    help="A capability to take away. Their agents keep it.",
)
@click.option("--add-role", type=ROLE, multiple=True, help="A role to give them. Repeat for more.")
@click.option("--remove-role", type=ROLE, multiple=True, help="A role to take away. Their keys lose it too.")
@click.option("--add-group", metavar="NAME", multiple=True, help="An approver group, which a rule can name.")
@click.option(
    "--remove-group", metavar="NAME", multiple=True, help="A group to take them out of. Repeat for more."
)
@_details
@with_client
def update(
    client: AdminClient,
    id: str,
    add_scope: tuple[str, ...],
    remove_scope: tuple[str, ...],
    add_capability: tuple[str, ...],
    remove_capability: tuple[str, ...],
    add_role: tuple[str, ...],
    remove_role: tuple[str, ...],
    add_group: tuple[str, ...],
    remove_group: tuple[str, ...],
    **fields: Any,
) -> None:
    """Change a user. An empty value, as in --email '', clears its field."""
    path, changes = f"/users/{segment(id)}", given(**fields)
    if add_scope or remove_scope:
        changes["scopes"] = edited(client.get(path)["scopes"], add_scope, remove_scope)
    if add_capability or remove_capability:
        changes["capabilities"] = edited(client.get(path)["capabilities"], add_capability, remove_capability)
    if add_role or remove_role:
        changes["roles"] = edited(client.get(path)["roles"], add_role, remove_role)
    if add_group or remove_group:
        changes["groups"] = edited(client.get(path)["groups"], add_group, remove_group)
    ensure_something_changes(changes)
    show_record(client, client.send("PATCH", path, changes))


@command.command()
@click.argument("id", metavar="NAME")
@click.argument("subject")
@reason_option
@with_client
def link(client: AdminClient, id: str, subject: str, reason: str | None) -> None:
    """Link a user to their id (`sub`) at the identity provider, whose groups then give their rights.

    The subject is in the event auth.login, and on the page that refuses a sign-in. If the person already has
    a user, delete that one first. An admin who links a user counts as one person with them in a quorum, so
    link with the built-in admin's key.
    """
    show_record(
        client, client.send("PUT", f"/users/{segment(id)}/oidc", given(subject=subject, reason=reason))
    )


@command.command()
@click.argument("id", metavar="NAME")
@reason_option
@with_client
def unlink(client: AdminClient, id: str, reason: str | None) -> None:
    """Make a linked user a local one, with no rights and no keys."""
    show_record(client, client.send("DELETE", f"/users/{segment(id)}/oidc", reason=reason))


@command.command()
@click.argument("id", metavar="NAME")
@reason_option
@confirmation_option("Their stored credentials are destroyed too.")
@with_client
def delete(client: AdminClient, id: str, reason: str | None) -> None:
    """Delete a user who owns no agents, with their keys and credentials."""
    client.send("DELETE", f"/users/{segment(id)}", reason=reason)
    say(client, {"id": id, "status": "deleted"}, f"Deleted the user {id}.")
