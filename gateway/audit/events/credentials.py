"""The events of credentials, of the OAuth connections that bring them, and of the keys that seal them."""

from typing import TypedDict

from gateway.audit.events.base import EventType, NoPayload, StateChange


class CredentialUse(TypedDict, total=False):
    """Which credential was used. Its value is never recorded."""

    auth_type: str
    """The service's `auth.type`."""
    source: str
    """Where the secret came from."""
    version: int
    """The credential's version, if it is stored in the vault."""


class ConnectionStep(TypedDict, total=False):
    """One step in connecting a user's account at a service through OAuth."""

    scopes: list[str] | str | None
    """The list of scopes that were asked for, or the provider's text for those that were granted."""
    stored_as: str
    """The id of the credential that the connection produced."""
    reason: str
    """Why the connection failed."""


class DataKeyWrapping(TypedDict):
    """Which master key protects a data key."""

    wrapped_by: str
    """The id of that master key."""


CREDENTIAL_RETRIEVED = EventType("credential.retrieved", "access", CredentialUse)
"""The gateway added a credential to a request. It is written together with `action.authorized`."""
CREDENTIAL_REFRESHED = EventType("credential.refreshed", "access", NoPayload)
"""An OAuth access token was renewed."""
CREDENTIAL_STORED = EventType("credential.stored", "lifecycle", StateChange)
"""A user stored a new credential in the vault."""
CREDENTIAL_UPDATED = EventType("credential.updated", "lifecycle", StateChange)
"""A stored credential's secret, description or expiry was changed."""
CREDENTIAL_ROTATED = EventType("credential.rotated", "lifecycle", StateChange)
"""A stored credential was rotated to a new secret."""
CREDENTIAL_IMPORTED = EventType("credential.imported", "lifecycle", StateChange)
"""A credential was stored from a `.env` file."""
CREDENTIAL_EXPIRED = EventType("credential.expired", "lifecycle", StateChange)
"""Someone ended a stored credential by setting its expiry."""
CREDENTIAL_DELETED = EventType("credential.deleted", "lifecycle", StateChange)
"""A credential was deleted by its owner, or together with its owner."""
CREDENTIAL_REVOKED_BY_ADMIN = EventType("credential.revoked_by_admin", "security", StateChange, "warning")
"""An admin deleted another user's credential."""

CONNECTION_INITIATED = EventType("connection.initiated", "lifecycle", ConnectionStep)
"""A user began to connect an account through OAuth."""
CONNECTION_COMPLETED = EventType("connection.completed", "lifecycle", ConnectionStep)
"""The provider granted access, and the gateway stored the credential."""
CONNECTION_FAILED = EventType("connection.failed", "lifecycle", ConnectionStep, "warning", "failure")
"""An OAuth connection was refused, or could not be finished."""

DEK_GENERATED = EventType("dek.generated", "lifecycle", DataKeyWrapping)
"""The vault made a data encryption key, which encrypts one owner's credentials."""
DEK_UNWRAPPED = EventType("dek.unwrapped", "access", DataKeyWrapping)
"""The vault decrypted an owner's data encryption key with the master key."""
