"""A witness's files: its secret key, and the keys of the logs and fleets that it trusts.

A log's last key in the list is the one that counts, so after a theft the new key is added at the end.
"""

import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import msgspec

from gateway.audit.proving.cosignatures import CosigningKey
from gateway.audit.proving.notes import VerifierKey
from gateway.config.text import read_text
from gateway.errors import StartupError
from gateway.util.files import write_atomically
from gateway.witness.state import WitnessState

MAX_TRUSTED_FILE = 1024**2
_HEADING = "# The logs and fleets that this witness cosigns, one key a line. A log's last key here counts.\n"


class _KeyFile(msgspec.Struct, frozen=True, kw_only=True):
    version: Literal[1]
    name: str
    seed: bytes


class WitnessFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.key_file = path / "key.json"
        self.trusted_file = path / "trusted.txt"
        self.database = path / "witness.db"

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)

    def set_up(self, name: str | None) -> None:
        """Makes the state and then the key, unless there is a key already. Raises StartupError."""
        with self._locked():
            if self.key_file.exists():
                return
            stored = _KeyFile(version=1, name=name or f"witness/{os.urandom(6).hex()}", seed=os.urandom(32))
            try:
                CosigningKey(stored.name, stored.seed)
            except ValueError as error:
                raise StartupError(f"--name: {error}.") from None
            WitnessState(self.database, create=True).close()
            write_atomically(self.key_file, msgspec.json.encode(stored))

    def key(self) -> CosigningKey:
        try:
            stored = msgspec.json.decode(self.key_file.read_bytes(), type=_KeyFile)
            return CosigningKey(stored.name, stored.seed)
        except FileNotFoundError:
            raise StartupError(f"There is no witness in {self.path}. `gateway witness` makes one.") from None
        except (msgspec.DecodeError, ValueError):
            raise StartupError(f"{self.key_file} is damaged, or is from a newer version.") from None

    def state(self) -> WitnessState:
        """Raises StartupError if the state is gone: with none, this key would cosign any history."""
        self.key()
        if not self.database.exists():
            raise StartupError(
                f"{self.database} is missing, and without it this witness would cosign a rewritten log. "
                "Put it back, or start a new witness, with a new key, in another folder."
            )
        return WitnessState(self.database)

    def _trusted_text(self) -> str:
        return read_text(self.trusted_file, MAX_TRUSTED_FILE) if self.trusted_file.exists() else _HEADING

    def trusted(self) -> list[VerifierKey]:
        """Raises ValueError, which names the line."""
        keys = []
        for number, line in enumerate(self._trusted_text().splitlines(), 1):
            try:
                keys += [VerifierKey.parse(word) for word in line.partition("#")[0].split()]
            except ValueError as error:
                raise ValueError(f"{self.trusted_file}, line {number}: {error}") from None
        return keys

    def trust(self, keys: Iterable[VerifierKey]) -> None:
        """Adds the keys that the list lacks. Raises ValueError."""
        with self._locked():
            known = set(map(str, self.trusted()))
            if added := [key for key in dict.fromkeys(map(str, keys)) if key not in known]:
                lines = [*self._trusted_text().splitlines(), *added, ""]
                write_atomically(self.trusted_file, "\n".join(lines).encode())
