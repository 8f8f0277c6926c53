"""The commands that take a gateway from nothing to serving. None of them needs a key.

- `demo` shows the gateway at work on a sample API.
- `init` writes a config, rules and keys.
- `add` adds services. `add_plan` decides what that takes, `asking_keys` gets the keys, and `adding` writes.
- `add_mcp` serves `add --mcp`. `mcp_files` reads and rewrites the file, and `mcp_services` converts a server.
- `check` reports a config's mistakes, which `findings` collects, with `oidc_findings` and `server_findings`.
- `serve` runs the gateway, and `ready` asks whether it takes requests.
"""
