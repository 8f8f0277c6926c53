"""Reports. Each is built once, as a `Report` of figures, charts and tables, and then written as a file.

- `report`: the structs. `charting` makes charts from counts.
- `reporter`: builds a report by its name. `citing` adds its scope, author and signed checkpoints.
- `agent_activity`, `security_incidents`, `approvals`, `capability_use`: the contents of each report.
- `events`: plain events as a report, for the PDF export.
- `rendering`: writes JSON and CSV, and starts the process in `pdf`.
"""
