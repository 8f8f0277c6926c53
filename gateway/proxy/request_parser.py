"""Parses an agent's requests with llhttp, and has aiohttp's Python parser read a head that llhttp refuses.

llhttp knows a fixed list of methods, takes only ASCII in a URL, and allows some headers only once. Real
clients send more than that. llhttp finds the end of every body all the same: in place of such a head it is
given a plain one with the same framing. Upstream gets a head that is written anew from what was judged.

What breaks HTTP's grammar is accepted if it has one meaning: bytes outside ASCII in the URL, a method in
lower case, or a header that is repeated with one value. Two lengths, two hosts, a folded line, a space before
a colon and a line that ends in LF alone are refused. An untidy head may also be refused if it arrives before
the previous request has its reply.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote_from_bytes

from aiohttp import EMPTY_PAYLOAD, HttpVersion10, HttpVersion11, StreamReader
from aiohttp.http import HttpProcessingError, HttpRequestParser, RawRequestMessage
from aiohttp.http_parser import HeadersParser, HttpRequestParserPy
from multidict import CIMultiDict, CIMultiDictProxy

from gateway.errors import GatewayError
from gateway.proxy.malformed import MAX_HEADERS, is_too_large, refusal_of

Parsed = tuple[Sequence[tuple[RawRequestMessage, StreamReader]], bool, bytes]
RawHeader = tuple[bytes, bytes]

_NOTHING_YET: Parsed = ((), False, b"")
_HEAD_END = b"\r\n\r\n"
_BLANK_LINE = re.compile(rb"\n\r?\n")
_REQUEST_START = re.compile(rb"[A-Za-z][\w-]{0,31}+(?: |\Z)")
_METHOD = re.compile("[A-Z][A-Z_-]*")
_NAME = re.compile(rb"[\w-]{1,64}(?=\s*:)")
_ASCII = bytes(range(128))
_PRINTABLE = bytes(range(33, 127))
_FRAMING = (b"connection", b"content-length", b"transfer-encoding", b"upgrade")
# Servers differ on which of two values counts.
_SINGLE = (
    b"content-length",
    b"content-location",
    b"content-range",
    b"content-type",
    b"host",
    b"max-forwards",
)


class RequestParser:
    """Takes the place of aiohttp's parser on one connection."""

    def __init__(self, new_parser: Callable[[], HttpRequestParser]) -> None:
        self._new_parser = new_parser
        self._llhttp = new_parser()
        self._body: StreamReader = EMPTY_PAYLOAD  # of the newest request
        self._is_chunked = False
        self._head: bytearray | None = bytearray()  # what has come of the next head, if its start is known
        self._error: HttpProcessingError | None = None  # llhttp's, while the rest of that head is awaited
        self._refused: tuple[object, GatewayError] | None = None

    def fault_of(self, headers: object) -> GatewayError | None:
        """Gives any reason to refuse the request with these headers, which then has no body and is last."""
        return self._refused[1] if self._refused and self._refused[0] is headers else None

    def feed_data(self, data: bytes) -> Parsed:
        """Raises HttpProcessingError for bytes in which no request can be made out."""
        if self._refused:
            return _NOTHING_YET
        if self._error:
            return self._read_again(data, self._error)
        body = self._body
        in_head, size_before = body.is_eof(), body.total_bytes
        try:
            parsed: Parsed = self._llhttp.feed_data(data)
        except HttpProcessingError as error:
            if not in_head or self._head is None or is_too_large(error):
                raise
            data, self._head = (bytes(self._head) + data).lstrip(b"\r\n"), bytearray()
            return self._read_again(data, error)
        if parsed[0] or not in_head:
            self._note_progress(parsed, data, size_before)
        elif self._head is not None:
            self._head += data
        return parsed

    def _note_progress(self, parsed: Parsed, data: bytes, size_before: int) -> None:
        """Notes whether the next read starts a head. It does not if a client has sent part of one early."""
        if parsed[0]:
            message, self._body = parsed[0][-1]
            self._is_chunked, size_before = message.chunked, 0
        end = len(data) if self._is_chunked else len(data) - (self._body.total_bytes - size_before)
        is_at_end = end <= 0 or _HEAD_END.endswith(data[max(end - len(_HEAD_END), 0) : end])
        if self._head or self._head is None or not is_at_end:
            self._head = bytearray() if is_at_end else None

    def _read_again(self, data: bytes, error: HttpProcessingError) -> Parsed:
        """The connection bounds the size of a head that has not ended."""
        head = self._head
        assert head is not None
        head += data
        if not _REQUEST_START.match(head):
            raise error
        blank = _BLANK_LINE.search(head, max(len(head) - len(data) - 2, 0))
        self._error = None if blank else error
        if not blank:
            return _NOTHING_YET
        message, fault = _read_head(bytes(head[: blank.end()]), error)
        if not fault:
            data, self._head = _plain_head(message) + head[blank.end() :], bytearray()
            self._llhttp = self._new_parser()
            try:
                parsed: Parsed = self._llhttp.feed_data(data)
            except HttpProcessingError as framing_error:
                fault = refusal_of(framing_error, 0)
            else:
                self._note_progress(parsed, data, 0)
                (framed, body), *later = parsed[0]
                first = framed._replace(
                    method=message.method,
                    path=message.path,
                    url=message.url,
                    headers=message.headers,
                    raw_headers=message.raw_headers,
                )
                return [(first, body), *later], parsed[1], parsed[2]
        self._refused = (message.headers, fault)
        return [(message, EMPTY_PAYLOAD)], False, b""

    def message_consumed(self) -> None:
        self._llhttp.message_consumed()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._llhttp, name)


