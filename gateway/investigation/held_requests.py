"""Which verdicts belong to which approval, as filters.

A verdict does not say what a person answered later, nor that the agent sent the request again. Approvals are
few beside requests, so those of a period are read once, and then named in a filter that the database runs.
"""

import asyncio
import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.approvals import APPROVAL_GRANTED, APPROVAL_USED
from gateway.audit.events.base import names
from gateway.audit.queries.records import EventFilter, Records, TextMatch, any_of, with_values
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.errors import GatewayError
from gateway.investigation.approvals import STEPS, ApprovalStatus, status_after

MAX_READ = 250_000  # rows of one reading; an approval has about three
ROWS_A_TURN = 1000
LONGEST_HOLD = timedelta(days=1)  # how far from a request's verdict the events of its approval are sought
WINDOW_MARGIN = timedelta(minutes=5)  # between a grant and the record of a request that it let through
MAX_WINDOW_RANGES = 16
HOST_RULE = "builtin:unknown_host"

APPROVAL_ID, GRANT_ID = "metadata.approval_id", "metadata.approval.id"
WHOSE = ("agent_id", "owner_id", "tenant_id")
# Two attempts at one request have these in common.
SAME_REQUEST = (
    "agent_id",
    *(f"metadata.{name}" for name in ("method", "host", "path", "query", "body_sha256")),
)
EVERY_STEP = (*STEPS, APPROVAL_USED.name)
UNSENT = names(ACTION_PROPOSED, ACTION_DENIED)
# The attempts that were answered with their approval's id.
ANSWERED = EventFilter(type=UNSENT, metadata={"code": ("APPROVAL_PENDING", "APPROVAL_DENIED")})
LEFT_WHILE_HELD = EventFilter(
    type=ACTION_PROPOSED.name, metadata={"code": ("CLIENT_LEFT",), "decision.verdict": ("require_approval",)}
)


@dataclass(slots=True)
class HeldRequest:
    """What the events of one approval say. Actions are named by their ids."""

    id: str
    is_about_host: bool = False  # and so several different requests may wait for it
    verbs: set[str] = field(default_factory=set)
    approved_by: tuple[str, ...] = ()
    denied_by: tuple[str, ...] = ()
    opened_by: str = ""
    used_by: str = ""

    @property
    def status(self) -> ApprovalStatus:
        return status_after(self.verbs)

    @property
    def answered_by(self) -> tuple[str, ...]:
        return self.denied_by or self.approved_by


class Attempt(NamedTuple):
    code: str
    waited_for: str  # the approval, if it was not sent for want of an answer or because of one
    names_it: bool
    request: tuple[str, ...]  # its values of SAME_REQUEST


