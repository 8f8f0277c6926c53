"""The checks that a running gateway makes on its own log. It records what they find."""

import logging
import time

from gateway.audit.events.base import names, payload_of
from gateway.audit.events.log import AUDIT_GAP
from gateway.audit.events.security import SECURITY_VIOLATION, Violation
from gateway.audit.events.system import SYSTEM_STARTED, SYSTEM_STOPPED, GatewayStart
from gateway.audit.log import AuditLog
from gateway.audit.proving.chain_replay import Break
from gateway.audit.proving.verify import Verification
from gateway.audit.queries.records import EventFilter

logger = logging.getLogger(__name__)


async def note_unclean_stop(log: AuditLog) -> None:
    """Records a gap if the gateway last ran in background mode and did not stop cleanly.

    In that mode, a gateway that is killed loses the events that it has not written yet.
    """
    starts_and_stops = EventFilter(type=names(SYSTEM_STARTED, SYSTEM_STOPPED), source="system")
    for last in (await log.records.page(starts_and_stops, limit=1)).records:
        if (
            last.type == SYSTEM_STARTED.name
            and payload_of(last, GatewayStart).get("audit_mode") == "background"
        ):
            reason = "the gateway did not stop cleanly, so its last events may be missing"
            log.record_later(AUDIT_GAP.event({"reason": reason}, severity="warning"))


class ScheduledVerification:
    def __init__(self, log: AuditLog) -> None:
        self._log = log
        self._last_run = time.monotonic()
        self._reported: Break | None = None

    async def run_if_due(self, every: float) -> None:
        """Verifies the whole log if `every` seconds have passed. A break is recorded only once."""
        if time.monotonic() - self._last_run < every:
            return
        log = self._log
        verdict = await Verification(log.chain, saved=log.writer.tip.tree, throttle=log.throttle).of_range()
        self._last_run = time.monotonic()
        log.metrics.verified(valid=verdict.valid, whole=True)
        if (broken := verdict.broken_at) and broken != self._reported:
            logger.error("the audit log does not verify", extra={"seq": broken.seq, "reason": broken.reason})
            payload: Violation = {"kind": "log_altered", "seq": broken.seq, "reason": broken.reason}
            log.record_later(SECURITY_VIOLATION.event(payload))
        self._reported = broken
