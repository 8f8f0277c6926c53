"""Signs the log, makes proofs about it, and verifies it.

A *note* is signed text. The log signs two kinds: a *checkpoint* gives the tree's size and root hash, and a
*handover* names the next signing key. A *bundle* is a selection of records with the hashes that prove them;
archives and exports with proof are bundles. A verification ends in a `Verdict`.

The building blocks:

- `merkle.py`: the RFC 6962 tree.
- `notes.py`: signing keys, verifier keys, checkpoints and handovers.
- `cosignatures.py`: witnesses' signatures, and the checkpoints that carry them.
- `keys.py`: the file that holds the log's secret keys.

Making proofs:

- `proofs.py`: inclusion and consistency proofs, from a log's stored hashes.
- `bundle.py`: the bundle format, and its writer.
- `inventory.py`: the signed statement of which records a bundle holds.
- `evidence.py`: the evidence file, which seals bundles together with the page of `verifier_page.py`.
- `self_signed.py`: the record that signs an export without proof.
- `time_stamps.py`: RFC 3161 time stamps of checkpoints. `stamp_order.py` readies a reply for the parser.

Verifying:

- `chain_replay.py`: rebuilds the chain and the tree from lines. Both verifiers use it.
- `verify.py`: verifies a log in a database.
- `verify_file.py`: verifies an export or an archive, whose lines `file_lines.py` reads.
- `verify_evidence.py`: verifies an evidence file.
- `verify_proof.py`: verifies the saved proof of one event.
- `witnessed.py`: how far the witnesses that a verifier trusts vouch for a log.
- `offline.py`: chooses the verifier for a path, with no gateway running.
- `scheduled_verification.py`: the checks that a running gateway makes on its own log.
"""
