"""Tenants, users, agents and keys, as they are stored and shown. None of them holds a secret or its hash."""

from datetime import UTC, datetime
from typing import Literal

import msgspec

from gateway.config.agents import Mode, Quota
from gateway.config.oidc import Role
from gateway.identity.proof import Kind
from gateway.identity.roles import scopes_held
from gateway.identity.scopes import Scope

Source = Literal["config", "managed"]
AgentStatus = Literal["active", "suspended", "decommissioned"]
KeyStatus = Literal["active", "expired", "revoked"]
SignInClient = Literal["console", "terminal"]


def now() -> datetime:
    return datetime.now(UTC)


class Entity(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    source: Source = "managed"
    created_at: datetime | None = None  # unknown for what the config declares
    updated_at: datetime | None = None


class Tenant(Entity, frozen=True, kw_only=True):
    name: str | None = None
    status: Literal["active", "suspended", "deleted"] = "active"


class OidcIdentity(msgspec.Struct, frozen=True, kw_only=True):
    """Who a user is at an identity provider."""

    issuer: str
    subject: str
    linked_by: tuple[str, ...] = ()  # whoever chose the subject could have chosen their own


class User(Entity, frozen=True, kw_only=True):
    name: str | None = None
    email: str | None = None
    tenant_id: str | None = None
    scopes: tuple[Scope, ...]
    capabilities: tuple[str, ...] = ()  # the most that this user may give an agent
    groups: tuple[str, ...] = ()  # approver groups, which a rule can name
    roles: tuple[Role, ...] = ()
    oidc: OidcIdentity | None = None  # then the provider's groups decide all of their rights
    status: Literal["active", "suspended", "deleted"] = "active"

    @property
    def held_scopes(self) -> frozenset[Scope]:
        """Their own scopes and those of their roles, with all that these imply."""
        return scopes_held(self.scopes, self.roles, self.tenant_id is not None)

    def is_known_as(self, issuer: str, subject: str) -> bool:
        return self.oidc is not None and (self.oidc.issuer, self.oidc.subject) == (issuer, subject)


class Rate(msgspec.Struct, frozen=True):
    requests: int
    per: float  # seconds


class Certification(msgspec.Struct, frozen=True, kw_only=True):
    """An admin vouched for one version of an agent, with these capabilities."""

    certified_by: str
    certified_at: datetime
    version: str | None
    capabilities: tuple[str, ...]
    reason: str | None


class Agent(Entity, frozen=True, kw_only=True):
    owner_id: str | None  # the agent belongs to its owner's tenant
    description: str | None = None
    version: str | None = None
    project: str | None = None
    capabilities: tuple[str, ...] = ()
    mode: Mode = "enforced"
    allowed_ips: tuple[str, ...] = ()
    rate_limit: Rate | None = None
    quota: Quota | None = None
    status: AgentStatus = "active"
    suspended_by_admin: bool = False  # then its owner cannot reactivate it
    certification: Certification | None = None

    @property
    def certified(self) -> bool:
        """A certification lapses with a new version or a further capability, also one from the config."""
        approved = self.certification
        return (
            approved is not None
            and approved.version == self.version
            and set(self.capabilities) <= set(approved.capabilities)
        )


class Key(Entity, frozen=True, kw_only=True):
    kind: Kind
    holder_id: str
    name: str | None = None
    hint: str | None = None  # the secret's first characters, to tell keys apart
    scopes: tuple[Scope, ...] | None = None  # None: all that its user holds
    # An agent's key works only while the agent has this owner and source. Otherwise whoever knows the key
    # would gain the next owner's credentials, or the capabilities of a config entry with the same name.
    owner_id: str | None = None
    holder_source: Source = "managed"
    created_by: str | None = None
    made_by: tuple[str, ...] | None = None  # of a user's key; where it is None, `KeyMakers` infers it
    expires_at: datetime | None = None
    revoked_at: datetime | None = None
    replaced_by: str | None = None
    sign_in: SignInClient | None = None  # set if a sign-in at the identity provider gave it
    signed_in_at: float | None = None  # then, the provider's `auth_time`

    def current_status(self) -> KeyStatus:
        if self.revoked_at:
            return "revoked"
        return "expired" if self.expires_at and self.expires_at <= now() else "active"


class Stop(msgspec.Struct, frozen=True, kw_only=True):
    agent_id: str | None  # None: every agent
    reason: str | None
    stopped_by: str
    stopped_at: datetime
    by_admin: bool  # then the agent's owner cannot lift it
