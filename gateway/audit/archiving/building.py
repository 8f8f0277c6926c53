"""Makes an archive of shipped records, in the format of a gateway's own."""

import asyncio
import gzip
import hashlib
import tempfile
from collections.abc import AsyncGenerator
from contextlib import aclosing
from pathlib import Path
from typing import NamedTuple

from gateway.audit.archiving.receipts import NEVER_REMOVED, voucher
from gateway.audit.event import Event
from gateway.audit.proving.bundle import with_proof
from gateway.audit.proving.notes import VerifierKey
from gateway.audit.proving.verify import Verification
from gateway.audit.proving.verify_file import FileVerification
from gateway.audit.queries.records import EventFilter, Record, Records, read_record
from gateway.audit.queries.throttle import ReadThrottle

MAX_PACKED_BYTES = 32 * 1024**2  # before compression; an archive passes through memory whole


class Packed(NamedTuple):
    voucher: Event
    content: bytes


async def pack(records: Records, due: EventFilter, scratch: Path, pace: ReadThrottle) -> Packed:
    """The oldest of one log's `due` records. Raises ValueError or MissingHash if they do not verify."""
    chain = await records.chain(due.log)
    key = VerifierKey.parse((await chain.keys())[-1])
    seqs: list[int] = []
    times: list[str] = []

    async def pages() -> AsyncGenerator[list[bytes], None]:
        room = MAX_PACKED_BYTES
        async with aclosing(records.lines(due)) as all_due:
            async for lines in all_due:
                read = [(line, read_record(line, chain.origin)) for line in lines]
                read = [(line, record) for line, record in read if record.type not in NEVER_REMOVED]
                if not all(_is_due(record, due) for _, record in read):
                    raise ValueError("a record's index columns say that it is due, and its line does not")
                seqs.extend(record.seq for _, record in read)
                times.extend(record.timestamp for _, record in read)
                yield [line for line, _ in read]
                if (room := room - sum(map(len, lines))) <= 0:
                    return

    with tempfile.NamedTemporaryFile(dir=scratch, prefix=".archive-") as file:
        with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file) as compressed:
            async with aclosing(with_proof(chain, pages())) as pieces:
                async for piece in pieces:
                    await asyncio.to_thread(compressed.write, piece)
        file.flush()
        verdict = await FileVerification(Path(file.name), [key], pace=pace).run()
        if verdict.broken_at or verdict.checked_entries != len(seqs) or not seqs:
            raise ValueError(f"the records from {due.start_seq} on do not verify: {verdict.broken_at}")
        content = await asyncio.to_thread(Path(file.name).read_bytes)
    stored = Verification(chain, pace=pace, other_log=records.chain)
    if broken_at := (await stored.of_range(due.start_seq or 1, seqs[-1])).broken_at:
        raise ValueError(f"record {broken_at.seq} does not verify: {broken_at.reason}")
    event = voucher(
        chain.origin,
        seqs,
        oldest=min(times),
        newest=max(times),
        categories=due.matches()["category"],
        file=f"{seqs[0]:012d}-{seqs[-1]:012d}.ndjson.gz",
        size=len(content),
        sha256=hashlib.sha256(content).hexdigest(),
    )
    return Packed(event, content)


def _is_due(record: Record, due: EventFilter) -> bool:
    """Or an edited timestamp column would get a recent record removed, with a genuine voucher."""
    return record.category in due.matches()["category"] and bool(due.end_time and record.time < due.end_time)
