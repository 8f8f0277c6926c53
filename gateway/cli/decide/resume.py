"""`gateway resume`"""

import click

from gateway.cli.admin.shared import reason_option, say
from gateway.cli.common.client import AdminClient, with_client


@click.command()
@click.option("--agent", metavar="NAME", help="Lift this agent's own stop.  [default: the stop for all]")
@reason_option
@with_client
def command(client: AdminClient, agent: str | None, reason: str | None) -> None:
    """Lift an emergency stop."""
    client.send("DELETE", "/emergency-stop", agent_id=agent, reason=reason)
    left = list(client.pages("/emergency-stop"))
    names = ", ".join(stop["agent_id"] or "all agents" for stop in left)
    done = f"Lifted the stop for {agent or 'all agents'}."
    say(client, {"still_stopped": left}, f"{done} Still stopped: {names}." if left else done)
