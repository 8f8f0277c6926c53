"""A data key for each user, and one for the gateway itself, all wrapped by one master key.

A rotation wraps all data keys anew in one transaction, so a crash leaves either the old master key in use or
the new one. The data keys stay the same. The default key file is kept as `keys/master-<id>.key`, for older
backups.
"""

import os
from datetime import UTC, datetime

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import EventType
from gateway.audit.events.credentials import DEK_GENERATED, DEK_UNWRAPPED, DataKeyWrapping
from gateway.audit.events.identities import KEY_ROTATED, KeyRotation
from gateway.audit.log import AuditLog
from gateway.config.live import LiveConfig
from gateway.config.vault import VaultSettings
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.credentials.cache import Cache, Fetched
from gateway.credentials.cipher import KEY_BYTES, Cipher
from gateway.credentials.master_keys import MasterKeys
from gateway.credentials.wrappers import Context, Wrapper, WrongKeyError, does_not_fit
from gateway.errors import GatewayError
from gateway.identity.identities import Identities
from gateway.util.ids import new_id


class WrappedKey(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    owner_id: str | None
    master_key: str
    wrapped: str
    wrapped_at: datetime

    @property
    def context(self) -> Context:
        return _context(self.id, self.owner_id)


class DataKey:
    """One owner's encryption key. A ciphertext decrypts only for the same owner and purpose."""

    def __init__(self, owner_id: str | None, key: bytes) -> None:
        self._owner_id = owner_id
        self._cipher = Cipher(key)

    def seal(self, purpose: str, secret: str) -> str:
        return self._cipher.encrypt(secret.encode(), msgspec.json.encode((self._owner_id, purpose)))

    def unseal(self, purpose: str, sealed: str) -> str:
        try:
            return self._cipher.decrypt(sealed, msgspec.json.encode((self._owner_id, purpose))).decode()
        except ValueError:
            raise _damaged() from None


class MasterKeyStatus(msgspec.Struct, frozen=True, kw_only=True):
    master_key: str | None  # the one that wraps the data keys; None while there are none
    configured: str  # where the config says that the master key is
    rotation_needed: bool  # that is another key
    data_keys: int
    wrapped_at: datetime | None  # of the oldest wrapping
    problem: str | None


class Keyring:
    def __init__(
        self,
        config: LiveConfig,
        log: AuditLog,
        control: Control,
        identities: Identities,
        masters: MasterKeys,
        cache: Cache[DataKey],
    ) -> None:
        self._config = config
        self._log = log
        self._control = control
        self._identities = identities
        self._masters = masters
        self._cache = cache
        self._keys = control.collection("data_keys", WrappedKey)

    async def key_of(self, owner_id: str | None) -> DataKey:
        """Gives the owner's data key, or with None the gateway's own. It is generated on first use."""
        while _slot(owner_id) not in self._keys:
            await self._generate(owner_id)
        return await self._existing_key_of(owner_id)

    async def unseal(self, owner_id: str | None, purpose: str, sealed: str) -> str:
        return (await self._existing_key_of(owner_id)).unseal(purpose, sealed)

    def owners(self) -> set[str]:
        return {key.owner_id for key in self._keys.values() if key.owner_id}

    def destroy(self, change: Change, owner_id: str) -> None:
        change.delete(self._keys, _slot(owner_id))

    async def _existing_key_of(self, owner_id: str | None) -> DataKey:
        stored = self._keys.get(_slot(owner_id))
        if stored is None or stored.owner_id != owner_id:
            raise _damaged()

        async def unwrap() -> Fetched[DataKey]:
            key = await self._unwrap(stored)
            self._log.record_later(self._event(DEK_UNWRAPPED, stored))
            return Fetched.lasting(DataKey(owner_id, key), self._config.current.vault.key_cache)

        return await self._cache.get((stored.wrapped, owner_id), unwrap)

    async def _unwrap(self, stored: WrappedKey) -> bytes:
        master = self._masters.named(stored.master_key, self._config.current.vault)
        return await master.unwrap(stored.wrapped, stored.context)

    async def _generate(self, owner_id: str | None) -> None:
        """Generates a data key, and wraps it with the master key that is in use.

        The whole fleet holds that master key, which may not be true of a newer one that the config names.
        """
        settings, sample = self._config.current.vault, self._sample()
        if sample:
            await self._unwrap(sample)
            master = self._masters.named(sample.master_key, settings)
        else:
            if self._masters.makes_its_own(settings) and not self._masters.has_own():
                self._masters.generate_own()
            master = self._masters.open_wanted(settings)
        stored = await _wrap(master, new_id(), owner_id, os.urandom(KEY_BYTES))
        async with self._control.change() as change:
            undisturbed = self._sample() == sample or (sample is not None and self._in_use() == master.name)
            if undisturbed and _slot(owner_id) not in self._keys:
                change.put(self._keys, _slot(owner_id), stored)
                change.record(self._event(DEK_GENERATED, stored))

    def _event(self, type: EventType[DataKeyWrapping], key: WrappedKey) -> Event:
        return type.event(
            {"wrapped_by": key.master_key},
            owner_id=key.owner_id,
            tenant_id=self._identities.directory.tenant_of(key.owner_id),
            resource_type="dek",
            resource_id=key.id,
        )

    # The master key

    def _sample(self) -> WrappedKey | None:
        return next(iter(self._keys.values()), None)

    def _in_use(self) -> str | None:
        sample = self._sample()
        return sample.master_key if sample else None

    def problem(self, settings: VaultSettings) -> str | None:
        """Why the vault could not be opened under these settings. It asks no outside service."""
        try:
            if in_use := self._in_use():
                self._masters.named(in_use, settings)
        except WrongKeyError as error:
            return error.message
        return None

    async def try_master_key(self) -> None:
        """Raises WrongKeyError, or another GatewayError if its provider cannot be asked."""
        if sample := self._sample():
            await self._unwrap(sample)

    async def status(self) -> MasterKeyStatus:
        settings, wanted, problem = self._config.current.vault, None, None
        try:
            await self.try_master_key()
            if self._keys or not self._masters.makes_its_own(settings):
                wanted = self._masters.open_wanted(settings).name
        except GatewayError as error:
            problem = error.message
        return MasterKeyStatus(
            master_key=self._in_use(),
            configured=str(self._masters.wanted(settings)),
            rotation_needed=wanted is not None and self._in_use() not in (None, wanted),
            data_keys=len(self._keys),
            wrapped_at=min((key.wrapped_at for key in self._keys.values()), default=None),
            problem=problem,
        )

    async def rotate(self, template: Event, reason: str | None) -> None:
        """Wraps every data key by the configured master key. One transaction, so a crash leaves no mix."""
        async with self._control.lease("master_key"):
            await self.try_master_key()
            before, master = self._in_use(), self._next_master_key()
            rewrapped: dict[WrappedKey, WrappedKey] = {}
            while True:
                for old in set(self._keys.values()) - rewrapped.keys():
                    rewrapped[old] = await _wrap(master, old.id, old.owner_id, await self._unwrap(old))
                async with self._control.change() as change:
                    if not rewrapped.keys() >= set(self._keys.values()):
                        continue  # a user got a data key meanwhile
                    for slot, old in self._keys.items():
                        change.put(self._keys, slot, rewrapped[old])
                    payload: KeyRotation = {
                        "before": {"wrapped_by": before},
                        "after": {"wrapped_by": master.name},
                        "rewrapped": len(self._keys),
                        "reason": reason,
                    }
                    change.record(
                        KEY_ROTATED.event(
                            payload, template, resource_type="master_key", resource_id=master.name
                        )
                    )
                    return

    def _next_master_key(self) -> Wrapper:
        settings = self._config.current.vault
        if not self._keys:
            raise GatewayError(
                "CONFLICT", "The vault is empty. Its first entry uses the configured master key."
            )
        if self._masters.makes_its_own(settings):
            self._masters.generate_own()
        master = self._masters.open_wanted(settings)
        # KMS and transit keep their name and move on to their newest version.
        if master.name == self._in_use() and master.name.startswith("local:"):
            raise GatewayError(
                "CONFLICT",
                "The configured master key is already in use. Put the new one under `vault.master_key` and "
                "this one under `vault.previous_master_keys`, then rotate.",
            )
        return master


async def _wrap(master: Wrapper, id: str, owner_id: str | None, key: bytes) -> WrappedKey:
    context = _context(id, owner_id)
    wrapped = await master.wrap(key, context)
    # Being allowed to encrypt but not to decrypt would otherwise show only when it is too late.
    if await master.unwrap(wrapped, context) != key:
        raise does_not_fit(master)
    return WrappedKey(
        id=id, owner_id=owner_id, master_key=master.name, wrapped=wrapped, wrapped_at=datetime.now(UTC)
    )


def _slot(owner_id: str | None) -> str:
    return "gateway" if owner_id is None else f"user/{owner_id}"


def _context(id: str, owner_id: str | None) -> Context:
    return {"application": "credential-gateway", "data_key": id, "owner": _slot(owner_id)}


def _damaged() -> GatewayError:
    return GatewayError(
        "CREDENTIAL_MISSING",
        "The stored secret cannot be decrypted: it was altered or moved. Store it again.",
    )
