"""The one definition of a filter on requests, which the list, totals, reports and exports all use.

`select_requests` turns it into event filters, so each of those reads the log as it does for any other filter.

With `attempts=last`, the attempt that used the grant stands for a held request, or else the first one does. A
request that is sent again after its approval has expired is a new request.

`text`, `host` and `pod` have no index, and bodies are not searched. A list says in `searched_back_to` where a
search stopped. Totals, reports and exports are never partial, so they answer TOO_LARGE instead.
"""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime
from typing import Literal, get_args

import msgspec

from gateway.audit.backends.sqlite.summaries.records import SummarizedRecords
from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.approvals import APPROVAL_REQUESTED
from gateway.audit.events.credentials import CREDENTIAL_RETRIEVED
from gateway.audit.queries.records import EventFilter, Records, Scalar, StandingMatch, TextMatch, any_of
from gateway.audit.writing.indexed_details import VERDICTS
from gateway.errors import GatewayError
from gateway.investigation.actions import AuthorizationStatus, authorization_status
from gateway.investigation.approvals import ApprovalStatus
from gateway.investigation.held_requests import (
    APPROVAL_ID,
    GRANT_ID,
    LONGEST_HOLD,
    HeldRequests,
    all_distinct,
    moved,
    of_same_agents,
    sent_under,
    windows_open_in,
)
from gateway.investigation.reading import ALL_GROUPS

MAX_SEARCHED = 50_000  # requests whose text is read for one answer
MAX_WORDS = 8
MAX_NAMED_ACTIONS = 2000  # up to this many, their events are looked up by id

REQUEST_TEXT = (
    "service",
    *(f"metadata.{name}" for name in ("summary", "method", "host", "path", "query", "message", "reason")),
    *(f"metadata.decision.operations.*.{name}" for name in ("name", "tool", "ref")),
    "metadata.decision.method_overrides",
    "metadata.decision.rule",
    "metadata.approval.reason",
)
APPROVAL_TEXT = ("metadata.summary", "metadata.reason")

VerdictName = Literal["authorized", "denied", "proposed"]
Attempts = Literal["all", "last"]


class RequestFilter(msgspec.Struct, frozen=True, kw_only=True):
    """Conditions on requests. All must hold, and each takes any of its values. An empty one is none."""

    approver: tuple[str, ...] = ()  # approved or denied it, or opened the window that let it through
    credential: tuple[str, ...] = ()  # it was sent with this one: an id, or the name of a service
    authorization: tuple[AuthorizationStatus, ...] = ()
    host: tuple[str, ...] = ()
    pod: tuple[str, ...] = ()  # it came with the token of the pod that has this name or uid
    text: str | None = None  # each word occurs in REQUEST_TEXT, or in its approval's APPROVAL_TEXT
    status: tuple[VerdictName, ...] = ()
    risk: tuple[str, ...] = ()
    rule: tuple[str, ...] = ()
    code: tuple[str, ...] = ()
    method: tuple[str, ...] = ()
    attempts: Attempts = "all"  # "last": a held request counts once, however often it was sent again

    @property
    def narrows(self) -> bool:
        """Whether it leaves out some requests, and not merely their retries."""
        return any(getattr(self, name) for name in self.__struct_fields__ if name != "attempts")

    def but(self, **changes: object) -> "RequestFilter":
        return msgspec.structs.replace(self, **changes)

    def in_words(self) -> dict[str, str]:
        given = {name: value for name, value in msgspec.structs.asdict(self).items() if value}
        words = {name: value if isinstance(value, str) else ", ".join(value) for name, value in given.items()}
        del words["attempts"]
        return words | (
            {"attempts": "last (a retried request counts once)"} if self.attempts == "last" else {}
        )


EVERY_REQUEST = RequestFilter()


