"""A rule's `body_key`: whether a body has a key at some depth.

Most bodies have none of the keys that rules ask about, and `KeySearch` shows that without parsing them. Only
the others are parsed, and have to keep to the bounds of a judged body. The search knows JSON and what lenient
parsers add to it: JSON5, and the dialects of protobuf and Gson. In UTF-16 and UTF-32 it sees only ASCII.
"""

import re
from binascii import unhexlify
from collections.abc import Collection, Iterator
from functools import lru_cache

from gateway.network.codings import CodingError, decoder_for
from gateway.network.messages import header_value
from gateway.policy import bodies
from gateway.policy.action import Action
from gateway.policy.operation import Unreadable
from gateway.util.literals import PublicText
from gateway.util.percent import unquote

KEY = re.compile(r"[\w$@.-]{1,100}", re.ASCII)
SLICE_SIZE = 32 * 1024  # the worst bytes take a few milliseconds for this many
MAX_DECODED = 256 * 1024**2
_CARRIED = 1024  # a key that is written all in escapes fits
_ESCAPED_ASCII = re.compile(rb"\\u00([2-7][0-9a-f])")
_NEEDLESS_ESCAPE = re.compile(rb'\\(?:\n+|(?=[^"\\/bfnrtu]))')
_CONTINUED_LINES = re.compile(rb"\\(?:\n|\xe2\x80[\xa8\xa9])(?:\\?(?:\n|\xe2\x80[\xa8\xa9]))++")
_UNICODE_SPACE = re.compile(  # those of JSON5, in UTF-8
    rb"\xc2\xa0|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80|\xef\xbb\xbf"
)
_SKIPPED = b"\0 \t\v\f"  # UTF-16 and UTF-32, which have the NULs, need no label in JSON
_LINE_ENDS = bytes.maketrans(b"\r", b"\n")
# Go's decoder takes the long s and the Kelvin sign for these letters.
_FOLDED = {b"\xc5\xbf": b"s", rb"\u017f": b"s", b"\xe2\x84\xaa": b"k", rb"\u212a": b"k"}
# Lenient parsers also take a key in single quotes or in none, and comments. Gson takes ; for , and = for :.
_SPELLINGS = rb"""%(key)b(?:(?<="%(key)b)"|(?<='%(key)b)'|(?<=[{,;/\n]%(key)b)[:=/#\n])"""
_LOWER_CASE = bytes(range(256)).lower()
_DROPPED = _SKIPPED + "\\\r\n\u2028\u2029".encode()
_ESCAPE_DIGITS = PublicText(b"u00")
_ESCAPE_IN_KEY = re.compile(rb"u00(?:2[4de]|[3-7][0-9]|[4-7][a-f])")  # not those of < and >, which Go writes
_HEX_ESCAPE = PublicText(rb"\x")
_HEX_ESCAPE_IN_KEY = re.compile(rb"\\\0*+x\0*+[2-7]")
_FIELD_NAME = re.compile(r"(?:^|[&;])([^&;=]+)")


def check_named(body: object, content_type: str) -> None:
    """Raises Unreadable for a body whose fields may have no names, so that no key would show in it."""
    if isinstance(body, str) or _is_protobuf(content_type):
        raise Unreadable("a rule looks for a key in its body, which is neither JSON nor a form; send JSON")


def _is_protobuf(content_type: str) -> bool:
    return "proto" in content_type.lower()  # as in application/json+protobuf, which has lists for objects


def has_key(body: object, action: Action, keys: Collection[str]) -> bool:
    """Whether a parsed body has one of these lower-case keys, in any letter case and at any depth.

    Raises Unreadable if it has none, but some server would find one in the request.
    """
    names = set(_keys_in(body))
    if not {name.lower() for name in names}.isdisjoint(keys):
        return True
    readings = {name.casefold() for name in names} | _read_from_query(action)
    if bodies.formats(action) != {"json"}:
        readings |= _read_from_fields("&".join(names))
    if found := readings.intersection(keys):
        raise Unreadable(
            f"it has the key {min(found)!r} in its query, or in a spelling that only some servers read; "
            "send it as a plain key of the body"
        )
    return False


