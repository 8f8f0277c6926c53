"""HTTP/2 on an agent's connection. Each stream is one exchange of the pipeline.

- `server` runs the streams of a connection.
- `request` checks a stream's headers, and gives the request that HTTP/1.1 would have carried.
- `replies` writes to a stream.

A client that offers both versions over TLS gets HTTP/1.1, unless the host's service has `protocol: grpc`.
Without TLS, a connection is HTTP/2 if it starts with that preface, and `Upgrade: h2c` is ignored. WebSockets
and CONNECT need HTTP/1.1.
"""
