"""The evidence file: a page that verifies, a bundle for each log, and a seal over all of them.

    <!doctype html> … the verifier, the same in every file of a release …
    <plaintext id="evidence" hidden>
    {"format":"credential-gateway/proof",…}      a bundle, and then those of the other logs
    {"format":"credential-gateway/evidence","version":1,"checkpoint":"…","handovers":[]}

Nothing ends a `plaintext` element, so no record can become markup. The last line is the seal: a checkpoint of
the exporting gateway's log, whose extension line holds the hashes of all that comes before it. So no log can
be dropped, and no bundle rewritten in a format that signs less.
"""

import json
from collections.abc import AsyncGenerator
from contextlib import aclosing
from hashlib import sha256
from typing import Literal, Self

import msgspec

from gateway.audit.proving.inventory import digest_of
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.proving.notes import Checkpoint
from gateway.audit.proving.proofs import MissingHash
from gateway.audit.queries.records import Chain
from gateway.errors import GatewayError

PAGE_END = b'<plaintext id="evidence" hidden>'
SEAL_START = b'{"format":"credential-gateway/evidence"'
PREFIX = "credential-gateway/evidence "
# A browser holds the whole file in memory.
MAX_SIZE = 128 * 1024**2
MAX_RECORDS = 100_000


class Seal(msgspec.Struct, frozen=True):
    format: Literal["credential-gateway/evidence"]
    version: Literal[1]
    checkpoint: str
    handovers: tuple[str, ...]


class Digests(msgspec.Struct, frozen=True):
    """The SHA-256 of each part of the file. Every line is hashed with one line feed after it."""

    page_sha256: str
    bundles_sha256: str
    handovers_sha256: str  # of the seal's own, joined


class Statement(Digests, frozen=True, forbid_unknown_fields=True):
    """What the seal signs."""

    made_at: str
    made_by: str
    filter: dict[str, str]

    def extension(self) -> str:
        return PREFIX + json.dumps(msgspec.structs.asdict(self), separators=(",", ":"))

    @classmethod
    def read(cls, extension: str) -> Self:
        """Parses a checkpoint's extension line. Raises ValueError if it is not a seal's."""
        if not extension.startswith(PREFIX):
            raise ValueError("the seal's checkpoint was signed for another file")
        try:
            return msgspec.json.decode(extension.removeprefix(PREFIX), type=cls)
        except msgspec.DecodeError:
            raise ValueError("the seal is from a newer version") from None


async def sealed(
    page: bytes,
    bundles: AsyncGenerator[bytes, None],
    own_log: Chain,
    keys: LogKeyFile,
    *,
    made_at: str,
    made_by: str,
    filter: dict[str, str],
) -> AsyncGenerator[bytes, None]:
    """Yields an evidence file in pieces. Raises TOO_LARGE before it would pass MAX_SIZE."""
    digest, size = sha256(), len(page)
    async with aclosing(bundles):
        first = await anext(bundles)  # so that an early failure comes before any byte
        yield page
        piece: bytes | None = first
        while piece is not None:
            digest.update(piece)
            _require_room(size := size + len(piece))
            yield piece
            piece = await anext(bundles, None)
    head = (await own_log.head()).checkpoint
    if not keys.has_signed(head):  # the key signs a tree again only if it has signed it before
        raise MissingHash(1)
    digests = sha256(page).hexdigest(), digest.hexdigest(), digest_of(keys.handovers)
    statement = Statement(*digests, made_at, made_by, filter)
    note = keys.signer.sign(Checkpoint.read(head).text(statement.extension()))
    seal = msgspec.json.encode(Seal("credential-gateway/evidence", 1, note, keys.handovers)) + b"\n"
    _require_room(size + len(seal))
    yield seal


def _require_room(size: int) -> None:
    if size > MAX_SIZE:
        message = f"An evidence file holds {MAX_SIZE >> 20} MiB. Narrow the filter, or export with proof."
        raise GatewayError("TOO_LARGE", message, limit=MAX_SIZE)
