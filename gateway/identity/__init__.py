"""Tenants, users, agents, keys and tokens.

A caller presents a *key*, a *token* made from a key, or a *session* opened with one. Checking it gives a
*proof*, which is *confirmed* against the *directory* again and again: on each request, and after each change.
That is why access ends the moment that the key, its holder or their tenant does.

- `identities`: the entry point, which authenticates and confirms callers. It gives an `acting` agent on the
  proxy port and a `principal` on the admin port. `proof` is its result.
- `access`: the checks by which it confirms them. `standing` adds the identity provider's word on a user.
- `failures`, `forbidden`: the bounded records of failed authentications, and of calls refused with 403.
- `entities`: the stored structs. `directory` looks them up, together with those of the config.
- `tenants`, `users`, `agents`, `keys`, `stops`: the changes to each. `changes` has what they share, and
  `departures` tells other packages when a user or an agent is moved or deleted.
- `key_uses`, `key_lifetimes`: when a key was last used, and how long it may last.
- `shares`, `shared_access`: what an owner lets another user do with an agent.
- `declared`, `admin_key`: the keys from outside the store. `makers` finds who else may know a user's key.
- `tokens`, `signing`, `sessions`: short-lived tokens, their signatures, and browser sessions.
- `workloads` verifies the tokens of pods and CI jobs. `token_overlap` keeps a replaced token working.
- `oidc`: signing in at an identity provider. `emergency_key` records the admin key's use beside it.
- `scopes`, `roles`, `capabilities`, `addresses`, `quotas`: what a caller may do, from where, and how often.
- `declarations` shares the config's agents and their owners with the rest of a fleet.
"""
