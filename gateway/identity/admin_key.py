"""The first admin key, which `gateway init` makes before there is a store. Only its hash is kept.

A running gateway reads a new one within about a second. A replaced key that is also the gateway's
GATEWAY_ADMIN_KEY works until it is revoked, or the gateway restarts without it.
"""

from datetime import datetime
from pathlib import Path
from typing import Literal

import msgspec

from gateway.identity.entities import now
from gateway.identity.proof import digest_of, new_secret
from gateway.util.files import write_atomically


class AdminKeyFile(msgspec.Struct, frozen=True, kw_only=True):
    version: Literal[1]
    sha256: str
    created_at: datetime


def admin_key_path(data_dir: Path) -> Path:
    return data_dir / "keys" / "admin-key.json"


def has_admin_key(data_dir: Path) -> bool:
    return admin_key_path(data_dir).exists()


def create_admin_key(data_dir: Path) -> str:
    """Makes an admin key, stores its hash and gives its secret.

    It replaces the one made before, also for a gateway that is running.
    """
    secret = new_secret("user")
    path = admin_key_path(data_dir)
    data_dir.mkdir(mode=0o711, parents=True, exist_ok=True)
    path.parent.mkdir(mode=0o700, exist_ok=True)
    stored = AdminKeyFile(version=1, sha256=digest_of(secret), created_at=now())
    write_atomically(path, msgspec.json.encode(stored) + b"\n")
    return secret


def read_admin_key(data_dir: Path) -> AdminKeyFile | None:
    """Gives the stored hash, or None if there is no file. Raises ValueError if it cannot be read."""
    path = admin_key_path(data_dir)
    try:
        return msgspec.json.decode(path.read_bytes(), type=AdminKeyFile)
    except FileNotFoundError:
        return None
    except (OSError, msgspec.DecodeError) as error:
        raise ValueError(f"{path} cannot be read: {error}") from None
