"""The scrubber alone, on a clock that the tests move."""

import base64
import codecs
import functools
import json
import random
import textwrap
import zlib
from urllib.parse import quote

import brotli
import pytest
from backports import zstd
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from gateway.network.codings import CodingError, decoder_for
from gateway.proxy.scrubbing import holdback, needles
from gateway.proxy.scrubbing.scrubber import NeedleCache, Needles, Scrubber
from gateway.proxy.scrubbing.withheld import LAG, MAX_WITHHELD, Withheld
from gateway.util.secrecy import reply_forms_of

SECRET = "sk-sk-A9/b+Qz71mmTT0xYw?>~Lk3Vd8Rp2Ue"
RAW = SECRET.encode()
NEEDLES = Needles([SECRET])
LONG_SECRET = "eyJ" + base64.urlsafe_b64encode(random.Random(1).randbytes(900)).decode()
SECRETS = [SECRET, "hunter2", "correct horse {battery} 'staple'", "pässwörd-密码-🔑", LONG_SECRET]
ALL_NEEDLES = {secret: Needles([secret]) for secret in SECRETS}


@functools.cache
def spellings(secret):
    return sorted({form.before[:1] + form.text + form.after[:1] for form in reply_forms_of(secret)})


def wrapped(data, width, line_break):
    return line_break.join(textwrap.wrap(data.decode(), width, break_on_hyphens=False)).encode()


def timeline(needles, steps):
    """What leaves and when, for (pause, piece, more_announced) steps. The timers fire as a relay's do."""
    reports, given, now = [], [], 1.0
    scrubber = Scrubber(needles, reports.append)
    for pause, piece, announced in steps:
        now += pause
        while (due := scrubber.due) is not None and due <= now:
            given.append((due, scrubber.release(due)))
            assert given[-1][1]
        given.append((now, scrubber.feed(piece, now, more_announced=announced)))
    given.append((scrubber.due, scrubber.feed(b"", now, last=True)))
    return given, reports


def scrub(pieces, needles=NEEDLES, pause=0.0, announced=False):
    given, reports = timeline(needles, [(pause, piece, announced) for piece in pieces])
    return b"".join(piece for _, piece in given), reports


def bytewise(data):
    return [bytes([byte]) for byte in data]


@pytest.mark.parametrize("secret", SECRETS[:-1])
def test_every_form_is_masked_at_every_split(secret):
    for form in spellings(secret):
        data = b"<" + form + b">"
        expected = b"<" + bytes(byte and ord("*") for byte in form) + b">"
        for pieces in [bytewise(data), *([data[:cut], data[cut:]] for cut in range(0, len(data), 3))]:
            assert scrub(pieces, ALL_NEEDLES[secret]) == (expected, ["masked"])


PARTS = st.builds(
    lambda form, start, size: form[start : start + size][: len(form) - 2],
    st.sampled_from(SECRETS).flatmap(lambda secret: st.sampled_from(spellings(secret))),
    st.sampled_from([0, 0, 0, 1, 9]),
    st.integers(0, 300),
)
FILLING = st.sampled_from([b"\n", b"\r\n", b"\n\n", b" ", b"\\n", b"%2F", b"A" * 60, b"x" * 17000])
STEPS = st.tuples(
    st.sampled_from([0, 0.001, 0.03, 0.07, 0.3, 1, 4]),
    st.lists(PARTS | FILLING | st.binary(max_size=4), max_size=4).map(b"".join),
    st.booleans(),
)


@seed(1)
@settings(max_examples=200, deadline=None, database=None)
@given(st.lists(STEPS, max_size=8))
def test_without_a_whole_secret_the_bytes_pieces_and_times_are_the_same_for_every_secret(steps):
    data = b"".join(piece for _, piece, _ in steps)
    expected = timeline(Needles(["tiny"]), steps)

    assert b"".join(piece for _, piece in expected[0]) == data
    for secret, searched in ALL_NEEDLES.items():
        if not any(form in data for form in spellings(secret)):
            assert timeline(searched, steps) == expected


