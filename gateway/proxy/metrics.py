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
            "gateway_requests", "Requests from agents", ("service", "decision"), registry
        )
        self.errors = counter("gateway_errors", "The gateway's own errors on the proxy port", "code")
        self.replies = FastCounter(
            "gateway_upstream_replies", "Replies by class", ("service", "status"), registry
        )
        self.secrets_in_replies = counter(
            "gateway_secrets_in_replies", "Replies that held a secret", "service", "handling"
        )
        self.client_tls_failures = counter("gateway_client_tls_failures", "Failed handshakes with agents")
        self.overhead = Timings(
            "gateway_overhead_seconds",
            "From a request's arrival to its sending, without the wait for its body or for a person",
            (),
            OVERHEAD_BUCKETS,
            registry,
        )
        self.upstream = Timings(
            "gateway_upstream_seconds",
            "From sending a request to the head of its reply",
            ("service",),
            UPSTREAM_BUCKETS,
            registry,
        )
        self.open_requests = Gauge("gateway_open_requests", "Requests under way", registry=registry)
        self.open_connections = Gauge("gateway_open_connections", "Agents' connections", registry=registry)
        self.ca_expiry = Gauge(
            "gateway_ca_expiry_timestamp_seconds", "When the interception CA expires", registry=registry
        )
