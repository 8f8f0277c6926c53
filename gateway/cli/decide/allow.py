"""`gateway allow`."""

from typing import Any
from urllib.parse import urlsplit

import click

from gateway.cli.admin.shared import reason_option
from gateway.cli.common.client import AdminClient, segment, with_client
from gateway.cli.common.output import printable, show_json, show_table
from gateway.config.hosts import DEFAULT_PORTS, HostPattern, join_authority, parse_origin

CURRENT_RUN = "current"


@click.command()
@click.argument("hosts", metavar="HOST...", nargs=-1)
@click.option("--read-only", is_flag=True, help="Allow reads, and git fetches, but nothing else.")
@click.option(
    "--run",
    is_flag=False,
    flag_value=CURRENT_RUN,
    metavar="[ID]",
    help="Only until this run ends. With no ID, it is the one run that is open.",
)
@click.option("--agent", metavar="NAME", help="Only this agent.  [default: all of yours]")
@click.option("--registry", is_flag=True, help="HOST is a package index's URL. Its files may be read too.")
@click.option("--list", "only_list", is_flag=True, help="Show the allowed hosts, and change nothing.")
@click.option("--remove", is_flag=True, help="Take back what is allowed for HOST, or the entry with that id.")
@reason_option
@with_client
def command(
    client: AdminClient,
    hosts: tuple[str, ...],
    read_only: bool,
    run: str | None,
    agent: str | None,
    registry: bool,
    only_list: bool,
    remove: bool,
    reason: str | None,
) -> None:
    """Let agents reach a host that is not in the config.

    \b
      gateway allow docs.example.com --read-only
      gateway allow '*.example.com' build.example.org:8443 --run

    It takes effect at once, also for a call that waits. The host gets no credential, and each request is
    judged and recorded. A HOST with no port means ports 80 and 443.

    The client must speak HTTP and trust the gateway's CA, or else the host belongs under `passthrough`. A
    private address also needs `network.allow_private`. An entry counts only while its author may still
    approve for the agent.
    """
    if run and not hosts and not run.startswith("run_") and run != CURRENT_RUN:
        hosts, run = (run,), CURRENT_RUN  # as in `gateway allow --run example.com`
    if only_list or not (hosts or remove or read_only or run or registry):
        _list(client, agent)
        return
    if not hosts:
        raise click.UsageError("Name a host.")
    run_id = _only_open_run(client, agent) if run == CURRENT_RUN else run
    if remove:
        _remove(client, hosts, agent, run_id, reason)
        return
    made = []
    for host, path in [_host_and_path(each) for each in hosts]:
        body = {
            "host": host,
            "access": "read" if read_only or registry else "write",
            "agent_id": agent,
            "run_id": run_id,
            "index_path": path if registry else None,
            "reason": reason,
        }
        made.append(client.send("POST", "/allowed-hosts", body))
        if not client.as_json:
            click.echo(printable(f"Allowed {_described(made[-1])}."))
    if client.as_json:
        show_json(made[0] if len(made) == 1 else made)


def _host_and_path(written: str) -> tuple[HostPattern, str]:
    """Reads a host, or a URL as it was pasted. An error does not quote a URL, which may hold a password."""
    try:
        if "://" not in written:
            return HostPattern.parse(written.rpartition("@")[2]), ""
        url = urlsplit(written.strip())
        if url.scheme not in DEFAULT_PORTS:
            raise ValueError("a URL starts with https:// or http://")
        origin = parse_origin(url.scheme, url.netloc.rpartition("@")[2])
        return HostPattern.parse(join_authority(origin.host, origin.port)), url.path
    except ValueError as error:
        raise click.UsageError(printable(f"{error}.")) from None


def _only_open_run(client: AdminClient, agent: str | None) -> str:
    pages = (client.pages("/runs", limit=5, status=each, agent_id=agent) for each in ("pending", "running"))
    runs = [run for page in pages for run in page]
    if len(runs) != 1:
        ids = ", ".join(run["id"] for run in runs)
        raise click.UsageError(f"Say which run with --run ID: {ids}." if runs else "No run is open.")
    return str(runs[0]["id"])


def _list(client: AdminClient, agent: str | None) -> None:
    found = [
        each for each in client.pages("/allowed-hosts") if not agent or each["agent_id"] in (None, agent)
    ]
    rows = [
        {**each, "host": _host(each), "may": _may(each), "for": _whom(each), "lasts": _lasts(each)}
        for each in found
    ]
    columns = {"host": "host", "may": "may", "for": "for", "lasts": "lasts", "by": "made_by", "id": "id"}
    show_table(client, found if client.as_json else rows, columns, empty="No host is allowed.")


def _remove(
    client: AdminClient, hosts: tuple[str, ...], agent: str | None, run_id: str | None, reason: str | None
) -> None:
    allowed = [
        each
        for each in client.pages("/allowed-hosts")
        if agent in (None, each["agent_id"]) and run_id in (None, each["run_id"])
    ]
    chosen: dict[str, dict[str, Any]] = {}
    for written in hosts:
        pattern = _host_and_path(written)[0]
        found = {each["id"]: each for each in allowed if each["id"] == written or _is_named(each, pattern)}
        if not found:
            raise click.ClickException(f"{pattern} is not in the list, which `gateway allow --list` shows.")
        chosen |= found
    for id, each in chosen.items():
        client.send("DELETE", f"/allowed-hosts/{segment(id)}", reason=reason)
        if not client.as_json:
            click.echo(printable(f"Removed {_described(each)}."))
    if client.as_json:
        show_json(list(chosen.values()))


def _is_named(allowance: dict[str, Any], pattern: HostPattern) -> bool:
    ports = [allowance["port"]] if allowance["port"] else DEFAULT_PORTS.values()
    return allowance["host"] == pattern.name and pattern.port in (None, *ports)


def _described(allowance: dict[str, Any]) -> str:
    return f"{_host(allowance)} for {_whom(allowance)}: {_may(allowance)}, {_lasts(allowance)}"


def _host(allowance: dict[str, Any]) -> str:
    return join_authority(allowance["host"], allowance["port"])


def _may(allowance: dict[str, Any]) -> str:
    may = "read only" if allowance["access"] == "read" else "read and write"
    return may if allowance["index_path"] is None else f"{may}, with its file hosts"


def _whom(allowance: dict[str, Any]) -> str:
    group = allowance["owner_id"] or allowance["tenant_id"]
    return str(allowance["agent_id"] or (f"the agents of {group}" if group else "all agents"))


def _lasts(allowance: dict[str, Any]) -> str:
    if allowance["run_id"]:
        return f"during {allowance['run_id']}"
    return (
        f"until {allowance['expires_at'][:16].replace('T', ' ')} UTC" if allowance["expires_at"] else "always"
    )
