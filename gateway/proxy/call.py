"""What the steps of the pipeline work on, and what they work with."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import msgspec

from gateway.approvals.approvals import Approvals
from gateway.audit.log import AuditLog
from gateway.config.live import LiveConfig
from gateway.credentials.broker import Credentials
from gateway.fairness.connections import ConnectionSlot
from gateway.identity.identities import Identities
from gateway.network.pool import Pool
from gateway.policy.judge import Judge
from gateway.proxy.body import BufferUse, RequestBody
from gateway.proxy.client_credentials import SetAside
from gateway.proxy.exchange import Exchange, Exchanges
from gateway.proxy.incoming import IncomingRequest
from gateway.proxy.leaks.guard import LeakGuard
from gateway.proxy.leaks.scan import RequestScan
from gateway.proxy.links import Caller
from gateway.proxy.log_shares import LogShares
from gateway.proxy.mcp.tool_lists import ToolLists
from gateway.proxy.metrics import ProxyMetrics
from gateway.proxy.replies import ReplyWriter
from gateway.proxy.routing import Routes, ServiceRoute
from gateway.proxy.unknown_hosts import UnknownHosts
from gateway.runs.runs import Runs

if TYPE_CHECKING:
    from gateway.proxy.fleet_limits import FleetLimits
    from gateway.proxy.grpc.call import GrpcCall
    from gateway.proxy.mcp.servers import StartedServers


class ProxyCall(msgspec.Struct, frozen=True):
    """A request that has been identified and routed, or a message on the socket that it opened."""

    request: IncomingRequest
    body: RequestBody
    reply: ReplyWriter
    exchange: Exchange
    slot: ConnectionSlot
    route: ServiceRoute
    leaks: RequestScan
    aside: SetAside
    caller: Caller | None  # on a base URL
    grpc: "GrpcCall | None" = None


@dataclass
class PipelineParts:
    """The parts of the gateway that the steps use."""

    config: LiveConfig
    routes: Routes
    identities: Identities
    judge: Judge
    approvals: Approvals
    credentials: Credentials
    runs: Runs
    log: AuditLog
    log_shares: LogShares
    pool: Pool
    metrics: ProxyMetrics
    leak_guard: LeakGuard
    exchanges: Exchanges
    tool_lists: ToolLists
    fleet_limits: "FleetLimits | None" = None

    def __post_init__(self) -> None:
        self.servers_in_use: StartedServers | None = None  # until a service with `command` is called
        self.buffers = BufferUse(self.config)
        self.unknown_hosts = UnknownHosts(self.config, self.approvals, self.judge, self.pool.dialer)

    @property
    def servers(self) -> "StartedServers":
        if self.servers_in_use is None:
            from gateway.proxy.mcp.servers import StartedServers

            self.servers_in_use = StartedServers(
                self.config, self.identities, self.credentials, self.runs.registry, self.log
            )
        return self.servers_in_use
