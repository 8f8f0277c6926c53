"""Short-lived tokens: issuing, reading and revoking them.

A token is an ES256 JWT of the type `at+jwt`, which both ports accept in place of its key. It never has more
than its holder has at the time of use. Its claims are `iss`, `aud`, `sub`, `client_id`, `jti`, `iat`, `exp`,
`scope`, `kind` and `key_id`, and for a run `run_id` and `ancestors`. Its holder, its agent's owner and their
admin can introspect and revoke it. A verifier that uses only the published keys does not see revocations.
"""

import math
import time
from typing import TYPE_CHECKING

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.authentication import (
    TOKEN_INTROSPECTED,
    TOKEN_ISSUED,
    TOKEN_REVOKED,
    TokenIntrospection,
    TokenRevocation,
    TokenTerms,
)
from gateway.audit.events.base import EventFields
from gateway.audit.log import AuditLog
from gateway.config.live import LiveConfig
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.capabilities import covers
from gateway.identity.directory import Directory
from gateway.identity.principal import Principal
from gateway.identity.proof import Kind, Proof, Refusal
from gateway.identity.scopes import AGENT_SCOPES, Scope, with_implied
from gateway.identity.signing import Signer
from gateway.util.ids import new_id

if TYPE_CHECKING:
    from gateway.identity.workloads.verifier import WorkloadVerifier

MAX_TOKEN_LENGTH = 16 * 1024
MAX_REMEMBERED = 4096
_SCOPE_NAMES = frozenset(Scope)


