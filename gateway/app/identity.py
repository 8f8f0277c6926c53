"""Starts the directory, follows the config and its token files, and adds the routes."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress

from gateway.api.framework.routes import Api
from gateway.api.identity import agents, emergency_stop, keys, session, shares, tenants, token, users
from gateway.app import workloads
from gateway.app.core import Core
from gateway.app.jobs import ignoring_outages
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import Records
from gateway.config.documents import Document
from gateway.config.settings import Settings
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity import failures
from gateway.identity.declared import SHORTEST_SAFE, DeclaredKeys, read_declared
from gateway.identity.directory import Directory
from gateway.identity.identities import Identities
from gateway.identity.token_overlap import TokenOverlap, replica_group

logger = logging.getLogger(__name__)

TOKEN_FILE_INTERVAL = 1.0
KEY_INTERVAL = 2.0
RECOUNT_INTERVAL = 10.0
TIDY_INTERVAL = 600.0


async def start(core: Core, api: Api, log: AuditLog, control: Control, records: Records) -> Identities:
    directory = await Directory.open(control)
    identities = Identities(core.config, log, records, control, directory, core.metrics)
    overlap = TokenOverlap(control, directory, replica_group(core.config.current, control, log.origin))
    _follow_config(core, identities, overlap, log.origin)
    await overlap.save()
    workloads.start(core, identities)

    async def tidy() -> None:
        await identities.keys.prune()
        await identities.key_uses.prune()
        await identities.key_lifetimes.prune()
        await identities.tokens.prune()
        await identities.sessions.prune()
        if control.shared:  # ahead of time, so that the other gateways know the key before its first token
            lifetime = core.config.current.identity.token_lifetime
            await identities.tokens.signer.publish(time.time() + lifetime + 2 * TIDY_INTERVAL)

    async def follow_keys() -> None:
        await identities.key_lifetimes.review()
        await identities.key_uses.save_if_due()

    await identities.quotas.recount()
    core.jobs.every(KEY_INTERVAL, "follow keys' uses and ends", ignoring_outages(follow_keys))
    core.cleanup.push_async_callback(ignoring_outages(identities.key_uses.save))
    core.jobs.every(RECOUNT_INTERVAL, "count for new quotas", identities.quotas.recount)
    core.jobs.every(TIDY_INTERVAL, "tidy keys and sessions", tidy)
    core.jobs.every(failures.WINDOW, "sum up failed authentication", identities.failures.flush)
    core.cleanup.push_async_callback(identities.failures.flush)
    core.jobs.every(failures.WINDOW, "sum up forbidden calls", identities.forbidden.flush)
    core.cleanup.push_async_callback(identities.forbidden.flush)

    def public_url() -> str | None:
        url = core.config.current.listen.admin_url
        return str(url) if url else None

    api.add(
        *tenants.routes(identities.tenants),
        *users.routes(identities.users),
        *agents.routes(identities),
        *shares.routes(identities.shares),
        *keys.routes(identities.keys, identities.key_uses.last, identities.key_lifetimes.warning_about),
        *token.routes(identities),
        *session.routes(identities, public_url),
        *emergency_stop.routes(identities.stops),
    )
    return identities


def _follow_config(core: Core, identities: Identities, overlap: TokenOverlap, origin: str) -> None:
    redeclared = asyncio.Event()

    def declare(settings: Settings, declared: DeclaredKeys) -> None:
        for key in declared.keys:
            if key.secret:
                core.secrets.add(key.secret)
        if declared != identities.directory.declared:
            _warn(declared)
        identities.directory.declare(settings, declared)
        overlap.declare(settings, declared)
        identities.tokens.forget_verified()  # the issuer may have changed
        identities.changed()
        redeclared.set()

    def prepare(document: Document[Settings]) -> Callable[[], None]:
        return lambda: declare(document.value, read_declared(document.value))

    async def reread_token_files() -> None:
        settings = core.config.current
        declared = await asyncio.to_thread(read_declared, settings)
        if settings is core.config.current and declared != identities.directory.declared:
            declare(settings, declared)

    async def record_admin_keys() -> None:  # apart from rereading, which must not wait for the database
        while True:
            await redeclared.wait()
            redeclared.clear()
            with suppress(GatewayError):  # the change is kept, and saved when the database is back
                await identities.keys.record_from_init(origin)
            while not await overlap.save():
                await asyncio.sleep(TOKEN_FILE_INTERVAL)

    declare(core.config.current, read_declared(core.config.current))
    core.config.subscribe(prepare)
    core.jobs.every(TOKEN_FILE_INTERVAL, "reread token files", reread_token_files)
    core.jobs.keep_running("record admin keys", record_admin_keys)


def _warn(declared: DeclaredKeys) -> None:
    for agent_id, problem in declared.problems.items():
        logger.warning("an agent's token cannot be used", extra={"agent": agent_id, "reason": problem})
    for problem in declared.admin_problems:
        logger.error("an admin key cannot be used", extra={"reason": problem})
    for key in declared.keys:
        if key.guessable:
            advice = f"use at least {SHORTEST_SAFE} random characters"
            logger.warning("a key is short enough to guess", extra={"source": key.name, "advice": advice})
