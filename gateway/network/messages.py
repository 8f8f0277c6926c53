"""HTTP/1.1 messages on their way out."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import msgspec

from gateway.config.hosts import Origin

Headers = tuple[tuple[str, str], ...]  # in order, with the sender's letter case and repeats
LAST_CHUNK = b"0\r\n\r\n"
MAX_KNOWN_NAMES = 1024
MAX_KNOWN_NAME_SIZE = 64
_PUNCTUATION = re.compile("[^a-z0-9-]")

Name = TypeVar("Name", str, bytes)
T = TypeVar("T")


class _KnownNames(dict[Name, T]):
    def __init__(self, function: Callable[[Name], T]) -> None:
        self._function: Callable[[Name], T] = function

    def __missing__(self, name: Name) -> T:
        result = self._function(name)
        if len(name) <= MAX_KNOWN_NAME_SIZE:
            if len(self) >= MAX_KNOWN_NAMES:
                self.clear()
            self[name] = result
        return result


def cached_by_name(function: Callable[[Name], T]) -> Callable[[Name], T]:
    """Caches a pure function of a header's name. Unlike `lru_cache`, it keeps no long name in memory."""
    return _KnownNames(function).__getitem__


@cached_by_name
def folded_header(name: str) -> str:
    """Gives a header's name in lower case, with all punctuation as `-`.

    CGI and servers like it turn the name into a variable's, and so cannot tell `_` or `.` from `-`.
    """
    return _PUNCTUATION.sub("-", name.lower())


def header_fields(headers: Headers) -> dict[str, str]:
    """Gives each field's value by its name in lower case, with repeated lines joined as HTTP says."""
    fields: dict[str, str] = {}
    for name, value in headers:
        name = name.lower()
        fields[name] = f"{fields[name]}, {value}" if name in fields else value
    return fields


# One step of a request asks for many fields of the same headers.
_recent_fields = lru_cache(maxsize=2)(header_fields)


def header_value(headers: Headers, lower_name: str) -> str | None:
    """The field's value, with repeated lines joined as HTTP says."""
    return _recent_fields(headers).get(lower_name)


def encode_head(first_line: str, headers: Headers) -> bytes:
    """Raises ValueError where a line break or NUL inside a value would change the message."""
    lines = [first_line, *map(": ".join, headers)]
    text = "".join(lines)
    if "\r" in text or "\n" in text or "\0" in text:
        raise ValueError("a header holds a line break or NUL")
    return ("\r\n".join(lines) + "\r\n\r\n").encode("latin-1")


def as_chunk(data: bytes) -> bytes:
    return b"%x\r\n%b\r\n" % (len(data), data) if data else b""


class OutboundRequest(msgspec.Struct, frozen=True, kw_only=True):
    method: str
    origin: Origin
    target: str  # path and query, byte for byte
    headers: Headers  # with Host and Content-Length, and none that is hop-by-hop
    body_sha256: str | None = None  # hex; known once the body is buffered, or where there is none

    def __repr__(self) -> str:
        # The target and the headers may hold a credential.
        return f"OutboundRequest({self.method} {self.origin})"
