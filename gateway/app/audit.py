"""Opens the log, schedules its upkeep, and adds its routes."""

import asyncio
import errno
import logging
from collections.abc import Callable

from gateway.api.audit.archives import ArchiveRoutes
from gateway.api.audit.events import EventRoutes
from gateway.api.audit.proofs import ProofRoutes
from gateway.api.framework.routes import Api
from gateway.app import retention, witnesses
from gateway.app.core import Core
from gateway.app.retention import RETENTION_INTERVAL as RETENTION_INTERVAL  # a released name
from gateway.audit.archiving.archives import Archives
from gateway.audit.folder import DataFolder
from gateway.audit.log import AuditLog
from gateway.audit.proving.scheduled_verification import ScheduledVerification, note_unclean_stop
from gateway.audit.proving.time_stamps import TimeStamper, check_settings
from gateway.audit.queries.records import Records
from gateway.audit.writing.opening import open_log, save_checkpoint
from gateway.config.audit import AuditSettings
from gateway.config.documents import Document
from gateway.config.problems import ConfigError
from gateway.config.secret_values import describe_absence, read_secret
from gateway.config.settings import Settings
from gateway.control.control import Control
from gateway.errors import StartupError
from gateway.util.secrecy import KnownSecrets

logger = logging.getLogger(__name__)

CHECKPOINT_INTERVAL = 5.0
MIN_PSEUDONYM_KEY = 16


async def start(core: Core) -> AuditLog:
    settings = core.config.current
    _check(core.config.document)
    folder = DataFolder(settings.data_dir)
    opening = open_log(
        folder, core.secrets, core.metrics, pseudonym_key=pseudonym_key(settings.audit, core.secrets)
    )
    log = await core.cleanup.enter_async_context(opening)

    def follow(current: Settings) -> None:
        log.mode = current.audit.mode
        log.redactor.keeps_shown = not current.approvals.pseudonymize

    follow(settings)
    await note_unclean_stop(log)

    def prepare(document: Document[Settings]) -> Callable[[], None]:
        _check(document)
        return lambda: follow(document.value)

    def unready() -> str | None:
        if reason := log.gate.closed_because:
            return f"has no room for agents: {reason}"
        is_fine = log.healthy or log.mode == "background"
        return None if is_fine else f"the log cannot be written: {log.problem}"

    saved = log.writer.tip

    async def save_newest_checkpoint() -> None:
        nonlocal saved
        if log.healthy and (tip := log.writer.tip) != saved:
            try:
                await asyncio.to_thread(save_checkpoint, folder, tip.note)
            except OSError as error:
                if error.errno != errno.ENOSPC:  # a full disk is reported already
                    raise
            else:
                saved = tip

    core.config.subscribe(prepare)
    core.readiness["audit"] = unready
    core.jobs.every(CHECKPOINT_INTERVAL, "audit witness", save_newest_checkpoint)
    log.metrics.queue.set_function(lambda: log.queued)
    log.metrics.size.set_function(lambda: log.size)
    log.metrics.writable.set_function(lambda: log.healthy)
    return log


async def add_routes(core: Core, api: Api, log: AuditLog, records: Records, control: Control) -> Archives:
    """Adds the log's routes, schedules retention, verification, stamps and cosigning, and gives the archives.

    Call it after the fleet has started, since the shipper holds retention back from unshipped records.
    """
    archives, retain = await retention.start(core, api, log, records, control)
    stamper, verification = TimeStamper(log, core.http), ScheduledVerification(log)

    async def stamp() -> None:
        if settings := core.config.current.audit.time_stamping:
            await stamper.stamp_if_due(settings)

    async def verify() -> None:
        if every := core.config.current.audit.verify_every:
            await verification.run_if_due(every)

    core.jobs.every(1, "audit verification", verify)
    core.jobs.every(1, "audit time stamps", stamp)
    witnesses.start(core, api, log, in_fleet=control.shared)
    api.add(
        *EventRoutes(log, log.for_views(records)).routes(),
        *ProofRoutes(log, records, archives).routes(),
        *ArchiveRoutes(log, records, archives, retain).routes(),
    )
    return archives


def _check(document: Document[Settings]) -> None:
    try:
        if document.value.audit.time_stamping:
            check_settings(document.value.audit.time_stamping)
    except ValueError as error:
        raise ConfigError([document.problem(("audit", "time_stamping"), str(error))]) from None


def pseudonym_key(settings: AuditSettings, secrets: KnownSecrets) -> bytes | None:
    if settings.pseudonym_key is None:
        return None
    try:
        key = read_secret(settings.pseudonym_key)
    except ValueError as error:
        raise StartupError(f"audit.pseudonym_key: {error}.") from None
    if key is None:
        raise StartupError(f"audit.pseudonym_key: {describe_absence(settings.pseudonym_key)}.")
    if len(key) < MIN_PSEUDONYM_KEY:
        raise StartupError(f"audit.pseudonym_key must have at least {MIN_PSEUDONYM_KEY} characters.")
    secrets.add(key)
    return key.encode()
