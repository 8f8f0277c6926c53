"""A WebSocket whose messages are judged. Any other is relayed by `gateway.proxy.websocket`.

The *opening* is the request that asked for the socket. A *protocol* reads the *intent* of each message from
the agent: an action, bulk data such as audio, or upkeep such as a ping. An action is described as the POST
that would do the same, and takes the steps of `admission` as a request does. It stays an *open call* until
upstream has answered it.

- `relay` moves both directions, and `frames` joins their fragments into messages.
- `queue` keeps the agent's messages in order, and lets a few pass one that is held.
- `actions` takes a message through the pipeline, and `reply_masks` applies the masks of its decision.
- `protocols` has all that is known of any protocol, one module each.

The opening is judged as a GET, and for OpenAI and MCP also as a POST that needs `<service>:write`. A rule
that denies that POST refuses the socket. One that would hold it, or that reads the body, applies to the
messages instead. Each action counts as a request against limits and budgets, and the opening does not.

Away from a protocol's endpoint, every message is judged if the server agrees to MCP's or GraphQL's
subprotocol. On any other socket of such a service, and at `/responses` or `/realtime` on any service, the
messages that have the protocol's form are judged. One that cannot be read for certain closes that socket.

No rule reads audio, or GraphQL's `connection_init`, which may carry a login of the agent's own. A rule with a
`path` applies to a socket only if it has the socket's path.
"""
