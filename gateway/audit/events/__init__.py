"""The catalogue of event types.

An *event type* has a name, a category, a usual severity and outcome, and a *payload*: the shape of its
`metadata`. `base` defines these, each other module declares the types of one area, and `catalogue` gathers
them. A writer calls `SOME_TYPE.event(payload)`. A view filters by `SOME_TYPE.name` and reads a record with
`payload_of`. `lookup` finds a type by its name.

The areas are `actions` (proxied requests), `approvals`, `authentication`, `configuration`, `credentials`,
`hosts`, `identities`, `log` (the log's own events), `mcp`, `reported` (events that callers send in), `runs`,
`security` and `system`. The string after each type and each key of a payload is its text in the reference.
"""
