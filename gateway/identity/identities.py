"""Authenticates callers, and confirms that they still have access."""

import math
import time
from collections.abc import Callable
from functools import lru_cache

import msgspec
from prometheus_client import CollectorRegistry, Counter, Gauge

from gateway.audit.event import Event
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import Records
from gateway.config.live import LiveConfig
from gateway.config.rate_limit import RateLimit
from gateway.config.values import Duration
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.access import AccessChecks
from gateway.identity.acting import ActingAgent
from gateway.identity.agents import Agents
from gateway.identity.capabilities import narrowed
from gateway.identity.changes import ensure_may_act_as, not_found
from gateway.identity.declared import ADMIN_ID
from gateway.identity.directory import Directory
from gateway.identity.emergency_key import EmergencyKeyUses
from gateway.identity.entities import Agent, Rate, User
from gateway.identity.failures import ClientRefusal, Failures
from gateway.identity.forbidden import ForbiddenCalls
from gateway.identity.key_lifetimes import KeyLifetimes
from gateway.identity.key_uses import KeyUses
from gateway.identity.keys import Keys
from gateway.identity.principal import Principal
from gateway.identity.proof import Proof, Refusal, digest_of
from gateway.identity.quotas import Quotas
from gateway.identity.scopes import AGENT_SCOPES
from gateway.identity.sessions import Sessions
from gateway.identity.shares import AgentShares
from gateway.identity.standing import ProviderStandings
from gateway.identity.stops import Stops
from gateway.identity.tenants import Tenants
from gateway.identity.tokens import TokenIssuer
from gateway.identity.users import Users

MAX_IDENTIFIED = 4096
MAY_BE_REVOKED = (
    "The fleet's database went back in time, and may lack the revocation of this key. Until the missing "
    "gateways are back or an admin runs `gateway resume`, only GATEWAY_ADMIN_KEY and `gateway init`'s work."
)


