"""Draws stacked bar charts: vertical ones over time, and horizontal ones for a ranking."""

import math
from datetime import datetime

from gateway.investigation.reports.pdf.sheet import ACCENT, MUTED, Sheet, Style, width_of, wrapped
from gateway.investigation.reports.pdf.values import shown
from gateway.investigation.reports.report import Chart, Tone

CHART_HEIGHT = 158
COLOURS: dict[Tone, str] = {"neutral": ACCENT, "good": "#2c9c77", "caution": "#e5a428", "bad": "#d1453b"}
TITLE, LABEL = Style(9.5, font="RobotoMedium"), Style(7, MUTED)
TIME_LABELS = 6


def draw_chart(sheet: Sheet, chart: Chart, left: float, width: float) -> None:
    sheet.text(left, sheet.y + 10, chart.title, TITLE)
    totals = [sum(stack) for stack in zip(*(series.values for series in chart.series), strict=True)]
    if not any(totals):
        sheet.text(left, sheet.y + 28, "None in this period.", Style(8, MUTED))
        return
    if len(chart.series) > 1:
        _legend(sheet, chart, left + width)
    draw = _over_time if chart.shape == "over_time" else _ranking
    draw(sheet, chart, totals, left, width)


def _legend(sheet: Sheet, chart: Chart, right: float) -> None:
    for series in reversed(chart.series):
        right -= width_of(series.label, LABEL)
        sheet.text(right, sheet.y + 10, series.label, LABEL)
        sheet.box(right - 9, sheet.y + 4.5, 6, 6, COLOURS[series.tone], radius=1.5)
        right -= 19


def _over_time(sheet: Sheet, chart: Chart, totals: list[float], left: float, width: float) -> None:
    step = _round_step(max(totals) / 4, whole=chart.kind == "count")
    ticks = [step * number for number in range(math.ceil(max(totals) / step) + 1)]
    indent = max(width_of(shown(tick, chart.kind), LABEL) for tick in ticks) + 6
    left, width = left + indent, width - indent
    floor, scale = sheet.y + CHART_HEIGHT - 30, (CHART_HEIGHT - 56) / ticks[-1]
    for tick in ticks:
        sheet.rule(left, floor - tick * scale, width)
        sheet.text(left - 5, floor - tick * scale + 2.5, shown(tick, chart.kind), LABEL, align=1)
    slot = width / len(totals)
    bar = min(slot * 0.72, 26)
    for position, label in enumerate(_time_labels(chart.labels)):
        middle, top = left + slot * (position + 0.5), floor
        for series in chart.series:
            if series.values[position]:
                height = max(series.values[position] * scale, 0.8)  # one event in a million still shows
                top -= height
                sheet.box(middle - bar / 2, top, bar, height, COLOURS[series.tone])
        if position % math.ceil(len(totals) / TIME_LABELS) == 0:
            sheet.text(middle, floor + 12, label, LABEL, align=0.5)


def _ranking(sheet: Sheet, chart: Chart, totals: list[float], left: float, width: float) -> None:
    indent = min(max(width_of(label, Style(7.5)) for label in chart.labels) + 1, width * 0.4)
    scale = (width - indent - 56) / max(totals)
    for position, label in enumerate(chart.labels):
        top, x = sheet.y + 22 + position * 15, left + indent + 8
        sheet.text(left, top + 7.5, wrapped(label, Style(7.5), indent, 1)[0], Style(7.5))
        for series in chart.series:
            if series.values[position]:
                length = max(series.values[position] * scale, 0.8)
                sheet.box(x, top, length, 9.5, COLOURS[series.tone])
                x += length
        sheet.text(x + 4, top + 7.5, shown(totals[position], chart.kind), LABEL)


def _round_step(least: float, whole: bool) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return max(step, 1) if whole else step


def _time_labels(labels: list[str]) -> list[str]:
    times = [datetime.fromisoformat(label) for label in labels]
    days = (times[-1] - times[0]).days
    pattern = "%H:%M" if days < 2 else "%b %d %H:%M" if days < 6 else "%b %d" if days < 300 else "%b %Y"
    return [format(time, pattern) for time in times]
