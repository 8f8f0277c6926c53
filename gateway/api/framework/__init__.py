"""How routes are declared, served and described. No resource is defined here.

A `Route` names a handler, who may call it, and the types of its query, body and reply. The server turns each
request into a `Call` for that handler.

- `routes` defines `Route`, `Call` and `Input`, the base class of queries and bodies.
- `server` takes a request through authentication, the rate limit, parsing and the handler.
- `auth` finds the caller's key, token or session, and `parsing` reads the path, query and body.
- `forwarded` finds the client behind a trusted proxy, and `accept` chooses a reply's media type.
- `fields` and `paging` hold the field types and the list format that resources share.
- `streams` ends a streamed reply when its caller loses access.
- `openapi` builds /openapi.json from the routes.
"""
