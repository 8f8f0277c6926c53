"""Rebuilds a log's chain and tree from its lines, with no I/O, and says where they stop fitting."""

from collections.abc import Iterable

import msgspec

from gateway.audit.proving.merkle import HASH_SIZE, Frontier, Node, leaf_hash

ALTERED = "the record was altered: its hash is not the one that the log recorded for it"


class Break(msgspec.Struct, frozen=True):
    """The first place at which a log fails to verify, and why."""

    seq: int
    reason: str


class CountedCosignature(msgspec.Struct, frozen=True):
    witness: str
    size: int  # of the largest tree that it cosigned
    time: str  # by its own clock


class Witnessed(msgspec.Struct, frozen=True, kw_only=True):
    """How far the witnesses whose keys were given vouch for the log."""

    threshold: int  # 0 if no key was given
    entries: int  # the records from the first up to this one have that many cosignatures
    at: str | None  # they existed by then
    unwitnessed_entries: int  # checked records that are newer
    cosignatures: tuple[CountedCosignature, ...]
    unknown: tuple[str, ...]  # the names in other cosignatures, which count for nothing


class Verdict(msgspec.Struct, frozen=True, kw_only=True):
    """The result of a verification."""

    valid: bool
    total_entries: int  # that the checkpoint signs
    checked_entries: int  # records that were read and hashed
    broken_at: Break | None = None
    archived_entries: int = 0  # removed by retention, each listed in a signed record
    archived_until: str | None = None  # the time of the newest of those
    unsigned_entries: int = 0  # in an export, after the checkpoint: chained, but not proven
    signature_seq: int | None = None  # in a plain export: its own record, which only carries the checkpoint
    log: str | None = None
    checkpoint: str | None = None
    filter: dict[str, str] | None = None  # in a file with an inventory: how the gateway chose its records
    unchecked: tuple[str, ...] = ()  # a sentence for each part of the input that no signature given covers
    witnessed: Witnessed | None = None

    def failing(self, fault: Break | None) -> "Verdict":
        """Returns a copy that fails at `fault`, or this verdict if `fault` is None."""
        return msgspec.structs.replace(self, valid=False, broken_at=fault) if fault else self


class Broken(Exception):
    """Ends a verification at its first `Break`."""

    def __init__(self, seq: int, reason: str) -> None:
        super().__init__(f"record {seq}: {reason}")
        self.at = Break(seq, reason)

    @classmethod
    def within(cls, node: Node, reason: str) -> "Broken":
        level, position = node
        first, last = (position << level) + 1, (position + 1) << level
        return cls(first, f"{reason}: one of records {first} to {last} was altered" if level else ALTERED)


class ChainReplay:
    """Takes a log's records in order, checks their links, and rebuilds the tree. Its methods raise Broken."""

    def __init__(self) -> None:
        self.frontier = Frontier()
        self.checked = 0
        self._last_hash: bytes | None = bytes(HASH_SIZE)
        self._unlinked: int | None = None

    @property
    def next_seq(self) -> int:
        return self.frontier.size + 1

    def add(self, lines: Iterable[bytes]) -> None:
        """Takes the next records. A broken link is raised by the record after it, or by `settle`."""
        frontier = self.frontier
        for line in lines:
            seq, last_hash = frontier.size + 1, self._last_hash
            linked = last_hash is None or line.endswith(b'"prev_hash":"%b"}' % last_hash.hex().encode())
            if self._unlinked:
                # Of two records that do not link, the second is genuine if a third links to it.
                raise Broken(max(1, self._unlinked - linked), ALTERED)
            if not line.startswith(b'{"seq":%d,' % seq):
                raise Broken(seq, "something else stands in this record's place")
            if not linked:
                self._unlinked = seq
            self._last_hash = leaf_hash(line)
            frontier.push(self._last_hash)
            self.checked += 1

    def skip(self, hash: bytes, level: int = 0) -> None:
        """Takes the hash of the next 2**level records in place of the records."""
        self.settle()
        # Otherwise bytes could move between two neighbours, and leave their parent as it is.
        if len(hash) != HASH_SIZE:
            raise Broken(self.next_seq, "the hash that stands for this record is damaged")
        self._last_hash = None if level else hash
        self.frontier.push(hash, level)

    def settle(self, last_leaf: bytes | None = None) -> None:
        """Raises Broken for a broken link that is still pending. Call it when no record follows directly.

        `last_leaf` is the true hash of the last record, if it is known. It tells which of the two was
        altered.
        """
        if self._unlinked:
            genuine = last_leaf in (None, self._last_hash)
            raise Broken(max(1, self._unlinked - genuine), ALTERED)

    def end_with(self, last_leaf: bytes) -> None:
        """Ends a range, and raises Broken unless its last record has this hash."""
        self.settle(last_leaf)
        if last_leaf != self._last_hash:
            raise Broken(self.frontier.size, ALTERED)
