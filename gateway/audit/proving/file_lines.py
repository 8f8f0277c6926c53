"""Reads the lines of an export or an archive, and refuses a file that two programs would read differently."""

import codecs
import io
import re
import zlib
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

MAX_LINE = 1024**2
READ_SIZE = 64 * 1024
GZIP_MAGIC = b"\x1f\x8b"
GZIP_EXTRA_OR_COMMENT = 0x04 | 0x10  # flags in the header's fourth byte
GZIP_NAME, GZIP_NAME_OFFSET = 0x08, 10
_FILE_NAME = re.compile(rb'[^\0-\x1f"]{0,255}\0')  # with no room for what a search would show as a record
UTF16_BY_START = {
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    b"{\0": "utf-16-le",
    b"\0{": "utf-16-be",
}


class MalformedFileError(ValueError):
    """The message names what is wrong with the file's compression, encoding or line ends."""


class GzipMember(io.RawIOBase):
    """The content of a gzip file that has one member and nothing else. Reading raises MalformedFileError.

    Some programs stop after the first member and others read on, so a second one could hide records.
    The checksum and the end of the file are checked only by the read that reaches the end.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._inflater = zlib.decompressobj(wbits=31)
        self._input = file.read(READ_SIZE)
        if self._input.startswith(GZIP_MAGIC) and int.from_bytes(self._input[3:4]) & GZIP_EXTRA_OR_COMMENT:
            raise MalformedFileError("the gzip header holds a comment or extra data, which nothing signs")
        has_name = self._input.startswith(GZIP_MAGIC) and int.from_bytes(self._input[3:4]) & GZIP_NAME
        if has_name and not _FILE_NAME.match(self._input, GZIP_NAME_OFFSET):
            raise MalformedFileError("the gzip header holds text that is no file name, which nothing signs")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        while view and not self._inflater.eof:
            compressed = self._input or self._file.read(READ_SIZE)
            try:
                content = self._inflater.decompress(compressed, len(view))
            except zlib.error:
                raise MalformedFileError("the compressed file is damaged") from None
            self._input = self._inflater.unconsumed_tail
            if content:
                view[: len(content)] = content
                return len(content)
            if not compressed and not self._inflater.eof:
                raise MalformedFileError("the compressed file is damaged or cut short")
        if self._inflater.unused_data or (self._inflater.eof and self._file.read(1)):
            raise MalformedFileError("something was added after the end of the compressed data")
        return 0


def read_lines(path: Path) -> Generator[bytes, None, None]:
    """Yields each line as the gateway wrote it, without its line end. Raises MalformedFileError.

    These ways of saving a file show every reader the same lines, and are undone: gzip, UTF-16, a byte order
    mark at the start, CRLF, and a missing line end or empty lines at the very end. Nothing else is.
    """
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("rb"))
        if file.peek(2).startswith(GZIP_MAGIC):
            file = stack.enter_context(io.BufferedReader(GzipMember(file), READ_SIZE))
        if encoding := UTF16_BY_START.get(file.peek(2)[:2]):
            file = stack.enter_context(io.TextIOWrapper(file, encoding, newline="\n"))
        number, first_empty = 0, None
        while line := _next_line(file, number := number + 1):
            line = line.removesuffix(b"\n").removesuffix(b"\r")
            if number == 1:
                line = line.removeprefix(codecs.BOM_UTF8)
            if not line:
                first_empty = first_empty or number
            elif first_empty:
                raise MalformedFileError(f"line {first_empty} is empty; the gateway writes no empty line")
            else:
                yield line


def _next_line(file: IO[Any], number: int) -> bytes:
    try:
        read: str | bytes = file.readline(MAX_LINE)
    except UnicodeDecodeError:
        raise MalformedFileError("the file was saved as UTF-16, and is damaged") from None
    if len(read) == MAX_LINE:
        raise MalformedFileError(f"line {number} is longer than any that the gateway writes")
    return read.encode() if isinstance(read, str) else read


def spacing_fault(line: bytes) -> str | None:
    """Names what an editor or a shell has added to a line, if it has added anything."""
    if b"\r" in line:
        return "a line holds a carriage return that is no part of a CRLF line end"
    if line.startswith(codecs.BOM_UTF8):
        return "a byte order mark stands in the middle of the file"
    return "a line has white space at its start or end" if line != line.strip() else None
