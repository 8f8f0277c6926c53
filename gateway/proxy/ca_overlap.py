"""Serves agents that trust the old CA and those that trust the new, for `identity.rotation_overlap`.

The old CA's key is gone from the Secret once it is replaced. So each gateway keeps the CA that it reads in
the store, encrypted, where a restarted gateway and a new replica find it. The old one is deleted at its end,
and so are those of a group whose gateways are gone.

One CA signs the other, so that a client may trust either alone. That needs two roots, of which one allows an
intermediate. Otherwise the old CA signs until the end, and new agents must trust both, as `public/ca.pem`
does. A cross-signed CA can vouch only for servers, within its own name constraints. Its certificate lasts
until ten minutes after the overlap's planned end, even if that is shortened.

The stored CAs are encrypted under the pseudonym key. A database that is restored to before the change begins
the overlap again, but undoes no revocation.
"""

import asyncio
import logging
import time
from contextlib import suppress
from datetime import UTC, datetime

import msgspec
from msgspec.structs import replace

from gateway.audit.event import Event
from gateway.audit.events.identities import KEY_REPLACED
from gateway.audit.times import format_time
from gateway.config.live import LiveConfig
from gateway.control.control import Control
from gateway.credentials.cipher import Cipher
from gateway.errors import GatewayError
from gateway.proxy.certificates import Authority, SigningCa, authority_files

logger = logging.getLogger(__name__)

CONFIRM_EVERY = 86400.0
ABANDONED_AFTER = 31 * 86400.0  # longer than any overlap


class CaHistory(msgspec.Struct, frozen=True):
    """Each CA is its key and certificates in PEM, encrypted."""

    newest: str
    previous: str | None = None
    replaced_at: float | None = None
    ends_at: float = 0.0
    confirmed_at: float = 0.0  # by a running gateway of its group


class CaOverlap:
    def __init__(
        self, config: LiveConfig, control: Control, authority: Authority, cipher: Cipher, group: str
    ) -> None:
        self._config = config
        self._control = control
        self._authority = authority
        self._cipher = cipher
        self._group = group
        self._histories = control.collection("ca_histories", CaHistory)
        self._own = authority.ca  # the one in this gateway's files
        self._own_encrypted = self._encrypted(self._own)
        self._read_at: float | None = time.time()  # None once it is stored
        self._in_force: tuple[bytes, str | None, str | None] | None = None
        self._fault: str | None = None

    @property
    def is_needed(self) -> bool:
        return bool(self._config.current.identity.rotation_overlap) or self._group in self._histories

    async def follow(self) -> None:
        """Reads the CA's files and the store, and has the authority serve what they call for."""
        if not self.is_needed:
            return
        if self._config.current.identity.rotation_overlap:
            await self._reread()
        self._apply(self._wanted())
        with suppress(GatewayError):  # it is in force here, and is stored once that is possible
            await self._save()

    async def _reread(self) -> None:
        settings = self._config.current
        files = authority_files(settings.data_dir, settings.ca)
        try:
            read = await asyncio.to_thread(SigningCa.read, files, self._own)
            read.ensure_valid(datetime.now(UTC), files)
        except ValueError as error:
            if self._fault != str(error):
                logger.warning("the CA cannot be read, so the last one stays", extra={"reason": str(error)})
            self._fault = str(error)
            return
        self._fault = None
        if read.pem != self._own.pem:
            self._own, self._own_encrypted, self._read_at = read, self._encrypted(read), time.time()

    async def _save(self) -> None:
        stored = self._histories.get(self._group)
        if self._wanted() != stored or (stored and time.time() - stored.confirmed_at > CONFIRM_EVERY):
            async with self._control.change() as change:
                stored, wanted, now = self._histories.get(self._group), self._wanted(), time.time()
                for group, history in self._histories.items():
                    if now - history.confirmed_at > ABANDONED_AFTER:
                        change.delete(self._histories, group)
                if wanted:
                    change.put(self._histories, self._group, replace(wanted, confirmed_at=now))
                else:
                    change.delete(self._histories, self._group)
                is_replaced = stored and wanted and wanted.newest != stored.newest
                if is_replaced and wanted and (old := self._decrypted(wanted.previous)):
                    change.record(_replacement(old, self._own, wanted.ends_at))
        self._read_at = None

    def _wanted(self) -> CaHistory | None:
        """Gives what the store should hold."""
        overlap, history = self._config.current.identity.rotation_overlap, self._histories.get(self._group)
        if not overlap:
            return None
        if history is None:
            return CaHistory(self._own_encrypted)
        if self._read_at is not None:
            newest = self._decrypted(history.newest)
            if newest is None or not newest.is_same_issuer(self._own):
                previous = history.newest if newest else None
                return CaHistory(self._own_encrypted, previous, self._read_at, self._read_at + overlap)
        ends_at = min(history.ends_at, (history.replaced_at or 0) + overlap)
        if history.previous and ends_at <= time.time():
            return replace(history, previous=None, ends_at=ends_at)
        return history

    def _apply(self, history: CaHistory | None) -> None:
        overlapping = (history.newest, history.previous) if history and history.previous else (None, None)
        if (wanted := (self._own.pem, *overlapping)) == self._in_force:
            return
        newest, previous = map(self._decrypted, overlapping)
        if history and newest and previous and previous.expires > datetime.now(UTC):
            newest = self._own if self._own.is_same_issuer(newest) else newest
            serves_both = self._authority.overlap(
                newest, previous, datetime.fromtimestamp(history.ends_at, UTC)
            )
            logger.warning(
                "the CA was replaced; restart the agents within identity.rotation_overlap"
                + ("" if serves_both else ". Until then, new agents must trust both, as public/ca.pem does")
            )
        else:
            self._authority.use(self._own)
        if history and history.replaced_at:
            self._authority.replaced_at = datetime.fromtimestamp(history.replaced_at, UTC)
        settings = self._config.current
        self._authority.publish(settings.data_dir / "public", settings.listen.tls)
        self._in_force = wanted

    def _encrypted(self, ca: SigningCa) -> str:
        return self._cipher.encrypt(ca.key_pem + ca.pem, self._group.encode())

    def _decrypted(self, text: str | None) -> SigningCa | None:
        """Gives None for what was stored under another pseudonym key."""
        try:
            pem = self._cipher.decrypt(text or "", self._group.encode())
        except ValueError:
            return None
        return SigningCa.parse(pem, pem)


def _replacement(old: SigningCa, new: SigningCa, ends_at: float) -> Event:
    return KEY_REPLACED.event(
        {
            "before": {"sha256": old.fingerprint},
            "after": {"sha256": new.fingerprint},
            "overlap_ends_at": format_time(datetime.fromtimestamp(ends_at, UTC)),
        },
        resource_type="ca",
        resource_id=old.fingerprint[:16],
    )
