"""The commands of `gateway audit` that answer an investigator's questions."""

import json
from pathlib import Path
from typing import Any, get_args

import click

from gateway.cli.common.change_request import filtered_by_change_request
from gateway.cli.common.client import PAGE_SIZE, AdminClient, segment, with_client
from gateway.cli.common.options import json_option, log_option
from gateway.cli.common.output import show_json, show_record, show_table
from gateway.cli.record.view_options import (
    filters,
    given,
    json_object,
    limit_option,
    request_options,
    save,
    show_section,
)
from gateway.config.investigation import ExportFormat, ReportFormat, ReportName
from gateway.errors import GatewayError

WHOSE = ("agent_id", "owner_id", "tenant_id")

FILE = click.Path(dir_okay=False, path_type=Path)

output_option = click.option("-o", "--output", type=FILE, help="The file to write.  [default: stdout]")
archives_option = click.option(
    "--archives",
    type=click.Choice(["include", "exclude"]),
    help="Whether to read archived events too.  [default: for evidence, and if a period reaches them]",
)
page_option = click.option(
    "-n",
    "--limit",
    type=click.IntRange(1, PAGE_SIZE),
    default=50,
    show_default=True,
    help="The most events to list.",
)


def _format_for(output: Path | None, formats: tuple[str, ...], client: AdminClient) -> str:
    """Chooses the format by the file's suffixes, so that `x.ocsf.ndjson` is OCSF, or else a default."""
    suffixes = [suffix[1:].lower() for suffix in output.suffixes[-2:]] if output else []
    if named := next((suffix for suffix in suffixes if suffix in formats), None):
        return named
    usual = "json" if client.as_json else formats[0]
    if suffixes:
        click.echo(f"Writing {usual}. For another format, use --format: {', '.join(formats)}.", err=True)
    return usual


@click.command()
@click.option(
    "--format",
    type=click.Choice(get_args(ExportFormat)),
    help="The format.  [default: by the ending of -o, or ndjson]",
)
@output_option
@click.option(
    "--proof/--no-proof",
    default=None,
    help="For ndjson: add what `audit verify FILE` needs.  [default: --proof]",
)
@log_option
@click.option("--personal", help="Only events with this personal value, such as an e-mail address.")
@filters("type", "category", "severity", "outcome", "actor_id", *WHOSE, "service", "run_id", "trace_id")
@request_options
@archives_option
@with_client
@filtered_by_change_request
def export(
    client: AdminClient, format: str | None, output: Path | None, proof: bool | None, **query: Any
) -> None:
    """Write events to a file, oldest first.

    A period in the archives is first unpacked in the gateway's data folder, which can take minutes. In CSV,
    text that a spreadsheet would run as a formula gets a leading apostrophe. A PDF cuts long cells, and shows
    right-to-left scripts as escapes.
    """
    format = format or _format_for(output, get_args(ExportFormat), client)
    proved = format == "ndjson" if proof is None else proof
    try:
        save(client, "/audit/export", output, format=format, proof=proved, **query)
    except GatewayError as error:
        if proof or query["log"] or error.details.get("field") != "log":
            raise
        click.echo("This is a fleet, so the export has no proof. For one, name a log with --log.", err=True)
        save(client, "/audit/export", output, format=format, **query)


@click.command()
@click.option(
    "-o", "--output", type=FILE, default="evidence.html", show_default=True, help="The file to write."
)
@click.option("--keys", type=FILE, help="Also save the public key of each log there.")
@log_option
@filters("type", "category", "severity", "outcome", "actor_id", *WHOSE, "service", "run_id", "trace_id")
@request_options
@archives_option
@with_client
def evidence(client: AdminClient, output: Path, keys: Path | None, **query: Any) -> None:
    """Write events as a page that anyone can verify in a browser, offline."""
    if keys and keys.resolve() == output.resolve():
        raise click.UsageError("Give --keys a file of its own.")
    save(client, "/audit/evidence", output, **query)
    if keys:
        save(client, "/audit/evidence/keys", keys)
    click.echo(
        f"Send the reader the public key ({keys or '--keys FILE saves it'}) by another way, and with it the "
        "page from `gateway audit verifier`.",
        err=True,
    )


