"""Finds the secret for a request, and puts it into the request in the form that the service expects.

A *secret* comes from a *source* that the config names, or else from the *vault*, where each user keeps one
*credential* for each service. An *auth type* puts it into the request, perhaps after exchanging it for a
short-lived *token*. The vault *seals* (encrypts) each credential with its owner's *data key*, and each data
key is *wrapped* by the *master key*.

- `broker.py` is what the proxy calls. It joins the steps above.
- `auth/` has the auth types, `sources/` the sources, and `secret.py` the value that passes between them.
- `vault.py` stores credentials. `connections.py` fills it by OAuth consent, and `importing.py` from a `.env`
  file. `parts.py` splits a credential of several secrets, and `activity.py` lists a credential's uses.
- `guarded.py` says which secrets the leak guard looks for in an agent's requests.
- `keyring.py` keeps the data keys and `master_keys.py` the master keys. `wrappers/` has their providers, and
  `cipher.py` the encryption.
- `checks.py` validates secrets and their settings before any request needs them.
- `token_endpoints.py` and `outside/` call outside services, and `cache.py` keeps their answers.
  `token_faults.py` tells a token server's passing fault from a refusal.

The tests use a real OpenBao, moto's server for AWS, botocore to check signatures, and Authlib as the OAuth
provider. GitHub's and Google's token servers are stand-ins that check the signed assertion.
"""
