"""Signed notes (c2sp.org/signed-note, with Ed25519) and the two kinds that the log signs.

A note is read in the one form in which the log writes it: with one signature, and canonical base64.
"""

import base64
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import NamedTuple, Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

ED25519 = b"\x01"
SIGNATURE_MARK = "\N{EM DASH} "

_TREE = r"(\S+)\n(0|[1-9][0-9]{0,17})\n([A-Za-z0-9+/]{43}=)\n"
_EXTENSION = r"(?:credential-gateway/[a-z]+ [ -~]+\n)?"
_SIGNATURE = rf"{SIGNATURE_MARK}(\S+) ([A-Za-z0-9+/]{{91}}=)\n"


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def from_base64(text: str) -> bytes:
    """Raises ValueError, also for text whose spare bits are set: nothing would check those."""
    data = base64.b64decode(text, validate=True)
    if to_base64(data) != text:
        raise ValueError("its base64 is not in canonical form")
    return data


class VerifierKey:
    def __init__(self, name: str, public_key: Ed25519PublicKey) -> None:
        self.name = name
        self._public_key = public_key
        self._material = ED25519 + public_key.public_bytes_raw()
        self.id = sha256(f"{name}\n".encode() + self._material).digest()[:4]

    @classmethod
    def parse(cls, text: str) -> Self:
        with suppress(ValueError):
            name, id, material = text.strip().split("+", 2)
            key = cls(name, Ed25519PublicKey.from_public_bytes(from_base64(material)[1:]))
            if str(key) == f"{name}+{id.lower()}+{material}":
                return key
        raise ValueError(
            "this is not a verifier key; `gateway audit key` prints one, like name+1a2b3c4d+AbC..."
        )

    def signed(self, note: str) -> bool:
        """Tells whether the note ends in this key's signature of all its text, and in no other."""
        text, _, line = note.rpartition("\n\n")
        found = re.fullmatch(_SIGNATURE, line)
        with suppress(ValueError, InvalidSignature):
            if found and found[1] == self.name and (signature := from_base64(found[2]))[:4] == self.id:
                self._public_key.verify(signature[4:], f"{text}\n".encode())
                return True
        return False

    def __str__(self) -> str:
        return f"{self.name}+{self.id.hex()}+{to_base64(self._material)}"


class SigningKey:
    def __init__(self, name: str, seed: bytes) -> None:
        self._private_key = Ed25519PrivateKey.from_private_bytes(seed)
        self.verifier = VerifierKey(name, self._private_key.public_key())

    def sign(self, text: str) -> str:
        """Returns the signed note for a text, which must end in a newline."""
        signature = self.verifier.id + self._private_key.sign(text.encode())
        return f"{text}\n{SIGNATURE_MARK}{self.verifier.name} {to_base64(signature)}\n"


class Checkpoint(NamedTuple):
    """A log's size and root hash (c2sp.org/tlog-checkpoint)."""

    origin: str
    size: int
    root: bytes

    def text(self, extension: str = "") -> str:
        """Returns the text to sign. An extension is one more line, which ties the checkpoint to one file."""
        return f"{self.origin}\n{self.size}\n{to_base64(self.root)}\n" + (extension and f"{extension}\n")

    @classmethod
    def read(cls, note: str) -> Self:
        """Parses a note without checking its signature. Raises ValueError if it is not a checkpoint."""
        found = re.fullmatch(rf"{_TREE}{_EXTENSION}\n{_SIGNATURE}", note)
        if not found and note.count(SIGNATURE_MARK) > 1:
            raise ValueError("the checkpoint has more than one signature line; keep only the log's own")
        if not found:
            raise ValueError("this is not a checkpoint; `gateway audit checkpoint` prints one")
        return cls(found[1], int(found[2]), from_base64(found[3]))


def extension_of(note: str) -> str:
    """The extension line of a note that `Checkpoint.read` accepts. It is empty if there is none."""
    return note.split("\n")[3]


