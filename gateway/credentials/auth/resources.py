"""The parts of the gateway that an auth type may use."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from gateway.audit.log import AuditLog
from gateway.control.control import Control
from gateway.credentials.cache import Caches
from gateway.credentials.keyring import Keyring
from gateway.credentials.outside.aws import AwsClient
from gateway.credentials.sources.reader import Sources
from gateway.credentials.token_endpoints import TokenEndpoints
from gateway.credentials.vault import Vault

OAUTH_TOKENS = "oauth_tokens"  # the one collection that an auth type keeps


@dataclass(frozen=True, kw_only=True)
class AuthResources:
    log: AuditLog
    control: Control
    keyring: Keyring
    vault: Vault
    sources: Sources
    endpoints: TokenEndpoints
    aws: AwsClient
    caches: Caches
    # A type that stores something appends the job that deletes what has expired. Each runs every second.
    # The presenter must start such a type whenever the store may hold something of it.
    cleanup_jobs: list[Callable[[], Awaitable[None]]] = field(default_factory=list)
