"""The routes that manage who may use the gateway.

A *tenant* groups *users*, and a user owns *agents*. Users and agents hold *keys*, which can be exchanged for
a short-lived *token* or, by a user, for a browser *session*.

- `tenants`, `users`, `agents`, `shares` and `keys` each list and change one resource.
- `token` holds the OAuth 2 routes, and `session` signs a browser in and out.
- `oidc` signs a person in at an identity provider. `local_links` ties a sign-in link to this machine.
- `emergency_stop` stops and resumes one agent or all of them.
"""
