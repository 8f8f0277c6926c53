"""Metrics that every request touches. They are plain numbers, for the event loop's thread alone.

prometheus_client's own take a lock and several calls for each step, which came to 4% of a request.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate

from prometheus_client import CollectorRegistry, Metric
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

Labels = tuple[str, ...]  # their values, in the order of their names


class FastCounter(Collector):
    """A Prometheus counter, which is increased with `counter.counts[labels] += 1`."""

    def __init__(self, name: str, meaning: str, label_names: Labels, registry: CollectorRegistry) -> None:
        self.counts: defaultdict[Labels, int] = defaultdict(int, {} if label_names else {(): 0})
        self._name, self._meaning, self._label_names = name, meaning, label_names
        registry.register(self)

    def collect(self) -> Iterator[Metric]:
        family = CounterMetricFamily(self._name, self._meaning, labels=self._label_names)
        for labels, count in self.counts.items():
            family.add_metric(labels, count)
        yield family


class Timings(Collector):
    """A histogram of seconds."""

    def __init__(
        self,
        name: str,
        meaning: str,
        label_names: Labels,
        bounds: Sequence[float],
        registry: CollectorRegistry,
    ) -> None:
        self._name, self._meaning, self._label_names = name, meaning, label_names
        self._bounds = [*map(float, bounds), float("inf")]
        self._counts: defaultdict[Labels, list[int]] = defaultdict(lambda: [0] * len(self._bounds))
        self._sums: defaultdict[Labels, float] = defaultdict(float, {} if label_names else {(): 0.0})
        registry.register(self)

    def observe(self, seconds: float, labels: Labels = ()) -> None:
        self._counts[labels][bisect_left(self._bounds, seconds)] += 1
        self._sums[labels] += seconds

    def collect(self) -> Iterator[Metric]:
        family = HistogramMetricFamily(self._name, self._meaning, labels=self._label_names)
        for labels, total in self._sums.items():
            buckets = zip(map(floatToGoString, self._bounds), accumulate(self._counts[labels]), strict=True)
            family.add_metric(labels, list(buckets), total)
        yield family
