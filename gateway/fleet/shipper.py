"""Copies this gateway's log to the fleet's database, exactly once.

The database alone says how far shipping has come: a shipment commits only on top of the head that it
was made for. After any failure the shipper asks again, so a lost reply cannot repeat or skip a record.

A log that does not continue its shipped copy has a *fault*: a *fork* if a copied or restored data folder went
on differently, or a *gap* if a record was removed or edited before it was shipped. Its gateway then does not
start, or stops shipping and turns unready. The log fails verification until an admin dismisses the fault, and
the rival checkpoint is kept as evidence.

If a log or its end is removed from the database, a running gateway ships it again. For a gateway that is
gone, only a checkpoint that was saved elsewhere shows the removal."""

import asyncio
import logging
import socket
import time
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Gauge

from gateway import __version__
from gateway.audit.backends.postgres.chain import ShippedChain, endorsement
from gateway.audit.backends.postgres.outbox import record_through_outbox
from gateway.audit.events.security import SECURITY_VIOLATION, Violation
from gateway.audit.log import AuditLog
from gateway.audit.proving.notes import Checkpoint
from gateway.audit.proving.proofs import root_at
from gateway.audit.queries.records import Head
from gateway.errors import GatewayError
from gateway.fleet.membership import ANY_GATEWAY
from gateway.fleet.pacing import ShippingPace
from gateway.fleet.shipment import MAX_RECORDS, LogFaultError, Shipment, signed_head
from gateway.storage.postgres import Database

logger = logging.getLogger(__name__)

SHIPPING_TIMEOUT = 15.0  # of each statement
RETRY_DELAY = 0.5
FLUSH_TIMEOUT = 2.0

_REGISTER = """
    INSERT INTO logs (origin, size, checkpoint, edge, handovers, keys, endorsement)
    VALUES ($1, 0, $2, '', '{}', $3, $4) ON CONFLICT DO NOTHING
"""
_MOVE_HEAD = """
    UPDATE logs SET size = $3, checkpoint = $4, edge = $5, handovers = $6, keys = $7, endorsement = $8,
        written = $9, host = $10, release = $11, state = 'running', seen_at = now()
    WHERE origin = $1 AND checkpoint = $2 RETURNING true
"""
_NOTE_FAULT = """
    UPDATE logs SET fault = $2, rival_checkpoint = $3 WHERE origin = $1 AND fault IS NULL RETURNING true
"""


class OlderCopyError(LogFaultError):
    """The log is a shorter prefix of its shipped copy, so its next record would fork the two."""