@pytest.mark.parametrize("offset", range(3))
@pytest.mark.parametrize("secret", [SECRET, SECRET + "a", SECRET + "ab"])
def test_a_guess_that_is_wrong_by_one_bit_is_not_masked_in_base64(secret, offset):
    searched, raw = Needles([secret]), secret.encode()
    for neighbour in range(0, 256, 5):
        around = bytes([neighbour])
        assert searched.masked(base64.b64encode(around * offset + raw + around))
        assert searched.masked(base64.urlsafe_b64encode(around * offset + raw + around))
    for bit in range(len(raw) * 8):
        guess = (int.from_bytes(raw) ^ 1 << bit).to_bytes(len(raw))
        assert searched.masked(base64.b64encode(b"x" * offset + guess + b"x")) is None


def test_the_end_of_a_long_secret_is_not_masked_without_its_start():
    assert ALL_NEEDLES[LONG_SECRET].masked(b"x" + LONG_SECRET[1:].encode()) is None


@pytest.mark.parametrize("line_break", ["\n", "\r\n", "\\n", "\\r\\n", "\\\\n", "%0A", "&#13;\n", "\n    "])
@pytest.mark.parametrize("width", [60, 64, 76])
def test_wrapped_base64_is_masked_at_every_alignment(width, line_break):
    for lead in range(60):
        encoded = base64.b64encode(b"x" * lead + RAW + b"y" * 50)
        first, last = lead * 4 // 3, -(-(lead + len(RAW)) * 4 // 3)
        expected = wrapped(encoded[:first] + b"*" * (last - first) + encoded[last:], width, line_break)
        data = wrapped(encoded, width, line_break)

        assert NEEDLES.masked(data) == expected
        assert scrub(bytewise(data) if lead % 20 == 0 else data.splitlines(True))[0] == expected


def test_wrapped_base64_is_found_at_any_distance_from_other_wrapped_lines():
    line, echo = base64.encodebytes(bytes(57)), base64.encodebytes(bytes(40) + RAW)
    for gap in range(0, 4 * NEEDLES.reach, 13):
        before = b" " * 2000 + line + b" " * gap
        assert NEEDLES.masked(before + echo + b" " * 5000) == before + NEEDLES.masked(echo) + b" " * 5000


def test_a_long_secret_is_masked_over_many_wrapped_lines():
    for data in (
        base64.encodebytes(LONG_SECRET.encode()),
        wrapped(LONG_SECRET.encode().hex().encode(), 60, "\n"),
    ):
        clean, _ = scrub(data.splitlines(True), ALL_NEEDLES[LONG_SECRET], pause=0.01)
        assert set(clean) <= set(b"*\n=")


def test_escaped_base64_is_masked_and_the_json_stays_valid():
    for lead in range(60):
        text = base64.encodebytes(b"\xff" * lead + RAW + b"\xfb" * 50).decode()
        escaped = json.dumps(text).replace("/", "\\/").replace("+", "\\u002B")
        assert json.loads(NEEDLES.masked(escaped.encode())).count("*") >= len(RAW) * 4 // 3
        assert NEEDLES.masked(quote(text, safe="").encode())


def test_a_secret_is_found_wherever_it_lies_in_binary_data():
    noise, secret = random.Random(2).randbytes(8000), SECRET[:32]
    searched = Needles([secret])
    for before in (b"", noise, (b"\xff" * 8 + b"text" * 10) * 200):
        for shift in range(8):
            for after in (b"", noise):
                data = before + b"\xff" * shift + secret.encode() + after
                assert searched.masked(data) == data.replace(secret.encode(), b"*" * 32)
    for secret, searched in ALL_NEEDLES.items():
        assert all(searched.masked(noise + form + noise) for form in spellings(secret))


@pytest.mark.parametrize(
    "piece",
    [
        b"data: one\n\n",
        b"data: one\r\n\r\n",
        b"data: one\r\r",
        b"data: " + b"A" * 76 + b"\n\n",
        b"data: " + b"A" * 76 + b"\r\n\r\n",
        b'{"a":"' + b"A" * 76 + b'"}\n',
        b"0032want " + b"a" * 40 + b"\n",
        b"Counting objects: 5%\r",
    ],
)
@pytest.mark.parametrize("announced", [False, True])
def test_a_finished_line_never_waits(piece, announced):
    assert Scrubber(NEEDLES).feed(piece + b"data", 0, more_announced=announced) == piece
    scrubber = Scrubber(NEEDLES)
    assert b"".join(scrubber.feed(byte, 0, more_announced=announced) for byte in bytewise(piece)) == piece


