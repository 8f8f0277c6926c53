"""Checks that a key, its holder, their owner and their tenant are still in force."""

from gateway.control.control import Control
from gateway.identity.addresses import within
from gateway.identity.directory import Directory
from gateway.identity.entities import Agent, Key, User
from gateway.identity.principal import Principal
from gateway.identity.proof import Proof, Refusal
from gateway.identity.scopes import Scope, with_implied
from gateway.identity.sessions import Sessions
from gateway.identity.shares import AgentShares
from gateway.identity.standing import ProviderStandings
from gateway.identity.tokens import TokenIssuer


class AccessChecks:
    """Each check reads only memory and caches nothing. It raises `Refusal` for access that has ended."""

    def __init__(
        self,
        control: Control,
        directory: Directory,
        tokens: TokenIssuer,
        sessions: Sessions,
        shares: AgentShares,
        standings: ProviderStandings,
    ) -> None:
        self._control = control
        self._directory = directory
        self._tokens = tokens
        self._sessions = sessions
        self._shares = shares
        self._standings = standings

    def live_key(self, proof: Proof) -> Key:
        """Gives the key behind a proof, unless that key or the proof's token or session has ended."""
        if proof.via == "token":
            self._tokens.ensure_live(proof)
        elif proof.via == "session":
            self._sessions.ensure_live(proof)
        key = self._directory.key(proof.key_id or "")
        status = key.current_status() if key else "revoked"
        if key is None or status != "active":
            if key and key.sign_in:
                message = "This sign-in has ended. Sign in again: in the console, or with `gateway login`."
                raise Refusal("sign_in_ended", message, proof)
            if key and key.expires_at and status == "expired" and self._directory.is_overlapping(key):
                message = (
                    f"The token of {key.holder_id} was replaced, and the overlap ended at "
                    f"{key.expires_at:%Y-%m-%d %H:%M} UTC. Restart the agent, so that it reads the new one."
                )
                raise Refusal("token_replaced", message, proof)
            which = "This key" if proof.via == "key" else f"The key behind this {proof.via}"
            raise Refusal(f"key_{status}", f"{which} is {status}. Ask its owner for a new one.", proof)
        return key

    def live_user(self, id: str, proof: Proof | None) -> User:
        """Gives a user who is active and whose tenant is active too."""
        user = self._directory.user(id)
        if user is None:
            raise Refusal("user_deleted", f"The user {id} no longer exists.", proof)
        if user.status != "active":
            raise Refusal("user_suspended", f"The user {id} is suspended. Ask an admin.", proof)
        if user.tenant_id is not None:
            tenant = self._directory.tenant(user.tenant_id)
            if tenant is None or tenant.status != "active":
                raise Refusal("tenant_suspended", f"The tenant {user.tenant_id} is suspended.", proof)
        return user

    def live_agent(self, proof: Proof, address: str | None) -> Agent:
        """Gives the agent of a proof, if it may act. With no address, its IP ranges are not checked."""
        self._control.ensure_fresh()
        agent = self._directory.agent(proof.subject)
        if agent is None:
            raise Refusal("agent_removed", f"The agent {proof.subject} no longer exists.", proof)
        if self._directory.is_only_declared_elsewhere(agent):
            message = f"The agent {agent.id} is in another gateway's config, and not in this one's."
            raise Refusal("agent_removed", message, proof)
        if agent.status != "active":
            message = f"The agent {agent.id} is {agent.status}. Do not retry; ask its owner."
            raise Refusal(f"agent_{agent.status}", message, proof)
        if proof.via != "default" and not self._key_fits(self.live_key(proof), agent, proof):
            raise Refusal("owner_changed", f"This is no longer a key for the agent {agent.id}.", proof)
        if agent.owner_id is not None:
            self.live_user(agent.owner_id, proof)
        if agent.allowed_ips and address is not None and not within(address, agent.allowed_ips):
            raise Refusal("address_not_allowed", f"The agent {agent.id} may not call from {address}.", proof)
        return agent

    def _key_fits(self, key: Key, agent: Agent, proof: Proof) -> bool:
        if key.kind == "user":  # a run's token
            return self.may_act_as(self.holder_of(key, proof), agent)
        return (
            key.holder_id == agent.id and key.owner_id == agent.owner_id and key.holder_source == agent.source
        )

    def may_act_as(self, principal: Principal, agent: Agent) -> bool:
        if principal.kind == "agent":
            return principal.id == agent.id
        tenant_id = self._directory.tenant_of(agent.owner_id)
        if principal.share_for("run", agent.id, agent.owner_id, tenant_id):
            return True
        return principal.has(Scope.RUNS_WRITE) and principal.may_change(agent.owner_id, tenant_id)

    def holder_of(self, key: Key, proof: Proof) -> Principal:
        """Gives the user who holds this key, with the scopes that both have now."""
        user = self.live_user(key.holder_id, proof)
        self._standings.ensure_vouched_for(user, key, proof)
        scopes = user.held_scopes
        if key.scopes is not None:
            scopes &= with_implied(key.scopes)
        return Principal(
            kind="user",
            id=user.id,
            scopes=scopes,
            key_id=key.id,
            key_made_by=self._directory.makers.of(key),
            tenant_id=user.tenant_id,
            groups=frozenset(user.groups),
            via_provider=key.sign_in is not None and proof.via != "token",
            signed_in_at=None if proof.via == "token" else key.signed_in_at,
            shares=self._shares.held_by(user.id),
        )
