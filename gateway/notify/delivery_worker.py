"""Follows the log for one subscription, and delivers at least once and in order.

A crash can repeat the last half second's messages. A receiver that was down gets its backlog, as far as
retention has left those events in the database. A message counts as sent once the service has taken it, so
bounces and delivery reports are not read. Deliveries are counted in metrics, and not recorded in the log.
"""

import asyncio
import logging
import random
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from gateway.approvals.links import Links
from gateway.audit.queries.records import Record, Records
from gateway.config.live import LiveConfig
from gateway.config.notifications import RetrySettings
from gateway.errors import GatewayError
from gateway.identity.principal import Principal
from gateway.notify import wording
from gateway.notify.channels import CHANNELS
from gateway.notify.message import DeliveryError, Message
from gateway.notify.progress import DeliveryProgress
from gateway.notify.sender import Sender
from gateway.notify.subscription import DeclaredSubscription, Registered, is_for

logger = logging.getLogger(__name__)

READ_RETRY = 1.0
MAX_CHECKPOINTS = 100  # in one message


@dataclass(frozen=True)
class DeliveryJob:
    """What a worker is to deliver. When any field changes, the worker is replaced."""

    subscription: DeclaredSubscription | Registered
    reader: Principal | None
    retries_asked: int


@dataclass
class DeliveryWorker:
    job: DeliveryJob
    progress: DeliveryProgress
    config: LiveConfig
    records: Records
    sender: Sender
    links: Links
    _sending: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def run(self) -> None:
        subscription = self.job.subscription
        async with asyncio.TaskGroup() as tasks:
            if subscription.checkpoint_seconds:
                tasks.create_task(self._send_checkpoints(subscription.checkpoint_seconds))
            if subscription.selection.events:
                for_programs = CHANNELS[subscription.channel].for_programs
                tasks.create_task(self._send_each() if for_programs else self._send_digests())

    async def _send_each(self) -> None:
        async with aclosing(self._follow()) as events:
            async for record, cursor in events:
                digest = wording.Digest()
                digest.add(record)
                await self._deliver(digest.message(self.links))
                self.progress = replace(self.progress, cursor=cursor)

    async def _send_digests(self) -> None:
        """An event goes out at once. Those that follow it closely, or wait out a failure, go as one."""
        digest, reached, has_news = wording.Digest(), self.progress.cursor, asyncio.Event()

        async def gather() -> None:
            nonlocal reached
            async with aclosing(self._follow()) as events:
                async for record, cursor in events:
                    digest.add(record)
                    reached = cursor
                    has_news.set()

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(gather())
            while await has_news.wait():
                has_news.clear()
                message, cursor, digest = digest.message(self.links), reached, wording.Digest()
                await self._deliver(message)
                self.progress = replace(self.progress, cursor=cursor)
                await asyncio.sleep(self.config.current.notifications.group)

    async def _send_checkpoints(self, interval: float) -> None:
        while True:
            if last := self.progress.checkpoint_at:
                await asyncio.sleep(min(interval, interval - (_now() - last).total_seconds()))
            try:
                logs = await self.records.logs()
                notes = [(log, (await (await self.records.chain(log)).head()).checkpoint) for log in logs]
            except GatewayError:
                await asyncio.sleep(READ_RETRY)
                continue
            for start in range(0, len(notes), MAX_CHECKPOINTS):
                await self._deliver(wording.about_checkpoints(dict(notes[start : start + MAX_CHECKPOINTS])))
            self.progress = replace(self.progress, checkpoint_at=_now())

    async def _follow(self) -> AsyncGenerator[tuple[Record, str], None]:
        """Yields the subscription's events with their cursors. It retries while the database is down."""
        reader, cursor = self.job.reader, self.progress.cursor
        wanted = self.job.subscription.selection.filter(reader)
        while True:
            try:
                async with aclosing(self.records.follow(wanted, cursor)) as records:
                    async for record, cursor in records:
                        if is_for(reader, record):
                            yield record, cursor
            except GatewayError as error:
                if error.code == "VALIDATION_ERROR":  # the cursor is from before a move into a fleet
                    cursor = await self.records.now()
                await asyncio.sleep(READ_RETRY)

    async def _deliver(self, message: Message) -> None:
        """Returns once the message is sent, or can never be."""
        async with self._sending:
            while (delay := await self._attempt(message)) is not None:
                await asyncio.sleep(delay)

    async def _attempt(self, message: Message) -> float | None:
        """Tries to send once. Gives the seconds until the next attempt, or None if none is needed."""
        subscription, before, delay = self.job.subscription, self.progress.health, None
        health = replace(before, failures=0, last_error=None, failing_since=None, next_attempt_at=None)
        try:
            await self.sender.send(subscription, message)
            health = replace(health, sent=before.sent + 1, last_sent_at=_now())
        except DeliveryError as error:
            logger.warning(
                "a notification failed", extra={"subscription": subscription.id, "reason": str(error)}
            )
            if error.fault == "message":
                health = replace(health, dropped=before.dropped + 1, last_error=str(error))
            else:
                delay = backoff(self.config.current.notifications.retry, before.failures, error)
                health = replace(
                    before,
                    failures=before.failures + 1,
                    last_error=str(error),
                    failing_since=before.failing_since or _now(),
                    next_attempt_at=_now() + timedelta(seconds=delay),
                )
        self.progress = replace(self.progress, health=health)
        return delay


def backoff(retry: RetrySettings, earlier_failures: int, error: DeliveryError) -> float:
    """Gives the seconds to wait, which double with each failure.

    The jitter keeps the subscriptions of one receiver from retrying together.
    """
    doubled = retry.first * 2.0 ** min(earlier_failures, 40)
    delay = retry.longest if error.fault == "lasting" else min(doubled, retry.longest)
    return max(delay * random.uniform(0.8, 1), error.retry_after)


def _now() -> datetime:
    return datetime.now(UTC)