@click.command()
@click.option(
    "-o", "--output", type=FILE, default="verifier.html", show_default=True, help="The file to write."
)
@json_option
def verifier(output: Path, as_json: bool) -> None:
    """Write the page that verifies evidence, and print its SHA-256. It needs no gateway.

    Every copy of a release writes the same bytes. The page also reads exports with proof and archives, except
    those in format 1. It cannot check an ML-DSA cosignature or a saved checkpoint, which `audit verify` can.
    """
    from hashlib import sha256

    from gateway.audit.proving.verifier_page import verifier_page

    page, is_piped = verifier_page(), str(output) == "-"
    try:
        with click.open_file(output, "wb") as file:
            file.write(page)
    except OSError as error:
        raise click.BadParameter(f"{output} cannot be written: {error.strerror}", param_hint="-o") from None
    digest = sha256(page).hexdigest()
    line = json.dumps({"sha256": digest, "file": str(output)}) if as_json else f"{digest}  {output}"
    click.echo(line, err=is_piped)


@click.command()
@click.argument("name", type=click.Choice(get_args(ReportName)))
@click.option(
    "--format",
    type=click.Choice(get_args(ReportFormat)),
    help="The format.  [default: by the ending of -o, or json]",
)
@output_option
@filters(*WHOSE, "service", "run_id")
@request_options
@with_client
def report(client: AdminClient, name: str, format: str | None, output: Path | None, **query: Any) -> None:
    """Write a report, by default on the last 30 days."""
    format = format or _format_for(output, get_args(ReportFormat), client)
    save(client, f"/audit/reports/{name}", output, format=format, **query)


@click.command()
@with_client
def schedules(client: AdminClient) -> None:
    """List the scheduled exports, and how each last went."""
    columns = ("name", "format", "report", "next_at", "last_at", "last_file", "error")
    show_table(client, client.pages("/audit/schedules"), columns, empty="The config has no `exports`.")


@click.command()
@click.argument("action", required=False)
@filters(*WHOSE, "service", "run_id", "trace_id")
@request_options
@limit_option
@with_client
def actions(client: AdminClient, action: str | None, **query: Any) -> None:
    """List requests with their decision and outcome, or show one by its id."""
    if action:
        show_record(client, client.get(f"/audit/actions/{segment(action)}"))
        return
    columns = {
        "id": "id",
        "time": "timestamp",
        "agent": "agent_id",
        "service": "service",
        "method": "target.method",
        "path": "target.path",
        "risk": "risk.level",
        "authorization": "authorization.status",
        "execution": "execution.status",
        "by": "authorization.approval.decided_by",
        "what": "summary",
    }
    show_table(client, client.pages("/audit/actions", **query), columns)
    if query["text"] and (
        stop := client.get("/audit/actions", **query | {"limit": 1}).get("searched_back_to")
    ):
        click.echo(f"The search stopped at {stop}. For older requests, add --until {stop}", err=True)


@click.command()
@filters("type", "actor_id", *WHOSE, "service", "resource_type", "resource_id")
@limit_option
@with_client
@filtered_by_change_request
def lifecycle(client: AdminClient, **query: Any) -> None:
    """List administrative changes: who changed what, and why."""
    changes = client.pages("/audit/lifecycle", **query)
    rows = changes if client.as_json else ({**change, "diff": _in_a_line(change)} for change in changes)
    show_table(client, rows, {"time": "timestamp", "by": "actor_id", "what": "summary", "diff": "diff"})


def _in_a_line(change: dict[str, Any]) -> list[str]:
    if change["before"] is None:  # everything about a new thing differs
        return []
    return [f"{each['path']}: {_difference(each)}" for each in change["diff"]]


