"""The `gateway` command, built with click.

Each top-level command, or *group* of sub-commands, is the `command` of one module. Most of them call a
running gateway's admin API through a *client*.

- `main` lists the commands, and imports each only when it is called.
- `setup` writes and checks a config, and serves it. `launch` starts agents.
- `mcp` leads a client that speaks MCP over stdio to the gateway.
- `background` keeps a gateway for a user who has no config of their own. `doctor` tries a set-up.
- `decide` holds the commands for rules, approvals and the emergency stop.
- `admin` manages people, agents, credentials and notifications.
- `record` reads, proves and backs up the log.
- `pod` holds what the Helm chart runs beside the gateway.
- `common` holds the client, the shared options and the output formats.
"""
