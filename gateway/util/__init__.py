"""Small helpers that know nothing of the gateway.

- `secrecy`: finds and masks known secrets, in every encoding. `guessable` tells a weak one.
- `literals`: finds public text in a large body quickly.
- `privacy`: hides a process's memory and environment from its own user.
- `files`: atomic writes. `open_files` raises the limit on descriptors.
- `user_folders`: where a user's own config, data and cache lie.
- `terminal`: who has the terminal, and in which mode.
- `ticks`: the beat that periodic work shares.
- `ids`: identifiers that sort by time.
- `sigv4`: what an AWS signature says that it is for.
- `percent`, `unseen`, `words`: percent-decoding, invisible characters, and plurals.
"""
