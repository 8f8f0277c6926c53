"""`gateway mcp`."""

import os
import signal
import sys
from pathlib import Path

import click

from gateway.cli.mcp.bridge import Bridge
from gateway.cli.mcp.entrance import from_config, from_surroundings


@click.command()
@click.argument("service")
@click.option("--agent", metavar="NAME", help="Outside `gateway run`: the config's agent to call as.")
@click.option(
    "-c",
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Outside `gateway run`: the config.",
)
@click.pass_context
def command(context: click.Context, service: str, agent: str | None, config: Path | None) -> None:
    """Connect a stdio MCP client to SERVICE through the gateway.

    \b
    Give it to an MCP client as its server:
      {"command": "gateway", "args": ["mcp", "notes"]}

    Under `gateway run` it calls as that run. Elsewhere it reads the agent's token from the config.
    """
    bridge = Bridge(from_surroundings() or from_config(context, agent, config), service)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        bridge.serve(sys.stdin.buffer)
    finally:
        bridge.end_session()
    os._exit(0)  # threads may still be reading streams that never end
