import csv
import io
import json
import tracemalloc

import pytest
from pypdf import PdfReader

from gateway.audit.event import Event
from gateway.audit.queries.records import EventFilter
from gateway.investigation.export.cells import cell
from gateway.investigation.export.formats import MAX_METADATA_COLUMNS, exported
from tests.support.audit import log_in


async def whole(log, format):
    return b"".join([chunk async for chunk in exported(log.records, EventFilter(), format, "alice")])


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "  =1", "\n=1", "\uff1d1"]
)
def test_a_formula_stays_text(text):
    assert cell(text) == f"'{text}"


def test_numbers_and_plain_text_are_left_alone():
    assert [cell(value) for value in (-1, 0.5, "a=b", None, True, ["=1"])] == [
        -1,
        0.5,
        "a=b",
        None,
        "true",
        '["=1"]',
    ]


async def test_csv_loses_nothing_when_metadata_has_too_many_names(tmp_path):
    async with log_in(tmp_path) as log:
        junk = {f"name{number}": number for number in range(MAX_METADATA_COLUMNS + 50)}
        usual = Event(type="reported.tool", metadata={"target": 'a,"b"\r\nc'})
        await log.commit(Event(type="reported.junk", metadata={"data": junk}), usual, usual)
        rows = list(csv.DictReader(io.StringIO((await whole(log, "csv")).decode("utf-8-sig"), newline="")))
    assert rows[1]["metadata.target"] == 'a,"b"\r\nc'
    in_columns = {name: int(text) for name, text in rows[0].items() if name.startswith("metadata.data.")}
    assert in_columns | json.loads(rows[0]["metadata"]) == {
        f"metadata.data.{name}": junk[name] for name in junk
    }


async def test_memory_does_not_grow_with_the_export(tmp_path):
    async with log_in(tmp_path) as log:
        for _ in range(10):
            await log.commit(*[Event(type="reported.tool", metadata={"message": "x" * 2000})] * 1000)
        for format in ("ndjson", "json"):
            tracemalloc.start()
            size = sum([len(chunk) async for chunk in exported(log.records, EventFilter(), format, "alice")])
            _, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            assert peak < size * 0.7


async def test_a_pdf_shows_what_would_be_invisible_or_reversed(tmp_path):
    async with log_in(tmp_path) as log:
        await log.commit(
            Event(
                type="reported.note", metadata={"message": "Ελληνικά Tiếng Việt a\u202eb\u200bc\x1b \u05d0"}
            ),
            Event(type="reported.note", actor_id="W" * 500, metadata={"message": ") Tj ET \\ " * 300}),
        )
        (page,) = PdfReader(io.BytesIO(await whole(log, "pdf"))).pages
    text = page.extract_text().replace("\n", "")
    assert r"Ελληνικά Tiếng Việt a\u202eb\u200bc\x1b \u05d0" in text
    assert ") Tj ET \\" in text
