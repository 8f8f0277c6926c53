"""The settings of each auth type, and the traits of it that follow from the settings alone.

`SecretAuth`, at the end, is the only list of auth types. The code that puts a secret into a request is in
`gateway/credentials/auth/`, in a module named after the type's tag. An auth with no `secret` takes the one
that the agent's owner has stored in the vault.
"""

import base64
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

from gateway.config.hosts import BaseUrl, Origin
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

    @property
    def origin(self) -> Origin:
        return BaseUrl.parse(self.partition("?")[0]).origin


class Place(NamedTuple):
    """The one place of a request that an auth fills."""

    kind: Literal["header", "query", "path", "body", "message", "certificate", "variable", "nowhere"]
    name: str = ""


class AuthSection(Section, kw_only=True, tag_field="type"):
    """How a credential enters a request, once policy and any approver have allowed it.

    Whatever the agent put in the credential's place is replaced. An auth with no `secret` uses the credential
    that the agent's owner has [stored in the vault](../guides/adding-an-api.md#a-key-for-each-user).

    A presigned URL of AWS or Google gets no credential, unless the request also has something in the
    credential's place or in `Authorization`.
    """

    # Whether the secret is a key file of several lines. The type of `secret` is then `KeyRef`.
    MULTILINE_SECRET: ClassVar[bool] = False
    # Whether clients read the variable that `secret` names, so that an agent needs a placeholder in it.
    CLIENTS_READ_SECRET_VARIABLE: ClassVar[bool] = True
    # Other variables without which clients refuse to start. An agent gets a placeholder in each.
    CLIENT_VARIABLES: ClassVar[tuple[str, ...]] = ()
    # Whether the gateway has a credential for it at all.
    HAS_CREDENTIAL: ClassVar[bool] = True
    # Whether it signs the request, and so must be the last of a list to change it.
    SIGNS_REQUEST: ClassVar[bool] = False
    # The protocol that a service with this auth speaks, whether or not its settings say so.
    PROTOCOL: ClassVar[str | None] = None

    optional: bool = False
    """Whether to send the request without this key where none is set. The request is still refused if the
    source fails, if a secret has vanished since the last reload, or if the credential has expired or an admin
    has revoked it.
    """
    fallback: Literal["client"] | None = None
    """With `client`, the client's own login is sent where no key is set, on the same terms as `optional`. It
    goes only with an auth that puts its key in a header. `gateway run` leaves out the placeholder, which
    would displace the login, only while the key's variable or file is absent. With any other source, and in
    the Helm chart, the agent always gets one.
    """

    @property
    def may_be_unset(self) -> bool:
        return self.optional or self.fallback is not None

    @property
    def place(self) -> Place:
        return Place("header", self.key_header or "Authorization")

    @property
    def token_endpoint(self) -> EndpointUrl | None:
        """The URL at which the service's SDK would fetch a token by itself, if there is one."""
        return None

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def key_header(self) -> str | None:
        """The header that carries the credential, if that is not `Authorization`."""
        return None

    @property
    def own_identity_provider(self) -> str | None:
        """The cloud whose sign-in of the gateway itself is used in place of a secret, if there is one."""
        return None

    @property
    def signed_service(self) -> str | None:
        """The service that every signature is made for, if the client does not choose that."""
        return None

    def for_judging(self) -> "Auth":
        """Gives what rules may depend on, without any secret's place."""
        return NoAuth()

    @property
    def connectable(self) -> bool:
        """Whether an owner can fill the vault by consenting at the provider."""
        return False

    def find_key(self, headers: Mapping[str, str], path: str, query: str) -> str | None:
        """Gives what a client wrote in the secret's place, still percent-encoded, or None.

        A type needs this only if its key is not the plain value of `Authorization` or `key_header`.
        """
        return None

    def masked_path(self, path: str, placeholder: str) -> str:
        """Gives the path with `placeholder` in the secret's place, or as it is if it has no such place."""
        return path


class NoAuth(AuthSection, tag="none"):
    """The service takes no credential, and the request goes as the agent wrote it."""

    HAS_CREDENTIAL = False
    secret: ClassVar[None] = None

    @property
    def place(self) -> Place:
        return Place("nowhere")


