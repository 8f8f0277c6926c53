"""`gateway approvals`: see what waits for a person, and answer it."""

import json
import shutil
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

import click

from gateway.cli.common.client import AdminClient, Unreachable, segment, with_client
from gateway.cli.common.output import printable, show_json, show_record, show_table
from gateway.cli.decide.sentences import below_sentence
from gateway.errors import GatewayError
from gateway.util.words import counted

Approval = dict[str, Any]

STATUSES = ("pending", "granted", "used", "denied", "expired", "revoked")
ID_LENGTH = 36
MIN_SHORT_ID = 4
RECONNECT_DELAY = 2.0
MAX_BLANK_LINES = 3

reason_option = click.option(
    "-m", "--reason", help="Why. It goes into the log, and a refused agent reads it."
)


@click.group("approvals")
def command() -> None:
    """See the requests that wait for a person, and answer them.

    An ID is an approval's whole id, or its last characters.
    """


@command.command("list")
@click.option(
    "--status",
    type=click.Choice(STATUSES),
    multiple=True,
    help="Only those with this status.  [default: pending]",
)
@click.option("--all", "everything", is_flag=True, help="Recent ones of every status.")
@click.option("--windows", is_flag=True, help="Those whose window is open.")
@click.option("--agent", help="Only this agent's.")
@click.option("--service", help="Only those for this service.")
@with_client
def list_approvals(
    client: AdminClient,
    status: tuple[str, ...],
    everything: bool,
    windows: bool,
    agent: str | None,
    service: str | None,
) -> None:
    """List the approvals that wait for an answer."""
    wanted = status or (None if everything or windows else "pending")
    found = client.pages(
        "/approvals", status=wanted, agent_id=agent, service=service, window_open=windows or None
    )
    rows = found if client.as_json else ({**each, "left": _time_left(each)} for each in found)
    columns = {
        "id": "id",
        "status": "status",
        "risk": "risk.level",
        "left": "left",
        "agent": "agent_id",
        "request": "summary",
    }
    show_table(client, rows, columns, empty="Nothing waits." if wanted == "pending" else "Nothing found.")


@command.command()
@click.argument("id")
@click.option("--reveal", is_flag=True, help="Include the text that is hidden or cut. This is recorded.")
@with_client
def show(client: AdminClient, id: str, reveal: bool) -> None:
    """Show the request behind an approval, and why it was held."""
    approval = client.get(_path(client, id))
    if reveal and approval["request"].get("revealable"):
        approval = _revealed(client, approval)
    if client.as_json:
        show_json(approval)
        return
    _lay_out(client, approval)
    if approval.get("can_reveal"):
        click.echo(f"To see what is hidden or cut: gateway approvals show {approval['id']} --reveal")


@command.command()
@click.argument("id")
@reason_option
@click.option("--window", metavar="DURATION", help="Also approve similar requests for this long, as in 30m.")
@click.option(
    "--max-uses", type=click.IntRange(1), help="End the window after this many requests, including this one."
)
@click.option(
    "--release/--no-release",
    default=None,
    help="Whether the window also grants the requests that wait.  [default: ask on a terminal, else yes]",
)
@click.option("--override", is_flag=True, help="In an emergency: set the rule's demands aside. Needs -m.")
@click.option("--always", "lasts", flag_value="always", help="For a host: until it is taken back.")
@click.option("--run", "lasts", flag_value="run", help="For a host: until the run ends, as by default.")
@click.option("--read-only", "access", flag_value="read", help="For a host: allow reads alone.")
@click.option("--everything", "access", flag_value="write", help="For a host: allow writes too.")
@with_client
def approve(
    client: AdminClient,
    id: str,
    reason: str | None,
    window: str | None,
    max_uses: int | None,
    release: bool | None,
    override: bool,
    **for_host: str | None,
) -> None:
    """Let a request through once, or allow the host that it asks about.

    By default a host is allowed for the run, and for reads alone if the request that waits is a read. If the
    request is in no open run, the host is allowed for `approvals.use_within`.
    """
    if window is None and (max_uses or release is not None):
        raise click.UsageError("--max-uses, --release and --no-release go with --window.")
    chosen: dict[str, object] = {name: value for name, value in for_host.items() if value}
    if override:
        chosen["override"] = True
    elif window:
        if release is None and not sys.stdin.isatty():
            release = True
        approval = client.get(_path(client, id))
        id = approval["id"]
        chosen |= _window_terms(client, approval, max_uses, release)
    _answer(client, id, "approve", reason=reason, window=window, **chosen)


