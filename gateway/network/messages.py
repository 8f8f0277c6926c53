"""HTTP/1.1 messages on their way out."""

import re

import msgspec

from gateway.config.hosts import Origin

Headers = tuple[tuple[str, str], ...]  # in order, with the sender's letter case and repeats
LAST_CHUNK = b"0\r\n\r\n"
_PUNCTUATION = re.compile("[^a-z0-9-]")


def folded_header(name: str) -> str:
    """Gives a header's name in lower case, with all punctuation as `-`.

    CGI and servers like it turn the name into a variable's, and so cannot tell `_` or `.` from `-`.
    """
    return _PUNCTUATION.sub("-", name.lower())


def header_value(headers: Headers, lower_name: str) -> str | None:
    """The field's value, with repeated lines joined as HTTP says."""
    found, size = None, len(lower_name)
    for name, value in headers:
        if len(name) == size and name.lower() == lower_name:
            found = value if found is None else f"{found}, {value}"
    return found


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
