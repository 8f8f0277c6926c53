"""How a service's credential is presented. With no `secret`, it is the vault's, of the agent's owner."""

import re
from pathlib import Path
from typing import Literal

from gateway.config.hosts import BaseUrl
from gateway.config.secrets import CredentialRef, KeyRef
from gateway.config.values import Section

SLOT = "{secret}"
_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_FRAMING_HEADERS = {"host", "content-length", "transfer-encoding", "connection", "upgrade", "te", "trailer"}
_FLOW_PARAMETERS = {
    *("client_id", "client_secret", "code", "code_challenge", "code_challenge_method", "code_verifier"),
    *("grant_type", "redirect_uri", "refresh_token", "response_type", "state"),
}


class EndpointUrl(str):
    """An http(s) URL that is called as it is written: a final slash or a query is kept."""

    @classmethod
    def parse(cls, written: object) -> "EndpointUrl":
        url = str(written).strip()
        BaseUrl.parse(url.partition("?")[0])
        if not re.fullmatch(r'[!"$-~]+', url):
            raise ValueError("this URL takes no fragment; percent-encode its spaces and non-ASCII characters")
        return cls(url)


class AuthSection(Section, kw_only=True, tag_field="type"):
    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


class NoAuth(AuthSection, tag="none"):
    pass


class BearerAuth(AuthSection, kw_only=True, tag="bearer"):
    secret: CredentialRef | None = None


class HeaderAuth(AuthSection, kw_only=True, tag="header"):
    name: str
    format: str = SLOT
    secret: CredentialRef | None = None

    def __post_init__(self) -> None:
        if not _HEADER_NAME.fullmatch(self.name) or self.name.lower() in _FRAMING_HEADERS:
            raise ValueError("`name` must be a header that can carry a credential, such as x-api-key")
        if self.format.count(SLOT) != 1 or not self.format.isprintable():
            raise ValueError('`format` is one line that holds {secret} once, as in "Token {secret}"')


class BasicAuth(AuthSection, kw_only=True, tag="basic"):
    username: str
    password: str | None = None  # by default the secret, or empty where the user name is the secret
    secret: CredentialRef | None = None

    def __post_init__(self) -> None:
        if ":" in self.username:
            raise ValueError("a Basic `username` cannot hold a colon")
        if self.format.count(SLOT) != 1:
            raise ValueError("write {secret} once, in `username` or `password`; its value goes in `secret`")

    @property
    def format(self) -> str:
        default = "" if SLOT in self.username else SLOT
        return f"{self.username}:{default if self.password is None else self.password}"


class QueryAuth(AuthSection, kw_only=True, tag="query"):
    name: str
    secret: CredentialRef | None = None

    def __post_init__(self) -> None:
        if not self.name:
            raise ValueError("`name` is the query parameter that carries the secret, such as api_key")


class PathAuth(AuthSection, kw_only=True, tag="path"):
    format: str | tuple[str, ...]  # how the path starts, as in /bot{secret}
    secret: CredentialRef | None = None

    def __post_init__(self) -> None:
        if not self.formats or not all(re.fullmatch(r"/[\w/.~:=-]*\{secret\}", f) for f in self.formats):
            raise ValueError('`format` is the start of the path up to the secret, as in "/bot{secret}"')

    @property
    def formats(self) -> tuple[str, ...]:
        return (self.format,) if isinstance(self.format, str) else self.format