@command.command("window")
@click.argument("id")
@with_client
def preview_window(client: AdminClient, id: str) -> None:
    """List the waiting requests that a window on this approval would release."""
    waiting = client.get(f"{_path(client, id)}/window")["releases"]
    columns = {"id": "id", "risk": "risk.level", "request": "summary"}
    show_table(client, waiting, columns, empty="It would release no other request.")


def _window_terms(
    client: AdminClient, approval: Approval, max_uses: int | None, release: bool | None
) -> dict[str, object]:
    """Lists what a window would release, and gives the terms that hold it to that list.

    It asks first if `release` is None.
    """
    terms: dict[str, object] = {"max_uses": max_uses} if max_uses else {}
    if approval.get("host"):
        return terms
    waiting = [] if release is False else client.get(f"{_path(client, approval['id'])}/window")["releases"]
    waiting = waiting[: max_uses - 1] if max_uses else waiting
    if waiting:
        click.echo(f"The window also releases {counted(len(waiting), 'waiting request')}:", err=True)
        for each in waiting:
            line = f"  {each['id'][-8:]}  {each['risk']['level']:8}  {each['summary']}"
            click.echo(printable(line), err=True)
        if release is None:
            _forget_keystrokes()
            question = "Release them? If not, they keep waiting. Ctrl-C approves nothing"
            waiting = waiting if click.confirm(question, err=True) else []
    return terms | {"releases": [each["id"] for each in waiting]}


@command.command()
@click.argument("id")
@reason_option
@with_client
def deny(client: AdminClient, id: str, reason: str | None) -> None:
    """Refuse a request."""
    _answer(client, id, "deny", reason=reason)


@command.command()
@click.argument("id")
@reason_option
@with_client
def revoke(client: AdminClient, id: str, reason: str | None) -> None:
    """Take back a window, an unused grant or a denial."""
    _answer(client, id, "revoke", reason=reason)


@command.command()
@click.option("--ask/--no-ask", default=None, help="Ask for an answer to each.  [default: on a terminal]")
@with_client
def watch(client: AdminClient, ask: bool | None) -> None:
    """Show requests as they come, and answer them on the spot."""
    if ask is None:
        ask = sys.stdin.isatty() and sys.stdout.isatty() and not client.as_json
    try:
        _watch(client, ask)
    except (KeyboardInterrupt, click.Abort):  # click's "Aborted!" would seem to be about the last answer
        click.echo("\nStopped watching.", err=True)
        raise click.exceptions.Exit(1) from None


def _watch(client: AdminClient, ask: bool) -> None:
    for approval in _changes(client):
        if client.as_json:
            click.echo(json.dumps(approval))
        elif not ask:
            click.echo(printable(f"{approval['id']}  {approval['status']:7}  {approval['summary']}"))
        elif approval["can_approve"]:
            _ask_about(client, approval["id"])
        elif problem := approval.get("key_problem"):
            click.echo(printable(f"{approval['summary']}. {problem}"))


def _changes(client: AdminClient) -> Iterator[Approval]:
    """Yields each pending or changed approval, and reconnects whenever the gateway restarts.

    Raises `Unreachable` if no gateway answers at the start.
    """
    client.get("/approvals", limit=1)
    click.echo("Watching for approvals. Press Ctrl-C to stop.", err=True)
    while True:
        try:
            yield from client.stream("/approvals/stream")
        except Unreachable as error:
            click.echo(f"{error} Trying again.", err=True)
        time.sleep(RECONNECT_DELAY)


