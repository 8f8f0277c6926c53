"""The agents' port: both ways in, the pipeline, and relaying the reply.

A *peer* is the agent's end of a connection. Each request on it is an *exchange*, which gathers what the log
will say of it. Its *arrival* is how it came in and where it wants to go, its *route* is the service that this
leads to, and its *action* is the one description of it that is judged, recorded and sent.

Start at `pipeline`, which calls the rest in order. It has its middle steps from `admission` and its last from
`forwarding`, and `call` holds what the three share.

- Connections: `listener` accepts them, `tunnel` answers CONNECT, `certificates` and `tls_front` do TLS,
  `server` speaks HTTP, and `malformed` refuses what cannot be parsed. `checks` tests the certificate files.
  `ca_overlap` serves two CAs after a rotation, and `sandboxed` ties a sandbox's connection to its run.
- A request: `arrival` and `tokens` find its sender, `routing` its service, and `describe` and `headers` its
  action. `body` streams or buffers its body, and `watching` searches one that no rule reads. `leaks` keeps
  secrets out of all of it.
- A held request: `lookups` sends the reads that fill in its sentence.
- Hosts outside the config: `unknown_hosts` has each allowed first. `tool_calls` knows a coding tool's,
  and `registry_links` learns where a package registry keeps its files.
- Its credentials: `offered_tokens` and `accounts` read its placeholder. `credential_places` says which of the
  client's are dropped, and `client_credentials` sets aside its login and its `follow_ups`. `body_credentials`
  and `sent_frames` keep the token out of bodies and messages, with `body_fields` and `token_mask`, and put
  the secret in. `token_urls` answers an SDK that asks for an OAuth token.
- A reply: `relay` and `websocket` pass it on through `scrubbing`, within `decoding_memory`. `masking`
  takes out the fields that rules mask, and `replies` writes to the agent. `rewritten_body` is what a masked
  reply shares with a filtered list of tools.
- What real clients need: `request_parser` reads a head that llhttp refuses, `large_uploads` a form that rules
  cannot be given whole, and `links` and `linked_reply` lead a base URL's links back to the gateway.
- `mcp` starts the servers of services with `command`, and filters every MCP server's list of tools.
- HTTP/2: `http2` makes each stream an `incoming` request, and `grpc` has the steps in which a call differs.
- WebSockets: `sockets` takes each message through `admission`, where the protocol is known.
- Limits: `metering` reserves a model call's cost, and `fleet_limits` has a fleet agree to a request.
  `run_limits` cuts what has outlasted its run or its budget.
- The record: `exchange` writes a request's events, within the agent's `log_shares`. `metrics` counts them.
  `recorded_body` gives the body for a rule that records it, and `trace_context` reads what a span needs.
"""
