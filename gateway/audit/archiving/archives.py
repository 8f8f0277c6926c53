"""Finds the archive that a receipt names, wherever it lies, and checks that it is as it was written."""

from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import TYPE_CHECKING, Literal

from gateway.audit.archiving.receipts import EXPIRED, RECEIPTS, ArchiveReceipt, ArchiveStore
from gateway.audit.proving.chain_replay import Break, Verdict
from gateway.audit.queries.records import EventFilter, Records
from gateway.errors import GatewayError

if TYPE_CHECKING:
    from gateway.audit.archiving.bucket import Bucket

State = Literal["kept", "expired", "missing", "unreachable"]
BucketInUse = Callable[[], "Bucket | None"]  # the config's, which a reload can change


class BucketError(GatewayError):
    """The bucket failed, refused or misled. `cause` is a clause that holds no secret."""

    def __init__(self, cause: str) -> None:
        super().__init__("AUDIT_UNAVAILABLE", f"Archives are out of reach: {cause}.")
        self.cause = cause


def no_bucket() -> None:
    return None


def expiries_of(receipt: ArchiveReceipt) -> EventFilter:
    return EventFilter(
        type=EXPIRED, source="system", resource_id=receipt.file or (), metadata={"log": (receipt.log,)}
    )


async def has_expired(records: Records, receipt: ArchiveReceipt) -> bool:
    """Tells whether the log records the deletion of this archive."""
    return bool((await records.page(expiries_of(receipt), limit=1)).total)


@dataclass(frozen=True)
class Archives:
    """The one way to read archives: from a gateway's folder, a fleet's database or a bucket."""

    records: Records
    stores: Sequence[ArchiveStore]
    bucket: BucketInUse = no_bucket
    # In a fleet: fails a log's verdict if an archive of it was destroyed against the fleet's policy.
    judge_destructions: Callable[[str, Verdict], Awaitable[Verdict]] | None = None

    async def store_with(self, receipt: ArchiveReceipt) -> ArchiveStore | None:
        """Returns the first store that has this archive, or None. Raises BucketError."""
        for store in (*self.stores, self.bucket()):
            if store and await store.has_archive(receipt):
                return store
        return None

    async def state_of(self, receipt: ArchiveReceipt) -> State:
        """An archive that no store has is "expired" if the log records its deletion, or else "missing"."""
        state: State = "unreachable"
        with suppress(BucketError):
            state = "kept" if await self.store_with(receipt) else "missing"
        if state != "kept" and await has_expired(self.records, receipt):
            return "expired"
        return state

    async def sound_copy(self, receipt: ArchiveReceipt) -> ArchiveStore:
        """Returns a store whose copy has the receipt's hash.

        Raises NOT_FOUND, CONFLICT if every copy is altered, or BucketError.
        """
        for store in self.stores:
            if await store.has_archive(receipt) and await is_sound(store, receipt):
                return store
        if bucket := self.bucket():
            if await is_sound(bucket, receipt):
                return bucket
            for version in await bucket.versions_of(receipt):
                if await is_sound(version, receipt):
                    return version
        if (state := await self.state_of(receipt)) == "kept":
            raise _altered(receipt)
        raise GatewayError("NOT_FOUND", f"This archive is {state}.")

    async def read(
        self, receipt: ArchiveReceipt, store: ArchiveStore | None = None
    ) -> AsyncGenerator[bytes, None]:
        """Yields the archive's bytes, from `store` or else from its `sound_copy`, and raises as that does.

        The last piece comes only if all that was read has the receipt's hash.
        """
        digest, held = sha256(), b""
        async with aclosing((store or await self.sound_copy(receipt)).read_archive(receipt)) as pieces:
            async for piece in pieces:
                if held:
                    yield held
                digest.update(held := piece)
        if digest.hexdigest() != receipt.sha256:
            raise _altered(receipt)
        yield held

    async def fault_of(self, receipt: ArchiveReceipt) -> str | None:
        """Reads the archive, and says if it is missing or altered. Raises BucketError."""
        if store := await self.store_with(receipt):
            return None if await is_sound(store, receipt) else f"its archive {receipt.file} was altered"
        if receipt.file and not await has_expired(self.records, receipt):
            return f"its archive {receipt.file} is missing"
        return None

    async def first_fault(self, log: str) -> Break | None:
        """Returns the first archive of this log that is missing or altered, or None if all are sound."""
        async with aclosing(self.records.scan(RECEIPTS.but(metadata={"log": (log,)}))) as records:
            async for record in records:
                receipt = ArchiveReceipt.of(record)
                if fault := await self.fault_of(receipt):
                    return Break(receipt.first_seq, fault)
        return None


async def is_sound(store: ArchiveStore, receipt: ArchiveReceipt) -> bool:
    """Tells whether what the store gives for this archive has the receipt's hash."""
    digest = sha256()
    async with aclosing(store.read_archive(receipt)) as pieces:
        async for piece in pieces:
            digest.update(piece)
    return digest.hexdigest() == receipt.sha256


def _altered(receipt: ArchiveReceipt) -> GatewayError:
    return GatewayError("CONFLICT", f"The archive {receipt.file} was altered: it is not what the log signed.")
