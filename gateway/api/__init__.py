"""The admin API, which the `gateway` command and the console both use.

A *route* is one method at one path. Its *handler* receives a *call*, which is a request that has been
authenticated and parsed, and leaves the real work to the packages below this one. Each module here gives the
routes of one *resource*, and `gateway.app` adds them to the server.

- `framework` declares, serves and describes routes. Start with `framework.routes`.
- `identity`, `vault`, `audit` and `investigation` hold the routes of those areas.
- `approvals`, `runs`, `subscriptions`, `channels`, `policy`, `fleet` and `environment` each hold one
  resource.
- `console` serves the web console's static files.
"""
