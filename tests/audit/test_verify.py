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
from gateway.audit.proving.bundle import with_proof
from gateway.audit.proving.notes import Checkpoint, SigningKey, open_checkpoint
from gateway.audit.proving.offline import verify_path
from gateway.audit.proving.proofs import MissingHash
from gateway.audit.proving.verify import Verification
from gateway.audit.proving.verify_file import Unverifiable
from gateway.audit.queries.records import EventFilter
from gateway.errors import StartupError
from tests.support.audit import log_in, tamper

SIZE = 1100  # more than one page


def events(count):
    return [
        Event(type="action.denied", owner_id=f"user{n % 7}", metadata={"status": 403}) for n in range(count)
    ]


async def export(log, **conditions):
    return b"".join(
        [piece async for piece in with_proof(log.chain, log.records.lines(EventFilter(**conditions)))]
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")

    async def write():
        async with log_in(folder) as log:
            await log.record(*events(100))
            early = log.writer.tip.note
        shutil.copy(folder / "audit.db", folder / "older.db")
        async with log_in(folder) as log:
            await log.record(*events(SIZE - 100))
            return SimpleNamespace(
                folder=folder,
                keys=[log.keys.signer.verifier],
                early=early,
                latest=log.writer.tip.note,
                whole=await export(log),
                filtered=await export(log, owner_id="user3"),
            )

    return asyncio.run(write())


@pytest.fixture
def copy(written, tmp_path):
    return shutil.copytree(written.folder, tmp_path / "copy")


def edit(seq, old="403", new="200"):
    return f"UPDATE events SET line = replace(line, '\"status\":{old}', '\"status\":{new}') WHERE seq = {seq}"


TAMPERING = {
    "the first record is edited": (edit(1), 1),
    "a field is edited": (edit(500), 500),
    "the last of a page is edited": (edit(1024), 1024),
    "the last but one is edited": (edit(SIZE - 1), SIZE - 1),
    "the last record is edited": (edit(SIZE), SIZE),
    "an indexed field is edited": ("UPDATE events SET line = replace(line, 'user', 'x') WHERE seq = 77", 77),
    "a link is edited": (
        "UPDATE events SET line = replace(line, 'hash\":\"', 'hash\":\"0') WHERE seq = 9",
        9,
    ),
    "a line is split": ("UPDATE events SET line = replace(line, ',', ',' || char(10)) WHERE seq = 9", 9),
    "a row is replaced": ("REPLACE INTO events SELECT 9, facet, line FROM events WHERE seq = 2", 9),
    "a row is removed": ("DELETE FROM events WHERE seq = 500", 500),
    "the tail is cut": ("DELETE FROM events WHERE seq > 1000", 1001),
    "every row is removed": ("DELETE FROM events", 1),
    "rows are swapped": (
        "UPDATE events SET seq = -seq WHERE seq IN (40, 47); UPDATE events SET seq = 87 + seq WHERE seq < 0",
        40,
    ),
    "a row is inserted": (
        """UPDATE events SET seq = -seq - 1 WHERE seq >= 60; UPDATE events SET seq = -seq WHERE seq < 0;
        INSERT INTO events SELECT 60, facet, line FROM events WHERE seq = 59""",
        60,
    ),
    "a row is appended": ("INSERT INTO events SELECT 1101, facet, line FROM events WHERE seq = 9", 1101),
    "a row is put first": ("INSERT INTO events SELECT 0, facet, line FROM events WHERE seq = 9", 0),
    "a row is hidden from filters": ("UPDATE events SET facet = 2 WHERE seq = 302 - 1", 301),
    "a row is hidden by its facet's type": (
        "UPDATE events SET facet = CAST(facet AS BLOB) WHERE seq = 301",
        301,
    ),
    "a row is hidden by its line's type": (
        "UPDATE events SET line = CAST(line AS BLOB) WHERE seq = 550",
        550,
    ),
    "a row has a second hash": ("INSERT INTO removed VALUES (70, zeroblob(32), 1)", 70),
    "the head is emptied": (
        "DROP TABLE head; CREATE TABLE head AS SELECT NULL checkpoint, NULL edge, NULL handovers",
        1,
    ),
    "a row is hidden from a filter on rules": ("UPDATE facets SET rule = 'other' WHERE facet = 3", 3),
    "a facet is edited": ("UPDATE facets SET owner_id = 'nobody' WHERE facet = 3", 3),
    "a stored hash is edited": ("UPDATE nodes SET hash = 'ff' WHERE (level, position) = (5, 2)", 65),
    "the head is removed": ("DELETE FROM head", 1),
    "the head claims less": (
        "UPDATE head SET checkpoint = replace(checkpoint, '1100' || char(10), '9' || char(10))",
        9,
    ),
    "an index is redefined": ("DROP INDEX events_by_run; CREATE INDEX events_by_run ON events (seq)", 1),
}


async def test_an_untouched_log_verifies(written):
    verdict = await verify_path(written.folder, written.keys, written.early, thorough=True)
    assert (verdict.valid, verdict.total_entries, verdict.checked_entries) == (True, SIZE, SIZE)


@pytest.mark.parametrize("tampering", TAMPERING)
async def test_verification_fails_and_says_where(written, copy, tampering):
    script, seq = TAMPERING[tampering]
    tamper(copy, script)
    verdict = await verify_path(copy, written.keys)
    assert not verdict.valid
    assert verdict.broken_at.seq == seq, verdict.broken_at


@pytest.mark.parametrize(
    ("also", "seq", "reason"),
    [
        ((), 481, "one of records 481 to 512"),
        (("nodes",), 1, "one of records 1 to 1024"),
        (("nodes", "head"), SIZE, "signature"),
    ],
)
async def test_hashes_recomputed_without_the_key_do_not_pass(written, copy, also, seq, reason):
    tamper(copy, edit(500))
    with closing(sqlite3.connect(copy / "audit.db")) as database, database:
        frontier, hash = merkle.Frontier(), bytes(32)
        for at, line in database.execute("SELECT seq, line FROM events").fetchall():
            line = f'{line[:-66]}{hash.hex()}"}}'
            database.execute("UPDATE events SET line = ? WHERE seq = ?", (line, at))
            hash = merkle.leaf_hash(line.encode())
            edge = merkle.TreeEdge.pack(frontier, hash)
            frontier.push(hash)
        if "nodes" in also:
            nodes = [(*node, hash.hex()) for node, hash in frontier.take_completed().items()]
            database.executemany("REPLACE INTO nodes VALUES (?, ?, ?)", nodes)
        if "head" in also:
            origin = written.keys[0].name
            note = SigningKey(origin, bytes(32)).sign(Checkpoint(origin, SIZE, frontier.root()).text())
            database.execute("UPDATE head SET checkpoint = ?, edge = ?", (note, edge))
    broken = (await verify_path(copy, written.keys)).broken_at
    assert broken.seq == seq
    assert reason in broken.reason


async def test_an_older_copy_passes_alone_and_fails_against_a_saved_checkpoint(written):
    assert (await verify_path(written.folder / "older.db", written.keys)).valid
    broken = (await verify_path(written.folder / "older.db", written.keys, written.latest)).broken_at
    assert broken.seq == 101
    assert "older copy" in broken.reason


async def test_a_fork_fails_against_a_saved_checkpoint_and_at_the_start(written, copy):
    (copy / "older.db").replace(copy / "audit.db")
    (copy / "audit.checkpoint").unlink()
    async with log_in(copy) as log:
        await log.record(*events(SIZE))
    assert (
        "not those of the saved" in (await verify_path(copy, written.keys, written.latest)).broken_at.reason
    )
    (copy / "audit.checkpoint").write_text(written.latest)
    with pytest.raises(StartupError, match="not the one that was here before"):
        await log_in(copy).__aenter__()


async def test_a_range_is_judged_by_its_own_records(written, copy):
    tamper(copy, edit(500))
    for choice, checked in [({"end_seq": 499}, 499), ({"start_seq": 501}, 600), ({"limit": 10}, 10)]:
        verdict = await verify_path(copy, written.keys, **choice)
        assert (verdict.valid, verdict.checked_entries) == (True, checked)
    for first, last in [(500, 500), (490, 500), (500, 510)]:
        assert (await verify_path(copy, written.keys, start_seq=first, end_seq=last)).broken_at.seq == 500


async def test_a_users_records_are_proven_apart_from_the_rest(copy):
    tamper(copy, edit(104))  # user3's
    async with log_in(copy) as log:
        own, others = [
            await Verification(log.chain).of_lines(log.records.lines(EventFilter(owner_id=user)))
            for user in ("user3", "user4")
        ]
    assert (own.valid, others.valid, others.checked_entries) == (False, True, 157)
    assert "one of records 97 to 128" in own.broken_at.reason


async def test_a_record_cannot_escape_its_users_check_by_claiming_to_be_newer(copy):
    tamper(copy, f"{edit(104)}; UPDATE events SET line = replace(line, ':104,', ':9999,') WHERE seq = 104")
    async with log_in(copy) as log:
        own = await Verification(log.chain).of_lines(log.records.lines(EventFilter(owner_id="user3")))
        assert own.broken_at.seq == 96  # the first after the user's last genuine one
        with pytest.raises(MissingHash):
            await export(log, owner_id="user3")


async def test_records_written_during_an_export_are_left_for_the_next(copy):
    async with log_in(copy) as log:
        pieces = with_proof(log.chain, log.records.lines(EventFilter()))
        await anext(pieces)
        await log.record(*events(3))
        assert b"".join([piece async for piece in pieces]).count(b"\n") == SIZE


async def test_an_index_that_lacks_a_row_is_found_by_a_thorough_check(written, copy):
    index = "CREATE INDEX events_by_facet ON events (facet)"
    tamper(
        copy,
        f"""DROP INDEX events_by_facet; {index} WHERE seq != 5; PRAGMA writable_schema = ON;
        UPDATE sqlite_master SET sql = '{index}' WHERE name = 'events_by_facet'""",
    )
    assert "events_by_facet" in (await verify_path(copy, written.keys, thorough=True)).broken_at.reason


async def test_a_damaged_page_is_a_verdict_and_not_a_crash(written, copy):
    data = (copy / "audit.db").read_bytes()
    page = data.index(b'{"seq":700,') // 8192 * 8192
    (copy / "audit.db").write_bytes(data[:page] + b"\xff" * 8192 + data[page + 8192 :])
    assert "cannot be read" in (await verify_path(copy, written.keys)).broken_at.reason


async def test_after_rotation_either_key_verifies_and_the_old_one_no_longer_signs(written, copy):
    async with log_in(copy) as log:
        retired = log.keys.signer
        for _ in range(2):
            await log.rotate_key(Event(type=""))
        tip, present = log.writer.tip, log.keys.signer.verifier
        assert open_checkpoint((await log.head_at(100)).checkpoint, [present]) == Checkpoint.read(
            written.early
        )
    for keys in (written.keys, [present]):
        assert (await verify_path(copy, keys, written.early)).checked_entries == SIZE + 2
    tamper(copy, f"UPDATE head SET checkpoint = '{retired.sign(tip.tree.text())}'")
    assert not (await verify_path(copy, [present])).valid
    with pytest.raises(StartupError, match="not signed by this gateway's key"):
        await log_in(copy).__aenter__()


async def test_a_rotation_that_was_cut_short_is_completed(copy):
    async with log_in(copy) as log:
        log.keys.rotate(log.writer.tip.tree)
    async with log_in(copy) as log:
        await log.commit()
        assert (await Verification(log.chain).of_range()).valid


async def verify_bytes(written, tmp_path, data, saved=None):
    (tmp_path / "export").write_bytes(data)
    return await verify_path(tmp_path / "export", written.keys, saved)


SAVED_AS = {
    "as it came": lambda data: data,
    "gzip": gzip.compress,
    "BOM and CRLF": lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "no last newline": bytes.rstrip,
}


@pytest.mark.parametrize("form", SAVED_AS)
async def test_a_filtered_export_verifies_and_shows_nothing_of_the_rest(written, tmp_path, form):
    verdict = await verify_bytes(written, tmp_path, SAVED_AS[form](written.filtered))
    assert (verdict.valid, verdict.total_entries, verdict.checked_entries) == (True, SIZE, 157)
    assert b"user4" not in written.filtered


async def test_no_line_of_an_export_can_be_changed_dropped_or_added(written, tmp_path):
    lines = written.filtered.splitlines(keepends=True)
    for at in (1, 2, 3, 50, len(lines) - 2, len(lines) - 1):
        changed = lines[at].replace(b":403", b":200").replace(b'"hashes":["', b'"hashes":["AAAA')
        for stand_in in ([], [changed], [lines[at]] * 2):
            altered = b"".join([*lines[:at], *stand_in, *lines[at + 1 :]])
            assert not (await verify_bytes(written, tmp_path, altered)).valid, (at, stand_in)
    assert not (await verify_bytes(written, tmp_path, gzip.compress(written.filtered)[:-500])).valid


async def test_an_export_is_checked_against_the_key_and_a_saved_checkpoint(written, tmp_path):
    assert (await verify_bytes(written, tmp_path, written.whole, written.early)).valid
    assert json.loads(written.whole.split(b"\n")[0])["checkpoint"] == written.latest
    later = written.latest.replace(f"\n{SIZE}\n", "\n2000\n")
    with pytest.raises(Unverifiable, match="made before the saved checkpoint"):
        await verify_bytes(written, tmp_path, written.whole, later)
    stranger = SigningKey(written.keys[0].name, bytes(32)).verifier
    assert "signature" in (await verify_path(tmp_path / "export", [stranger])).broken_at.reason


async def test_plain_lines_need_a_checkpoint_and_are_proven_up_to_it(written, tmp_path):
    plain = written.whole.partition(b"\n")[2]
    verdict = await verify_bytes(written, tmp_path, plain, written.early)
    assert (verdict.valid, verdict.unsigned_entries) == (True, SIZE - 100)
    edited = plain.replace(b'"seq":70,"id":"', b'"seq":70,"id":"x')
    assert (await verify_bytes(written, tmp_path, edited)).broken_at.seq == 70
    for data, cause in [(plain, "nothing in it is signed"), (b"", "not a log"), (b"a,b\n", "not a log")]:
        with pytest.raises(Unverifiable, match=cause):
            await verify_bytes(written, tmp_path, data)
