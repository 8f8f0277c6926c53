"""What the settings of every auth type share: their base class, and the checks on names and formats."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

from gateway.config.hosts import BaseUrl, Origin
from gateway.config.values import HEADER_NAME, Section

if TYPE_CHECKING:
    from gateway.config.auth import Auth

SLOT = "{secret}"
_FRAMING_HEADERS = {"host", "content-length", "transfer-encoding", "connection", "upgrade", "te", "trailer"}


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


def check_field_name(name: str, key: str) -> None:
    if not re.fullmatch(r"[_$]?[A-Za-z][\w.$-]{0,127}", name, re.ASCII):
        raise ValueError(f"`{key}` takes a plain name of letters, digits, _ and -, such as api_key")


def check_header(name: str, format: str = SLOT) -> None:
    if not HEADER_NAME.fullmatch(name) or name.lower() in _FRAMING_HEADERS:
        raise ValueError("`name` must be a header that can carry a credential, such as x-api-key")
    if format.count(SLOT) != 1 or not format.isprintable():
        raise ValueError('`format` is one line that holds {secret} once, as in "Token {secret}"')


def text_in_slot(format: str, text: str) -> str | None:
    """Gives what `text` has where `format` has `{secret}`, or None if it has another form."""
    found = re.fullmatch("(.+)".join(map(re.escape, format.split(SLOT))), text)
    return found[1] if found else None
