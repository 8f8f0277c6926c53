"""Compares a single gateway's store with its log, and commits what the store lacks.

This runs before the gateway serves anything, and before `gateway fleet move`. What the log shows since the
store's copy was made is applied again:

- The last emergency stop, or its lifting, holds. A tenant, user or agent becomes what the log last shows, and
  is suspended if the log has masked a setting that bears on its rights.
- Revoked or rotated keys, closed sessions and ended runs end. A used sign-in link ends all earlier links from
  its key, because the log does not say which it was.
- An approval that was used, denied, revoked or expired is closed. One that was opened since is lost, and the
  agent's request is held anew.
- A credential that was deleted or replaced is deleted, and spending is charged again.

Notifications and scheduled exports since the copy are delivered again. A new store cannot tell a revoked
token of the config from its replacement, so it revokes the present one unless the log shows another in use
since.

The start is refused if an archive that this needs is expired, missing or altered. With the file
`accept-rollback` in the data folder, the gateway repairs what it can, and starts with all agents stopped.

Nothing is repaired if the log went back too, or if release 0.1.0 has already served from the older store. A
store that is overwritten while the gateway runs saves no change until a restart.
"""

import logging
from collections.abc import Sequence
from contextlib import aclosing
from datetime import UTC, datetime
from typing import Any

from gateway.approvals.approval import Approval
from gateway.audit.archiving.receipts import ArchiveReceipt
from gateway.audit.event import Event
from gateway.audit.events.catalogue import defaults_for
from gateway.audit.events.security import SECURITY_STATE_ROLLED_BACK, StateRollback
from gateway.audit.events.system import SYSTEM_STARTED
from gateway.audit.folder import DataFolder
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import EventFilter, Record
from gateway.config.settings import Settings
from gateway.control.change import Change
from gateway.control.position import LOG_POSITIONS, LogPosition
from gateway.errors import GatewayError, StartupError
from gateway.identity.entities import Stop
from gateway.identity.stops import EVERY_AGENT
from gateway.rollback.config_keys import survey_config_keys
from gateway.rollback.coverage import RULE_BY_TYPE, ReplayRule
from gateway.rollback.history import History, UnreadableArchiveError
from gateway.rollback.outbox import drop_archived_entries
from gateway.rollback.spending import recover_spending
from gateway.rollback.state import Repair, StoredState
from gateway.rollback.subjects import Subjects
from gateway.runs.ledger import Saved
from gateway.storage.sqlite import FILE_NAME
from gateway.storage.store import Store

logger = logging.getLogger(__name__)

ACCEPT_FILE = "accept-rollback"
MAX_LISTED = 100  # in the event, of repairs and of losses; the process's own log has them all


async def reconcile(store: Store, log: AuditLog, settings: Settings) -> None:
    """Repairs the store from the log. Raises StartupError if it cannot.

    Call it before anything else reads or writes the store. It writes nothing to a store that is up to date.
    Otherwise it makes one commit, so after a crash either the whole of it is done again, or its event waits
    in the outbox.
    """
    try:
        await _reconcile(store, log, settings)
    except GatewayError as error:
        raise StartupError(
            f"Cannot compare {settings.data_dir / FILE_NAME} with the audit log, and put it right if it is "
            f"older. {error.message}"
        ) from None
    (settings.data_dir / ACCEPT_FILE).unlink(missing_ok=True)


async def _reconcile(store: Store, log: AuditLog, settings: Settings) -> None:
    state = StoredState((await store.read(None)).documents, settings, log.origin)
    position = state.get(LOG_POSITIONS, log.origin, LogPosition)
    saved = state.get("spending_saved", log.origin, Saved)
    saved_at = saved.at if saved else None
    if position and not await position.lies_in(log):
        position = saved_at = None  # nothing says where the two histories part, so all of the log is read
    history = await History.since(log, DataFolder(settings.data_dir).archives, position, saved_at)
    is_missing = state.was_empty and await _has_started_before(history)
    if state.was_empty and not is_missing:
        return

    subjects = Subjects(state)
    unreadable = await read_history(history, state, subjects)
    subjects.leave_out_newer(await drop_archived_entries(store, history))
    if about_config_keys := list(subjects.about_config_keys()):
        state.config_keys = await survey_config_keys(store, state, history, about_config_keys)
    for rule, records in subjects.in_order():
        _replay(state, rule, records)
    unreadable += await recover_spending(state, history, saved)

    is_behind = is_missing or bool(state.repairs or state.losses)
    if unreadable and (is_behind or position or not await _have_all_expired(history, unreadable)):
        _stop_or_refuse(state, f"the archive {unreadable[0].file} has expired, or is missing or altered")
        is_behind = True
    change = Change()
    if is_behind:
        change.record(_event(state, "missing" if is_missing else "older", position))
    if is_behind or state.writes:
        async with store.transaction() as transaction:
            position_now = LogPosition(log.size, log.root).stored_for(log.origin)
            await transaction.commit({**state.writes, **position_now}, change.outbox)
    if is_behind:
        _tell_operator(state)


