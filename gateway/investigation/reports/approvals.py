"""The approvals that were asked for in a period, and what has become of them since."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator
from datetime import datetime
from statistics import median

import msgspec

from gateway.audit.events.approvals import APPROVAL_REQUESTED
from gateway.audit.queries.records import EventFilter, Records
from gateway.investigation.approvals import IDS_AT_A_TIME, ApprovalHistory, approval_histories
from gateway.investigation.reading import Period
from gateway.investigation.reports.charting import over_time, ranking
from gateway.investigation.reports.report import (
    MAX_ROWS,
    Contents,
    Series,
    Tone,
    columns,
    figure,
    label_of,
    table,
)

TONES: dict[str, Tone] = {"granted": "good", "denied": "bad", "pending": "caution", "lapsed": "neutral"}
LISTED = columns(
    requested_at="time",
    agent_id="text",
    summary="prose",
    rule="text",
    status="text",
    decided_by="text",
    reason="prose",
    waited_seconds="seconds",
    id="text",
)


async def approvals(records: Records, events: EventFilter, period: Period) -> Contents:
    statuses: Counter[str] = Counter()
    rules: Counter[str] = Counter()
    by_bucket: Counter[tuple[str, int]] = Counter()
    people: dict[str, Counter[str]] = defaultdict(Counter)
    rows: list[dict[str, object]] = []
    waits = []
    async for approval in _requested(records, events):
        statuses[approval.status] += 1
        rules[approval.rule or "(none)"] += 1
        bucket = period.bucket_of(datetime.fromisoformat(approval.requested_at or ""))
        by_bucket[approval.status if approval.status in TONES else "lapsed", bucket] += 1
        for step in approval.steps:
            if step.by:
                people[step.by][step.verb] += 1
        if approval.decided_by and approval.waited_seconds is not None:
            waits.append(approval.waited_seconds)
        if len(rows) < MAX_ROWS:
            rows.append(msgspec.structs.asdict(approval))

    series = [
        Series(label=label_of(status), tone=tone, values=[by_bucket[status, key] for key in period.buckets()])
        for status, tone in TONES.items()
    ]
    decisions = columns(endorsed="count", granted="count", denied="count", revoked="count")
    approvers = [
        {"approver": person, **{column.name: counts[column.name] for column in decisions}}
        for person, counts in sorted(people.items())
    ]
    return Contents(
        figures=[
            figure("requested", statuses.total()),
            *(
                figure(status, statuses[status])
                for status in ("granted", "denied", "expired", "revoked", "pending")
            ),
            figure("median_wait_seconds", median(waits) if waits else None, "seconds"),
        ],
        charts=[
            over_time("Requests, by what became of them", period, series),
            ranking("Requests by rule", rules),
        ],
        tables=[
            table("approvers", "Approvers", [*columns(approver="text"), *decisions], approvers),
            table("approvals", "Requests, newest first", LISTED, rows, statuses.total()),
        ],
    )


async def _requested(records: Records, events: EventFilter) -> AsyncIterator[ApprovalHistory]:
    requests, visible = events.but(type=APPROVAL_REQUESTED.name), EventFilter(visibility=events.visibility)
    cursor = None
    while True:
        page = await records.page(requests, limit=IDS_AT_A_TIME, cursor=cursor)
        ids = filter(None, (request.resource_id for request in page.records))
        for approval in (await approval_histories(records, visible, ids)).values():
            yield approval
        if (cursor := page.next_cursor) is None:
            return
