"""The leak guard: keeps secrets out of what agents send, and notices key-shaped text there.

A *guarded secret* (`gateway/credentials/guarded.py`) is one that the gateway holds. *Key-shaped text*
(`gateway/policy/key_shapes.py`) only looks like one. Each request has a *scan*, which searches its parts and
acts on what it finds.

- `guard` keeps the indexes and writes the events. `scan` is what the pipeline calls.
- `search` finds both in a stream of bytes, and is the only part here that sees secrets. `unescape` undoes
  escapes and line wrapping for it.
- `places` takes out of a request's head what the gateway overwrites anyway.
- `content` feeds a body or a message to the search, decompressed. `git_pack` opens a push for it.
- `streaming` decides what waits while a body is passed on, from public facts alone. `frames` does so for a
  WebSocket.
- `samples` finds key-shaped text for `policy explain` and `policy test`.

The guard does not find a secret that is reversed, encrypted, spread over several requests or messages, packed
inside the body, under an unknown `Content-Encoding`, or in a passthrough tunnel. Beyond about 170 secrets,
the search's speed varies slightly with how far a text matches the end of one.
"""
