"""Has the log cosigned once a config names a witness, and adds the route that reports on the witnesses."""

from typing import TYPE_CHECKING

from gateway.api.audit.witnesses import WitnessRoutes
from gateway.api.framework.routes import Api
from gateway.app.core import Core
from gateway.app.jobs import ignoring_outages
from gateway.audit.log import AuditLog
from gateway.audit.proving.notes import SigningKey

if TYPE_CHECKING:
    from gateway.audit.witnessing.cosigner import Cosigner

CHECK_INTERVAL = 0.5


def start(core: Core, api: Api, log: AuditLog, *, in_fleet: bool) -> None:
    """Call it after the fleet has started, so that the last cosignatures are shipped before a stop."""
    cosigner: Cosigner | None = None

    def fleet_key() -> SigningKey | None:
        from gateway.audit.witnessing.introduction import fleet_signing_key

        return fleet_signing_key(log.redactor.pseudonym_key) if in_fleet else None

    def start_if_configured() -> None:
        nonlocal cosigner
        if cosigner is None and core.config.current.audit.witnesses:
            from gateway.audit.witnessing.cosigner import Cosigner

            cosigner = Cosigner(log, core.http, lambda: core.config.current.audit, fleet_key())
            core.jobs.every(CHECK_INTERVAL, "audit cosignatures", ignoring_outages(cosigner.run_if_due))

    async def finish() -> None:
        if cosigner:
            await cosigner.finish()

    start_if_configured()
    core.config.subscribe(lambda _: start_if_configured)
    core.cleanup.push_async_callback(finish)
    api.add(*WitnessRoutes(log, lambda: cosigner.witnesses if cosigner else [], fleet_key).routes())
