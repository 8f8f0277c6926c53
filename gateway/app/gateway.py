"""Starts the areas in order, listens, and stops them in the reverse order."""

import asyncio
import contextlib
import json
import logging
import signal
import socket
from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path

from aiohttp import web
from prometheus_client import CollectorRegistry

from gateway import __version__
from gateway.api.framework.routes import Api
from gateway.app import api as admin
from gateway.app import (
    approvals,
    audit,
    ca_rotation,
    control,
    credentials,
    environment,
    fleet,
    hosts,
    identity,
    investigation,
    mcp,
    monitoring,
    notify,
    oidc,
    policy,
    ports,
    proxy,
    reload,
    runs,
    slack,
)
from gateway.app.core import Core
from gateway.app.jobs import Jobs
from gateway.app.telemetry import Telemetry
from gateway.app.tuning import share_one_heap, tune_for_serving
from gateway.audit.event import Event
from gateway.audit.events.system import SYSTEM_STARTED, SYSTEM_STOPPED
from gateway.audit.log import AuditLog
from gateway.config.live import LiveConfig
from gateway.errors import GatewayError, StartupError
from gateway.network.client import HttpClient
from gateway.network.dialer import Dialer
from gateway.network.pool import Pool
from gateway.storage.machine import network_folder_warning, sqlite_problem
from gateway.telemetry.process_log import set_level
from gateway.util.files import write_atomically
from gateway.util.secrecy import KnownSecrets

logger = logging.getLogger(__name__)

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def events_on_stop_signals() -> tuple[asyncio.Event, asyncio.Event]:
    """Gives an event that the first SIGTERM or SIGINT sets, and one that the second sets."""
    stop, hurry = asyncio.Event(), asyncio.Event()
    for number in STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: (hurry if stop.is_set() else stop).set()
        )
    return stop, hurry


async def serve(config_path: Path, secrets: KnownSecrets) -> None:
    """Runs until SIGTERM or SIGINT. A second one cuts the open requests without waiting for them."""
    stop, hurry = events_on_stop_signals()
    async with running(config_path, secrets, hurry, stop):
        await stop.wait()


@contextlib.asynccontextmanager
async def running(
    config_path: Path,
    secrets: KnownSecrets,
    hurry: asyncio.Event | None = None,
    stop: asyncio.Event | None = None,
) -> AsyncIterator[Core]:
    share_one_heap()
    config = LiveConfig(config_path)
    set_level(config.current.logging.level)
    ports.allow_many_open_files()
    if problem := sqlite_problem():
        raise StartupError(problem)
    _make_data_folder(config.current.data_dir)
    if warning := network_folder_warning(config.current.data_dir):
        logger.warning(warning)
    async with contextlib.AsyncExitStack() as cleanup, contextlib.AsyncExitStack() as serving:
        pool = Pool(config, Dialer(config, secrets))
        cleanup.callback(pool.clear)
        core = Core(
            config,
            secrets,
            CollectorRegistry(),
            HttpClient(pool),
            Jobs(),
            cleanup,
            stopping=stop or asyncio.Event(),
        )
        serving.push_async_callback(core.jobs.stop)
        log = await audit.start(core)
        telemetry = Telemetry(core, log)
        sockets = ports.bind_all(core)
        admin_app, agents_port = await _start_areas(core, log)
        telemetry.trace(agents_port.exchanges)

        await _record(log, _started(log, core.urls))
        serving.push_async_callback(_record, log, SYSTEM_STOPPED.event({}))
        await _listen(core, sockets, admin_app, agents_port, serving)
        tune_for_serving(core.jobs, log.readers.close_spare)
        try:
            yield core
        finally:
            logger.info("stopping")
            core.readiness["lifecycle"] = lambda: "it is stopping"
            await agents_port.stop(hurry or asyncio.Event())
    logger.info("stopped")


async def _start_areas(core: Core, log: AuditLog) -> tuple[web.Application, proxy.Proxy]:
    api = Api()
    recovery = await fleet.examine_database(core, log)
    state = await control.start(core, log, recovery.store if recovery else None)
    records = await fleet.start(core, api, log, state, recovery)
    archives = await audit.add_routes(core, api, log, records, state)
    identities = await identity.start(core, api, log, state, records)
    broker, guarded = await credentials.start(core, api, log, records, state, identities)
    await fleet.share_identities(core, log, state, identities, recovery)
    oidc.start(core, api, state, identities, broker)
    judge = await policy.start(core, api, log, identities)
    approver = await approvals.start(core, api, log, state, identities, judge)
    tracker = await runs.start(core, api, log, records, state, identities)
    hosts.start(core, api, log, records, identities, approver, tracker)
    await investigation.start(core, api, log, records, state, identities, archives)
    await notify.start(core, api, log, records, state, identities, broker)
    slack.start(core, api, log, identities, broker, approver)
    environment.add_routes(core, api)
    tool_lists = mcp.start(api, log, state, judge)
    agents_port = proxy.build(core, log, identities, judge, approver, broker, guarded, tracker, tool_lists)
    await ca_rotation.start(core, log, state, agents_port.authority)
    await reload.start(core, log)
    return admin.build(core, api, identities), agents_port


async def _listen(
    core: Core,
    sockets: dict[str, socket.socket],
    admin_app: web.Application,
    agents_port: proxy.Proxy,
    serving: contextlib.AsyncExitStack,
) -> None:
    """The metrics port comes last, so /readyz passes only once everything else is there."""
    settings = core.config.current
    files = settings.listen.tls
    listening_tls = partial(ports.listening_tls, continuation_of=agents_port.authority.continuation_of)
    tls = listening_tls(core, files) if files else None
    agents_tls = listening_tls(core, files, with_http2=True) if files else None
    write_atomically(settings.data_dir / "public" / "listen.json", json.dumps(core.urls).encode(), 0o644)
    await serving.enter_async_context(ports.serving_app(admin_app, sockets["admin"], tls, core.scheduler))
    agents_port.listen(sockets["proxy"], agents_tls)
    await serving.enter_async_context(
        ports.serving_app(monitoring.build(core), sockets["metrics"], None, core.scheduler)
    )
    logger.info("listening", extra={**core.urls, "version": __version__})


def _make_data_folder(data_dir: Path) -> None:
    """Others may enter it to reach public/, and list nothing."""
    try:
        for folder, mode in ((data_dir, 0o711), (data_dir / "public", 0o755)):
            if not folder.is_dir():
                folder.mkdir(parents=True)
                folder.chmod(mode)
    except OSError as error:
        raise StartupError(f"Cannot make the data folder {folder}: {error.strerror}.") from None


def _started(log: AuditLog, urls: dict[str, str]) -> Event:
    return SYSTEM_STARTED.event(
        {
            "version": __version__,
            "audit_mode": log.mode,
            "proxy": urls["proxy"],
            "admin": urls["admin"],
            "metrics": urls["metrics"],
        }
    )


async def _record(log: AuditLog, event: Event) -> None:
    """A log that cannot be written stops requests, and neither the start nor the stop."""
    try:
        await log.commit(event)
    except GatewayError:
        log.record_later(event)
