"""A report's pages: heading, figures, charts, tables, and the checkpoints that it cites."""

from gateway.investigation.reports.pdf.charts import CHART_HEIGHT, draw_chart
from gateway.investigation.reports.pdf.sheet import (
    ACCENT,
    CONTENT_WIDTH,
    MARGIN,
    MUTED,
    WASH,
    WIDTH,
    Sheet,
    Style,
    width_of,
    wrapped,
)
from gateway.investigation.reports.pdf.values import NUMERIC, shown
from gateway.investigation.reports.report import Chart, Figure, Report, Table

HEADING = Style(11.5, font="RobotoMedium")
NOTE = Style(8.5, MUTED)
COLUMN, CELL = Style(7.5, MUTED, "RobotoMedium"), Style(7.5)
LINE, PADDING, GAP = 9.5, 5, 12
MAX_CELL_LINES = 6
MAX_CELL_TEXT = 2000


def lay_out(report: Report) -> bytes:
    cited = "; ".join(
        f"{each.log} at {each.size:,} records, root {each.root_hash}" for each in report.checkpoints
    )
    sheet = Sheet(report.title, report.generated_by, f"{report.title}  ·  Checkpoint: {cited}")
    _title(sheet, report)
    _figures(sheet, report.figures)
    _charts(sheet, report.charts)
    for table in report.tables:
        _table(sheet, table)
    _checkpoints(sheet, report)
    return sheet.finish()


def _title(sheet: Sheet, report: Report) -> None:
    sheet.box(0, 0, WIDTH, 5, ACCENT)
    sheet.text(MARGIN, sheet.y, "CREDENTIAL GATEWAY", Style(7.5, ACCENT, "RobotoMedium"))
    made = f"Made {report.generated_at:%Y-%m-%d %H:%M} UTC by {report.generated_by}"
    sheet.text(WIDTH - MARGIN, sheet.y, wrapped(made, NOTE, 500, 1)[0], NOTE, align=1)
    sheet.text(MARGIN, sheet.y + 25, report.title, Style(21, font="RobotoMedium"))
    sheet.y += 32
    start = f"{report.start_time:%Y-%m-%d %H:%M}" if report.start_time else "From the oldest record at hand"
    scope = [f"{name.replace('_id', '').replace('_', ' ')}: {value}" for name, value in report.scope.items()]
    _paragraph(sheet, "  ·  ".join([f"{start} to {report.end_time:%Y-%m-%d %H:%M} UTC", *scope]), NOTE)
    sheet.y += GAP


def _paragraph(sheet: Sheet, text: str, style: Style) -> None:
    for line in wrapped(text, style, CONTENT_WIDTH, 8):
        sheet.y += style.size * 1.45
        sheet.text(MARGIN, sheet.y, line, style)


def _figures(sheet: Sheet, figures: list[Figure]) -> None:
    width = (CONTENT_WIDTH + 8) / len(figures) - 8
    for position, figure in enumerate(figures):
        left, value = MARGIN + position * (width + 8), shown(figure.value, figure.kind)
        size = min(17, (width - 20) / width_of(value, Style(1, font="RobotoMedium")))
        sheet.box(left, sheet.y, width, 50, WASH, radius=5)
        sheet.text(left + 10, sheet.y + 16, figure.label, Style(7.5, MUTED))
        sheet.text(left + 10, sheet.y + 38, value, Style(size, font="RobotoMedium"))
    sheet.y += 50 + GAP * 1.5


def _charts(sheet: Sheet, charts: list[Chart]) -> None:
    width = (CONTENT_WIDTH - 32) / 2
    for first in range(0, len(charts), 2):
        sheet.make_room(CHART_HEIGHT)
        for position, chart in enumerate(charts[first : first + 2]):
            draw_chart(sheet, chart, MARGIN + position * (width + 32), width)
        sheet.y += CHART_HEIGHT


