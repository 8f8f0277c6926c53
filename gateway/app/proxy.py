"""Builds the proxy port."""

import asyncio
import contextlib
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass

from gateway.app.core import Core
from gateway.app.fleet import share_limits
from gateway.approvals.approvals import Approvals
from gateway.audit.log import AuditLog
from gateway.config.documents import Document
from gateway.config.problems import ConfigError
from gateway.config.settings import Settings
from gateway.credentials.broker import Credentials
from gateway.credentials.guarded import GuardedSecrets
from gateway.identity.identities import Identities
from gateway.policy.judge import Judge
from gateway.proxy import log_shares, run_limits
from gateway.proxy.certificates import Authority, open_authority
from gateway.proxy.checks import problems_in
from gateway.proxy.exchange import Exchanges
from gateway.proxy.leaks.guard import LeakGuard
from gateway.proxy.listener import Listener
from gateway.proxy.mcp.tool_lists import ToolLists
from gateway.proxy.metrics import ProxyMetrics
from gateway.proxy.pipeline import Pipeline
from gateway.proxy.routing import Routes
from gateway.proxy.server import HttpServer
from gateway.proxy.tunnel import Tunnels
from gateway.runs.runs import Runs


@dataclass
class Proxy:
    core: Core
    listener: Listener
    exchanges: Exchanges
    approvals: Approvals
    pipeline: Pipeline
    authority: Authority

    def listen(self, sock: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._accepting = asyncio.create_task(self.listener.accept(sock, tls))

    async def stop(self, hurry: asyncio.Event) -> None:
        """Lets open requests finish, for `timeouts.drain` or until `hurry` is set, and cuts the rest."""
        self._accepting.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._accepting
        self.approvals.release_holds()
        if self.pipeline.servers_in_use:
            self.pipeline.servers_in_use.end_listening()
        deadline = time.monotonic() + self.core.config.current.timeouts.drain
        await self.exchanges.drain(deadline, hurry)
        await self.listener.close_connections(deadline, hurry)


def build(
    core: Core,
    log: AuditLog,
    identities: Identities,
    judge: Judge,
    approvals: Approvals,
    credentials: Credentials,
    guarded: GuardedSecrets,
    runs: Runs,
    tool_lists: ToolLists,
) -> Proxy:
    config, pool = core.config, core.http.pool
    routes = _routes_of(config.document)
    authority = open_authority(config.current.data_dir, config.current.ca)
    authority.publish(config.current.data_dir / "public", config.current.listen.tls)
    metrics = ProxyMetrics(core.metrics)
    metrics.ca_expiry.set_function(lambda: authority.expires.timestamp())
    shares = log_shares.LogShares(config, log)
    core.jobs.every(log_shares.WINDOW, "sum up refused requests", shares.flush)
    core.cleanup.push_async_callback(shares.flush)
    core.cleanup.push_async_callback(judge.workers.close)
    leak_guard = LeakGuard(config, guarded, identities.directory, log, core.metrics)
    exchanges = Exchanges(log, shares, identities, metrics)
    pipeline = Pipeline(
        config,
        routes,
        identities,
        judge,
        approvals,
        credentials,
        runs,
        log,
        shares,
        pool,
        metrics,
        leak_guard,
        exchanges,
        tool_lists,
        share_limits(core, log, identities, runs),
    )
    identities.on_change(exchanges.recheck)
    _supervise_servers(core, identities, pipeline)
    limits = run_limits.RunLimits(runs, exchanges)
    identities.on_change(limits.enforce)
    core.jobs.every(run_limits.INTERVAL, "end what has outlasted its run or budget", limits.enforce_on_time)

    def prepare(document: Document[Settings]) -> Callable[[], None]:
        routes = _routes_of(document)

        def apply() -> None:
            pipeline.routes = routes
            pool.clear()
            exchanges.recheck()
            if pipeline.servers_in_use:
                pipeline.servers_in_use.after_reload()

        return apply

    config.subscribe(prepare)
    server, tunnels = HttpServer(config, pipeline, exchanges), Tunnels(pipeline, exchanges)
    listener = Listener(config, server, tunnels, authority, metrics, core.scheduler)
    return Proxy(core, listener, exchanges, approvals, pipeline, authority)


def _supervise_servers(core: Core, identities: Identities, pipeline: Pipeline) -> None:
    """Has the MCP servers that the gateway starts stopped when they must be. Most gateways start none."""

    async def close() -> None:
        if pipeline.servers_in_use:
            await pipeline.servers_in_use.close()

    async def tidy() -> None:
        if pipeline.servers_in_use:
            await pipeline.servers_in_use.tidy()

    def recheck() -> None:
        if pipeline.servers_in_use:
            pipeline.servers_in_use.recheck()

    core.cleanup.push_async_callback(close)
    core.jobs.every(1, "stop idle and hung MCP servers", tidy)
    identities.on_change(recheck)


def _routes_of(document: Document[Settings]) -> Routes:
    if problems := problems_in(document):
        raise ConfigError(problems)
    return Routes(document.value.services, document.value.passthrough, to_unknown=True)
