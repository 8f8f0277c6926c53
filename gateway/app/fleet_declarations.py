"""Keeps this gateway's declared agents known to its fleet, and reports where another declares them too."""

import asyncio
import logging
import random
import time
from contextlib import suppress

from prometheus_client import Gauge

from gateway.app.core import Core
from gateway.audit.events.configuration import CONFIG_CONFLICT
from gateway.audit.log import AuditLog
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.declarations import DeclarationConflict, Declarations
from gateway.identity.identities import Identities
from gateway.rollback.fleet.awaited import last_unshared_change
from gateway.storage.postgres import Database

logger = logging.getLogger(__name__)

PAUSE = 0.5  # between two looks at the declarations, however often the state changes
LEAVE_TIMEOUT = 2.0
TIDY_INTERVAL = 5.0  # for the whole fleet: each gateway takes its turn less often as the fleet grows

_GONE = (
    "SELECT origin FROM unnest($1::text[]) AS origin EXCEPT SELECT origin FROM logs WHERE state = 'running'"
)


async def start(
    core: Core, log: AuditLog, control: Control, identities: Identities, database: Database
) -> None:
    declarations = Declarations(control, identities.directory, log.origin, core.config.current.fleet)
    conflicts: set[DeclarationConflict] = set()
    changed = asyncio.Event()
    identities.on_change(changed.set)

    async def publish() -> None:
        changed.clear()
        try:
            await declarations.publish()
        except GatewayError:
            changed.set()
        found = set(declarations.conflicts())
        for conflict in sorted(found - conflicts):
            _report(log, conflict)
        conflicts.clear()
        conflicts.update(found)

    async def follow() -> None:
        await changed.wait()
        await publish()

    tidied_at, patience = time.monotonic(), random.uniform(0.5, 1.5)

    async def tidy() -> None:
        nonlocal tidied_at
        running = declarations.running()
        if time.monotonic() - tidied_at >= TIDY_INTERVAL * len(running) * patience:
            tidied_at = time.monotonic()
            with suppress(GatewayError):
                gone = {origin for (origin,) in await database.rows(_GONE, running)}
                await declarations.tidy(gone - {log.origin})

    async def leave() -> None:
        with suppress(GatewayError, TimeoutError):  # then a recovery waits for this gateway
            async with asyncio.timeout(LEAVE_TIMEOUT):
                await control.log_outbox()
                if not control.unlogged:
                    await declarations.leave(await last_unshared_change(log))

    await publish()
    core.cleanup.push_async_callback(leave)
    core.jobs.every(PAUSE, "share the declared agents", follow)
    core.jobs.every(TIDY_INTERVAL / 2, "tidy the fleet's declarations", tidy)
    Gauge(
        "gateway_fleet_conflicting_agents",
        "Agents of this config that another config in the fleet declares differently.",
        registry=core.metrics,
    ).set_function(lambda: len({conflict.agent_id for conflict in conflicts}))


def _report(log: AuditLog, conflict: DeclarationConflict) -> None:
    agent_id, other, fields = conflict
    reason = (
        f"The agent {agent_id} is also defined by {other}, with another {', '.join(fields)}. Each gateway "
        "follows its own config, but stops, budgets and approvals go by the name. Rename one of them."
    )
    logger.warning("an agent is declared in two ways", extra={"agent": agent_id, "reason": reason})
    log.record_later(
        CONFIG_CONFLICT.event(
            {"reason": reason, "other": other, "fields": list(fields)},
            resource_type="agent",
            resource_id=agent_id,
        )
    )