class Handover(NamedTuple):
    """A statement in which a signing key names its successor, and the tree at the time of the change."""

    successor: VerifierKey
    tree: Checkpoint

    def text(self) -> str:
        # The first line has spaces, which no origin has, so this cannot pass for a checkpoint.
        return f"credential-gateway key handover v1\n{self.successor}\n{self.tree.text()}"

    @classmethod
    def read(cls, note: str) -> Self:
        found = re.fullmatch(rf"credential-gateway key handover v1\n(\S+)\n{_TREE}\n{_SIGNATURE}", note)
        if not found:
            raise ValueError("this is not a key handover")
        return cls(VerifierKey.parse(found[1]), Checkpoint(found[2], int(found[3]), from_base64(found[4])))


def open_checkpoint(
    note: str, keys: Iterable[VerifierKey], handovers: Sequence[str] = (), *, extended: bool = False
) -> Checkpoint:
    """Returns the checkpoint if one of `keys`, or a successor of one, signed it. Raises ValueError if not.

    The handovers must form one unbroken line that ends at the key which signed. An extension line is refused,
    unless the caller says with `extended` that it checks that line itself.
    """
    checkpoint = Checkpoint.read(note)
    if extension_of(note) and not extended:
        raise ValueError("the checkpoint was signed for another file")
    trusted = [key for key in keys if key.name == checkpoint.origin]
    if not trusted:
        raise ValueError(f"the checkpoint is of the log {checkpoint.origin!r}, and no key given is")
    succession = _read_succession(handovers, checkpoint.origin)
    for signed, handover in zip(handovers, succession, strict=True):
        if any(key.signed(signed) for key in trusted):
            trusted.append(handover.successor)
    signer = next((key for key in trusted if key.signed(note)), None)
    if signer is None:
        raise ValueError("the checkpoint's signature was not made by the log's key")
    if succession and str(succession[-1].successor) != str(signer):
        # A retired key counts only for the tree that it handed over.
        handed_over = [
            each.tree for signed, each in zip(handovers, succession, strict=True) if signer.signed(signed)
        ]
        if checkpoint not in handed_over:
            raise ValueError("the checkpoint's signature was not made by the key that the handovers end at")
    return checkpoint


def _read_succession(handovers: Sequence[str], origin: str) -> list[Handover]:
    succession: list[Handover] = []
    for note in handovers:
        try:
            handover = Handover.read(note)
        except ValueError:
            raise ValueError("a key handover was altered") from None
        if (handover.successor.name, handover.tree.origin, _signer_of(note)[0]) != (origin,) * 3:
            raise ValueError("a key handover is of another log")
        if succession and not succession[-1].successor.signed(note):
            raise ValueError("a key handover was not signed by the key that the one before it names")
        succession.append(handover)
    return succession


def _signer_of(note: str) -> tuple[str, bytes]:
    """The name and the id of the key that a well-formed note claims to be signed by."""
    name, signature = note.rpartition(f"\n{SIGNATURE_MARK}")[2].split()
    return name, from_base64(signature)[:4]


def lacks_first_key(keys: Iterable[VerifierKey], handovers: Sequence[str]) -> bool:
    """Tells whether the first handover's signature is one that none of `keys` can check."""
    return bool(handovers) and not any(key.signed(handovers[0]) for key in keys)


def check_earlier_signature(note: str, keys: Sequence[VerifierKey], handovers: Sequence[str]) -> bool:
    """Checks the signature of an earlier checkpoint, given the handovers that `open_checkpoint` accepted.

    Raises ValueError if it is wrong. Returns False if it names the log's first key, which was not given.
    """
    if any(key.signed(note) for key in (*keys, *(Handover.read(each).successor for each in handovers))):
        return True
    if lacks_first_key(keys, handovers) and _signer_of(note) == _signer_of(handovers[0]):
        return False
    raise ValueError("the saved checkpoint's signature was not made by the log's key")
