"""The routes that download events and reports as files. Each download is recorded before it is sent."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, nullcontext
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

import msgspec
from aiohttp import web
from msgspec import Meta

from gateway.api.audit.query import view
from gateway.api.audit.requests import EventRequestQuery, request_filter
from gateway.api.framework.accept import accepted_ranges, negotiate
from gateway.api.framework.paging import Page, PageQuery, paginate
from gateway.api.framework.parsing import invalid
from gateway.api.framework.routes import Access, AnyCall, Call, Route
from gateway.api.framework.streams import break_off
from gateway.api.investigation.export_sources import ExportSources, SourceQuery
from gateway.api.investigation.view_query import RequestQuery, ViewRoutes
from gateway.audit.event import Event
from gateway.audit.events.base import payload_of
from gateway.audit.events.log import AUDIT_EXPORTED, ExportDetails
from gateway.audit.proving.self_signed import SelfSignedEvent
from gateway.audit.queries.records import EventFilter, Record
from gateway.config.investigation import ExportFormat, ReportFormat
from gateway.errors import GatewayError
from gateway.identity.scopes import Scope
from gateway.investigation.export.formats import FILE_TYPES, Chunks, exported, times_of
from gateway.investigation.export.schedule import ExportStatus, Schedule
from gateway.investigation.reading import count_of
from gateway.investigation.reports.citing import scope_of
from gateway.investigation.reports.events import MAX_EVENTS
from gateway.investigation.reports.rendering import rendered, require_pdf_support
from gateway.investigation.reports.report import Report
from gateway.investigation.reports.reporter import TITLES, Reporter

MAX_DOWNLOADS = 32
MAX_DOWNLOADS_A_CALLER = 8
MAX_PDFS = 2  # each is a process of its own; further ones wait
USUAL_REPORT_PERIOD = timedelta(days=30)
NDJSON, JSON = "application/x-ndjson", "application/json"
FORMAT_BY_MEDIA_TYPE: dict[str, ExportFormat] = {
    NDJSON: "ndjson",
    JSON: "json",
    "text/csv": "csv",
    "application/pdf": "pdf",
}
HTML = "text/html; charset=utf-8"


class ArchivedPart(msgspec.Struct, frozen=True):
    archived_until: str | None  # the newest archived event of the kinds asked for, if the period reaches it


class ExportQuery(SourceQuery, kw_only=True):
    format: Annotated[ExportFormat, Meta(description="The format. Without it, `Accept` decides")] | None = (
        None
    )
    proof: Annotated[
        bool, Meta(description="For ndjson: add what proves it offline, whatever the filter")
    ] = False


class ReportQuery(RequestQuery, kw_only=True):
    format: ReportFormat = "json"


@dataclass
class ExportRoutes(ViewRoutes):
    reporter: Reporter
    schedule: Schedule
    sources: ExportSources
    _downloaders: list[str] = field(default_factory=list)
    _pdf_slots: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(MAX_PDFS))

    def routes(self) -> list[Route]:
        return [
            view(
                "/audit/export",
                self.export,
                "Download events, oldest first",
                query=ExportQuery,
                returns=list[Record],
                produces=("application/x-ndjson", "text/csv", "application/pdf"),
            ),
            view(
                "/audit/export/archived",
                self.archived_part,
                "Tell whether a filter reaches into archives, which only an export reads",
                query=EventRequestQuery,
                returns=ArchivedPart,
            ),
            view(
                "/audit/evidence",
                self.evidence,
                "Download events as a page that verifies them offline",
                query=SourceQuery,
                produces=("text/html",),
            ),
            view(
                "/audit/evidence/keys",
                self.evidence_keys,
                "The public key of each log, one a line",
                produces=("text/plain",),
            ),
            Route(
                "GET",
                "/audit/evidence/verifier",
                self.verifier,
                scope=Access.PUBLIC,
                summary="Download the page that verifies evidence, with no data in it",
                produces=("text/html",),
            ),
            view(
                "/audit/reports/{name}",
                self.report,
                "Download a report",
                query=ReportQuery,
                returns=Report,
                produces=("text/csv", "application/pdf"),
            ),
            Route(
                "GET",
                "/audit/schedules",
                self.schedules,
                scope=Scope.ADMIN,
                summary="List the scheduled exports, and how each last went",
                query=PageQuery,
                returns=Page[ExportStatus],
            ),
        ]

    async def export(self, call: Call[ExportQuery]) -> web.StreamResponse:
        """A filter on requests, such as `approver`, gives every event behind those requests, even one outside
        the period. In a fleet, a proof is of the one log that `log` names.

        If archived events are left out, the header `X-Gateway-Archived-Until` says up to when. With
        `archives=include`, `X-Gateway-Destroyed-Until` says what retention has destroyed. A caller can have 8
        downloads under way, of which 2 may read archives. A period in the archives may take an eighth of the
        free disk, and 4 GiB at most, or else the answer is `TOO_LARGE`.
        """
        query, format = call.query, _format_of(call)
        if query.proof and format != "ndjson":
            raise invalid("proof", "Only the stored lines can be proved: use `format=ndjson`.")
        if query.proof and query.log is None and len(await self.records.logs()) > 1:
            raise invalid("log", "A proof is of one gateway's log. Name it with `log`, or leave `proof` out.")
        async with self._download_slot(call, format), self.sources.open(call, query.archives) as source:
            records, events = source.records, source.events
            count = await count_of(records, events)
            if format == "pdf" and count > MAX_EVENTS:
                message = (
                    f"{count:,} events match, and a PDF holds {MAX_EVENTS:,}. Narrow the filter, or take csv."
                )
                raise GatewayError("TOO_LARGE", message, limit=MAX_EVENTS)
            event = _exported(call, events, {"format": format, "events_matched": count})
            is_plain = format == "ndjson" and not query.proof
            await self.log.record(await self._self_signed(event) if is_plain else event)
            chunks = exported(records, events, format, call.principal.id, query.proof, self.log.keys)
            headers = _headers("audit", *FILE_TYPES[format]) | source.headers | {"Vary": "Accept"}
            return await _stream(call.request, chunks, headers)

    async def archived_part(self, call: Call[EventRequestQuery]) -> ArchivedPart:
        return ArchivedPart(await self.sources.archived_until(call))

    async def evidence(self, call: Call[SourceQuery]) -> web.StreamResponse:
        from gateway.audit.proving.evidence import MAX_RECORDS
        from gateway.investigation.export.evidence import as_evidence

        archives = call.query.archives or "include"
        async with self._download_slot(call, "evidence"), self.sources.open(call, archives) as source:
            count = await count_of(source.records, source.events)
            if count > MAX_RECORDS:
                message = (
                    f"{count:,} events match, and an evidence file holds {MAX_RECORDS:,}. "
                    "Narrow the filter, or export with proof."
                )
                raise GatewayError("TOO_LARGE", message, limit=MAX_RECORDS)
            details: ExportDetails = {"format": "evidence", "events_matched": count}
            await self.log.record(_exported(call, source.events, details))
            chunks = as_evidence(self.log, source.records, source.events, call.principal.id)
            return await _stream(call.request, chunks, _headers("evidence", HTML, "html") | source.headers)

    async def evidence_keys(self, call: Call) -> web.Response:
        keys = {self.log.origin: self.log.keys.verifier_keys()[-1]}
        for origin in await self.records.logs():
            if origin not in keys:
                keys[origin] = (await (await self.records.chain(origin)).keys())[-1]
        return web.Response(text="".join(f"{keys[origin]}\n" for origin in sorted(keys)))

    async def verifier(self, call: Call) -> web.Response:
        from gateway.audit.proving.verifier_page import verifier_page

        return web.Response(body=verifier_page(), headers=_attachment("verifier.html", HTML))

    async def report(self, call: Call[ReportQuery]) -> web.Response:
        """The names are `agent-activity`, `security-incidents`, `approvals` and `capability-use`. A table
        lists up to 2,000 rows and gives `total_rows`, while figures and charts count everything. In CSV, the
        column `section` names each row's table.
        """
        name = next((name for name in TITLES if name == call.path["name"].replace("_", "-")), None)
        if name is None:
            raise GatewayError("NOT_FOUND", f"There is no such report. Choose from: {', '.join(TITLES)}.")
        format = call.query.format
        # Approvals are kept apart from actions, so their report may reach back further.
        events = await self.wanted(call, type=("approval.*",) if name == "approvals" else ())
        period = await self.period(events, USUAL_REPORT_PERIOD)
        events, wanted = period.of(events).but(type=None), request_filter(call.query)
        async with self._download_slot(call, format):
            report = await self.reporter.report(name, events, period, call.principal.id, wanted)
            body = await rendered(report, format)
        events = events.but(description=report.scope)
        await self.log.record(_exported(call, events, {"format": format, "report": name}))
        return web.Response(body=body, headers=_headers(name, *FILE_TYPES[format]))

    async def schedules(self, call: Call[PageQuery]) -> Page[ExportStatus]:
        return paginate(self.schedule.statuses(), call.query, key=lambda status: status.name)

    @asynccontextmanager
    async def _download_slot(
        self, call: AnyCall, format: ExportFormat | Literal["evidence"]
    ) -> AsyncIterator[None]:
        caller = call.principal.id
        if format == "pdf":
            require_pdf_support()
        if (
            len(self._downloaders) >= MAX_DOWNLOADS
            or self._downloaders.count(caller) >= MAX_DOWNLOADS_A_CALLER
        ):
            message = "Too many exports are under way. Try again when one has ended."
            raise GatewayError("RATE_LIMIT_EXCEEDED", message, headers={"Retry-After": "5"})
        self._downloaders.append(caller)
        try:
            async with self._pdf_slots if format == "pdf" else nullcontext():
                yield
        finally:
            self._downloaders.remove(caller)

    async def _self_signed(self, event: Event) -> SelfSignedEvent:
        """Makes the event of a plain ndjson export carry a checkpoint.

        That event is itself among the exported lines, so the file can be verified with nothing but the log's
        key.
        """
        await self.log.settled()
        payload: ExportDetails = {
            **payload_of(event, ExportDetails),
            "handovers": list(self.log.keys.handovers) or None,
        }
        return SelfSignedEvent(**msgspec.structs.asdict(event) | {"metadata": payload})


def _exported(call: AnyCall, events: EventFilter, details: ExportDetails) -> Event:
    times = times_of(events)
    payload: ExportDetails = {
        **details,
        "start_time": times.get("start_time"),
        "end_time": times.get("end_time"),
        "filter": scope_of(events),
    }
    return AUDIT_EXPORTED.event(payload, call.event)


def _format_of(call: Call[ExportQuery]) -> ExportFormat:
    if call.query.format:
        return call.query.format
    weights = accepted_ranges(call.request)
    # Many clients put application/json before */* whatever they fetch, and expect the default format.
    if NDJSON not in weights and (weights.get("*/*") or call.query.proof):
        weights = {NDJSON if name == JSON and weight else name: weight for name, weight in weights.items()}
    return FORMAT_BY_MEDIA_TYPE[negotiate(weights, [NDJSON] if call.query.proof else [*FORMAT_BY_MEDIA_TYPE])]


def _headers(stem: str, media_type: str, extension: str) -> dict[str, str]:
    return _attachment(f"{stem}-{datetime.now(UTC):%Y-%m-%dT%H%M%SZ}.{extension}", media_type)


def _attachment(name: str, media_type: str) -> dict[str, str]:
    return {"Content-Type": media_type, "Content-Disposition": f'attachment; filename="{name}"'}


async def _stream(request: web.Request, chunks: Chunks, headers: dict[str, str]) -> web.StreamResponse:
    """Sends the chunks, and reads each only when the client has taken the one before.

    A failure before the first chunk becomes an ordinary error reply. A later one breaks the connection.
    """
    response = web.StreamResponse(headers=headers)
    async with aclosing(chunks):
        first = await anext(chunks, b"")
        try:
            await response.prepare(request)
            await response.write(first)
            async for chunk in chunks:
                await response.write(chunk)
        except ConnectionError:
            pass
        except BaseException:
            break_off(request)
            raise
    return response
