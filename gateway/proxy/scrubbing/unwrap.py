"""Prepares a reply's bytes for the search. Pure, and sees no secret, so its speed can show none."""

import re
from collections.abc import Iterable, Iterator
from itertools import compress

Span = tuple[int, int]

# A line that ends in this many characters of base64 or hex, escaped or not, may go on in the next one.
MIN_WRAPPED_WIDTH = 48
_IN_LINE = rb"[A-Za-z0-9+/_\\%&#;-]"
FULL_LINE = b"%b{%d}" % (_IN_LINE, MIN_WRAPPED_WIDTH)
MIN_TEXT_SPAN = 32
MAX_TEXT_SPANS = 64  # in one piece; its rest then counts as text

_SAMPLE_STEP = 4
_TEXT_SAMPLES = b"\1" * (MIN_TEXT_SPAN // _SAMPLE_STEP)
_IS_TEXT = bytes(32 <= byte < 127 or byte in b"\0\t\r\n" for byte in range(256))

_SPACE = b"\r\n\t "
_FILLER = b"\x7f"  # stands for the rest of an escape, so that every byte keeps its place
_IS_KEPT = bytes(byte not in _SPACE + _FILLER for byte in range(256))
_WORD = re.compile(b"[^%b]+" % _SPACE)
# Each pattern starts with one fixed byte, which is the fastest thing to scan for.
_SIGNS = [
    (ord("\n"), re.compile(rb"\n(?<=%b{%d}.\n)" % (_IN_LINE, MIN_WRAPPED_WIDTH - 1))),
    (ord("\\"), re.compile(rb"\\(?:/|u00(?:2[BbFf]|3[Dd])|[rn](?<=%b..))" % FULL_LINE)),
    (ord("%"), re.compile(rb"%(?:2[BbFf]|3[Dd]|0[Aa])")),
]
_BREAKS = (rb"\\r", rb"\\n", rb"\r", rb"\n", b"%0D", b"%0A", b"%0d", b"%0a", b"&#13;", b"&#xD;")
_ESCAPES = {
    **{escape: b"\n" * len(escape) for escape in _BREAKS},
    rb"\\\/": b"/" + 3 * _FILLER,  # JSON inside JSON
    rb"\/": b"/" + _FILLER,
    **{
        pattern % byte: bytes([byte]).ljust(len(pattern % byte), _FILLER)
        for byte in b"+/="
        for pattern in (b"%%%02X", b"%%%02x", rb"\u%04X", rb"\u%04x")
    },
}


def text_spans(data: bytes) -> Iterator[Span]:
    """Spans that cover every run of MIN_TEXT_SPAN or more bytes of ASCII text. Binary data has few."""
    samples = data[::_SAMPLE_STEP].translate(_IS_TEXT)
    end = 0
    for count in range(1, MAX_TEXT_SPANS + 1):
        start = samples.find(_TEXT_SAMPLES, end)
        if start < 0:
            return
        end = samples.find(0, start)
        if end < 0 or count == MAX_TEXT_SPANS:
            end = len(samples)
        yield max(0, start - 1) * _SAMPLE_STEP, end * _SAMPLE_STEP


def wrapped_spans(data: bytes, reach: int) -> list[Span]:
    """Spans that cover all within `reach` of a full line's end, or of an escape that `Unwrapped` undoes."""
    places = []
    for first, sign in _SIGNS:
        found = sign.search(data) if first in data else None
        while found:
            places.append(found.start())
            found = sign.search(data, found.start() + reach)
    spans: list[Span] = []
    for place in sorted(places):
        start = spans.pop()[0] if spans and place - reach <= spans[-1][1] else max(0, place - reach)
        spans.append((start, place + 2 * reach))
    return spans


class Unwrapped:
    """`text` is the data without line breaks and spaces, and with `+`, `/` and `=` unescaped."""

    def __init__(self, data: bytes) -> None:
        for escape, meaning in _ESCAPES.items():
            if escape[0] in data:
                data = data.replace(escape, meaning)
        self._aligned = data
        self.text = data.translate(None, _SPACE + _FILLER)

    def sources(self, spans: Iterable[Span]) -> list[Span]:
        """Where these spans of `text` are in the data, less the line breaks and spaces in them."""
        data = self._aligned
        places = [*compress(range(len(data)), data.translate(_IS_KEPT)), len(data)]
        return [
            word.span() for start, end in spans for word in _WORD.finditer(data, places[start], places[end])
        ]
