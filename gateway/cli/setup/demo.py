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
def command(folder: Path | None, exit_after: bool) -> None:
    """See it work, on a sample API. It needs no key and no network."""
    import uvloop

    from gateway.demo.session import run_demo
    from gateway.telemetry.process_log import send_logs_to
    from gateway.util.secrecy import KnownSecrets

    if folder and folder.exists() and any(folder.iterdir()):
        raise StartupError(f"{folder} is not empty, and the demo overwrites nothing. Name a new folder.")
    secrets = KnownSecrets()
    send_logs_to(sys.stderr, secrets, as_text=True)
    with nullcontext(folder) if folder else tempfile.TemporaryDirectory(prefix="gateway-demo-") as place:
        uvloop.run(run_demo(Path(place).absolute(), secrets, keep_serving=not exit_after))
