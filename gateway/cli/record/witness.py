"""`gateway witness`: runs a witness, and shows an auditor what it has seen."""

import socket
import sys
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from gateway.cli.common.key_files import read_keys
from gateway.cli.common.options import json_option
from gateway.cli.common.output import printable, show_json, show_table
from gateway.errors import StartupError

if TYPE_CHECKING:
    from gateway.audit.proving.notes import VerifierKey
    from gateway.witness.folder import WitnessFolder

DEFAULT_FOLDER = Path("witness")
MEANINGS = {
    "fork": "The log's key signed two different trees of this size. That is proof of a second history.",
    "inconsistent": "Its proof did not lead from the tree held: a rewrite, a restored backup or a bad proof.",
    "shorter": "It is shorter than the tree held: a restored backup, a cut log or an old request sent again.",
}


def folder_option(command: Callable[..., Any]) -> Callable[..., Any]:
    return click.option(
        "--dir",
        "path",
        type=click.Path(file_okay=False, path_type=Path),
        envvar="GATEWAY_WITNESS_DIR",
        help="Where it keeps its key and state.  [default: $GATEWAY_WITNESS_DIR, or ./witness]",
    )(command)


def _folder(path: Path | None) -> "WitnessFolder":
    """`--dir` may stand before or after the sub-command."""
    from gateway.witness.folder import WitnessFolder

    context = click.get_current_context()
    if context.get_parameter_source("path") is not click.core.ParameterSource.COMMANDLINE and context.parent:
        path = context.parent.params.get("path") or path
    return WitnessFolder(path or DEFAULT_FOLDER)


@click.group("witness", invoke_without_command=True)
@folder_option
@click.option(
    "--listen", default="127.0.0.1:8090", show_default=True, metavar="HOST:PORT", help="Where to serve."
)
@click.option("--name", help="Its name in cosignatures, as witness.example.com. Set on the first start.")
@click.option(
    "--trust", "keys", multiple=True, metavar="KEY", help="Trust this key first, as `witness trust` does."
)
@click.pass_context
def command(
    context: click.Context, path: Path | None, listen: str, name: str | None, keys: tuple[str, ...]
) -> None:
    """Run a witness, which cosigns a log unless it was rewritten.

    Run it where the gateway's operator cannot reach. It sees no record, and needs no config. The first start
    makes its key.
    """
    if context.invoked_subcommand:
        return
    import uvloop

    from gateway.telemetry.process_log import send_logs_to
    from gateway.util.secrecy import KnownSecrets
    from gateway.witness.protocol import Witness
    from gateway.witness.server import WitnessServer

    folder = _folder(path)
    folder.set_up(name)
    key, trusted = folder.key(), _trust(folder, keys)
    if name and name != key.verifier.name:
        raise StartupError(
            f"The witness in {folder.path} is called {key.verifier.name}, and keeps that name."
        )
    send_logs_to(sys.stderr, KnownSecrets(), as_text=sys.stderr.isatty())
    with closing(folder.state()) as state, _bind(listen) as sock:
        server = WitnessServer(folder, Witness(key, state, trusted))
        uvloop.run(server.serve(sock, lambda: _greet(folder, key.verifier, sock, len(trusted))))


def _bind(listen: str) -> socket.socket:
    from gateway.config.hosts import ListenAddress

    try:
        address = ListenAddress.parse(listen)
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        return socket.create_server((address.host, address.port), family=family)
    except (OSError, ValueError) as error:
        cause = str(error.args[-1]).partition(" (while")[0]
        raise StartupError(f"Cannot listen on {listen}: {cause}. Choose another with --listen.") from None


def _greet(folder: "WitnessFolder", key: str, sock: socket.socket, trusted: int) -> None:
    import json
    import shlex

    from gateway.config.hosts import join_authority

    url = f"http://{join_authority(*sock.getsockname()[:2])}"
    place = "" if folder.path == DEFAULT_FOLDER else f" --dir {shlex.quote(str(folder.path))}"
    click.echo(
        f"The witness listens on {url}, and trusts {trusted} {'key' if trusted == 1 else 'keys'}.\n\n"
        "For the gateway's config, with the address at which the gateway reaches this witness:\n\n"
        f"audit:\n  witnesses:\n    - url: {url}\n      key: {json.dumps(key)}\n\n"
        "Here, with the key that `gateway audit witnesses` prints at the gateway:\n\n"
        f"  gateway witness trust{place} KEY\n\n"
        "To verify:\n\n"
        f"  gateway audit verify FILE --key LOG_KEY --witness {shlex.quote(key)}"
    )


