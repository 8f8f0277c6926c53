"""The events of sign-ins and short-lived tokens."""

from typing import Any, Literal, NotRequired, TypedDict

from gateway.audit.events.base import EventType, NoPayload, StateChange


class SignInDetails(TypedDict):
    """How a person signed in. Only a sign-in at the identity provider has more than `method`."""

    method: Literal["key", "link", "oidc"]
    """Whether the person used a key, a one-time link or the identity provider."""
    client: NotRequired[str]
    """`console` for a browser. For a terminal, it is `terminal_code` when the code is shown, and `terminal`
    when the code is used.
    """
    issuer: NotRequired[str]
    """The identity provider."""
    subject: NotRequired[str]
    """The provider's id for the person, which `gateway users link` takes."""
    auth_time: NotRequired[float | None]
    """When the person last authenticated at the provider, in seconds since 1970."""
    rechecked: NotRequired[bool]
    """False if the provider gave no refresh token. The sign-in then ends after `access_ends_within`."""


class SignInEnding(TypedDict, total=False):
    """Why a sign-in ended and, after a person's last one, what they leave behind."""

    reason: str
    """Why it ended."""
    access_ended: bool
    """True if this was the person's last sign-in."""
    agents_still_active: list[str]
    """Up to 20 of the person's agents, which go on working."""
    still_active_key_ids: list[str]
    """Up to 20 keys that the person made for agents and other users, which go on working."""


class EmergencyKeyUse(TypedDict):
    """What the built-in admin's key was used for."""

    route: str
    """The first route that it called in that minute."""


class AuthFailure(TypedDict):
    """Why a key or token was refused. The event names its holder and key id if the gateway knows them."""

    reason: str
    """The cause. `repeated_failures` marks an event that counts the failures that were not recorded
    singly.
    """
    client_id: NotRequired[str]
    """The name that an OAuth client gave. If nobody has that name, it becomes a pseudonym, because it may be
    a secret in the wrong field.
    """
    count: NotRequired[int]
    """How many failures a `repeated_failures` event stands for."""
    sources: NotRequired[list[dict[str, Any]]]
    """Where most of those failures came from. An IPv6 /64 counts as one address."""


class ForbiddenCall(TypedDict, total=False):
    """Which call of the admin API was refused, and why."""

    reason: str
    """The cause. `repeated_refusals` marks an event that counts the refusals that were not recorded
    singly.
    """
    code: str
    """The error code that the caller got."""
    route: str
    """The route that was called."""
    path: str
    """The path that was called."""
    required_scope: str | None
    """The scope that the caller lacked."""
    count: int
    """How many refusals a `repeated_refusals` event stands for."""
    routes: list[dict[str, Any]]
    """The routes that most of those refusals were for."""


class TokenTerms(TypedDict, total=False):
    """What a short-lived token or a sign-in link allows."""

    scopes: list[str]
    """The token's scopes. A sign-in link has none."""
    lifetime: int
    """How long it is valid, in seconds."""


class TokenIntrospection(TokenTerms):
    """What a caller was told about a token."""

    active: bool
    """Whether the token was reported as valid."""


class TokenRevocation(TokenTerms, StateChange):
    """Which token was revoked, and why."""


AUTH_LOGIN = EventType("auth.login", "access", SignInDetails)
"""A person signed in to the console, or in a terminal."""
AUTH_LOGOUT = EventType("auth.logout", "access", NoPayload)
"""A person signed out."""
AUTH_FAILED = EventType("auth.failed", "security", AuthFailure, "warning", "failure")
"""A key, a token or a sign-in was refused. A request with no key at all, such as git's first try, leaves no
event unless a web page sent it to a base URL. Each minute the log takes 5 failures that are alike, and 20
each for known keys, known client ids and the rest; one more event counts the others.
"""
AUTH_FORBIDDEN = EventType("auth.forbidden", "security", ForbiddenCall, "warning", "failure")
"""A call of the admin API was refused with 403. Each minute the log takes 20 refusals of one caller, and 5
for one route; one more event counts the others.
"""
AUTH_SIGN_IN_ENDED = EventType("auth.sign_in_ended", "access", SignInEnding)
"""A sign-in at the identity provider ended."""
AUTH_EMERGENCY_KEY_USED = EventType("auth.emergency_key_used", "security", EmergencyKeyUse, "warning")
"""The built-in admin's key was used while `identity.oidc` is set. It is recorded once a minute for each key
and address.
"""

TOKEN_ISSUED = EventType("token.issued", "access", TokenTerms)
"""A short-lived token or a sign-in link was made from a key."""
TOKEN_INTROSPECTED = EventType("token.introspected", "access", TokenIntrospection)
"""A caller asked whether a token is valid."""
TOKEN_REVOKED = EventType("token.revoked", "lifecycle", TokenRevocation)
"""A token was revoked before it expired."""
