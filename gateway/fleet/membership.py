"""Tracks the gateways that a fleet has and has had, and clears up after one that is lost.

The `audit.gap` for a lost gateway counts the records that are known to be missing. That is 0 for one that was
cut off, since it could not report. If it comes back and ships the rest, an event that was recorded for it
meanwhile is in two logs, with one id.
"""

from datetime import datetime, timedelta

from gateway.audit.backends.postgres.outbox import record_through_outbox
from gateway.audit.backends.postgres.query import storable
from gateway.audit.event import Event
from gateway.audit.events.log import AUDIT_FAULT_DISMISSED, AUDIT_GAP, FaultDismissal, LogGap
from gateway.audit.times import format_time
from gateway.errors import GatewayError
from gateway.fleet.member import Member
from gateway.storage.postgres import Database
from gateway.storage.postgres_schema import SCHEMA

ANY_GATEWAY = ""  # as the origin of an outbox entry: the first one to look takes it

_MEMBERS = """
    SELECT origin AS log, host, release, state, joined_at, seen_at AS last_seen_at, size AS shipped,
        greatest(written - size, 0) AS unshipped, fault, rival_checkpoint
    FROM logs
"""
# Nearly always the answer is that there is nothing to do, and then no lock is taken and nothing is written.
_LOOK = f"""
    SELECT (SELECT count(*) FROM {SCHEMA}.logs WHERE fault IS NOT NULL),
        EXISTS (SELECT FROM {SCHEMA}.logs WHERE state = 'running' AND seen_at < now() - $2::interval),
        EXISTS (
            SELECT FROM {SCHEMA}.outbox WHERE origin = $1
                OR (SELECT state FROM {SCHEMA}.logs WHERE logs.origin = outbox.origin)
                    IS DISTINCT FROM 'running'
        )
"""
_GIVE_UP_ON_SILENT = """
    UPDATE logs SET state = 'lost' WHERE state = 'running' AND seen_at < now() - $1::interval
    RETURNING origin, host, size, written, seen_at
"""
_FORGET_SHIPPED = "DELETE FROM outbox WHERE (SELECT true FROM records WHERE id = event_id LIMIT 1)"
_ADOPT = """
    UPDATE outbox SET origin = $1, logged = false
    WHERE origin = $2 OR origin IN (SELECT origin FROM logs WHERE state = 'lost' AND origin <> $1)
        OR origin IN (SELECT origin FROM logs WHERE state = 'stopped' AND seen_at < now() - $3::interval)
"""
_DISMISS = """
    UPDATE logs SET fault = NULL, rival_checkpoint = NULL
    FROM (SELECT * FROM logs WHERE origin = $1 AND fault IS NOT NULL FOR UPDATE) before
    WHERE logs.origin = before.origin RETURNING before.fault, before.rival_checkpoint
"""


class FleetMembership:
    def __init__(self, database: Database, origin: str, lost_after: float) -> None:
        self.faulty_logs = 0
        self._database = database
        self._origin = origin
        self._lost_after = timedelta(seconds=lost_after)

    async def members(self) -> list[Member]:
        return [Member(**row) for row in await self._database.rows(_MEMBERS)]

    async def maintain(self, in_touch_for: float) -> None:
        """Marks silent gateways as lost, with a gap on the record, and takes over their outbox entries.

        `in_touch_for` is the seconds for which this gateway has reached the database without a break. It
        marks no other as lost until that is `lost_after`, so that an outage of the database does not count as
        a loss.
        """
        self._database.fence.check()
        [(self.faulty_logs, has_silent, has_entries)] = await self._database.bare_rows(
            _LOOK, self._origin, self._lost_after
        )
        if not in_touch_for:  # perhaps a stalled gateway holds a lock that shipping needs
            await self._database.end_stalled()
            return
        gives_up = has_silent and in_touch_for >= self._lost_after.total_seconds()
        if not (gives_up or has_entries):
            return
        async with self._database.transaction() as session:
            await session.lock("roster")  # every release in a fleet must take the same lock
            if gives_up:
                for lost in await session.rows(_GIVE_UP_ON_SILENT, self._lost_after):
                    await record_through_outbox(session, self._origin, _gap(*lost))
            await session.execute(_FORGET_SHIPPED)
            await session.execute(_ADOPT, self._origin, ANY_GATEWAY, self._lost_after)
            await session.commit()

    async def dismiss_fault(self, log: str, reason: str, template: Event) -> None:
        """Clears a log's fault, so that it verifies again, and records the evidence. Raises NOT_FOUND."""
        async with self._database.transaction() as session:
            found = await session.rows(_DISMISS, storable(log))
            if not found:
                raise GatewayError("NOT_FOUND", "No such log has a fault. `gateway fleet status` lists them.")
            fault, rival_checkpoint = found[0]
            payload: FaultDismissal = {"reason": reason, "fault": fault, "rival_checkpoint": rival_checkpoint}
            event = AUDIT_FAULT_DISMISSED.event(payload, template, resource_type="log", resource_id=log)
            await record_through_outbox(session, self._origin, event)
            await session.commit()


def _gap(origin: str, host: str, shipped: int, written: int, seen_at: datetime) -> Event:
    payload: LogGap = {
        "reason": "the gateway went silent without shipping the end of its log; whatever it recorded since "
        "then is not counted here, and exists only in its data folder",
        "host": host,
        "since": format_time(seen_at),
        "shipped": shipped,
        "unshipped_at_least": max(0, written - shipped),
    }
    return AUDIT_GAP.event(
        payload,
        severity="critical" if written > shipped else "warning",
        resource_type="log",
        resource_id=origin,
    )
