"""What the commands share. No command is defined here.

- `client` calls the admin API. Its `with_client` gives a command a client that is ready to use.
- `finding` chooses the config when none is named, and `links` makes links that sign a person in.
- `locate` finds the running gateway's address and certificate from its config file.
- `logins` keeps the keys that `gateway login` got, and `inside` says what a command does in a sandbox.
- `options` holds the shared options and their types, and `change_request` the one that names a ticket.
- `key_files` reads the public keys that a command is given, and `standard_input` a secret.
- `output` prints tables, records and JSON, and escapes whatever could control a terminal.
"""
