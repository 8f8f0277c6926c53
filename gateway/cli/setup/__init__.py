"""The commands that take a gateway from nothing to serving. None of them needs a key.

- `demo` shows the gateway at work on a sample API.
- `init` writes a config, rules and keys.
- `check` reports the mistakes in them, which `findings` collects.
- `serve` runs the gateway, and `ready` asks whether it takes requests.
"""