class ClientAuth(AuthSection, kw_only=True, tag="client"):
    """The client's own login, such as that of a subscription, goes upstream as it was sent.

    Its requests are still judged, counted and recorded, and no rule or record sees the login.

    The agent holds this login and could send any other, so use a key where the account matters. On a base
    URL, the agent's token goes in `X-Gateway-Token`, or in the path as `/_gateway/as/<token>/<service>`.
    """

    HAS_CREDENTIAL = False
    secret: ClassVar[None] = None

    name: str | None = None
    """The login's header, if it is not `Authorization`, `Cookie` or one of the usual key headers."""

    def __post_init__(self) -> None:
        if self.name is not None:
            check_header(self.name)

    @property
    def key_header(self) -> str | None:
        return self.name


class BearerAuth(AuthSection, kw_only=True, tag="bearer"):
    """Sends `Authorization: Bearer <secret>`."""

    secret: CredentialRef | None = None
    """The API's key."""


class HeaderAuth(AuthSection, kw_only=True, tag="header"):
    """Sends the secret in a header of any name and form."""

    name: str
    """The header's name."""
    format: str = SLOT
    """The header's value, with `{secret}` in the secret's place, as in `"Token {secret}"`."""
    secret: CredentialRef | None = None
    """The API's key."""

    def __post_init__(self) -> None:
        check_header(self.name, self.format)

    @property
    def key_header(self) -> str:
        return self.name

    def find_key(self, headers: Mapping[str, str], path: str, query: str) -> str | None:
        return _in_slot(self.format, headers.get(self.name, ""))


class BasicAuth(AuthSection, kw_only=True, tag="basic"):
    """Sends HTTP Basic authentication."""

    username: str
    """The user's name. Write `"{secret}"` if the API takes its key as the name."""
    password: str | None = None
    """The password, with `{secret}` in the secret's place. Without it, the password is the secret, or is
    empty if the name holds the secret.
    """
    secret: CredentialRef | None = None
    """The password or key."""

    def __post_init__(self) -> None:
        if ":" in self.username:
            raise ValueError("a Basic `username` cannot hold a colon")
        if self.format.count(SLOT) != 1:
            raise ValueError("write {secret} once, in `username` or `password`; its value goes in `secret`")

    @property
    def format(self) -> str:
        default = "" if SLOT in self.username else SLOT
        return f"{self.username}:{default if self.password is None else self.password}"

    def find_key(self, headers: Mapping[str, str], path: str, query: str) -> str | None:
        with suppress(ValueError):
            login = base64.b64decode(headers.get("Authorization", "").partition(" ")[2]).decode()
            return _in_slot(self.format, login)
        return None


class QueryAuth(AuthSection, kw_only=True, tag="query"):
    """Sends the secret as the last query parameter. The other parameters stay byte for byte."""

    name: str
    """The parameter's name."""
    secret: CredentialRef | None = None
    """The API's key."""

    def __post_init__(self) -> None:
        if not self.name:
            raise ValueError("`name` is the query parameter that carries the secret, such as api_key")

    @property
    def place(self) -> Place:
        return Place("query", self.name)

    def find_key(self, headers: Mapping[str, str], path: str, query: str) -> str | None:
        found = re.search(f"(?:^|&){re.escape(self.name)}=([^&]+)", query)
        return found[1] if found else None


class PathAuth(AuthSection, kw_only=True, tag="path"):
    """Sends the secret in one place of the path. Rules and records see `GATEWAY_PLACEHOLDER` there."""

    format: str | tuple[str, ...]
    """The start of the path, up to and including the secret, or a list of such starts, as in
    `["/bot{secret}", "/file/bot{secret}"]`.
    """
    secret: CredentialRef | None = None
    """The API's key."""

    def __post_init__(self) -> None:
        if not self.formats or not all(re.fullmatch(r"/[\w/.~:=-]*\{secret\}", f) for f in self.formats):
            raise ValueError('`format` is the start of the path up to the secret, as in "/bot{secret}"')

    @property
    def place(self) -> Place:
        return Place("path")

    @property
    def formats(self) -> tuple[str, ...]:
        return (self.format,) if isinstance(self.format, str) else self.format

    def find_key(self, headers: Mapping[str, str], path: str, query: str) -> str | None:
        starts = "|".join(re.escape(written.removesuffix(SLOT)) for written in self.formats)
        found = re.search(f"(?:{starts})([^/]+)", path)
        return found[1] if found else None

    def masked_path(self, path: str, placeholder: str) -> str:
        parts = self.around_secret(path)
        return placeholder.join(parts) if parts else path

    def around_secret(self, path: str) -> tuple[str, str] | None:
        """Gives the path before and after the secret's place, or None if it starts like no `format`."""
        starts = [format.removesuffix(SLOT) for format in self.formats]
        start = max((start for start in starts if path.startswith(start)), key=len, default=None)
        if start is None:
            return None
        _, slash, rest = path.removeprefix(start).partition("/")
        return start, slash + rest