def _ask_about(client: AdminClient, id: str) -> None:
    try:
        approval = client.get(_path(client, id))  # it may have been answered during an earlier question
        if not approval["can_approve"]:
            return
        while (choice := _choice_for(client, approval)) == "r":
            approval = _revealed(client, approval)
        match choice:
            case "t" | "a" if approval.get("host"):
                access = _access_for(approval["host"])
                _answer(client, id, "approve", access=access, lasts="always" if choice == "a" else None)
            case "a":
                _answer(client, id, "approve", reason=_required_reason(approval))
            case "m":
                _answer(client, id, "approve", reason=click.prompt("Why do you approve"))
            case "w":
                what = f"{approval['agent_id']} pass {' and '.join(approval['rules'])} unasked"
                window = click.prompt(printable(f"For how long may {what}"), default="15m")
                most = click.prompt("How many requests at most (0 for any number)", 0, type=click.IntRange(0))
                terms = _window_terms(client, approval, most or None, None)
                _answer(client, id, "approve", window=window, reason=_required_reason(approval), **terms)
            case "d":
                _answer(client, id, "deny", reason=click.prompt("Tell the agent why", "", show_default=False))
    except (GatewayError, Unreachable) as error:
        click.echo(printable(str(error)), err=True)
        if isinstance(error, GatewayError) and error.code == "VALIDATION_ERROR":
            _ask_about(client, id)


def _choice_for(client: AdminClient, approval: Approval) -> str:
    click.echo()
    _lay_out(client, approval)
    _forget_keystrokes()
    letters, question = "amwds", "[a]pprove once, with a [m]essage, for a [w]indow, [d]eny or [s]kip"
    if approval.get("host"):
        meanwhile = "for [t]his run" if approval["run_open"] else "for a short [t]ime"
        letters, question = "tads", f"allow the host {meanwhile}, [a]lways, [d]eny or [s]kip"
    if approval.get("can_reveal"):
        letters, question = f"r{letters}", f"[r]eveal what is hidden, {question}"
    choices = click.Choice(tuple(letters), case_sensitive=False)
    return str(click.prompt(f"\n{question}", type=choices, show_choices=False))


def _required_reason(approval: Approval) -> str | None:
    is_required = (approval.get("demands") or {}).get("require_reason")
    return str(click.prompt("The rule requires a reason")) if is_required else None


def _demands_of(approval: Approval) -> list[str]:
    demands = approval.get("demands") or {}
    words = [f"a member of {' or '.join(groups)}" for groups in demands.get("groups", ())]
    words += ["not the owner"] if demands.get("not_owner") else []
    words += [f"a sign-in within {age:g}s"] if (age := demands.get("fresh_sign_in")) else []
    return words + (["a reason"] if demands.get("require_reason") else [])


def _access_for(host: dict[str, Any]) -> str:
    choices, needed = click.Choice(("r", "e"), case_sensitive=False), "r" if host["access"] == "read" else "e"
    choice = click.prompt("[r]eads only, or [e]verything", needed, type=choices, show_choices=False)
    return "read" if choice == "r" else "write"


def _revealed(client: AdminClient, approval: Approval) -> Approval:
    revealed: Approval = client.send("POST", f"/approvals/{segment(approval['id'])}/reveal")
    return revealed


def _forget_keystrokes() -> None:
    """Discards pending input, so that a key pressed before a request was shown cannot answer it."""
    if sys.stdin.isatty() and sys.platform != "win32":
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


def _answer(client: AdminClient, id: str, verb: str, **body: object) -> None:
    approval = client.send("POST", f"{_path(client, id)}/{verb}", body)
    if client.as_json:
        show_json(approval)
        return
    if approval["status"] == "pending":
        outcome = f"Approved by {len(approval['answers'])} of {approval['quorum']} people"
    elif verb == "approve" and approval.get("host"):
        usual = "for this run" if approval["run_open"] else "for a short time"
        lasts = (
            "always"
            if body.get("lasts") == "always"
            else f"for {body['window']}"
            if body.get("window")
            else usual
        )
        access = body.get("access") or approval["host"]["access"]
        outcome = f"Allowed {lasts}, {'for reads only' if access == 'read' else 'for everything'}"
    elif approval["window_open"]:
        outcome = f"Approved, with a window of {_time_left(approval)}"
        if left := approval.get("window_uses_left"):
            outcome += f" for {counted(left, 'more request')}"
    elif body.get("override"):
        outcome = "Approved by an emergency override"
    else:
        outcome = {"approve": "Approved", "deny": "Denied", "revoke": "Revoked"}[verb]
    click.echo(printable(f"{outcome}: {approval['summary']}"))


