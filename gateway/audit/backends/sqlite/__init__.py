"""One gateway's log, in the SQLite file audit.db.

A record is stored as its line. A *facet* is one combination of the fields that have few values; records share
facets, so that one index serves most filters. The *head* is the newest checkpoint, with the hashes from which
the writer continues the tree.

- `schema.py`: the tables, their migrations, and the triggers that keep them append-only.
- `writer.py`: `Writer`, the one connection that changes the file.
- `database.py`: `Readers`, a pool of read-only connections.
- `records.py`: `SqliteRecords`, which answers queries.
- `selection.py`: turns a filter into SQL.
- `aggregates.py`: counts and sums.
- `summaries/`: counts and sums by block of records, which keep lists and totals quick on a long log.
- `scratch.py`: `ScratchRecords`, which answers queries on copies of records, such as archived ones.
- `chain.py`: `SqliteChain`, which reads lines and hashes for proofs and verification.

`archiving/retention.py` removes old records from this back end.
"""
