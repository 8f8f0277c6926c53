"""Events as a stream of bytes, oldest first. Memory stays flat, and `Records` gives way to the proxy.

An export that fails midway ends as a broken transfer. CSV is UTF-8 with a byte order mark. Its columns are
the commonest paths of that export's metadata, and the rest is JSON in the last column.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing
from typing import Any, NamedTuple

import msgspec

from gateway.audit.proving.bundle import Signing, with_proof
from gateway.audit.proving.keys import LogKeyFile
from gateway.audit.queries.records import EventFilter, Record, Records
from gateway.audit.times import format_time
from gateway.config.investigation import ExportFormat
from gateway.investigation.export.cells import BOM, csv_rows
from gateway.investigation.export.ocsf import api_activity
from gateway.investigation.reports.citing import scope_of
from gateway.investigation.reports.events import event_listing
from gateway.investigation.reports.rendering import as_pdf

BATCH = 16  # records to a chunk; converting them holds the event loop for under a millisecond
MAX_METADATA_COLUMNS = 200
MAX_COUNTED_PATHS = 5000
FLATTENED_DEPTH = 3
# These come last, so that the columns of release 0.1.0 keep their places.
_LATER_COLUMNS = ("span_id", "actor_scopes")
RECORD_COLUMNS = (
    *(name for name in Record.__struct_fields__ if name not in ("metadata", *_LATER_COLUMNS)),
    *_LATER_COLUMNS,
)

Chunks = AsyncGenerator[bytes, None]


class FileType(NamedTuple):
    media_type: str
    extension: str


FILE_TYPES: dict[ExportFormat, FileType] = {
    "ndjson": FileType("application/x-ndjson", "ndjson"),
    "json": FileType("application/json", "json"),
    "csv": FileType("text/csv; charset=utf-8", "csv"),
    "ocsf": FileType("application/x-ndjson", "ocsf.ndjson"),
    "pdf": FileType("application/pdf", "pdf"),
}


def exported(
    records: Records,
    events: EventFilter,
    format: ExportFormat,
    author: str,
    proof: bool = False,
    keys: LogKeyFile | None = None,
) -> Chunks:
    """Streams the events in this format, or with `proof` as stored lines with the hashes that prove them.

    `keys` sign the inventory of an export with proof, if the log is theirs.
    """
    if proof:
        return _proved(records, events, keys)
    if format == "pdf":
        return _pdf(records, events, author)
    return {"ndjson": _ndjson, "json": _json, "csv": _csv, "ocsf": _ocsf}[format](records, events)


def times_of(events: EventFilter) -> dict[str, str]:
    times = {"start_time": events.start_time, "end_time": events.end_time}
    return {name: format_time(time) for name, time in times.items() if time}


async def _proved(records: Records, events: EventFilter, keys: LogKeyFile | None) -> Chunks:
    """The stored lines of one log, with the hashes and the checkpoint that prove them."""
    chain = await records.chain(events.log)
    of_one_log = events.but(log=chain.origin)
    signing = Signing(keys, scope_of(events) | times_of(events), records.seqs(of_one_log)) if keys else None
    async with (
        aclosing(records.lines(of_one_log)) as pages,
        aclosing(with_proof(chain, pages, signing)) as chunks,
    ):
        async for chunk in chunks:
            yield chunk


async def _ndjson(records: Records, events: EventFilter) -> Chunks:
    async with aclosing(records.lines(events)) as pages:
        async for lines in pages:
            yield b"\n".join([*lines, b""])


async def _json(records: Records, events: EventFilter) -> Chunks:
    separator = b"[\n"
    async with aclosing(_batches(records, events)) as batches:
        async for batch in batches:
            yield separator + b",\n".join(map(msgspec.json.encode, batch))
            separator = b",\n"
    yield b"\n]\n" if separator == b",\n" else b"[]\n"


async def _ocsf(records: Records, events: EventFilter) -> Chunks:
    encoder = msgspec.json.Encoder()
    async with aclosing(_batches(records, events)) as batches:
        async for batch in batches:
            yield encoder.encode_lines(map(api_activity, batch))


async def _csv(records: Records, events: EventFilter) -> Chunks:
    """Streams CSV. The events are read twice, because the header has a column for each common metadata path.

    The paths that have no column go in the column `metadata`.
    """
    paths = await _commonest_paths(records, events)
    yield BOM + csv_rows([(*RECORD_COLUMNS, *paths, "metadata")])
    async with aclosing(_batches(records, events)) as batches:
        async for batch in batches:
            yield csv_rows(_csv_row(record, paths) for record in batch)


def _csv_row(record: Record, paths: list[str]) -> list[object]:
    flat = dict(_flattened(record.metadata))
    own = [getattr(record, name) for name in RECORD_COLUMNS]
    return [*own, *[flat.pop(path, None) for path in paths], flat or None]


async def _commonest_paths(records: Records, events: EventFilter) -> list[str]:
    uses: Counter[str] = Counter()
    async with aclosing(_batches(records, events)) as batches:
        async for batch in batches:
            paths = [path for record in batch for path, _ in _flattened(record.metadata)]
            uses.update(paths if len(uses) < MAX_COUNTED_PATHS else uses.keys() & paths)
    return sorted(path for path, _ in uses.most_common(MAX_METADATA_COLUMNS))


def _flattened(
    values: dict[str, Any], prefix: str = "metadata", depth: int = FLATTENED_DEPTH
) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        # A name with a dot in it would otherwise take the place of a nested one.
        if type(value) is dict and value and depth > 1 and "." not in "".join(value):
            yield from _flattened(value, f"{prefix}.{name}", depth - 1)
        else:
            yield f"{prefix}.{name}", value


async def _pdf(records: Records, events: EventFilter, author: str) -> Chunks:
    yield await as_pdf(await event_listing(records, events, author))


async def _batches(records: Records, events: EventFilter) -> AsyncGenerator[list[Record], None]:
    batch = []
    async with aclosing(records.scan(events)) as scan:
        async for record in scan:
            batch.append(record)
            if len(batch) == BATCH:
                yield batch
                batch = []
                await asyncio.sleep(0)
    if batch:
        yield batch
