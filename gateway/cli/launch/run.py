"""`gateway run`."""

import math
import os
import sys
import time
from pathlib import Path
from typing import Any

import click

from gateway.cli.common.client import AdminClient, NotRunning, segment
from gateway.cli.common.finding import warning_before_serving
from gateway.cli.common.inside import continue_run, means_gateway_outside
from gateway.cli.common.options import amount, duration
from gateway.cli.common.output import printable
from gateway.cli.launch.child import Exit, run_child
from gateway.cli.launch.confinement import sandbox_option, should_confine
from gateway.cli.launch.launcher import Launcher, launch_options
from gateway.cli.launch.outcome_file import OutcomeFile
from gateway.cli.launch.preparing import prepare_gateway
from gateway.cli.launch.summary import summarise
from gateway.cli.launch.surroundings import OpenedRun
from gateway.cli.launch.tools import load_profiles
from gateway.cli.launch.variables import GatewayAccess, agent_of_shell
from gateway.cli.launch.watcher import RunWatcher
from gateway.cli.launch.workload_token import expiry_of_workload_token
from gateway.config.published_port import PublishedPort, published_port
from gateway.errors import GatewayError, StartupError
from gateway.util.user_folders import is_user_config

STARTUP_WAIT = 5  # seconds, so that `gateway serve &` may come right before
REPORTING_TIME = 60  # seconds for which a run outlasts --timeout, so that its end can be reported
# The exit codes of timeout(1) and of shells.
TIMED_OUT, CANNOT_RUN, NOT_FOUND = 124, 126, 127


@click.command(context_settings={"allow_interspersed_args": False})
@launch_options
@sandbox_option
@click.option(
    "--publish",
    "published",
    type=published_port,
    metavar="[HOST_PORT:]PORT",
    multiple=True,
    help="Open a port of the sandbox on this machine's loopback.",
)
@click.option("--project", help="A label for the run.")
@click.option(
    "--outcome-file",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Record the JSON object that the command writes here as the run's outcome.",
)
@click.option(
    "--timeout", type=duration, help="Send SIGTERM after this long, as in 30m, and SIGKILL 10 seconds later."
)
@click.option("--max-requests", type=click.IntRange(min=0), help="Refuse the run's calls after this many.")
@click.option(
    "--max-tokens", type=click.IntRange(min=0), help="Refuse its calls after this many model tokens."
)
@click.option("--max-cost", type=amount, help="Refuse its calls once it has spent this many US dollars.")
@click.option("-q", "--quiet", is_flag=True, help="Print no notes at the start, and no summary at the end.")
@click.argument("words", metavar="-- COMMAND...", nargs=-1, required=True, type=click.UNPROCESSED)
def command(
    words: tuple[str, ...],
    agent: str | None,
    config: Path,
    url: str | None,
    proxy_url: str | None,
    direct: tuple[str, ...],
    sandbox: bool | None,
    published: tuple[PublishedPort, ...],
    project: str | None,
    outcome_file: Path | None,
    timeout: float | None,
    quiet: bool,
    **maxima: float | None,
) -> None:
    """Run a command as an agent, with placeholders for its keys.

    \b
      gateway run -- claude
      gateway run --agent coder -- python agent.py

    Its calls go through the gateway and are recorded as one run. Its token stops working when it exits.
    With no config file, it writes one for you and starts a gateway in the background. For a gateway
    elsewhere, set GATEWAY_TOKEN to the agent's token and name the gateway with --url.

    It signs in with GATEWAY_TOKEN, or else with the agent's token from the config, or else with the key of a
    user who may act for the agent. It waits up to 5 seconds for a gateway that is still starting. It tells
    you of each request that is held or refused, and at the end lists them with what the run cost.

    Under a full-screen tool, these notices go to the desktop, or else to the terminal as its own
    notification. tmux passes that on only with `allow-passthrough`.

    Its exit code is the command's own, or 128 plus the number of the signal that ended the command. It is 124
    after --timeout, 126 if the command cannot be run, and 127 if it is not found. SIGTERM, SIGINT, SIGHUP,
    SIGQUIT, SIGUSR1 and SIGUSR2 are passed on to the command.
    """
    if means_gateway_outside(config, url):
        terms = (
            project,
            outcome_file,
            timeout,
            *maxima.values(),
            *published,
            *{agent} - {agent_of_shell(os.environ)},
        )
        try:
            continue_run(words, has_own_terms=any(each is not None for each in terms))
        except OSError as error:
            sys.exit(_say_cannot_run(words[0], error))
    outcome = OutcomeFile(outcome_file) if outcome_file else None
    launcher = Launcher(agent, prepare_gateway(config, url, quiet=quiet), url, proxy_url)
    profiles = load_profiles()
    confine = should_confine(sandbox, launcher.settings)
    opening = {
        "agent_id": launcher.agent,
        "project": project,
        "trigger": {"type": "manual", "source": f"gateway run {Path(words[0]).name}"[:256]},
        "timeout_seconds": None if timeout is None else math.ceil(timeout),
        "budget": {name.removeprefix("max_"): most for name, most in maxima.items() if most is not None}
        or None,
        **({"confined": True} if confine else {}),  # an older gateway refuses the field
    }
    client, access, run = _open_run(launcher, opening)
    if expiry_of_workload_token(launcher.token):  # the run's token outlasts it
        client = client.with_key(run["token"])
    opened = OpenedRun(words, profiles, launcher, access, run, direct, published, quiet)
    writable = launcher.settings.sandbox.write if launcher.settings else ()
    signs_in = not url and is_user_config(launcher.config)
    watcher = RunWatcher(
        client, run, launcher.owner_client, quiet=quiet, writable=writable, signs_in=signs_in
    )
    try:
        with opened.surroundings(confine=confine) as (start, started, environment), watcher:
            ended = run_child(started, environment, timeout, start)
        code, report = TIMED_OUT if ended.timed_out else ended.code, _report(ended)
        report |= outcome.report() if outcome else {}
    except OSError as error:
        code = _say_cannot_run(words[0], error)
        report, quiet = {"exit_code": code, "error": f"The command did not start: {error.strerror}"}, True
    except StartupError as error:
        _finish(
            client, run["id"], {"exit_code": 1, "error": f"The command did not start: {error}"[:500]}, True
        )
        raise
    _finish(client, run["id"], report, quiet, watcher.progress)
    sys.exit(code)


