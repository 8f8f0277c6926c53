"""The process's own log and metrics, as opposed to the audit log.

- `process_log`: formats log lines as JSON or text, with known secrets masked.
- `terminal_log`: holds those lines back while a full-screen tool has the terminal.
- `fast_metrics`: a counter and a histogram that are cheap enough for every request.
- `standard_output`, `export_metrics`: the writer and the metrics of `investigation.telemetry`.
"""
