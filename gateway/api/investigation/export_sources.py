"""Decides where an export's records come from: the log alone, or its archives too."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from msgspec import Meta

from gateway.api.audit.query import timed_filter
from gateway.api.audit.requests import EventRequestQuery, events_behind, request_filter, request_scope
from gateway.api.framework.routes import Call
from gateway.audit.archiving.archives import Archives
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import EventFilter, Records
from gateway.errors import GatewayError
from gateway.investigation.requests import EVERY_REQUEST

if TYPE_CHECKING:
    from gateway.investigation.export.archived import ArchivedPeriods

EPOCH = datetime.fromtimestamp(0, UTC)
# What a file lacks is said in its signed filter under the first name, and in the reply under the second.
LEFT_OUT = "archived_and_left_out_until", "X-Gateway-Archived-Until"
DESTROYED = "destroyed_by_retention_until", "X-Gateway-Destroyed-Until"

ArchiveChoice = Literal["include", "exclude"]


class SourceQuery(EventRequestQuery, kw_only=True):
    archives: (
        Annotated[
            ArchiveChoice,
            Meta(description="Whether to read archives. By default, if the period reaches them"),
        ]
        | None
    ) = None


class ExportSource(NamedTuple):
    records: Records
    events: EventFilter
    headers: dict[str, str]

    def lacking(self, gap: tuple[str, str], until: str | None) -> "ExportSource":
        if until is None:
            return self
        events = self.events.but(description={**self.events.description, gap[0]: until})
        return ExportSource(self.records, events, {gap[1]: until})


@dataclass
class ExportSources:
    log: AuditLog
    records: Records
    archives: Archives
    folder: Path  # for scratch files

    @cached_property
    def periods(self) -> "ArchivedPeriods":
        from gateway.investigation.export.archived import ArchivedPeriods

        return ArchivedPeriods(self.records, self.archives, self.folder, self.log.throttle)

    async def archived_until(self, call: Call[EventRequestQuery]) -> str | None:
        """Gives the time of the newest archived event of the query's kinds, unless it starts after that."""
        events = timed_filter(call.query, call.principal, self.log)
        scope = events if request_filter(call.query) == EVERY_REQUEST else request_scope(events)
        try:
            await self.records.check_window(scope.but(start_time=scope.start_time or EPOCH))
        except GatewayError as error:
            if error.code != "RETENTION_WINDOW_EXCEEDED":
                raise
            return str(error.details["archived_until"])
        return None

    @asynccontextmanager
    async def open(
        self, call: Call[EventRequestQuery], archives: ArchiveChoice | None
    ) -> AsyncIterator[ExportSource]:
        """Gives the query's events, and says in their filter and in headers what retention keeps from them.

        Without a choice, a query with a bound in time or in seq gets all of its events or an error, and one
        with no bound gets the hot ones.
        """
        from gateway.investigation.export.archived import candidates

        events, wanted = timed_filter(call.query, call.principal, self.log), request_filter(call.query)
        of_requests = wanted != EVERY_REQUEST
        scope = request_scope(events) if of_requests else events
        needed = candidates(scope, of_requests=of_requests)
        is_bounded = any((events.start_time, events.end_time, events.start_seq, events.end_seq))
        if archives == "exclude" or not (archives or is_bounded):
            source = ExportSource(self.records, await events_behind(self.records, events, wanted), {})
            yield source.lacking(LEFT_OUT, await self.archived_until(call))
        elif not await self.periods.reaches(needed):
            yield ExportSource(self.records, await events_behind(self.records, events, wanted), {})
        else:
            restoring = self.periods.restored(scope, needed, call.principal.id, whole=archives is None)
            async with restoring as (records, destroyed_until):
                source = ExportSource(records, await events_behind(records, events, wanted), {})
                yield source.lacking(DESTROYED, destroyed_until)
