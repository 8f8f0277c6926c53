"""Compares the fleet's database with what this gateway knows, and commits this gateway's report."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from gateway.audit.event import Event
from gateway.audit.events.approvals import APPROVAL_REVOKED, APPROVAL_USED
from gateway.audit.events.base import names
from gateway.audit.events.identities import AGENT_SUSPENDED, KEY_REVOKED
from gateway.audit.events.system import SYSTEM_EMERGENCY_STOP
from gateway.audit.log import AuditLog
from gateway.audit.writing.outbox_entries import outbox_entries
from gateway.config.settings import Settings
from gateway.fleet.joining import PSEUDONYM_KEY
from gateway.rollback.fleet import events
from gateway.rollback.fleet.awaited import await_gateways, known_to_have_left
from gateway.rollback.fleet.lost_records import FetchArchive, LostRecords, read_lost_records
from gateway.rollback.fleet.memory import Memory
from gateway.rollback.fleet.recovery import (
    CONTINUITY,
    RECOVERIES,
    REPORTS,
    Cause,
    Recovery,
    absent_gateways,
    conclude,
    end_single_uses,
    open_recovery,
)
from gateway.rollback.fleet.repairs import GatewayReport
from gateway.rollback.reconcile import ACCEPT_FILE, MAX_LISTED, log_repairs
from gateway.rollback.state import StoredState
from gateway.storage.postgres_schema import MIGRATIONS, SCHEMA
from gateway.storage.postgres_store import NO_REVISION, PostgresStore
from gateway.storage.postgres_survey import PLACE, DatabaseStamp, Survey, UnfinishedDatabaseError, survey
from gateway.storage.store import Documents, StoreError, Transaction

logger = logging.getLogger(__name__)

# The fence lets a transaction through while this is what it was at the last examination.
FENCED_ON = f"""{PLACE} || '/' || coalesce(
    (SELECT json FROM {SCHEMA}.documents WHERE collection = '{CONTINUITY}' AND key = 'epoch'), '0'
)"""
# Only a change to the state records these, so the database must know of each.
ALWAYS_COMMITTED = names(SYSTEM_EMERGENCY_STOP, KEY_REVOKED, AGENT_SUSPENDED, APPROVAL_USED, APPROVAL_REVOKED)
POSITIONS_AHEAD = 200_000  # for what arrived after a gateway last looked

_HISTORY = f"""
    SELECT {PLACE}, max(revision), min(revision), coalesce(max(revision) FILTER (WHERE revision <= $1), 0),
        coalesce((SELECT size FROM logs WHERE origin = $2), 0)
    FROM commits
