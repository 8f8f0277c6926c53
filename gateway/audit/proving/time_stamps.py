"""Has an RFC 3161 authority attest that a checkpoint existed, which not even the log's key can backdate."""

import importlib.util
import logging
import time
from hashlib import sha256
from pathlib import Path

from cryptography import x509

from gateway.audit.events.log import AUDIT_TIME_STAMPED, CheckpointStamp
from gateway.audit.log import AuditLog
from gateway.audit.proving.notes import to_base64
from gateway.audit.proving.stamp_order import in_der_order
from gateway.audit.times import format_time
from gateway.config.audit import TimeStamping
from gateway.config.text import read_text
from gateway.errors import GatewayError
from gateway.network.client import HttpClient

logger = logging.getLogger(__name__)

MAX_REPLY = 32 * 1024
RETRY_DELAY = 60.0


def check_settings(settings: TimeStamping) -> None:
    """Raises ValueError if the time-stamp library is not installed, or the roots file cannot be used."""
    if importlib.util.find_spec("rfc3161_client") is None:
        raise ValueError("time stamps need `pip install 'credential-gateway[timestamp]'`")
    if settings.roots_file:
        _read_roots(settings.roots_file)


def _read_roots(path: Path) -> list[x509.Certificate]:
    pem = read_text(path, 1024**2)
    try:
        return x509.load_pem_x509_certificates(pem.encode())
    except ValueError:
        raise ValueError(f"{path} holds no PEM certificate") from None


class TimeStamper:
    def __init__(self, log: AuditLog, http: HttpClient) -> None:
        self._log = log
        self._http = http
        self._stamped_size = 0
        self._due = 0.0

    async def stamp_if_due(self, settings: TimeStamping) -> None:
        """Has the newest checkpoint stamped and records the stamp, if one is due and the log has grown.

        A failure is logged and counted, and a later call tries again.
        """
        tip = self._log.writer.tip
        if time.monotonic() < self._due or tip.tree.size <= self._stamped_size:
            return
        try:
            reply, stamped_at = await self._ask(settings, tip.note.encode())
            payload: CheckpointStamp = {
                "checkpoint": tip.note,
                "stamped_at": stamped_at,
                "reply": to_base64(reply),
            }
            await self._log.commit(AUDIT_TIME_STAMPED.event(payload, resource_type="log"))
        except (GatewayError, ValueError) as error:
            logger.warning("the checkpoint was not time-stamped", extra={"reason": str(error)})
            self._log.metrics.stamp_failures.inc()
            self._due = time.monotonic() + min(settings.every, RETRY_DELAY)
        else:
            # The stamp's own record is no reason for another.
            self._stamped_size = tip.tree.size + 1
            self._due = time.monotonic() + settings.every

    async def _ask(self, settings: TimeStamping, note: bytes) -> tuple[bytes, str]:
        import rfc3161_client as rfc3161

        request = rfc3161.TimestampRequestBuilder(note, rfc3161.HashAlgorithm.SHA256).build()
        reply = await self._http.request(
            "POST",
            settings.url,
            headers={"Content-Type": "application/timestamp-query"},
            body=request.as_bytes(),
            trusted=True,
            ca_file=settings.ca_file,
            max_bytes=MAX_REPLY,
        )
        if reply.status != 200:
            raise ValueError(f"the authority answered {reply.status}")
        response = rfc3161.decode_timestamp_response(in_der_order(reply.body))
        if response.status not in (rfc3161.PKIStatus.GRANTED, rfc3161.PKIStatus.GRANTED_WITH_MODS):
            raise ValueError(f"the authority refused, with status {response.status}")
        stamp = response.tst_info
        if (stamp.nonce, stamp.message_imprint.message) != (request.nonce, sha256(note).digest()):
            raise ValueError("the authority's reply is for another request")
        if settings.roots_file:
            try:
                rfc3161.VerifierBuilder(roots=_read_roots(settings.roots_file)).build().verify_message(
                    response, note
                )
            except rfc3161.VerificationError as error:
                raise ValueError(f"the stamp does not verify: {error}") from None
        return reply.body, format_time(stamp.gen_time)
