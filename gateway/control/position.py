"""How far into a gateway's log the store is known to reach.

A change is saved before its events are logged. So at any commit, the store holds every change that the
log has recorded up to then, and the log's size is a safe place from which to look for changes that an
older copy of the store lacks.

After a whole restore the log uses its seqs a second time, so a position also has the log's root hash.
"""

import msgspec

from gateway.audit.log import AuditLog
from gateway.audit.proving.proofs import root_at
from gateway.storage.store import Address, StoredDocument

LOG_POSITIONS = "log_positions"  # by the log's origin, so that each gateway of a fleet could have its own


class LogPosition(msgspec.Struct, frozen=True):
    seq: int
    root: bytes | None = None

    async def lies_in(self, log: AuditLog) -> bool:
        """Tells whether this log goes on from the one in which the position was taken."""
        if self.seq > log.size:
            return False
        return not self.seq or self.root is None or self.root == await root_at(log.chain, self.seq)

    def stored_for(self, origin: str) -> dict[Address, StoredDocument]:
        return {Address(LOG_POSITIONS, origin): StoredDocument(1, msgspec.json.encode(self).decode())}
