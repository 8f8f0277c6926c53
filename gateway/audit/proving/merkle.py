"""The RFC 6962 tree, with no I/O. Leaves count from 0, so record `seq` is leaf `seq - 1`.

A proof is made in two steps: `*_spans` says which runs of leaves it needs the hashes of, and
`cover` splits each run into whole subtrees, whose hashes a log can look up.
"""

from collections.abc import Iterable, Iterator, Sequence
from hashlib import sha256

HASH_SIZE = 32
EMPTY_ROOT = sha256().digest()
# A log stores the nodes from this level up. Lower ones are computed from at most 32 records.
STORED_LEVEL = 5

Node = tuple[int, int]  # level and position: the subtree of 2**level leaves from position * 2**level
Span = tuple[int, int]  # leaves from start up to, and without, end


def leaf_hash(line: bytes) -> bytes:
    return sha256(b"\x00" + line).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\x01" + left + right).digest()


def fold(hashes: Sequence[bytes]) -> bytes:
    """Returns the hash of a span, given the hashes of its `cover`."""
    if not hashes:
        return EMPTY_ROOT
    folded = hashes[-1]
    for left in reversed(hashes[:-1]):
        folded = node_hash(left, folded)
    return folded


def cover(start: int, end: int) -> Iterator[Node]:
    """Yields the fewest whole subtrees that hold exactly these leaves, left to right. There are O(log n)."""
    while start < end:
        level = (end - start).bit_length() - 1
        if start:
            level = min(level, (start & -start).bit_length() - 1)
        yield level, start >> level
        start += 1 << level


def stored_nodes(old_size: int, new_size: int) -> list[Node]:
    """Returns the nodes that a log stores as it grows from one size to another."""
    return [
        (level, position)
        for level in range(STORED_LEVEL, new_size.bit_length())
        for position in range(old_size >> level, new_size >> level)
    ]


class Frontier:
    """A growing tree in O(log n) memory: the hashes of its largest whole subtrees."""

    def __init__(self, size: int = 0, peaks: Iterable[bytes] = ()) -> None:
        self.size = size
        self.peaks = list(peaks)
        self._completed: dict[Node, bytes] = {}

    def push(self, hash: bytes, level: int = 0) -> None:
        """Appends a leaf, or a whole subtree of 2**level leaves."""
        position = self.size >> level
        self.size += 1 << level
        while position & 1:
            hash = sha256(b"\x01" + self.peaks.pop() + hash).digest()
            level, position = level + 1, position >> 1
            if level >= STORED_LEVEL:
                self._completed[level, position] = hash
        self.peaks.append(hash)

    def take_completed(self) -> dict[Node, bytes]:
        """Returns the nodes to store that were completed since the last call, and forgets them."""
        completed, self._completed = self._completed, {}
        return completed

    def root(self) -> bytes:
        return fold(self.peaks)


class TreeEdge:
    """The hashes along a tree's right edge: those of the whole subtrees before the last leaf, and that leaf.

    A writer needs nothing else to continue the tree, and the signed root covers every one of them.
    """

    def __init__(self, size: int, packed: bytes) -> None:
        hashes = [packed[at : at + HASH_SIZE] for at in range(0, len(packed), HASH_SIZE)]
        self.nodes = self.nodes_of(size)
        if len(packed) != len(self.nodes) * HASH_SIZE:
            raise ValueError(f"these are not the hashes of a tree of {size} records")
        self.hashes = hashes
        self.last_leaf = hashes[-1] if hashes else bytes(HASH_SIZE)

    @staticmethod
    def nodes_of(size: int) -> list[Node]:
        return [*cover(0, size - 1), (0, size - 1)] if size else []

    @staticmethod
    def pack(before_last: Frontier, last_leaf: bytes) -> bytes:
        return b"".join(before_last.peaks) + last_leaf

    def frontier(self) -> Frontier:
        frontier = Frontier()
        for (level, _), hash in zip(self.nodes, self.hashes, strict=True):
            frontier.push(hash, level)
        frontier.take_completed()
        return frontier


def _split(start: int, end: int) -> int:
    return start + (1 << (end - start - 1).bit_length() - 1)


def inclusion_spans(index: int, size: int) -> list[Span]:
    """The spans whose hashes prove that a leaf is in the tree of `size` leaves, from the leaf upward."""
    spans, start, end = [], 0, size
    while end - start > 1:
        middle = _split(start, end)
        if index < middle:
            spans.append((middle, end))
            end = middle
        else:
            spans.append((start, middle))
            start = middle
    return spans[::-1]


def _fits(proof: Sequence[bytes], spans: Sequence[Span]) -> bool:
    return len(proof) == len(spans) and all(len(hash) == HASH_SIZE for hash in proof)


def check_inclusion(leaf: bytes, index: int, size: int, proof: Sequence[bytes], root: bytes) -> bool:
    spans = inclusion_spans(index, size)
    if not 0 <= index < size or not _fits(proof, spans):
        return False
    for (start, _), sibling in zip(spans, proof, strict=True):
        leaf = node_hash(leaf, sibling) if start > index else node_hash(sibling, leaf)
    return leaf == root


def consistency_spans(old_size: int, size: int) -> list[Span]:
    """The spans whose hashes prove that the tree of `old_size` leaves is a prefix of the larger one."""
    spans, start, end = [], 0, size
    while 0 < old_size < end:
        middle = _split(start, end)
        if old_size <= middle:
            spans.append((middle, end))
            end = middle
        else:
            spans.append((start, middle))
            start = middle
    if start:
        spans.append((start, end))
    return spans[::-1]


def check_consistency(old_size: int, old_root: bytes, size: int, root: bytes, proof: Sequence[bytes]) -> bool:
    spans = consistency_spans(old_size, size)
    if not 0 <= old_size <= size or not _fits(proof, spans):
        return False
    if old_size == 0:
        return old_root == EMPTY_ROOT
    old = new = old_root
    for (start, end), hash in zip(spans, proof, strict=True):
        if end == old_size:
            old = new = hash
        elif start >= old_size:
            new = node_hash(new, hash)
        else:
            old, new = node_hash(hash, old), node_hash(hash, new)
    return old == old_root and new == root
