"""Prints tables for people and JSON for scripts.

Agents write much of the text that is shown, so whatever could control a terminal is escaped.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import click

from gateway.util.unseen import is_visible


class Audience(Protocol):
    """Anything that says whether the user asked for JSON, such as an `AdminClient`."""

    @property
    def as_json(self) -> bool: ...


def printable(text: str) -> str:
    """Control, invisible and direction-changing characters become visible escapes."""
    return text if is_visible(text) else "".join(c if is_visible(c) else ascii(c)[1:-1] for c in text)


def show_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def show_table(
    audience: Audience,
    rows: Iterable[Mapping[str, Any]],
    columns: Sequence[str] | Mapping[str, str],
    empty: str = "Nothing found.",
) -> None:
    """Prints the rows as a table or as JSON. For a table with no rows, it prints `empty` on stderr.

    `columns` are keys or dotted paths, such as `metadata.status`. A mapping gives the path for each heading.
    """
    rows = list(rows)
    if audience.as_json:
        show_json(rows)
    elif not rows:
        click.echo(empty, err=True)
    else:
        paths = columns if isinstance(columns, Mapping) else {path.split(".")[-1]: path for path in columns}
        headings = [heading.replace("_", " ").upper() for heading in paths]
        _show_columns(headings, [[_cell(_at(row, path)) for path in paths.values()] for row in rows])


def show_record(audience: Audience, record: Mapping[str, Any]) -> None:
    if audience.as_json:
        show_json(record)
        return
    fields = [(printable(name), _cell(value)) for name, value in _flattened(record) if value is not None]
    width = max((len(name) for name, _ in fields), default=0)
    for name, text in fields:
        click.echo(f"{click.style(name.ljust(width), bold=True)}  {text}")


def _show_columns(headings: list[str], rows: list[list[str]]) -> None:
    """Prints aligned columns. No cell is cut or wrapped, so that ids can be copied and lines searched."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(headings, *rows, strict=True)]
    for cells in (headings, *rows):
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        click.secho("  ".join(padded).rstrip(), bold=cells is headings or None)


def _at(row: Mapping[str, Any], path: str) -> object:
    value: Any = row
    for step in [path] if path in row else path.split("."):
        value = value.get(step) if isinstance(value, Mapping) else None
    return value


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in record.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _cell(value: object) -> str:
    if value is None or value in ([], {}, ""):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    return printable(json.dumps(value, ensure_ascii=False) if isinstance(value, dict) else str(value))
