"""Verifies workload tokens, and remembers each result so that a request costs no signature check.

The platform is never asked whether a pod or job still exists. So a token works until it expires, and a run or
connection that it opened works for `outlast` longer, even if the issuer has withdrawn the key.
"""

import asyncio
import json
from base64 import urlsafe_b64decode
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import msgspec

from gateway.config.agents import AgentSettings
from gateway.config.workloads import TRAITS, WorkloadBinding, WorkloadIssuerSettings
from gateway.errors import GatewayError
from gateway.identity.directory import Directory
from gateway.identity.oidc.discovery import InvalidTokenError
from gateway.identity.proof import Proof, Refusal, digest_of
from gateway.identity.scopes import AGENT_SCOPES
from gateway.identity.tokens import MAX_TOKEN_LENGTH, Claims
from gateway.identity.workloads.issuers import WorkloadIssuer
from gateway.network.client import HttpClient

T = TypeVar("T")

MAX_VERIFIED = 8192
MAX_REFUSED = 1024  # apart from those, so that a flood of wrong tokens pushes out no good one
MAX_TRIED = 4  # of the tokens in one request
MAX_RECORDED_LENGTH = 256  # of one claim
LATEST_EXPIRY = 2**35
# The names that bindings and records use for what lies under the claim `kubernetes.io`.
KUBERNETES_CLAIMS = {
    "namespace": ("namespace",),
    "service_account": ("serviceaccount", "name"),
    "service_account_uid": ("serviceaccount", "uid"),
    "pod": ("pod", "name"),
    "pod_uid": ("pod", "uid"),
    "node": ("node", "name"),
}


class VerifiedToken(NamedTuple):
    claims: Claims
    proof: Proof


