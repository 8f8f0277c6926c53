"""The archives that the log speaks of, and whether they are still there."""

from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass
from hashlib import sha256
from typing import Literal

from gateway.audit.archiving.receipts import EXPIRED, VOUCHERS, ArchiveIndex, ArchiveReceipt
from gateway.audit.proving.chain_replay import Break
from gateway.audit.queries.records import EventFilter, Records

State = Literal["kept", "expired", "missing"]


@dataclass(frozen=True)
class Archives:
    records: Records
    shelves: Sequence[ArchiveIndex]

    async def shelf_with(self, voucher: ArchiveReceipt) -> ArchiveIndex | None:
        for shelf in self.shelves:
            if await shelf.has_archive(voucher):
                return shelf
        return None

    async def state_of(self, voucher: ArchiveReceipt) -> State:
        if await self.shelf_with(voucher):
            return "kept"
        expiry = EventFilter(
            type=EXPIRED, source="system", resource_id=voucher.file or (), metadata={"log": (voucher.log,)}
        )
        return "expired" if (await self.records.page(expiry, limit=1)).total else "missing"

    async def first_fault(self, log: str) -> Break | None:
        """The first archive of this log that is gone before its time, or is not as it was written."""
        async with aclosing(self.records.scan(VOUCHERS.but(metadata={"log": (log,)}))) as records:
            async for record in records:
                voucher = ArchiveReceipt.of(record)
                if shelf := await self.shelf_with(voucher):
                    if await _sha256(shelf, voucher) != voucher.sha256:
                        return Break(voucher.first_seq, f"its archive {voucher.file} was altered")
                elif voucher.file and await self.state_of(voucher) == "missing":
                    return Break(voucher.first_seq, f"its archive {voucher.file} is missing")
        return None


async def _sha256(shelf: ArchiveIndex, voucher: ArchiveReceipt) -> str:
    digest = sha256()
    async with aclosing(shelf.read_archive(voucher)) as pieces:
        async for piece in pieces:
            digest.update(piece)
    return digest.hexdigest()