def _read_head(head: bytes, error: HttpProcessingError) -> tuple[RawRequestMessage, GatewayError | None]:
    """Gives all that can be read of a head, so that a refusal can say who sent it, and its first fault."""
    line, *lines = head.replace(b"\r\n", b"\n").split(b"\n", MAX_HEADERS + 3)[:-2]
    if len(lines) > MAX_HEADERS:
        raise HttpProcessingError(message="Too many headers received")
    faults: list[GatewayError] = []
    if head.count(b"\n") != head.count(b"\r\n"):
        faults.append(_invalid("A line of the request's head ends in LF alone. End each with CRLF."))
    try:
        start = _read_request_line(line, faults)
    except HttpProcessingError:
        raise error from None
    raw = _without_repeats(_read_headers(lines, faults), faults)
    headers = CIMultiDict((name.decode(), value.decode(errors="surrogateescape")) for name, value in raw)
    if start.version == HttpVersion11 and "Host" not in headers:
        faults.append(_invalid("The request has no Host header."))
    message = RawRequestMessage(
        start.method,
        start.path,
        start.version,
        CIMultiDictProxy(headers),
        raw,
        True,
        None,
        False,
        False,
        start.url,
    )
    return message, faults[0] if faults else None


def _read_request_line(line: bytes, faults: list[GatewayError]) -> Any:
    """Bytes outside ASCII are percent-encoded, which every server reads as those bytes."""
    method, _, rest = line.partition(b" ")
    target, _, version = rest.rpartition(b" ")
    encoded = quote_from_bytes(target, _PRINTABLE).encode()
    if encoded != quote_from_bytes(target, _ASCII).encode():
        faults.append(_invalid("The URL holds a space or a control character. Percent-encode it."))
    start = HttpRequestParserPy().parse_message([b" ".join((method, encoded, version)), b"Host: -", b""])
    if not _METHOD.fullmatch(start.method):
        faults.append(_invalid("A method may hold only letters, - and _."))
    if start.version not in (HttpVersion10, HttpVersion11):
        faults.append(_invalid("The gateway speaks HTTP/1.1 and HTTP/1.0 here."))
    return start


def _read_headers(lines: list[bytes], faults: list[GatewayError]) -> list[RawHeader]:
    parser = HeadersParser()
    found: list[RawHeader] = []
    for line in lines:
        try:
            found += parser.parse_headers([line, b""])[1]
        except HttpProcessingError:
            if named := _NAME.match(line):
                cause = (
                    f"The header {named[0].decode()} has a space before its colon, or a control character."
                )
            else:
                cause = "A header is folded over two lines, or has no valid name."
            faults.append(_invalid(cause))
    return found


def _without_repeats(headers: list[RawHeader], faults: list[GatewayError]) -> tuple[RawHeader, ...]:
    kept, meanings = [], dict[bytes, bytes]()
    for name, value in headers:
        lower = name.lower()
        meaning = value.replace(b"; ", b";").removesuffix(b";charset=utf-8").removesuffix(b";charset=UTF-8")
        if lower not in meanings:
            kept.append((name, value))
            if lower in _SINGLE or lower == b"transfer-encoding":
                meanings[lower] = meaning
        elif meanings[lower] != meaning or lower not in _SINGLE:
            advice = (
                f"The request has {name.decode()} twice, and servers differ on what that means. Send it once."
            )
            faults.append(GatewayError("AMBIGUOUS_REQUEST", advice))
    return tuple(kept)


def _plain_head(message: RawRequestMessage) -> bytes:
    framing = [b"%b: %b\r\n" % header for header in message.raw_headers if header[0].lower() in _FRAMING]
    return b"POST / HTTP/1.%d\r\nHost: -\r\n%b\r\n" % (message.version.minor, b"".join(framing))


def _invalid(cause: str) -> GatewayError:
    return GatewayError("VALIDATION_ERROR", cause, field="request")
