"""`gateway credentials`. A secret is never an argument, where the shell's history and `ps` would show it."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import click

from gateway.cli.admin.shared import reason_option, say
from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.output import show_json, show_record, show_table
from gateway.cli.common.standard_input import hidden_input, piped_text
from gateway.config.secret_values import MAX_SECRET_BYTES
from gateway.config.text import read_text
from gateway.config.values import Duration
from gateway.errors import StartupError

MAX_ENV_FILE_BYTES = 128 * 1024
KEPT_FOR_ADMIN = "Only agents whose owner is admin use admin's credentials. For another user's, pass --owner."

owner_option = click.option("--owner", metavar="USER", help="Act for this user. For an admin.")
description_option = click.option("--description", help="A note for yourself.")


def _expiry(_context: click.Context, _option: click.Parameter, written: str | None) -> str | None:
    from gateway.audit.times import parse_time

    if written is None or written == "never":
        return written
    try:
        return (datetime.now(UTC) + timedelta(seconds=Duration.parse(written))).isoformat()
    except (ValueError, OverflowError):
        pass
    try:
        return parse_time(written, end=True).isoformat()
    except ValueError:
        raise click.BadParameter("write it like 90d, 2027-03-01, 2027-03-01T09:00Z or never") from None


def _refuse_secret(_context: click.Context, _argument: click.Parameter, given: tuple[str, ...]) -> None:
    if given:
        raise click.UsageError("The secret is not an argument. Leave it out to be asked, or pipe it in.")


no_secret_argument = click.argument("more", nargs=-1, metavar="", expose_value=False, callback=_refuse_secret)
expires_option = click.option(
    "--expires", metavar="WHEN", callback=_expiry, help="A time from now (90d), a date, or never."
)


@click.group()
def command() -> None:
    """Keep your API keys in the vault, and see each use."""


@command.command("list")
@owner_option
@with_client
def list_credentials(client: AdminClient, owner: str | None) -> None:
    """List the stored credentials."""
    columns = ["service", "owner_id", "status", "version", "updated_at", "expires_at", "description"]
    empty = "The vault is empty. Add to it with `gateway credentials store SERVICE`."
    show_table(client, client.pages("/credentials", owner=owner), columns, empty=empty)


@command.command()
@click.argument("service")
@owner_option
@with_client
def show(client: AdminClient, service: str, owner: str | None) -> None:
    """Describe a credential and its versions. The secret is never shown."""
    credential = client.get(_path(service), owner=owner)
    if client.as_json:
        show_json(credential)
        return
    versions = credential.pop("versions")
    show_record(client, credential)
    click.echo()
    show_table(client, versions, ["version", "way", "created_at", "created_by"])


@command.command()
@click.argument("service")
@no_secret_argument
@owner_option
@description_option
@expires_option
@reason_option
@with_client
def store(client: AdminClient, service: str, **options: str | None) -> None:
    """Store a secret, from a prompt or from standard input. Give a key of many lines as `< FILE`."""
    credential = client.send("PUT", _path(service), _new_secret(service, **options))
    _report(client, "Stored", credential)
    if credential["owner_id"] == "admin" and not options["owner"]:
        click.echo(KEPT_FOR_ADMIN, err=True)


@command.command()
@click.argument("service")
@no_secret_argument
@owner_option
@expires_option
@reason_option
@with_client
def rotate(client: AdminClient, service: str, **options: str | None) -> None:
    """Replace a credential's secret, from a prompt or from standard input."""
    _report(
        client, "Rotated", client.send("POST", f"{_path(service)}/rotate", _new_secret(service, **options))
    )


@command.command()
@click.argument("service")
@owner_option
@description_option
@expires_option
@reason_option
@with_client
def update(client: AdminClient, service: str, expires: str | None, **options: str | None) -> None:
    """Change a credential's expiry or description."""
    body: dict[str, str | None] = {name: value for name, value in options.items() if value is not None}
    if expires:
        body["expires_at"] = None if expires == "never" else expires
    if not body.keys() & {"expires_at", "description"}:
        raise click.UsageError("Give --expires or --description. For a new secret, use `rotate`.")
    _report(client, "Updated", client.send("PATCH", _path(service), body))


