"""Signing in through an OpenID Connect provider, and what its groups allow."""

from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from msgspec import field

from gateway.config.hosts import is_loopback
from gateway.config.secrets import SecretRef
from gateway.config.values import Duration, Section

Role = Literal["approver", "auditor", "operator", "admin"]

# The gateway sets these in each authorization request, and its checks rest on them.
_OWN_PARAMETERS = frozenset(
    {"response_type", "response_mode", "client_id", "redirect_uri", "scope", "state", "nonce"}
    | {"code_challenge", "code_challenge_method", "request", "request_uri"}
)


class GroupRights(Section, kw_only=True):
    """What the members of one of the provider's groups get.

    A person gets all that their groups give together.
    """

    RESTRICTING = ("tenant",)

    roles: tuple[Role, ...] = ()
    """The [roles](../guides/giving-access.md#add-a-person) that members get."""
    tenant: str | None = None
    """An existing tenant that members belong to, and to which all their roles are then limited. A person with
    two tenants is refused. So is one who has lost their tenant's group, until an admin moves them.
    """
    approver_groups: tuple[str, ...] | None = None
    """The names by which a rule's `approval.groups` can ask for these people. With the role `approver`, the
    default is the group's own name. A person with no role answers only the rules that name them.
    """
    capabilities: tuple[str, ...] = ()
    """The most that members may give an agent."""

    def __post_init__(self) -> None:
        if not (self.roles or self.tenant or self.approver_groups or self.capabilities):
            raise ValueError("give the group `roles`, a `tenant`, `approver_groups` or `capabilities`")


class OidcSettings(Section, kw_only=True):
    """Lets people [sign in](../guides/giving-access.md#sign-in-through-your-company) with OpenID Connect.

    In a fleet, only the gateways at which people sign in need this section, and theirs must be the same.
    Providers differ in how they send groups. These notes come from their documentation, and are untested:

    - Auth0: add the groups under a claim with a namespace, and name that claim in `group_claims`.
    - Entra ID: groups usually come as object ids, and none come past 200. App roles avoid both, with
      `group_claims: [roles]`.
    - Google: it sends no groups. Use `group_claims: [hd, email]`, list domains and verified addresses under
      `groups`, and add `params: {access_type: offline, prompt: consent}`.
    - Keycloak: add a mapper that puts groups or roles in the ID token. Realm roles are `realm_access.roles`.
    - Okta: add a groups claim to the application's ID token.
    """

    issuer: str
    """The provider's issuer URL, without `/.well-known/...`. It must be https, except on loopback."""
    client_id: str
    """The id of the application that you registered at the provider."""
    client_secret: SecretRef | None = None
    """That application's secret. A public client has none."""
    groups: dict[str, GroupRights] = field(default_factory=dict)
    """What each group gives, by its name as the provider writes it. A person who gets no role and no approver
    group is refused, so with no groups nobody can sign in.
    """
    group_claims: tuple[str, ...] = ("groups",)
    """The claims that hold a person's groups, in the ID token or else in userinfo. Each is a list or one
    text. Dots lead into a nested claim.
    """
    scopes: tuple[str, ...] | None = None
    """The scopes to ask for. By default, they are those of `profile`, `email`, `groups` and `offline_access`
    that the provider offers.
    """
    params: dict[str, str] = field(default_factory=dict)
    """More parameters for the authorization request. Some providers give a refresh token only with
    `{prompt: consent}`.
    """
    access_ends_within: Duration = Duration(15 * 60)
    """How soon a change at the provider takes effect, from `3s` to `24h`. The gateway renews each sign-in
    three times in this period, and one that was not confirmed for this long stops counting, also while the
    provider is down. A back-channel logout to `<admin URL>/api/v1/session/oidc/backchannel-logout` takes
    effect at once.
    """
    ca_file: Path | None = None
    """A PEM file of more certificates to trust for the connection to the provider."""

    def __post_init__(self) -> None:
        if not is_safe_url(self.issuer) or "?" in self.issuer:
            raise ValueError("write `issuer` like https://id.example.com; only loopback may use http")
        if "/.well-known/" in self.issuer:
            raise ValueError("`issuer` is the part of the address before /.well-known/")
        if not self.client_id or not self.group_claims:
            raise ValueError("`client_id` and `group_claims` cannot be empty")
        if not 3 <= self.access_ends_within <= 24 * 3600:
            raise ValueError("`access_ends_within` must be between 3s and 24h")
        if own := sorted(self.params.keys() & _OWN_PARAMETERS):
            raise ValueError(f"`params` cannot hold {own[0]}, which the gateway sets")


def is_safe_url(url: str) -> bool:
    """Whether tokens may travel to and from this URL: it is https, or it stays on this machine."""
    try:
        parts = urlsplit(url)
        host, _ = parts.hostname, parts.port
    except ValueError:
        return False
    if not host or "@" in parts.netloc or "#" in url or not url.isprintable() or " " in url:
        return False
    return parts.scheme == "https" or (parts.scheme == "http" and is_loopback(host))
