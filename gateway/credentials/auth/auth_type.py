"""What the module of an auth type declares, and how that module is found."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, get_args

from gateway.config.auth import Auth, AuthSection
from gateway.config.extras import Extra
from gateway.credentials.auth import Presented
from gateway.credentials.secret import Secret
from gateway.network.messages import OutboundRequest

if TYPE_CHECKING:  # the resources include the vault, which checks its secrets through this module
    from gateway.credentials.auth.resources import AuthResources

A = TypeVar("A", bound=AuthSection)

# Takes the settings, the request, the secret and the service's `ca_file`, which is also trusted for its token
# server. For a secret that it cannot use, it raises a ValueError whose text continues "the secret ...".
Present = Callable[[A, OutboundRequest, Secret, Path | None], Awaitable[Presented]]
Start = Callable[["AuthResources"], Present[A]]


class DotenvSecret(NamedTuple):
    """A secret that a `.env` file spreads over several variables with fixed names."""

    variable: str  # the one by which the secret is found and reported
    parts: tuple[str, ...]  # the values of those that are set are joined with colons


@dataclass(frozen=True, slots=True, kw_only=True)
class AuthType(Generic[A]):
    """The behaviour of one `auth.type`. Its module declares one as `AUTH_TYPE`."""

    settings: type[A]
    # Runs once, before the first use, and gives the function that puts a secret into a request.
    start: Start[A]
    # Raises ValueError for a secret that could never work. It runs as one is stored or the config is checked.
    check_secret: Callable[[A, str], object] = lambda auth, secret: None
    # Whether this request's body must be read first, so that `body_sha256` is set.
    needs_body_hash: Callable[[OutboundRequest], bool] | None = None
    # Whether this request has the place for the secret. One that does not is sent without it.
    applies_to: Callable[[OutboundRequest], bool] | None = None
    # Whether a presigned URL gets the credential even though no header of the request could carry one.
    applies_to_presigned: Callable[[A, OutboundRequest], bool] = lambda auth, request: False
    # Gives the secrets in a stored text that joins several, each of which the leak guard looks for.
    secret_parts: Callable[[str], list[str]] = lambda secret: [secret]
    needs_https: bool = False
    extra: Extra | None = None
    dotenv: DotenvSecret | None = None  # by default, one variable that is named after the service


def stateless(present: Callable[[A, OutboundRequest, str], Presented]) -> Start[A]:
    """Makes the `start` of a type that needs nothing but its settings, the request and the secret's text."""

    async def presenting(auth: A, request: OutboundRequest, secret: Secret, _ca: Path | None) -> Presented:
        return present(auth, request, secret.value)

    return lambda _resources: presenting


@cache
def auth_type_of(settings: type[AuthSection]) -> AuthType[Any]:
    return auth_type_named(str(settings.__struct_config__.tag))


def auth_type_named(tag: str) -> AuthType[Any]:
    """Gives the `AUTH_TYPE` of the module that is named after this `auth.type`."""
    declared: AuthType[Any] = import_module(f"{__package__}.{tag}").AUTH_TYPE
    return declared


def all_auth_types() -> list[AuthType[Any]]:
    return [auth_type_of(settings) for settings in get_args(Auth)]
