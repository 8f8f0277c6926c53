"""The routes that list and download archives, and that apply retention at once."""

from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from dataclasses import dataclass

import msgspec
from aiohttp import web

from gateway.api.audit.query import require_whole_log
from gateway.api.framework.paging import Page, PageQuery, page_of
from gateway.api.framework.routes import Call, Route
from gateway.audit.archiving.archives import Archives, State
from gateway.audit.archiving.receipts import RECEIPTS, ArchiveReceipt
from gateway.audit.archiving.retention import ArchiveRefused
from gateway.audit.events.log import AUDIT_EXPORTED, AUDIT_RETENTION_REQUESTED, ExportDetails
from gateway.audit.log import WRITE_ERRORS, AuditLog
from gateway.audit.queries.records import Record, Records
from gateway.errors import GatewayError
from gateway.identity.scopes import Scope
from gateway.investigation.reading import Listing, Paging, listing


class Archive(msgspec.Struct, frozen=True, kw_only=True):
    id: str  # of its `audit.archived` event
    state: State
    log: str
    categories: tuple[str, ...]
    count: int
    first_seq: int
    last_seq: int
    oldest: str
    newest: str
    archived_at: str
    file: str | None = None
    size: int | None = None
    sha256: str | None = None
    for_room: bool = False  # made before its records' time, because of `audit.max_size`


@dataclass(frozen=True)
class ArchiveRoutes:
    log: AuditLog
    records: Records
    archives: Archives
    apply_retention: Callable[[], Awaitable[None]]

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/audit/archives",
                self.find,
                scope=Scope.AUDIT_READ_ALL,
                summary="List archives",
                query=PageQuery,
                returns=Page[Archive],
            ),
            Route(
                "POST",
                "/audit/archives",
                self.archive_now,
                scope=Scope.ADMIN,
                summary="Archive and expire whatever is due, at once",
                status=204,
            ),
            Route(
                "GET",
                "/audit/archives/{id}",
                self.download,
                scope=Scope.AUDIT_READ_ALL,
                summary="Download an archive",
                produces=("application/gzip",),
            ),
        ]

    async def find(self, call: Call[PageQuery]) -> Page[Archive]:
        require_whole_log(call.principal)
        return await page_of(self._listed(call.query.paging()))

    async def _listed(self, paging: Paging) -> Listing[Archive]:
        found = await listing(self.records, RECEIPTS, paging)
        return found.of([await self._describe(record) for record in found.items])

    async def _describe(self, record: Record) -> Archive:
        receipt = ArchiveReceipt.of(record)
        own = {
            "id": record.id,
            "archived_at": record.timestamp,
            "state": await self.archives.state_of(receipt),
        }
        return msgspec.convert({**record.metadata, **own}, Archive)

    async def archive_now(self, call: Call) -> None:
        # Not awaited, since archiving may be what frees the room for this record.
        self.log.record_later(AUDIT_RETENTION_REQUESTED.event({}, call.event, resource_type="log"))
        try:
            await self.apply_retention()
        except (ArchiveRefused, *WRITE_ERRORS) as refusal:
            raise GatewayError("CONFLICT", f"Retention has stopped: {refusal}.") from None

    async def download(self, call: Call) -> web.StreamResponse:
        require_whole_log(call.principal)
        receipt = None
        if record := await self.records.get(call.path["id"].lower()):
            with suppress(ValueError):
                receipt = ArchiveReceipt.of(record)
        if receipt is None:
            raise GatewayError(
                "NOT_FOUND", "There is no such archive. GET /api/v1/audit/archives lists them."
            )
        store = await self.archives.sound_copy(receipt)
        payload: ExportDetails = {"format": "archive", "count": receipt.count}
        exported = AUDIT_EXPORTED.event(
            payload, call.event, resource_type="archive", resource_id=receipt.file
        )
        await self.log.record(exported)
        disposition = f'attachment; filename="{receipt.file}"'
        response = web.StreamResponse(
            headers={"Content-Type": "application/gzip", "Content-Disposition": disposition}
        )
        await response.prepare(call.request)
        async with aclosing(self.archives.read(receipt, store)) as pieces:
            async for piece in pieces:
                await response.write(piece)
        return response