class WorkloadVerifier:
    """`verify` may wait for an issuer. The methods that give its results read only memory."""

    def __init__(self, http: HttpClient, directory: Directory, on_change: Callable[[], None]) -> None:
        self._http = http
        self._directory = directory
        self._on_change = on_change
        self._issuers: dict[str, WorkloadIssuer] = {}
        self._bindings: list[tuple[str, WorkloadBinding]] = []
        self._verified: dict[str, VerifiedToken] = {}
        self._refused: dict[str, GatewayError] = {}

    def follow(
        self, issuers: Mapping[str, WorkloadIssuerSettings], agents: Mapping[str, AgentSettings]
    ) -> None:
        """Takes a new config. An issuer whose settings are the same keeps its keys."""
        earlier, self._issuers = self._issuers, {}
        for name, wanted in issuers.items():
            is_same = name in earlier and earlier[name].settings == wanted
            self._issuers[name] = (
                earlier[name] if is_same else WorkloadIssuer(self._http, name, wanted, self._forget)
            )
        self._bindings = [(id, each) for id, agent in agents.items() for each in agent.workloads]
        self._forget()

    async def refresh_keys(self) -> None:
        await asyncio.gather(*(issuer.refresh_if_due() for issuer in self._issuers.values()))

    async def verify(self, offered: Iterable[str | None]) -> None:
        """Checks these tokens until one is good. Those that name no trusted issuer are left alone."""
        tokens = {digest_of(each): each for each in offered if each and each.startswith("eyJ")}
        if not self._verified.keys().isdisjoint(tokens):
            return
        for digest, token in list(tokens.items())[:MAX_TRIED]:
            unverified = _unverified_claims(token)
            self._refused.pop(digest, None)
            for issuer in [each for each in self._issuers.values() if each.may_have_signed(unverified)]:
                try:
                    _remember(self._verified, digest, await self._verify_at(issuer, token), MAX_VERIFIED)
                    return
                except GatewayError as error:
                    # Clusters can share a name. The one that did not sign the token has the least to say.
                    if digest not in self._refused or error.details.get("reason") != "workload_invalid":
                        _remember(self._refused, digest, error.with_traceback(None), MAX_REFUSED)

    def claims(self, token: str) -> Claims | None:
        verified = self._verified.get(digest_of(token))
        return verified.claims if verified else None

    def proof(self, digest: str) -> Proof | None:
        """Gives what `verify` found, or raises why it refused. None is for any other secret."""
        if verified := self._verified.get(digest):
            return verified.proof
        if isinstance(error := self._refused.get(digest), Refusal):
            raise Refusal(error.reason, error.message)
        if error:
            raise GatewayError(error.code, error.message, headers=error.headers)
        return None

    async def _verify_at(self, issuer: WorkloadIssuer, token: str) -> VerifiedToken:
        try:
            signed = await issuer.claims_of(token)
        except InvalidTokenError as fault:
            raise Refusal("workload_invalid", f"This workload token {fault}.") from None
        if self._issuers.get(issuer.name) is not issuer:
            raise GatewayError("NOT_READY", "The gateway's config has just changed. Try again.")
        settings, flat = issuer.settings, _flattened(signed, issuer.settings.type == "kubernetes")
        recorded = TRAITS[settings.type].recorded
        workload = {name: flat[name][:MAX_RECORDED_LENGTH] for name in recorded if name in flat}
        agent_id, key_id = self._bound_to(issuer, flat, workload)
        issued_at, expires_at = max(0, int(signed["iat"])), min(int(signed["exp"]), LATEST_EXPIRY)
        claims = Claims(
            iss=issuer.url,
            aud=settings.audience,
            sub=agent_id,
            client_id=agent_id,
            jti=_token_id(token, issued_at),
            iat=issued_at,
            exp=expires_at,
            scope=" ".join((*sorted(AGENT_SCOPES), "*")),
            kind="agent",
            key_id=key_id,
            workload={"issuer": issuer.name, **workload},
            outlast_until=expires_at + int(settings.outlast),
        )
        return VerifiedToken(claims, claims.proof())

    def _bound_to(
        self, issuer: WorkloadIssuer, claims: dict[str, str], shown: dict[str, str]
    ) -> tuple[str, str]:
        """Gives the agent and its key. Of several bindings the first counts, even if it is revoked."""
        fitting = [
            (agent_id, binding)
            for agent_id, binding in self._bindings
            if binding.issuer == issuer.name and binding.claims.items() <= claims.items()
        ]
        if len({agent_id for agent_id, _ in fitting}) > 1:
            raise Refusal("workload_ambiguous", "This workload token fits the `workloads` of several agents.")
        key = fitting and self._directory.key_by_digest(fitting[0][1].fingerprint(issuer.settings))
        if not key:
            said = ", ".join(f"{name}={value}" for name, value in shown.items())
            raise Refusal("workload_unbound", f"This token is valid, but no agent's `workloads` fit {said}.")
        return key.holder_id, key.id

    def _forget(self) -> None:
        self._verified.clear()
        self._refused.clear()
        self._on_change()


def _remember(cache: dict[str, T], digest: str, value: T, bound: int) -> None:
    cache[digest] = value
    if len(cache) > bound:
        del cache[next(iter(cache))]


def _unverified_claims(token: str) -> dict[str, Any]:
    """These only choose the issuer that checks the token."""
    if len(token) > MAX_TOKEN_LENGTH or not token.isascii():
        return {}
    try:
        _, payload, _ = token.split(".")
        return msgspec.json.decode(urlsafe_b64decode(payload + "=="), type=dict[str, Any])
    except (ValueError, RecursionError):
        return {}


def _flattened(claims: dict[str, Any], is_kubernetes: bool) -> dict[str, str]:
    """Gives each claim that is text, a whole number or a truth value, as text."""
    found = dict(claims)
    for name, path in KUBERNETES_CLAIMS.items() if is_kubernetes else ():
        value = claims.get("kubernetes.io")
        for step in path:
            value = value.get(step) if isinstance(value, dict) else None
        found[name] = value
    return {
        name: value if isinstance(value, str) else json.dumps(value)
        for name, value in found.items()
        if isinstance(value, str | int)
    }


def _token_id(token: str, issued_at: int) -> str:
    """Begins with the time, as the gateway's own ids do.

    It leaves the signature out: one signature has several spellings, and each would escape a revocation.
    """
    milliseconds, signed = issued_at * 1000, token.rpartition(".")[0]
    return f"{milliseconds >> 16:08x}-{milliseconds & 0xFFFF:04x}-{digest_of(signed)[:32]}"