@pytest.mark.parametrize(
    ("piece", "announced", "expected"),
    [
        (b'{"a":1}', False, [(0.05, b'{"a":1}')]),
        (b"0000", False, [(0.1, b"0000")]),
        (b"key: abcdefgh", False, [(0.05, b"key: "), (0.5, b"abcdefgh")]),
        (b"key: abcdefgh", True, [(3, b"key: abcdefgh")]),
    ],
)
def test_how_long_an_unfinished_line_waits(piece, announced, expected):
    given, _ = timeline(NEEDLES, [(0, piece, announced), (9, b"", False)])
    assert [(round(when - 1, 3), piece) for when, piece in given if piece] == expected


def test_what_waits_is_bounded_in_time_and_size():
    given, _ = timeline(NEEDLES, [(0.01, b".", False)] * 1000)
    assert len(given[-1][1]) <= holdback.MAX_HOLD_SECONDS / 0.01 + 1
    assert len(scrubbed := Scrubber(NEEDLES).feed(b"x" * 100_000, 0)) == 100_000 - holdback.MIN_HOLD_LIMIT
    assert set(scrubbed) == {ord("x")}


@pytest.mark.parametrize(
    ("cut", "pause", "announced", "seen", "reports"),
    [
        (20, 0.49, False, 0, ["masked"]),
        (20, 2.9, True, 0, ["masked"]),
        (7, 0.2, False, 7, ["masked"]),
        (20, 0.6, False, 20, ["masked", "exposed"]),
    ],
)
def test_a_pause_inside_a_secret(cut, pause, announced, seen, reports):
    expected = b"key: " + RAW[:seen].ljust(len(RAW), b"*")
    assert scrub([b"key: " + RAW[:cut], RAW[cut:]], pause=pause, announced=announced) == (expected, reports)


def test_a_broken_stream_keeps_back_a_long_run():
    for piece, expected in ((b"half", b"half"), (b"key: " + RAW[:20], b"key: ")):
        scrubber = Scrubber(NEEDLES)
        assert scrubber.feed(piece, 0) + scrubber.break_off() == expected


@pytest.mark.parametrize(
    ("secret", "echo"),
    [
        ("Zq83/Xv+LmT0aPw7=", "Zq83/Xv&#43;LmT0aPw7="),  # Go's html/template
        ("Zq83/Xv+LmT0aPw7=", "Zq83&#x2F;Xv+LmT0aPw7&#x3D;"),  # Mustache
        ("Zq83/Xv+LmT0aPw7=", "Zq83%2FXv+LmT0aPw7="),  # Go's PathEscape
        ("Zq83/Xv+LmT0aPw7=", "Zq83/Xv%2bLmT0aPw7%3D"),
        ("Zq83'Xv-LmT0aPw7", "Zq83&#x27;Xv-LmT0aPw7"),  # Python's html.escape
        ("Zq83'Xv-LmT0aPw7", "Zq83&#39;Xv-LmT0aPw7"),  # Jinja
        ("Zq83'Xv-LmT0aPw7", "Zq83&#039;Xv-LmT0aPw7"),  # PHP
        ("Zq8Q~Xv.LmT0aPw7", "Zq8Q%7EXv.LmT0aPw7"),  # Java, PHP and URLSearchParams
        ("Zq83!Xv/LmT0aPw7", "Zq83!Xv%2FLmT0aPw7"),  # encodeURIComponent
        ("Zq8-Xv_L", "Zq8%2DXv%5FL"),  # Rust's NON_ALPHANUMERIC
        ("Zq8-Xv", "%5A%71%38%2D%58%76"),
        ("Zq8-Xv", "\\u005a\\u0071\\u0038\\u002d\\u0058\\u0076"),
        ("Zq8-Xv", "5a71382d5876"),
        ("Zq8-Xv", "5A:71:38:2D:58:76"),
        ("Zq8-Xv", "5A-71-38-2D-58-76"),  # .NET's BitConverter
    ],
)
def test_common_encoders_spellings_are_masked(secret, echo):
    assert Needles([secret]).masked(echo.encode()) == b"*" * len(echo)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be"])
