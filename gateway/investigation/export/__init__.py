"""Exports events as files, on request or on a schedule.

- `formats`: streams events as NDJSON, JSON, CSV, OCSF or PDF, or with their proof.
- `cells`, `ocsf`: a CSV row that is safe in a spreadsheet, and a record as an OCSF event.
- `schedule`: makes the exports that the config asks for, and saves how far each has come.
- `destinations`: writes a file to a folder or an S3 bucket.
"""