"""
# Their time of silence starts afresh, or they would all count as lost since the backup.
_AWAIT_RUNNING = "UPDATE logs SET seen_at = now() WHERE state = 'running' RETURNING origin"
_MARK_STOPPED = "UPDATE logs SET state = 'stopped' WHERE origin = ANY($1)"
_MOVE_POSITIONS_ON = "SELECT setval('positions', $1::bigint + $2) FROM positions WHERE last_value < $1"


class Knowledge(NamedTuple):
    """What this gateway brings to an examination."""

    memory: Memory | None
    is_running: bool = False  # rather than starting
    is_fresh: bool = False  # it was in touch with the database until shortly before
    position: int = 0  # the highest that its followers of the fleet's records have seen


class Examined(NamedTuple):
    fenced_at: str  # the value of FENCED_ON
    epoch: int
    shipped: int  # the size of the database's copy of this gateway's log
    compared_to: int  # the database has every change that the log has up to this seq


class _Comparison(NamedTuple):
    epoch: int
    revision: int  # the database's last
    common: int  # the last revision that is no later than this gateway's
    shipped: int
    lost_changes: bool
    lost_records: bool


class Examiner:
    def __init__(self, store: PostgresStore, log: AuditLog, settings: Settings, fetch: FetchArchive) -> None:
        self._store = store
        self._database = store.database
        self._log = log
        self._settings = settings
        self._fetch = fetch
        self._accept_file = settings.data_dir / ACCEPT_FILE

    async def examine(self, known: Knowledge) -> Examined:
        """Makes sure that the database holds all that this gateway knows to be taken away.

        It writes nothing to a database that is as the gateway left it, and otherwise makes one commit. Raises
        UnfinishedDatabaseError while a restore is under way, and StoreError if it should be tried again.
        """
        surveyed, memory, size = await self._survey(known.memory), known.memory, self._log.size
        state = self._state_of((await self._store.read(None)).documents)
        seen = await self._compare(state, surveyed, memory)
        is_awaited = state.get(REPORTS, state.origin, bool) is False
        is_as_left = memory is None or not (
            seen.lost_changes or seen.lost_records or seen.epoch != memory.epoch
        )
        is_settled = is_as_left and not is_awaited and surveyed.stored == surveyed.found
        lost = LostRecords()
        # A gateway that was killed may have made changes after it last saved its memory.
        if not is_settled or (memory and not known.is_running):
            lost = await read_lost_records(self._store.queries, self._log, state, seen.shipped, self._fetch)
        left: set[str] = set()
        if memory and known.is_fresh and not is_settled:  # otherwise one may have come back unseen
            left = await known_to_have_left(self._store.queries, memory)
        if not is_settled or _shows_loss(lost, known):
            async with self._store.transaction() as transaction:
                state = self._state_of((await transaction.read(NO_REVISION)).documents)
                seen = await self._compare(state, surveyed, memory)
                await self._commit(
                    transaction, state, await self._mend(state, surveyed, seen, known, lost, left)
                )
        self._accept_file.unlink(missing_ok=True)
        epoch = state.get(CONTINUITY, "epoch", int) or 0
        return Examined(f"{surveyed.place}/{epoch}", epoch, seen.shipped, size)

    async def conclude(self) -> None:
        """Ends the gathering of reports, or the wait for them once an admin has resumed."""
        async with self._store.transaction() as transaction:
            state = self._state_of((await transaction.read(NO_REVISION)).documents)
            recovery = state.get(RECOVERIES, "last", Recovery)
            if recovery and recovery.phase != "done":
                await self._commit(transaction, state, _concluded(state, recovery))

    async def _survey(self, memory: Memory | None) -> Survey:
        """Surveys a database whose schema is whole, and migrates it if it is older than this release."""
        is_accepted = self._accept_file.exists()
        surveyed = await survey(self._database, (CONTINUITY, "stamp"), strict=not is_accepted)
        if surveyed is None and memory and not is_accepted:
            raise UnfinishedDatabaseError(
                "it is empty, though this gateway has used it. Restore it. If there is no backup, create the "
                f"empty file {self._accept_file}, and the fleet starts afresh with all agents stopped"
            )
        if surveyed is None or surveyed.found.format != len(MIGRATIONS):
            await self._database.migrate()
            surveyed = await survey(self._database, (CONTINUITY, "stamp"), strict=False)
        if surveyed is None:
            raise UnfinishedDatabaseError("it was emptied")
        return surveyed

    async def _compare(self, state: StoredState, surveyed: Survey, memory: Memory | None) -> _Comparison:
        own = memory.revision if memory else 0
        [(place, newest, oldest, common, shipped)] = await self._database.rows(_HISTORY, own, state.origin)
        if place != surveyed.place:
            raise UnfinishedDatabaseError("it was replaced again")
        epoch = state.get(CONTINUITY, "epoch", int) or 0
        if memory is None:
            return _Comparison(epoch, newest, newest, shipped, lost_changes=False, lost_records=False)
        # Only an hour of revisions is kept. Of an older one, a recovery since then can still tell.
        recovery = state.get(RECOVERIES, "last", Recovery) if epoch > memory.epoch else None
        lost_changes = common != own and (own >= oldest or (recovery is not None and own > recovery.revision))
        return _Comparison(epoch, newest, common, shipped, lost_changes, shipped < memory.shipped)

    async def _mend(
        self,
        state: StoredState,
        surveyed: Survey,
        seen: _Comparison,
        known: Knowledge,
        lost: LostRecords,
        left: set[str],
    ) -> list[Event]:
        """Opens a recovery if one is due, adds this gateway's report if one is, and gives the events."""
        memory, stored = known.memory, state.get(CONTINUITY, "stamp", DatabaseStamp)
        if _shows_loss(lost, known):
            seen = seen._replace(lost_changes=True)
        self._refuse_another_fleet(state, memory)
        if stored != surveyed.found:
            state.put(CONTINUITY, "stamp", surveyed.found)
        recovery = state.get(RECOVERIES, "last", Recovery)
        if cause := _cause(stored, surveyed.found, seen, memory):
            recovery = open_recovery(
                state,
                cause,
                after_epoch=max(seen.epoch, memory.epoch if memory else 0),
                revision=seen.revision,
                common=seen.common if cause == "older" else seen.revision,
                running=[origin for (origin,) in await self._database.rows(_AWAIT_RUNNING)],
            )
        elif recovery is None or not (
            state.get(REPORTS, state.origin, bool) is False or (memory and memory.epoch != seen.epoch)
        ):
            # A restore from a snapshot of the disk looks like a restart to a gateway that has no memory.
            if memory is None and stored and stored.started != surveyed.found.started:
                end_single_uses(state)
            return [events.restarted(state)] if state.repairs else []
        if known.position:
            await self._database.rows("SELECT pause_shipping()")
            await self._database.rows(_MOVE_POSITIONS_ON, known.position, POSITIONS_AHEAD)
        excused = []
        if memory and (seen.lost_changes or seen.lost_records):
            excused = await_gateways(state, recovery, memory, left)
            await self._database.rows(_MARK_STOPPED, excused)
        gaps = [events.departed_records_lost(recovery, origin) for origin in excused[:MAX_LISTED]]
        return _report(state, recovery, seen, known, lost, is_first=cause is not None) + gaps

    def _refuse_another_fleet(self, state: StoredState, memory: Memory | None) -> None:
        """Keeps a gateway that was pointed at the wrong database from stopping the fleet that lives there."""
        own = self._log.redactor.key_fingerprint
        theirs = state.get("shared_key_fingerprints", PSEUDONYM_KEY, str) or own
        if memory and theirs != own:
            raise StoreError(
                f"this gateway's {PSEUDONYM_KEY} (fingerprint {own}) is not the one that its fleet uses "
                f"(fingerprint {theirs}). Give every gateway the same `audit.pseudonym_key`"
            )

    def _state_of(self, documents: Documents) -> StoredState:
        return StoredState(documents, self._settings, self._log.origin)

    async def _commit(self, transaction: Transaction, state: StoredState, recorded: Iterable[Event]) -> None:
        recorded = list(recorded)
        if state.writes or recorded:
            await transaction.commit(state.writes, outbox_entries(recorded))
        for event in recorded:
            reason = (event.metadata or {}).get("reason")
            logger.error("examined the shared database", extra={"event": event.type, "reason": reason})
        log_repairs(state)


