"""Each change to a signed file makes it invalid, or leaves what a reader sees as it was."""

import asyncio
import gzip
import json
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from gateway.audit.event import Event
from gateway.audit.proving import merkle
from gateway.audit.proving.bundle import RecordsChangedError, Signing, with_proof
from gateway.audit.proving.chain_replay import Broken, ChainReplay
from gateway.audit.proving.file_lines import MAX_LINE
from gateway.audit.proving.notes import Checkpoint, Handover, SigningKey
from gateway.audit.proving.offline import verify_path
from gateway.audit.proving.self_signed import SelfSignedEvent
from gateway.audit.proving.verify import Verification
from gateway.audit.proving.verify_file import FileVerification, Unverifiable
from gateway.audit.queries.records import EventFilter
from gateway.investigation.export.formats import exported
from tests.support.audit import log_in, tamper
from tests.support.mutation import (
    altered_notes,
    bit_flips,
    compact,
    omitted_in_place_of,
    text_flips,
    with_spare_bit,
)

CHOSEN = EventFilter(owner_id="ann")  # records 1, 4, 5 and 6


async def joined(chunks):
    return b"".join([chunk async for chunk in chunks])


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")

    async def write():
        async with log_in(folder) as log:
            made = SimpleNamespace(folder=folder, first=log.keys.signer)
            owners = ["ann", "bob", "bob", "ann", "ann", "ann"]
            await log.record(*(Event(type="auth.login", owner_id=owner) for owner in owners))
            made.early = log.writer.tip.note
            for _ in range(2):
                await log.rotate_key(Event(type=""))
            made.last, made.head, made.handovers = log.keys.signer, log.writer.tip.note, log.keys.handovers
            made.export = await joined(exported(log.records, CHOSEN, "ndjson", "ann", True, log.keys))
            made.format_1 = await joined(exported(log.records, CHOSEN, "ndjson", "ann", True))
            metadata = {"format": "ndjson", "handovers": list(log.keys.handovers)}
            await log.record(SelfSignedEvent(type="audit.exported", actor_id="ann", metadata=metadata))
            made.plain = await joined(exported(log.records, EventFilter(), "ndjson", "ann"))
            metadata["checkpoint"] = log.writer.tip.note
            await log.record(Event(type="audit.exported", actor_id="ann", metadata=metadata))
            made.plain_unsigned = await joined(exported(log.records, EventFilter(), "ndjson", "ann"))
            return made

    return asyncio.run(write())


@pytest.fixture
def verdict_on(log, tmp_path):
    async def verdict_on(data, saved=None, key=log.first):
        (tmp_path / "file").write_bytes(data)
        return await FileVerification(tmp_path / "file", [key.verifier], saved).run()

    return verdict_on


@pytest.fixture
def accepted(verdict_on):
    async def accepted(mutants, **options):
        """Those on which the command would exit with 0."""
        found = []
        for mutant in mutants:
            try:
                verdict = await verdict_on(mutant, **options)
            except Unverifiable:
                continue
            if verdict.valid and not verdict.unsigned_entries:
                found.append(mutant)
        return found

    return accepted


def changed_lines(line):
    """What could be written in a line's place."""
    yield from (b"", line + b"\n" + line, line + line, b"\n" + line, line + b"\n{}")
    for space in (b" ", b"\t", b"\x0b", b"\x0c", b"\0", b"\r\r", b"\xef\xbb\xbf" * 2, "\u2028".encode()):
        yield from (line + space, space + line)
    for name, value in {"seq": 6, "type": "action.authorized", **json.loads(line)}.items():
        member = compact({name: value})[1:-1]
        yield from (line[:-1] + b"," + member + b"}", line.replace(b",", b"," + member + b",", 1))
    for old, new in [(b":", b": "), (b",", b",\r"), (b"[", b"[ "), (b'es"', rb'e\u0073"'), (b"],", b".0],")]:
        if old in line:
            yield line.replace(old, new, 1)


def structural_mutants(data):
    lines = data.splitlines()
    for at in sorted({0, 1, 2, len(lines) - 2, len(lines) - 1}):
        line = lines[at]
        before, after = lines[:at], lines[at + 1 :]
        for changed in changed_lines(line):
            yield b"\n".join([*before, *filter(None, [changed]), *after])
        if after:
            yield b"\n".join([*before, line])
            yield b"\n".join([*before, after[0], line, *after[1:]])
            for separator in (b"", b" ", b"\r", b"\x1e", "\u2028".encode(), "\x85".encode()):
                yield b"\n".join([*before, line + separator + after[0], *after[1:]])


def with_header(data, **members):
    header, _, rest = data.partition(b"\n")
    return compact(json.loads(header) | members) + b"\n" + rest


def with_line(data, at, *new):
    lines = data.splitlines()
    return b"\n".join([*lines[:at], *new, *lines[at + 1 :]])


@pytest.mark.parametrize("name", ["export", "format_1", "plain"])
async def test_no_bit_and_no_line_of_a_file_can_be_changed(log, accepted, name):
    data = getattr(log, name)
    assert await accepted([data]) == [data]
    assert await accepted(bit_flips(data)) == []
    assert await accepted(structural_mutants(data)) == []