class BodyAuth(AuthSection, kw_only=True, tag="body"):
    """Sends the secret as the first top-level field of the body.

    Use a header instead wherever the API takes one.

    The body must be a JSON object of up to `limits.judged_body`, or a URL-encoded form of up to 1 MiB and 900
    fields. It must be uncompressed, in UTF-8, and labelled as what it is. Any other body is refused, and a
    request with no body goes without the secret.

    Deny any route that stores a body as it is, because it would store the secret too. If the server's errors
    quote the bytes around a fault, an agent can make them quote a part of the secret, which scrubbing does
    not find.
    """

    name: str
    """The field's name. Whatever the client put in that field, or in a query parameter of that name, is
    dropped before the request is judged.
    """
    secret: CredentialRef | None = None
    """The API's key."""

    def __post_init__(self) -> None:
        check_field_name(self.name, "name")

    @property
    def place(self) -> Place:
        return Place("body", self.name)


class WebSocketMessageAuth(AuthSection, kw_only=True, tag="websocket_message"):
    """Sends the secret as the first top-level field of a WebSocket's first message, and in no later one.

    That message must be a JSON object of up to 256 KiB, or the socket is closed. The cautions for `body`
    apply.
    """

    name: str
    """The field's name. Whatever the client put there is dropped."""
    secret: CredentialRef | None = None
    """The API's key."""

    def __post_init__(self) -> None:
        check_field_name(self.name, "name")

    @property
    def place(self) -> Place:
        return Place("message", self.name)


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
        return _in_slot(self.header_format, headers.get(self.name, ""))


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


class EnvAuth(AuthSection, kw_only=True, tag="env"):
    """Nobody writes this one. It stands for a secret in the `env` of a service with `command`."""

    CLIENTS_READ_SECRET_VARIABLE = False

    name: str
    """The variable's name."""
    secret: CredentialRef | None = None
    """The variable's value."""

    @property
    def place(self) -> Place:
        return Place("variable", self.name)


SecretAuth = (
    BearerAuth
    | HeaderAuth
    | BasicAuth
    | QueryAuth
    | PathAuth
    | BodyAuth
    | WebSocketMessageAuth
    | OAuth2Auth
    | AwsSigV4Auth
    | GitHubAppAuth
    | GcpServiceAccountAuth
    | MutualTlsAuth
    | EnvAuth
)
Auth = NoAuth | ClientAuth | SecretAuth


def variable_auth(name: str, secret: CredentialRef | None) -> Auth:
    return EnvAuth(name=name, secret=secret)


def secret_refs(auth: Auth) -> dict[str, CredentialRef]:
    """Gives every secret that the auth names, by its key."""
    values = {name: getattr(auth, name) for name in auth.__struct_fields__}
    return {name: value for name, value in values.items() if isinstance(value, CredentialRef)}


def uses_vault(auth: Auth) -> bool:
    """Whether the secret is the one that the agent's owner has stored in the vault."""
    return auth.secret is None and auth.HAS_CREDENTIAL and auth.own_identity_provider is None


def check_field_name(name: str, key: str) -> None:
    if not re.fullmatch(r"[_$]?[A-Za-z][\w.$-]{0,127}", name, re.ASCII):
        raise ValueError(f"`{key}` takes a plain name of letters, digits, _ and -, such as api_key")


def check_header(name: str, format: str = SLOT) -> None:
    if not _HEADER_NAME.fullmatch(name) or name.lower() in _FRAMING_HEADERS:
        raise ValueError("`name` must be a header that can carry a credential, such as x-api-key")
    if format.count(SLOT) != 1 or not format.isprintable():
        raise ValueError('`format` is one line that holds {secret} once, as in "Token {secret}"')


def _in_slot(format: str, text: str) -> str | None:
    found = re.fullmatch("(.+)".join(map(re.escape, format.split(SLOT))), text)
    return found[1] if found else None
