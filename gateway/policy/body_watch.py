"""Looks for a few field names in a body of any size, piece by piece, while it streams to upstream.

Some fields change what a request does, though no rule reads the body: `_method` replaces the method, and many
servers merge a body's fields with the query that a rule has read. The search keeps a few KiB between pieces,
and takes time linear in the body. It errs towards finding a field.
"""

import re
from collections.abc import AsyncIterable, AsyncIterator, Iterator
from functools import lru_cache
from typing import Protocol

from gateway.fairness.turns import in_turns
from gateway.network.messages import header_value
from gateway.policy import bodies
from gateway.policy.action import Action
from gateway.policy.operation import Unreadable
from gateway.util.literals import PublicText

METHOD_FIELD = "_method"
MAX_PARTS = 4096
MAX_PART_HEAD = 4096
MAX_PADDING = 64  # bytes around a name; with more, the name counts as found
CARRIED = 4096  # bytes of one piece that are searched again with the next
SLICE_SIZE = 32 * 1024  # the worst bytes take a few milliseconds for this many
CACHE_SIZE = 256

# Rack and qs drop brackets around a name. PHP drops spaces before it, and Express a byte-order mark.
# PHP's own server and URLSearchParams drop a question mark.
_FORM_PADDING = rb"(?:[ +?\[\]\xef\xbb\xbf]|%20|%5[bd])*+"
_FORM_NAME_END = rb"(?=[=&;\[\]\0]|%5[bd]|%00)"
_LEADING_PADDING = re.compile(_FORM_PADDING, re.IGNORECASE)
_TYPE_PARAMETERS = r"""(?:; *+(?:charset|type|start|start-info)=(?![^;]*boundary)[\w"/+.<>@-]++ *+)*+"""
_MULTIPART_TYPE = re.compile(
    rf"""multipart/([\w-]++) *+{_TYPE_PARAMETERS}; *+boundary="""
    rf"""(?:([\w'+.-]{{1,200}}+)|"([\w'()+./:=?-]{{1,200}}+)") *+{_TYPE_PARAMETERS};?""",
    re.IGNORECASE | re.ASCII,
)
_PART_HEAD = re.compile(rb"\r\n(?:[\w-]++:[^\r\n\0]*+\r\n)++\r\n")
_BLANK_LINE = re.compile(rb"\n\r?\n")
_ENCODED_PART_NAME = re.compile(rb"""(?<![a-z])name\s*+(?:\*|=["'\s]*+=\?)""", re.IGNORECASE)
_METHOD_KEY = PublicText(b'_method"')
_ESCAPE = PublicText(rb"\u00")
_ESCAPED_LETTER = re.compile(rb"\\u00[5-7]")
# In UTF-8, from the ranges that hold no kind of space. A name that starts with one is not padded.
_FOREIGN_LETTER = rb'"?(?:[\xc3-\xdf]|\xe3[\x81-\xbf]|[\xe0\xe4-\xed][\x80-\xbf])[\x80-\xbf]'
_DISPOSITION = re.compile(rb"content-(?:disposition|id)", re.IGNORECASE)


class Search(Protocol):
    def finds(self, piece: bytes, *, last: bool) -> bool: ...