class HeldRequests:
    """The approvals of a period, with the attempts that opened and used them."""

    def __init__(self) -> None:
        self.by_id: dict[str, HeldRequest] = {}
        self._attempts: dict[str, Attempt] = {}

    @classmethod
    async def read(cls, records: Records, events: EventFilter) -> "HeldRequests":
        """Reads those that can bear on the verdicts among `events`. Raises TOO_LARGE past MAX_READ."""
        whose = of_same_agents(events)
        start, end = events.start_time, events.end_time
        answered = whose.but(start_time=start, end_time=end).also(ANSWERED)
        named = {id for (id,) in await all_distinct(records, answered, (APPROVAL_ID,))}
        steps = whose.but(type=EVERY_STEP)
        if start or end:
            near = steps.but(start_time=moved(start, -LONGEST_HOLD), end_time=moved(end, LONGEST_HOLD))
            nearby = {id for (id,) in await all_distinct(records, near, ("resource_id",))}
            steps = steps.but(resource_id=tuple(named | nearby))
        return await cls._read(records, whose, steps, named)

    @classmethod
    async def of(cls, records: Records, ids: Collection[str], named: Collection[str]) -> "HeldRequests":
        """Reads these approvals. `named` are those of them that a verdict is known to name."""
        return await cls._read(
            records, EventFilter(), EventFilter(type=EVERY_STEP, resource_id=tuple(ids)), named
        )

    @classmethod
    async def _read(
        cls, records: Records, whose: EventFilter, steps: EventFilter, named: Collection[str]
    ) -> "HeldRequests":
        held = cls()
        await held._read_steps(records, steps)
        actions = {action for each in held.by_id.values() for action in (each.opened_by, each.used_by)}
        await held._read_attempts(records, whose, actions)
        for each in map(held.by_id.get, named):
            # A crash during the hold leaves no verdict of the opening attempt. The next takes its place.
            if each and not {each.opened_by, each.used_by} & held._attempts.keys():
                later = await records.page(whose.also(naming([each.id])), limit=1, descending=False)
                for first in later.records:
                    each.opened_by = first.action_id or ""
                    await held._read_attempts(records, whose, [each.opened_by])
        return held

    async def _read_steps(self, records: Records, steps: EventFilter) -> None:
        paths = ("resource_id", "type", "action_id", "actor_type", "actor_id", "metadata.rule")
        for number, row in enumerate(await all_distinct(records, steps, paths)):
            id, type, action, actor_type, actor, rule = row
            held = self.by_id.get(id) or self.by_id.setdefault(id, HeldRequest(id))
            held.is_about_host |= rule == HOST_RULE
            held.verbs.add(verb := type.removeprefix("approval."))
            if verb == "requested":
                held.opened_by = action
            elif verb == "used":
                held.used_by = action
            elif verb == "denied" and actor_type == "user":
                held.denied_by += (actor,)
            elif verb in ("endorsed", "granted") and actor_type == "user":
                held.approved_by += (actor,)
            if not number % ROWS_A_TURN:
                await asyncio.sleep(0)

    async def _read_attempts(self, records: Records, whose: EventFilter, actions: Iterable[str]) -> None:
        opened = {held.opened_by: id for id, held in sorted(self.by_id.items())}  # the latest, of several
        paths = ("action_id", "metadata.code", APPROVAL_ID, GRANT_ID, *SAME_REQUEST)
        verdicts = whose.but(type=VERDICTS, action_id=tuple(filter(None, actions)))
        for number, row in enumerate(await all_distinct(records, verdicts, paths)):
            action, code, named, grant = row[:4]
            waited_for = named or (opened.get(action, "") if code and not grant else "")
            self._attempts[action] = Attempt(code, waited_for, bool(named), row[4:])
            if not number % ROWS_A_TURN:
                await asyncio.sleep(0)

    def waiting_with(self, statuses: Collection[ApprovalStatus]) -> EventFilter:
        """Matches the attempts that were not sent, and waited for an approval with one of these statuses."""
        approvals = {id for id, each in self.by_id.items() if each.status in statuses}
        return any_of(naming(approvals), self._cut_short(approvals))

    def answered_by(self, people: set[str]) -> EventFilter:
        """Matches the attempts at the approvals that one of these people approved or denied."""
        return self.attempts_of(
            {id for id, each in self.by_id.items() if people.intersection(each.answered_by)}
        )

    def attempts_of(self, approvals: Collection[str]) -> EventFilter:
        """Matches the attempts that opened these approvals, waited for them or used their grants."""
        held = [self.by_id[id] for id in approvals if id in self.by_id]
        actions = {action for each in held for action in (each.opened_by, each.used_by) if action}
        return any_of(EventFilter(type=VERDICTS, action_id=tuple(actions)), naming(approvals))

    def retries(self, approvals: Collection[str] | None = None) -> EventFilter:
        """Matches each attempt at a held request but the one that stands for it.

        That is the one that used the grant, or else the first.
        """
        about_one, about_hosts, requests, kept = set(), set(), set(), set()
        for held in self.by_id.values():
            if approvals is not None and held.id not in approvals:
                continue
            standing: dict[tuple[str, ...] | None, str] = {}
            for action in (held.opened_by, held.used_by):
                if attempt := self._attempts.get(action):
                    standing[attempt.request if held.is_about_host else None] = action
                    requests.add(attempt.request)
            for request, action in standing.items():
                if self._attempts[action].code and self._attempts[action].waited_for in ("", held.id):
                    kept.add(action)
                if request:
                    about_hosts.add((held.id, *request))
                else:
                    about_one.add(held.id)
        return any_of(
            naming(about_one),
            ANSWERED.also(with_values((APPROVAL_ID, *SAME_REQUEST), about_hosts)),
            self._cut_short(about_one | {row[0] for row in about_hosts}),
            # An agent that leaves while it waits for an approval that was open already is told no id.
            LEFT_WHILE_HELD.also(with_values(SAME_REQUEST, requests)).without(self._of_others(approvals)),
        ).without(with_values(("action_id",), ((action,) for action in kept)))

    def _of_others(self, approvals: Collection[str] | None) -> EventFilter:
        return any_of() if approvals is None else self._cut_short(self.by_id.keys() - set(approvals))

    def _cut_short(self, approvals: Collection[str]) -> EventFilter:
        """Matches the attempts that opened one of these approvals, and ended before they could name it."""
        found = {
            action: each.code
            for action, each in self._attempts.items()
            if not each.names_it and each.waited_for in approvals
        }
        with_their_codes = EventFilter(type=UNSENT, metadata={"code": tuple(set(found.values()))})
        return with_their_codes.also(with_values(("action_id",), ((action,) for action in found)))


