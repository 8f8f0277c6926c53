"""What a key or token may do on the admin API."""

from enum import StrEnum
from functools import lru_cache


class Scope(StrEnum):
    AUDIT_READ = "audit:read"
    """Reading the records of oneself and one's agents."""
    AUDIT_READ_ALL = "audit:read_all"
    """Reading all records, users, agents and rules. A member of a tenant reads only that tenant's, and no
    rules."""
    AUDIT_REPORT = "audit:report"
    """Adding events that are marked as reported."""
    APPROVALS_DECIDE = "approvals:decide"
    """Answering the requests of one's agents, and those whose rule names oneself or one's group."""
    APPROVALS_DECIDE_ALL = "approvals:decide_all"
    """Also answering the requests of anyone's agents in one's tenant, where the rule names nobody."""
    CREDENTIALS_MANAGE = "credentials:manage"
    """Storing and deleting one's credentials."""
    AGENTS_MANAGE = "agents:manage"
    """Registering, changing, suspending and stopping one's agents."""
    KEYS_MANAGE = "keys:manage"
    """Making and revoking one's keys. Making a key for one's agent also needs `agents:manage`."""
    RUNS_WRITE = "runs:write"
    """Opening and finishing the runs of one's agents."""
    NOTIFICATIONS_MANAGE = "notifications:manage"
    """Making and removing one's subscriptions."""
    TENANT_ADMIN = "tenant:admin"
    """All of the above for everyone in one's tenant, and managing its users."""
    ADMIN = "admin"
    """Everything. No member of a tenant can hold it."""


# All that an agent's token can ever do on the API. It never approves, and never reads the log.
AGENT_SCOPES = frozenset({Scope.AUDIT_REPORT, Scope.RUNS_WRITE})

DEFAULT_USER_SCOPES = (
    Scope.AUDIT_READ,
    Scope.APPROVALS_DECIDE,
    Scope.CREDENTIALS_MANAGE,
    Scope.KEYS_MANAGE,
    Scope.RUNS_WRITE,
    Scope.NOTIFICATIONS_MANAGE,
)

_IMPLIED = {
    Scope.ADMIN: frozenset(Scope),
    Scope.TENANT_ADMIN: frozenset(Scope) - {Scope.ADMIN},
    Scope.AUDIT_READ_ALL: frozenset({Scope.AUDIT_READ}),
    Scope.APPROVALS_DECIDE_ALL: frozenset({Scope.APPROVALS_DECIDE}),
}


@lru_cache(maxsize=1024)
def with_implied(scopes: tuple[Scope, ...]) -> frozenset[Scope]:
    named = frozenset(scopes)
    return named.union(*(_IMPLIED.get(scope, ()) for scope in named))
