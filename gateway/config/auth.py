"""The settings of each auth type, and the traits of it that follow from the settings alone.

`SecretAuth`, at the end, is the only list of auth types. Those that send the secret itself are defined here,
the others in `auth_derived.py`, and their base in `auth_section.py`. Import them all from this module.

The code that puts a secret into a request is in `gateway/credentials/auth/`, in a module named after the
type's tag. An auth with no `secret` takes the one that the agent's owner has stored in the vault.
"""

import base64
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import ClassVar

from gateway.config.auth_derived import (
    AwsSigV4Auth,
    GcpServiceAccountAuth,
    GitHubAppAuth,
    MutualTlsAuth,
    OAuth2Auth,
)
from gateway.config.auth_section import (
    SLOT,
    AuthSection,
    EndpointUrl,
    NoAuth,
    Place,
    check_field_name,
    check_header,
    text_in_slot,
)
from gateway.config.secrets import CredentialRef

__all__ = [
    "SLOT",
    "Auth",
    "AuthSection",
    "AwsSigV4Auth",
    "BasicAuth",
    "BearerAuth",
    "BodyAuth",
    "ClientAuth",
    "EndpointUrl",
    "EnvAuth",
    "GcpServiceAccountAuth",
    "GitHubAppAuth",
    "HeaderAuth",
    "MutualTlsAuth",
    "NoAuth",
    "OAuth2Auth",
    "PathAuth",
    "Place",
    "QueryAuth",
    "SecretAuth",
    "WebSocketMessageAuth",
    "check_field_name",
    "check_header",
    "secret_refs",
    "uses_vault",
    "variable_auth",
]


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
        return text_in_slot(self.format, headers.get(self.name, ""))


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
            return text_in_slot(self.format, login)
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


class EnvAuth(AuthSection, kw_only=True, tag="env"):
    """The gateway uses this type for a secret in a service's `env`. Do not write it yourself."""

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
