"""When each key was last used, by itself or through a token or session that came from it."""

import time
from datetime import UTC, datetime

from gateway.control.control import Control
from gateway.identity.declared import CONFIG_KEY_PREFIX
from gateway.identity.directory import Directory

PRECISION = 300.0  # seconds by which the stored time may be behind
LEAST_GAP = 10.0  # seconds between two writes of one gateway
KEPT_FOR = 30 * 86400.0  # the use of a declared key that this gateway does not know


class KeyUses:
    """Notes each use in memory, and stores them in batches. With no use, nothing is written."""

    def __init__(self, control: Control, directory: Directory) -> None:
        self._control = control
        self._directory = directory
        self._stored = control.collection("key_uses", float)  # Unix time, by the key's id
        self._unsaved: dict[str, float] = {}  # only keys that have authenticated, so no more than there are
        self._saved_at = time.monotonic()

    def note(self, key_id: str | None) -> None:
        if key_id:
            self._unsaved[key_id] = time.time()

    def last(self, key_id: str) -> datetime | None:
        at = max(self._unsaved.get(key_id, 0), self._stored.get(key_id) or 0)
        return datetime.fromtimestamp(int(at), UTC) if at else None

    async def save_if_due(self) -> None:
        """Stores all uses, once one of them is PRECISION later than what the store has."""
        if time.monotonic() - self._saved_at >= LEAST_GAP and any(
            at - (self._stored.get(id) or 0) >= PRECISION for id, at in self._unsaved.items()
        ):
            await self.save()

    async def save(self) -> None:
        if not self._unsaved or self._control.problem():
            return
        self._saved_at, batch = time.monotonic(), dict(self._unsaved)
        async with self._control.change() as change:
            for id, at in batch.items():
                if at > (self._stored.get(id) or 0):
                    change.put(self._stored, id, at)
        self._unsaved = {id: at for id, at in self._unsaved.items() if at != batch.get(id)}

    async def prune(self) -> None:
        """Forgets the uses of forgotten keys. A declared key may be another gateway's, so it gets time."""
        horizon = time.time() - KEPT_FOR
        gone = [
            id
            for id, at in self._stored.items()
            if self._directory.listed_key(id) is None
            and (at < horizon or not id.startswith(CONFIG_KEY_PREFIX))
        ]
        if gone:
            async with self._control.change() as change:
                for id in gone:
                    change.delete(self._stored, id)
