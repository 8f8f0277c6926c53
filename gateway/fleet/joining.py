"""The checks that a gateway must pass before it serves in a fleet.

The pseudonym key endorses the signing key of each log, so a log that was replaced by one with another key
fails verification. This is why a fleet's pseudonym key cannot change.
"""

from pathlib import Path

from gateway.audit.log import AuditLog
from gateway.control.control import Control
from gateway.errors import GatewayError, StartupError
from gateway.fleet.shipment import LogFaultError
from gateway.fleet.shipper import Shipper

PSEUDONYM_KEY = "pseudonym key"


async def agree_on_pseudonym_key(control: Control, log: AuditLog, *, configured: bool) -> None:
    """Raises StartupError unless this gateway has the fleet's pseudonym key.

    The first gateway sets that key, and must have it `configured`: one that it made could vanish with its
    pod.
    """
    if not (configured or control.has_agreed_on(PSEUDONYM_KEY)):
        raise StartupError(
            "The gateways of a fleet share a key, and this config has none. Make one with "
            "`openssl rand -hex 32`, and give it to every gateway as `audit: {pseudonym_key: {env: NAME}}`."
        )
    remedy = "Give every gateway the same `audit.pseudonym_key`."
    await control.agree_on(PSEUDONYM_KEY, log.redactor.key_fingerprint, remedy)


async def make_first_shipment(shipper: Shipper, log: AuditLog, data_dir: Path) -> None:
    """Ships once, and raises StartupError if that fails or the log does not continue its shipped copy."""
    try:
        await shipper.step()
    except GatewayError as error:
        raise StartupError(error.message) from None
    except LogFaultError as error:
        raise StartupError(
            f"The log {log.origin} in {data_dir} cannot be shipped, because of {error}. A folder that was "
            "copied, restored or edited cannot rejoin. Keep it as evidence, and give this gateway an empty "
            "data_dir: what was shipped stays in the fleet."
        ) from None
