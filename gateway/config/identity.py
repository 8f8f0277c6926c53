"""Keys, tokens, sessions and the admin API's rate limit."""

from msgspec import field

from gateway.config.oidc import OidcSettings
from gateway.config.rate_limit import RateLimit
from gateway.config.values import Duration, Section
from gateway.config.workloads import WorkloadIssuerSettings


class IdentitySettings(Section, kw_only=True):
    """How long keys, tokens and sessions last, and who else may vouch for people and agents.

    [Giving access](../guides/giving-access.md) shows their use.
    """

    RESTRICTING = ("max_key_lifetime", "max_agent_key_lifetime")

    issuer: str = "credential-gateway"
    """The `iss` and `aud` of the gateway's short-lived tokens. It must be the same on every gateway of a
    fleet, and changing it ends all tokens.
    """
    token_lifetime: Duration = Duration(15 * 60)
    """How long a token from `gateway token issue` or `POST /token` lasts, up to `24h`."""
    session_lifetime: Duration = Duration(12 * 3600)
    """How long a sign-in to the console or in a terminal lasts, up to `30d`."""
    api_rate_limit: RateLimit = RateLimit(requests=1200)
    """How many calls of the admin API each key may make."""
    max_key_lifetime: Duration | None = None
    """The longest that a new key or a sign-in may last, up to `10y`. A person who rotates their own key gets
    one that ends when the old one would have. The config's tokens, `GATEWAY_ADMIN_KEY` and the key of
    `gateway init` are exempt, so that an admin can always get in.
    """
    max_agent_key_lifetime: Duration | None = None
    """The same limit for agents' keys, in place of `max_key_lifetime`."""
    older_key_grace: Duration = Duration(14 * 86400)
    """When a maximum lifetime is first set, existing keys are shortened to it, but keep at least this long.
    Removing the maximum does not undo that. In a fleet, the shortest maximum of any gateway shortens them.
    """
    oidc: OidcSettings | None = None
    """The OpenID Connect provider at which people sign in."""
    workload_issuers: dict[str, WorkloadIssuerSettings] = field(default_factory=dict)
    """The platforms whose tokens can identify an agent, each under a name that an agent's `workloads` refer
    to.
    """
    rotation_overlap: Duration = Duration(0)
    """How long a replaced CA, or an agent's replaced token in the config, goes on working, up to `30d`. Set
    it before you replace either: without it, the old token ends at once, and the CA changes at the next
    start. Replicas with the same `fleet.group` share an overlap; shortening it applies at once, and
    lengthening it revives nothing.
    """

    def __post_init__(self) -> None:
        if self.rotation_overlap > 30 * 86400:
            raise ValueError("`rotation_overlap` is 30d at most")
        if not self.issuer:
            raise ValueError("`issuer` cannot be empty")
        if not 1 <= self.token_lifetime <= 24 * 3600:
            raise ValueError("`token_lifetime` must be between 1s and 24h")
        if not 1 <= self.session_lifetime <= 30 * 86400:
            raise ValueError("`session_lifetime` must be between 1s and 30d")
        for name in ("max_key_lifetime", "max_agent_key_lifetime", "older_key_grace"):
            if (seconds := getattr(self, name)) is not None and not 1 <= seconds <= Duration.parse("10y"):
                raise ValueError(f"`{name}` must be between 1s and 10y")
