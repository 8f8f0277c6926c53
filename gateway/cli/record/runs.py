"""`gateway runs`: list, inspect, open and finish runs."""

from typing import Any

import click

from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.options import amount
from gateway.cli.common.output import printable, show_json, show_record, show_table
from gateway.cli.record.view_options import filters, given, json_object, limit_option, show_section
from gateway.config.values import Duration

whose_option = click.option("--agent", "agent_id", help="Needed only where agents share a run's name.")


@click.group("runs")
def command() -> None:
    """List runs, and see what each did and cost."""


@command.command("list")
@click.option("--status", help="Only runs with this status, such as running or failed.")
@filters("agent_id", "owner_id", "tenant_id", "project", "user_id", "trigger", "parent_run_id", "trace_id")
@limit_option
@with_client
def list_runs(client: AdminClient, **query: Any) -> None:
    """List runs, newest first."""
    columns = {
        "id": "id",
        "agent": "agent_id",
        "status": "status",
        "started": "started_at",
        "seconds": "duration_seconds",
        "sent": "actions_executed",
        "denied": "actions_denied",
        "tokens": "tokens.total",
        "cost": "cost",
    }
    runs = list(client.pages("/audit/runs", **query))
    for measure in ("tokens", "cost"):
        if any(run.get(f"estimated_{measure}") for run in runs):
            columns[f"estimated {measure}"] = f"estimated_{measure}"
    if any(run.get("archived_until") for run in runs):
        columns["archived_until"] = "archived_until"
    show_table(client, runs, columns, empty="No runs. `gateway run` opens one.")
    _note_archived(client, *runs)


def _note_archived(client: AdminClient, *runs: dict[str, Any]) -> None:
    until = max((run.get("archived_until") or "" for run in runs), default="")
    if until and not client.as_json:
        note = f"Requests up to {printable(until)} are archived, and counts, tokens and cost leave them out."
        click.echo(f"\n{note} See: gateway audit archives", err=True)


@command.command()
@click.argument("run")
@whose_option
@with_client
def show(client: AdminClient, run: str, agent_id: str | None) -> None:
    """Show a run's fields and totals."""
    found = client.get(f"/audit/runs/{segment(run)}", agent_id=agent_id)
    show_record(client, found)
    _note_archived(client, found)


@command.command()
@click.argument("run")
@whose_option
@with_client
def reconstruct(client: AdminClient, run: str, agent_id: str | None) -> None:
    """Show a run's timeline, decisions and approvals, and what it touched."""
    whole = client.get(f"/audit/forensic/runs/{segment(run)}", agent_id=agent_id)
    if client.as_json:
        show_json(whole)
        return
    show_record(client, whole["run"])
    show_section(
        client, "Timeline", whole["timeline"], {"time": "timestamp", "by": "actor_id", "what": "summary"}
    )
    show_section(
        client, "Decisions", whole["decisions"], {name: name for name in ("rule", "verdict", "count")}
    )
    approvals = {"id": "id", "request": "summary", "status": "status", "by": "decided_by", "reason": "reason"}
    show_section(client, "Approvals", whole["approvals"], approvals)
    edges = {"from": "source", "relation": "relation", "to": "target", "count": "count"}
    show_section(client, "What it touched", whole["graph"]["edges"], edges)
    _note_archived(client, whole["run"])
    if whole["truncated"]:
        click.echo(f"\nThis is only the start. For all of it: gateway audit export --run {run}", err=True)


@command.command()
@click.option("--agent", "agent_id", help="Not needed with the agent's own token.")
@click.option("--agent-version", help="The agent's version.  [default: the agent's]")
@click.option("--project", help="A label for the run.  [default: the agent's]")
@click.option("--user", "user_id", help="On whose behalf the agent works.")
@click.option("--parent-run", "parent_run_id", help="The run that caused this one.")
@click.option("--trace", "trace_id", help="A trace id, as in traceparent.")
@click.option(
    "--trigger",
    default="manual",
    show_default=True,
    help="What kind of thing set it off: manual, scheduled, event, api, webhook or agent_to_agent.",
)
@click.option("--trigger-source", help="What set it off, as github or cron.")
@click.option("--input-hash", help="A hash of the task, recorded as given.")
@click.option(
    "--timeout", type=Duration.parse, metavar="DURATION", help="How long the run may last, as in 30m."
)
@click.option("--max-requests", type=int, help="The run's budget of requests.")
@click.option("--max-tokens", type=int, help="Its budget of model tokens.")
@click.option(
    "--max-cost", type=amount, help="Its budget for model calls, in US dollars unless `runs.prices` differ."
)
@with_client
def start(
    client: AdminClient,
    trigger: str,
    trigger_source: str | None,
    timeout: float | None,
    max_requests: int | None,
    max_tokens: int | None,
    max_cost: float | None,
    **stated: str | None,
) -> None:
    """Open a run and print its token. To wrap a command, use `gateway run`."""
    opening = given(
        **stated,
        trigger=given(type=trigger, source=trigger_source),
        timeout_seconds=None if timeout is None else round(timeout),
        budget=given(requests=max_requests, tokens=max_tokens, cost=max_cost) or None,
    )
    show_record(client, client.send("POST", "/runs", opening))


@command.command()
@click.argument("run")
@whose_option
@click.option("--status", help="How it ended.  [default: completed, or failed with --error or --exit-code]")
@click.option("--outcome", help="What came of it, in words.")
@click.option("--outcome-json", metavar="JSON", help="The outcome as a JSON object of up to 4 KB.")
@click.option("--error", help="Why it failed.")
@click.option("--exit-code", type=int, help="The program's exit code.")
@click.option("--output-hash", help="A hash of the result, recorded as given.")
@click.option("--peak-memory-bytes", type=int, help="The most memory that it used.")
@click.option("--artifact", "artifacts", multiple=True, help="JSON with name, hash, signature and signer.")
@with_client
def finish(
    client: AdminClient,
    run: str,
    agent_id: str | None,
    artifacts: tuple[str, ...],
    outcome_json: str | None,
    **stated: Any,
) -> None:
    """Finish a run. Its token stops working."""
    if outcome_json is not None:
        if stated["outcome"] is not None:
            raise click.UsageError("Give --outcome or --outcome-json, not both.")
        stated["outcome"] = json_object(outcome_json, "--outcome-json")
    ending = given(**stated, artifacts=[json_object(artifact, "--artifact") for artifact in artifacts])
    show_record(client, client.send("POST", f"/runs/{segment(run)}/finish", ending, agent_id=agent_id))