def _difference(difference: dict[str, Any]) -> str:
    def text(value: object) -> str:
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    added = [f"+{text(new)}" for new in difference["added"] or ()]
    removed = [f"-{text(old)}" for old in difference["removed"] or ()]
    return " ".join(added + removed) or f"{text(difference['before'])} -> {text(difference['after'])}"


@click.command()
@filters(*WHOSE, "service", "run_id")
@request_options
@click.option("--bucket", help="With --json, also give totals for each such span, as in 5m.")
@with_client
def metrics(client: AdminClient, **query: Any) -> None:
    """Show totals, by default for the last 24 hours."""
    found = client.get("/audit/metrics", **query)
    if client.as_json:
        show_json(found)
        return
    others = ("denial_rate", "runs_by_status", "approvals", "risk")
    period = {name: found[name] for name in ("start_time", "end_time")}
    show_record(client, {**period, **found["totals"], **{name: found[name] for name in others}})
    tally = ("name", "actions", "denied", "errors", "tokens", "cost")
    for title, names in {
        "Top agents": tally,
        "Top services": tally,
        "Top models": ("name", "calls", "input_tokens", "output_tokens", "cost"),
        "Top denials": ("name", "count"),
        "Top errors": ("name", "count"),
    }.items():
        show_section(client, title, found[title.lower().replace(" ", "_")], {name: name for name in names})


@click.command()
@click.argument("actor")
@filters("actor_type")
@page_option
@with_client
def actor(client: AdminClient, actor: str, **query: Any) -> None:
    """Show everything that one user or agent did."""
    _show_dossier(client, client.get(f"/audit/forensic/actors/{segment(actor)}", **query))


@click.command()
@click.argument("service")
@filters("owner_id", "resource_id")
@page_option
@with_client
def credential(client: AdminClient, service: str, **query: Any) -> None:
    """Show everything that happened to a service's credential."""
    _show_dossier(client, client.get(f"/audit/forensic/credentials/{segment(service)}", **query))


def _show_dossier(client: AdminClient, dossier: dict[str, Any]) -> None:
    if client.as_json:
        show_json(dossier)
        return
    show_record(client, {name: dossier[name] for name in ("events", "failures", "first_at", "last_at")})
    seen = {"name": "name", "events": "count", "first": "first_at", "last": "last_at"}
    for part in ("types", "actors", "services", "runs", "keys", "addresses"):
        show_section(client, part.capitalize(), dossier[part], seen)
    moments = {"time": "timestamp", "by": "actor_id", "what": "summary"}
    show_section(client, "Changes", dossier["changes"], moments)
    show_section(client, "Latest events", dossier["timeline"], moments)


@click.command()
@filters("kind", *WHOSE)
@limit_option
@with_client
def anomalies(client: AdminClient, **query: Any) -> None:
    """List unusual behaviour of agents."""
    columns = {"time": "timestamp", "agent": "agent_id", "kind": "kind", "what": "explanation", "event": "id"}
    show_table(client, client.pages("/audit/forensic/anomalies", **query), columns, empty="No anomalies.")


@click.command()
@click.argument("type")
@click.option("--target", help="The tool, file or whatever else it is about.")
@click.option("--message", help="What happened, in words.")
@click.option("--data", help="A JSON object.")
@click.option(
    "--outcome", type=click.Choice(["success", "failure"]), help="Whether it went well.  [default: success]"
)
@click.option("--run", "run_id", help="The run that it belongs to.")
@with_client
def submit(client: AdminClient, data: str | None, **stated: str | None) -> None:
    """Add an event of your own. It is stored as reported.TYPE.

    Use it for what the gateway cannot see, such as an agent's local tool calls. A caller can add 300 a
    minute.
    """
    show_record(
        client, client.send("POST", "/audit/reported", given(**stated, data=json_object(data, "--data")))
    )


COMMANDS = (
    export,
    evidence,
    verifier,
    report,
    schedules,
    actions,
    lifecycle,
    metrics,
    actor,
    credential,
    anomalies,
    submit,
)