def _say_cannot_run(program: str, error: OSError) -> int:
    """Gives the exit code."""
    click.echo(f"Error: cannot run {printable(program)}: {error.strerror}", err=True)
    return NOT_FOUND if isinstance(error, FileNotFoundError) else CANNOT_RUN


def _open_run(
    launcher: Launcher, opening: dict[str, Any]
) -> tuple[AdminClient, GatewayAccess, dict[str, Any]]:
    deadline = time.monotonic() + STARTUP_WAIT
    while True:
        try:
            client, access = launcher.client(), launcher.access()
            if launcher.agent is None and launcher.token is None:
                opening = opening | {"agent_id": launcher.only_agent()}
            return client, access, _open_with_time_to_report(client, opening)
        except NotRunning as error:
            if time.monotonic() > deadline:
                raise NotRunning(f"{error}{warning_before_serving(launcher.config)}") from None
            time.sleep(0.1)


def _open_with_time_to_report(client: AdminClient, opening: dict[str, Any]) -> Any:
    """Opens the run with some time beyond the command's timeout, in which to report how it ended.

    If `runs.timeout` does not allow that, the run lasts only as long as the command may.
    """
    if opening["timeout_seconds"] is not None:
        longer = opening | {"timeout_seconds": opening["timeout_seconds"] + REPORTING_TIME}
        try:
            return client.send("POST", "/runs", longer)
        except GatewayError as error:
            if error.details.get("field") != "timeout_seconds":
                raise
    return client.send("POST", "/runs", opening)


def _report(ended: Exit) -> dict[str, Any]:
    status = "timeout" if ended.timed_out else "cancelled" if ended.cancelled else None
    return {"exit_code": ended.code, "peak_memory_bytes": ended.peak_memory_bytes, "status": status}


def _finish(
    client: AdminClient,
    run_id: str,
    report: dict[str, Any],
    quiet: bool,
    progress: dict[str, Any] | None = None,
) -> None:
    """Reports the run's end. It never fails, so that the caller gets the command's own exit code."""
    try:
        run = client.send("POST", f"/runs/{segment(run_id)}/finish", report)
    except (GatewayError, StartupError) as error:
        click.echo(printable(f"The end of {run_id} was not recorded: {error}"), err=True)
    else:
        if not quiet:
            summarise(run | (progress or {}))