def _path(client: AdminClient, id: str) -> str:
    """Returns an approval's path from its whole id or its last characters.

    Ids start with the time, so it is their ends that differ.
    """
    id = id.strip().lower()
    if MIN_SHORT_ID <= len(id) < ID_LENGTH:
        matches = [each["id"] for each in client.pages("/approvals") if each["id"].endswith(id)]
        if len(matches) > 1:
            raise click.UsageError(f"{len(matches)} approvals end in {id}. Give more of the id.")
        id = matches[0] if matches else id
    if not id.strip("."):
        raise click.UsageError("Give an approval's id. `gateway approvals list` shows them.")
    return f"/approvals/{segment(id)}"


def _lay_out(client: AdminClient, approval: Approval) -> None:
    request, risk = approval["request"], approval["risk"]
    click.secho(printable(approval["summary"]), bold=True)
    show_record(
        client,
        {
            "id": approval["id"],
            "status": approval["status"],
            "time left": _time_left(approval),
            "if unanswered": "it is SENT" if approval["on_timeout"] == "allow" else None,
            "agent": f"{approval['agent_id']}, on {approval['service']}",
            "owner": approval["owner_id"],
            "rule": f"{', '.join(approval['rules'])}: {approval['reason']}",
            "risk": f"{risk['level']}, {risk['score']} ({', '.join(risk['factors'])})",
            "approvers": approval["approvers"] or None,
            "people needed": approval["quorum"] if approval["quorum"] > 1 else None,
            "demands": _demands_of(approval) or None,
            "window's uses left": approval.get("window_uses_left"),
            "answers": [_described(answer) for answer in approval["answers"]] or None,
            "your key": approval.get("key_problem"),
            "request": f"{request['method']} {request['url']}",
        },
    )
    for title, text in below_sentence(approval.get("sentence") or {}):
        click.secho(title, bold=True)
        _show_quoted(text)
    for part in ("other_headers", "headers", "query", "operations", "body"):
        if (value := request.get(part)) not in (None, {}, []):
            click.secho(part.replace("_", " "), bold=True)
            text = value if isinstance(value, str) else json.dumps(value, indent=2, ensure_ascii=False)
            _show_quoted(text)
    for warning in request["warnings"]:
        click.secho(printable(warning), fg="yellow")


def _show_quoted(text: str) -> None:
    """Prints an agent's text behind a bar, wrapped lines too, so that it cannot pass for our own output."""
    from rich.cells import chop_cells

    width = max(20, shutil.get_terminal_size().columns - 4) if sys.stdout.isatty() else sys.maxsize
    for is_blank, run in groupby(text.split("\n"), key=lambda line: not line.strip(" \r")):
        lines = list(run)
        if is_blank and len(lines) > MAX_BLANK_LINES:  # they would push what came before off the screen
            click.echo(f"  ({len(lines):,} blank lines)")
            continue
        for line in lines:
            for piece in chop_cells(printable(line), width) or [""]:
                click.echo(f"  | {piece}")


def _described(answer: dict[str, Any]) -> str:
    words = f"{answer['user_id'] or 'the gateway'}: {answer['verdict']}"
    words += " by emergency override" if answer.get("override") else ""
    if makers := answer.get("key_made_by"):
        words += f" with a key made by {' and '.join(makers)}"
    return f"{words} ({answer['reason']})" if answer["reason"] else words


def _time_left(approval: Approval) -> str | None:
    field = {"pending": "expires_at", "granted": "stands_until"}.get(approval["status"])
    if approval["window_open"]:
        field = "window_ends_at"
    if field is None:
        return None
    seconds = max(0, round((datetime.fromisoformat(approval[field]) - datetime.now(UTC)).total_seconds()))
    minutes = round(seconds / 60)
    if seconds < 120:
        return f"{seconds}s"
    return f"{minutes}m" if minutes < 120 else f"{minutes // 60}h{minutes % 60:02}m"
