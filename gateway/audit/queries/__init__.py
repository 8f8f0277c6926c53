"""The interfaces through which the log is read. `backends/` implements them.

`Records` finds the records that match an `EventFilter`, in one log or in a whole fleet's. `Chain` gives one
log's stored lines, hashes and signed head to the code that proves and verifies.

- `records.py`: those two interfaces, `Record`, `EventFilter`, and the types of their results.
- `retention_window.py`: refuses a query whose time range starts among archived records.
- `throttle.py`: `ReadThrottle`, which slows long reads while the proxy is busy.
"""
