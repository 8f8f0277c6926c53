"""`gateway pod`."""

import signal
from pathlib import Path

import click

PORT = click.IntRange(1, 65535)
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT}


@click.group("pod")
def command() -> None:
    """Run the helpers that the Helm chart needs."""


@command.command()
@click.option("--port", type=PORT, required=True, help="The port to which the firewall redirects.")
@click.option("--proxy-port", type=PORT, required=True, help="The gateway's proxy port, on loopback.")
@click.option("--token-file", type=FILE, required=True, help="The file that holds the agent's token.")
def relay(port: int, proxy_port: int, token_file: Path) -> None:
    """Bring an agent's captured connections to the gateway, and answer its DNS queries."""
    from gateway.config.hosts import Origin
    from gateway.sandbox.network.capture import serve_captured
    from gateway.sandbox.network.plan import LOCALHOST
    from gateway.sandbox.network.serving import allow_enough_open_files

    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    allow_enough_open_files()
    server = serve_captured(
        port,
        Origin("http", LOCALHOST, proxy_port),
        lambda: token_file.read_text("latin-1").strip(),  # for each connection, so it follows a rotation
        Path("/etc/resolv.conf").read_text("latin-1"),
    )
    signal.sigwait(STOP_SIGNALS)
    server.close(grace=1)


@command.command()
@click.option("--port", type=PORT, required=True, help="The loopback port that the agent calls.")
@click.option("--proxy-url", metavar="URL", required=True, help="The gateway's proxy port.")
@click.option("--token-file", type=FILE, required=True, help="The token, read again for each connection.")
@click.option("--ca-file", type=FILE, help="More roots for an https --proxy-url.")
def forward(port: int, proxy_url: str, token_file: Path, ca_file: Path | None) -> None:
    """Bring an agent's connections to the gateway under a token that rotates in a file.

    Whoever can reach the port acts as the agent.
    """
    from gateway.sandbox.network.forwarding import serve_forwarded
    from gateway.sandbox.network.serving import allow_enough_open_files

    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    allow_enough_open_files()
    server = serve_forwarded(port, proxy_url, token_file, ca_file)
    signal.sigwait(STOP_SIGNALS)
    server.close(grace=1)


@command.command()
@click.argument("name")
@click.option(
    "--host", "hosts", multiple=True, required=True, help="A name for the gateway's TLS certificate."
)
@click.option("--no-token", is_flag=True, help="The agent's pods have tokens of their own.")
def keys(name: str, hosts: tuple[str, ...], no_token: bool) -> None:
    """Make the Secrets NAME-keys and NAME-agent in this pod's namespace, unless they exist."""
    from gateway.cli.pod.key_secrets import NamespaceSecrets, ensure_keys

    for line in ensure_keys(NamespaceSecrets(), name, hosts, with_token=not no_token):
        click.echo(line)