class Shipper:
    def __init__(self, database: Database, log: AuditLog, metrics: CollectorRegistry) -> None:
        self.shipped = 0  # the size of the shipped copy
        self.fault: str | None = None
        self._database = database
        self._log = log
        self._head: Head | None = None  # of the shipped copy; None until the database has been asked
        self._behind_since: float | None = None
        self._in_touch_since: float | None = None
        self._flush_requested = asyncio.Event()
        self._tried = asyncio.Event()
        self._failing = False
        self._pace = ShippingPace()
        self._sent = Counter(
            "gateway_fleet_shipped_records", "Records copied to the fleet's database.", registry=metrics
        )
        self._failures = Counter(
            "gateway_fleet_shipping_failures", "Attempts to ship records that failed.", registry=metrics
        )
        Gauge(
            "gateway_fleet_unshipped_records", "Records that only this gateway has", registry=metrics
        ).set_function(lambda: self.unshipped)
        Gauge(
            "gateway_fleet_shipping_lag_seconds",
            "Time since the fleet's database last had all of this gateway's records, or 0 while it does.",
            registry=metrics,
        ).set_function(lambda: time.monotonic() - self._behind_since if self._behind_since else 0)

    @property
    def unshipped(self) -> int:
        return max(0, self._log.size - self.shipped)

    @property
    def in_touch_for(self) -> float:
        """Seconds for which shipping has worked without a break."""
        return 0.0 if self._in_touch_since is None else time.monotonic() - self._in_touch_since

    async def run(self, heartbeat: float) -> None:
        """Ships for ever and retries after failures. When idle, it reports in every `heartbeat` seconds."""
        while True:
            try:
                await self.step()
            except (GatewayError, LogFaultError):
                await asyncio.sleep(heartbeat if self.fault else RETRY_DELAY)
                continue
            if self.unshipped < MAX_RECORDS:
                with suppress(TimeoutError):
                    async with asyncio.timeout(heartbeat):
                        await self._log.grown_past(self.shipped)
                    async with asyncio.timeout(self._pace.gather_for):  # unless a reader is waiting
                        await self._flush_requested.wait()

    def go_on_from(self, size: int) -> None:
        """Takes this as the size of the shipped copy, in a database that may have been replaced."""
        self._head, self.shipped = None, min(size, self.shipped)
        self._flush_requested.set()

    async def flush(self) -> None:
        """Waits up to FLUSH_TIMEOUT until what is written is shipped, so that a query finds it."""
        if self._database.is_held_here:  # no shipment can be made before the caller's transaction ends
            return
        await self._log.settled()
        size = self._log.size
        with suppress(TimeoutError):
            async with asyncio.timeout(FLUSH_TIMEOUT):
                while self.shipped < size and not self._failing:
                    self._flush_requested.set()
                    await self._tried.wait()

    async def drain(self, timeout: float) -> bool:
        """Retries `finish` for up to `timeout` seconds, and tells whether it succeeded."""
        await self._log.settled()
        with suppress(TimeoutError, LogFaultError):
            async with asyncio.timeout(timeout):
                while True:
                    with suppress(GatewayError):
                        await self.finish()
                        return True
                    await asyncio.sleep(RETRY_DELAY)
        logger.error(
            "stopping before shipping is done; it goes on when a gateway next starts on this data_dir",
            extra={"unshipped": self.unshipped},
        )
        return False

    async def finish(self) -> None:
        """Ships the rest, and marks this gateway as stopped. Do not call it while `run` is running."""
        await self.step()
        while self.unshipped:
            await self.step()
        await self._database.value("UPDATE logs SET state = 'stopped' WHERE origin = $1", self._log.origin)

    async def step(self) -> None:
        """Makes one shipment, or, with nothing to ship, shows that this gateway is alive."""
        started, size = time.monotonic(), self._log.size
        if self.shipped < size:
            self._behind_since = self._behind_since or started
        self._flush_requested.clear()
        try:
            head, self._head = self._head, None
            while not (head and await self._ship_after(head)):
                head = await self._shipped_head()
        except (GatewayError, LogFaultError) as error:
            await self._failed(error)
            raise
        finally:
            self._tried.set()
            self._tried.clear()
        if self.shipped >= size:
            self._behind_since = started if self.unshipped else None
        if self._failing:
            logger.info("shipping works again", extra={"unshipped": self.unshipped})
        self._in_touch_since = self._in_touch_since or started
        self._failing, self.fault = False, None

    async def _ship_after(self, shipped: Head) -> bool:
        """Ships what follows this head. Returns False if the database has another head by now."""
        log = self._log
        shipment = await Shipment.following(shipped, log) if self.unshipped else None
        head, size = (shipment.head, shipment.tree.size) if shipment else (shipped, self.shipped)
        asked = time.monotonic()
        async with self._database.transaction(timeout=SHIPPING_TIMEOUT if shipment else None) as session:
            if not await session.value(
                _MOVE_HEAD,
                *(log.origin, shipped.checkpoint, size, head.checkpoint, head.edge, head.handovers),
                *(*self._endorsed_keys(), log.size, socket.gethostname(), __version__),
            ):
                return False
            self._pace.note(time.monotonic() - asked, size - self.shipped)
            if shipment:
                await shipment.insert(session)
            await session.commit()
        self._sent.inc(size - self.shipped)
        self._head, self.shipped = head, size
        return True

    async def _shipped_head(self) -> Head:
        """Returns the database's head of this log. Raises LogFaultError if this log never had that head."""
        log = self._log
        empty = await signed_head(log, 0)
        await self._database.value(_REGISTER, log.origin, empty.checkpoint, *self._endorsed_keys())
        [(size, note, edge, handovers)] = await self._database.rows(
            "SELECT size, checkpoint, edge, handovers FROM logs WHERE origin = $1", log.origin
        )
        own = log.writer.tip.tree
        if size > own.size:
            shipped_copy = ShippedChain(self._database, log.origin, log.redactor.pseudonym_key)
            if await root_at(shipped_copy, own.size) == own.root:
                raise OlderCopyError(f"an older copy: it has {own.size} records, and {size} are shipped")
        elif size >= 0:
            expected = await signed_head(log, size)
            with suppress(ValueError):
                if (Checkpoint.read(note), edge) == (Checkpoint.read(expected.checkpoint), expected.edge):
                    self.shipped = size
                    return Head(checkpoint=note, edge=edge, handovers=tuple(handovers))
        raise LogFaultError(f"a fork: a gateway holds other records under this name than the {size} shipped")

    def _endorsed_keys(self) -> tuple[list[str], str]:
        keys = self._log.keys.verifier_keys()
        return keys, endorsement(self._log.redactor.pseudonym_key, self._log.origin, keys)

    async def _failed(self, error: GatewayError | LogFaultError) -> None:
        if not self._failing:
            logger.error("the log cannot be shipped", extra={"reason": str(error)})
        self._failures.inc()
        self._failing = True
        self._in_touch_since = None
        if isinstance(error, LogFaultError):
            self.fault = str(error)
            if not isinstance(error, OlderCopyError):
                with suppress(GatewayError):
                    await self._report_fault(self.fault)

    async def _report_fault(self, fault: str) -> None:
        """Stores the fault, and leaves its event for another gateway, since this log is not shipped."""
        origin, checkpoint = self._log.origin, self._log.writer.tip.note
        payload: Violation = {"kind": "log_fault", "reason": fault, "host": socket.gethostname()}
        event = SECURITY_VIOLATION.event(payload, resource_type="log", resource_id=origin)
        async with self._database.transaction() as session:
            if await session.value(_NOTE_FAULT, origin, fault, checkpoint):
                await record_through_outbox(session, ANY_GATEWAY, event)
                await session.commit()
