"""The log as the rest of the gateway sees it: a bounded queue in front of one writer.

Whatever arrives while a commit is under way goes into the next one, so a busy gateway pays for
one sync per batch, and an idle one adds no delay.

While the log cannot be written, `write_ahead` requests are refused and `/readyz` fails. The outcomes of
requests that were already sent wait in the queue, and `audit.gap` is recorded once a write succeeds. A full
queue refuses requests or, in `background` mode, counts their events as lost.
"""

import asyncio
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import msgspec

from gateway.audit.backends.sqlite.chain import SqliteChain
from gateway.audit.backends.sqlite.database import DamagedLog, Readers
from gateway.audit.backends.sqlite.records import SqliteRecords
from gateway.audit.backends.sqlite.summaries.records import SummarizedRecords
from gateway.audit.backends.sqlite.writer import Writer
from gateway.audit.event import Event
from gateway.audit.events.authentication import AUTH_FAILED
from gateway.audit.events.log import AUDIT_GAP, AUDIT_KEY_ROTATED, LogGap, SigningKeyRotation
from gateway.audit.events.system import SYSTEM_CLOCK_SET_BACK
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.proving.merkle import TreeEdge, check_consistency
from gateway.audit.proving.notes import Checkpoint
from gateway.audit.proving.proofs import MissingHash, node_hashes, prove_consistency
from gateway.audit.proving.self_signed import SelfSignedEvent, with_checkpoint
from gateway.audit.queries.records import Head, Records
from gateway.audit.queries.throttle import ReadThrottle
from gateway.audit.times import format_time
from gateway.audit.writing.encoding import EncodedEvent, encode_event
from gateway.audit.writing.metrics import LogMetrics
from gateway.audit.writing.redaction import Redactor
from gateway.audit.writing.reserve import Reserve
from gateway.audit.writing.room_gate import RoomGate
from gateway.errors import GatewayError

logger = logging.getLogger(__name__)

MAX_QUEUED_BYTES = 32 * 1024**2
MAX_BATCH = 512
LINGER = 0.005  # what nobody waits for waits this long to share the next request's sync
IDLE_TURN = 0.0001  # a turn of the event loop that is quicker than this did nothing else
TURNS_TO_THE_LOG = 5  # busy turns of the loop that may pass with no new record before a commit begins
MAX_GATHERING = 0.01
RETRY_DELAY = 0.25
MAX_WAIT = 10.0  # for one commit, before those who queue behind it are refused
MAX_SETTLING = 1.0
CLOCK_TOLERANCE = 1_000_000  # microseconds that the clock may go back without a record of it
WRITE_ERRORS = (sqlite3.Error, OSError, DamagedLog)


class Entry(msgspec.Struct, frozen=True):
    """The encoded events of one call in the queue, and the future of the caller who waits for them."""

    drafts: list[EncodedEvent]  # written all or none; a released keyword, which a Struct cannot alias
    size: int
    waiter: "asyncio.Future[None] | None"


@dataclass
class Outage:
    """A time during which the log cannot be written. It ends with an `audit.gap` record."""

    reason: str
    since: int
    lost: int = 0  # events that happened and will never be in the log
    refused: int = 0  # events of requests that were turned away


