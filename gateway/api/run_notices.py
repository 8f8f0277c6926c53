"""Tells a run's launcher of its holds and refusals as they happen, so that it can tell the user."""

import asyncio
from contextlib import aclosing, suppress
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from gateway.api.framework.routes import Call, Route
from gateway.api.runs import WhoseRun, opened_through_share
from gateway.approvals.allowance import HostQuestion
from gateway.approvals.approval import Approval, Status
from gateway.approvals.approvals import Approvals
from gateway.audit.events.actions import ACTION_DENIED, ACTION_PROPOSED, RequestVerdict
from gateway.audit.events.approvals import APPROVAL_REQUESTED
from gateway.audit.events.base import names, payload_of
from gateway.audit.queries.records import EventFilter, Record, Records
from gateway.config.tool_profiles import NOT_NEEDED
from gateway.config.unknown_hosts import UnknownHostsMode
from gateway.errors import GatewayError
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.runs.budgets import run_account
from gateway.runs.ledger import Ledger, Spending
from gateway.runs.registry import RunRegistry
from gateway.runs.run import Run, run_key

TYPES = names(APPROVAL_REQUESTED, ACTION_PROPOSED, ACTION_DENIED)
WAIT = 20.0  # seconds for which a call waits for the first notice
GATHER = 0.02  # and then for more
MAX_RECORDS = 1000  # that one call reads
MAX_REFUSALS = 10  # in one reply, which has every hold
MAX_HOLDS = 50  # in a run's summary


class RunHold(msgspec.Struct, frozen=True, kw_only=True):
    approval_id: str
    status: Status
    summary: str
    url: str


class RunNotice(msgspec.Struct, frozen=True, kw_only=True):
    kind: Literal["hold", "refusal"]
    id: str  # of the approval, or of the refusal's event
    text: str  # partly the agent's own
    url: str
    code: str | None = None  # of a refusal
    host: HostQuestion | None = None  # of a hold that is about a host
    user_agent: str | None = None  # of a hold's request


class RunNoticePage(msgspec.Struct, frozen=True, kw_only=True):
    notices: list[RunNotice]
    cursor: str
    unknown_hosts: UnknownHostsMode


class RunProgress(msgspec.Struct, frozen=True, kw_only=True):
    holds: list[RunHold]
    spent: Spending


class NoticeQuery(WhoseRun, kw_only=True):
    cursor: (
        Annotated[str, Meta(description="Where to go on from. Without it, a cursor is given at once")] | None
    ) = None


