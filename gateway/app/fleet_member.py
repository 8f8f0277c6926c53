"""Builds the parts that only a gateway in a fleet has: shipping and membership."""

from contextlib import suppress
from typing import cast

from prometheus_client import Gauge

from gateway.api import fleet as fleet_api
from gateway.api.framework.routes import Api
from gateway.app.core import Core
from gateway.app.fleet_recovery import FleetRecovery
from gateway.app.retention import RETENTION_INTERVAL as RETENTION_INTERVAL  # a released name
from gateway.audit.backends.postgres.records import FleetRecords
from gateway.audit.backends.postgres.stored_archives import upload_own_archives
from gateway.audit.folder import DataFolder
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import Records
from gateway.control.control import Control
from gateway.errors import StartupError
from gateway.fleet.absences import Absences
from gateway.fleet.joining import agree_on_pseudonym_key, make_first_shipment
from gateway.fleet.membership import FleetMembership
from gateway.fleet.shipper import Shipper
from gateway.storage.postgres_store import QUERY_CONNECTIONS as QUERY_CONNECTIONS
from gateway.storage.postgres_store import QUERY_TIMEOUT as QUERY_TIMEOUT
from gateway.storage.postgres_store import PostgresStore
from gateway.storage.store import StoreError

HEARTBEAT = 5.0


async def join(
    core: Core, api: Api, log: AuditLog, control: Control, recovery: FleetRecovery | None = None
) -> Records:
    settings = core.config.current
    await agree_on_pseudonym_key(control, log, configured=settings.audit.pseudonym_key is not None)
    heartbeat = min(HEARTBEAT, settings.fleet.lost_after / 4)
    shipper = await _start_shipping(core, log, control, heartbeat)
    store = postgres_store_of(control)
    database = store.queries
    records = FleetRecords(database, log, shipper, store.database)
    if recovery:
        recovery.attach(shipper, records)
    absences = Absences(store.database, settings.fleet.lost_after, core.metrics)
    membership = FleetMembership(store.database, log.origin, settings.fleet.lost_after)

    async def maintain_membership() -> None:
        with suppress(StoreError):  # the shipper reports an outage
            await membership.maintain(shipper.in_touch_for)
            await absences.count_if_due(shipper.in_touch_for)

    core.jobs.every(heartbeat, "tend the fleet's roster", maintain_membership)
    Gauge(
        "gateway_fleet_faulty_logs",
        "Logs in the fleet with a fork or a gap that nobody has dismissed.",
        registry=core.metrics,
    ).set_function(lambda: membership.faulty_logs)
    api.add(*fleet_api.routes(membership))
    return records


async def _start_shipping(core: Core, log: AuditLog, control: Control, heartbeat: float) -> Shipper:
    settings = core.config.current
    store = postgres_store_of(control)
    shipper = Shipper(store.database, log, core.metrics)
    await make_first_shipment(shipper, log, settings.data_dir)

    async def drain() -> None:
        await control.log_outbox()
        if await shipper.drain(settings.fleet.drain_timeout):
            with suppress(StoreError):
                await upload_own_archives(store.queries, log.origin, DataFolder(settings.data_dir))
        elif shipper.unshipped:
            raise StartupError(
                f"{shipper.unshipped} records of {log.origin} could not be shipped in fleet.drain_timeout, "
                f"and exist only in {settings.data_dir}. Start a gateway on that folder to ship them."
            )

    def unready() -> str | None:
        return shipper.fault and f"the log cannot be shipped, because of {shipper.fault}"

    log.hold_back(lambda: shipper.shipped)
    core.jobs.keep_running("ship the log", lambda: shipper.run(heartbeat))
    core.cleanup.push_async_callback(drain)
    core.readiness["fleet"] = unready
    return shipper


def postgres_store_of(control: Control) -> PostgresStore:
    """Returns a fleet's store, which has the gateway's two connections to the database."""
    return cast(PostgresStore, control.store)