class Claims(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    iss: str
    aud: str
    sub: str
    client_id: str
    jti: str
    iat: int
    exp: int
    scope: str  # API scopes and, for an agent, capabilities
    kind: Kind
    key_id: str  # the token ends with this key
    run_id: str | None = None
    ancestors: tuple[str, ...] = ()  # and with each of these tokens
    workload: dict[str, str] | None = None
    outlast_until: int | None = None

    def proof(self) -> Proof:
        names = self.scope.split()
        api_scopes = AGENT_SCOPES if self.kind == "agent" else _SCOPE_NAMES
        return Proof(
            via="token",
            kind=self.kind,
            subject=self.sub,
            key_id=self.key_id,
            id=self.jti,
            expires_at=self.exp,
            scopes=with_implied(tuple(Scope(name) for name in names if name in api_scopes)),
            capabilities=tuple(name for name in names if name not in api_scopes),
            run_id=self.run_id,
            ancestors=self.ancestors,
            workload=self.workload,
            outlast_until=self.outlast_until,
        )


class TokenIssuer:
    def __init__(self, config: LiveConfig, log: AuditLog, control: Control, directory: Directory) -> None:
        self._config = config
        self._log = log
        self._control = control
        self._directory = directory
        self.signer = Signer(control)
        self.workloads: WorkloadVerifier | None = None  # set once the config names an issuer
        self._revoked = control.collection("revoked_tokens", float)  # when each expires
        self._verified: dict[str, Proof] = {}  # by digest: a signature is checked once, the rest on each use

    # Reading

    def claims(self, token: str) -> Claims | None:
        if len(token) > MAX_TOKEN_LENGTH or not token.startswith("eyJ") or not token.isascii():
            return None
        if self.workloads and (verified := self.workloads.claims(token)):
            return verified
        claims = self.signer.verify(token, self._config.current.identity.issuer)
        return msgspec.convert(claims, Claims) if claims else None

    def proof(self, token: str, digest: str) -> Proof | None:
        if self.workloads and (proof := self.workloads.proof(digest)):
            return proof
        proof = self._verified.get(digest)
        if proof is None and (claims := self.claims(token)):
            if len(self._verified) >= MAX_REMEMBERED:
                del self._verified[next(iter(self._verified))]
            proof = self._verified[digest] = claims.proof()
        return proof

    def ensure_live(self, proof: Proof) -> None:
        if proof.expires_at is None or proof.expires_at <= time.time():
            raise Refusal("token_expired", "This token has expired. Get a new one.", proof)
        if not self._revoked.keys().isdisjoint((proof.id, *proof.ancestors)):
            raise Refusal("token_revoked", "This token was revoked.", proof)

    def forget_verified(self) -> None:
        self._verified.clear()

    # Issuing

    async def issue(self, by: Principal, event: Event, asked: list[str]) -> tuple[str, Claims]:
        """Issues the caller a token with the scopes `asked`, or by default all that their key allows."""
        capabilities = self._capabilities_of(by.id) if by.kind == "agent" else ()
        for name in asked:
            is_api_scope = by.kind == "user" or name in _SCOPE_NAMES
            if not (name in by.scopes if is_api_scope else covers(capabilities, name)):
                raise GatewayError(
                    "VALIDATION_ERROR",
                    f"{by.id} does not hold the scope {name[:80]!r}.",
                    field="scope",
                    oauth_error="invalid_scope",
                )
        scope = asked or [*sorted(by.scopes), *capabilities]
        lifetime = self._config.current.identity.token_lifetime
        return await self._sign(event, self._claims_for(by, by.kind, by.id, scope, lifetime))

    async def issue_for_run(self, by: Principal, event: Event, agent_id: str, run_id: str, ttl: float) -> str:
        """Issues an agent's token that is bound to one run.

        It allows no more, and lasts no longer, than `by`.
        """
        # With "*" the token follows the agent's capabilities as they change during the run.
        narrowed_to = by.proof.capabilities if by.kind == "agent" and by.proof else None
        scopes = AGENT_SCOPES & by.scopes if by.kind == "agent" else AGENT_SCOPES
        scope = [*sorted(scopes), *(("*",) if narrowed_to is None else narrowed_to)]
        claims = msgspec.structs.replace(self._claims_for(by, "agent", agent_id, scope, ttl), run_id=run_id)
        token, _ = await self._sign(event, claims)
        return token

    def _capabilities_of(self, agent_id: str) -> tuple[str, ...]:
        agent = self._directory.agent(agent_id)
        # A scope cannot hold a space, and the parts of such a name would be other capabilities.
        return tuple(name for name in agent.capabilities if name.split() == [name]) if agent else ()

    def _claims_for(
        self, by: Principal, kind: Kind, subject: str, scope: list[str], lifetime: float
    ) -> Claims:
        issuer, issued_at = self._config.current.identity.issuer, time.time()
        ends = [int(issued_at) + math.ceil(lifetime)]
        ancestors: tuple[str, ...] = ()
        if by.proof and by.proof.via == "token" and by.proof.id and by.proof.expires_at:
            ends.append(int(by.proof.outlast_until or by.proof.expires_at))
            ancestors = (*by.proof.ancestors, by.proof.id)
        if (key := self._directory.key(by.key_id or "")) and key.expires_at:
            ends.append(math.ceil(key.expires_at.timestamp()))
        return Claims(
            iss=issuer,
            aud=issuer,
            sub=subject,
            client_id=by.id,
            jti=new_id(),
            iat=int(issued_at),
            exp=min(ends),
            scope=" ".join(dict.fromkeys(scope)),
            kind=kind,
            key_id=by.key_id or "",
            ancestors=ancestors,
            workload=by.proof.workload if by.proof else None,
        )

    async def _sign(self, event: Event, claims: Claims) -> tuple[str, Claims]:
        token = await self.signer.sign(msgspec.to_builtins(claims))
        if len(token) > MAX_TOKEN_LENGTH:
            raise GatewayError(
                "VALIDATION_ERROR", "Ask for fewer scopes.", field="scope", oauth_error="invalid_scope"
            )
        await self._log.record(TOKEN_ISSUED.event(_terms(claims), event, **self._fields_of(claims)))
        return token, claims

    # Asking after and revoking

    def owned_by(self, by: Principal, token: str) -> Claims | None:
        """The claims of a token of the caller's own, of their agent's, or of someone whom they administer."""
        claims = self.claims(token)
        if claims is None or (by.kind, by.id) == (claims.kind, claims.sub):
            return claims
        owner_id = self._owner_of(claims)
        return claims if by.may_change(owner_id, self._directory.tenant_of(owner_id)) else None

    async def record_introspection(self, event: Event, claims: Claims | None, active: bool) -> None:
        if claims is None:
            event = TOKEN_INTROSPECTED.event({"active": False}, event, resource_type="token")
        else:
            payload: TokenIntrospection = {**_terms(claims), "active": active}
            event = TOKEN_INTROSPECTED.event(payload, event, **self._fields_of(claims))
        await self._log.record(event)

    async def revoke(self, event: Event, claims: Claims, reason: str | None) -> None:
        async with self._control.change(takes_access_away=True) as change:
            last_use = claims.outlast_until or claims.exp
            if last_use > time.time() and claims.jti not in self._revoked:
                change.put(self._revoked, claims.jti, float(last_use))
                payload: TokenRevocation = {
                    **_terms(claims),
                    "lifetime": last_use - claims.iat,
                    "before": {"active": True},
                    "after": {"active": False},
                    "reason": reason or None,
                }
                change.record(TOKEN_REVOKED.event(payload, event, **self._fields_of(claims)))

    async def prune(self) -> None:
        horizon = time.time() - 3600  # another gateway's clock may be behind
        if expired := [id for id, expires_at in self._revoked.items() if expires_at < horizon]:
            async with self._control.change() as change:
                for id in expired:
                    change.delete(self._revoked, id)

    def _owner_of(self, claims: Claims) -> str | None:
        if claims.kind == "user":
            return claims.sub
        agent = self._directory.agent(claims.sub)
        return agent.owner_id if agent else None

    def _fields_of(self, claims: Claims) -> EventFields:
        owner_id = self._owner_of(claims)
        return EventFields(
            resource_type="token",
            resource_id=claims.jti,
            agent_id=claims.sub if claims.kind == "agent" else None,
            owner_id=owner_id,
            tenant_id=self._directory.tenant_of(owner_id),
            run_id=claims.run_id,
        )


def _terms(claims: Claims) -> TokenTerms:
    return {"scopes": claims.scope.split(), "lifetime": claims.exp - claims.iat}
