"""`gateway agents`"""

import re
from collections.abc import Callable
from typing import Any

import click

from gateway.cli.admin.shared import (
    add_show,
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
from gateway.cli.common.output import printable, show_record, show_table

QUOTAS = ("requests_per_day", "requests_per_month")

_details = options(
    click.option("--owner", "owner_id", metavar="USER", help="Whose credentials it uses."),
    click.option("--description", metavar="TEXT", help="What it does."),
    click.option("--version", metavar="TEXT", help="Its version. Changing it ends a certification."),
    click.option("--project", metavar="TEXT", help="The project that it belongs to."),
    click.option(
        "--mode",
        type=click.Choice(["enforced", "dry_run", "simulation"]),
        help="dry_run sends only allowed reads, and simulation nothing.",
    ),
    click.option(
        "--allow-ip",
        "allowed_ips",
        metavar="RANGE",
        multiple=True,
        help="Where it may call from, as in 10.0.0.0/8. Repeat for more.",
    ),
    click.option("--rate-limit", metavar="N/TIME", help="How fast it may call, as in 100/1m."),
    click.option("--requests-per-day", metavar="N", help="Its quota for a day in UTC."),
    click.option("--requests-per-month", metavar="N", help="Its quota for a calendar month."),
    reason_option,
)


@click.group()
def command() -> None:
    """Register, change, share, suspend and retire agents."""


add_show(command, "agent")


@command.command("list")
@click.option("--owner", "owner_id", metavar="USER", help="Only this user's.")
@click.option("--tenant", "tenant_id", metavar="NAME", help="Only this tenant's.")
@click.option("--project", metavar="TEXT", help="Only this project's.")
@click.option(
    "--status",
    type=click.Choice(["active", "suspended", "decommissioned"]),
    help="Only those with this status.",
)
@with_client
def list_agents(client: AdminClient, **filters: Any) -> None:
    """List agents, both the config's and the registered ones."""
    agents = list(client.pages("/agents", **filters))
    if not client.as_json:
        for agent in agents:
            if agent["stopped"] and agent["status"] == "active":
                agent["status"] = "stopped"
            if agent["token_problem"]:
                click.echo(printable(f"Warning: {agent['id']}: {agent['token_problem']}"), err=True)
    columns = {"id": "id", "owner": "owner_id"} | {
        name: name for name in ("status", "mode", "source", "capabilities")
    }
    show_table(client, agents, columns, empty="No agents. Register one: gateway agents create NAME")


@command.command()
@click.argument("id", metavar="NAME")
@click.option(
    "--capability",
    "capabilities",
    metavar="NAME",
    multiple=True,
    help="A capability, such as github:read or 'github:*'. Repeat for more.",
)
@_details
@no_key_option
@with_client
def create(client: AdminClient, no_key: bool, **fields: Any) -> None:
    """Register an agent, and print its first key."""
    agent = client.send("POST", "/agents", _as_body(fields, current_quota=dict))
    show_with_first_key(client, "agent", agent, no_key)
    if not agent["capabilities"]:
        advice = f"gateway agents update {agent['id']} --add-capability SERVICE:read"
        click.echo(f"It can call nothing until it has a capability: {advice}", err=True)


@command.command()
@click.argument("id", metavar="NAME")
@click.option(
    "--add-capability", metavar="NAME", multiple=True, help="A capability to give it. Repeat for more."
)
@click.option(
    "--remove-capability", metavar="NAME", multiple=True, help="A capability to take away. Repeat for more."
)
@_details
@with_client
def update(
    client: AdminClient,
    id: str,
    add_capability: tuple[str, ...],
    remove_capability: tuple[str, ...],
    **fields: Any,
) -> None:
    """Change a registered agent. An empty value, as in --allow-ip '', clears its field."""
    path = f"/agents/{segment(id)}"
    changes = _as_body(fields, current_quota=lambda: client.get(path)["quota"] or {})
    if add_capability or remove_capability:
        changes["capabilities"] = edited(client.get(path)["capabilities"], add_capability, remove_capability)
    ensure_something_changes(changes)
    show_record(client, client.send("PATCH", path, changes))


@command.command()
@click.argument("id", metavar="NAME")
@click.argument("user", metavar="USER")
@click.option("--run", is_flag=True, help="They may also run it, with its owner's credentials.")
@click.option("--approve", is_flag=True, help="They may also answer its requests in the owner's place.")
@reason_option
@with_client
def share(client: AdminClient, id: str, user: str, run: bool, approve: bool, reason: str | None) -> None:
    """Let another user see an agent and its records. This replaces their earlier rights.

    The user must be in the agent's tenant. A share never satisfies a rule that names `approvers` or `groups`.
    It ends for good when either user is suspended or changes tenant, or when the agent gets a new owner.
    """
    rights = [right for right, wanted in (("run", run), ("approve", approve)) if wanted]
    made = client.send("PUT", _share_path(id, user), given(rights=rights, reason=reason))
    say(client, made, f"The agent {id} is shared with {user}, who may: {', '.join(made['rights'])}.")


@command.command()
@click.argument("id", metavar="NAME")
@click.argument("user", metavar="USER")
@reason_option
@with_client
def unshare(client: AdminClient, id: str, user: str, reason: str | None) -> None:
    """End a share now, with the runs, grants and windows that came from it."""
    client.send("DELETE", _share_path(id, user), reason=reason)
    say(client, {"agent_id": id, "user_id": user}, f"The agent {id} is no longer shared with {user}.")


@command.command()
@click.argument("id", metavar="NAME")
@with_client
def shares(client: AdminClient, id: str) -> None:
    """List whom an agent is shared with."""
    columns = {"user": "user_id", "may": "rights", "shared by": "created_by", "since": "created_at"}
    show_table(client, client.pages(f"/agents/{segment(id)}/shares"), columns, empty="It is not shared.")


def _share_path(id: str, user: str) -> str:
    return f"/agents/{segment(id)}/shares/{segment(user)}"


def _as_body(fields: dict[str, Any], current_quota: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    body = given(**fields)
    if "allowed_ips" in body:
        body["allowed_ips"] = [written for written in body["allowed_ips"] if written]
    if body.get("rate_limit"):
        body["rate_limit"] = _rate_limit(body["rate_limit"])
    if quota := {name: _count(name, body.pop(name)) for name in QUOTAS if name in body}:
        body["quota"] = current_quota() | quota
    return body


def _rate_limit(written: str) -> dict[str, Any]:
    found = re.fullmatch(r"([0-9]{1,12})/([0-9.]*)([a-z].*)", written.strip())
    if not found:
        raise click.BadParameter("write it like 100/1m, 5/s or 1000/h", param_hint="--rate-limit")
    return {"requests": int(found[1]), "per": (found[2] or "1") + found[3]}


def _count(name: str, written: str | None) -> int | None:
    if written is not None and not re.fullmatch("[0-9]{1,12}", written):
        raise click.BadParameter("write a whole number", param_hint="--" + name.replace("_", "-"))
    return None if written is None else int(written)


def _add_step(name: str, done: str, help: str, *more: Callable[[Any], Any]) -> None:
    @command.command(name, help=help)
    @options(click.argument("id", metavar="NAME"), reason_option, *more)
    @with_client
    def step(client: AdminClient, id: str, reason: str | None) -> None:
        agent = client.send("POST", f"/agents/{segment(id)}/{name}", given(reason=reason))
        say(client, agent, f"The agent {id} is {done}.")


_add_step("suspend", "suspended", "Refuse an agent's requests, and cut its streams.")
_add_step("reactivate", "active", "Undo a suspension.")
_add_step("certify", "certified", "Certify an agent's present version and capabilities.")
_add_step("decertify", "not certified", "Withdraw a certification.")
_add_step(
    "decommission",
    "decommissioned",
    "Retire an agent for good, and revoke its keys.",
    confirmation_option("This cannot be undone."),
)
