"""What the gateway does for MCP besides judging its messages.

A *started server* is a service with `command`. To the pipeline it is one more upstream, which speaks
streamable HTTP. A *session* is one client's conversation with it, and has its own *process* while in use.

- `servers.py` takes a recorded request to its session, and bounds and ends the processes.
- `session.py` passes messages both ways, and `streams.py` holds each reply until it is relayed.
- `process.py` starts one process through its warden (`gateway/sandbox/servers/`), and reads its output.
- `messages.py` turns a body into lines, and `advice.py` explains the errors that confinement causes.
- `tool_lists.py` takes tools out of `tools/list` and has their definitions pinned, for every MCP service.
  `listing_body.py` applies that to a reply over HTTP.

Every revision of MCP from 2024-11-05 to 2026-07-28 passes, but a broken stream cannot be resumed with
`Last-Event-ID`. A session's id works only for the agent and run that opened it, and only at that gateway of a
fleet. A process ends with its session, its run, a revocation of its agent or credential, or a change to its
settings. After a fault, the session's `initialize` is repeated to the next process, so that the client can
carry on.
"""
