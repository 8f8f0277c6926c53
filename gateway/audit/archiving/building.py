"""Builds an archive and its receipt. One gateway's retention and the fleet's both use this builder.

An archive is a gzipped proof bundle (see `proving.bundle`). The caller chooses the records, and decides where
the finished file is kept.
"""

import asyncio
import gzip
import hashlib
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing, suppress
from pathlib import Path
from typing import IO, NamedTuple

from gateway.audit.archiving.receipts import receipt_event
from gateway.audit.archiving.removal import timestamp_of
from gateway.audit.event import Event
from gateway.audit.proving.bundle import Pages, RecordsChangedError, Signing, seq_of, with_proof
from gateway.audit.proving.chain_replay import Break
from gateway.audit.proving.notes import VerifierKey
from gateway.audit.queries.records import Chain
from gateway.audit.queries.throttle import ReadThrottle


class ArchivePage(NamedTuple):
    """Some of an archive's records, in the order of their seqs."""

    lines: list[bytes]
    timestamps: list[str]  # the receipt's `oldest` and `newest` are the least and the greatest of these

    @classmethod
    def of(cls, lines: list[bytes]) -> "ArchivePage":
        """Looks at every line, since the clock may have been set back anywhere among them."""
        timestamps = sorted(map(timestamp_of, lines))
        return cls(lines, timestamps[:1] + timestamps[-1:])


class BuiltArchive(NamedTuple):
    receipt: Event  # must be in the log before any of the records is removed
    seqs: list[int]
    newest: str


class UnverifiedArchiveError(ValueError):
    """The file that was written holds no records, or does not verify. It must not be kept."""

    def __init__(self, broken_at: Break | None) -> None:
        super().__init__(f"the archive does not verify: {broken_at}")
        self.broken_at = broken_at


async def build_archive(
    file: IO[bytes],
    chain: Chain,
    pages: AsyncGenerator[ArchivePage, None],
    *,
    categories: Sequence[str],
    keys: Sequence[VerifierKey],
    throttle: ReadThrottle,
    signing: Signing | None = None,
) -> BuiltArchive:
    """Writes the records with their proof to `file`, and then verifies the file against `keys`.

    `file` must be empty and have a path as its name. It is flushed, but neither synced nor closed. With
    `signing`, the archive also has a signed inventory. Raises UnverifiedArchiveError or MissingHash.
    """
    from gateway.audit.proving.verify_file import FileVerification

    seqs: list[int] = []
    timestamps: set[str] = set()

    async def lines() -> Pages:
        async with aclosing(pages):
            async for page in pages:
                seqs.extend(map(seq_of, page.lines))
                timestamps.update(page.timestamps)
                yield page.lines

    with suppress(RecordsChangedError):  # then the file does not verify, and the verdict says where
        await _compress(with_proof(chain, lines(), signing), file)
    file.flush()
    path = Path(file.name)
    verdict = await FileVerification(path, keys, throttle=throttle).run()
    if verdict.broken_at or verdict.checked_entries != len(seqs) or not seqs:
        raise UnverifiedArchiveError(verdict.broken_at)
    receipt = receipt_event(
        chain.origin,
        seqs,
        oldest=min(timestamps),
        newest=max(timestamps),
        categories=categories,
        file=f"{seqs[0]:012d}-{seqs[-1]:012d}.ndjson.gz",
        size=file.tell(),
        sha256=await asyncio.to_thread(file_sha256, path),
    )
    return BuiltArchive(receipt, seqs, max(timestamps))


async def _compress(pieces: AsyncGenerator[bytes, None], file: IO[bytes]) -> None:
    with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file) as compressed:
        async with aclosing(pieces):
            async for piece in pieces:
                await asyncio.to_thread(compressed.write, piece)


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
