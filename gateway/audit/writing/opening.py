"""Opens the log of a data folder, or says why it must not be written to.

A database that is missing, empty, unreadable or older than `audit.checkpoint` stops the start, and is never
replaced by an empty log. If records were changed and the signed head was not, the log goes on from what was
signed, so that verification keeps showing the change.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from prometheus_client import CollectorRegistry

from gateway.audit.backends.sqlite.database import Readers, UnreadableLog
from gateway.audit.backends.sqlite.writer import Writer, create_database
from gateway.audit.events.security import SECURITY_VIOLATION
from gateway.audit.folder import DataFolder
from gateway.audit.log import WRITE_ERRORS, AuditLog, describe
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.proving.merkle import TreeEdge, leaf_hash
from gateway.audit.proving.notes import Checkpoint
from gateway.audit.proving.proofs import root_at
from gateway.audit.queries.records import read_record
from gateway.audit.writing.metrics import LogMetrics
from gateway.audit.writing.redaction import Redactor
from gateway.audit.writing.reserve import FOR_A_START, Reserve
from gateway.errors import StartupError
from gateway.util.files import write_atomically
from gateway.util.secrecy import KnownSecrets

logger = logging.getLogger(__name__)


@asynccontextmanager
async def open_log(
    folder: DataFolder,
    secrets: KnownSecrets,
    metrics: CollectorRegistry,
    *,
    pseudonym_key: bytes | None = None,
    clock: Callable[[], int] = time.time_ns,
) -> AsyncIterator[AuditLog]:
    """Locks the folder, opens or creates its log, and runs the writer. On exit, what is queued is written.

    It takes the same time whatever the log's size. Raises StartupError if the folder is in use, or the log is
    missing, damaged or older than the checkpoint file.
    """
    async with AsyncExitStack() as stack:
        try:
            stack.enter_context(folder.locked())
            reserve = Reserve(folder.path)
            reserve.draw(FOR_A_START)
            keys = _prepare(folder)
            stack.callback(reserve.keep_for_a_start)
            writer, readers = Writer(folder.database, keys), Readers(folder.database)
            stack.push_async_callback(writer.close)
            stack.push_async_callback(readers.close)
            await writer.connect()
            redactor = Redactor(secrets, pseudonym_key or keys.pseudonym_key)
            log = AuditLog(writer, readers, keys, redactor, LogMetrics(metrics), clock)
            await _compare_with_checkpoint_file(folder, log)
            await _resume(log)
        except (*WRITE_ERRORS, UnreadableLog) as error:
            raise StartupError(_cannot_open(folder, error)) from None
        writing = asyncio.create_task(log.run(), name="audit writer")
        try:
            yield log
        finally:
            log.close()
            await writing
            with suppress(OSError):
                save_checkpoint(folder, log.writer.tip.note)


def save_checkpoint(folder: DataFolder, checkpoint: str) -> None:
    """Saves a checkpoint outside the database, by which the next start notices a lost or older log."""
    write_atomically(folder.checkpoint_file, checkpoint.encode())


def _prepare(folder: DataFolder) -> LogKeyFile:
    if folder.database.exists():
        return LogKeyFile.load(folder.key_file)
    if folder.checkpoint_file.exists():
        raise StartupError(
            f"The audit log {folder.database} is missing, and this folder had one. Restore it from a backup, "
            f"or, to begin a new log, move {folder.checkpoint_file} away."
        )
    # A new log gets a new name and key, so that it can never be taken for the old one.
    if folder.key_file.exists():
        folder.key_file.rename(folder.key_file.with_name(f"audit-before-{int(time.time())}.json"))
    for suffix in ("-wal", "-shm"):
        folder.database.with_name(folder.database.name + suffix).unlink(missing_ok=True)
    keys = LogKeyFile.create(folder.key_file)
    create_database(folder.database, keys)
    return keys


async def _compare_with_checkpoint_file(folder: DataFolder, log: AuditLog) -> None:
    advice = f"Restore the newer one, or, to accept the loss, move {folder.checkpoint_file} away."
    try:
        seen = Checkpoint.read(folder.checkpoint_file.read_text(encoding="utf-8"))
    except FileNotFoundError:
        seen = None
    except ValueError:
        raise StartupError(
            f"{folder.checkpoint_file} is not a checkpoint. Verify the log, then move it away."
        ) from None
    if seen and seen.size > log.size:
        raise StartupError(
            f"The audit log {folder.database} has {log.size} records, and it had {seen.size}: "
            f"it was replaced by an older copy. {advice}"
        )
    if seen and seen != log.writer.tip.tree and await root_at(log.chain, seen.size) not in (seen.root, None):
        raise StartupError(f"The audit log {folder.database} is not the one that was here before. {advice}")
    save_checkpoint(folder, log.writer.tip.note)


async def _resume(log: AuditLog) -> None:
    if not log.size:
        return
    last = await log.chain.read(log.size, log.size)
    if last.lines and leaf_hash(last.lines[0]) == TreeEdge(log.size, log.writer.tip.edge).last_leaf:
        log.resume_after(read_record(last.lines[0], log.origin).time)
    else:
        logger.error("the audit log's last record is missing or altered", extra={"seq": log.size})
        log.record_later(SECURITY_VIOLATION.event({"kind": "log_altered", "seq": log.size}))


def _cannot_open(folder: DataFolder, error: Exception) -> str:
    cause = error.cause if isinstance(error, UnreadableLog) else describe(error)
    if "locked" in cause:
        advice = "Another program has it open for writing; close that and start again."
    elif isinstance(error, OSError) or any(
        word in cause for word in ("readonly", "unable to open", "disk is")
    ):
        advice = f"Check that {folder.path} and its files can be written, and that the disk has room."
    else:
        advice = "It was left as it is. Examine it with `gateway audit verify`, and restore it from a backup."
    return f"The audit log {folder.database} cannot be opened: {cause}. {advice}"
