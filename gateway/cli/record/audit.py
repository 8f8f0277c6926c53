"""`gateway audit`: read the log, and prove it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gateway.cli.common.change_request import filtered_by_change_request
from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.options import log_option
from gateway.cli.common.output import printable, show_record, show_table
from gateway.cli.record import audit_proof, investigation
from gateway.cli.record.view_options import limit_option, save, time_options

FILTERS = {
    "--type": ("type", "Only events of this type. action.* matches by prefix."),
    "--category": (
        "category",
        "Only this category: lifecycle, security, access, configuration, execution or compliance.",
    ),
    "--severity": ("severity", "Only this severity: info, warning or critical."),
    "--outcome": ("outcome", "Only this outcome: success or failure."),
    "--agent": ("agent_id", "Only this agent's."),
    "--actor": ("actor_id", "Only what this user or agent did."),
    "--owner": ("owner_id", "Only what concerns this user's agents or credentials."),
    "--tenant": ("tenant_id", "Only this tenant's."),
    "--service": ("service", "Only this service's."),
    "--resource": ("resource_id", "Only what was done to the thing with this id."),
    "--run": ("run_id", "Only this run's."),
    "--request": ("request_id", "Only this request's, by its id in X-Gateway-Request-Id."),
    "--trace": ("trace_id", "Only this trace's, by its id in traceparent."),
    "--key-id": ("key_id", "Only what was done with this key."),
    "--address": ("ip_address", "Only what came from this IP address."),
    "--source": ("source", "Only this source: proxy, api, cli, system or reported."),
}
SORT_KEYS = ("timestamp", "seq", "type", "category", "severity", "outcome", "actor_id", "agent_id", "service")
COLORS = {"warning": "yellow", "critical": "red"}


def filter_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = log_option(command)
    command = click.option(
        "--personal", metavar="TEXT", help="Only events with this personal value, such as an e-mail address."
    )(command)
    for flag, (name, meaning) in reversed(FILTERS.items()):
        command = click.option(flag, name, multiple=True, metavar="TEXT", help=meaning)(command)
    return command


@click.group("audit")
def command() -> None:
    """Search, export and verify the audit log."""


@command.command()
@filter_options
@time_options
@click.option(
    "--sort-by",
    type=click.Choice(SORT_KEYS),
    default="timestamp",
    help="The field to sort by.  [default: timestamp]",
)
@click.option("--ascending", is_flag=True, help="Oldest first.")
@limit_option
@with_client
@filtered_by_change_request
def query(client: AdminClient, limit: int, ascending: bool, **filters: Any) -> None:
    """Find events, newest first. Repeat a filter to accept several values."""
    events = list(client.pages("/audit", limit + 1, sort_order="asc" if ascending else "desc", **filters))
    columns = {"seq": "seq", "time": "time", "type": "type", "actor": "actor_id", "service": "service"}
    rows = events if client.as_json else [{**e, "time": _time(e), "what": _gist(e)} for e in events]
    show_table(client, rows[:limit], {**columns, "what": "what", "id": "id"}, empty="No events match.")
    if len(events) > limit:
        click.echo(f"These are the first {limit}. Raise --limit for more.", err=True)


@command.command()
@filter_options
@click.option("-n", "--lines", type=click.IntRange(0, 200), default=10, show_default=True, help="How many.")
@click.option("-f", "--follow", is_flag=True, help="Keep printing events as they are written.")
@with_client
@filtered_by_change_request
def tail(client: AdminClient, lines: int, follow: bool, **filters: Any) -> None:
    """Print the latest events, one a line."""
    # The stream starts from before the query, so no event falls between the two.
    cursor = client.get("/audit/cursor")["cursor"] if follow else None
    latest = list(client.pages("/audit", lines, **filters))
    for event in reversed(latest):
        _print_line(client, event)
    if follow:
        shown = {event["id"] for event in latest}
        for event in client.stream("/audit/stream", cursor, **filters):
            if event["id"] not in shown:
                _print_line(client, event)


@command.command()
@click.argument("event_id")
@with_client
def show(client: AdminClient, event_id: str) -> None:
    """Show one event in full."""
    show_record(client, client.get(f"/audit/{segment(event_id)}"))


@command.command()
@click.argument("archive_id", required=False)
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="Where to save it.")
@click.option("--now", is_flag=True, help="First archive and expire whatever is due.")
@with_client
def archives(client: AdminClient, archive_id: str | None, output: Path | None, now: bool) -> None:
    """List the archives, or save one of them."""
    if bool(archive_id) != bool(output):
        raise click.UsageError("To save an archive, give both its id and -o FILE.")
    if now:
        client.send("POST", "/audit/archives")
    if archive_id and output:
        save(client, f"/audit/archives/{segment(archive_id)}", output)
    else:
        columns = ("id", "state", "categories", "count", "oldest", "newest", "size")
        show_table(client, client.pages("/audit/archives"), columns, empty="Nothing has been archived yet.")


def _print_line(client: AdminClient, event: dict[str, Any]) -> None:
    if client.as_json:
        click.echo(json.dumps(event))
    else:
        who = f"{event.get('actor_id', '-'):<12} {event.get('service', '-'):<10}"
        line = printable(f"{_time(event)}  {event['type']:<22} {who} {_gist(event)}").rstrip()
        click.secho(line, fg=COLORS.get(event["severity"]))


def _time(event: dict[str, Any]) -> str:
    return f"{event['timestamp'][:19]}Z"


def _gist(event: dict[str, Any]) -> str:
    metadata = event.get("metadata", {})
    request = [metadata.get(name) for name in ("method", "path")] if "method" in metadata else []
    result = [metadata.get(name) for name in ("status", "code", "error", "kind", "reason")]
    words = [*(request or [event.get("resource_id")]), *result]
    gist = " ".join(str(word) for word in words if word is not None)
    return gist if len(gist) <= 80 else f"{gist[:79]}…"


for subcommand in (*audit_proof.COMMANDS, *investigation.COMMANDS):
    command.add_command(subcommand)