def _keys_in(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _keys_in(item)


def _read_from_query(action: Action) -> set[str]:
    """Many servers merge the query with the body."""
    return _read_from_fields(unquote("&".join(_FIELD_NAME.findall(action.query)).replace("+", " ")))


def _read_from_fields(names: str) -> set[str]:
    """Gives the keys that servers make of a form's names, which are joined by &.

    They nest `a[b]` and `a.b`. PHP drops spaces at the start, and writes _ for a dot, a space or a lone [.
    """
    names = re.sub("& +", "&", f"&{names.casefold()}")
    nested = names.replace("[", "&").replace("]", "&")
    as_php = re.sub(r"[. \[]", "_", f"{names}&{nested}")
    return set("&".join((nested, nested.replace(".", "&"), as_php)).split("&"))


class KeySearch:
    """Reads a whole body in pieces. Then `absent` has the keys that no reading of it as JSON can have."""

    def __init__(self, action: Action, keys: frozenset[str]) -> None:
        is_json = bodies.formats(action) == {"json"} and not bodies.has_foreign_charset(action)
        is_json &= not _is_protobuf(header_value(action.headers, "content-type") or "")
        self.absent = keys - _read_from_query(action) if is_json else frozenset()
        coding = header_value(action.headers, "content-encoding")
        self._carried = {"sent": b"", "decoded": b""}
        self._decoded = 0
        try:
            self._decoder = decoder_for(coding) if coding else None
        except CodingError:
            self.absent = frozenset()

    def steps(self, piece: bytes) -> Iterator[None]:
        """Searches one piece, and yields between its slices so that the caller can let other work run."""
        if not self.absent:
            return
        yield from self._search("sent", piece)
        try:
            for decoded in self._decoder.feed(piece) if self._decoder else ():
                self._decoded += len(decoded)
                if self._decoded > MAX_DECODED:
                    raise CodingError("it unpacks to too much")
                yield from self._search("decoded", decoded)
                yield
        except CodingError:
            self.absent = frozenset()

    def _search(self, reading: str, data: bytes) -> Iterator[None]:
        for at in range(0, len(data), SLICE_SIZE):
            if at:
                yield
            carried, piece = self._carried[reading], data[at : at + SLICE_SIZE]
            if _may_spell(carried + piece, self.absent):
                self.absent -= _spelled_keys(carried + _without_spaces(piece), self.absent)
            end = _without_padding(piece[-2 * _CARRIED :])
            if len(end) < _CARRIED:
                end = _without_padding(carried + piece)
            self._carried[reading] = end[-_CARRIED:]


def _without_spaces(data: bytes) -> bytes:
    return data.translate(_LINE_ENDS, _SKIPPED)


def _without_padding(data: bytes) -> bytes:
    """Shortens all that could make a key's spelling longer than what is carried to the next slice."""
    data = _without_spaces(data)
    return _CONTINUED_LINES.sub(rb"\\\n", data) if b"\n" in data or b"\xe2" in data else data


def _spelled_keys(text: bytes, keys: frozenset[str]) -> set[str]:
    """Gives the keys that some parser could find in text from which the spaces have been taken."""
    text = _UNICODE_SPACE.sub(b"\n", text)
    # Only JSON5 has \x. A backslash at the end of a line joins it to the next, but not in a comment.
    in_strings = (_NEEDLESS_ESCAPE.sub(b"", each) for each in {text, text.replace(rb"\x", rb"\u00")})
    return {key for reading in {text, *in_strings} for key in _keys_in_reading(reading, keys)}


def _keys_in_reading(text: bytes, keys: frozenset[str]) -> set[str]:
    parts = _ESCAPED_ASCII.split(text.lower())
    parts[1::2] = map(unhexlify, parts[1::2])
    text = b"".join(parts).lower()
    for written, letter in _FOLDED.items():
        text = text.replace(written, letter)
    near = (key for key in keys if key.encode() in text)
    return {key for key in near if re.search(_SPELLINGS % {b"key": re.escape(key.encode())}, text)}


def _may_spell(data: bytes, keys: frozenset[str]) -> bool:
    """A much quicker test, which ordinary text fails and every spelling of a key passes.

    Without all the bytes that `_spelled_keys` may drop, a key is written plainly, or has an escaped or a
    folded letter.
    """
    if (b"\0" in data or _HEX_ESCAPE.is_in(data)) and _HEX_ESCAPE_IN_KEY.search(data):
        return True
    data = data.translate(_LOWER_CASE, _DROPPED)
    if _ESCAPE_DIGITS.is_in(data) and _ESCAPE_IN_KEY.search(data):
        return True
    return any(sign.is_in(data) for sign in _signs_of(keys))


@lru_cache(256)
def _signs_of(keys: frozenset[str]) -> list[PublicText]:
    plain = [key.encode() for key in keys]
    folded = (written for written, letter in _FOLDED.items() if any(letter in key for key in plain))
    return [PublicText(text.translate(None, _DROPPED)) for text in (*plain, *folded)]
