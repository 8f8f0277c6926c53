"""The file with the log's secrets: the key that signs, and the key from which pseudonyms are made."""

import os
from pathlib import Path
from typing import Literal

import msgspec

from gateway.audit.proving.notes import Checkpoint, Handover, SigningKey
from gateway.errors import StartupError
from gateway.util.files import write_atomically


class _KeyFile(msgspec.Struct, frozen=True, kw_only=True):
    version: Literal[1]
    origin: str
    signing_seed: bytes
    pseudonym_key: str  # text, so that it can be given to other gateways as `audit.pseudonym_key`
    retired: tuple[str, ...] = ()  # verifier keys, oldest first
    handovers: tuple[str, ...] = ()  # one signed by each of them


class LogKeyFile:
    def __init__(self, path: Path, stored: _KeyFile) -> None:
        self._path = path
        self._adopt(stored)

    @classmethod
    def create(cls, path: Path) -> "LogKeyFile":
        stored = _KeyFile(
            version=1,
            origin=f"credential-gateway/{os.urandom(6).hex()}",
            signing_seed=os.urandom(32),
            pseudonym_key=os.urandom(32).hex(),
        )
        write_atomically(path, msgspec.json.encode(stored))
        return cls(path, stored)

    @classmethod
    def load(cls, path: Path) -> "LogKeyFile":
        try:
            return cls(path, msgspec.json.decode(path.read_bytes(), type=_KeyFile))
        except FileNotFoundError:
            raise StartupError(f"The log's key file {path} is missing. Restore it from a backup.") from None
        except (msgspec.DecodeError, ValueError):
            raise StartupError(
                f"The log's key file {path} is damaged, or is from a newer version. Restore it from a backup."
            ) from None

    def _adopt(self, stored: _KeyFile) -> None:
        self._stored = stored
        self.origin = stored.origin
        self.pseudonym_key = stored.pseudonym_key.encode()
        self.handovers = stored.handovers
        self.signer = SigningKey(stored.origin, stored.signing_seed)

    def verifier_keys(self) -> list[str]:
        return [*self._stored.retired, str(self.signer.verifier)]

    def has_signed(self, note: str) -> bool:
        """Tells whether the present key signed this checkpoint, or the last handover has its tree.

        A retired key counts for no other tree, so stealing it gains nothing.
        """
        if self.signer.verifier.signed(note):
            return True
        return bool(self.handovers) and Handover.read(self.handovers[-1]).tree == Checkpoint.read(note)

    def rotate(self, tree: Checkpoint) -> None:
        """Replaces the signing key, and saves a handover of `tree` from the old key to the new one."""
        seed = os.urandom(32)
        handover = Handover(SigningKey(self.origin, seed).verifier, tree)
        rotated = msgspec.structs.replace(
            self._stored,
            signing_seed=seed,
            retired=tuple(self.verifier_keys()),
            handovers=(*self.handovers, self.signer.sign(handover.text())),
        )
        write_atomically(self._path, msgspec.json.encode(rotated))
        self._adopt(rotated)
