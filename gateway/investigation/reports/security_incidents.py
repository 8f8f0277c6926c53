"""Every event of the category `security`, and what policy refused."""

from gateway.audit.events.actions import ACTION_DENIED
from gateway.audit.events.authentication import AUTH_FAILED
from gateway.audit.events.security import SECURITY_MISUSE_DETECTED, SECURITY_VIOLATION
from gateway.audit.events.system import SYSTEM_EMERGENCY_STOP
from gateway.audit.queries.records import EventFilter, Record, Records
from gateway.investigation.reading import ALL_GROUPS, Period, count_of, first_records, tally
from gateway.investigation.reports.charting import counted_over_time, ranking
from gateway.investigation.reports.report import MAX_ROWS, Contents, Tone, columns, figure, table
from gateway.investigation.summaries import summary_of

GRAVEST_FIRST: dict[str, Tone] = {"critical": "bad", "warning": "caution", "info": "neutral"}


async def security_incidents(records: Records, events: EventFilter, period: Period) -> Contents:
    incidents, denials = events.but(category="security"), events.but(type=ACTION_DENIED.name)
    groups = await records.aggregate(incidents, by=("type", "severity", "agent_id"), limit=ALL_GROUPS)
    by_type = tally(groups)
    listed: list[Record] = []
    for severity in GRAVEST_FIRST:  # so that a flood of failed logins cannot push the worst out of the table
        listed += await first_records(
            records, incidents.but(severity=severity), MAX_ROWS - len(listed), descending=True
        )
    by_cause = ("agent_id", "service", "metadata.code", "metadata.decision.rule")
    refused = await records.aggregate(denials, by=by_cause, limit=ALL_GROUPS)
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
            figure("failed_authentications", by_type[AUTH_FAILED.name]),
            figure("emergency_stops", by_type[SYSTEM_EMERGENCY_STOP.name]),
            figure("denied_actions", await count_of(records, denials)),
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
        ],
    )
