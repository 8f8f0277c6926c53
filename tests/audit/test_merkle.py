import pytest

from gateway.audit.proving import merkle

LEAVES = [merkle.leaf_hash(b"%d" % n) for n in range(70)]


def tree_hash(leaves):
    """By the recursive definition of RFC 6962."""
    if len(leaves) < 2:
        return leaves[0] if leaves else merkle.EMPTY_ROOT
    left = max(2**power for power in range(8) if 2**power < len(leaves))
    return merkle.node_hash(tree_hash(leaves[:left]), tree_hash(leaves[left:]))


def hashes_of(spans):
    return [tree_hash(LEAVES[start:end]) for start, end in spans]


def each_altered(proof):
    for at, hash in enumerate(proof):
        yield [*proof[:at], bytes([hash[0] ^ 1]) + hash[1:], *proof[at + 1 :]]
        yield [*proof[:at], *proof[at + 1 :]]
    yield [*proof, LEAVES[0]]


def test_a_frontier_has_the_root_at_every_size_and_gives_the_nodes_to_store():
    frontier = merkle.Frontier()
    for size, leaf in enumerate(LEAVES, 1):
        edge = merkle.TreeEdge.pack(frontier, leaf)
        frontier.push(leaf)
        assert frontier.root() == tree_hash(LEAVES[:size]) == merkle.TreeEdge(size, edge).frontier().root()
    stored = frontier.take_completed()
    assert sorted(stored) == merkle.stored_nodes(0, 70) == [(5, 0), (5, 1), (6, 0)]
    assert stored[5, 1] == tree_hash(LEAVES[32:64])


@pytest.mark.parametrize("size", [1, 2, 3, 7, 8, 13, 33])
def test_inclusion_proofs_hold_and_no_altered_one_does(size):
    root = tree_hash(LEAVES[:size])
    for index in range(size):
        proof = hashes_of(merkle.inclusion_spans(index, size))
        assert merkle.check_inclusion(LEAVES[index], index, size, proof, root)
        assert not merkle.check_inclusion(LEAVES[index + 1], index, size, proof, root)
        assert not merkle.check_inclusion(LEAVES[index], index + 1, size, proof, root)
        for altered in each_altered(proof):
            assert not merkle.check_inclusion(LEAVES[index], index, size, altered, root)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 8, 13, 33])
def test_consistency_proofs_hold_and_no_altered_one_does(size):
    root = tree_hash(LEAVES[:size])
    for old_size in range(size + 1):
        old_root = tree_hash(LEAVES[:old_size])
        proof = hashes_of(merkle.consistency_spans(old_size, size))
        assert merkle.check_consistency(old_size, old_root, size, root, proof)
        assert not merkle.check_consistency(old_size, LEAVES[-1], size, root, proof)
        for altered in each_altered(proof):
            assert not merkle.check_consistency(old_size, old_root, size, root, altered)
