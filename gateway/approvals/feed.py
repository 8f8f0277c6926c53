"""Tells those who watch an inbox which approvals have changed."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from gateway.approvals.store import ApprovalStore
from gateway.errors import GatewayError

MAX_WATCHERS = 256
MAX_UNREAD = 10_000


class Watcher:
    """The ids of the changed approvals that one client has yet to read.

    Each id is kept once, however often it changes, so a slow reader skips to the latest state.
    """

    def __init__(self) -> None:
        self.ended = False
        self._unread: dict[str, None] = {}
        self._woken = asyncio.Event()

    def note(self, approval_id: str) -> None:
        if len(self._unread) < MAX_UNREAD:
            self._unread[approval_id] = None
        else:
            self.ended = True
        self._woken.set()

    async def changed(self, timeout: float) -> list[str]:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._woken.wait()
        self._woken.clear()
        ids, self._unread = list(self._unread), {}
        return ids


class Feed:
    def __init__(self, store: ApprovalStore) -> None:
        self._stored = store.stored
        self._watchers: set[Watcher] = set()
        self._stored.watch(lambda key, _old, _new: self._notify(key))

    @contextmanager
    def watch(self) -> Iterator[Watcher]:
        """Gives a watcher that starts with the pending approvals, oldest first. Raises OVERLOADED."""
        if len(self._watchers) >= MAX_WATCHERS:
            message = f"{MAX_WATCHERS} clients watch approvals already. Close one, or list them instead."
            raise GatewayError("OVERLOADED", message, headers={"Retry-After": "10"})
        watcher = Watcher()
        for key in sorted(key for key, approval in self._stored.items() if approval.status == "pending"):
            watcher.note(key)
        self._watchers.add(watcher)
        try:
            yield watcher
        finally:
            self._watchers.remove(watcher)

    def _notify(self, approval_id: str) -> None:
        for watcher in self._watchers:
            watcher.note(approval_id)
