"""Builds the gateway's parts, hands each what it needs, and starts and stops them.

An *area* is one feature, such as identity or approvals. Its module here builds its objects, adds its routes
to the API and starts its background *jobs*. The *core* is what every area is given.

- `gateway` starts the areas in order. Start reading there.
- `core` defines the core, `jobs` runs the background work, and `tuning` sets up the interpreter.
- The log: `audit` opens it, `retention` bounds it, `witnesses` has it cosigned, and `investigation` serves
  its views. `telemetry` copies it elsewhere, through `exporters`.
- State and people: `control`, `identity`, `oidc`, `workloads` and `credentials`.
- Requests: `policy`, `approvals`, `hosts`, `runs`, `mcp` and `environment`.
- Messages to people: `notify` and `slack`.
- `reload` follows the config file, and `ca_rotation` a replaced CA.
- `fleet` joins a fleet, if there is one. Only then does it import `fleet_recovery`, `fleet_member`,
  `fleet_declarations` and `fleet_limits`, as `retention` does `fleet_retention`. `fleet_move` founds a fleet.
- `ports` binds the three ports, and `proxy`, `api` and `monitoring` build what each one serves.
"""
