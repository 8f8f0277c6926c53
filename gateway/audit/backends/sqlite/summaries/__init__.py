"""Summaries of audit.db, by which a count or a sum costs about the same however long the log is.

A *block* is a range of seqs. Those of level 0 hold up to BLOCK_SIZE records of one hour, and each higher
level joins several blocks of the level below. A *key* is one combination of the values that views filter
and group by. A block's *summary* has a row for each key that occurs in it, with the count and the sums of
those records. A query adds up the largest blocks that fit into its range, and reads the few records that lie
outside them. So a missing block makes an answer slower, and never wrong.

A request's *standing* is what became known after its verdict: what a person answered, and whether it was a
retry. `investigation/standings.py` works it out. It is stored beside the log, and is part of the key.

All of this is derived from the records, in the background. Retention, and a change of standing, delete the
blocks that they touch in the same transaction. Verification compares what is stored with the records. Only
lists and totals read it: exports, proofs, retention and recovery read the records.

- `tables.py`: the tables, and the statements by which the writer changes them.
- `rows.py`: the parts of a key, and the SQL that reads rows from summaries and from records.
- `matching.py`: turns a filter into a condition on those rows.
- `statements.py`: the statements that add those rows up.
- `records.py`: `SummarizedRecords`, which answers queries from them.
- `counting.py`: works out the rows of a block from its records.
- `store.py`: `SummaryStore`, which builds blocks and keeps standings.
- `checking.py`: compares blocks with the records.
"""
