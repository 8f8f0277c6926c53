"""Signatures, the Merkle tree, proofs, and the verifiers."""
