"""Plain events as a report, for the PDF export."""

from contextlib import aclosing

from gateway.audit.queries.records import EventFilter, Record, Records
from gateway.investigation.reading import tally
from gateway.investigation.reports.citing import cited
from gateway.investigation.reports.report import Contents, Report, columns, figure, table
from gateway.investigation.summaries import summary_of

# A PDF is laid out whole before its first byte is known, so it cannot stream.
MAX_EVENTS = 10_000
COLUMNS = columns(
    seq="count", time="time", type="text", actor="text", outcome="text", what="prose", client="prose"
)


async def event_listing(records: Records, events: EventFilter, author: str) -> Report:
    rows = []
    async with aclosing(records.scan(events)) as scan:
        async for record in scan:
            rows.append(_row(record))
            if len(rows) == MAX_EVENTS:
                break
    groups = await records.aggregate(events, by=("outcome", "severity"))
    outcomes, severities = tally(groups, 0), tally(groups, 1)
    contents = Contents(
        figures=[
            figure("events", outcomes.total()),
            figure("failures", outcomes["failure"]),
            figure("warnings", severities["warning"]),
            figure("critical", severities["critical"]),
        ],
        charts=[],
        tables=[table("events", "Events", COLUMNS, rows, outcomes.total())],
    )
    return await cited(records, events, contents, name="events", title="Audit events", author=author)


def _row(record: Record) -> dict[str, object]:
    return {
        "seq": record.seq,
        "time": record.timestamp,
        "type": record.type,
        "actor": record.actor_id or record.actor_type,
        "outcome": record.outcome,
        "what": summary_of(record),
        "client": " ".join(filter(None, (record.ip_address, record.user_agent))),
    }
