"""`gateway serve`."""

import os
import signal
import sys
from pathlib import Path

import click

from gateway.cli.common.options import config_option, existing
from gateway.cli.launch.variables import agents_shell_problem
from gateway.errors import StartupError
from gateway.util.user_folders import is_user_config

# aiohttp's client loads the system's root certificates twice when it is imported. The gateway never uses that
# client, so it is left trusting nobody. The compiled list of signal handlers would load all of C++'s library.
WHILE_IMPORTING_AIOHTTP = {
    "SSL_CERT_FILE": os.devnull,
    "SSL_CERT_DIR": os.devnull,
    "FROZENLIST_NO_EXTENSIONS": "1",
}


@click.command()
@config_option
@click.option(
    "--log-format",
    type=click.Choice(["json", "text"]),
    envvar="GATEWAY_LOG_FORMAT",
    help="How to write its own log.  [default: text on a terminal, and json anywhere else]",
)
@click.option("--background", is_flag=True, hidden=True)  # how `run` starts it
def command(config: Path, log_format: str | None, background: bool) -> None:
    """Run the gateway.

    It logs to standard error. SIGHUP reloads the config and the rules, as saving them does.
    SIGTERM or Ctrl-C lets open requests finish, then stops it.
    """
    if problem := agents_shell_problem(os.environ):
        raise StartupError(f"{problem} Start the gateway from another.")
    existing(config)
    if background:
        from gateway.cli.background.process import detach

        if not is_user_config(config):
            raise click.UsageError("Only the config that `gateway run` wrote is served in the background.")
        detach()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is a config in force to reload

    _import_aiohttp_sparingly()
    import uvloop

    from gateway.app.gateway import serve
    from gateway.telemetry.process_log import send_logs_to
    from gateway.util.secrecy import KnownSecrets

    secrets = KnownSecrets()
    send_logs_to(sys.stderr, secrets, as_text=log_format == "text" if log_format else sys.stderr.isatty())
    if is_user_config(config):
        from gateway.cli.background.serving import serve_user_config

        serve_user_config(config, secrets, in_background=background)
    else:
        uvloop.run(serve(config, secrets))


def _import_aiohttp_sparingly() -> None:
    """Saves about 3 MiB, and leaves the environment as it was."""
    before = {name: os.environ[name] for name in WHILE_IMPORTING_AIOHTTP if name in os.environ}
    os.environ.update(WHILE_IMPORTING_AIOHTTP)
    try:
        import aiohttp  # noqa: F401
    finally:
        for name in WHILE_IMPORTING_AIOHTTP:
            del os.environ[name]
        os.environ.update(before)