class AuditLog:
    """One gateway's log, made by `writing.opening.open_log`.

    Write with `record`, `commit` or `record_later`. Read through `records` and `chain`.
    """

    def __init__(
        self,
        writer: Writer,
        readers: Readers,
        keys: LogKeyFile,
        redactor: Redactor,
        metrics: LogMetrics,
        clock: Callable[[], int],
    ) -> None:
        self.mode: Literal["write_ahead", "background"] = "write_ahead"
        self.origin = keys.origin
        self.keys = keys
        self.redactor = redactor
        self.metrics = metrics
        self.throttle = ReadThrottle()
        self.chain = SqliteChain(readers, keys.origin, keys.verifier_keys)
        self.records = SqliteRecords(readers, self.chain, self, self.throttle)
        self.views = SummarizedRecords(readers, self.chain, self, self.throttle)
        self.readers = readers
        self.writer = writer
        self.writing = asyncio.Lock()  # held by whoever uses the writer
        self.reserve = Reserve(writer.folder)
        self.gate = RoomGate()  # whatever writes for an agent asks it first
        self.on_full_disk: Callable[[], None] = lambda: None
        self._holds: list[Callable[[], int]] = []
        self._clock = clock
        self._loop = asyncio.get_running_loop()  # in Python 3.11, asking for it takes a system call
        self._last_time = 0
        self._queue: deque[Entry] = deque()
        self._in_flight: list[Entry] = []
        self._queued_bytes = 0
        self._work = asyncio.Event()
        self._lingering: asyncio.TimerHandle | None = None
        self._grown = asyncio.Event()
        self._outage: Outage | None = None
        self._stalled = False
        self._closing = False

    @property
    def size(self) -> int:
        return self.writer.tip.tree.size

    @property
    def root(self) -> bytes:
        return self.writer.tip.tree.root

    @property
    def problem(self) -> str | None:
        """Why the log cannot be written, if it cannot."""
        return self._outage.reason if self._outage else None

    @property
    def healthy(self) -> bool:
        return self._outage is None

    @property
    def queued(self) -> int:
        return sum(len(entry.drafts) for entry in (*self._queue, *self._in_flight))

    def for_views(self, records: Records) -> Records:
        """Gives what lists and totals read in place of `records`, which are this log's or a fleet's."""
        return self.views if records is self.records else records

    def now(self) -> datetime:
        return datetime.fromtimestamp(self._clock() / 1e9, UTC)

    async def record(self, *events: Event) -> None:
        """Does as `commit` does, or as `record_later` does in background mode."""
        if self.mode == "background":
            self.record_later(*events)
        else:
            await self.commit(*events)

    async def commit(self, *events: Event) -> None:
        """Returns once they are synced, in either mode, or raises AUDIT_UNAVAILABLE and drops them.

        With no events, it tells whether the log can be written.
        """
        waiter = self._loop.create_future()
        if self._stalled or not self._enqueue(events, waiter):
            self._refuse(waiter, len(events), self._note_overflow())
        await waiter

    def record_later(self, *events: Event) -> None:
        """Queues events and returns at once. It never raises.

        They stay queued until they can be written. If the queue is full, they are lost and counted in a gap.
        """
        if self.gate.closed_because and events and events[0].type == AUTH_FAILED.name:
            self.gate.refused += 1  # anyone can cause these, so they may not use up the reserve
        elif not self._enqueue(events, None):
            self._note_overflow().lost += len(events)
            self.metrics.lost.inc(len(events))

    async def settled(self) -> None:
        """Waits briefly for what is queued now, so that a reader sees what has just happened."""
        if (self._queue or self._in_flight) and self.healthy:
            self._work.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(MAX_SETTLING):
                    await self.grown_past(self.size + self.queued - 1)

    async def has(self, event_id: str) -> bool:
        return await self.records.get(event_id) is not None

    async def grown_past(self, size: int) -> None:
        while self.size <= size:
            await self._grown.wait()

    async def head_at(self, size: int) -> Head:
        """Signs a head for an earlier size. Raises MissingHash unless the present head proves that tree."""
        now = self.writer.tip.tree
        nodes = TreeEdge.nodes_of(size)
        packed = b"".join(await node_hashes(self.chain, nodes))
        tree = Checkpoint(self.origin, size, TreeEdge(size, packed).frontier().root())
        proof = await prove_consistency(self.chain, size, now.size)
        if not check_consistency(size, tree.root, now.size, now.root, proof):
            raise MissingHash(1)
        return Head(checkpoint=self.keys.signer.sign(tree.text()), edge=packed, handovers=self.keys.handovers)

    async def rotate_key(self, template: Event) -> None:
        await self.commit()
        retired = str(self.keys.signer.verifier)
        async with self.writing:
            try:
                self.keys.rotate(self.writer.tip.tree)
            except OSError as error:
                raise GatewayError(
                    "AUDIT_UNAVAILABLE", f"The new key cannot be saved: {describe(error)}."
                ) from None
        payload: SigningKeyRotation = {"retired": retired, "successor": str(self.keys.signer.verifier)}
        self.record_later(AUDIT_KEY_ROTATED.event(payload, template, resource_type="log"))
        await self.settled()

    def hold_back(self, last_done: Callable[[], int]) -> None:
        """Keeps retention from removing what comes after the seq that `last_done` gives."""
        self._holds.append(last_done)

    @property
    def last_removable(self) -> int:
        return min([self.size, *(last_done() for last_done in self._holds)])

    def _enqueue(self, events: Sequence[Event], waiter: "asyncio.Future[None] | None") -> bool:
        if self._queued_bytes >= MAX_QUEUED_BYTES or self._closing:
            return False
        self._push(events, waiter)
        return True

    def _push(self, events: Sequence[Event], waiter: "asyncio.Future[None] | None") -> None:
        now = self._time()
        encoded, size = [], 0
        for event in events:
            one = encode_event(event, self.redactor, now)
            if type(event) is SelfSignedEvent:
                one = with_checkpoint(one, self.writer.tip.tree, self.keys.signer)
            encoded.append(one)
            size += len(one.body)
        self._queue.append(Entry(encoded, size, waiter))
        self._queued_bytes += size
        if waiter is not None:
            self._work.set()
        elif self._lingering is None:
            self._lingering = self._loop.call_later(LINGER, self._work.set)

    def _time(self) -> int:
        """Returns the next timestamp, in microseconds.

        Timestamps never fall, except at a record that says that the clock was set back. Queries rely on that.
        """
        now, last = self._clock() // 1000, self._last_time
        if now >= last - CLOCK_TOLERANCE:
            self._last_time = now if now > last else last
        else:
            self._last_time = now
            logger.warning("the clock was set back", extra={"seconds": (last - now) / 1e6})
            self._push([SYSTEM_CLOCK_SET_BACK.event({"from": _written(last)})], None)
        return self._last_time

    def resume_after(self, last_time: datetime) -> None:
        self._last_time = round(last_time.timestamp() * 1e6)

    async def run(self) -> None:
        """Writes until `close` is called and nothing more can be written."""
        while not self._closing:
            await self._work.wait()
            await self._gather()
            self._work.clear()
            while not await self._write_queue() and not self._closing:
                await asyncio.sleep(RETRY_DELAY)
        if not await self._write_queue():
            unwritten = sum(len(entry.drafts) for entry in self._queue)
            logger.error("stopping with events unwritten", extra={"events": unwritten})

    async def _gather(self) -> None:
        """Waits while the event loop is busy, so that more requests share the cost of the next commit."""
        began = now = time.perf_counter()
        fruitless = 0  # where system calls are slow, as in a sandbox, no turn looks idle
        while now - began < MAX_GATHERING and fruitless < TURNS_TO_THE_LOG:
            before, queued = now, len(self._queue)
            await asyncio.sleep(0)
            if (now := time.perf_counter()) - before < IDLE_TURN:
                return
            fruitless = 0 if len(self._queue) > queued else fruitless + 1

    def close(self) -> None:
        self._closing = True
        self._work.set()

    async def _write_queue(self) -> bool:
        try:
            more = bool(self._queue)
            while more or self._outage:
                more = await self._write_batch()
        except Exception as error:
            if not isinstance(error, WRITE_ERRORS):
                logger.exception("the audit log's writer failed")
            self.metrics.failures.inc()
            self._refuse_waiting(self._note_failure(describe(error)))
            return False
        return True

    async def _write_batch(self) -> bool:
        """Writes one batch from the queue, and tells whether more was left for another."""
        if self._outage:
            self._time()  # for the gap's record
        batch = self._in_flight
        encoded: list[EncodedEvent] = []
        while self._queue and len(encoded) < MAX_BATCH:
            batch.append(self._queue.popleft())
            encoded += batch[-1].drafts
        more = bool(self._queue)
        if self._lingering:
            self._lingering.cancel()
            self._lingering = None
        # The gap's record is also the probe: an outage ends only with a write that works.
        ending = None if more else self._outage
        if ending:
            recorded = Outage(**vars(ending))
            encoded.append(encode_event(_gap(recorded), self.redactor, self._last_time))
        started = time.perf_counter()
        watchdog = self._loop.call_later(MAX_WAIT, self._give_up_waiting)
        try:
            await self._append(encoded)
        except Exception:
            self._queue.extendleft(reversed(batch))
            raise
        finally:
            watchdog.cancel()
            self._in_flight, self._stalled = [], False
        for entry in batch:
            self._queued_bytes -= entry.size
            if entry.waiter is not None and not entry.waiter.done():
                entry.waiter.set_result(None)
        if ending:
            self._end(ending, recorded)
        self.metrics.committed(len(encoded), time.perf_counter() - started)
        self.throttle.note_traffic()
        self._grown.set()
        self._grown.clear()
        return more

    async def _append(self, encoded: list[EncodedEvent]) -> None:
        async with self.writing:
            size = self.size
            while True:
                try:
                    await self.writer.append(encoded)
                except WRITE_ERRORS as error:
                    self.on_full_disk()
                    # In background mode nothing stops agents, and their records would use up the reserve.
                    has_more_room = (
                        self.mode != "background" and _is_full_disk(error) and self.reserve.draw_more()
                    )
                    # The error may have come after the commit. Then these must not be written again.
                    with suppress(*WRITE_ERRORS):
                        await self.writer.connect()
                    if self.size == size and has_more_room:
                        continue
                    if self.size == size:
                        raise
                return

    def _note_overflow(self) -> Outage:
        return self._note_failure("the gateway is stopping" if self._closing else "its queue is full")

    def _note_failure(self, reason: str) -> Outage:
        if self._outage is None:
            logger.error("the audit log cannot be written", extra={"reason": reason, "mode": self.mode})
            self._outage = Outage(reason, self._clock() // 1000)
            self._work.set()
        return self._outage

    def _end(self, outage: Outage, recorded: Outage) -> None:
        outage.lost -= recorded.lost
        outage.refused -= recorded.refused
        if not outage.lost:  # else more was lost during that very commit, and another gap is due
            logger.warning("the audit log is written again", extra={"lost_events": recorded.lost})
            self._outage = None

    def _give_up_waiting(self) -> None:
        """Refuses the callers behind a stalled commit. Its own batch may yet be written, so that waits on."""
        self._stalled = True
        self._refuse_waiting(self._note_failure(f"a write has taken more than {MAX_WAIT:g} seconds"))

    def _refuse_waiting(self, outage: Outage) -> None:
        """Refuses every queued event that a caller waits for. The others have happened, so they stay."""
        for entry in self._queue:
            if entry.waiter is not None:
                self._queued_bytes -= entry.size
                self._refuse(entry.waiter, len(entry.drafts), outage)
        self._queue = deque(entry for entry in self._queue if entry.waiter is None)

    def _refuse(self, waiter: "asyncio.Future[None]", count: int, outage: Outage) -> None:
        if not waiter.done():
            outage.refused += count
            message = (
                f"The audit log cannot be written ({outage.reason}), so nothing was sent or changed. "
                "Try again shortly; if it lasts, tell the gateway's operator."
            )
            waiter.set_exception(GatewayError("AUDIT_UNAVAILABLE", message, headers={"Retry-After": "1"}))


def describe(error: Exception) -> str:
    """Returns the cause of a write error without any path, because agents read it."""
    if isinstance(error, FileNotFoundError):
        return "its file is gone"
    return getattr(error, "strerror", None) or str(error)


def _is_full_disk(error: Exception) -> bool:
    """SQLite reports no room for its shared memory as an I/O error."""
    return str(getattr(error, "sqlite_errorname", "")).startswith(("SQLITE_FULL", "SQLITE_IOERR_SHM"))


def _written(microseconds: int) -> str:
    return format_time(datetime.fromtimestamp(microseconds / 1e6, UTC))


def _gap(outage: Outage) -> Event:
    payload: LogGap = {
        "reason": outage.reason,
        "since": _written(outage.since),
        "lost_events": outage.lost,
        "refused_events": outage.refused,
    }
    return AUDIT_GAP.event(payload, severity="critical" if outage.lost else "warning")
