"""The routes that answer an investigator's questions. A *view* is a result computed from the log's events.

- `view_query` holds the query types and the base class that these routes share.
- `views` lists actions and administrative changes, and gives totals.
- `run_views` lists, shows and reconstructs runs.
- `forensics` gathers everything about one actor or credential, and lists anomalies.
- `exports` downloads events and reports as files.
"""
