"""Finds or makes the user for a person whom the provider vouches for, and keeps their rights up to date.

A person is the provider's issuer and subject, and never a name or a mail address. A linked user's keys wait
for their first sign-in. Unlinking them ends their keys, Slack links and subscriptions, but not their agents'
keys. An admin who links a user could have named their own subject, so the two count as one person in a
quorum, unless the built-in admin made the link. Until an owner is linked, `not_owner` cannot tell that their
two users are one person.
"""

import re
from itertools import count
from typing import Any

from gateway.audit.event import Event
from gateway.control.change import Change
from gateway.errors import GatewayError
from gateway.identity.changes import revised
from gateway.identity.directory import Directory
from gateway.identity.entities import OidcIdentity, User, now
from gateway.identity.oidc.claims import Claims, NoAccessError, Rights, verified_email
from gateway.identity.proof import digest_of
from gateway.identity.roles import NAMED_APPROVER_SCOPES
from gateway.identity.users import Users

REASON = "As the identity provider has it"


class OidcAccounts:
    def __init__(self, directory: Directory, users: Users) -> None:
        self._directory = directory
        self._users = users

    def admit(self, change: Change, event: Event, issuer: str, claims: Claims, rights: Rights) -> User:
        """Saves the person's user with these rights, and gives it. Raises NoAccessError."""
        before = self._directory.user_known_as(issuer, claims["sub"])
        if before and before.status != "active":
            raise NoAccessError("user_suspended", f"The user {before.id} is suspended. Ask an admin.")
        self._check_tenant(before, rights.tenant_id)
        fields = _fields_of(rights) | {"tenant_id": rights.tenant_id} | _profile_in(claims)
        if before is None:
            identity = OidcIdentity(issuer=issuer, subject=claims["sub"])
            after = User(id=self._new_id(identity, claims), oidc=identity, created_at=now(), **fields)
        else:
            after = revised(before, fields)
        try:
            self._users.save_from_provider(change, event, before, after, REASON)
        except GatewayError as error:
            if error.code != "CONFLICT":
                raise
            message = f"Your groups move you to the tenant {rights.tenant_id}. {error.message}"
            raise NoAccessError("oidc_tenant", message) from None
        return after

    def update(self, change: Change, user: User, rights: Rights | None) -> None:
        """Gives the user these rights, or takes all away. It leaves them in their tenant."""
        fields = _fields_of(rights or Rights(roles=(), groups=(), capabilities=(), tenant_id=None))
        self._users.save_from_provider(change, Event(type=""), user, revised(user, fields), REASON)

    def _check_tenant(self, user: User | None, tenant_id: str | None) -> None:
        if tenant_id is not None:
            tenant = self._directory.tenant(tenant_id)
            if tenant is None or tenant.status != "active":
                raise NoAccessError(
                    "oidc_tenant",
                    f"Your groups put you in the tenant {tenant_id}, which is suspended or does not exist. "
                    "Ask an admin.",
                )
        elif user and user.tenant_id:  # losing a tenant's group must not widen their roles to every tenant
            raise NoAccessError(
                "oidc_tenant",
                f"You belong to the tenant {user.tenant_id}, and are in none of its groups. If you have left "
                f"it, an admin can run `gateway users update {user.id} --tenant ''`.",
            )

    def _new_id(self, identity: OidcIdentity, claims: Claims) -> str:
        """Gives a readable name with an ending that nobody can choose.

        People pick their own names at many providers, and a rule or a config may name a user who has yet to
        be created.
        """
        names = (claims.get(name) for name in ("preferred_username", "email", "name"))
        name = next((name for name in names if isinstance(name, str) and name), "")
        stem = "-".join(re.findall(r"[a-z0-9]+", name.partition("@")[0].lower()))[:32].rstrip("-") or "user"
        ids = (f"{stem}-{digest_of(f'{identity.issuer} {identity.subject} {n}')[:8]}" for n in count())
        return next(id for id in ids if not self._directory.has_named(id))


def adds_rights(user: User, rights: Rights) -> bool:
    return any(not set(new) <= set(getattr(user, name)) for name, new in _fields_of(rights).items())


def differs(user: User, rights: Rights) -> bool:
    return revised(user, _fields_of(rights)) is not user


def _fields_of(rights: Rights) -> dict[str, Any]:
    return {
        "roles": rights.roles,
        "groups": rights.groups,
        "capabilities": rights.capabilities,
        "scopes": NAMED_APPROVER_SCOPES if rights.groups else (),
    }


def _profile_in(claims: Claims) -> dict[str, Any]:
    name, email = claims.get("name"), verified_email(claims)
    profile = {}
    if isinstance(name, str) and (name := "".join(filter(str.isprintable, name)).strip()[:200]):
        profile["name"] = name
    if email and email.isprintable() and re.fullmatch(r"[^@\s]{1,64}@[^@\s]{1,189}", email):
        profile["email"] = email
    return profile