@command.command()
@click.argument("service")
@owner_option
@reason_option
@with_client
def expire(client: AdminClient, service: str, owner: str | None, reason: str | None) -> None:
    """Stop all use of a credential now, but keep it. `update --expires` brings it back."""
    # A little in the past, in case the gateway's clock is behind this one.
    past = (datetime.now(UTC) - timedelta(minutes=1)).isoformat()
    body = {"owner": owner, "reason": reason, "expires_at": past}
    _report(client, "Expired", client.send("PATCH", _path(service), body))


@command.command()
@click.argument("service")
@owner_option
@reason_option
@with_client
def delete(client: AdminClient, service: str, owner: str | None, reason: str | None) -> None:
    """Delete a credential and cut the streams that use it. With --owner, an admin revokes it."""
    client.send("DELETE", _path(service), owner=owner, reason=reason)
    done = f"Deleted the credential for {service}. The key itself works until you revoke it there."
    say(client, {"service": service, "deleted": True}, done)


command.add_command(
    click.Command("revoke", callback=delete.callback, params=delete.params, help="Another name for `delete`.")
)


@command.command("import")
@click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
@click.option(
    "--map",
    "pairs",
    multiple=True,
    metavar="SERVICE=VARIABLE",
    help="Name the variable that holds a service's secret.",
)
@click.option("--overwrite", is_flag=True, help="Replace credentials that are stored already.")
@click.option("--dry-run", is_flag=True, help="Only show what would be imported.")
@owner_option
@reason_option
@with_client
def import_file(client: AdminClient, file: Path, pairs: tuple[str, ...], **options: object) -> None:
    """Store the secrets of a .env file. GITHUB_TOKEN goes to the service github, and so on.

    A variable matches by the service's name with a usual ending, such as _TOKEN or _API_KEY, or by the
    service's `placeholder_env`. Either all of the secrets are stored, or none.
    """
    if not all("=" in pair for pair in pairs):
        raise click.BadParameter("write it like --map github=GH_PAT", param_hint="--map")
    try:
        text = piped_text(MAX_ENV_FILE_BYTES) if str(file) == "-" else read_text(file, MAX_ENV_FILE_BYTES)
    except ValueError as error:
        raise StartupError(f"{file}: {error}.") from None
    mapping = dict(pair.split("=", 1) for pair in pairs)
    report = client.send("POST", "/credentials/import", {"dotenv": text, "mapping": mapping, **options})
    show_table(client, report["variables"], ["variable", "service", "result"], empty="The file sets nothing.")
    if not any(line["service"] for line in report["variables"]):
        raise StartupError("No variable fits a service that uses the vault. Name one with --map.")
    if not options["owner"] and client.get("/me")["id"] == "admin":
        click.echo(KEPT_FOR_ADMIN, err=True)


@command.command()
@click.argument("service")
@owner_option
@click.option("--before", metavar="TIME", help="Only earlier uses.")
@click.option(
    "--include", type=click.Choice(["changes"]), help="Also list its storing, rotation and deletion."
)
@click.option(
    "-n", "--limit", type=click.IntRange(1), default=50, show_default=True, help="At most this many."
)
@with_client
def activity(client: AdminClient, service: str, limit: int, **filters: str | None) -> None:
    """List the uses of a credential, newest first."""
    uses = client.pages(f"{_path(service)}/activity", limit=limit, **filters)
    columns = ["timestamp", "owner_id", "agent_id", "method", "host", "path", "status", "version", "run_id"]
    if filters["include"]:
        columns = [
            "timestamp",
            "type",
            "actor_id",
            "owner_id",
            "method",
            "path",
            "status",
            "version",
            "reason",
        ]
    show_table(client, uses, columns, empty="It has not been used.")


def _path(service: str) -> str:
    return f"/credentials/{segment(service)}"


def _new_secret(service: str, expires: str | None = None, **options: str | None) -> dict[str, str | None]:
    secret = hidden_input(f"Secret for {service}", MAX_SECRET_BYTES)
    return {"secret": secret, "expires_at": None if expires == "never" else expires, **options}


def _report(client: AdminClient, done: str, credential: dict[str, Any]) -> None:
    which = "the {service} credential of {owner_id} (version {version})".format_map(credential)
    say(client, credential, f"{done} {which}.")
