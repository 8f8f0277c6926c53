"""Charts from counts."""

from collections import Counter
from collections.abc import Mapping

from gateway.audit.queries.records import Group
from gateway.investigation.reading import Period, ranked
from gateway.investigation.reports.report import Chart, Kind, Series, Tone, label_of

RANKED = 8


def over_time(title: str, period: Period, series: list[Series], kind: Kind = "count") -> Chart:
    labels = [start.isoformat().replace("+00:00", "Z") for start in period.buckets().values()]
    return Chart(title=title, shape="over_time", labels=labels, series=series, kind=kind)


def counted_over_time(title: str, period: Period, groups: list[Group], tones: Mapping[str, Tone]) -> Chart:
    """Charts groups whose key is a name and a bucket. Each name in `tones` becomes a series."""
    counts = {group.key: group.count for group in groups}
    series = [
        Series(
            label=label_of(name), tone=tone, values=[counts.get((name, key), 0) for key in period.buckets()]
        )
        for name, tone in tones.items()
    ]
    return over_time(title, period, series)


def ranking(title: str, counts: Counter[str], tone: Tone = "neutral") -> Chart:
    top = ranked(+counts, RANKED)
    series = Series(label=title, tone=tone, values=[each.count for each in top])
    return Chart(title=title, shape="ranking", labels=[each.name for each in top], series=[series])
