"""The auth types that send the API no secret, but a token, a signature or a handshake made with one."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from gateway.config.auth_section import SLOT, AuthSection, EndpointUrl, Place, check_header, text_in_slot
from gateway.config.hosts import BaseUrl
from gateway.config.secrets import CredentialRef, KeyRef

if TYPE_CHECKING:
    from gateway.config.auth import Auth

_FLOW_PARAMETERS = {
    *("client_id", "client_secret", "code", "code_challenge", "code_challenge_method", "code_verifier"),
    *("grant_type", "redirect_uri", "refresh_token", "response_type", "state"),
}


class OAuth2Auth(AuthSection, kw_only=True, tag="oauth2"):
    """Exchanges the secret for an OAuth 2 access token, and sends that.

    The gateway renews the token before it ends, and after a 401 from the API.

    If the token server refuses, agents get `CREDENTIAL_MISSING`, and the process's log has the server's
    words. If it is down or busy, they get `UPSTREAM_FAILED`.
    """

    RESTRICTING = ("scopes",)
    CLIENTS_READ_SECRET_VARIABLE = False

    grant: Literal["client_credentials", "refresh_token", "authorization_code"] = "client_credentials"
    """What the token is obtained with: the client's own secret, a refresh token, or the consent of each user
    who [connects an account](../guides/adding-an-api.md#oauth).
    """
    token_url: EndpointUrl
    """The provider's token endpoint. If an agent's SDK posts to it, the gateway itself answers with a
    placeholder token. Name the variable of the SDK's own secret in `placeholder_env`. An SDK that uses base
    URLs can post its placeholder to `/_gateway/token/<service>`.
    """
    client_id: str
    """The id of your OAuth client."""
    secret: CredentialRef | None = None
    """The client's secret with `client_credentials`, or the refresh token with `refresh_token`. If the
    provider replaces a refresh token, the gateway stores and uses the new one. If you put a different one
    here, it starts again from yours.
    """
    client_secret: CredentialRef | None = None
    """The client's secret, for the other two grants. Leave it out for a public client."""
    client_auth: Literal["basic", "basic_raw", "body"] = "basic"
    """How the client proves itself at `token_url`: by HTTP Basic, or in the body. `basic_raw` is for a server
    that does not URL-decode Basic.
    """
    name: str = "Authorization"
    """The header that carries the access token."""
    format: str | None = None
    """That header's value. Without it, `Authorization` gets `"Bearer {secret}"`, and any other header gets
    the bare token.
    """
    scopes: tuple[str, ...] = ()
    """The scopes to ask for."""
    authorize_url: EndpointUrl | None = None
    """The provider's consent page, for `authorization_code`."""
    params: dict[str, str] = {}  # noqa: RUF012 - msgspec copies it
    """Further parameters for the request that starts the grant, which is the token request or the consent
    link.
    """

    def __post_init__(self) -> None:
        check_header(self.name, self.header_format)
        if self.client_auth == "basic_raw" and ":" in self.client_id:
            raise ValueError("with `client_auth: basic_raw`, `client_id` cannot hold a colon")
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

    @property
    def connectable(self) -> bool:
        return self.authorize_url is not None

    @property
    def key_header(self) -> str | None:
        return None if self.name.lower() == "authorization" else self.name

    @property
    def header_format(self) -> str:
        if self.format is None:
            return SLOT if self.key_header else f"Bearer {SLOT}"
        return self.format.replace("{token}", SLOT)

    @property
    def token_endpoint(self) -> EndpointUrl:
        return self.token_url

    def find_key(self, headers: Mapping[str, str], path: str, query: str) -> str | None:
        return text_in_slot(self.header_format, headers.get(self.name, ""))


class AwsSigV4Auth(AuthSection, kw_only=True, tag="aws_sigv4"):
    """Signs the request with AWS Signature Version 4.

    The agent's SDK signs with placeholder keys, and the gateway signs again with the real ones. Rules see the
    request's [AWS action](../guides/adding-an-api.md#aws).

    S3 uploads stream, and other bodies are buffered for their hash. Signed chunks and SigV4A are not
    supported, and a URL that the agent presigns with its placeholder keys does not work. On a base URL, the
    agent's token is the key id.
    """

    CLIENTS_READ_SECRET_VARIABLE = False
    CLIENT_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
    SIGNS_REQUEST = True
    PROTOCOL = "aws"
    RESTRICTING = ("bucket_owner",)

    access_key_id: CredentialRef | None = None
    """The id of the access key."""
    secret: CredentialRef | None = None
    """The secret access key. Without `access_key_id`, as in the vault, it is `KEY_ID:SECRET_KEY` or
    `KEY_ID:SECRET_KEY:SESSION_TOKEN`.
    """
    session_token: CredentialRef | None = None
    """The session token of temporary keys."""
    own_identity: bool = False
    """Whether to sign with the gateway's own profile, or its pod's or machine's role, in place of keys."""
    region: str | None = None
    """The Region to sign for. Without it, it is the one that the client signed for."""
    service: str | None = None
    """The service to sign for. Without it, it is the one that the client signed for. A client that signs
    nothing needs both this and `region`.
    """
    bucket_owner: str | None = None
    """The id of an AWS account. S3 then refuses the buckets of any other account."""

    def __post_init__(self) -> None:
        if self.bucket_owner is not None and not re.fullmatch("[0-9]{12}", self.bucket_owner):
            raise ValueError("`bucket_owner` is the id of an AWS account, which has 12 digits")
        if self.fallback:
            raise ValueError("`aws_sigv4` takes no `fallback`; use `type: client` for a client that signs")
        if self.own_identity and (self.secret or self.access_key_id or self.session_token):
            raise ValueError("`own_identity` takes no keys")
        if (self.access_key_id and not self.secret) or (self.session_token and not self.access_key_id):
            raise ValueError("`access_key_id` needs `secret`, and `session_token` needs both")

    @property
    def own_identity_provider(self) -> str | None:
        return "aws" if self.own_identity else None

    @property
    def signed_service(self) -> str | None:
        return self.service

    def for_judging(self) -> "Auth":
        return AwsSigV4Auth(service=self.service)


class GitHubAppAuth(AuthSection, kw_only=True, tag="github_app"):
    """Exchanges a GitHub App's private key for an installation token.

    The token is sent as a bearer token, or by HTTP Basic for git, and is renewed in the background.
    """

    RESTRICTING = ("repositories", "permissions")
    MULTILINE_SECRET = True
    CLIENTS_READ_SECRET_VARIABLE = False

    app_id: int | str
    """The app's id, or its client id."""
    installation_id: int
    """The id of the app's installation."""
    secret: KeyRef | None = None
    """The app's private key, in PEM."""
    api_url: BaseUrl = BaseUrl.parse("https://api.github.com")
    """The API that issues the token."""
    repositories: tuple[str, ...] = ()
    """The repositories to limit the token to. Without any, it has all those of the installation."""
    permissions: dict[str, Literal["read", "write", "admin"]] = {}  # noqa: RUF012 - msgspec copies it
    """The permissions to limit the token to, as in `{contents: read}`. Without any, it has all those of the
    installation.
    """


class GcpServiceAccountAuth(AuthSection, kw_only=True, tag="gcp_service_account"):
    """Exchanges the key of a Google service account for a bearer token, which is renewed in the
    background.
    """

    RESTRICTING = ("scopes", "audience")
    MULTILINE_SECRET = True
    CLIENTS_READ_SECRET_VARIABLE = False

    secret: KeyRef | None = None
    """The account's JSON key file."""
    scopes: tuple[str, ...] = ()
    """The scopes of the access token. Without any, it has the scope `cloud-platform`."""
    subject: str | None = None
    """The user to act as, under domain-wide delegation."""
    audience: str | None = None
    """The audience of an ID token, as Cloud Run takes, to send in place of an access token."""
    token_url: EndpointUrl = EndpointUrl("https://oauth2.googleapis.com/token")
    """Where the token is fetched. The key file's own `token_uri` is never used, because a user could store a
    key that names any host.
    """

    def __post_init__(self) -> None:
        if self.audience and self.scopes:
            raise ValueError("give `scopes` for an access token or `audience` for an ID token, not both")

    @property
    def token_endpoint(self) -> EndpointUrl:
        return self.token_url


class MutualTlsAuth(AuthSection, kw_only=True, tag="mtls"):
    """Presents a TLS client certificate."""

    MULTILINE_SECRET = True
    CLIENTS_READ_SECRET_VARIABLE = False

    secret: KeyRef | None = None
    """The private key in PEM, with the certificates unless `cert_file` has them."""
    cert_file: Path | None = None
    """The certificate and its chain, in PEM."""

    @property
    def place(self) -> Place:
        return Place("certificate")
