"""`gateway demo`."""

import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import click

from gateway.errors import StartupError


@click.command()
@click.option(
    "--dir",
    "folder",
    type=click.Path(path_type=Path, file_okay=False),
    help="Keep the config and log in this new folder.  [default: a temporary one]",
)
@click.option("--exit", "exit_after", is_flag=True, help="Stop after the tour.")
@click.option("--no-tour", is_flag=True, help="Make no calls, so that the log holds only your own.")
def command(folder: Path | None, exit_after: bool, no_tour: bool) -> None:
    """See it work, on a sample API. It needs no key and no network.

    It starts the real gateway in front of a sample shop and a stand-in for a model, all on loopback, and
    takes free ports if the usual ones are in use. After a tour of calls, it prints lines to paste and serves
    until Ctrl-C. For the first hour, its agents make a few requests every few seconds.
    """
    import uvloop

    from gateway.demo.session import run_demo
    from gateway.telemetry.process_log import send_logs_to
    from gateway.util.secrecy import KnownSecrets

    if exit_after and no_tour:
        raise click.UsageError("--exit stops after the tour, so it does not go with --no-tour.")
    if folder and folder.exists() and any(folder.iterdir()):
        raise StartupError(f"{folder} is not empty, and the demo overwrites nothing. Name a new folder.")
    secrets = KnownSecrets()
    send_logs_to(sys.stderr, secrets, as_text=True)
    with nullcontext(folder) if folder else tempfile.TemporaryDirectory(prefix="gateway-demo-") as place:
        uvloop.run(
            run_demo(Path(place).absolute(), secrets, with_tour=not no_tour, keep_serving=not exit_after)
        )
