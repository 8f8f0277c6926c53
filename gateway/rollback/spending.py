"""Spending that the store lacks. The ledger recovers hot records by itself, from when it last saved."""

from datetime import UTC, datetime, timedelta

from gateway.audit.archiving.receipts import ArchiveReceipt
from gateway.audit.events.actions import (
    ACTION_AUTHORIZED,
    ACTION_COMPLETED,
    RequestCompletion,
    RequestVerdict,
)
from gateway.audit.events.base import names, payload_of
from gateway.audit.events.system import SYSTEM_STOPPED
from gateway.audit.queries.records import EventFilter, Record
from gateway.rollback.history import History, UnreadableArchiveError
from gateway.rollback.state import StoredState, agent_named
from gateway.runs.budgets import accounts_of
from gateway.runs.ledger import Saved, Share
from gateway.runs.run import Run, run_key

SPENDING = names(ACTION_AUTHORIZED, ACTION_COMPLETED)


async def recover_spending(state: StoredState, history: History, saved: Saved | None) -> list[ArchiveReceipt]:
    """Charges what lies in archives. Gives the archives that budgets depend on and that cannot be read."""
    now, settings = datetime.now(UTC), state.settings.runs
    month = now.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    earliest = min(month, now - timedelta(seconds=settings.timeout))  # no open account is older
    if saved is None:
        saved = Saved(earliest)
        state.put("spending_saved", state.origin, saved)
    span = history.span.but(start_time=max(saved.at, earliest))
    if span.start_seq and await _stopped_cleanly_after_spending(history, span):
        state.repaired("spending", state.origin, "charged again")
    archives = [each for each in await history.archives(span) if "execution" in each.categories]
    if not archives or not (settings.budgets or any(run.budget for _, run in state.items("runs", Run))):
        return []
    unreadable = []
    for archive in archives:
        try:
            for record in history.archived(archive, SPENDING, span):
                _charge(state, record)
        except UnreadableArchiveError:
            unreadable.append(archive)
    return unreadable


async def _stopped_cleanly_after_spending(history: History, span: EventFilter) -> bool:
    """Whether the span has a request that was sent before a clean stop.

    A crash leaves some spending unsaved, and a clean stop does not. So this shows that the store is an older
    copy.
    """
    for stop in (await history.log.records.page(span.but(type=SYSTEM_STOPPED.name), limit=1)).records:
        sent = span.but(type=ACTION_AUTHORIZED.name, end_seq=stop.seq)
        return bool((await history.log.records.page(sent, limit=1)).total)
    return False


def _charge(state: StoredState, record: Record) -> None:
    agent_id = agent_named(state, record.agent_id or "")
    usage = payload_of(record, RequestCompletion).get("usage") or {}
    run = state.get("runs", run_key(agent_id, record.run_id or ""), Run)
    opens_socket = "socket_protocol" in payload_of(record, RequestVerdict).get("decision", {})
    for account in accounts_of(agent_id, run, record.time.timestamp()):
        nothing = Share(account, state.origin)
        share = state.get("spending", nothing.key, Share) or nothing
        share.requests += record.type == ACTION_AUTHORIZED.name and not opens_socket
        share.tokens += usage.get("total_tokens", 0)
        share.cost += usage.get("cost", 0)
        share.used_at = max(share.used_at, record.time.timestamp())
        state.put("spending", share.key, share)
