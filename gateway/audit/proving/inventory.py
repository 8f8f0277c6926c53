"""The signed statement of which records an export or an archive holds.

A Merkle proof shows that each record in a file is genuine. It holds just as well when a record is replaced
by its hash. So the log's key also signs an inventory of the file, as an extension line of the file's
checkpoint. That line cannot be taken off without breaking the only signature that the file has.
"""

import json
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import Self

import msgspec

PREFIX = "credential-gateway/inventory "


class Inventory(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    records: int
    seqs_sha256: str  # of the records' seqs in decimal, each followed by a newline
    handovers_sha256: str  # of the header's handovers, joined
    filter: dict[str, str]  # the conditions by which the gateway chose the records
    witnessed_sha256: str | None = None  # of the header's cosigned checkpoints, joined, if it has any

    def extension(self) -> str:
        # In ASCII, so that no character of a filter can pass for a line end.
        return PREFIX + json.dumps(msgspec.to_builtins(self), separators=(",", ":"))

    @classmethod
    def read(cls, extension: str) -> Self:
        """Parses a checkpoint's extension line. Raises ValueError if it is not an inventory."""
        if not extension.startswith(PREFIX):
            raise ValueError("the checkpoint does not say which records the file holds")
        try:
            return msgspec.json.decode(extension.removeprefix(PREFIX), type=cls)
        except msgspec.DecodeError:
            raise ValueError("the checkpoint's inventory is from a newer version") from None


def digest_of(notes: Iterable[str]) -> str:
    return sha256("".join(notes).encode()).hexdigest()


class SeqDigest:
    """Counts and hashes the seqs of a file's records, in their order."""

    def __init__(self) -> None:
        self._count = 0
        self._digest = sha256()

    def add(self, seq: int) -> None:
        self._count += 1
        self._digest.update(b"%d\n" % seq)

    def inventory(
        self, handovers: Iterable[str], filter: dict[str, str], cosigned: Sequence[str] = ()
    ) -> Inventory:
        handovers_sha256 = digest_of(handovers)
        witnessed_sha256 = digest_of(cosigned) if cosigned else None
        return Inventory(self._count, self._digest.hexdigest(), handovers_sha256, filter, witnessed_sha256)
