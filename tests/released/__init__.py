"""Holds the project to what each release offered: a pinned fact may be joined by others, and never go.

Each folder that is named for a version has that release's lists, which `record.py` wrote and nobody edits.

| File           | Reads                                                                            |
|----------------|----------------------------------------------------------------------------------|
| `facts.py`     | The lists                                                                        |
| `declared.py`  | Settings, commands and error codes, from the types that declare them             |
| `written.py`   | Python names, the chart and event types, from a tree's files                     |
| `openapi.py`   | Routes and their fields, from an OpenAPI document                                |
| `observed.py`  | Routes, headers, events, metrics and variables, from a running gateway           |
| `exercise.py`  | Nothing: it uses a gateway, so that there are events and metrics to read         |
| `surface.py`   | All of it                                                                        |
"""
