"""Totals of the requests that a filter selects, which agree with the list of them.

Rollups count verdicts by their type. This corrects them by what became known later: that a person denied a
request, that its approval ran out, or that an attempt was a retry.
"""

from gateway.audit.events.actions import ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.runs import RUN_STARTED
from gateway.audit.queries.records import EventFilter, Group, Grouping, Records, Scalar, any_of, with_values
from gateway.investigation.held_requests import all_distinct
from gateway.investigation.reading import ALL_GROUPS, Period, groups_of_each
from gateway.investigation.requests import RequestSelection
from gateway.investigation.rollups import COUNTED_BY, Breakdown, Rollups
from gateway.investigation.totals import TOP, Totals, totals_for

DENIED, PROPOSED = ACTION_DENIED.name, ACTION_PROPOSED.name
DENIED_BY_A_PERSON = "APPROVAL_DENIED"
_DETAILS = ("code", "decision.rule", "decision.risk.level", "decision.risk.score")


async def request_totals(
    rollups: Rollups, selection: RequestSelection, period: Period, top: int = TOP
) -> Totals:
    events = await selection.counted_events()
    return await totals_for(rollups, events, period, top, _corrections(rollups.records, selection, period))


async def started_runs(records: Records, selection: RequestSelection) -> EventFilter:
    """Matches the start of each run that began in the period, and has a request that the filter selects."""
    starts, run = selection.scope.but(type=RUN_STARTED.name, service=None), ("agent_id", "run_id")
    if not (selection.wanted.narrows or selection.scope.service):
        return starts
    return starts.also(with_values(run, await all_distinct(records, selection.verdicts, run)))


def cause_of_refusal(type: Scalar, code: Scalar) -> Scalar:
    """Gives the code under which a denied request counts. One that a person denied later was told none."""
    return code if type == DENIED else DENIED_BY_A_PERSON


async def _corrections(records: Records, selection: RequestSelection, period: Period) -> Breakdown:
    denied = await selection.waiting_with(["denied"])
    lapsed = await selection.waiting_with(["expired", "revoked"])
    moves = (
        (selection.attempts.also(selection.retries), None),
        (selection.verdicts.also(EventFilter(type=PROPOSED), denied), DENIED),
        (selection.verdicts.also(EventFilter(type=DENIED), lapsed), PROPOSED),
    )
    held = period.of(selection.attempts.also(any_of(selection.retries, denied, lapsed)))
    by = ("type", "agent_id", "service", *(f"metadata.{path}" for path in _DETAILS))
    wanted = [
        Grouping(period.of(verdicts), each)
        for verdicts, _ in moves
        for each in (by, (period.by_bucket, "type"))
    ]
    found = await groups_of_each(records, held, wanted)
    corrections = Breakdown()
    for (_, counts_as), groups, buckets in zip(moves, found[::2], found[1::2], strict=True):
        for group in groups:
            type, agent, service, code, rule, level, score = group.key
            for counted, count in ((type, -group.count), (counts_as, group.count)):
                if counted:
                    corrections.whole.counts.append(_group((counted, None, agent, service), count))
                    corrections.whole.risks.append(_group((level, score), count))
                if counted == DENIED:
                    corrections.whole.denials.append(_group((cause_of_refusal(type, code), rule), count))
        for group in buckets:
            bucket = corrections.buckets[int(group.key[0] or 0)]
            for counted, count in ((group.key[1], -group.count), (counts_as, group.count)):
                if counted:
                    bucket.counts.append(_group((counted, None, None, None), count))
    if selection.wanted.narrows or selection.scope.service:
        # These runs are counted apart, since a run's start has no service and belongs to no request.
        starts = period.of(await started_runs(records, selection))
        for group in await records.aggregate(starts, by=(period.by_bucket, *COUNTED_BY), limit=ALL_GROUPS):
            for rollup in (corrections.whole, corrections.buckets[int(group.key[0] or 0)]):
                rollup.counts.append(_group(group.key[1:], group.count))
    return corrections


def _group(key: tuple[Scalar, ...], count: int) -> Group:
    return Group(key, count, (), "", "")