def _trust(folder: "WitnessFolder", given: tuple[str, ...]) -> "list[VerifierKey]":
    from gateway.audit.proving.notes import VerifierKey

    try:
        folder.trust(read_keys("The key to trust", given, VerifierKey.parse))
        return folder.trusted()
    except ValueError as error:
        raise StartupError(str(error)) from None


@command.command()
@click.argument("keys", nargs=-1, required=True, metavar="KEY...")
@folder_option
@json_option
def trust(keys: tuple[str, ...], path: Path | None, as_json: bool) -> None:
    """Start to cosign the log or fleet that has this key. KEY can also be a file of keys."""
    folder = _folder(path)
    folder.key()  # so that a mistyped folder is not made
    trusted = _trust(folder, keys)
    if as_json:
        show_json({"trusted": [str(key) for key in trusted], "file": str(folder.trusted_file)})
    else:
        click.echo(f"Trusted. To take that back, delete the line in {folder.trusted_file}.")


@command.command("key")
@folder_option
@json_option
def show_key(path: Path | None, as_json: bool) -> None:
    """Print the public key that verifies this witness's cosignatures."""
    key = str(_folder(path).key().verifier)
    if as_json:
        show_json({"key": key})
    else:
        click.echo(key)


@command.command()
@folder_option
@json_option
def logs(path: Path | None, as_json: bool) -> None:
    """List each log that was cosigned, with its newest size and its key."""
    from gateway.witness.protocol import Witness

    folder = _folder(path)
    with closing(folder.state()) as state:
        witness, refused = Witness(folder.key(), state, _trust(folder, ())), state.evidence()
        rows = [
            {
                "log": log.origin,
                "records": log.size,
                "first_cosigned": _time(log.first_cosigned_at),
                "last_cosigned": _time(log.cosigned_at),
                "refused": sum(each.origin == log.origin for each in refused),
                "key": known.keys[-1] if (known := witness.keys_of(log.origin)) else None,
                "checkpoint": log.checkpoint,
            }
            for log in state.logs()
        ]
    columns = ("log", "records", "first_cosigned", "last_cosigned", "refused", "key")
    show_table(SimpleNamespace(as_json=as_json), rows, columns, empty="No log has been cosigned yet.")


@command.command()
@click.argument("origin", required=False)
@folder_option
@json_option
def checkpoint(origin: str | None, path: Path | None, as_json: bool) -> None:
    """Print the newest checkpoint of a log, for `gateway audit verify --checkpoint`."""
    with closing(_folder(path).state()) as state:
        found = [log for log in state.logs() if origin in (None, log.origin)]
    if len(found) != 1:
        cause = "Name the log" if found else "This witness has cosigned no such log"
        raise StartupError(f"{cause}. `gateway witness logs` lists them.")
    if as_json:
        show_json({"log": found[0].origin, "checkpoint": found[0].checkpoint})
    else:
        click.echo(found[0].checkpoint.encode(), nl=False)  # as bytes, because these are what is signed


@command.command()
@folder_option
@json_option
def evidence(path: Path | None, as_json: bool) -> None:
    """Show the signed checkpoints that were refused. Exits with 3 if there is one.

    A fork proves that the log has a second history. The other kinds follow a rewrite or a restore, but anyone
    can cause them by sending a true checkpoint again, so check them against the log.
    """
    with closing(_folder(path).state()) as state:
        rows = [
            {
                "log": each.origin,
                "kind": each.kind,
                "refused_at": _time(each.refused_at),
                "refused": each.request.partition("\n\n")[2],
                "held": each.held,
                "request": each.request,
            }
            for each in state.evidence()
        ]
    if as_json or not rows:
        show_table(SimpleNamespace(as_json=as_json), rows, (), empty="Nothing was refused.")
    for row in () if as_json else rows:
        text = "{refused_at} {log}\n{0}\n\nRefused:\n{refused}\nHeld:\n{held}"
        click.echo("\n".join(map(printable, text.format(MEANINGS[row["kind"]], **row).split("\n"))))
    if rows:
        sys.exit(3)


def _time(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