async def test_the_newest_key_alone_checks_every_bit_of_an_exports_header(log, accepted, verdict_on):
    header, _, rest = log.export.partition(b"\n")
    assert (await verdict_on(log.export, key=log.last)).unchecked == ()
    assert await accepted((flipped + b"\n" + rest for flipped in bit_flips(header)), key=log.last) == []


async def test_a_changed_archive_is_invalid_or_has_the_same_content(log, accepted):
    archive = gzip.compress(log.export)
    assert {gzip.decompress(mutant) for mutant in await accepted([archive, *bit_flips(archive)])} == {
        log.export
    }
    half = log.export.index(b'{"seq":5')
    commented = archive[:3] + b"\x10" + archive[4:10] + b'{"seq":6}\0' + archive[10:]
    mutants = [
        gzip.compress(log.export[:half]) + gzip.compress(log.export[half:]),
        *(archive + tail for tail in (gzip.compress(b""), b"\0", b"\x50\x2a\x4d\x18\0\0\0\0", b'{"seq":6}')),
        *(archive[:-cut] for cut in range(1, 12)),
        commented,
    ]
    assert await accepted(mutants) == []


async def test_a_record_cannot_be_hidden_behind_its_hash(log, accepted, verdict_on):
    record = log.export.splitlines()[4]
    hidden = with_line(log.export, 4, omitted_in_place_of(record))
    assert "made with 4 records, and it has 3" in (await verdict_on(hidden)).broken_at.reason
    note = json.loads(hidden.splitlines()[0])["checkpoint"]
    stripped = note.replace(note.split("\n")[3] + "\n", "")
    others = log.plain.splitlines()[1:3]
    swapped = with_line(hidden, 2, others[0], omitted_in_place_of(others[1]))
    downgraded = [with_header(hidden, version=1, checkpoint=each) for each in (note, stripped)]
    assert await accepted([swapped, *downgraded, with_header(hidden, checkpoint=log.head)]) == []


async def test_a_verdict_gives_the_signed_filter_or_says_what_is_not_signed(log, verdict_on):
    new, old = await verdict_on(log.export), await verdict_on(log.format_1)
    assert (new.filter, new.unchecked, old.filter) == ({"owner_id": "ann"}, (), None)
    assert ["taken out" in part for part in old.unchecked] == [True]
    assert "handovers from before" in (await verdict_on(log.format_1, key=log.last)).unchecked[1]
    assert (await verdict_on(log.plain)).unchecked == ()
    assert "who made the export" in (await verdict_on(log.plain_unsigned)).unchecked[0]


async def test_an_unsigned_own_record_must_still_be_the_record_of_an_export(log, accepted):
    *_, own = lines = log.plain_unsigned.splitlines()
    changes = [
        (b'"id":', b'"type":"action.authorized","id":'),
        (b'"actor_id"', b'"approved_by":"bob","actor_id"'),
        (b'"success"', b'"failure"'),
        (b'"format"', b'"path":"/pay","format"'),
    ]
    assert await accepted([log.plain_unsigned]) != []
    assert await accepted(b"\n".join([*lines[:-1], own.replace(*change)]) for change in changes) == []


async def test_a_run_of_hashes_has_one_spelling(log, accepted):
    run = json.loads(log.format_1.splitlines()[2])
    left, right = run["hashes"]
    split = [compact({"omitted": [2, 2], "hashes": [left]}), compact({"omitted": [3, 3], "hashes": [right]})]
    mutants = [
        with_line(log.format_1, 2, *split),
        with_line(log.format_1, 2, compact(run | {"hashes": [with_spare_bit(left), right]})),
        with_line(log.plain, 2, omitted_in_place_of(log.plain.splitlines()[2])),
    ]
    assert await accepted(mutants) == []


def test_bytes_cannot_move_between_neighbouring_hashes():
    """Their parent is the hash of the two joined, so it would stay the same."""
    left, right = merkle.leaf_hash(b"1"), merkle.leaf_hash(b"2")
    assert not merkle.check_inclusion(left[:-1], 0, 2, [left[-1:] + right], merkle.node_hash(left, right))
    with pytest.raises(Broken, match="damaged"):
        ChainReplay().skip(left[:-1])


@pytest.mark.parametrize("name", ["export", "format_1"])
async def test_a_header_takes_no_other_note_or_handover(log, accepted, name):
    data = getattr(log, name)
    first, second = log.handovers
    stranger = SigningKey(log.first.verifier.name, bytes(32))
    made_up = stranger.sign(Handover(stranger.verifier, Checkpoint.read(log.early)).text())
    lists = [[second, first], [first, first, second], [first, second, second], [second], [], ["approved"]]
    lists += [[*log.handovers[:at], extra, *log.handovers[at:]] for at in range(3) for extra in (made_up, "")]
    lists += [[note, second] for note in altered_notes(first)] + [
        [first, note] for note in altered_notes(second)
    ]
    notes = altered_notes(json.loads(data.splitlines()[0])["checkpoint"])
    mutants = [with_header(data, handovers=each) for each in lists]
    assert await accepted(mutants + [with_header(data, checkpoint=note) for note in notes]) == []


