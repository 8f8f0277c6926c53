"""Keys from outside the store: config agents' tokens, GATEWAY_ADMIN_KEY, and the key of `gateway init`.

A token that is unset, malformed or shared with another holder is refused, and the other agents carry on. A
revoked one stays revoked until another value takes its place.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from gateway.config.secret_values import describe_absence, read_secret
from gateway.config.secrets import SecretRef
from gateway.config.settings import Settings
from gateway.identity.admin_key import AdminKeyFile, read_admin_key
from gateway.identity.proof import Kind, digest_of

ADMIN_ID = "admin"
ADMIN_KEY_VARIABLE = "GATEWAY_ADMIN_KEY"
CONFIG_KEY_PREFIX = "config-"  # of a declared key's id
FROM_INIT = "gateway init"  # the name of the admin key that this command makes
SHORTEST_SAFE = 16


@dataclass(frozen=True)
class DeclaredKey:
    kind: Kind
    holder_id: str
    name: str  # where it comes from
    digest: str = field(repr=False)
    secret: str | None = field(default=None, repr=False)

    @property
    def guessable(self) -> bool:
        return self.secret is not None and len(self.secret) < SHORTEST_SAFE


@dataclass
class DeclaredKeys:
    keys: list[DeclaredKey] = field(default_factory=list)
    bindings: list[DeclaredKey] = field(default_factory=list)  # one for each of the agents' `workloads`
    problems: dict[str, str] = field(default_factory=dict)  # by agent: why its token cannot be used
    admin_problems: list[str] = field(default_factory=list)
    from_init: AdminKeyFile | None = field(default=None, repr=False)


def read_declared(settings: Settings) -> DeclaredKeys:
    """Reads the declared keys from files and the environment.

    A token that cannot be used is left out and noted as a problem, and does not stop the others.
    """
    declared = DeclaredKeys()
    _read_admin_keys(settings, declared)
    for agent_id, agent in settings.agents.items():
        for binding in agent.workloads:
            if issuer := settings.identity.workload_issuers.get(binding.issuer):
                declared.bindings.append(
                    DeclaredKey("agent", agent_id, str(binding), binding.fingerprint(issuer))
                )
        if agent.token is None:
            continue
        try:
            key = _read_key("agent", agent_id, agent.token)
        except ValueError as error:
            declared.problems[agent_id] = str(error)
            continue
        if key is None:
            declared.problems[agent_id] = describe_absence(agent.token)
        else:
            declared.keys.append(key)
    _leave_out_shared(declared)
    return declared


def _read_admin_keys(settings: Settings, declared: DeclaredKeys) -> None:
    try:
        if key := _read_key("user", ADMIN_ID, SecretRef(env=ADMIN_KEY_VARIABLE)):
            declared.keys.append(key)
    except ValueError as error:
        declared.admin_problems.append(str(error))
    try:
        stored = declared.from_init = read_admin_key(settings.data_dir)
    except ValueError as error:
        declared.admin_problems.append(str(error))
    else:
        if stored and all(key.digest != stored.sha256 for key in declared.keys):
            declared.keys.append(DeclaredKey("user", ADMIN_ID, FROM_INIT, stored.sha256))


def _read_key(kind: Kind, holder_id: str, ref: SecretRef) -> DeclaredKey | None:
    secret = read_secret(ref)
    return (
        DeclaredKey(kind, holder_id, ref.env or str(ref.file), digest_of(secret), secret) if secret else None
    )


def _leave_out_shared(declared: DeclaredKeys) -> None:
    """Drops each token that several holders share, and notes the problem.

    Otherwise an agent that was given the admin key would be the admin.
    """
    by_digest = defaultdict(list)
    for key in declared.keys:
        by_digest[key.digest].append(key)
    declared.keys = [sharing[0] for sharing in by_digest.values() if len(sharing) == 1]
    for sharing in by_digest.values():
        if len(sharing) == 1:
            continue
        holders = " and ".join(f"{key.kind} {key.holder_id}" for key in sharing)
        problem = f"{holders} have the same token; give each its own"
        for key in sharing:
            if key.kind == "agent":
                declared.problems[key.holder_id] = problem
            else:
                declared.admin_problems.append(problem)
