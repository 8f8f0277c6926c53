"""Adds the routes of the log's views, and the jobs for summaries, scheduled exports and anomalies."""

from gateway.api.framework.routes import Api
from gateway.api.investigation.export_sources import ExportSources
from gateway.api.investigation.exports import ExportRoutes
from gateway.api.investigation.forensics import ForensicRoutes
from gateway.api.investigation.views import ListRoutes
from gateway.app.core import Core
from gateway.app.jobs import ignoring_outages
from gateway.audit.archiving.archives import Archives
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import Records
from gateway.control.control import Control
from gateway.identity.identities import Identities
from gateway.investigation.anomalies import AnomalyWatch
from gateway.investigation.export.schedule import Schedule
from gateway.investigation.reports.reporter import Reporter
from gateway.investigation.rollups import Rollups

TICK = 1.0  # how often each job looks whether its period has ended
MIN_SUMMARIZED = 10_000  # records; a shorter log is quickly read whole


async def start(
    core: Core,
    api: Api,
    log: AuditLog,
    records: Records,
    control: Control,
    identities: Identities,
    archives: Archives,
) -> None:
    views = log.for_views(records)
    reporter = Reporter(records, Rollups(records), identities.directory)
    sources = ExportSources(log, records, archives, core.config.current.data_dir)
    archived = None if control.shared else lambda: sources.periods  # a fleet archives nothing for room
    schedule = Schedule(
        core.config, control, records, reporter, core.secrets, core.metrics, log.keys, archived
    )
    api.add(
        *ListRoutes(log, views, Rollups(views)).routes(),
        *ForensicRoutes(log, records).routes(),
        *ExportRoutes(log, records, reporter, schedule, sources).routes(),
    )
    core.jobs.every(TICK, "exports", ignoring_outages(schedule.deliver_due))
    if views is log.views:
        _summarize_once_long(core, log)
    claim_turn = None
    if control.shared:
        from gateway.app.fleet_member import postgres_store_of  # imports asyncpg

        claim_turn = postgres_store_of(control).database.claim_turn
    anomalies = AnomalyWatch(core.config, control, records, claim_turn)
    core.jobs.every(TICK, "anomalies", ignoring_outages(anomalies.catch_up))


def _summarize_once_long(core: Core, log: AuditLog) -> None:
    summarizer, size_at_start = None, log.size

    async def summarize() -> None:
        nonlocal summarizer
        if log.size >= MIN_SUMMARIZED:
            from gateway.investigation.summarizing import Summarizer

            summarizer = summarizer or Summarizer(log, size_at_start)
            await summarizer.run()

    core.jobs.every(TICK, "audit summaries", ignoring_outages(summarize))
