"""Keeps secrets out of replies, in a way that shows the agent nothing of them.

The *needles* are the forms in which a server could echo a secret. The *scrubber* masks whole ones in a
stream, and *holds back* the stream's end in case the rest of one follows.

- `scrubber` joins the parts below for one stream.
- `needles` finds whole secrets, and is the only part that sees them.
- `unwrap` takes line breaks out of wrapped base64 and hex before the search.
- `holdback` decides how much of a plain stream waits, and `withheld` does so for a compressed one.
"""
