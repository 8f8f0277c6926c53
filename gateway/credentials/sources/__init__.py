"""The sources from which the secrets that the config names are read.

- `reader.py` reads a secret from any source, caches it, and chooses the wanted field.
- `local.py` reads environment variables and files.
- `source.py` defines what an outside source declares.
- Every other module is one outside source. It is named after its key in `CredentialRef`
  (`gateway/config/secrets.py`), and declares a `SOURCE`.

To add a source, add its key and its module. If it needs a new client, add that to `SourceClients`.
"""
