"""What a log sends to `gateway witness` when that does not know its key. It is no part of C2SP's protocol.

A log's key changes when it is rotated, and a fleet has a new log with each pod. In both cases a key that the
witness already trusts vouches for the new one: the old key with a handover, or the fleet's with an
*enrolment*.

The fleet's key is derived from `audit.pseudonym_key`. So whoever has that can have a witness take on new
logs, but cannot change one that it knows.
"""

import hmac
import re
from typing import Literal

import msgspec

from gateway.audit.proving.notes import SigningKey, VerifierKey

PATH = "/introduce-log"
FLEET_PREFIX = "credential-gateway-fleet/"
# It has spaces, which no origin has, so an enrolment cannot pass for a checkpoint.
_ENROLMENT = "credential-gateway log enrolment v1\n"


class Introduction(msgspec.Struct, frozen=True, kw_only=True):
    version: Literal[1]
    origin: str
    handovers: tuple[str, ...] = ()
    enrolment: str | None = None


def fleet_signing_key(shared_secret: bytes) -> SigningKey:
    """Derives the key with which every gateway of a fleet enrols its log."""
    # No text starts with this byte, so no pseudonym made with the same secret reveals the seed.
    seed = hmac.digest(shared_secret, b"\xfdcredential-gateway fleet signing key v1", "sha256")
    return SigningKey(FLEET_PREFIX + hmac.digest(seed, b"name", "sha256")[:6].hex(), seed)


def enrolment_of(first_key: str, fleet: SigningKey) -> str:
    return fleet.sign(f"{_ENROLMENT}{first_key}\n")


def enrolled_key(enrolment: str, fleet: VerifierKey) -> VerifierKey | None:
    """Returns the log's first key, or None unless this fleet signed the enrolment. Raises ValueError."""
    found = re.fullmatch(rf"{_ENROLMENT}(\S+)\n\n[^\n]+\n", enrolment)
    return VerifierKey.parse(found[1]) if found and fleet.signed(enrolment) else None
