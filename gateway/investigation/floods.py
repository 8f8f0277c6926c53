"""Reads the requests that a `security.refusal_flood` event counts, which have no events of their own.

They count at the time of that event, up to a minute after the requests. Those beyond its commonest kinds have
the code OTHER and no service. The event names no run, address, risk or capability, so a view that filters or
groups by one of these leaves them out.
"""

from collections.abc import AsyncIterator, Iterator
from contextlib import aclosing

import msgspec

from gateway.audit.events.actions import ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.base import payload_of
from gateway.audit.events.security import SECURITY_REFUSAL_FLOOD, RefusalFlood
from gateway.audit.queries.records import EventFilter, Record, Records

UNLISTED = "OTHER"  # the code of the requests that a summary counts without listing their kind


class CountedRequests(msgspec.Struct, frozen=True):
    """Requests of one agent that ended alike. They take their agent and their time from `summary`."""

    summary: Record
    service: str | None
    code: str
    rule: str | None
    count: int

    @property
    def type(self) -> str:
        """The type of the event that each would have had. A request whose client left was not denied."""
        return ACTION_PROPOSED.name if self.code == "CLIENT_LEFT" else ACTION_DENIED.name


async def counted_requests(records: Records, events: EventFilter) -> AsyncIterator[CountedRequests]:
    """Yields what the summaries within the filter count, oldest first. The filter's `type` is ignored.

    One summary covers several services, so a condition on the service selects among its kinds. A summary
    names no run and no address, so a condition on either selects nothing.
    """
    services = events.matches().get("service")
    summaries = events.but(type=SECURITY_REFUSAL_FLOOD.name, service=None)
    async with aclosing(records.scan(summaries)) as scan:
        async for summary in scan:
            for requests in _counted_in(summary):
                if services is None or requests.service in services:
                    yield requests


def _counted_in(summary: Record) -> Iterator[CountedRequests]:
    flood = payload_of(summary, RefusalFlood)
    unlisted, kinds = flood.get("count", 0), flood.get("kinds")
    # The log stores a hash in place of a list that is too large.
    for kind in kinds if isinstance(kinds, list) else ():
        unlisted -= kind["count"]
        yield CountedRequests(summary, kind.get("service"), kind["code"], kind.get("rule"), kind["count"])
    if unlisted > 0:
        yield CountedRequests(summary, None, UNLISTED, None, unlisted)
