"""`gateway notifications`: who is told about which events."""

import sys
from typing import get_args

import click

from gateway.cli.admin.shared import say
from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.output import show_json, show_record, show_table
from gateway.cli.common.standard_input import hidden_input
from gateway.config.notifications import ChannelName
from gateway.errors import StartupError

MAX_INPUT = 64 * 1024


@click.group("notifications")
def command() -> None:
    """Have events sent to a webhook, Slack, mail, SMS or ntfy.

    NAME is a subscription's name or id.
    """


@command.command("list")
@with_client
def list_subscriptions(client: AdminClient) -> None:
    """List subscriptions, and whether their messages arrive."""
    columns = (
        "name",
        "channel",
        "target",
        "owner_id",
        "events",
        "status",
        "health.sent",
        "health.last_error",
    )
    empty = "No subscriptions. Make one with `gateway notifications create`."
    show_table(client, client.pages("/subscriptions"), columns, empty=empty)


@command.command()
@click.argument("name")
@with_client
def show(client: AdminClient, name: str) -> None:
    """Show a subscription and its health."""
    show_record(client, client.get(_path(client, name)))


@command.command()
@click.argument("channel", type=click.Choice(get_args(ChannelName), case_sensitive=False))
@click.argument("to", required=False)
@click.option("--name", help="What to call it.")
@click.option(
    "-e",
    "--event",
    "events",
    multiple=True,
    metavar="TYPE",
    help="An event type to send, such as 'security.*'.",
)
@click.option("--no-events", is_flag=True, help="Send checkpoints alone.")
@click.option(
    "--min-severity",
    type=click.Choice(("info", "warning", "critical")),
    default="info",
    help="Leave out less severe events.",
)
@click.option("--service", "services", multiple=True, help="Only events about this service.")
@click.option("--checkpoints", metavar="DURATION", help="Also send a checkpoint this often, as in 1h.")
@click.option(
    "--with-secret", is_flag=True, help="Read a signing secret or ntfy token from a prompt or stdin."
)
@click.option("--owner", help="Create it for this user.")
@click.option(
    "--reach", type=click.Choice(("own", "all")), help="Send the owner's events, or all that they may read."
)
@with_client
def create(
    client: AdminClient,
    to: str | None,
    events: tuple[str, ...],
    no_events: bool,
    with_secret: bool,
    **options: object,
) -> None:
    """Send events to TO, which is a URL, a mail address or a phone number.

    Leave TO out to give it at a prompt or on stdin, as suits a URL that is a secret. Without --event, it gets
    requests for approval and security events.
    """
    if events and no_events:
        raise click.UsageError("Give --event or --no-events, not both.")
    if with_secret and not to and not sys.stdin.isatty():
        raise click.UsageError("Standard input holds one value. Give TO as an argument.")
    fields = {"to": to or _hidden("Where to send"), "events": () if no_events else events or None, **options}
    created = client.send(
        "POST", "/subscriptions", {**fields, "secret": _hidden("Secret") if with_secret else None}
    )
    if client.as_json:
        show_json(created)
        return
    click.echo(f"Created {created['name']}. Try it with: gateway notifications test {created['name']}")
    if created["secret"]:
        click.echo(f"Its signing secret, shown only now: {created['secret']}")


@command.command()
@click.argument("name")
@with_client
def delete(client: AdminClient, name: str) -> None:
    """Delete a subscription. What it has not sent yet is not sent."""
    client.send("DELETE", _path(client, name))
    say(client, {"deleted": name}, f"Deleted {name}.")


@command.command()
@click.argument("name")
@with_client
def test(client: AdminClient, name: str) -> None:
    """Send a test message. If it arrives, what waits is tried again at once."""
    result = client.send("POST", f"{_path(client, name)}/test")
    if client.as_json:
        show_json(result)
    if not result["sent"]:
        raise StartupError(f"The test message was not sent: {result['error']}.")
    if not client.as_json:
        click.echo("Sent.")


def _path(client: AdminClient, name: str) -> str:
    found = [each for each in client.pages("/subscriptions") if name in (each["id"], each["name"])]
    found = [each for each in found if each["id"] == name] or found
    if not found:
        raise StartupError(f"You have no subscription {name!r}. `gateway notifications list` shows them.")
    if len(found) > 1:
        ids = ", ".join(f"{each['id']} ({each['owner_id']})" for each in found)
        raise StartupError(f"Several subscriptions are named {name}. Give one of their ids: {ids}.")
    return f"/subscriptions/{segment(found[0]['id'])}"


def _hidden(prompt: str) -> str:
    return hidden_input(prompt, MAX_INPUT).strip()
