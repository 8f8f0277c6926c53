"""What Prometheus sees of the proxy. Labels are configured names and fixed words, so they are bounded."""

from prometheus_client import CollectorRegistry, Counter, Gauge

from gateway.telemetry.fast_metrics import FastCounter, Timings

OVERHEAD_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
UPSTREAM_BUCKETS = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class ProxyMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, registry=registry)

        self.requests = FastCounter(
            "gateway_requests",
            "Requests from agents. `decision` is `allow`, `approved`, `pending`, `not_sent`, "
            "`unauthorized`, or `deny` for any other refusal. `service` is empty where there is none.",
            ("service", "decision"),
            registry,
        )
        self.errors = counter("gateway_errors", "The gateway's own errors on the proxy port", "code")
        self.replies = FastCounter(
            "gateway_upstream_replies",
            "Replies from upstream, by the class of their status, such as `2xx`.",
            ("service", "status"),
            registry,
        )
        self.secrets_in_replies = counter(
            "gateway_secrets_in_replies",
            "Replies that held a secret, and were `masked` or `cut`. `exposed` means that upstream "
            "paused inside the secret, so that its start reached the agent.",
            "service",
            "handling",
        )
        self.client_tls_failures = counter(
            "gateway_client_tls_failures",
            "Failed TLS handshakes with agents, as when one does not trust the CA.",
        )
        self.overhead = Timings(
            "gateway_overhead_seconds",
            "Time from a request's arrival to its sending, without the wait for its body or for a person.",
            (),
            OVERHEAD_BUCKETS,
            registry,
        )
        self.upstream = Timings(
            "gateway_upstream_seconds",
            "Time from sending a request to the head of its reply.",
            ("service",),
            UPSTREAM_BUCKETS,
            registry,
        )
        self.open_requests = Gauge("gateway_open_requests", "Requests under way", registry=registry)
        self.open_connections = Gauge(
            "gateway_open_connections", "Open connections from agents.", registry=registry
        )
        self.ca_expiry = Gauge(
            "gateway_ca_expiry_timestamp_seconds", "When the CA that agents trust expires.", registry=registry
        )
