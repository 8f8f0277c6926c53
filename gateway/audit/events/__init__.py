"""The catalogue of event types.

An *event type* has a name, a category, a usual severity and outcome, and a *payload*: the shape of its
`metadata`. `base` defines these, each other module declares the types of one area, and `catalogue` gathers
them. A writer calls `SOME_TYPE.event(payload)`. A view filters by `SOME_TYPE.name` and reads a record with
`payload_of`. `lookup` finds a type by its name.

The areas are `actions` (proxied requests), `approvals`, `authentication`, `configuration`, `credentials`,
`hosts`, `identities`, `log` (the log's own events), `mcp`, `reported` (events that callers send in), `runs`,
`security` and `system`. The string after each type and each key of a payload is its text in the reference.

To add a type:

1. Declare it in its area, as in `AUDIT_KEY_READ = EventType("audit.key_read", "compliance", KeyDownload)`.
   Describe it and its payload, and run `make docs`.
2. Write it with `await log.record(AUDIT_KEY_READ.event({"encoding": "note"}, call.event))`. If a change to
   the state records it, it also needs a line in `gateway.rollback.coverage`.
3. `?type=audit.key_read` finds it already. To filter by a key of its payload, add `encoding: AnyOf = ()` to
   `EventConditions` in `gateway.api.audit.query`. In `condition_filter`, pass it on as `metadata={"encoding":
   query.encoding}` when it has values. Such a filter has no index.

To add a field that every event has, list it in `gateway.audit.fields`. `tests/audit/test_fields.py` then
names each class and each migration that must follow.
"""