class BodyWatch:
    """Searches in each format that some server would take the body for."""

    def __init__(self, action: Action, names: tuple[str, ...]) -> None:
        self._names = names
        formats = bodies.formats(action)
        self._searches: list[Search] = []
        if "form" in formats:
            self._searches.append(FormSearch(names))
        if "json" in formats:
            self._searches.append(JsonSearch(names))
        if "multipart" in formats:
            self._searches.append(MultipartSearch(names, header_value(action.headers, "content-type") or ""))
        length = header_value(action.headers, "content-length") or ""
        self._left = int(length) if length.isdecimal() else -1

    def feed(self, piece: bytes, *, last: bool) -> None:
        """Raises Unreadable before the piece that would complete one of the fields."""
        for search in self._searches:
            if search.finds(piece, last=last):
                raise found_in_body(self._names)

    async def feed_in_turns(self, piece: bytes, *, last: bool) -> None:
        """As `feed`, but other requests get the event loop between the slices of a large piece."""
        await in_turns(self._steps(piece, last=last))

    def _steps(self, piece: bytes, *, last: bool) -> Iterator[None]:
        at = 0
        while len(piece) - at > SLICE_SIZE:
            self.feed(piece[at : at + SLICE_SIZE], last=False)
            at += SLICE_SIZE
            yield
        self.feed(piece[at:], last=last)

    async def stream(self, pieces: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
        async for piece in pieces:
            self._left -= len(piece)
            await self.feed_in_turns(piece, last=self._left == 0)
            yield piece
        if self._left < 0:
            self.feed(b"", last=True)  # before the last chunk, without which the body is not whole


def found_in_body(names: tuple[str, ...]) -> Unreadable:
    listed = " or ".join(map(repr, names))
    return Unreadable(
        f"its body has a field that servers may read as {listed}, where the rules cannot see it; "
        "send that field in the query"
    )


def _spelled(name: str, escape: str, separator: str) -> bytes:
    """A pattern for the name with any of its characters escaped. `escape` is `%` or `\\u`."""
    pattern = b""
    for character in name:
        either = dict.fromkeys(separator if character in "_. " else character + character.swapcase()[0])
        forms = [re.escape(each.encode()) for each in either]
        if escape == "%":
            forms += [b"".join(b"%%%02x" % byte for byte in each.encode()) for each in either]
        else:
            forms += [rb"\\u%04x" % ord(each) for each in either]
        pattern += b"(?:%b)" % b"|".join(forms)
    return pattern


@lru_cache(CACHE_SIZE)
def form_field(names: tuple[str, ...]) -> re.Pattern[bytes]:
    """Matches from the separator to the end of a name. PHP reads a dot, a space or a lone [ as _."""
    choices = b"|".join(_spelled(name, "%", "_. +[") for name in names)
    return re.compile(b"[&;]%b(?:%b)%b" % (_FORM_PADDING, choices, _FORM_NAME_END), re.IGNORECASE)


class FormSearch:
    def __init__(self, names: tuple[str, ...]) -> None:
        self._field = form_field(names)
        self._carried = b"&"

    def finds(self, piece: bytes, *, last: bool) -> bool:
        data = self._carried + piece + (b"&" if last else b"")
        start = max(data.rfind(b"&"), data.rfind(b";")) + 1
        padding = _LEADING_PADDING.match(data, start) if start else None
        self._carried = (
            b"&" + data[padding.end() :] if padding and len(data) - padding.end() < CARRIED else b""
        )
        return self._field.search(data) is not None


@lru_cache(CACHE_SIZE)
def _json_key(names: tuple[str, ...]) -> re.Pattern[bytes]:
    too_far = rb"\s{%d}" % MAX_PADDING
    choices = []
    for name in names:
        # Only text, or a list of it, can name a method. A schema may well describe a `_method`.
        value = rb'\s{0,%d}+[\s"\[]' % MAX_PADDING if name == METHOD_FIELD else b""
        choices.append(rb'%b"(?:%b|\s*+:%b)' % (_spelled(name, "\\u", "_. "), too_far, value))
    return re.compile(b'"(?:%b)' % b"|".join(choices), re.IGNORECASE)


class JsonSearch:
    """Finds a key at any depth, since only a parser could tell the depth. Text that quotes one passes."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self._carried = b""

    def finds(self, piece: bytes, *, last: bool) -> bool:
        data = self._carried + piece.replace(b"\0", b"")  # UTF-16 and UTF-32 need no label in JSON
        self._carried = data[-CARRIED:]
        # This much is done for every model call, and is many times quicker than the pattern.
        if self._names == (METHOD_FIELD,) and not _may_spell_method(data):
            return False
        return _json_key(self._names).search(data) is not None


def _may_spell_method(data: bytes) -> bool:
    return _METHOD_KEY.is_in(data) or (_ESCAPE.is_in(data) and _ESCAPED_LETTER.search(data) is not None)


@lru_cache(CACHE_SIZE)
def _part_name(names: tuple[str, ...]) -> re.Pattern[bytes]:
    """Matches a part's name in a head whose backslashes are removed.

    Servers differ, so any `name=` counts.
    """
    choices = b"|".join(_spelled(name, "%", "_. [") for name in names)
    label = rb"(?:(?<![a-z])name\s{0,%d}+=|content-id:)" % MAX_PADDING
    padding = rb"[^\w.%%]{0,%d}+" % MAX_PADDING
    overpadded = rb"(?!%b)%b[^\w.%%]" % (_FOREIGN_LETTER, padding)
    return re.compile(rb"%b(?:%b(?:%b)(?![\w-])|%b)" % (label, padding, choices, overpadded), re.IGNORECASE)


class MultipartSearch:
    """Reads the head of each part, and refuses those on which parsers are known to differ.

    A parser that follows the standard would not do: lenient ones find a part wherever the boundary stands,
    and even before the first boundary and after the last.
    """

    def __init__(self, names: tuple[str, ...], content_type: str) -> None:
        self._name = _part_name(names)
        self._type = _MULTIPART_TYPE.fullmatch(content_type)
        self._carried = b""  # what may be the start of a boundary or of a head
        self._outside: bytes | None = b""  # the last text outside any part; None inside one
        self._parts = 0

    def finds(self, piece: bytes, *, last: bool) -> bool:
        data = self._carried + piece
        if not self._type:
            if data:
                raise _unclear("its Content-Type does not give one plain boundary")
            return False
        delimiter, at = f"--{self._type[2] or self._type[3]}".encode(), 0
        while (start := data.find(delimiter, at)) >= 0:
            if self._finds_outside(data[at:start]):
                return True
            at = start + len(delimiter)
            is_part = data.startswith(b"\r\n", at)
            blank = _BLANK_LINE.search(data, at, at + MAX_PART_HEAD) if is_part else None
            if not last and (
                len(data) < at + 2 or (is_part and not blank and len(data) < at + MAX_PART_HEAD)
            ):
                self._carried = data[start:]
                return False
            self._parts += 1
            if self._parts > MAX_PARTS:
                raise _unclear(f"it has more than {MAX_PARTS} parts")
            self._outside = None if is_part else b""
            if is_part and self._finds_in_head(data[at : blank.end()] if blank else b"", delimiter):
                return True
        end = len(data) if last else max(at, len(data) - len(delimiter))
        self._carried = data[end:]
        return self._finds_outside(data[at:end])

    def _finds_in_head(self, head: bytes, delimiter: bytes) -> bool:
        if not _PART_HEAD.fullmatch(head) or delimiter in head:
            raise _unclear("the headers of a part are missing, folded, too long, or not ended by CRLF")
        if _ENCODED_PART_NAME.search(head):
            raise _unclear("the name of a part is encoded")
        return self._name.search(head.replace(b"\\", b"")) is not None

    def _finds_outside(self, text: bytes) -> bool:
        if self._outside is None:
            return False
        text = self._outside + text.replace(b"\\", b"")
        self._outside = text[-CARRIED:]
        # Mail libraries end the lines of multipart/related with LF alone, and only Rack reads that type.
        if self._type and self._type[1].lower() == "form-data" and _DISPOSITION.search(text):
            raise _unclear("a part does not follow a boundary and CRLF")
        return self._name.search(text) is not None


def _unclear(cause: str) -> Unreadable:
    return Unreadable(f"servers differ on the fields of its multipart body: {cause}")
