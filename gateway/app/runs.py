"""Starts the tracking of runs and budgets, and adds the routes for runs and reported events."""

import time
from typing import TYPE_CHECKING

from gateway.api.audit.reported import ReportedRoutes
from gateway.api.framework.routes import Api
from gateway.api.investigation.run_views import RunViewRoutes
from gateway.api.runs import RunRoutes
from gateway.app.core import Core
from gateway.app.jobs import ignoring_outages
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import Records
from gateway.control.control import Control
from gateway.identity.identities import Identities
from gateway.identity.quotas import Usage
from gateway.investigation.runs import RunViews
from gateway.runs.budgets import periods_at
from gateway.runs.interrupted import record_interrupted_calls
from gateway.runs.ledger import Ledger
from gateway.runs.registry import RunRegistry
from gateway.runs.run import run_key
from gateway.runs.runs import Runs

if TYPE_CHECKING:
    from gateway.runs.fleet_ledger import FleetLedger

SAVE_INTERVAL = 1.0


async def start(
    core: Core, api: Api, log: AuditLog, records: Records, control: Control, identities: Identities
) -> Runs:
    fleet_ledger = await _open_fleet_ledger(control, log.origin) if control.shared else None
    ledger = fleet_ledger or Ledger(control, log.origin)
    registry = RunRegistry(core.config, control, records, ledger)
    runs = Runs(core.config, registry, ledger, core.metrics)
    await record_interrupted_calls(log, ledger)
    await runs.recover(log.records)
    restore_quotas(identities, ledger)
    identities.run_is_open = lambda agent_id, run_id: registry.get(run_key(agent_id, run_id)) is not None
    identities.directory.departures.listen(registry.end_for_departure)
    views = log.for_views(records)
    api.add(
        *RunRoutes(registry, identities).routes(),
        *RunViewRoutes(log, views, RunViews(views, registry)).routes(),
        *ReportedRoutes(log, registry).routes(),
    )

    async def save() -> None:
        await registry.save()
        await ledger.save()

    core.jobs.keep_running("runs.save", ignoring_outages(registry.save_promptly))
    core.jobs.every(SAVE_INTERVAL, "runs.tidy", ignoring_outages(runs.tidy))
    core.cleanup.push_async_callback(ignoring_outages(save))
    return runs


def restore_quotas(identities: Identities, ledger: Ledger) -> None:
    """Counts each agent's requests from before the start, also those that have left the log."""
    periods = periods_at(time.time())
    for agent in identities.directory.agents():
        day, month = (
            ledger.spent_here(f"{each.label}:{agent.id}") for each in (periods["day"], periods["month"])
        )
        if month.requests:
            identities.quotas.raise_to(agent.id, Usage(day.requests, month.requests))


async def _open_fleet_ledger(control: Control, origin: str) -> "FleetLedger":
    from gateway.app.fleet_member import postgres_store_of  # imports asyncpg
    from gateway.runs.fleet_ledger import FleetLedger

    ledger = FleetLedger(control, origin, postgres_store_of(control).database)
    await ledger.load()
    return ledger
