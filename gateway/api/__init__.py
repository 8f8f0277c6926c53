"""The admin API, which the `gateway` command and the console both use.

A *route* is one method at one path. Its *handler* receives a *call*, which is a request that has been
authenticated and parsed, and leaves the real work to the packages below this one. Each module here gives the
routes of one *resource*, and `gateway.app` adds them to the server.

- `framework` declares, serves and describes routes. Start with `framework.routes`.
- `identity`, `vault`, `audit` and `investigation` hold the routes of those areas.
- `approvals`, `hosts`, `tool_changes`, `runs`, `run_notices`, `subscriptions`, `channels`, `slack`, `policy`,
  `fleet`, `fleet_retention` and `environment` each hold one resource.
- `console` serves the web console's static files.

To add a resource with its command, copy `tenants` in `identity` and in `gateway.cli.admin`:

1. Write its module here, with an `Input` class for each query and body, the handlers, and a `routes`
   function. A handler takes `Call[Query]`, `Call[None, Body]` or `Call[Query, Body]`, which mypy checks
   against its route.
2. Pass the routes to `api.add` in your area's module in `gateway.app`.
3. Write its module in `gateway.cli`, with a click group named `command` whose sub-commands use
   `@with_client`, and name it in `COMMANDS` in `gateway.cli.main`.
4. Add a row for each route to `tests/api/test_access.py`, test the command with `gateway.cli(...)`, and run
   `make docs`.
5. If it is stored, write a class in its area's package that opens a `control.collection`, and that saves each
   change together with its event. List the collection and the event's type in `gateway.rollback.coverage`.
"""
