"""The gateway's outbound HTTP. Every connection to another host is made here, behind the address guard.

An `OutboundRequest` goes to a `Destination` over a pooled `UpstreamConnection`, and gives an `UpstreamReply`.

- `pool`: sends a request. `client` wraps it for the gateway's own calls.
- `dialer`: resolves and connects, also through a corporate proxy. `guard` says which addresses it may dial.
- `connection`: one HTTP/1.1 connection. `early_reply` reads a reply that came before a reset, and
  `untidy_replies` mends a head that breaks the grammar.
- `websocket`: a client for the gateway's own sockets.
- `http2`: HTTP/2 for both ends, and the pool for gRPC calls. `grpc` has that protocol's formats.
- `unread`: keeps a body that upstream did not read from becoming a request.
- `messages`, `header_names`, `codings`: requests and headers, the headers that are removed, and
  decompression.
- `tls`, `sockets`: TLS contexts, and reading from a bare socket.
"""
