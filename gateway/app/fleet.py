"""Joins the fleet, if there is one: ships this gateway's log, and reads every gateway's."""

from gateway.api import fleet as fleet_api
from gateway.api.framework.routes import Api
from gateway.app.core import Core
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import Records
from gateway.control.control import Control


async def start(core: Core, api: Api, log: AuditLog, control: Control) -> Records:
    if not control.shared:
        api.add(*fleet_api.routes(None))
        return log.records
    from gateway.app.fleet_member import join  # imports asyncpg

    return await join(core, api, log, control)
