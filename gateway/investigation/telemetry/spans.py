"""One span for each request, built from its records once it has ended.

So a span holds only what the log has redacted already, and an agent gets no more spans than records.

A span lies below the span in the request's `traceparent`, and a WebSocket message lies below its socket's. A
request without that header is a trace of its own, whose id is the first 32 hex digits of the SHA-256 of the
request's id. The event `gateway.sent` marks the end of judging and of any hold.

There is no span for a caller without a valid token, for a refusal that is only counted in a flood, for most
requests that a crash cut off, or for one whose records were archived while the collector was down.
"""

import re
from contextlib import aclosing
from typing import Any

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.resource.v1.resource_pb2 import Resource
from opentelemetry.proto.trace.v1.trace_pb2 import ResourceSpans, ScopeSpans, Span, Status

from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_COMPLETED, ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.base import names
from gateway.audit.queries.records import EventFilter, Record, Records
from gateway.config.otel_variables import Sampler
from gateway.investigation.telemetry import otlp
from gateway.investigation.telemetry.backlog import StoredRecord
from gateway.investigation.telemetry.collector import Collector
from gateway.investigation.telemetry.conventions import describe_span
from gateway.investigation.telemetry.exporter import ExportItem, Rejection

ENDINGS = names(ACTION_COMPLETED, ACTION_DENIED, ACTION_PROPOSED)
MAX_REMEMBERED = 512  # verdicts that await their end; an older one is read from the log again
MAX_NAMES_PER_AGENT = 200  # an agent chooses tools and models, and backends keep a series for each name
MAX_AGENTS = 1000
MAX_NAME = 128
SAMPLED, REMOTENESS_IS_KNOWN, PARENT_IS_REMOTE = 0x01, 0x100, 0x200
_RANDOM_BITS = 56  # the last bits of a trace id

_MEMBER = r"[a-z0-9][a-z0-9_*/@-]{0,255}=[ !-+\--<>-~]{1,256}"
_TRACESTATE = re.compile(rf"(?>{_MEMBER})(?>[ \t]*,[ \t]*{_MEMBER}){{0,31}}")


class SpanOutput:
    name = "traces"

    def __init__(self, collector: Collector, resource: Resource, records: Records, sampler: Sampler) -> None:
        self._collector = collector
        self._resource = resource
        self._records = records
        self._sampler = sampler
        self._verdicts: dict[str | None, Record] = {}  # by action
        self._names: dict[str | None, set[str]] = {}  # by agent

    async def items(self, page: list[StoredRecord]) -> list[ExportItem[Span]]:
        records = [record for record, _ in page if record.span_id and record.action_id]
        self._verdicts |= {each.action_id: each for each in records if each.type == ACTION_AUTHORIZED.name}
        endings = [each for each in records if each.type in ENDINGS]
        await self._recall([each for each in endings if each.type == ACTION_COMPLETED.name])
        items = []
        for ending in endings:
            verdict = (
                self._verdicts.pop(ending.action_id, None) if ending.type == ACTION_COMPLETED.name else ending
            )
            if verdict and (span := self._span(verdict, ending)):
                items.append(ExportItem(ending.seq, span.ByteSize(), span))
        while len(self._verdicts) > MAX_REMEMBERED:
            del self._verdicts[next(iter(self._verdicts))]
        return items

    async def send(self, payloads: list[Span]) -> Rejection | None:
        spans = ResourceSpans(
            resource=self._resource, scope_spans=[ScopeSpans(scope=otlp.SCOPE, spans=payloads)]
        )
        return await self._collector.export(ExportTraceServiceRequest(resource_spans=[spans]))

    async def _recall(self, completions: list[Record]) -> None:
        if ids := tuple(each.action_id or "" for each in completions if each.action_id not in self._verdicts):
            async with aclosing(
                self._records.scan(EventFilter(type=ACTION_AUTHORIZED.name, action_id=ids))
            ) as scan:
                async for verdict in scan:
                    self._verdicts[verdict.action_id] = verdict

    def _span(self, verdict: Record, ending: Record) -> Span | None:
        """Gives None if the request is not sampled, or came while spans were off."""
        context, span_id = verdict.metadata.get("trace"), otlp.id_bytes(verdict.span_id, 8)
        if not (isinstance(context, dict) and span_id and type(context.get("started_us")) is int):
            return None
        trace = otlp.trace_of(verdict)
        parent = otlp.id_bytes(context.get("parent"), 8) if otlp.id_bytes(verdict.trace_id, 16) else b""
        if not self._is_sampled(trace, context.get("sampled") if parent else None):
            return None
        described = describe_span(verdict, ending)
        is_remote = parent and not verdict.metadata.keys() & {"socket_id", "lookup_for"}
        start = max(0, context["started_us"] * 1000)
        span = Span(
            trace_id=trace,
            span_id=span_id,
            parent_span_id=parent,
            trace_state=_valid_state(context.get("tracestate")) if parent else "",
            flags=SAMPLED | REMOTENESS_IS_KNOWN | (PARENT_IS_REMOTE if is_remote else 0),
            name=self._name(verdict.agent_id, described.name[:MAX_NAME]) or described.general_name,
            kind=Span.SPAN_KIND_CLIENT,
            start_time_unix_nano=start,
            end_time_unix_nano=max(start, otlp.nanoseconds_of(ending)),
        )
        otlp.add_attributes(span.attributes, described.attributes | otlp.ownership_of(verdict))
        if ending is not verdict:
            span.events.add(name="gateway.sent", time_unix_nano=otlp.nanoseconds_of(verdict))
        if described.attributes["error.type"]:
            span.status.code = Status.STATUS_CODE_ERROR
        return span

    def _is_sampled(self, trace: bytes, parents_choice: bool | None) -> bool:
        if self._sampler.follows_parent and parents_choice is not None:
            return parents_choice
        return int.from_bytes(trace[-_RANDOM_BITS // 8 :]) >= round(
            (1 - self._sampler.ratio) * (1 << _RANDOM_BITS)
        )

    def _name(self, agent: str | None, name: str) -> str | None:
        """Gives the name, unless it is unfit to be shown or the agent has used too many others."""
        if agent not in self._names and len(self._names) >= MAX_AGENTS:
            del self._names[next(iter(self._names))]
        used = self._names.setdefault(agent, set())
        if len(used) < MAX_NAMES_PER_AGENT and name.isprintable():
            used.add(name)
        return name if name in used else None


def _valid_state(state: Any) -> str:
    return state if isinstance(state, str) and _TRACESTATE.fullmatch(state) else ""
