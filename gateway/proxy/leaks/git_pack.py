"""Gives the text of the objects in a git push, as a stream. Pure, and sees no secret.

The format is that of git's manual pages gitprotocol-pack(5) and gitformat-pack(5). Libraries read a pack from
a file or a blocking stream, and cannot be fed one piece at a time.

Git may send a changed file as a difference from an earlier one. Only the added text is searched then.
"""

import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress

from gateway.policy.action import Action

PIECE_SIZE = 16 * 1024
INPUT_PER_STEP = 2048  # bytes
_OFFSET_DELTA, _REF_DELTA = 6, 7
_MORE = 0x80  # in a number: another byte follows. In a delta: the instruction copies from the base
_BETWEEN = b"\0"


def is_push(action: Action) -> bool:
    return action.path.endswith("/git-receive-pack")


class PackReader:
    """Reading ends quietly where the body is no push, or has inflated to more than `most(bytes so far)`."""

    def __init__(self, most: Callable[[int], int]) -> None:
        self._most = most
        self._data, self._at = b"", 0  # the rest of one packet, and the latest piece
        self._size = self._inflated_size = 0
        self._steps = self._read()  # yields None when it needs more data

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Yields pieces of bounded size and cost, some of them empty."""
        self._data, self._at = self._data[self._at :] + data, 0
        self._size += len(data)
        text, began = bytearray(), self._work
        for piece in self._steps:
            if piece is None:
                break
            text += piece
            if self._work - began >= PIECE_SIZE:
                yield bytes(text)
                text, began = bytearray(), self._work
        else:
            self._data = b""
        yield bytes(text)

    @property
    def _work(self) -> int:
        """A byte that is read costs more than one that is inflated, since it may be a whole field."""
        return self._inflated_size + self._at * (PIECE_SIZE // INPUT_PER_STEP)

    def _read(self) -> Iterator[bytes | None]:
        id_size = 20
        with suppress(ValueError, zlib.error):
            while (length := (yield from self._take(4))) != b"PACK":
                if b"object-format=sha256" in (yield from self._take(max(0, int(length, 16) - 4))):
                    id_size = 32
                yield b""
            for _ in range(int.from_bytes((yield from self._take(8))[4:])):
                kind = (yield from self._skip_number()) >> 4 & 7
                if kind == _OFFSET_DELTA:
                    yield from self._skip_number()
                elif kind == _REF_DELTA:
                    yield from self._take(id_size)
                yield from self._inflate(_Delta().added if kind in (_OFFSET_DELTA, _REF_DELTA) else bytes)

    def _take(self, size: int) -> Generator[None, None, bytes]:
        while len(self._data) - self._at < size:
            yield None
        self._at += size
        return self._data[self._at - size : self._at]

    def _skip_number(self) -> Generator[None, None, int]:
        """Gives the number's first byte."""
        number = yield from self._take(1)
        while number[-1] & _MORE:
            if len(number) > 10:
                raise ValueError("a number has over 64 bits")
            number += yield from self._take(1)
        return number[0]

    def _inflate(self, text_of: Callable[[bytes], bytes]) -> Iterator[bytes | None]:
        stream = zlib.decompressobj()
        while not stream.eof:
            given = self._data[self._at : self._at + INPUT_PER_STEP]
            piece = stream.decompress(given, PIECE_SIZE)
            self._at += len(given) - len(stream.unused_data if stream.eof else stream.unconsumed_tail)
            self._inflated_size += len(piece)
            if self._inflated_size > self._most(self._size):
                raise ValueError("the pack inflates to too much")
            yield text_of(piece) + _BETWEEN * stream.eof if given or piece or stream.eof else None


class _Delta:
    """What a delta adds to its base. Git cuts that into instructions of at most 127 bytes."""

    def __init__(self) -> None:
        self._sizes_left = 2  # the base's and the result's come first
        self._left, self._is_text = 0, False  # of the present instruction

    def added(self, data: bytes) -> bytes:
        text, at = bytearray(), 0
        while at < len(data):
            if self._left:
                part = data[at : at + self._left]
                text += part if self._is_text else b""
                self._left -= len(part)
                at += len(part)
                continue
            byte, at = data[at], at + 1
            if self._sizes_left:
                self._sizes_left -= not byte & _MORE
            elif byte & _MORE:
                self._left, self._is_text = byte.bit_count() - 1, False
                text += _BETWEEN
            else:
                self._left, self._is_text = byte, True
        return bytes(text)
