"""The job that keeps the summaries and standings of a gateway's own log up to date.

Until it has caught up, and while the disk is nearly full, answers are the same but slower. When retention
removes a held request or an approval's event, all standings are worked out again, and lists of requests read
the approvals meanwhile.
"""

import asyncio
import logging
import time
from typing import NamedTuple

from gateway.audit.backends.sqlite.summaries.store import SummaryStore
from gateway.audit.log import WRITE_ERRORS, AuditLog
from gateway.errors import GatewayError
from gateway.investigation.held_requests import LONGEST_HOLD
from gateway.investigation.standings import StandingReader

logger = logging.getLogger(__name__)

RANGE = 32_768  # records whose standings are worked out in one step
BUSY_RANGE = 4096  # under traffic, fewer are left for the next step or the next query
BUSY_INTERVAL = 0.1  # between two looks at the size of a log that is being written
REST_RATIO = 2  # under traffic, a backlog takes a third of the time at most
BACKLOG = 8  # steps in a row, from which on the work is a backlog


class _Awaited(NamedTuple):
    after_seq: int
    deadline: float


class Summarizer:
    """Making one connects it to the log's views and to its verification."""

    def __init__(self, log: AuditLog, size_at_start: int) -> None:
        self._log = log
        self._size_at_start = size_at_start
        self._store = SummaryStore(log, log.readers)
        self._reader = StandingReader(log.records, self._store)
        self._turn = asyncio.Lock()  # to work out standings
        self._is_prepared = self._has_given_up = False
        self._is_reworking = False  # all standings are being worked out from the log's start
        self._removals: int | None = None
        self._done = self._saved = 0  # the seq up to which the standings are worked out
        self._awaited: dict[str, _Awaited] = {}  # the actions of approvals, until their verdicts are written
        log.views.update_standings = self.update_standings
        log.chain.first_false_standing = self.first_false_standing

    async def run(self) -> None:
        """Catches up, and keeps up for as long as the log fills blocks quickly."""
        log, steps = self._log, 0
        while self._may_write():
            started = time.monotonic()
            try:
                steps = steps + 1 if await self.step() else 0
            except WRITE_ERRORS:
                return  # the log reports its own outage, and the next run goes on from what is stored
            if not steps:
                await self._wait_for_a_block()
                if not (log.throttle.busy and self._store.has_new_block):
                    return
            elif steps > BACKLOG and log.throttle.busy:
                await asyncio.sleep((time.monotonic() - started) * REST_RATIO)

    async def _wait_for_a_block(self) -> None:
        for _ in range(round(1 / BUSY_INTERVAL)):
            if self._store.has_new_block or not self._log.throttle.busy:
                return
            await asyncio.sleep(BUSY_INTERVAL)

    async def step(self) -> bool:
        """Does a small part of the work, and tells whether more may be left."""
        if not self._is_prepared:
            self._is_prepared = self._log.views.are_prepared = await self._store.prepare()
            return True
        # Standings go first, and faster, since a change of one deletes the blocks that hold its verdict.
        log = self._log
        is_current = self._removals == log.writer.removals and not self._is_reworking
        can_wait = log.throttle.busy and is_current and log.size - self._done < BUSY_RANGE
        has_more = not can_wait and await self._advance()
        if not self._reader.knows_earlier_windows:  # apart from `_advance`, so that no query waits for it
            await self._reader.read_windows(self._done)
        if self._is_reworking and not has_more:
            # A key can name someone who answered an approval that retention has removed.
            await self._store.drop_unused_keys()
            self._is_reworking = False
        return await self._store.build() or has_more

    async def update_standings(self) -> bool:
        if self._has_given_up or self._removals is None or self._log.size - self._done > RANGE:
            return False
        await self._log.settled()
        size = self._log.size
        try:
            await self._advance()
        except WRITE_ERRORS:
            return False
        return self._done >= size and self._removals == self._log.writer.removals

    async def first_false_standing(self, first_seq: int, last_seq: int) -> int | None:
        """Gives the seq of a verdict in the range whose stored standing is not what the records give."""
        reader = StandingReader(self._log.records, self._store)
        await reader.read_windows(first_seq)
        for first in range(first_seq, last_seq + 1, RANGE):
            last = min(first + RANGE - 1, last_seq)
            # Those that have not been worked out yet are not in use, and will be compared when they are.
            if self._has_given_up or (last > self._done and not await self.update_standings()):
                return None
            false = await reader.changes(first, last)
            # A record that was written meanwhile also makes a difference, but not the same one again.
            for _ in range(2):
                if false:
                    if not await self.update_standings():
                        return None
                    again = await StandingReader(self._log.records, self._store).changes(first, last)
                    false = dict(false.items() & again.items())
            if false:
                return min(false)
        return None

    def _may_write(self) -> bool:
        """The room that is kept for records is not for summaries."""
        disk = self._log.reserve.measure()
        return (
            self._log.healthy
            and not self._log.gate.closed_because
            and not (disk.size and disk.spare < 1.5 * disk.reserve)
        )

    async def _advance(self) -> bool:
        """Works out the standings of the next range, and tells whether the log has more."""
        async with self._turn:
            removals, size = self._log.writer.removals, self._log.size
            if removals != self._removals:  # retention may have asked for all of them to be worked out again
                self._done = self._saved = await self._store.standings_until()
                self._reader, self._removals = StandingReader(self._log.records, self._store), removals
                self._is_reworking |= not self._done
            if self._done >= size or self._has_given_up:
                return False
            last = min(size, self._done + RANGE)
            try:
                changes = await self._reader.changes(self._done + 1, last, self._awaited)
            except GatewayError as error:
                if error.code != "TOO_LARGE":
                    raise
                logger.warning(
                    "lists of requests are slower: an approval has too many attempts to be summarized"
                )
                self._has_given_up = True
                return False
            awaited = self._still_awaited(last)
            # After a crash, the verdict of an awaited action is found only by reading its approval again.
            until = min([last, *(each.after_seq for each in awaited.values())])
            if changes or until - self._saved >= BUSY_RANGE:
                if not self._may_write():
                    return False
                if not await self._store.save_standings(changes, until, removals):
                    return True
                self._saved = until
            self._done, self._awaited = last, awaited
            return last < size

    def _still_awaited(self, last: int) -> dict[str, _Awaited]:
        now, reader = time.monotonic(), self._reader
        awaited = {
            action: each
            for action, each in self._awaited.items()
            if each.deadline > now and action not in reader.recorded
        }
        # A request from before this start has ended, with or without a verdict.
        if last > self._size_at_start:
            deadline = now + LONGEST_HOLD.total_seconds()
            awaited = dict.fromkeys(reader.unrecorded, _Awaited(self._done, deadline)) | awaited
        return awaited
