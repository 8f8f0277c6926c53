"""One person's permission for agents to reach a host outside the config. No I/O."""

from datetime import datetime
from typing import Literal, NamedTuple

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.base import EventType, StateChange
from gateway.audit.events.hosts import HOST_REVOKED
from gateway.config.hosts import DEFAULT_PORTS, HostPattern, join_authority
from gateway.identity.principal import Principal
from gateway.policy.operation import Access

Lasting = Literal["run", "always"]


class HostNeed(msgspec.Struct, frozen=True, kw_only=True):
    """The host that one request needs to be allowed, and who asks."""

    host: str
    port: int
    access: Access
    agent_id: str
    owner_id: str | None
    tenant_id: str | None
    run_ids: tuple[str, ...]  # its open run and those around that, the outermost last

    @property
    def authority(self) -> str:
        return join_authority(self.host, self.port)


class HostQuestion(msgspec.Struct, frozen=True, kw_only=True):
    """What an approval asks, where it is about a host and not about one request."""

    host: str
    port: int
    access: Access  # of the request that opened it
    run_id: str | None  # the run that an answer for "this run" lasts for
    allowance_id: str | None = None  # once it is granted


class OpenRun(NamedTuple):
    ids: tuple[str, ...]  # its own and those of the runs around it, the outermost last
    expires_at: datetime


class HostAllowance(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    host: str  # a name, an address, or a pattern with `*`
    port: int | None  # None: 80 and 443
    access: Access  # a host that may be written to may also be read
    # Each of these narrows whom it is for. None leaves that open.
    agent_id: str | None = None
    owner_id: str | None = None
    tenant_id: str | None = None
    run_id: str | None = None
    expires_at: datetime | None = None
    index_path: str | None = None  # set for a package registry: where its index is
    refuses_writes: bool = False  # a person was asked about a write, and allowed only reads
    overrides_deny: bool = False  # an admin gave it unasked, so it holds under `unknown_hosts: deny` too
    made_by: str
    created_at: datetime

    @property
    def target(self) -> tuple[object, ...]:
        """A new allowance replaces the one with the same target."""
        whom = self.agent_id, self.owner_id, self.tenant_id, self.run_id
        return self.host, self.port, self.index_path, self.expires_at, *whom

    @property
    def index_key(self) -> str:
        """The host from its last `*` on, by which a request finds it."""
        return self.host[max(0, self.host.rfind("*")) :]

    def is_for(self, need: HostNeed) -> bool:
        """Whether it is for this agent in this run, whatever the host."""
        return (
            self.agent_id in (None, need.agent_id)
            and self.owner_id in (None, need.owner_id)
            and self.tenant_id in (None, need.tenant_id)
            and self.run_id in (None, *need.run_ids)
        )

    def covers(self, need: HostNeed) -> bool:
        return (
            (HostPattern.parse(self.host).covers(need.host) if "*" in self.host else need.host == self.host)
            and (need.port == self.port if self.port is not None else need.port in DEFAULT_PORTS.values())
            and (self.access == "write" or need.access == "read")
            and self.is_for(need)
        )

    def concerns(self, principal: Principal) -> bool:
        """Whether this caller may see it and take it back."""
        return self.could_come_from(principal, self.owner_id, self.tenant_id)

    def could_come_from(self, principal: Principal, owner_id: str | None, tenant_id: str | None) -> bool:
        """Whether this person could give it to this owner's agent. An approver gives one agent at a time."""
        may_give = principal.may_change if self.agent_id is None else principal.may_decide
        return may_give(owner_id, tenant_id) or self.is_shared_with(principal)

    def is_shared_with(self, principal: Principal) -> bool:
        """Whether it is for one agent, for which a share lets this caller approve."""
        return principal.share_for("approve", self.agent_id, self.owner_id, self.tenant_id) is not None

    def event(self, type: EventType[StateChange], by: Event, reason: str | None) -> Event:
        state = {name: value for name, value in msgspec.to_builtins(self).items() if value is not None}
        payload: StateChange = {"before": state} if type is HOST_REVOKED else {"after": state}
        return type.event(
            {**payload, "reason": reason},
            by,
            agent_id=self.agent_id,
            owner_id=self.owner_id,
            tenant_id=self.tenant_id,
            run_id=self.run_id,
            resource_type="host",
            resource_id=self.id,
        )
