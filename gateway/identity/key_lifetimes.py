"""Applies the config's cap to the keys that are older than it, and warns before a key expires."""

import logging
from datetime import datetime, timedelta

from gateway.audit.events.base import BY_GATEWAY
from gateway.audit.events.identities import KEY_EXPIRING, KEY_SHORTENED
from gateway.config.identity import IdentitySettings
from gateway.config.live import LiveConfig
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.identity.changes import about_key, change_event, revised
from gateway.identity.directory import Directory
from gateway.identity.entities import Key, now
from gateway.identity.proof import Kind

logger = logging.getLogger(__name__)

NOTICE = timedelta(days=7)  # or the last third of a key's life, if that is shorter
SHORT_ON_PURPOSE = timedelta(days=1)  # with no cap, a key that was made for less gets no warning
BATCH = 200  # keys in one change


class KeyLifetimes:
    def __init__(self, config: LiveConfig, control: Control, directory: Directory) -> None:
        self._config = config
        self._control = control
        self._directory = directory
        self._warned = control.collection("key_warnings", datetime)  # the end that was warned of, by key
        self._reviewed_under: IdentitySettings | None = None  # None: a review is due
        self._next_warning: datetime | None = None
        directory.stored_keys.watch(self._note_change)

    def cap_for(self, kind: Kind) -> timedelta | None:
        settings = self._config.current.identity
        seconds = (settings.max_agent_key_lifetime if kind == "agent" else None) or settings.max_key_lifetime
        return timedelta(seconds=seconds) if seconds else None

    def warning_about(self, key: Key) -> str | None:
        """Gives what to tell people about a key that will soon expire, or None for any other key."""
        start = self._warning_starts(key)
        if start is None or now() < start:
            return None
        advice = (
            "Rotate it."
            if key.kind == "agent"
            else "No key renews itself, so an admin must rotate it or make another."
        )
        named = f"{key.name!r} ({key.id})" if key.name else key.id
        when = f"{key.expires_at:%Y-%m-%d %H:%M} UTC"
        return f"The key {named} of the {key.kind} {key.holder_id} expires at {when}. {advice}"

    async def review(self) -> None:
        """Records each shortening and warning that is due. In a fleet, the first gateway to try does."""
        settings = self._config.current.identity
        if settings is self._reviewed_under and not (self._next_warning and self._next_warning <= now()):
            return
        keys = self._directory.stored_keys
        while due := [key.id for key in keys.values() if self._capped_end(key) or self._is_unwarned(key)]:
            async with self._control.change() as change:
                for key in filter(None, map(keys.get, due[:BATCH])):
                    if end := self._capped_end(key):
                        self._shorten(change, key, end)
                    elif self._is_unwarned(key):
                        self._warn(change, key)
        unwarned = (key for key in keys.values() if self._warned.get(key.id) != key.expires_at)
        self._next_warning = min(filter(None, map(self._warning_starts, unwarned)), default=None)
        self._reviewed_under = settings

    async def prune(self) -> None:
        if gone := self._warned.keys() - self._directory.stored_keys.keys():
            async with self._control.change() as change:
                for id in gone:
                    change.delete(self._warned, id)

    def _note_change(self, _id: str, _old: Key | None, _new: Key | None) -> None:
        self._reviewed_under = None

    def _capped_end(self, key: Key) -> datetime | None:
        """Gives the end that a key must get because it would outlast the cap, or None if it would not."""
        cap = self.cap_for(key.kind)
        if cap is None or key.source == "config" or key.created_at is None or key.revoked_at:
            return None
        grace = timedelta(seconds=self._config.current.identity.older_key_grace)
        end = max(key.created_at + cap, now() + grace)
        # The margin keeps a gateway whose clock is behind from shortening the key once more.
        return end if key.expires_at is None or key.expires_at > end + grace / 100 else None

    def _warning_starts(self, key: Key) -> datetime | None:
        if not (key.expires_at and key.created_at) or key.sign_in or key.replaced_by:
            return None
        life = key.expires_at - key.created_at
        if key.current_status() != "active" or (life < SHORT_ON_PURPOSE and not self.cap_for(key.kind)):
            return None
        return key.expires_at - min(NOTICE, life / 3)

    def _is_unwarned(self, key: Key) -> bool:
        return self._warned.get(key.id) != key.expires_at and self.warning_about(key) is not None

    def _shorten(self, change: Change, key: Key, end: datetime) -> None:
        shortened = revised(key, {"expires_at": end})
        reason = f"It would outlast the config's cap on keys, so it expires at {end:%Y-%m-%d %H:%M} UTC."
        change.put(self._directory.stored_keys, key.id, shortened)
        change.record(
            change_event(BY_GATEWAY, KEY_SHORTENED, key, shortened, reason, **about_key(self._directory, key))
        )

    def _warn(self, change: Change, key: Key) -> None:
        if key.expires_at is None:
            return
        expires_at = key.expires_at.isoformat()
        change.put(self._warned, key.id, key.expires_at)
        change.record(
            KEY_EXPIRING.event(
                {"reason": self.warning_about(key), "expires_at": expires_at},
                **about_key(self._directory, key),
            )
        )
        logger.warning(
            "a key will soon expire", extra={"key_id": key.id, "holder": key.holder_id, "at": expires_at}
        )