class OAuth2Auth(AuthSection, kw_only=True, tag="oauth2"):
    """`secret` is what buys a token: the client's secret, or with the other two grants a refresh token."""

    RESTRICTING = ("scopes",)

    grant: Literal["client_credentials", "refresh_token", "authorization_code"] = "client_credentials"
    token_url: EndpointUrl
    client_id: str
    secret: CredentialRef | None = None
    client_secret: CredentialRef | None = None
    client_auth: Literal["basic", "body"] = "basic"
    scopes: tuple[str, ...] = ()
    authorize_url: EndpointUrl | None = None
    params: dict[str, str] = {}  # noqa: RUF012 - msgspec copies it. For the request that starts the grant

    def __post_init__(self) -> None:
        if self.grant == "client_credentials" and self.client_secret:
            raise ValueError(
                "with `grant: client_credentials`, the default, the client's secret goes under `secret`"
            )
        if (self.grant == "authorization_code") != (self.authorize_url is not None):
            raise ValueError("`authorize_url` and `grant: authorization_code` go together")
        if self.grant == "authorization_code" and self.secret:
            raise ValueError("with `grant: authorization_code` each owner connects; remove `secret`")
        if self.grant == "refresh_token" and (self.scopes or self.params):
            raise ValueError("a refresh token keeps what it was granted; remove `scopes` and `params`")
        if taken := sorted(_FLOW_PARAMETERS & self.params.keys()):
            raise ValueError(f"the gateway sets `{taken[0]}` itself; remove it from `params`")


class AwsSigV4Auth(AuthSection, kw_only=True, tag="aws_sigv4"):
    """Without `access_key_id`, the secret is `KEY_ID:SECRET_KEY`, or that and `:SESSION_TOKEN`."""

    access_key_id: CredentialRef | None = None
    secret: CredentialRef | None = None
    session_token: CredentialRef | None = None
    own_identity: bool = False  # sign as the gateway itself: its profile, or its pod's or machine's role
    region: str | None = None  # these two default to what the client signed for
    service: str | None = None

    def __post_init__(self) -> None:
        if self.own_identity and (self.secret or self.access_key_id or self.session_token):
            raise ValueError("`own_identity` takes no keys")
        if (self.access_key_id and not self.secret) or (self.session_token and not self.access_key_id):
            raise ValueError("`access_key_id` needs `secret`, and `session_token` needs both")


class GitHubAppAuth(AuthSection, kw_only=True, tag="github_app"):
    RESTRICTING = ("repositories", "permissions")

    app_id: int | str  # or the app's client id
    installation_id: int
    secret: KeyRef | None = None  # the app's private key
    api_url: BaseUrl = BaseUrl.parse("https://api.github.com")
    repositories: tuple[str, ...] = ()
    permissions: dict[str, Literal["read", "write", "admin"]] = {}  # noqa: RUF012


class GcpServiceAccountAuth(AuthSection, kw_only=True, tag="gcp_service_account"):
    RESTRICTING = ("scopes", "audience")

    secret: KeyRef | None = None  # the account's key file
    scopes: tuple[str, ...] = ()  # by default cloud-platform
    subject: str | None = None  # the user to act as, under domain-wide delegation
    audience: str | None = None  # asks for an ID token, as Cloud Run takes
    # Never the key file's own `token_uri`: a user could store a key that names any host.
    token_url: EndpointUrl = EndpointUrl("https://oauth2.googleapis.com/token")

    def __post_init__(self) -> None:
        if self.audience and self.scopes:
            raise ValueError("give `scopes` for an access token or `audience` for an ID token, not both")


class MutualTlsAuth(AuthSection, kw_only=True, tag="mtls"):
    secret: KeyRef | None = None  # the private key, and the certificates too unless `cert_file` has them
    cert_file: Path | None = None


SecretAuth = (
    BearerAuth
    | HeaderAuth
    | BasicAuth
    | QueryAuth
    | PathAuth
    | OAuth2Auth
    | AwsSigV4Auth
    | GitHubAppAuth
    | GcpServiceAccountAuth
    | MutualTlsAuth
)
Auth = NoAuth | SecretAuth


def secret_refs(auth: Auth) -> dict[str, CredentialRef]:
    """Every secret that the auth names, by its key."""
    values = {name: getattr(auth, name) for name in auth.__struct_fields__}
    return {name: value for name, value in values.items() if isinstance(value, CredentialRef)}


def uses_vault(auth: Auth) -> bool:
    if isinstance(auth, NoAuth) or (isinstance(auth, AwsSigV4Auth) and auth.own_identity):
        return False
    return auth.secret is None