def _shows_loss(lost: LostRecords, known: Knowledge) -> bool:
    """Whether a starting gateway's log has a change that the database lacks.

    A running gateway may have changes that wait to be saved, and its revision is exact anyway.
    """
    if known.is_running or known.memory is None:
        return False
    return any(each.type in ALWAYS_COMMITTED and each.seq > known.memory.compared_to for each in lost.changes)


def _cause(
    stored: DatabaseStamp | None, found: DatabaseStamp, seen: _Comparison, memory: Memory | None
) -> Cause | None:
    """Says why a new recovery must be opened. A gateway that has missed the last one joins that instead."""
    if stored is None:
        return "missing" if memory else None
    if stored.tables != found.tables:
        return "restored"
    if stored.timeline != found.timeline:
        return "failover"
    if memory is None or memory.epoch < seen.epoch:
        return None
    return "older" if memory.epoch > seen.epoch or seen.lost_changes or seen.lost_records else None


def _report(
    state: StoredState,
    recovery: Recovery,
    seen: _Comparison,
    known: Knowledge,
    lost: LostRecords,
    *,
    is_first: bool,
) -> list[Event]:
    memory, went_back, damage = known.memory, recovery.went_back, recovery.damage
    recovery.lost_changes |= seen.lost_changes
    recovery.lost_records |= seen.lost_records
    recovery.remembered |= memory is not None
    recovery.witnessed |= known.is_fresh
    lost_memory = memory if seen.lost_changes or seen.lost_records else None
    GatewayReport(state, recovery).apply(lost_memory, lost.changes)
    if lost.unreadable_archive:
        recovery.damage = f"the archive {lost.unreadable_archive} of {state.origin} cannot be read"
    salt = state.get("salts", "key_ids", str)
    if lost_memory and lost_memory.salt and lost_memory.salt != salt:
        recovery.damage = "the database holds none of the fleet's earlier state"
        state.put("salts", "key_ids", salt or lost_memory.salt)  # revoked tokens are known by it
    state.put(REPORTS, state.origin, True)

    is_news = is_first or state.repairs or state.losses or recovery.went_back != went_back
    recorded = [events.reported(state, recovery, seen.shipped)] if is_news else []
    if lost.dropped_until:
        recorded.append(events.dropped_records_lost(state.origin, seen.shipped, lost.dropped_until))
    if recovery.phase == "done" and recovery.damage != damage:
        recovery.phase, recovery.own_stop_at = "waiting", None
    is_complete = recovery.witnessed and not absent_gateways(dict(state.items(REPORTS, bool)))
    if recovery.phase == "waiting" or (recovery.phase == "gathering" and is_complete):
        return recorded + _concluded(state, recovery)
    _keep(state, recovery)
    return recorded


def _concluded(state: StoredState, recovery: Recovery) -> list[Event]:
    had_stopped = recovery.own_stop_at is not None
    doubt = conclude(state, recovery)
    _keep(state, recovery)
    if doubt is None or had_stopped:
        return []
    absent = absent_gateways(dict(state.items(REPORTS, bool)))
    return list(events.agents_stopped(state, recovery, doubt, absent))


def _keep(state: StoredState, recovery: Recovery) -> None:
    """Stores the recovery only if it has changed, since every gateway then reads it again."""
    if recovery != state.get(RECOVERIES, "last", Recovery):
        state.put(RECOVERIES, "last", recovery)