class RequestSelection:
    """The requests that a filter selects. `select_requests` makes one."""

    def __init__(self, records: Records, scope: EventFilter, wanted: RequestFilter) -> None:
        self.scope = scope.but(description={**scope.description, **wanted.in_words()})
        self.wanted = wanted
        self.attempts = self.scope  # the verdict of each attempt that meets the conditions
        self.retries = any_of()  # those of them that do not count
        self.searched_back_to: datetime | None = None  # set where a search left older requests unread
        self._records = records
        self._held: HeldRequests | None = None
        self._has_standings: bool | None = None

    @property
    def verdicts(self) -> EventFilter:
        """Matches exactly one event of each request."""
        return self.attempts.without(self.retries)

    async def held(self) -> HeldRequests:
        self._held = self._held or await HeldRequests.read(self._records, self.scope)
        return self._held

    async def repeated(self) -> EventFilter:
        """Matches each attempt at a held request but the one that stands for it."""
        if await self._standings_are_stored():
            return EventFilter(standing=StandingMatch(is_retry=True))
        return (await self.held()).retries()

    async def waiting_with(self, statuses: Collection[ApprovalStatus]) -> EventFilter:
        """Matches the attempts that were not sent, and waited for an approval with one of these statuses."""
        if await self._standings_are_stored():
            return EventFilter(standing=StandingMatch(approval_status=tuple(statuses)))
        return (await self.held()).waiting_with(statuses)

    async def answered_by(self, people: set[str]) -> EventFilter:
        """Matches the attempts that one of these people approved or denied, or opened the window for."""
        if await self._standings_are_stored():
            return EventFilter(standing=StandingMatch(answered_by=tuple(people)))
        opened = await windows_open_in(self._records, self.scope)
        windows = [each for each in opened if people.intersection(each.approved_by)]
        return any_of((await self.held()).answered_by(people), sent_under(windows))

    async def _standings_are_stored(self) -> bool:
        if self._has_standings is None:
            records = self._records
            self._has_standings = isinstance(records, SummarizedRecords) and await records.has_standings(
                self.scope
            )
        return self._has_standings

    async def denied(self) -> EventFilter:
        """Matches the verdicts of those that the gateway or a person denied."""
        return self.verdicts.also(await self.with_authorization(["denied"]))

    async def events(self) -> EventFilter:
        """Matches every event behind the requests, also where it lies outside of the period.

        Those are their verdicts, credentials, outcomes and violations, each step of their approvals, and the
        retries that do not count by themselves.
        """
        approvals = await self.approval_ids()
        parts = [
            await self._events_of(self.verdicts),
            EventFilter(type="approval.*", resource_id=tuple(approvals)),
        ]
        if self.wanted.attempts == "last":
            parts.append((await self.held()).retries(approvals))
        description = self.scope.description
        return (
            of_same_agents(self.scope).but(description=description, log=self.scope.log).also(any_of(*parts))
        )

    async def counted_events(self) -> EventFilter:
        """Matches what totals and reports count: the scope's events, narrowed to those of the attempts."""
        return self.scope.also(await self._events_of(self.attempts)) if self.wanted.narrows else self.scope

    async def approval_ids(self) -> set[str]:
        """Gives the approvals that the requests opened, waited for or were sent under."""
        paths = (APPROVAL_ID, GRANT_ID, "metadata.approval.window_id")
        ids = {id for row in await all_distinct(self._records, self.verdicts, paths) for id in row}
        opened = of_same_agents(self.scope).but(type=APPROVAL_REQUESTED.name, same_request_as=self.verdicts)
        opened = opened.but(
            start_time=moved(self.scope.start_time, -LONGEST_HOLD), end_time=self.scope.end_time
        )
        return (ids | {id for (id,) in await all_distinct(self._records, opened, ("resource_id",))}) - {""}

    async def with_authorization(self, wanted: Collection[AuthorizationStatus]) -> EventFilter:
        """Matches the verdicts for which `authorization_status` gives one of these."""
        unasked = [each for status in wanted for each in _WITHOUT_APPROVAL.get(status, ())]
        options = [any_of(*unasked).without(await self.waiting_with(get_args(ApprovalStatus)))]
        for type in (ACTION_PROPOSED.name, ACTION_DENIED.name):
            statuses = [
                each for each in get_args(ApprovalStatus) if authorization_status(type, each) in wanted
            ]
            options.append(EventFilter(type=type).also(await self.waiting_with(statuses)))
        return any_of(*options)

    async def _events_of(self, verdicts: EventFilter) -> EventFilter:
        actions = await self._records.distinct(verdicts, ("action_id",), MAX_NAMED_ACTIONS + 1)
        if len(actions) <= MAX_NAMED_ACTIONS:
            return EventFilter(action_id=tuple(id for (id,) in actions))
        return EventFilter(start_time=moved(verdicts.start_time, -LONGEST_HOLD), same_request_as=verdicts)


