"""Every event of the category `security`, the requests that were denied, and what was done in response.

`failed_authentications` includes the count of each `repeated_failures` event. Such an event belongs to no
agent, owner or tenant, so a report that is limited to one leaves it out.
"""

from gateway.audit.events.actions import ACTION_DENIED
from gateway.audit.events.authentication import AUTH_FAILED
from gateway.audit.events.security import SECURITY_MISUSE_DETECTED, SECURITY_VIOLATION
from gateway.audit.events.system import SYSTEM_EMERGENCY_STOP
from gateway.audit.queries.records import EventFilter, Group, Record, Records, Scalar
from gateway.identity.failures import REPEATED_FAILURES
from gateway.investigation.floods import counted_requests
from gateway.investigation.reading import ALL_GROUPS, Period, count_of, first_records, tally
from gateway.investigation.reports.charting import counted_over_time, ranking
from gateway.investigation.reports.report import MAX_ROWS, Contents, Tone, columns, figure, table
from gateway.investigation.reports.responses import responses_table
from gateway.investigation.request_totals import cause_of_refusal
from gateway.investigation.requests import EVERY_REQUEST, RequestFilter, select_requests
from gateway.investigation.summaries import summary_of

GRAVEST_FIRST: dict[str, Tone] = {"critical": "bad", "warning": "caution", "info": "neutral"}


async def security_incidents(
    records: Records, events: EventFilter, period: Period, wanted: RequestFilter = EVERY_REQUEST
) -> Contents:
    selection = await select_requests(records, events, wanted)
    counted = await selection.counted_events()
    incidents = counted.but(category="security")
    groups = await records.aggregate(incidents, by=("type", "severity", "agent_id"), limit=ALL_GROUPS)
    by_type = tally(groups)
    listed: list[Record] = []
    for severity in GRAVEST_FIRST:  # so that a flood of failed logins cannot push the worst out of the table
        listed += await first_records(
            records, incidents.but(severity=severity), MAX_ROWS - len(listed), descending=True
        )
    refused, denied_actions = await _denials(records, await selection.denied(), counted)
    failed_authentications = await _failed_authentications(records, incidents)
    by_bucket = await records.aggregate(incidents, by=("severity", period.by_bucket))

    incident_rows = [
        {
            "time": record.timestamp,
            "severity": record.severity,
            "type": record.type,
            "agent": record.agent_id,
            "what": summary_of(record),
            "address": record.ip_address,
            "seq": record.seq,
        }
        for record in listed
    ]
    incident_columns = columns(
        time="time", severity="text", type="text", agent="text", what="prose", address="text", seq="count"
    )
    denial_columns = columns(
        agent="text", service="text", code="text", rule="text", count="count", first="time", last="time"
    )
    denial_rows = [
        dict(zip((column.name for column in denial_columns), values, strict=True))
        for values in ((*group.key, group.count, group.first, group.last) for group in refused[:MAX_ROWS])
    ]
    return Contents(
        figures=[
            figure("incidents", by_type.total()),
            figure("critical", tally(groups, 1)["critical"]),
            figure("violations", by_type[SECURITY_VIOLATION.name]),
            figure("anomalies", by_type[SECURITY_MISUSE_DETECTED.name]),
            figure("failed_authentications", failed_authentications),
            figure("emergency_stops", by_type[SYSTEM_EMERGENCY_STOP.name]),
            figure("denied_actions", denied_actions),
        ],
        charts=[
            counted_over_time("Incidents over time", period, by_bucket, GRAVEST_FIRST),
            ranking("Incidents by type", by_type),
            ranking("Incidents by agent", tally(groups, 2)),
            ranking("Denied actions by agent", tally(refused), "bad"),
        ],
        tables=[
            table("incidents", "Incidents, gravest first", incident_columns, incident_rows, by_type.total()),
            table("denials", "Denied actions", denial_columns, denial_rows, len(refused)),
            await responses_table(records, counted, listed),
        ],
    )


async def _denials(records: Records, recorded: EventFilter, events: EventFilter) -> tuple[list[Group], int]:
    """Gives the denied requests by agent, service, code and rule, largest group first, and their number.

    Both include the requests that a flood's summary counts.
    """
    groups: dict[tuple[Scalar, ...], Group] = {}

    def add(key: tuple[Scalar, ...], count: int, first: str, last: str) -> None:
        known = groups.get(key) or Group(key, 0, (), first, last)
        groups[key] = Group(key, known.count + count, (), min(known.first, first), max(known.last, last))

    by_cause = ("agent_id", "service", "type", "metadata.code", "metadata.decision.rule")
    for group in await records.aggregate(recorded, by=by_cause, limit=ALL_GROUPS):
        agent, service, type, code, rule = group.key
        add((agent, service, cause_of_refusal(type, code), rule), group.count, group.first, group.last)
    total = await count_of(records, recorded)
    async for flood in counted_requests(records, events):
        if flood.type == ACTION_DENIED.name:
            time = flood.summary.timestamp
            add((flood.summary.agent_id, flood.service, flood.code, flood.rule), flood.count, time, time)
            total += flood.count
    return sorted(groups.values(), key=lambda group: -group.count), total


async def _failed_authentications(records: Records, incidents: EventFilter) -> int:
    """Counts each `auth.failed` as one failure, and a summary of repeated failures as its `count`."""
    groups = await records.aggregate(
        incidents.but(type=AUTH_FAILED.name), by=("metadata.reason",), sums=("metadata.count",)
    )
    return sum(int(group.sums[0]) if group.key == (REPEATED_FAILURES,) else group.count for group in groups)
