"""The routes that read the log's *events* as they are stored, prove them, and add to them.

- `query` holds the filters that all of them take, and decides whose events a caller may see.
- `events` lists, shows and streams events.
- `proofs` verifies the log, and gives its checkpoints, keys and Merkle proofs.
- `archives` lists and downloads the files into which retention moves old events.
- `reported` lets a caller add an event about itself.
"""
