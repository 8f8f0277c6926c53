"""Keeps what is slow to fetch: tokens, outside secrets, unwrapped keys.

A value is fetched once, however many requests wait for it, and is renewed when it is used in the last fifth
of its life. An agent can provoke the 401 that discards a token, so that happens only once in
PAUSE_BETWEEN_DISCARDS.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

from prometheus_client import CollectorRegistry, Counter

from gateway.errors import GatewayError

logger = logging.getLogger(__name__)

V = TypeVar("V")

MAX_ENTRIES = 10_000  # in each cache
MAX_RENEWAL_LEAD = 300.0
PAUSE_AFTER_FAILURE = 2.0
PAUSE_BETWEEN_DISCARDS = 30.0
# How long a renewal holds up callers that could use the old value: at first, and once it has failed.
RENEWAL_WAIT, RETRY_WAIT = 10.0, 2.0


@dataclass(frozen=True, slots=True)
class Fetched(Generic[V]):
    """Times are by the wall clock, which other gateways share and which runs while a laptop sleeps."""

    value: V = field(repr=False)
    renew_at: float
    expires_at: float

    @classmethod
    def lasting(cls, value: V, seconds: float) -> Self:
        expires_at = time.time() + seconds
        return cls(value, expires_at - min(seconds / 5, MAX_RENEWAL_LEAD), expires_at)


@dataclass(slots=True)
class _Entry(Generic[V]):
    fetched: Fetched[V] | None = None
    fetching: asyncio.Task[None] | None = None
    failure: GatewayError | None = None
    retry_at: float = 0.0
    wait_until: float = 0.0  # by the monotonic clock
    discarded: bool = False
    discarded_at: float = 0.0  # when the latest discard took effect, or will


class Cache(Generic[V]):
    """One fetch at a time for each key, which no caller's cancellation interrupts.

    A value that is used near its end is renewed in the background, so that nobody waits.
    """

    def __init__(self, kind: str, fetches: Counter) -> None:
        self._kind = kind
        self._fetches = fetches
        self._entries: dict[Hashable, _Entry[V]] = {}

    async def get(
        self, key: Hashable, fetch: Callable[[], Awaitable[Fetched[V]]], *, renewal_ends_old: bool = False
    ) -> V:
        """Gives the value, and fetches it if need be.

        With `renewal_ends_old`, callers wait for a renewal, and get the old value only if it fails or hangs.
        """
        entry = self._entries.get(key) or self._add(key)
        now = time.time()
        due = entry.fetched is None or now >= entry.fetched.renew_at
        paused = 0 < entry.retry_at - now <= PAUSE_AFTER_FAILURE
        if due and not paused and entry.fetching is None:
            entry.fetching = asyncio.create_task(self._fetch(entry, fetch))
            entry.wait_until = time.monotonic() + (RETRY_WAIT if entry.failure else RENEWAL_WAIT)
        if renewal_ends_old and entry.fetching:
            await asyncio.wait([entry.fetching], timeout=max(0, entry.wait_until - time.monotonic()))
            now = time.time()
        if entry.fetched and now < entry.fetched.expires_at:
            return entry.fetched.value
        if entry.fetching:
            await asyncio.shield(entry.fetching)
        if entry.failure:
            raise entry.failure.with_traceback(None)  # or it would grow with every caller
        assert entry.fetched
        return entry.fetched.value

    def last(self, key: Hashable) -> V | None:
        """The latest value, even if it has expired or was discarded."""
        entry = self._entries.get(key)
        return entry.fetched.value if entry and entry.fetched else None

    def discard(self, key: Hashable, value: V) -> None:
        """Ends a value early.

        An agent can provoke a 401 at will, so a discard takes effect no sooner than a pause after the last.
        """
        entry, now = self._entries.get(key), time.time()
        if not entry or not entry.fetched or entry.fetched.value != value or entry.discarded:
            return
        entry.discarded = True
        entry.discarded_at = max(now, min(entry.discarded_at, now) + PAUSE_BETWEEN_DISCARDS)
        ends_at = entry.discarded_at if entry.discarded_at > now else 0
        old = entry.fetched
        entry.fetched = Fetched(value, min(old.renew_at, ends_at), min(old.expires_at, ends_at))

    def expire(self, key: Hashable) -> None:
        """Ends a value at once, because its successor is known to exist."""
        if (entry := self._entries.get(key)) and entry.fetched:
            entry.fetched, entry.retry_at = Fetched(entry.fetched.value, 0, 0), 0.0

    def sweep(self) -> None:
        """Lets go of expired secrets."""
        now = time.time()
        for key, entry in list(self._entries.items()):
            needed_until = max(
                entry.fetched.expires_at if entry.fetched else 0,
                entry.retry_at,
                entry.discarded_at + PAUSE_BETWEEN_DISCARDS,
            )
            if now > needed_until and not entry.fetching:
                del self._entries[key]

    def fetches_under_way(self) -> list[asyncio.Task[None]]:
        return [entry.fetching for entry in self._entries.values() if entry.fetching]

    def _add(self, key: Hashable) -> _Entry[V]:
        if len(self._entries) >= MAX_ENTRIES:
            del self._entries[next(iter(self._entries))]
        return self._entries.setdefault(key, _Entry())

    async def _fetch(self, entry: _Entry[V], fetch: Callable[[], Awaitable[Fetched[V]]]) -> None:
        try:
            entry.fetched, entry.failure, entry.discarded = await fetch(), None, False
        except GatewayError as error:
            logger.warning("could not fetch", extra={"kind": self._kind, "reason": error.message})
            entry.failure = error
        except Exception:
            logger.exception("could not fetch", extra={"kind": self._kind})
            entry.failure = GatewayError(
                "INTERNAL_ERROR", "Fetching the credential failed. See the gateway's log."
            )
        finally:
            entry.fetching = None
        entry.retry_at = time.time() + PAUSE_AFTER_FAILURE if entry.failure else 0.0
        self._fetches.labels(self._kind, "failure" if entry.failure else "success").inc()


class Caches:
    """Makes the caches and looks after them together."""

    def __init__(self, metrics: CollectorRegistry) -> None:
        self._caches: list[Cache[Any]] = []
        self._fetches = Counter(
            "gateway_credential_fetches",
            "Fetches of a token, an outside secret or a data key that ended in `success` or `failure`.",
            ["kind", "outcome"],
            registry=metrics,
        )

    def new(self, kind: str) -> Cache[Any]:
        self._caches.append(cache := Cache[Any](kind, self._fetches))
        return cache

    def sweep(self) -> None:
        for cache in self._caches:
            cache.sweep()

    async def finish(self) -> None:
        """Waits for the fetches under way. One that was cut off could lose a rotated refresh token."""
        await asyncio.gather(*(task for cache in self._caches for task in cache.fetches_under_way()))
