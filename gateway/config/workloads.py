"""The issuers of workload tokens, and the bindings that make such a token an agent's."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from gateway.config.oidc import is_safe_url
from gateway.config.values import Duration, Section

IssuerType = Literal["kubernetes", "github", "gitlab", "oidc"]
MAX_OUTLAST = 7 * 86400


class IssuerTraits(NamedTuple):
    public_issuer: str | None
    # A binding needs all the claims of one of these groups. Anyone could get a token with the others.
    identifying: tuple[tuple[str, ...], ...]
    recorded: tuple[str, ...]


TRAITS: dict[IssuerType, IssuerTraits] = {
    "kubernetes": IssuerTraits(
        None,
        (("namespace", "service_account"), ("sub",)),
        ("namespace", "service_account", "pod", "pod_uid", "node"),
    ),
    "github": IssuerTraits(
        "https://token.actions.githubusercontent.com",
        (("repository",), ("repository_id",), ("repository_owner",), ("repository_owner_id",)),
        ("repository", "ref", "sha", "workflow", "run_id", "run_attempt", "actor"),
    ),
    "gitlab": IssuerTraits(
        "https://gitlab.com",
        (("project_path",), ("project_id",), ("namespace_path",), ("namespace_id",)),
        ("project_path", "ref", "sha", "pipeline_id", "job_id", "user_login"),
    ),
    "oidc": IssuerTraits(None, (("sub",),), ("sub",)),
}


class WorkloadIssuerSettings(Section, kw_only=True):
    """A platform whose tokens [identify pods or CI
    jobs](../guides/giving-access.md#identify-pods-and-ci-jobs).

    The gateway fetches the platform's keys every ten minutes, and when a token names an unknown one. While
    the platform is down, known keys keep working, and a token with any other gets 503.
    """

    type: IssuerType
    """The platform: `kubernetes`, `github` for GitHub Actions, `gitlab`, or `oidc` for any other OpenID
    Connect issuer.
    """
    audience: str
    """The `aud` that tokens must have. Choose one that no other service accepts, or that service could use
    its callers' tokens here. Changing it ends every token that was issued so far.
    """
    issuer: str | None = None
    """The `iss` of the tokens, whose discovery document leads to the keys. By default, it is the gateway's
    own cluster, GitHub Actions or `https://gitlab.com`. The type `oidc` has no default.
    """
    jwks_url: str | None = None
    """The URL of the signing keys, in place of discovery."""
    jwks_file: Path | None = None
    """A file of the signing keys, in place of discovery. For another cluster, save the output of `kubectl get
    --raw /openid/v1/jwks`.
    """
    ca_file: Path | None = None
    """A PEM file of more certificates to trust when the keys are fetched. For the gateway's own cluster, the
    default is that of its pod.
    """
    token_file: Path | None = None
    """The token with which the gateway asks its own cluster's API server for the keys. The default is that of
    its pod.
    """
    outlast: Duration = Duration(12 * 3600)
    """How long a run or a relayed connection may go on after the token that opened it has expired, up to
    `7d`.
    """

    @property
    def url(self) -> str | None:
        """The `iss` of its tokens, or None for the gateway's own cluster, which is asked for it."""
        return self.issuer or TRAITS[self.type].public_issuer

    def __post_init__(self) -> None:
        has_keys = self.jwks_url or self.jwks_file
        if not self.audience.strip():
            raise ValueError("`audience` cannot be empty; choose a name that only this gateway accepts")
        if self.jwks_url and self.jwks_file:
            raise ValueError("give `jwks_url` or `jwks_file`, not both")
        if self.url is None and (self.type != "kubernetes" or has_keys):
            raise ValueError("give `issuer`, as the claim `iss` of its tokens has it")
        if self.token_file and self.url:
            raise ValueError("`token_file` is for the gateway's own cluster, which needs no `issuer`")
        address = self.jwks_url or (None if has_keys else self.url)
        if address and not is_safe_url(address):
            raise ValueError("the keys must come from an https address; only loopback may use http")
        if self.issuer and "/.well-known/" in self.issuer:
            raise ValueError("`issuer` is the part of the address before /.well-known/")
        if self.outlast > MAX_OUTLAST:
            raise ValueError("`outlast` is 7d at most")


class WorkloadBinding(Section, kw_only=True):
    """Says which workload tokens are this agent's. A token that fits two agents is refused.

    Each binding is listed among the agent's keys. Once revoked with `gateway keys revoke`, it stays revoked
    until its claims, issuer or audience change.
    """

    issuer: str
    """The name of an entry in `identity.workload_issuers`."""
    claims: dict[str, str]
    """The claims that a token must have, each compared exactly. They must include `namespace` and
    `service_account`, or `sub`, for Kubernetes; `repository`, `repository_owner` or the `_id` of either for
    GitHub; `project_path`, `namespace_path`, `project_id` or `namespace_id` for GitLab, with `ref_type`
    beside any `ref`; and `sub` for other issuers.
    """

    def __post_init__(self) -> None:
        for name, value in self.claims.items():
            if not value.strip() or "*" in value:
                raise ValueError(f"write the claim {name} in full: it is compared exactly, with no wildcard")

    def __str__(self) -> str:
        return f"{self.issuer}: " + ", ".join(f"{name}={value}" for name, value in self.claims.items())

    def fingerprint(self, issuer: WorkloadIssuerSettings) -> str:
        """Stands where a token's digest would. No digest can equal it, so no text is taken for this key."""
        terms = json.dumps([issuer.type, issuer.url, issuer.audience, self.claims], sort_keys=True)
        return f"workload:{hashlib.sha256(terms.encode()).hexdigest()}"


def binding_faults(
    issuers: Mapping[str, WorkloadIssuerSettings], by_agent: Mapping[str, tuple[WorkloadBinding, ...]]
) -> Iterator[tuple[str, int, str]]:
    """Yields the agent, the position and the fault of each binding that must not be loaded."""
    holders: dict[str, str] = {}
    for agent_id, bindings in by_agent.items():
        for index, binding in enumerate(bindings):
            issuer = issuers.get(binding.issuer)
            if issuer is None:
                yield agent_id, index, f"identity.workload_issuers has no {binding.issuer!r}"
                continue
            if fault := _laxness(issuer.type, set(binding.claims)):
                yield agent_id, index, fault
            if other := holders.get(fingerprint := binding.fingerprint(issuer)):
                yield agent_id, index, f"the agent {other} has the same binding"
            holders[fingerprint] = agent_id


def _laxness(type: IssuerType, claims: set[str]) -> str | None:
    groups = TRAITS[type].identifying
    if not any(claims.issuperset(group) for group in groups):
        needed = ", or ".join(" and ".join(group) for group in groups)
        return f"any stranger with a token of this issuer could satisfy these claims; name {needed}"
    if type == "gitlab" and "ref" in claims and not claims & {"ref_type", "ref_path"}:
        return "name ref_type beside ref, since a tag can have a branch's name"
    return None
