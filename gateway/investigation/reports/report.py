"""What every report is made of."""

from datetime import datetime
from typing import Any, Literal

import msgspec

FORMAT_VERSION = 1
MAX_ROWS = 2000  # in one table; figures and charts count everything

Kind = Literal["text", "prose", "time", "count", "money", "seconds"]
Tone = Literal["good", "bad", "caution", "neutral"]


class CitedCheckpoint(msgspec.Struct, frozen=True, kw_only=True):
    log: str
    size: int
    root_hash: str  # in base64, as the note has it
    note: str  # the signed checkpoint, which `gateway audit verify --checkpoint` takes


class Figure(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    label: str
    value: float | None
    kind: Kind = "count"


class Series(msgspec.Struct, frozen=True, kw_only=True):
    label: str
    values: list[float]
    tone: Tone = "neutral"


class Chart(msgspec.Struct, frozen=True, kw_only=True):
    title: str
    shape: Literal["over_time", "ranking"]
    labels: list[str]  # over time, the start of each bucket
    series: list[Series]  # stacked
    kind: Kind = "count"


class Column(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    label: str
    kind: Kind = "text"


class Table(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    title: str
    columns: list[Column]
    rows: list[dict[str, Any]]
    total_rows: int  # more than `rows` holds where the table is cut


class Contents(msgspec.Struct, frozen=True, kw_only=True):
    figures: list[Figure]
    charts: list[Chart]
    tables: list[Table]


class Report(Contents, frozen=True, kw_only=True):
    version: int = FORMAT_VERSION
    name: str
    title: str
    start_time: datetime | None
    end_time: datetime
    scope: dict[str, str]  # the filters, and the limits of what its author may see
    generated_at: datetime
    generated_by: str
    checkpoints: list[CitedCheckpoint]


def columns(**kinds: Kind) -> list[Column]:
    return [Column(name=name, label=label_of(name), kind=kind) for name, kind in kinds.items()]


def label_of(name: str) -> str:
    return name.removesuffix("_id").removesuffix("_seconds").replace("_", " ").capitalize()


def figure(name: str, value: float | None, kind: Kind = "count") -> Figure:
    return Figure(name=name, label=label_of(name), value=value, kind=kind)


def table(
    name: str, title: str, columns: list[Column], rows: list[dict[str, Any]], total_rows: int | None = None
) -> Table:
    """Builds a table whose rows keep only the values that the columns name."""
    shown = [{column.name: row.get(column.name) for column in columns} for row in rows]
    return Table(name=name, title=title, columns=columns, rows=shown, total_rows=total_rows or len(rows))
