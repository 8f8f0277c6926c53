"""The metrics of the outputs for spans and audit records."""

from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge


class OutputMetrics(NamedTuple):
    sent: Counter
    lost: Counter
    failures: Counter
    backlog: Gauge
    lag: Gauge


class ExportMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"gateway_telemetry_{name}", meaning, ["output"], registry=registry)

        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(f"gateway_telemetry_{name}", meaning, ["output"], registry=registry)

        self._all = OutputMetrics(
            counter(
                "sent", "Spans or records that an output took. `output` is `traces`, `logs` or `stdout`."
            ),
            counter("lost", "Spans or records that an output will never get."),
            counter("failures", "Attempts to export that failed, and will be repeated."),
            gauge("backlog_records", "Records that an output has yet to take."),
            gauge("lag_seconds", "Time since an output last had every record, or 0 while it does."),
        )

    def of(self, output: str) -> OutputMetrics:
        return OutputMetrics._make(each.labels(output) for each in self._all)

    def forget_gauges(self) -> None:
        self._all.backlog.clear()
        self._all.lag.clear()
