"""Builds the gateway's parts, hands each what it needs, and starts and stops them.

An *area* is one feature, such as identity or approvals. Its module here builds its objects, adds its routes
to the API and starts its background *jobs*. The *core* is what every area is given.

- `gateway` starts the areas in order. Start reading there.
- `core` defines the core, `jobs` runs the background work, and `tuning` sets up the interpreter.
- `audit`, `control`, `fleet`, `identity`, `credentials`, `policy`, `approvals`, `runs`, `investigation`,
  `notify` and `environment` each start one area. `reload` follows the config file.
- `fleet_member` builds what only a member of a fleet has, and `fleet_move` founds a fleet.
- `ports` binds the three ports, and `proxy`, `api` and `monitoring` build what each one serves.
"""
