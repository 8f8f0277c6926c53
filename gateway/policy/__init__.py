"""Decides whether a request may be sent: from the rules, the agent and the action to a `Decision`.

An `Action` is a request as upstream would get it. Servers differ in how they read one, so a `Request` holds
every reading of its path and method, and protocol readers add the `Operation`s in its body. One method, one
path and one operation make a `View`. The `Policy` judges each view by itself: the `Rule`s that match it, or
else the service's default, are its `Finding`. The strictest verdict among all findings is the `Decision`.
Whatever cannot be read for certain is `Unreadable`, and is denied.

Deciding is pure. The `Judge` is the part with state: the policy in force, and the counts for rate limits.

- `action`, `decision`: the question and the answer. `operation` and `risk` are parts of the answer.
- `rules`: rules as they are written. `loading` reads them, `lint` warns of mistakes in them, and `changes`
  records how they changed.
- `packs`: fits a shipped pack, which `pack_files` reads, to a service. `base_paths` moves its paths, and
  `reads` finds the calls that a service declares as reads.
- `policy`: decides. `index`, `globs` and `paths` find the matching rules, `capabilities` checks what the
  agent holds, and `findings` draws the conclusion. `rule_traits` tells what each rule depends on, and
  `digests` hashes the policy and the request for the record.
- `conditions`: a rule's `when`. `syntax` and `field_names` tell what it reads, and `coercion` converts values
  to the types that it expects.
- `request`, `bodies`, `readers`: parse a request, its body, and the protocols in that body. `uploads` reads
  a multipart form, and `encoded_slashes` lets an allow for one reading of `%2F` cover the other.
- `parameters`, `body_watch`: refuse a field that a server could read differently than a rule did.
- `masks`: the fields of a reply that rules mask. `body_keys` finds a rule's `body_key` without parsing.
- `key_shapes`: what keys look like. `key_rule` holds or denies writes that have one, but for `model_calls`.
- `sockets`, `rest_rules`: how rules apply to the opening of a WebSocket, and to a gRPC call beside REST.
- `plain_reads`: whether a request to an unknown host only reads. `callable_tools`: which MCP tools an agent
  could ever call.
- `sentences`: says what a request will do, from a rule's `summary`.
- `judge`, `workers`, `worker_process`: the policy in force, and the processes that judge costly requests.
"""
