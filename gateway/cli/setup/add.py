"""`gateway add`."""

from pathlib import Path
from types import SimpleNamespace

import click

from gateway.cli.common.options import config_option, json_option
from gateway.cli.common.output import printable, show_json, show_table
from gateway.config import catalogue
from gateway.config.hosts import BaseUrl


def _pairs(_context: click.Context, _option: click.Parameter, written: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in each for each in written):
        raise click.BadParameter("write it like site=example")
    return {name.strip(): value.strip() for name, _, value in (each.partition("=") for each in written)}


def _url(written: str) -> str:
    return str(BaseUrl.parse(written))


@click.command()
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--list", "listing", is_flag=True, help="List the catalogue, or the entries that match NAME.")
@click.option(
    "--openapi",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Make a service and its first rules from an OpenAPI 3 or Swagger 2 file.",
)
@click.option(
    "--mcp",
    "mcp_file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Take over the servers of an agent's MCP file, or those that are named, with their keys.",
)
@click.option("--as", "alias", metavar="NAME", help="Give the service this name, as for a second account.")
@click.option("--url", type=_url, metavar="URL", help="Use this server, such as your company's own.")
@click.option(
    "--with", "values", multiple=True, callback=_pairs, metavar="NAME=VALUE", help="Give a site or a region."
)
@click.option("--agent", "agents", multiple=True, metavar="NAME", help="Give this agent the capability.")
@click.option("--ask/--no-ask", default=None, help="Ask for a key even if one is found, or never ask.")
@config_option
@json_option
def command(
    names: tuple[str, ...],
    listing: bool,
    openapi: Path | None,
    mcp_file: Path | None,
    alias: str | None,
    url: str | None,
    values: dict[str, str],
    agents: tuple[str, ...],
    ask: bool | None,
    config: Path,
    as_json: bool,
) -> None:
    """Add services to the config, with their keys and rules.

    The key comes from the service's usual variable if that is set, and else from a hidden prompt or from
    standard input. A running gateway takes the change up by itself.

    \b
    gateway add linear
    gateway add github --as work --url https://git.example.com/api/v3
    gateway add --openapi shop.yaml shop
    gateway add --mcp .mcp.json
    """
    if listing:
        _show_catalogue(names, as_json)
        return
    if mcp_file and (openapi or alias or url or values):
        raise click.UsageError("--mcp goes with neither --openapi, --as, --url nor --with.")
    if not (names or openapi or mcp_file):
        raise click.UsageError("Name a service, as in `gateway add github`. --list shows them all.")
    if len(names) > 1 and (openapi or alias or url or values):
        raise click.UsageError("--openapi, --as, --url and --with go with one service at a time.")
    from gateway.cli.setup.add_plan import AddOptions, add, config_to_change

    config = config_to_change(config)
    notes: list[str] = []
    if mcp_file:
        from gateway.cli.setup.add_mcp import take_over

        outcome, notes = take_over(config, mcp_file, names, agents)
    else:
        outcome = add(config, AddOptions(names, openapi, alias, url, values, agents, ask))
    if as_json:
        show_json({"config": str(config), "services": [each._asdict() for each in outcome], "notes": notes})
        return
    for each in outcome:
        done = click.style("Added", fg="green") if each.is_new else "Already there:"
        click.echo(f"{done} {each.name} in {config}, at {printable(each.url)}: {printable(each.credential)}")
        for note in each.notes:
            click.echo(f"  {printable(note)}")
    for note in notes:
        click.echo(printable(note))


def _show_catalogue(words: tuple[str, ...], as_json: bool) -> None:
    variables = catalogue.key_variables()
    rows = [
        {
            "name": name,
            "title": entry.title,
            "category": entry.category,
            "key_variables": variables[name],
            "pack": entry.service.get("pack"),
            "proven_with": entry.proven and entry.proven.sdk,
        }
        for name in catalogue.entry_names()
        for entry in [catalogue.load_entry(name)]
        if not words
        or any(word.lower() in f"{name} {entry.title} {entry.category}".lower() for word in words)
    ]
    rows.sort(key=lambda row: str(row["category"]))
    empty = "No entry fits. `gateway add --openapi FILE` adds any API that has a description."
    show_table(SimpleNamespace(as_json=as_json), rows, list(rows[0]) if rows else [], empty)