async def _has_started_before(history: History) -> bool:
    started = EventFilter(type=SYSTEM_STARTED.name, source="system")
    if (await history.log.records.page(started, limit=1)).total:
        return True
    return any("lifecycle" in archive.categories for archive in await history.archives())


async def read_history(history: History, state: StoredState, subjects: Subjects) -> list[ArchiveReceipt]:
    """Adds the history's records to `subjects`, and gives the needed archives that could not be read."""
    async with aclosing(history.hot(RULE_BY_TYPE)) as records:
        async for record in records:
            subjects.add(record)
    unreadable = []
    archives = await history.archives()
    needed = _categories_needed(state) if archives else set()
    for archive in archives:
        if needed.intersection(archive.categories):
            try:
                for record in history.archived(archive, RULE_BY_TYPE):
                    subjects.add(record)
            except UnreadableArchiveError:
                unreadable.append(archive)
    return unreadable


def _categories_needed(state: StoredState) -> set[str]:
    """Gives the categories whose archives must be read.

    Sign-ins and approvals are archived in bulk with the requests, and matter only while one of them is open.
    """
    now = datetime.now(UTC)
    needed: set[str] = {defaults_for(type)[0] for type in RULE_BY_TYPE}
    sessions = (*state.items("sessions", dict), *state.items("sign_in_links", dict))
    if all(session["expires_at"] <= now.timestamp() for _, session in sessions):
        needed.discard("access")
    if not any(each.is_open or each.has_open_window(now) for _, each in state.items("approvals", Approval)):
        needed.discard("compliance")
    return needed


def _replay(state: StoredState, rule: ReplayRule, records: Sequence[Record]) -> None:
    try:
        rule.replay(state, records)
    except (KeyError, TypeError, ValueError):
        last = records[-1]
        _stop_or_refuse(state, f"record {last.seq} ({last.type}) does not say what it changed")


async def _have_all_expired(history: History, archives: list[ArchiveReceipt]) -> bool:
    """Whether all these archives have expired.

    A store without a position may just have been idle that long.
    """
    return all([await history.has_expired(archive) for archive in archives])


def _stop_or_refuse(state: StoredState, cause: str) -> None:
    """Raises StartupError, or stops all agents if the operator has accepted the rollback.

    It is called when the log cannot say what the store lacks.
    """
    folder = state.settings.data_dir
    if not (folder / ACCEPT_FILE).exists():
        raise StartupError(
            f"{folder / FILE_NAME} is older than the audit log, and what it lacks cannot all be put right: "
            f"{cause}. Nothing was changed. Put back the newest {FILE_NAME}, or the archive. Or create the "
            f"empty file {folder / ACCEPT_FILE}: the gateway then starts with all agents stopped, so that "
            "an admin can revoke again what was revoked, and then run `gateway resume`."
        )
    reason = "The stored state went back in time, and the audit log could not put all of it right."
    stop = Stop(
        agent_id=None, reason=reason, stopped_by="system", stopped_at=datetime.now(UTC), by_admin=True
    )
    state.put("emergency_stops", EVERY_AGENT, stop)
    state.repaired("emergency_stop", EVERY_AGENT, f"in force, because {cause}")


def _event(state: StoredState, store: str, position: LogPosition | None) -> Event:
    reason = (
        f"{FILE_NAME} was {'missing' if store == 'missing' else 'older than the audit log'}. "
        f"Put right from the log: {len(state.repairs)}. Lost: {len(state.losses)}."
    )
    payload = rollback_payload(state, reason, store, position.seq if position else None)
    return SECURITY_STATE_ROLLED_BACK.event(payload, resource_type="gateway")


def rollback_payload(state: StoredState, reason: str, store: str, store_seq: int | None) -> StateRollback:
    def listed(repairs: list[Repair]) -> list[dict[str, Any]]:
        return [repair._asdict() | {"id": repair.id[:200]} for repair in repairs[:MAX_LISTED]]

    return {
        "reason": reason,
        "store": store,
        "store_seq": store_seq,
        "repaired_count": len(state.repairs),
        "repaired": listed(state.repairs),
        "lost_count": len(state.losses),
        "lost": listed(state.losses),
    }


def _tell_operator(state: StoredState) -> None:
    counts = {"repaired": len(state.repairs), "lost": len(state.losses)}
    logger.error("the stored state was older than the audit log, and was put right from it", extra=counts)
    log_repairs(state)


def log_repairs(state: StoredState) -> None:
    for message, repairs in (
        ("put right from the log", state.repairs),
        ("lost with the store", state.losses),
    ):
        for repair in repairs:
            logger.warning(message, extra=repair._asdict())
