"""Proofs about a log, made from its stored hashes. Each reads O(log n) of them and some 64 records."""

import re
from collections.abc import Sequence

from gateway.audit.proving.merkle import (
    STORED_LEVEL,
    Node,
    Span,
    consistency_spans,
    cover,
    fold,
    inclusion_spans,
    leaf_hash,
    node_hash,
)
from gateway.audit.proving.notes import Checkpoint
from gateway.audit.queries.records import Chain, Head, RecordRange
from gateway.errors import GatewayError

BLOCK = 1 << STORED_LEVEL
LINK_SIZE = 79
_LINK = re.compile(rb'"prev_hash":"([0-9a-f]{64})"}')


class MissingHash(GatewayError):
    """A record or a stored hash that a proof needs is missing, at or after `seq`."""

    def __init__(self, seq: int) -> None:
        message = f"The audit log is damaged at or after record {seq}. `gateway audit verify` says more."
        super().__init__("AUDIT_UNAVAILABLE", message)
        self.seq = seq


def size_at(head: Head) -> int:
    try:
        return Checkpoint.read(head.checkpoint).size
    except ValueError:
        raise MissingHash(1) from None


async def node_hashes(chain: Chain, nodes: Sequence[Node]) -> list[bytes]:
    """Returns the hash of each node. Those too low to be stored are computed. Raises MissingHash."""
    known = await chain.nodes([node for node in nodes if node[0] >= STORED_LEVEL])
    blocks = sorted({(position << level) // BLOCK for level, position in nodes if level < STORED_LEVEL})
    for first, last in _runs(blocks):
        known |= _leaves(await chain.read(first * BLOCK + 1, (last + 1) * BLOCK + 1))

    def hash_of(level: int, position: int) -> bytes:
        if (level, position) in known:
            return known[level, position]
        if not 0 < level < STORED_LEVEL:
            raise MissingHash((position << level) + 1)
        return node_hash(hash_of(level - 1, position * 2), hash_of(level - 1, position * 2 + 1))

    return [hash_of(*node) for node in nodes]


def _leaves(stored: RecordRange) -> dict[Node, bytes]:
    """Returns the leaf hashes of a range.

    A record's hash is taken from its successor's link, so that one altered record spoils no other's proof.
    """
    leaves = {(0, seq - 1): removed.hash for seq, removed in stored.removed.items()}
    for seq, line in zip(reversed(stored.seqs), reversed(stored.lines), strict=False):
        hash = leaf_hash(line)
        if leaves.setdefault((0, seq - 1), hash) == hash and (link := _LINK.fullmatch(line[-LINK_SIZE:])):
            leaves[0, seq - 2] = bytes.fromhex(link[1].decode())
    return leaves


def _runs(blocks: list[int], longest: int = 4) -> list[list[int]]:
    """Groups neighbouring blocks into [first, last] pairs, each of which is read at once."""
    runs: list[list[int]] = []
    for block in blocks:
        if runs and block == runs[-1][1] + 1 and block - runs[-1][0] < longest:
            runs[-1][1] = block
        else:
            runs.append([block, block])
    return runs


async def span_hashes(chain: Chain, spans: Sequence[Span]) -> list[bytes]:
    covers = [list(cover(*span)) for span in spans]
    hashes = iter(await node_hashes(chain, [node for nodes in covers for node in nodes]))
    return [fold([next(hashes) for _ in nodes]) for nodes in covers]


async def prove_inclusion(chain: Chain, seq: int, size: int) -> list[bytes]:
    return await span_hashes(chain, inclusion_spans(seq - 1, size))


async def prove_consistency(chain: Chain, old_size: int, size: int) -> list[bytes]:
    return await span_hashes(chain, consistency_spans(old_size, size))


async def root_at(chain: Chain, size: int) -> bytes | None:
    """Returns the root of the log's first `size` records, or None if a stored hash is missing."""
    try:
        return (await span_hashes(chain, [(0, size)]))[0]
    except MissingHash:
        return None
