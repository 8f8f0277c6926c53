"""The routes of the vault, which stores each user's *credential* for a service.

- `credentials` stores, rotates, imports and deletes credentials, and lists their uses.
- `connections` obtains a credential through a provider's OAuth consent page.
- `master_key` checks and rotates the key that locks the vault.
"""