class RunNotices:
    def __init__(self, records: Records, registry: RunRegistry, ledger: Ledger, approvals: Approvals) -> None:
        self._records = records
        self._registry = registry
        self._ledger = ledger
        self._approvals = approvals.store
        self._rejoined = approvals.rejoined
        self._links = approvals.links

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/runs/{id}/notices",
                self.wait,
                scope=Scope.RUNS_WRITE,
                summary="Wait for an open run's next holds and refusals",
                query=NoticeQuery,
                returns=RunNoticePage,
            ),
            Route(
                "GET",
                "/runs/{id}/progress",
                self.progress,
                scope=Scope.RUNS_WRITE,
                summary="Get an open run's holds, and what it has spent",
                query=WhoseRun,
                returns=RunProgress,
            ),
        ]

    async def progress(self, call: Call[WhoseRun]) -> RunProgress:
        run = await self._run_of(call)
        return RunProgress(holds=await self._holds_in(run), spent=self._ledger.spent(run_account(run.key)))

    async def _run_of(self, call: Call[WhoseRun]) -> Run:
        runs = await self._registry.with_id(call.path["id"])
        asked_for = (run for run in runs if call.query.agent_id in (None, run.agent_id))
        run = next((run for run in asked_for if _may_watch(call.principal, run)), None)
        if run is None:
            raise GatewayError("NOT_FOUND", "You have no open run with this id. It may have ended already.")
        return run

    async def wait(self, call: Call[NoticeQuery]) -> RunNoticePage:
        run = await self._run_of(call)
        notices: list[RunNotice]
        if call.query.cursor is None:
            notices, cursor = [], await self._records.now()
        else:
            notices, cursor = await self._next_notices(run, call.query.cursor)
        holds = {each.id: each for each in notices if each.kind == "hold"}
        refusals = {each.text: each for each in notices if each.kind == "refusal"}
        return RunNoticePage(
            notices=[*holds.values(), *list(refusals.values())[:MAX_REFUSALS]],
            cursor=cursor,
            unknown_hosts=self._approvals.config.current.unknown_hosts,
        )

    async def _holds_in(self, run: Run) -> list[RunHold]:
        """Gives the approvals that the run opened or waited for, the pending ones first."""
        found = {each.id: each for each in self._approvals.of_agent(run.agent_id) if each.run_id == run.id}
        with suppress(GatewayError):
            proposed = EventFilter(run_id=run.id, agent_id=run.agent_id, type=ACTION_PROPOSED.name)
            records = (await self._records.page(proposed, limit=200)).records
            found |= {approval.id: approval for approval in map(self._approval_of, records) if approval}
        rejoined = map(self._approvals.stored.get, self._rejoined.of_run(run.agent_id, run.id))
        found |= {approval.id: approval for approval in rejoined if approval}
        ordered = sorted(found.values(), key=lambda each: (each.status != "pending", each.created_at))
        return [
            RunHold(
                approval_id=each.id,
                status=each.status,
                summary=each.summary,
                url=self._links.approval(each.id),
            )
            for each in ordered[:MAX_HOLDS]
        ]

    async def _next_notices(self, run: Run, cursor: str) -> tuple[list[RunNotice], str]:
        found: list[RunNotice] = []
        deadline = asyncio.timeout(WAIT)

        def add(notice: RunNotice | None) -> None:
            if notice:
                if not (found or deadline.expired()):
                    deadline.reschedule(asyncio.get_running_loop().time() + GATHER)
                found.append(notice)

        def add_rejoined() -> None:
            for id in self._rejoined.take_new(run.agent_id, run.id):
                add(self._hold_notice(self._approvals.stored.get(id), None))

        read, following = 0, self._records.follow(EventFilter(agent_id=run.agent_id, type=TYPES), cursor)
        with suppress(TimeoutError):
            async with aclosing(following), deadline:
                self._rejoined.listeners.add(add_rejoined)
                try:
                    add_rejoined()
                    async for record, position in following:
                        read, cursor = read + 1, position
                        add(self._notice_of(record) if self._is_within(record, run) else None)
                        if read == MAX_RECORDS:
                            break
                finally:
                    self._rejoined.listeners.remove(add_rejoined)
        return found, cursor

    def _is_within(self, record: Record, run: Run) -> bool:
        nested = self._registry.get(run_key(run.agent_id, record.run_id or ""))
        return record.run_id == run.id or (nested is not None and run.id in nested.within)

    def _notice_of(self, record: Record) -> RunNotice | None:
        if record.type == ACTION_DENIED.name:
            facts = payload_of(record, RequestVerdict)
            if facts.get("code") == NOT_NEEDED:
                return None
            request = f"{facts.get('method')} {facts.get('host') or ''}{facts.get('path', '')[:80]}"
            text, url = f"{request}: {facts.get('reason')}", self._links.page(f"audit/{record.id}")
            return RunNotice(kind="refusal", id=record.id, text=text, url=url, code=facts.get("code"))
        return self._hold_notice(self._approval_of(record), record.user_agent)

    def _hold_notice(self, approval: Approval | None, user_agent: str | None) -> RunNotice | None:
        if approval is None or approval.status != "pending":
            return None
        url = self._links.approval(approval.id)
        return RunNotice(
            kind="hold",
            id=approval.id,
            text=approval.summary,
            url=url,
            host=approval.host,
            user_agent=user_agent,
        )

    def _approval_of(self, record: Record) -> Approval | None:
        is_request = record.type == APPROVAL_REQUESTED.name
        id = record.resource_id if is_request else payload_of(record, RequestVerdict).get("approval_id")
        return self._approvals.stored.get(id or "")


def _may_watch(principal: Principal, run: Run) -> bool:
    """The run's own token may not, or the command could take the notices that are meant for its user."""
    if principal.kind == "agent":
        return principal.id == run.agent_id and principal.run_id in (None, *run.within)
    return principal.may_change(run.owner_id, run.tenant_id) or opened_through_share(principal, run)
