"""`gateway policy`: test rules, ask why, and try new ones on recorded traffic."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gateway.cli.common.client import AdminClient, connect, url_option, with_client
from gateway.cli.common.options import config_option, existing, json_option
from gateway.cli.common.output import printable, show_json, show_table
from gateway.errors import StartupError

if TYPE_CHECKING:
    from gateway.config.settings import Settings
    from gateway.policy.policy import Policy

rules_option = click.option(
    "--rules",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Use these rules in place of the config's.",
)


@click.group()
def command() -> None:
    """Test, explain and replay the rules."""


def _load(config: Path, rules: Path | None) -> "tuple[Settings, Policy]":
    from gateway.config.loading import load_settings
    from gateway.policy.loading import load_policy

    document = load_settings(existing(config))
    return document.value, load_policy(document, rules)


def _say(text: str = "", **style: Any) -> None:
    click.secho(printable(text), **style)


@command.command()
@with_client
def show(client: AdminClient) -> None:
    """List the rules in force in the running gateway."""
    policy = client.get("/policy")
    if client.as_json:
        show_json(policy)
        return
    columns = {"name": "name", "service": "match.service", "decision": "decision", "source": "source"}
    show_table(
        client, policy["rules"], columns, empty="There are no rules, so the services' defaults decide."
    )
    for warning in policy["warnings"]:
        for line in f"Warning: {warning}".splitlines():
            _say(line, err=True)
    _say(f"Version {policy['version']}", err=True)


@command.command()
@click.argument("files", nargs=-1, type=click.Path(exists=True, path_type=Path))
@config_option
@rules_option
@json_option
def test(files: tuple[Path, ...], config: Path, rules: Path | None, as_json: bool) -> None:
    """Run the cases in the rules' cases/ folder and those of the packs, or only those in FILES.

    No gateway needs to run. A pack's case is skipped if your changes to the pack alter its outcome.
    """
    import msgspec

    from gateway.config.loading import load_settings
    from gateway.policy.loading import CASES_FOLDER, load_policy, yaml_files
    from gateway.policy_tools.cases import run_cases
    from gateway.policy_tools.pack_cases import run_pack_cases

    document = load_settings(existing(config))
    settings, policy = document.value, load_policy(document, rules)
    places = files or [(rules or settings.policies or config.parent) / CASES_FOLDER]
    paths = [
        path
        for place in places
        if place.exists()
        for path in (yaml_files(place) if place.is_dir() else [place])
    ]
    results = [result for path in paths for result in run_cases(path, policy, settings)]
    if not files:
        results += run_pack_cases(document, policy)
    if not results:
        raise StartupError(f"There are no cases in {', '.join(map(str, places))}.")
    counts = Counter(result.status for result in results)
    if as_json:
        totals = {status: counts[status] for status in ("passed", "failed", "skipped")}
        show_json({**totals, "cases": msgspec.to_builtins(results)})
    else:
        for result in results:
            if result.status == "failed":
                _say(f"FAILED {result.source} {result.name}", fg="red")
                _say(f"    {result.detail}")
        for cause, count in Counter(each.detail for each in results if each.status == "skipped").items():
            _say(f"Skipped {count}: {cause}")
        _say(f"{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped", bold=True)
    sys.exit(1 if counts["failed"] or not counts["passed"] else 0)


@command.command()
@click.argument("method")
@click.argument("target")
@click.option("--agent", metavar="NAME", help="Ask as this agent.  [default: one with every capability]")
@click.option("--capability", "capabilities", multiple=True, help="Give the agent these capabilities only.")
@click.option("-H", "--header", "headers", multiple=True, metavar="'NAME: VALUE'", help="Send this header.")
@click.option("-d", "--data", metavar="TEXT", help="The body: JSON or a form. @FILE reads it from a file.")
@click.option("--graphql", metavar="DOCUMENT", help="Send this GraphQL document.")
@click.option("--tool", metavar="NAME", help="Call this MCP tool.")
@click.option("--arguments", metavar="JSON", help="The tool's arguments, or the GraphQL variables.")
@click.option("--push", multiple=True, metavar="REF", help="Push this git ref; :REF deletes it.")
@click.option("--time", metavar="TIME", help="Judge it as if sent at this time.  [default: now]")
@config_option
@rules_option
@json_option
def explain(config: Path, rules: Path | None, as_json: bool, **request: Any) -> None:
    """Show why a request gets its decision. Nothing is sent.

    TARGET is a URL, or /<service>/<path> as the gateway's base URL takes it.

    \b
    gateway policy explain POST https://api.stripe.com/v1/refunds -d amount=9000
    gateway policy explain POST /mcp --tool delete_file --agent coder
    """
    from gateway.cli.decide.policy_explain import explained_request, show_explanation

    settings, policy = _load(config, rules)
    explained = explained_request(policy, settings, **request)
    if as_json:
        show_json(explained)
    else:
        show_explanation(explained)


@command.command()
@click.option("--since", metavar="TIME", help="A time, or an age such as 24h.")
@click.option("--until", metavar="TIME", help="The end, written like --since.")
@click.option("--agent", metavar="NAME", help="Only this agent's requests.")
@click.option("--service", metavar="NAME", help="Only requests to this service.")
@click.option(
    "-n",
    "--limit",
    type=click.IntRange(min=1),
    default=10_000,
    show_default=True,
    help="How many of the newest records to replay.",
)
@click.option("--fail-on-change", is_flag=True, help="Exit with 1 if any decision changes or is unknown.")
@config_option
@rules_option
@url_option
@json_option
def replay(
    config: Path,
    rules: Path | None,
    url: str | None,
    as_json: bool,
    limit: int,
    fail_on_change: bool,
    **only: str | None,
) -> None:
    """Show what new rules would change over recorded traffic.

    The gateway loads its own folder as soon as that changes, so edit a copy and name it with --rules.

    Rate limits and masks are not replayed, and every MCP tool counts as unchanged.
    """
    from gateway.cli.decide.policy_replay import ReplayReport

    settings, policy = _load(config, rules)
    client = connect(config, url, as_json)
    report = ReplayReport(policy, settings)
    for event in client.pages(
        "/audit",
        limit=limit,
        type="action.authorized,action.denied,action.proposed",
        start_time=only["since"],
        end_time=only["until"],
        agent_id=only["agent"],
        service=only["service"],
    ):
        report.add(event)
    report.show(client)
    if report.records == limit:
        _say(f"Only the newest {limit} records were read. Raise --limit for more.", err=True)
    sys.exit(1 if fail_on_change and report.groups else 0)
