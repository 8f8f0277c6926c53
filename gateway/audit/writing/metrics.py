"""The log's Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge

from gateway.telemetry.fast_metrics import FastCounter, Timings

COMMIT_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class LogMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"gateway_audit_{name}", meaning, registry=registry)

        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(f"gateway_audit_{name}", meaning, registry=registry)

        self.failures = counter("write_failures", "Writes to the audit log that failed.")
        self.lost = counter("lost_events", "Events that happened and could not be kept")
        self.archived = counter("archived_events", "Events moved to archives")
        self.stamp_failures = counter("time_stamp_failures", "Checkpoints that could not be time-stamped")
        self.retention_failures = counter("retention_failures", "Runs of retention that could not finish")
        self.damaged_archives = gauge(
            "damaged_archives", "Archives that the last check of the bucket found missing or altered."
        )
        self.witnesses_failing = gauge(
            "witnesses_failing", "Witnesses that gave no valid cosignature when they were last asked."
        )
        self.witnesses_in_conflict = gauge(
            "witnesses_in_conflict", "Witnesses that hold a longer or different history of the log."
        )
        self.unwitnessed = gauge("unwitnessed_records", "Records that some witness has yet to cosign")
        self.queue = gauge("queue_events", "Events that wait to be written")
        self.size = gauge("log_records", "Records ever written to this log")
        self.writable = gauge("writable", "1 while the log can be written")
        self._events = FastCounter(
            "gateway_audit_events", "Events that this process has written.", (), registry
        ).counts
        self._verified_at = gauge("last_verification_timestamp_seconds", "When the log was last verified")
        self._broken = gauge(
            "verification_broken",
            "1 from a failed verification until a verification of the whole log passes.",
        )
        self._commit_seconds = Timings(
            "gateway_audit_commit_seconds",
            "Time to chain, sign, write and sync one batch of events.",
            (),
            COMMIT_BUCKETS,
            registry,
        )

    def committed(self, events: int, seconds: float) -> None:
        self._events[()] += events
        self._commit_seconds.observe(seconds)

    def verified(self, *, valid: bool, whole: bool) -> None:
        self._verified_at.set_to_current_time()
        if whole or not valid:
            self._broken.set(not valid)
