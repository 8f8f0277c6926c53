"""Confines an MCP server that the gateway starts.

The agent tells such a server what to do, so whatever the server can reach, the agent can. The *warden* is a
small process between the gateway and one server. It makes the sandbox, and ends the server when the gateway
lets go of it or dies.

- `command.py` reads a service's `command`: which program it is, which paths are its code and which its data.
- `order.py` is what the gateway and the warden tell each other, and `warden.py` is that process.
- `confining.py` lays out the sandbox. `reach.py` judges its connections, and `landlock.py` closes its /proc.

The sandbox guards against the agent, and not against a hostile server, which holds its keys, shares the
machine's network and can listen on a port or send UDP. Memory and processor time are not limited. Only the
first process can read its statistics in /proc, so Node's `process.memoryUsage()` fails under `npx`.
"""