def test_utf_16_reads_as_stars(encoding):
    assert codecs.decode(NEEDLES.masked(f"é {SECRET}.".encode(encoding)), encoding) == f"é {'*' * len(RAW)}."


def test_the_cache_is_bounded_by_the_size_of_its_automata(monkeypatch):
    monkeypatch.setattr(needles, "MAX_CACHED_SIZE", 2 * NEEDLES.size)
    cache = NeedleCache()
    first = cache.get((SECRET,))
    assert cache.get((SECRET,)) is first
    cache.get((SECRET + "a", SECRET + "b"))
    assert cache.get((SECRET,)) is not first


class Compressed:
    def __init__(self, coding):
        self.decoder = decoder_for(coding, follow_blocks=True)
        self.scrubber, self.withheld = Scrubber(NEEDLES), Withheld()

    def feed(self, data, now=0, announced=False):
        for piece in self.decoder.feed(data):
            self.scrubber.feed(piece, now, more_announced=announced)
        self.withheld.add(data, now, self.decoder, self.scrubber.taken, more_announced=announced)
        return self.withheld.take(now, self.scrubber.released)


def lines(size):
    return b"".join(b"%x\n" % number for number in random.Random(3).sample(range(2**28), size // 8))


@pytest.mark.parametrize("checksum", [0, 1])
def test_no_part_of_a_zstd_block_leaves_before_all_of_it_is_searched(checksum):
    stream = zstd.ZstdCompressor(options={zstd.CompressionParameter.checksum_flag: checksum})
    skipped = b"\x50\x2a\x4d\x18\3\0\0\0abc"
    blocks = [skipped, zstd.compress(b"\n" * 300), zstd.compress(b"")]
    blocks += [stream.compress(text, stream.FLUSH_BLOCK) for text in (lines(500), b"\n" * 500, b"a\n")]
    blocks += [stream.flush(), zstd.compress(lines(200))]
    relay = Compressed("zstd")
    for block in blocks:
        early = b"".join(relay.feed(byte) for byte in bytewise(block[:-1]))
        early += relay.withheld.take(60, relay.scrubber.released)
        assert early == (block[:3] if checksum and block is blocks[-2] else b"")
        assert early + relay.feed(block[-1:]) == block


def test_a_deflate_block_waits_for_its_end_or_for_a_pause():
    stream = zlib.compressobj(wbits=31)
    block = stream.compress(b"\n" * 90_000 + lines(500)) + stream.flush(zlib.Z_SYNC_FLUSH)
    relay, paused = Compressed("gzip"), Compressed("gzip")
    cut = len(block) // 4
    assert (relay.feed(block[:cut]), relay.feed(block[cut:])) == (b"", block)
    assert paused.feed(block[:cut]) == b""
    assert paused.withheld.take(paused.withheld.due, paused.scrubber.released) == block[:cut]


@pytest.mark.parametrize(
    ("coding", "compress"),
    [
        ("deflate", lambda data: zlib.compress(data, 1)),
        ("br", lambda data: brotli.compress(data, quality=1)),
        ("zstd, deflate", lambda data: zlib.compress(zstd.compress(data))),
    ],
)
def test_a_long_compressed_body_follows_at_a_fixed_distance(coding, compress):
    packed, relay, size = compress(random.Random(4).randbytes(2 * LAG)), Compressed(coding), 50_000
    given = [
        relay.feed(packed[start : start + size], announced=True) for start in range(0, len(packed), size)
    ]
    assert b"".join(given) == packed[:-LAG]


def test_compressed_padding_is_not_kept_without_bound():
    stream, relay = zlib.compressobj(wbits=31), Compressed("gzip")
    relay.feed(stream.compress(b"unfinished") + stream.flush(zlib.Z_SYNC_FLUSH))
    with pytest.raises(CodingError):
        relay.feed(b"\0\0\0\xff\xff" * (MAX_WITHHELD // 5))
