"""The databases that hold records. Each back end implements `Records` and `Chain` of `queries/records.py`.

- `sqlite/`: one gateway's own log, in audit.db. Every gateway writes here first, in a fleet too.
- `postgres/`: the copies of all of a fleet's logs. Its modules need the `postgres` extra.
"""
