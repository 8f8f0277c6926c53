"""Where spans and a copy of the audit records go."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field

from gateway.config.hosts import BaseUrl
from gateway.config.network import CertificateFiles
from gateway.config.secrets import SecretRef
from gateway.config.values import HEADER_NAME, Duration, Section

OtlpProtocol = Literal["http/protobuf", "http/json", "grpc"]
StdoutFormat = Literal["json", "ocsf"]

_OWN_HEADERS = ("host", "content-length", "content-type", "content-encoding", "transfer-encoding", "te")


def is_header_for_collector(name: str) -> bool:
    return bool(HEADER_NAME.fullmatch(name)) and name.lower() not in _OWN_HEADERS


class OtlpSettings(Section, kw_only=True):
    """The OpenTelemetry collector that receives spans and audit records.

    A key that you leave out takes its standard [variable](#environment-variables), so `otlp: {}` leaves
    everything to the environment. Below, `*_` stands for `OTEL_EXPORTER_OTLP_`.
    """

    endpoint: BaseUrl | None = None
    """The collector's base URL, or else `*_ENDPOINT`, with `*_INSECURE` for a gRPC address that has no
    scheme. Without either, it is `http://localhost:4318`, or port 4317 for gRPC."""
    protocol: OtlpProtocol | None = None
    """The transport and encoding, or else `*_PROTOCOL`. Without either, it is `http/protobuf`."""
    headers: dict[str, SecretRef] = field(default_factory=dict)
    """Headers for the collector, as in `{Authorization: {env: OTLP_AUTH}}`. They add to `*_HEADERS`."""
    compression: Literal["gzip", "none"] | None = None
    """How batches are compressed, or else `*_COMPRESSION`. Without either, they are not."""
    timeout: Duration | None = None
    """How long one call may take, up to 10 minutes, or else `*_TIMEOUT`. Without either, it is 10 seconds."""
    ca_file: Path | None = None
    """The roots for the collector's certificate, or else `*_CERTIFICATE`. The system's roots apply without
    either."""
    client_tls: CertificateFiles | None = None
    """A client certificate for the collector, or else `*_CLIENT_CERTIFICATE` and `*_CLIENT_KEY`."""
    traces: bool | None = None
    """Whether each recorded request becomes a client span, which it does unless this or a variable says no.
    The span has OpenTelemetry's attributes for HTTP, GenAI, MCP or RPC, and `gateway.*` attributes for the
    agent, run, rule, approval and cost. It holds no body or query, and its id is the records' `span_id`."""
    logs: bool | None = None
    """Whether audit records are sent as logs, which they are unless this or a variable says no. The body is
    the stored line, byte for byte, and `log.record.uid` is the record's id. The newest record, and about
    every thousandth, also has the signed checkpoint in `gateway.audit.checkpoint`."""
    sample: Annotated[float, Meta(ge=0, le=1)] | None = None
    """The share of requests that get a span. Without it or `OTEL_TRACES_SAMPLER`, the flag in the agent's
    `traceparent` header decides, so an agent can keep its requests out of the spans. It can never keep them
    out of the records."""
    resource: dict[str, str] = field(default_factory=dict)
    """Attributes of the resource, as in `{service.name: edge}`. They add to `OTEL_RESOURCE_ATTRIBUTES`, and
    the service's name is otherwise `credential-gateway`."""

    def __post_init__(self) -> None:
        if self.timeout is not None and not 0 < self.timeout <= 600:
            raise ValueError("`timeout` must be longer than zero and at most 10m, as in 10s")
        if not all(map(is_header_for_collector, self.headers)):
            raise ValueError(f"a name in `headers` is no header's, or is one of {', '.join(_OWN_HEADERS)}")
        if self.endpoint and self.endpoint.path.endswith(("/v1/traces", "/v1/logs")):
            raise ValueError("`endpoint` is the collector's base URL; leave out /v1/traces or /v1/logs")


class TelemetrySettings(Section, kw_only=True):
    """Sends spans and a copy of the audit records to your own platform.

    The gateway reads them from its log in the background, so a slow output delays no request, and delays a
    shutdown by about three seconds at most. Changes apply on a reload.
    """

    otlp: OtlpSettings | None = None
    stdout: StdoutFormat | None = None
    """Prints each record as one line on standard output: as it is stored (`json`), or in the Open
    Cybersecurity Schema Framework (`ocsf`). Nothing is printed to a terminal, so redirect or pipe it."""
    start_at: Literal["beginning", "end"] = "beginning"
    """Whether a new output starts with the log's first record, or with the next one. Each output keeps its
    place in `<data_dir>/telemetry/`. To send everything again, stop the gateway and delete `logs.json` or
    `stdout.json` there."""
