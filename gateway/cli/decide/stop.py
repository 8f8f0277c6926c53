"""`gateway stop`"""

import click

from gateway.cli.admin.shared import reason_option, say
from gateway.cli.common.client import AdminClient, with_client
from gateway.cli.common.output import show_table


@click.command()
@click.option("--agent", metavar="NAME", help="Stop only this agent.")
@reason_option
@click.option("--list", "only_list", is_flag=True, help="Show the stops in force, and change nothing.")
@with_client
def command(client: AdminClient, agent: str | None, reason: str | None, only_list: bool) -> None:
    """Emergency stop: refuse all agents' requests, and cut their streams.

    The gateway itself keeps running. The stop outlasts a restart, until `gateway resume`.
    """
    if only_list:
        stops = list(client.pages("/emergency-stop"))
        rows = (
            stops if client.as_json else [stop | {"agent_id": stop["agent_id"] or "(all)"} for stop in stops]
        )
        columns = {"agent": "agent_id", "by": "stopped_by", "since": "stopped_at", "reason": "reason"}
        show_table(client, rows, columns, empty="Nothing is stopped.")
        return
    stop = client.send("POST", "/emergency-stop", {"agent_id": agent, "reason": reason})
    if agent:
        say(client, stop, f"Stopped the agent {agent}. To undo it: gateway resume --agent {agent}")
    else:
        say(client, stop, "Stopped all agents. The gateway is still running. To undo it: gateway resume")