class Window(NamedTuple):
    id: str
    agent_id: str
    service: str
    approved_by: list[str]
    start: datetime
    end: datetime
    whose: tuple[str, ...]  # its agent, owner and tenant


async def windows_open_in(records: Records, events: EventFilter) -> list[Window]:
    """Gives the windows that were open at some time in the filter's period, earliest first."""
    granted = of_same_agents(events).but(end_time=moved(events.end_time, WINDOW_MARGIN))
    since = moved(events.start_time, -WINDOW_MARGIN)
    return [each for each in await windows_among(records, granted) if since is None or each.end >= since]


async def windows_among(records: Records, events: EventFilter) -> list[Window]:
    """Gives the windows that were granted by one of these events, earliest first."""
    ends_at = "metadata.window_ends_at"
    grants = events.but(
        type=APPROVAL_GRANTED.name,
        text=TextMatch((ends_at,), "Z"),  # which every time ends in
    )
    paths = ("timestamp", ends_at, "resource_id", "service", "metadata.approved_by", *WHOSE)
    return [
        Window(
            id,
            whose[0],
            service,
            json.loads(people or "[]"),
            datetime.fromisoformat(start),
            datetime.fromisoformat(end),
            tuple(whose),
        )
        for start, end, id, service, people, *whose in sorted(await all_distinct(records, grants, paths))
    ]


def sent_under(windows: Sequence[Window]) -> EventFilter:
    """Matches the requests that were sent under these windows, which come earliest first.

    No index finds a verdict by its grant. So this reads the verdicts of the windows' own agents, services and
    times, with the windows that lie closest together taken as one.
    """
    by_gap = sorted(range(1, len(windows)), key=lambda at: windows[at - 1].end - windows[at].start)
    cuts = [0, *sorted(by_gap[: MAX_WINDOW_RANGES - 1]), len(windows)]
    groups = [windows[first:after] for first, after in pairwise(cuts) if first < after]
    return any_of(
        *(
            EventFilter(
                type=ACTION_AUTHORIZED.name,
                agent_id=tuple({window.agent_id for window in group}),
                service=tuple({window.service for window in group}),
                start_time=group[0].start - WINDOW_MARGIN,
                end_time=max(window.end for window in group) + WINDOW_MARGIN,
            ).also(with_values((GRANT_ID,), ((window.id,) for window in group)))
            for group in groups
        )
    )


def of_same_agents(events: EventFilter) -> EventFilter:
    """Keeps the conditions that hold alike for a request, its retries and the events of its approval."""
    return EventFilter(
        agent_id=events.agent_id,
        owner_id=events.owner_id,
        tenant_id=events.tenant_id,
        visibility=events.visibility,
    )


async def all_distinct(records: Records, events: EventFilter, paths: Sequence[str]) -> list[tuple[str, ...]]:
    """Gives all of `Records.distinct`, or raises TOO_LARGE, since a part would give wrong counts."""
    rows = await records.distinct(events, paths, MAX_READ + 1)
    if len(rows) > MAX_READ:
        message = "This period has too many approvals to join with their requests. Choose a shorter one."
        raise GatewayError("TOO_LARGE", message, limit=MAX_READ)
    return rows


def moved(time: datetime | None, by: timedelta) -> datetime | None:
    try:
        return time and time + by
    except OverflowError:
        return time


def naming(approvals: Iterable[str]) -> EventFilter:
    """Matches the attempts that were answered with the id of one of these approvals."""
    return ANSWERED.also(with_values((APPROVAL_ID,), ((id,) for id in approvals)))
