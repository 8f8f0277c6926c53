"""The events of credentials, of the OAuth connections that bring them, and of the keys that seal them."""

from typing import TypedDict

from gateway.audit.events.base import EventType, NoPayload, StateChange


class CredentialUse(TypedDict, total=False):
    auth_type: str
    source: str
    version: int  # only a credential in the vault has one


class ConnectionStep(TypedDict, total=False):
    scopes: list[str] | str | None  # a list as they were asked for, or the provider's text as granted
    stored_as: str  # the id of the credential
    reason: str


class DataKeyWrapping(TypedDict):
    wrapped_by: str


CREDENTIAL_RETRIEVED = EventType("credential.retrieved", "access", CredentialUse)
CREDENTIAL_REFRESHED = EventType("credential.refreshed", "access", NoPayload)
CREDENTIAL_STORED = EventType("credential.stored", "lifecycle", StateChange)
CREDENTIAL_UPDATED = EventType("credential.updated", "lifecycle", StateChange)
CREDENTIAL_ROTATED = EventType("credential.rotated", "lifecycle", StateChange)
CREDENTIAL_IMPORTED = EventType("credential.imported", "lifecycle", StateChange)
CREDENTIAL_EXPIRED = EventType("credential.expired", "lifecycle", StateChange)
CREDENTIAL_DELETED = EventType("credential.deleted", "lifecycle", StateChange)
CREDENTIAL_REVOKED_BY_ADMIN = EventType("credential.revoked_by_admin", "security", StateChange, "warning")

CONNECTION_INITIATED = EventType("connection.initiated", "lifecycle", ConnectionStep)
CONNECTION_COMPLETED = EventType("connection.completed", "lifecycle", ConnectionStep)
CONNECTION_FAILED = EventType("connection.failed", "lifecycle", ConnectionStep, "warning", "failure")

DEK_GENERATED = EventType("dek.generated", "lifecycle", DataKeyWrapping)
DEK_UNWRAPPED = EventType("dek.unwrapped", "access", DataKeyWrapping)
