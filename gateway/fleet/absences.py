"""Counts the gateways that are down, and the records that they are known to have kept to themselves."""

import random
import time

from prometheus_client import CollectorRegistry, Gauge

from gateway.storage.postgres import Database

SILENT_AFTER = 60.0  # seconds, unless `fleet.lost_after` is shorter
COUNTED_FOR = 3600.0  # after a gateway counts as lost, so that the alert about it ends
LONGEST_INTERVAL = 20.0

_ABSENT = """
    SELECT count(*), coalesce(sum(greatest(written - size, 0)), 0)::bigint FROM logs
    WHERE state <> 'stopped'
        AND seen_at BETWEEN now() - make_interval(secs => $2) AND now() - make_interval(secs => $1)
"""


class Absences:
    """A gateway is absent if it is silent and did not stop with its whole log shipped."""

    def __init__(self, database: Database, lost_after: float, metrics: CollectorRegistry) -> None:
        self._database = database
        self._lost_after = lost_after
        self._silent_after = min(SILENT_AFTER, lost_after)
        self._next_count = 0.0
        self._gateways = Gauge(
            "gateway_fleet_absent_gateways",
            "Gateways that have been silent for a minute without stopping cleanly. Each counts until an hour"
            " after it is `lost`.",
            registry=metrics,
        )
        self._records = Gauge(
            "gateway_fleet_stranded_records",
            "Records that absent gateways are known to have left unshipped. A gateway that was cut off from "
            "the database may have more.",
            registry=metrics,
        )

    async def count_if_due(self, in_touch_for: float) -> None:
        """Updates the gauges, except just after an outage, when every gateway looks silent."""
        if in_touch_for < self._silent_after / 2 or time.monotonic() < self._next_count:
            return
        interval = min(LONGEST_INTERVAL, self._silent_after / 3)
        self._next_count = time.monotonic() + interval * random.uniform(0.5, 1.5)
        [(gateways, records)] = await self._database.rows(
            _ABSENT, self._silent_after, self._lost_after + COUNTED_FOR
        )
        self._gateways.set(gateways)
        self._records.set(records)