class Identities:
    """The entry point of this package.

    The methods that identify or confirm a caller are synchronous, read only memory, and raise `Refusal`.
    """

    def __init__(
        self,
        config: LiveConfig,
        log: AuditLog,
        records: Records,  # not read, and kept because the signature is released
        control: Control,
        directory: Directory,
        metrics: CollectorRegistry,
    ) -> None:
        self._config = config
        self._control = control
        self._listeners: list[Callable[[], None]] = []
        self._changes = 0
        self._identified: dict[tuple[str | None, str], ActingAgent] = {}  # by the token's digest and address
        # Runs are built after identities, and their area sets this. It takes an agent's id and a run's.
        self.run_is_open: Callable[[str, str], bool] | None = None
        # Set in a fleet. While it holds, of users' keys only those that this gateway declares work.
        self.distrusts_stored_keys: Callable[[], bool] = lambda: False
        self.directory = directory
        self.in_fleet = control.shared
        self.standings = ProviderStandings()
        self.key_uses = KeyUses(control, directory)
        self.key_lifetimes = KeyLifetimes(config, control, directory)
        self.keys = Keys(control, directory, self.key_lifetimes.cap_for)
        self.tenants = Tenants(control, directory)
        self.users = Users(control, directory, self.keys)
        self.agents = Agents(control, directory, self.keys)
        self.shares = AgentShares(control, directory, self.agents, self.standings.has_access)
        self.stops = Stops(control, directory, self.agents)
        self.tokens = TokenIssuer(config, log, control, directory)
        self.sessions = Sessions(config, control)
        self._checks = AccessChecks(
            control, directory, self.tokens, self.sessions, self.shares, self.standings
        )
        self.quotas = Quotas(directory, log.records)
        self.failures = Failures(log)
        self.forbidden = ForbiddenCalls(log)
        self._emergency_key_uses = EmergencyKeyUses(log)
        self._failed = Counter(
            "gateway_auth_failures",
            "Failed authentications, on the `proxy` or the `api`.",
            ["source", "reason"],
            registry=metrics,
        )
        stops = Gauge("gateway_emergency_stops", "Emergency stops in force", registry=metrics)
        stops.set_function(lambda: len(self.stops))
        control.on_change(self.changed)

    def on_change(self, listener: Callable[[], None]) -> None:
        """Calls the listener whenever someone may have lost access, so that it can confirm them again."""
        self._listeners.append(listener)

    def changed(self) -> None:
        """Drops the cached agents and calls the listeners.

        It must follow every change to control state or the config, before anything is awaited.
        """
        self._changes += 1
        self._identified.clear()
        for listener in self._listeners:
            listener()

    def prove(self, secret: str) -> Proof:
        """Finds whose key or token this is, without checking that it is still in force. Raises Refusal."""
        digest = digest_of(secret)
        if key := self.directory.key_by_digest(digest):
            return Proof(via="key", kind=key.kind, subject=key.holder_id, key_id=key.id)
        if proof := self.tokens.proof(secret, digest):
            return proof
        self._control.ensure_fresh()
        raise Refusal(
            "unknown_key", "The gateway does not know this key or token. Check that it is complete."
        )

    def has_issued(self, secret: str) -> bool:
        """Whether this is one of the gateway's keys, tokens, sessions or links, in force or not."""
        digest = digest_of(secret)
        return bool(
            self.directory.key_by_digest(digest) or self.sessions.knows(digest) or self.tokens.claims(secret)
        )

    # On the proxy port

    def identify_agent(self, token: str, address: str) -> ActingAgent:
        """Gives the agent that this token belongs to. Raises Refusal.

        It leaves the emergency stop to `confirm`, so that such a denial is recorded under the agent's name.
        """
        caller = digest_of(token), address
        if (agent := self._identified.get(caller)) and self._is_current(agent):
            self.key_uses.note(agent.key_id)
            return agent
        proof = self.prove(token)
        if proof.kind != "agent":
            raise Refusal("user_key", "This is a user's key. The proxy takes an agent's token.", proof)
        return self._identify(caller, proof)

    def identify_relayed(self, proof: Proof, address: str) -> ActingAgent:
        """Gives the agent of a relay's connection, whose workload token was valid when it opened."""
        agent = self._identified.get((proof.id, address))
        return agent if agent and self._is_current(agent) else self._identify((proof.id, address), proof)

    def default_agent(self, address: str) -> ActingAgent | None:
        name = self._config.current.default_agent
        if name is None:
            return None
        if (agent := self._identified.get((None, address))) and self._is_current(agent):
            return agent
        return self._identify((None, address), Proof(via="default", kind="agent", subject=name, key_id=None))

    def _identify(self, caller: tuple[str | None, str], proof: Proof) -> ActingAgent:
        _, address = caller
        if len(self._identified) >= MAX_IDENTIFIED:
            self._identified.clear()
        agent = self._identified[caller] = self._acting(
            self._checks.live_agent(proof, address), proof, address
        )
        self.key_uses.note(agent.key_id)
        return agent

    def _is_current(self, agent: ActingAgent) -> bool:
        self._control.ensure_fresh()
        return agent.as_of_change == self._changes and time.time() < agent.good_until

    def confirm(self, agent: ActingAgent) -> ActingAgent:
        """Checks an identified agent again, and gives it as it is now. Raises Refusal or EMERGENCY_STOP."""
        if self._is_current(agent):
            self.stops.ensure_running(agent.id)
            return agent
        proof = agent.proof
        if proof is None:
            return self._confirm_named(agent.id)
        current = self._checks.live_agent(proof, agent.address)
        if proof.via == "default" and agent.id != self._config.current.default_agent:
            raise Refusal("not_default", f"{agent.id} is no longer the default agent. Send its token.", proof)
        if current.owner_id != agent.owner_id:
            raise Refusal("owner_changed", "This agent has a new owner. Connect again.", proof)
        self.stops.ensure_running(agent.id)
        return self._acting(current, proof, agent.address)

    def _confirm_named(self, agent_id: str) -> ActingAgent:
        """Confirms an agent that the caller has only named, and has not authenticated as.

        An agent that cannot act raises CONFLICT, because the caller's own key is not at fault.
        """
        try:
            agent = self._checks.live_agent(
                Proof(via="default", kind="agent", subject=agent_id, key_id=None), None
            )
        except Refusal as refusal:
            raise GatewayError("CONFLICT", refusal.message, reason=refusal.reason) from None
        self.stops.ensure_running(agent_id)
        return self._acting(agent, None, None)

    def count_request(self, agent: ActingAgent) -> None:
        self.key_uses.note(agent.key_id)  # a tunnel or socket shows its token only once
        self.quotas.count(agent.id, agent.quota)

    # On the admin port

    def principal(self, proof: Proof, address: str | None) -> Principal:
        """Gives the caller with the scopes that they hold now. Raises Refusal if their access has ended.

        With no address, an agent's IP ranges are not checked.
        """
        if proof.kind == "agent":
            owner_id = self._checks.live_agent(proof, address).owner_id
            if proof.run_id and self.run_is_open and not self.run_is_open(proof.subject, proof.run_id):
                raise Refusal("run_ended", "The run that this token belongs to has ended.", proof)
            principal = Principal(
                kind="agent",
                id=proof.subject,
                scopes=AGENT_SCOPES,
                key_id=proof.key_id,
                owner_id=owner_id,
                tenant_id=self.directory.tenant_of(owner_id),
                run_id=proof.run_id,
            )
        else:
            self._control.ensure_fresh()
            key = self._checks.live_key(proof)
            if self.distrusts_stored_keys() and (key.source, proof.via) != ("config", "key"):
                raise GatewayError("STATE_UNAVAILABLE", MAY_BE_REVOKED, headers={"Retry-After": "5"})
            principal = self._checks.holder_of(key, proof)
        scopes = principal.scopes if proof.scopes is None else principal.scopes & proof.scopes
        return msgspec.structs.replace(principal, scopes=scopes, proof=proof)

    def end_of(self, proof: Proof) -> float:
        """Gives the Unix time at which the proof or its key expires, or infinity if neither does."""
        key = self.directory.key(proof.key_id or "")
        key_ends = key.expires_at.timestamp() if key and key.expires_at else math.inf
        return min(key_ends, proof.expires_at or math.inf)

    def capabilities_of(self, proof: Proof) -> tuple[str, ...]:
        return self._acting(self._checks.live_agent(proof, None), proof, None).capabilities

    async def issue_run_token(
        self, principal: Principal, agent_id: str, run_id: str, ttl: float, event: Event | None = None
    ) -> str:
        agent = self.directory.agent(agent_id)
        if agent is None or not self._checks.may_act_as(principal, agent):
            raise not_found("agent", agent_id, field="agent_id")
        if not principal.share_for("run", agent.id, agent.owner_id, self.agents.tenant_of(agent)):
            ensure_may_act_as(self.directory, principal, agent)
        if agent.status != "active":
            raise GatewayError("CONFLICT", f"The agent {agent_id} is {agent.status}.")
        event = event or principal.acting_in(Event(type="", source="api"))
        return await self.tokens.issue_for_run(principal, event, agent_id, run_id, ttl)

    # For the other parts

    def agent(self, id: str) -> ActingAgent | None:
        """Gives the agent as it is registered, whatever its status, or None if there is none."""
        agent = self.directory.agent(id)
        return self._acting(agent, None, None) if agent else None

    def user(self, id: str) -> User | None:
        return self.directory.user(id)

    def principal_of(self, user_id: str) -> Principal | None:
        """Gives a user with all their scopes, or None once they or their tenant are suspended or deleted.

        It also gives None for a user of the identity provider while it does not vouch for them.
        """
        user = self.directory.user(user_id)
        return self.last_known(user_id) if user and self.standings.is_vouched_for(user) else None

    def last_known(self, user_id: str) -> Principal | None:
        """Does as `principal_of`, but keeps to the identity provider's last word while it cannot be asked."""
        try:
            user = self._checks.live_user(user_id, None)
        except Refusal:
            return None
        if not self.standings.has_access(user):
            return None
        return Principal(
            kind="user",
            id=user.id,
            scopes=user.held_scopes,
            tenant_id=user.tenant_id,
            groups=frozenset(user.groups),
            shares=self.shares.held_by(user.id),
        )

    def note_use(self, principal: Principal, event: Event, route: str) -> None:
        """Notes the key's use. The built-in admin's is recorded, if people should sign in at a provider."""
        self.key_uses.note(principal.key_id)
        if principal.is_user(ADMIN_ID) and self._config.current.identity.oidc:
            self._emergency_key_uses.add(event, route)

    def record_failure(self, template: Event, cause: GatewayError | str) -> None:
        known = isinstance(cause, Refusal)
        reason = cause.reason if isinstance(cause, Refusal) else str(cause)
        self._failed.labels(template.source, reason if known else "other").inc()
        if isinstance(cause, Refusal) and cause.proof:
            template = self._attributed(template, cause.proof)
        claimed = cause.client_ids if isinstance(cause, ClientRefusal) else ()
        known_client = next(filter(self._is_client, claimed), None)
        self.failures.add(template, reason, known_client or next(iter(claimed), None), bool(known_client))

    def _is_client(self, id: str) -> bool:
        directory = self.directory
        return bool(directory.agent(id) or directory.user(id) or directory.key(id))

    def _attributed(self, event: Event, proof: Proof) -> Event:
        """Names the key's holder and owner in the event, so that they see when a revoked key is tried."""
        key = self.directory.key(proof.key_id or "")
        owner_id = key.owner_id if key else None
        return msgspec.structs.replace(
            event,
            actor_type=proof.kind,
            actor_id=proof.subject,
            key_id=proof.key_id,
            agent_id=proof.subject if proof.kind == "agent" else None,
            owner_id=owner_id,
            tenant_id=self.directory.tenant_of(owner_id),
        )

    def _acting(self, agent: Agent, proof: Proof | None, address: str | None) -> ActingAgent:
        asked = proof.capabilities if proof else None
        return ActingAgent(
            id=agent.id,
            capabilities=agent.capabilities if asked is None else narrowed(agent.capabilities, asked),
            owner_id=agent.owner_id,
            tenant_id=self.directory.tenant_of(agent.owner_id),
            key_id=proof.key_id if proof else None,
            run_id=proof.run_id if proof else None,
            mode=agent.mode,
            rate_limit=_rate_limit(agent.rate_limit) if agent.rate_limit else None,
            quota=agent.quota,
            version=agent.version,
            project=agent.project,
            certified=agent.certified,
            proof=proof,
            address=address,
            as_of_change=self._changes,
            good_until=self.end_of(proof) if proof else 0.0,
        )


@lru_cache(maxsize=1024)
def _rate_limit(rate: Rate) -> RateLimit:
    return RateLimit(requests=rate.requests, per=Duration(rate.per))
