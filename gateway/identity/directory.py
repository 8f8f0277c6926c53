"""Looks up tenants, users, agents and keys, from the config and the store together. It reads only memory."""

import hmac
import logging
import secrets
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Self

import msgspec

from gateway.config.agents import AgentSettings
from gateway.config.settings import Settings
from gateway.control.change import Change
from gateway.control.control import Control
from gateway.identity.capabilities import EVERYTHING
from gateway.identity.declared import ADMIN_ID, CONFIG_KEY_PREFIX, DeclaredKey, DeclaredKeys
from gateway.identity.departures import Departures
from gateway.identity.entities import Agent, Key, Rate, Tenant, User
from gateway.identity.makers import KeyMakers
from gateway.identity.scopes import DEFAULT_USER_SCOPES, Scope

logger = logging.getLogger(__name__)

ADMIN = User(id=ADMIN_ID, source="config", scopes=(Scope.ADMIN,), capabilities=EVERYTHING)


class Directory:
    def __init__(self, control: Control) -> None:
        self.stored_tenants = control.collection("tenants", Tenant)
        self.stored_users = control.collection("users", User)
        self.stored_agents = control.collection("agents", Agent)
        self.stored_keys = control.collection("keys", Key)
        self.key_digests = control.collection("key_digests", str)  # the key's id
        self.makers = KeyMakers(self.stored_keys)
        self.departures = Departures()
        # Of these, only the status and the certification count. The rest is the config's to say.
        self._config_agent_states = control.collection("config_agents", Agent)
        self._salts = control.collection("salts", str)
        self._config_users: dict[str, User] = {}
        self._config_agents: dict[str, Agent] = {}
        self._config_keys: dict[str, Key] = {}
        self._config_digests: dict[str, str] = {}
        # Tokens that this config does not hold, and that work until a rotation's overlap ends.
        self._overlapping_keys: dict[str, Key] = {}
        self._overlapping_digests: dict[str, str] = {}
        # What the configs of the fleet's other gateways declare.
        self._others_agents: dict[str, Agent] = {}
        self._others_users: dict[str, User] = {}
        self._others_keys: dict[str, Key] = {}
        self.declared = DeclaredKeys()

    @classmethod
    async def open(cls, control: Control) -> Self:
        directory = cls(control)
        if "key_ids" not in directory._salts:
            async with control.change() as change:
                if "key_ids" not in directory._salts:
                    change.put(directory._salts, "key_ids", secrets.token_hex(32))
        return directory

    def declare(self, settings: Settings, declared: DeclaredKeys) -> None:
        """Replaces all that comes from the config."""
        self._config_agents = {id: _config_agent(id, agent) for id, agent in settings.agents.items()}
        self._config_users = _owners_of(self._config_agents.values())
        keys = {key.digest: self._config_key(key) for key in (*declared.keys, *declared.bindings)}
        self._config_keys = {key.id: key for key in keys.values()}
        self._config_digests = {digest: key.id for digest, key in keys.items()}
        self.declared = declared
        for id in self._config_agents.keys() & self.stored_agents.keys():
            logger.warning("a config agent hides the managed agent of the same name", extra={"agent": id})

    def declare_overlapping(self, tokens: list[tuple[DeclaredKey, float]]) -> None:
        """Replaces the tokens that work beside the config's own, each with the Unix time of its end."""
        self._overlapping_keys, self._overlapping_digests = {}, {}
        for token, end in tokens:
            key = msgspec.structs.replace(
                self._config_key(token), expires_at=datetime.fromtimestamp(end, UTC)
            )
            self._overlapping_keys[key.id], self._overlapping_digests[token.digest] = key, key.id

    def is_overlapping(self, key: Key) -> bool:
        return key.id in self._overlapping_keys

    def own_declarations(self) -> tuple[tuple[Agent, ...], tuple[Key, ...]]:
        """Gives the agents of this gateway's config and the keys that stand for their tokens, each by id."""
        return (
            tuple(agent for _, agent in sorted(self._config_agents.items())),
            tuple(key for _, key in sorted(self._config_keys.items()) if key.kind == "agent"),
        )

    def declare_elsewhere(self, agents: list[Agent], keys: list[Key]) -> None:
        """Replaces all that comes from other gateways' configs. Of two with one name, the last counts."""
        self._others_agents = {agent.id: agent for agent in agents}
        self._others_users = _owners_of(agents)
        self._others_keys = {key.id: key for key in keys}

    def is_only_declared_elsewhere(self, agent: Agent) -> bool:
        return agent.source == "config" and agent.id not in self._config_agents

    def config_key_id(self, kind: str, holder_id: str, digest: str) -> str:
        # The id follows the token, so that a new token ends what the old one began. People choose these
        # tokens, so without the salt an id in the log would let its readers test guesses.
        named = f"{kind} {holder_id} {digest}"
        mac = hmac.digest(bytes.fromhex(self._salts.get("key_ids") or ""), named.encode(), "sha256")
        return CONFIG_KEY_PREFIX + mac[:8].hex()

    def _config_key(self, key: DeclaredKey) -> Key:
        return Key(
            id=self.config_key_id(key.kind, key.holder_id, key.digest),
            source="config",
            kind=key.kind,
            holder_id=key.holder_id,
            name=key.name,
            owner_id=self._config_agents[key.holder_id].owner_id if key.kind == "agent" else key.holder_id,
            holder_source="config",
        )

    # Tenants and users. A deleted one stays in the store, so that nobody inherits what its name owned.

    def tenant(self, id: str) -> Tenant | None:
        tenant = self.stored_tenants.get(id)
        return tenant if tenant and tenant.status != "deleted" else None

    def tenants(self) -> list[Tenant]:
        return [tenant for tenant in self.stored_tenants.values() if tenant.status != "deleted"]

    def user(self, id: str) -> User | None:
        if id == ADMIN_ID:
            return ADMIN
        user = self.stored_users.get(id) or self._config_users.get(id) or self._others_users.get(id)
        return user if user and user.status != "deleted" else None

    def users(self) -> Iterator[User]:
        ids = {ADMIN_ID, *self._config_users, *self._others_users, *self.stored_users.keys()}
        return filter(None, map(self.user, ids))

    def user_known_as(self, issuer: str, subject: str) -> User | None:
        return next((user for user in self.users() if user.is_known_as(issuer, subject)), None)

    def has_named(self, id: str) -> bool:
        """Whether this is the name of a user, of a deleted one, or of an agent's owner."""
        is_user = id in self.stored_users or self.user(id) is not None
        return is_user or any(agent.owner_id == id for agent in self.agents())

    def tenant_of(self, user_id: str | None) -> str | None:
        user = self.stored_users.get(user_id) if user_id else None
        return user.tenant_id if user else None

    # Agents

    def agent(self, id: str) -> Agent | None:
        agent = self._config_agents.get(id) or self.stored_agents.get(id) or self._others_agents.get(id)
        if agent is None or agent.source == "managed":
            return agent
        state = self._config_agent_states.get(id)
        if state is None:
            return agent
        return msgspec.structs.replace(
            agent,
            status=state.status,
            suspended_by_admin=state.suspended_by_admin,
            certification=state.certification,
            updated_at=state.updated_at,
        )

    def agents(self) -> Iterator[Agent]:
        ids = {*self._config_agents, *self._others_agents, *self.stored_agents.keys()}
        return filter(None, map(self.agent, ids))

    def save_agent(self, change: Change, agent: Agent) -> None:
        change.put(
            self._config_agent_states if agent.source == "config" else self.stored_agents, agent.id, agent
        )

    # Keys. A config key that was revoked or rotated has a stored copy, which counts while it is declared.

    def key(self, id: str) -> Key | None:
        stored = self.stored_keys.get(id)
        if stored and stored.source == "managed":
            return stored
        declared = self._config_keys.get(id) or self._overlapping_keys.get(id)
        if declared is None or stored is None:
            return declared
        if stored.revoked_at:
            return msgspec.structs.replace(stored, owner_id=declared.owner_id)
        expires_at = min(filter(None, (stored.expires_at, declared.expires_at)), default=None)
        return msgspec.structs.replace(stored, owner_id=declared.owner_id, expires_at=expires_at)

    def key_by_digest(self, digest: str) -> Key | None:
        id = (
            self.key_digests.get(digest)
            or self._config_digests.get(digest)
            or self._overlapping_digests.get(digest)
        )
        return self.key(id) if id else None

    def listed_key(self, id: str) -> Key | None:
        """Also gives a token of another gateway's config, which can be revoked here but proves nothing."""
        key = self.key(id)
        if key is None and id in self._others_keys:
            return self.stored_keys.get(id) or self._others_keys[id]
        return key

    def all_keys(self) -> Iterator[Key]:
        ids = {*self._config_keys, *self._overlapping_keys, *self._others_keys, *self.stored_keys.keys()}
        return filter(None, map(self.listed_key, ids))


def _owners_of(agents: Iterable[Agent]) -> dict[str, User]:
    ids = (agent.owner_id for agent in agents if agent.owner_id)
    return {id: User(id=id, source="config", scopes=DEFAULT_USER_SCOPES) for id in ids}


def _config_agent(id: str, settings: AgentSettings) -> Agent:
    limit = settings.rate_limit
    return Agent(
        id=id,
        source="config",
        owner_id=settings.owner,
        description=settings.description,
        version=settings.version,
        project=settings.project,
        capabilities=settings.capabilities,
        mode=settings.mode,
        allowed_ips=settings.allowed_ips,
        rate_limit=Rate(limit.requests, float(limit.per)) if limit else None,
        quota=settings.quota,
    )
