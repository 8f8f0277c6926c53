"""`gateway doctor`, which tries a set-up for real and says how to mend each fault.

- `command.py` runs the checks and prints their results, which `result.py` defines.
- `config_checks.py` looks at the config and the keys, and `gateway_checks.py` at the running gateway.
- `server_checks.py` looks at the MCP servers that it starts, and `oidc_checks.py` at the identity provider.
- `machine_checks.py` looks at the sandbox, the disk, the clock, permissions and proxy variables.

No check reaches another machine, except that the gateway calls its identity provider.
"""