def _table(sheet: Sheet, table: Table) -> None:
    sheet.make_room(90 if table.rows else 40)
    sheet.text(MARGIN, sheet.y + 12, table.title, HEADING)
    if table.total_rows > len(table.rows):
        note = f"{len(table.rows):,} of {table.total_rows:,} shown. Narrow the period to see the rest."
        sheet.text(WIDTH - MARGIN, sheet.y + 12, note, NOTE, align=1)
    sheet.y += 20 if table.rows else 16
    if table.rows:
        _rows(sheet, table)
    else:
        _paragraph(sheet, "None in this period.", NOTE)
    sheet.y += GAP * 1.5


def _rows(sheet: Sheet, table: Table) -> None:
    labels = [[column.label] for column in table.columns]
    rows = [
        [shown(row[each.name], each.kind)[:MAX_CELL_TEXT] for each in table.columns] for row in table.rows
    ]
    widths = _column_widths(table, rows)

    def draw(cells: list[list[str]], style: Style, height: float) -> None:
        left: float = MARGIN
        for lines, column, width in zip(cells, table.columns, widths, strict=True):
            on_right = column.kind in NUMERIC
            x = left + (width - PADDING if on_right else PADDING)
            for number, line in enumerate(lines):
                sheet.text(x, sheet.y + 11 + number * LINE, line, style, align=on_right)
            left += width
        sheet.y += height

    for number, row in enumerate(rows):
        cells = [
            wrapped(text, CELL, width - 2 * PADDING + 0.1, MAX_CELL_LINES)
            for text, width in zip(row, widths, strict=True)
        ]
        height = max(map(len, cells)) * LINE + 7
        if sheet.make_room(height + 17 * (number == 0)) or number == 0:
            sheet.box(MARGIN, sheet.y, CONTENT_WIDTH, 17, WASH)
            draw(labels, COLUMN, 17)
        draw(cells, CELL, height)
        sheet.rule(MARGIN, sheet.y, CONTENT_WIDTH)


def _column_widths(table: Table, rows: list[list[str]]) -> list[float]:
    """Narrow columns get what they need, and the wide ones share the rest. Prose counts double."""
    wanted = [
        max(width_of(column.label, COLUMN), *(width_of(text, CELL) for text in set(cells))) + 2 * PADDING
        for column, cells in zip(table.columns, zip(*rows, strict=True), strict=True)
    ]
    if sum(wanted) <= CONTENT_WIDTH:
        return [width + (CONTENT_WIDTH - sum(wanted)) / len(wanted) for width in wanted]
    weights = [2 if column.kind == "prose" else 1 for column in table.columns]
    fixed = [column.kind in (*NUMERIC, "time") for column in table.columns]
    widths, space, shares = list(wanted), float(CONTENT_WIDTH), sum(weights)
    for index in sorted(range(len(wanted)), key=lambda each: (not fixed[each], wanted[each] / weights[each])):
        if not fixed[index]:
            widths[index] = min(wanted[index], space * weights[index] / shares)
        space, shares = space - widths[index], shares - weights[index]
    return widths


def _checkpoints(sheet: Sheet, report: Report) -> None:
    sheet.make_room(100)
    sheet.text(MARGIN, sheet.y + 12, "Checkpoint", HEADING)
    sheet.y += 16
    _paragraph(
        sheet,
        "Every event counted here lies in the log that this signed checkpoint describes. To check that the "
        "log still holds them unchanged, save it and run: gateway audit verify --checkpoint FILE",
        NOTE,
    )
    sheet.y += 8
    for checkpoint in report.checkpoints:
        lines = checkpoint.note.splitlines()
        height = len(lines) * LINE + 14
        sheet.make_room(height)
        sheet.box(MARGIN, sheet.y, CONTENT_WIDTH, height, WASH, radius=5)
        for number, line in enumerate(lines):
            sheet.text(MARGIN + 10, sheet.y + 14 + number * LINE, line, CELL)
        sheet.y += height + 6
