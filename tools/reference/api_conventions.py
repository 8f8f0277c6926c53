"""The part of api.md that holds for every route."""

INTRODUCTION = """\
The admin port serves this API under `/api/v1`. The paths on this page leave that prefix out.

```sh
curl -H "Authorization: Bearer $GATEWAY_KEY" 'http://127.0.0.1:8081/api/v1/agents?status=active'
```

[`GET /openapi.json`](#get-openapijson) describes the same routes in OpenAPI 3.1, with the type of every field
of every reply, and with the scope of each operation in `x-scope`. A schema keeps its name in later releases,
so a generated client keeps its class names.
"""

AUTHENTICATION = """\
## Authentication

Send a [key or token](../guides/giving-access.md) as `Authorization: Bearer <key>`, even on loopback. An
agent's key or token has the scopes `audit:report` and `runs:write`, and never more. Whatever belongs to
someone else answers `NOT_FOUND`. The port sends no CORS headers.

### Browser sessions

The console signs in with [`POST /session`](#post-session), which sets the cookie `gateway_session`. The
cookie is `HttpOnly` and `SameSite=Strict`, is limited to `/api/v1`, and is `Secure` if the page came by
https. A session has the scopes of its key, and ends with that key or after `identity.session_lifetime`. A key
can have 20 sessions and 20 unused sign-in links, and after that the oldest gives way.

With the cookie, every method but `GET` also needs the header `X-CSRF-Token`. Its value comes only in the
reply to the sign-in, so keep it in `localStorage`. A browser sends a cookie to every port of a host, so
another server under the same host name could read what you can, if you visit it. Give the admin port a name
of its own where that matters.

A sign-in from another origin is refused. Behind a reverse proxy, set
[`listen.admin_url` and `listen.trusted_proxies`](configuration.md#listen).
"""

REQUESTS_AND_REPLIES = """\
## Requests

- A body is a JSON object, whatever its `Content-Type` says. An empty body counts as `{}`.
- Times are RFC 3339, in UTC. A duration is a number of seconds, or text such as `15m` or `90d`.
- A range of time includes its `start_time` and not its `end_time`, but a date as the end includes that day.
- In a `PATCH`, a field that is absent stays as it is, and `null` clears it.
- In a query, write a list as `a,b`, or repeat the parameter. A filter with a list matches any of its values.
- An unknown or repeated name is an error. Only the OAuth routes ignore unknown names, as their standard
  requires.
- The header `X-Gateway-Change-Request` names a ticket, which the events of that call record as
  `change_request_id`.

## Paging

A list comes newest first, in pages of this form:

```json
{"data": [], "total": 0, "has_more": false, "next_cursor": null, "query_time_ms": 0.04}
```

The parameter `limit` sets the size of a page, which is 50 by default and 200 at most. To get each item
exactly once while more arrive, pass `next_cursor` as the parameter `cursor`. To jump to a page instead, pass
`page`, which counts from 1.

## Errors

A failure is JSON with a `code`, a `message` and `details`. [Errors](errors.md) explains each code. The
`/token` routes add OAuth's `error` and `error_description`. A failure in the middle of a streamed reply
breaks the connection. Every reply has the header `X-Gateway-Request-Id`, which is the `request_id` of the
events that the call caused.

## Limits

Each key may make `identity.api_rate_limit` requests on each gateway, together with its tokens and sessions. A
run's token counts apart from the user who opened the run. Replies carry `X-RateLimit-Limit`,
`X-RateLimit-Remaining` and `X-RateLimit-Reset`, which is in Unix seconds.

A body must arrive within 30 seconds, and may have 256 KiB once it is decompressed, in 64 levels. A query may
have 256 parameters. One caller may have 64 streams and exports open, and all callers together 1,024. A stream
is cut when its caller loses a scope, and within a second of the expiry of its key.
"""