async def test_a_retired_key_signs_nothing_after_its_handover(log, verdict_on):
    note = log.first.sign(Checkpoint.read(log.head).text())
    assert (
        "handovers end at" in (await verdict_on(with_header(log.format_1, checkpoint=note))).broken_at.reason
    )


async def test_no_bit_of_a_saved_checkpoint_can_be_changed(log, verdict_on):
    assert (await verdict_on(log.export, log.early)).valid
    for note in [*text_flips(log.early), *altered_notes(log.early)]:
        try:
            assert not (await verdict_on(log.export, note)).valid, note
        except (ValueError, Unverifiable):
            continue
    assert "first key" in (await verdict_on(log.export, log.early, log.last)).unchecked[0]
    stranger = SigningKey(log.first.verifier.name, bytes(32)).sign(Checkpoint.read(log.early).text())
    assert "signature" in (await verify_path(log.folder, [log.last.verifier], stranger)).broken_at.reason


@pytest.mark.parametrize(
    "save",
    [
        lambda data: data + b"\r\n\n",
        lambda data: data.replace(b"\n", b"\r\n").decode().encode("utf-16"),
        lambda data: gzip.compress(data.decode().encode("utf-16-be")),
        lambda data: gzip.compress(b"\xef\xbb\xbf" + data),
    ],
)
async def test_a_file_as_people_save_it_gives_the_same_verdict(log, verdict_on, save):
    assert await verdict_on(save(log.export)) == await verdict_on(log.export)


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda data: data.replace(b"\n", b"\r"), "carriage return"),
        (lambda data: data.replace(b"\n", b"\r").decode().encode("utf-16"), "carriage return"),
        (lambda data: data.replace(b"}\n", b"} \n"), "white space"),
        (lambda data: data.replace(b"\n", b"\n\n"), "line 2 is empty"),
        (lambda data: data.replace(b"\n", b"\n\xef\xbb\xbf", 1), "byte order mark"),
        (lambda data: data.decode().encode("cp1252"), "another encoding"),
        (lambda data: data.decode().encode("utf-16") + b"\0\xd8", "UTF-16"),
        (lambda data: data.replace(b"\n", b" " * MAX_LINE, 1), "longer than any"),
    ],
)
async def test_other_ways_of_saving_are_named(log, verdict_on, save, cause):
    assert cause in (await verdict_on(save(log.export))).broken_at.reason


async def test_an_export_whose_records_go_meanwhile_breaks_off(log, tmp_path):
    async with log_in(shutil.copytree(log.folder, tmp_path / "copy")) as opened:
        signing = Signing(opened.keys, {}, opened.records.seqs(CHOSEN))
        with pytest.raises(RecordsChangedError):
            await joined(with_proof(opened.chain, opened.records.lines(CHOSEN.but(start_seq=2)), signing))


async def test_an_export_does_not_get_a_forged_head_signed(log, tmp_path, verdict_on):
    async with log_in(copy := shutil.copytree(log.folder, tmp_path / "copy")) as opened:
        tree = opened.writer.tip.tree
        tamper(copy, f"UPDATE head SET checkpoint = '{SigningKey(tree.origin, bytes(32)).sign(tree.text())}'")
        data = await joined(exported(opened.records, CHOSEN, "ndjson", "ann", True, opened.keys))
    assert "signature" in (await verdict_on(data)).broken_at.reason


async def test_no_cell_of_a_database_can_be_changed(log, tmp_path):
    with closing(sqlite3.connect(log.folder / "audit.db")) as database:
        facets = [name for _, name, *_ in database.execute("PRAGMA table_info(facets)")][1:]
    scripts = [f"UPDATE facets SET {name} = 'other' WHERE facet = 1" for name in facets]
    scripts += [f"UPDATE head SET {name} = {name} || 'x'" for name in ("checkpoint", "edge", "handovers")]
    scripts += ["UPDATE head SET checkpoint = checkpoint || '\u2014 auditor.example AAAAAAAA' || char(10)"]
    scripts += [
        f"UPDATE events SET line = line || {tail} WHERE seq = 2" for tail in ("' '", "char(0) || 'x'")
    ]
    scripts += ["UPDATE head SET handovers = json_insert(handovers, '$[#]', 'approved')"]
    for number, script in enumerate(scripts):
        tamper(copy := shutil.copytree(log.folder, tmp_path / str(number)), script)
        for key in (log.first, log.last):
            assert not (await verify_path(copy, [key.verifier])).valid, script


async def test_the_gateway_finds_a_handover_that_was_dropped_from_its_log(log, tmp_path):
    async with log_in(copy := shutil.copytree(log.folder, tmp_path / "copy")) as opened:
        assert (await Verification(opened.chain).of_range()).valid
        tamper(copy, "UPDATE head SET handovers = json_remove(handovers, '$[0]')")
        assert not (await Verification(opened.chain).of_range()).valid
