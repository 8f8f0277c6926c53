"""A fleet inside the test's own process."""

from contextlib import AsyncExitStack

from prometheus_client import CollectorRegistry

from gateway.audit.backends.postgres.records import FleetRecords
from gateway.audit.backends.postgres.retention import FleetRetention
from gateway.audit.event import Event
from gateway.audit.folder import DataFolder
from gateway.audit.proving.verify import Verification
from gateway.config.database import DatabaseUrl
from gateway.fleet.membership import FleetMembership
from gateway.fleet.shipper import Shipper
from gateway.storage.postgres import Database
from tests.support.control import control_in, running

FLEET_KEY = b"the key that this fleet shares"


class Member:
    """The fleet's parts of one gateway. Nothing ships until a test says so."""

    async def open(self, folder, url, lost_after=600, **log_options):
        self.stack, self.folder, self.metrics = AsyncExitStack(), DataFolder(folder), CollectorRegistry()
        opening = control_in(folder, url, **{"pseudonym_key": FLEET_KEY, **log_options})
        self.control, self.log = await self.stack.enter_async_context(opening)
        self.origin = self.log.origin
        self.database = await Database.open(DatabaseUrl.parse(url), connections=3, timeout=20)
        self.stack.push_async_callback(self.database.close)
        self.shipper = Shipper(self.database, self.log, self.metrics)
        self.records = FleetRecords(self.database, self.log, self.shipper)
        self.membership = FleetMembership(self.database, self.origin, lost_after)
        self.retention = FleetRetention(self.database, self.records, self.log, self.folder)
        return self

    async def aclose(self):
        await self.stack.aclose()

    async def keep_shipping(self):
        await self.stack.enter_async_context(running(self.shipper.run(heartbeat=0.05)))

    async def write(self, count, type="action.authorized", **fields):
        await self.log.commit(*[Event(type=type, **fields)] * count)

    async def ship(self, count=0, *type, **fields):
        await self.write(count, *type, **fields)
        await self.shipper.step()
        while self.shipper.unshipped:
            await self.shipper.step()

    async def verify(self, origin=None):
        return await Verification(await self.records.chain(origin), other_log=self.records.chain).of_range()
