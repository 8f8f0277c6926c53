"""Finds the archive that a receipt names, and checks that it is still as it was written."""

from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass
from hashlib import sha256
from typing import Literal

from gateway.audit.archiving.receipts import EXPIRED, RECEIPTS, ArchiveReceipt, ArchiveStore
from gateway.audit.proving.chain_replay import Break
from gateway.audit.queries.records import EventFilter, Records

State = Literal["kept", "expired", "missing"]


@dataclass(frozen=True)
class Archives:
    records: Records
    stores: Sequence[ArchiveStore]

    async def store_with(self, receipt: ArchiveReceipt) -> ArchiveStore | None:
        """Returns the first store that has this archive, or None."""
        for store in self.stores:
            if await store.has_archive(receipt):
                return store
        return None

    async def state_of(self, receipt: ArchiveReceipt) -> State:
        """An archive that no store has is "expired" if the log records its deletion, or else "missing"."""
        if await self.store_with(receipt):
            return "kept"
        expiry = EventFilter(
            type=EXPIRED, source="system", resource_id=receipt.file or (), metadata={"log": (receipt.log,)}
        )
        return "expired" if (await self.records.page(expiry, limit=1)).total else "missing"

    async def first_fault(self, log: str) -> Break | None:
        """Returns the first archive of this log that is missing or altered, or None if all are sound."""
        async with aclosing(self.records.scan(RECEIPTS.but(metadata={"log": (log,)}))) as records:
            async for record in records:
                receipt = ArchiveReceipt.of(record)
                if store := await self.store_with(receipt):
                    if await _sha256(store, receipt) != receipt.sha256:
                        return Break(receipt.first_seq, f"its archive {receipt.file} was altered")
                elif receipt.file and await self.state_of(receipt) == "missing":
                    return Break(receipt.first_seq, f"its archive {receipt.file} is missing")
        return None


async def _sha256(store: ArchiveStore, receipt: ArchiveReceipt) -> str:
    digest = sha256()
    async with aclosing(store.read_archive(receipt)) as pieces:
        async for piece in pieces:
            digest.update(piece)
    return digest.hexdigest()
