"""What the commands for tenants, users, agents and keys have in common."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

import click

from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.output import printable, show_json, show_record
from gateway.errors import GatewayError

reason_option = click.option("-m", "--reason", metavar="TEXT", help="Why. It goes into the log.")
no_key_option = click.option("--no-key", is_flag=True, help="Do not make a first key.")


def confirmation_option(warning: str) -> Callable[[Any], Any]:
    """Returns a --yes option. Without it the command asks first, on stderr so that `--json` stays clean."""

    def confirm(_context: click.Context, _option: click.Parameter, yes: bool) -> None:
        if not (yes or sys.stdin.isatty()):
            raise click.UsageError(f"{warning} With no terminal to ask at, add --yes.")
        if not yes:
            click.confirm(f"{warning} Go on?", abort=True, err=True)

    return click.option("-y", "--yes", is_flag=True, expose_value=False, callback=confirm, help="Do not ask.")


def given(**fields: object) -> dict[str, Any]:
    """Returns the options that were used. An empty text becomes None, which clears its field in the API."""
    return {name: None if value == "" else value for name, value in fields.items() if value not in (None, ())}


def edited(current: Iterable[str], added: Iterable[str], removed: Iterable[str]) -> list[str]:
    kept = list(current)
    for name in removed:
        if name not in kept:
            raise click.UsageError(
                f"{name!r} cannot be removed; there is only: {', '.join(kept) or 'nothing'}."
            )
        kept.remove(name)
    return list(dict.fromkeys([*kept, *added]))


def ensure_something_changes(changes: dict[str, Any]) -> None:
    if not changes.keys() - {"reason"}:
        raise click.UsageError("Say what to change.")


def say(client: AdminClient, reply: object, sentence: str) -> None:
    if client.as_json:
        show_json(reply)
    else:
        click.echo(printable(sentence))


def show_secret(client: AdminClient, reply: object, secret: str, sentence: str) -> None:
    """Prints the secret on stdout and the sentence on stderr, so that `KEY=$(gateway keys create)` works."""
    if client.as_json:
        show_json(reply)
    else:
        click.echo(printable(sentence), err=True)
        click.echo(printable(secret))


def show_with_first_key(client: AdminClient, kind: str, created: dict[str, Any], no_key: bool) -> None:
    done = f"Created the {kind} {created['id']}."
    if no_key:
        say(client, created, done)
        return
    try:
        key = client.send("POST", "/keys", {f"{kind}_id": created["id"]})
    except GatewayError as error:
        raise GatewayError(error.code, f"{done} It has no key yet. {error.message}") from None
    reply = created | {"key": key["key"], "key_id": key["id"]}
    show_secret(client, reply, key["key"], f"{done} This key is shown only once:")


def add_show(group: click.Group, kind: str, metavar: str = "NAME") -> None:
    @group.command("show", help=f"Show one {kind}.")
    @click.argument("id", metavar=metavar)
    @with_client
    def show(client: AdminClient, id: str) -> None:
        show_record(client, client.get(f"/{kind}s/{segment(id)}"))


def add_status_commands(group: click.Group, kind: str, whose_access: str) -> None:
    """Adds `suspend` and `reactivate` to the group of commands for users or tenants."""

    def add(name: str, status: str, help: str) -> None:
        @group.command(name, help=help)
        @click.argument("id", metavar="NAME")
        @reason_option
        @with_client
        def set_status(client: AdminClient, id: str, reason: str | None) -> None:
            reply = client.send("PATCH", f"/{kind}s/{segment(id)}", given(status=status, reason=reason))
            say(client, reply, f"The {kind} {id} is {status}.")

    add("suspend", "suspended", f"End the access of {whose_access}, at once.")
    add("reactivate", "active", "Undo a suspension.")


def options(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Combines several options into one decorator, in the order given."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate
