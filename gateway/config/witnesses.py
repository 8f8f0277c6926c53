"""The witnesses that cosign the log's checkpoints, and the text form of their keys."""

import base64
import re
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Self

from gateway.config.hosts import BaseUrl
from gateway.config.values import Section

MAX_WITNESSES = 16
# With an @, the log would take the name for an e-mail address, and store a pseudonym in its place.
WITNESS_NAME = r"[!-*,-?A-~]{1,255}"
# The signature types of c2sp.org/tlog-cosignature.
ED25519_COSIGNATURE, ML_DSA_COSIGNATURE = 0x04, 0x06
PUBLIC_KEY_SIZES = {ED25519_COSIGNATURE: 32, ML_DSA_COSIGNATURE: 1312}


class WitnessKey(str):
    """A witness's public key, written as a signed-note verifier key: `name+id+base64`."""

    name: str
    id: bytes
    type: int
    public: bytes

    @classmethod
    def of(cls, name: str, type: int, public: bytes) -> Self:
        if not re.fullmatch(WITNESS_NAME, name) or "%40" in name:
            raise ValueError("a witness's name is ASCII with no space, + or @, as in witness.example.com")
        material = bytes([type]) + public
        id = sha256(f"{name}\n".encode() + material).digest()[:4]
        key = cls(f"{name}+{id.hex()}+{base64.b64encode(material).decode()}")
        key.name, key.id, key.type, key.public = name, id, type, public
        return key

    @classmethod
    def parse(cls, written: object) -> Self:
        name = id = encoded = ""
        material = b""
        with suppress(ValueError):
            name, id, encoded = str(written).strip().split("+", 2)
            material = base64.b64decode(encoded, validate=True)
        if material[:1] == b"\x01":
            raise ValueError("this key is of the type that signs a log; give the witness's cosigning key")
        if material and PUBLIC_KEY_SIZES.get(material[0]) == len(material) - 1:
            key = cls.of(name, material[0], material[1:])
            if key == f"{name}+{id.lower()}+{encoded}":
                return key
        raise ValueError("this is not a witness's key, which looks like name+1a2b3c4d+BAbC...; copy it whole")


def require_distinct(keys: Sequence[WitnessKey]) -> None:
    """Raises ValueError if there are too many keys, or if one witness would count twice."""
    if len(keys) > MAX_WITNESSES:
        raise ValueError(f"there may be at most {MAX_WITNESSES} witnesses")
    # An Ed25519 cosignature does not sign its name, so anyone can copy it to another.
    if len({key.public for key in keys}) < len(keys):
        raise ValueError("two of the witnesses have the same public key")


class WitnessSettings(Section, kw_only=True):
    """A server that cosigns the log's checkpoints, so that a rewritten log is noticed.

    `gateway witness` is one, and any server of [C2SP's witness protocol](https://c2sp.org/tlog-witness)
    works. Only `gateway witness` follows a key rotation and a fleet's new logs by itself; another must be
    given each new key. See [adding a witness](../guides/audit.md#add-a-witness).
    """

    url: BaseUrl
    """The witness's URL, without `/add-checkpoint`."""
    key: WitnessKey
    """Its Ed25519 or ML-DSA-44 public key, in the form `name+id+base64` that `gateway witness key` prints."""
    ca_file: Path | None = None
    """A PEM file of certificates to trust for the TLS connection to the witness."""

    def __post_init__(self) -> None:
        if self.url.path.endswith("/add-checkpoint"):
            raise ValueError("write the witness's `url` without /add-checkpoint")
