"""Works out the standing of each held request: whether it is a retry, and who answered it how.

`held_requests` defines these by reading all the approvals of a period. This applies that definition only to
the verdicts that new records bear on, so that the result can be stored, and a list need read no approval.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import aclosing
from datetime import datetime
from typing import NamedTuple

from gateway.audit.backends.sqlite.database import as_json
from gateway.audit.backends.sqlite.summaries.store import Standing, SummaryStore
from gateway.audit.events.approvals import APPROVAL_GRANTED
from gateway.audit.events.system import SYSTEM_CLOCK_SET_BACK
from gateway.audit.queries.records import EventFilter, Records, StandingMatch, any_of, with_values
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.investigation.held_requests import (
    ANSWERED,
    APPROVAL_ID,
    EVERY_STEP,
    GRANT_ID,
    LEFT_WHILE_HELD,
    LONGEST_HOLD,
    SAME_REQUEST,
    UNSENT,
    WHOSE,
    WINDOW_MARGIN,
    HeldRequests,
    Window,
    all_distinct,
    naming,
    sent_under,
    windows_among,
)

EARLY_VERDICTS = 10_000  # records by which a verdict may precede the event of the approval that it names
_VERDICTS, _STEPS = EventFilter(type=VERDICTS), EventFilter(type=EVERY_STEP)


class _Verdict(NamedTuple):
    seq: int
    time: datetime
    action: str
    named: str  # the approval that it waited for
    grant: str
    service: str
    whose: tuple[str, ...]
    request: tuple[str, ...]  # empty unless it was asked for, since a URL can be very long


class _Step(NamedTuple):
    seq: int
    approval: str
    action: str
    type: str
    whose: tuple[str, ...]


class StandingReader:
    """Reads the log from one seq on, a range after the other."""

    def __init__(self, records: Records, store: SummaryStore) -> None:
        self._records = records
        self._store = store
        self._windows: dict[str, Window] = {}  # those that may still be open
        self.knows_earlier_windows = False
        # Of the last range: the awaited actions whose verdicts it holds, and those that it leaves awaited.
        self.recorded: Collection[str] = ()
        self.unrecorded: Collection[str] = ()

    async def read_windows(self, last: int) -> None:
        """Reads every grant up to this seq. Until that is done, each range's verdicts are read for theirs."""
        self._keep(await windows_among(self._records, EventFilter(end_seq=last)))
        self.knows_earlier_windows = True

    def _keep(self, windows: Iterable[Window]) -> None:
        self._windows |= {each.id: each for each in windows}

    async def changes(
        self, first: int, last: int, awaited: Collection[str] = ()
    ) -> dict[int, Standing | None]:
        """Gives the standings that differ from the stored ones, of the verdicts that this range bears on.

        `awaited` are actions that opened or used an approval, and whose verdicts may lie in the range.
        """
        new = EventFilter(start_seq=first, end_seq=last)
        about_approvals = any_of(
            EventFilter(type=(*EVERY_STEP, SYSTEM_CLOCK_SET_BACK.name)), ANSWERED, LEFT_WHILE_HELD
        )
        related = new.but(type=(*EVERY_STEP, *UNSENT, SYSTEM_CLOCK_SET_BACK.name)).also(about_approvals)
        rows = await all_distinct(self._records, related, ("type", "resource_id", "action_id"))
        changed = {id for type, id, _ in rows if type in EVERY_STEP}
        actions = {action for type, _, action in rows if type in UNSENT}
        self.recorded = arrived = _actions(await self._verdicts(new.but(action_id=tuple(awaited))))
        changed |= {step.approval for step in await self._steps(action_id=arrived)}

        true: dict[int, Standing] = {}
        windows = await self._windows_of(new, {type for type, _, _ in rows})
        for verdict in await self._verdicts(
            EventFilter(end_seq=last).also(self._under(windows.values(), first, changed))
        ):
            if (window := windows.get(verdict.grant)) and _is_under(verdict, window):
                true[verdict.seq] = Standing(
                    False, None, _listed(window.approved_by), verdict.whose != window.whose
                )
        stored = await self._store.standings(first, last, [seq for seq in true if seq < first])
        # Any other that is stored is worked out again, in case it has lost its grounds.
        if others := [seq for seq, standing in stored.items() if true.get(seq) != standing]:
            marked = EventFilter(start_seq=min(others), end_seq=last, standing=StandingMatch())
            unexplained = set(others)
            actions |= {each.action for each in await self._verdicts(marked) if each.seq in unexplained}
        self.unrecorded = ()
        if changed or actions:
            true |= await self._standings(changed, actions, last)
            stored |= await self._store.standings(1, 0, list(true))
        return {seq: true.get(seq) for seq in stored.keys() | true.keys() if true.get(seq) != stored.get(seq)}

    async def _windows_of(self, new: EventFilter, types: Collection[str]) -> dict[str, Window]:
        """Gives the windows that a verdict in the range may have been sent under, and forgets the ended."""
        went_back = SYSTEM_CLOCK_SET_BACK.name in types
        if went_back or APPROVAL_GRANTED.name in types:
            self._keep(await windows_among(self._records, new.but(start_seq=None) if went_back else new))
        if not self.knows_earlier_windows:
            grants = tuple(id for (id,) in await self._rows(new.also(_VERDICTS), (GRANT_ID,)) if id)
            self._keep(await windows_among(self._records, EventFilter(resource_id=grants)))
        if self._windows and not went_back:
            # The clock only rose in this range, so no later record is older than its first.
            for (oldest,) in await self._rows(new.but(end_seq=new.start_seq), ("timestamp",)):
                since = datetime.fromisoformat(oldest) - WINDOW_MARGIN
                self._windows = {id: each for id, each in self._windows.items() if each.end >= since}
        return dict(self._windows)

    @staticmethod
    def _under(windows: Collection[Window], first: int, changed: Collection[str]) -> EventFilter:
        """A verdict can be written just before its window's grant, so a new window is sought further back."""
        earliest = first - EARLY_VERDICTS if any(each.id in changed for each in windows) else first
        return sent_under(sorted(windows, key=lambda each: each.start)).but(start_seq=max(1, earliest))

    async def _standings(self, changed: set[str], actions: set[str], last: int) -> dict[int, Standing]:
        """Works out the standings of these actions, and of every attempt at the changed approvals."""
        steps = await self._steps(resource_id=tuple(changed))
        verdicts = await self._verdicts(EventFilter(action_id=(*actions, *_actions(steps))), SAME_REQUEST)
        asked = {step.approval for step in steps if step.type == EVERY_STEP[0]}
        first = min(step.seq for step in steps) - EARLY_VERDICTS if changed and asked == changed else 1
        verdicts += await self._verdicts(
            EventFilter(start_seq=max(1, first), end_seq=last).also(naming(changed)), SAME_REQUEST
        )
        # A request that was left during a hold is a retry if an approval is about the same request.
        left = await self._verdicts(LEFT_WHILE_HELD.also(_same_as(verdicts)), SAME_REQUEST)
        twins = await self._verdicts(EventFilter(standing=StandingMatch()).also(_same_as(left)))
        verdicts = list({each.seq: each for each in verdicts + left}.values())

        named = {each.named for each in verdicts + twins} - {""}
        ids = (
            changed
            | named
            | {step.approval for step in await self._steps(action_id=_actions(verdicts + twins))}
        )
        held = await HeldRequests.of(self._records, ids, named)
        approval_of = {
            action: each.id
            for each in held.by_id.values()
            for action in (each.opened_by, each.used_by)
            if action
        }
        attempts = await self._verdicts(EventFilter(action_id=tuple(approval_of)), SAME_REQUEST)
        # A later one may have been written since `held` was read, so it stays awaited until its own range.
        recorded = {each.action for each in attempts if each.seq <= last}
        self.unrecorded = [
            action for action, id in approval_of.items() if action not in recorded and id in changed
        ]

        among = _VERDICTS.but(action_id=_actions(verdicts))
        retries = await self._seqs(among.also(held.retries()))
        statuses: dict[int, str] = {}
        for status in {each.status for each in held.by_id.values()}:
            statuses |= dict.fromkeys(await self._seqs(among.also(held.waiting_with([status]))), status)
        people: dict[int, set[str]] = defaultdict(set)
        for person in {person for each in held.by_id.values() for person in each.answered_by}:
            for seq in await self._seqs(among.also(held.answered_by({person}))):
                people[seq].add(person)
        grants = tuple({each.grant for each in verdicts} - {""})
        windows = {
            each.id: each for each in await windows_among(self._records, EventFilter(resource_id=grants))
        }

        scopes = _Scopes(held, await self._steps(resource_id=tuple(ids)), attempts)
        standings = {}
        for verdict in verdicts:
            seq, window = verdict.seq, windows.get(verdict.grant)
            window = window if window and _is_under(verdict, window) else None
            if window or seq in retries or scopes.approvals_of(verdict):
                standings[seq] = Standing(
                    seq in retries,
                    statuses.get(seq),
                    _listed({*people[seq], *(window.approved_by if window else ())}),
                    bool(window and window.whose != verdict.whose) or scopes.differ(verdict, seq in retries),
                )
        return standings

    async def _verdicts(self, events: EventFilter, request: tuple[str, ...] = ()) -> list[_Verdict]:
        paths = ("seq", "timestamp", "action_id", APPROVAL_ID, GRANT_ID, "service", *WHOSE, *request)
        return [
            _Verdict(
                int(row[0]), datetime.fromisoformat(row[1]), row[2], row[3], row[4], row[5], row[6:9], row[9:]
            )
            for row in await self._rows(events.also(_VERDICTS), paths)
        ]

    async def _steps(self, **conditions: tuple[str, ...]) -> list[_Step]:
        rows = await self._rows(_STEPS.but(**conditions), ("seq", "resource_id", "action_id", "type", *WHOSE))
        return [_Step(int(row[0]), row[1], row[2], row[3], row[4:]) for row in rows]

    async def _rows(self, events: EventFilter, paths: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [] if events.is_empty else await all_distinct(self._records, events, paths)

    async def _seqs(self, events: EventFilter) -> set[int]:
        async with aclosing(self._records.seqs(events)) as batches:
            return {seq async for batch in batches for seq in batch}


class _Scopes:
    """Tells which standings rest on records that a query for one owner, tenant or period would not read."""

    def __init__(self, held: HeldRequests, steps: list[_Step], attempts: list[_Verdict]) -> None:
        self._known = held.by_id.keys()
        self._by_action: dict[str, set[str]] = defaultdict(set)
        self._whose: dict[str, set[tuple[str, ...]]] = defaultdict(set)
        self._times: dict[tuple[str, ...], list[datetime]] = defaultdict(list)
        for each in held.by_id.values():
            for action in (each.opened_by, each.used_by):
                self._by_action[action].add(each.id)
        for step in steps:
            self._whose[step.approval].add(step.whose)
        for attempt in attempts:
            self._times[attempt.whose + attempt.request].append(attempt.time)
            for id in self._by_action[attempt.action]:
                self._whose[id].add(attempt.whose)

    def approvals_of(self, verdict: _Verdict) -> set[str]:
        return self._by_action[verdict.action] | (self._known & {verdict.named})

    def differ(self, verdict: _Verdict, is_retry: bool) -> bool:
        if approvals := self.approvals_of(verdict):
            return any(self._whose[id] != {verdict.whose} for id in approvals)
        times = self._times[verdict.whose + verdict.request]
        return is_retry and not any(abs(time - verdict.time) < LONGEST_HOLD / 2 for time in times)


def _is_under(verdict: _Verdict, window: Window) -> bool:
    is_open = window.start - WINDOW_MARGIN <= verdict.time < window.end + WINDOW_MARGIN
    return is_open and (verdict.whose[0], verdict.service) == (window.agent_id, window.service)


def _actions(events: Iterable[_Verdict | _Step]) -> tuple[str, ...]:
    return tuple({each.action for each in events} - {""})


def _same_as(verdicts: list[_Verdict]) -> EventFilter:
    agents = EventFilter(agent_id=tuple({each.whose[0] for each in verdicts}))
    return agents.also(with_values(SAME_REQUEST, {each.request for each in verdicts}))


def _listed(people: Iterable[str]) -> str | None:
    return as_json(sorted(set(people))) if people else None
