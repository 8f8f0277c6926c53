"""The commands under "Manage" in `gateway --help`. Each module is named after its command.

- `tenants`, `users`, `agents` and `keys` manage who may use the gateway.
- `token`, `login` and `whoami` act on the caller's own key.
- `credentials`, `connections` and `vault` manage the stored secrets and their master key.
- `notifications` manages subscriptions to events, and `slack` the accounts that answer approvals there.
- `fleet` manages the gateways that share a database, with its sub-group `fleet_retention`.
- `shared` holds the options, messages and sub-commands that several of them use.
"""
