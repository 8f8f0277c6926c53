"""Small helpers that know nothing of the gateway.

- `secrecy`: finds and masks known secrets, in every encoding.
- `literals`: finds public text in a large body quickly.
- `privacy`: hides a process's memory and environment from its own user.
- `files`: atomic writes.
- `ticks`: the beat that periodic work shares.
- `ids`: identifiers that sort by time.
- `percent`, `unseen`, `words`: percent-decoding, invisible characters, and plurals.
"""