async def select_requests(
    records: Records,
    events: EventFilter,
    wanted: RequestFilter,
    *,
    may_stop: bool = False,
    searched_back_to: datetime | None = None,
) -> RequestSelection:
    """Selects the requests whose verdicts are among `events`, and that meet `wanted`.

    `text` and `host` have no index. With `may_stop`, only the newest MAX_SEARCHED requests that meet the
    other conditions are read for them, or those since `searched_back_to`. Without it, a `text` over more
    raises TOO_LARGE, so that no total or file is incomplete.
    """
    selection = RequestSelection(records, events, wanted)
    details = {
        "decision.risk.level": wanted.risk,
        "decision.rule": wanted.rule,
        "code": tuple(map(str.upper, wanted.code)),
        "method": tuple(map(str.upper, wanted.method)),
    }
    attempts = selection.scope.but(
        type=tuple(f"action.{each}" for each in wanted.status) or VERDICTS,
        metadata={path: values for path, values in details.items() if values},
    )
    if wanted.pod:
        named = (EventFilter(metadata={path: wanted.pod}) for path in ("workload.pod", "workload.pod_uid"))
        attempts = attempts.also(any_of(*named))
    if wanted.credential:
        attempts = attempts.also(await _sent_with(records, events, wanted.credential))
    if wanted.approver:
        attempts = attempts.also(await selection.answered_by(set(wanted.approver)))
    if wanted.authorization:
        attempts = attempts.also(await selection.with_authorization(wanted.authorization))
    if wanted.text or (wanted.host and may_stop):
        start = searched_back_to or await _start_of_search(records, attempts)
        if start and not may_stop:
            message = (
                f"`text` is sought in at most {MAX_SEARCHED:,} requests, and more meet the other filters. "
                "Choose a shorter period, an agent or a service."
            )
            raise GatewayError("TOO_LARGE", message, field="text", limit=MAX_SEARCHED)
        if start:
            selection.searched_back_to = start
            attempts = attempts.but(start_time=max(start, events.start_time or start))
    if wanted.host:
        attempts = attempts.also(EventFilter(metadata={"host": tuple(map(str.lower, wanted.host))}))
    for word in (wanted.text or "").split():
        attempts = attempts.also(await _mentioning(records, selection, word))
    selection.attempts = attempts
    if wanted.attempts == "last":
        selection.retries = await selection.repeated()
    return selection


def _proposed(*verdicts: Scalar) -> EventFilter:
    return EventFilter(type=ACTION_PROPOSED.name, metadata={"decision.verdict": verdicts})


_UNALLOWED = _proposed("require_approval", "deny", None)
_LEFT = EventFilter(type=ACTION_PROPOSED.name, metadata={"code": ("CLIENT_LEFT",)})
_WITHOUT_APPROVAL: dict[AuthorizationStatus, tuple[EventFilter, ...]] = {
    "authorized": (EventFilter(type=ACTION_AUTHORIZED.name), _proposed("allow")),
    "denied": (EventFilter(type=ACTION_DENIED.name),),
    "pending": (_UNALLOWED.without(_LEFT),),
    "cancelled": (_UNALLOWED.also(_LEFT),),
}


async def _start_of_search(records: Records, attempts: EventFilter) -> datetime | None:
    beyond = await records.page(attempts, limit=1, offset=MAX_SEARCHED)
    return beyond.records[0].time if beyond.records else None


async def _mentioning(records: Records, selection: RequestSelection, word: str) -> EventFilter:
    held = await selection.held()
    steps = of_same_agents(selection.scope).but(
        type="approval.*", resource_id=tuple(held.by_id), text=TextMatch(APPROVAL_TEXT, word)
    )
    approvals = {id for (id,) in await all_distinct(records, steps, ("resource_id",))}
    return any_of(EventFilter(text=TextMatch(REQUEST_TEXT, word)), held.attempts_of(approvals))


async def _sent_with(records: Records, events: EventFilter, credentials: tuple[str, ...]) -> EventFilter:
    """Matches the verdicts of the requests that were sent with one of these credentials.

    As a rule, all of an agent's requests to a service take the same credential. Two counts from the index
    show that, and spare the join of each verdict with its `credential.retrieved`.
    """
    in_period = of_same_agents(events).but(start_time=events.start_time, end_time=events.end_time)
    theirs = EventFilter(type=CREDENTIAL_RETRIEVED.name).also(
        any_of(EventFilter(service=credentials), EventFilter(resource_id=credentials))
    )
    by = ("agent_id", "service")
    uses: dict[tuple[Scalar, ...], int] = defaultdict(int)
    for group in await records.aggregate(in_period.also(theirs), by=(*by, "resource_id"), limit=ALL_GROUPS):
        uses[group.key[:2]] = max(uses[group.key[:2]], group.count)
    sent = EventFilter(
        type=ACTION_AUTHORIZED.name,
        agent_id=tuple({str(agent) for agent, _ in uses}),
        service=tuple({str(service) for _, service in uses}),
    )
    counted = await records.aggregate(in_period.also(sent), by=by, limit=ALL_GROUPS)
    if all(uses[group.key] == group.count for group in counted):
        return sent
    return sent.but(same_request_as=theirs)
