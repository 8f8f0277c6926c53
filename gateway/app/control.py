"""Opens the store, and keeps control state saved, logged and up to date."""

from prometheus_client import Gauge

from gateway.app.core import Core
from gateway.app.retention import fetch_archives_for_repair
from gateway.audit.log import AuditLog
from gateway.control.control import Control
from gateway.rollback.coverage import EVENT_TYPES
from gateway.rollback.reconcile import reconcile
from gateway.storage.opening import open_store
from gateway.storage.store import Store

SETTLE_INTERVAL = 1.0


async def start(core: Core, log: AuditLog, store: Store | None = None) -> Control:
    """Opens the config's store, unless the caller has opened it."""
    settings = core.config.current
    if store is None:
        store = await open_store(settings, core.secrets, log.origin)
        core.cleanup.push_async_callback(store.close)
    if not store.shared:
        await fetch_archives_for_repair(core, log, store)
        await reconcile(store, log, settings)
    control = await Control.open(store, log, settings.fleet.max_staleness)
    core.cleanup.push_async_callback(control.close)
    control.expect_event_types(EVENT_TYPES)
    if not store.shared:
        control.keep_position()
        await control.save_position()
        log.hold_back(lambda: control.position)  # so that no ordinary start needs an archive

    core.jobs.every(SETTLE_INTERVAL, "settle control state", control.settle_if_needed)
    if control.shared:
        core.jobs.keep_running("follow the fleet's changes", control.follow)
        Gauge(
            "gateway_state_staleness_seconds",
            "Time since this gateway last read the database. Only a member of a fleet has it.",
            registry=core.metrics,
        ).set_function(lambda: control.staleness)
    core.readiness["state"] = control.problem
    _declare_metrics(core, control)
    return control


def _declare_metrics(core: Core, control: Control) -> None:
    Gauge(
        "gateway_state_unsaved_changes",
        "Stops, revocations and their events that are not saved yet, so that a restart could undo them.",
        registry=core.metrics,
    ).set_function(lambda: control.unsaved)
    Gauge(
        "gateway_state_unlogged_events",
        "Events of saved changes that wait for the audit log.",
        registry=core.metrics,
    ).set_function(lambda: control.unlogged)
