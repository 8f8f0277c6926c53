"""Keeps secrets out of replies, in a way that shows the agent nothing of them.

The *needles* are the forms in which a server could echo a secret. The *scrubber* masks whole ones in a
stream, and *holds back* the stream's end in case the rest of one follows.

- `scrubber` joins the parts below for one stream.
- `needles` finds whole secrets, and is the only part that sees them.
- `unwrap` takes line breaks out of wrapped base64 and hex before the search.
- `holdback` decides how much of a plain stream waits, and `withheld` does so for a compressed one.

The status line, the headers, the body and WebSocket messages are searched for the forms that `reply_forms_of`
in `gateway/util/secrecy.py` gives. The search cannot find:

- A part of a secret, or one that is spread over several events, messages or `Range` requests.
- A secret in a `Range` of a compressed object other than its start, or in a last zstd block that is cut
  short.
- Any other encoding, such as an archive, a hex dump with offsets, or base64 of base64.
- A secret that upstream has altered, that is no longer in use, or that has fewer than six characters.

If upstream pauses inside a secret for longer than `holdback` waits, the agent gets the part before the pause.
When that part has more than seven bytes, a second violation is recorded with `handling: exposed`. A secret
that has a space, a quote, a comma, a bracket or a character outside ASCII gets only the shortest wait up to
there.

An agent can still learn:

- That a guess at a whole secret is right, because it is masked.
- From the search's speed, whether all of a service's secrets are ASCII and at least 32 characters long, their
  rough length if they are long, and whether a guess has the last 32 characters of a longer secret right.
- From a compressed reply that does hold a secret, the length of a stored object, roughly where the reply was
  cut, and which characters a gzip or br block holds if its start went out before the secret came. For br that
  can happen at the end of any chunk, because the format does not mark a flush.
"""
