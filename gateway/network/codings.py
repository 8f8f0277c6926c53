"""Decodes gzip, deflate, br and zstd as a stream, in pieces of bounded size."""

import sys
import zlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator, Iterator
from functools import partial
from typing import Protocol

PIECE_SIZE = 256 * 1024
MAX_LAYERS = 3
SLICE_SIZE = 32 * 1024
MAX_STREAMS = 4096  # gzip members or zstd frames that start in one `feed`
MAX_LAYER_SURPLUS = 1024**2
MAX_ZSTD_WINDOW_LOG = 25  # 32 MiB; RFC 9659 lets HTTP use 8 MiB
_DEFLATE_FLUSH = b"\0\0\xff\xff"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# Seen in Content-Encoding, though they leave the content readable.
_TRANSPARENT = frozenset({"", "identity", "none", "binary", "utf-8", "utf8", "aws-chunked"})


class CodingError(ValueError):
    """The coding is unknown, or the data is not in it."""


class Decoder(Protocol):
    @property
    def finished(self) -> bool:
        """Whether the data so far ends where a stream may end."""

    @property
    def consumed(self) -> int:
        """How many bytes of the data so far hold nothing that `feed` has yet to give."""

    @property
    def flushed(self) -> bool:
        """Whether those bytes end a block, as far as can be told. A block's start describes all of it."""

    def feed(self, data: bytes) -> Iterator[bytes]: ...


def codings_in(content_encoding: str | None) -> list[str]:
    names = [name.strip() for name in (content_encoding or "").lower().split(",")]
    return [name for name in names if name not in _TRANSPARENT]


def decoder_for(content_encoding: str | None, *, follow_blocks: bool = False) -> Decoder | None:
    """Gives a decoder for a Content-Encoding, or None if there is nothing to decode.

    Raises CodingError for an unknown coding. Without `follow_blocks`, which costs time for each block,
    `consumed` stays at 0 for zstd. With it, `feed` also gives empty pieces, at which the caller can let other
    work run.
    """
    names = codings_in(content_encoding)
    if len(names) > MAX_LAYERS:
        raise CodingError(f"more than {MAX_LAYERS} content codings")
    decoder: Decoder | None = None
    for name in names:
        single = _single(name, follow_blocks)
        decoder = single if decoder is None else _Layered(single, decoder)
    return decoder


def _single(name: str, follow_blocks: bool) -> Decoder:
    if name in ("gzip", "x-gzip", "deflate"):
        return _Zlib(gzip=name != "deflate")
    if name == "br":
        return _Brotli()
    if name == "zstd":
        return _Zstd(follow_blocks)
    raise CodingError("the content coding is not one of gzip, deflate, br and zstd")


class _Layered:
    def __init__(self, outer: Decoder, inner: Decoder) -> None:
        self._outer, self._inner = outer, inner
        self._surplus = 0  # what the inner coding took, beyond twice what it gave
        self.consumed = 0
        self._inner_size = 0
        self._positions: deque[tuple[int, int]] = deque()  # in both layers; at most one for each inner byte

    @property
    def flushed(self) -> bool:
        return self._outer.flushed and self._inner.flushed

    @property
    def finished(self) -> bool:
        return self._outer.finished and self._inner.finished

    def feed(self, data: bytes) -> Iterator[bytes]:
        for piece in self._outer.feed(data):
            if not piece:
                yield piece
                continue
            self._surplus += len(piece)
            self._inner_size += len(piece)
            for decoded in self._inner.feed(piece):
                self._surplus -= 2 * len(decoded)
                yield decoded
            if self._surplus > MAX_LAYER_SURPLUS:
                raise CodingError("the inner coding is mostly padding")
        if self._positions and self._positions[-1][0] == self._inner_size:
            self._positions.pop()
        self._positions.append((self._inner_size, self._outer.consumed))
        while self._positions and self._positions[0][0] <= self._inner.consumed:
            self.consumed = self._positions.popleft()[1]


class _Concatenated(ABC):
    """A coding in which one stream may follow another. Each new one costs a copy of the input's rest."""

    _streams = 0

    def feed(self, data: bytes) -> Iterator[bytes]:
        self._streams = 0
        for start in range(0, len(data), SLICE_SIZE):
            yield from self._decode(data[start : start + SLICE_SIZE])

    def _count_stream(self) -> None:
        self._streams += 1
        if self._streams > MAX_STREAMS:
            raise CodingError(f"the data is more than {MAX_STREAMS} compressed streams in a row")

    @abstractmethod
    def _decode(self, data: bytes) -> Iterator[bytes]: ...


class _Zlib(_Concatenated):
    def __init__(self, *, gzip: bool) -> None:
        self._gzip = gzip
        self._stream: zlib._Decompress | None = None
        self.consumed = 0
        self._ending = b""

    @property
    def flushed(self) -> bool:
        return self._ending == _DEFLATE_FLUSH or self.finished

    @property
    def finished(self) -> bool:
        return self._stream is not None and self._stream.eof

    def _decode(self, data: bytes) -> Iterator[bytes]:
        self.consumed += len(data)
        self._ending = (self._ending + data[-4:])[-4:]
        while data:
            if self._stream is None or self._stream.eof:
                self._count_stream()
                # Servers send "deflate" with and without the zlib header.
                window_bits = 31 if self._gzip else 15 if data[0] & 0x0F == 8 else -15
                self._stream = zlib.decompressobj(window_bits)
            stream = self._stream
            try:
                while piece := stream.decompress(data, PIECE_SIZE):
                    yield piece
                    if stream.eof:
                        break
                    data = stream.unconsumed_tail
            except zlib.error:
                raise CodingError("the data is not valid gzip or deflate") from None
            data = stream.unused_data


class _Brotli:
    flushed = True  # the format has no mark for it

    def __init__(self) -> None:
        import brotli

        self._stream = brotli.Decompressor()
        self._error = brotli.error
        self.consumed = 0

    @property
    def finished(self) -> bool:
        return bool(self._stream.is_finished())

    def feed(self, data: bytes) -> Iterator[bytes]:
        self.consumed += len(data)
        try:
            while piece := self._stream.process(data, output_buffer_limit=PIECE_SIZE):
                yield piece
                data = b""
        except self._error:
            raise CodingError("the data is not valid br") from None


class _Zstd(_Concatenated):
    flushed = True  # `consumed` counts whole blocks

    def __init__(self, follow_blocks: bool) -> None:
        if sys.version_info >= (3, 14):
            from compression import zstd
        else:
            from backports import zstd

        options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: MAX_ZSTD_WINDOW_LOG}
        self._new_frame = partial(zstd.ZstdDecompressor, options=options)
        self._stream = self._new_frame()
        self._error = zstd.ZstdError
        self._blocks = _ZstdBlocks() if follow_blocks else None

    @property
    def consumed(self) -> int:
        return self._blocks.end if self._blocks else 0

    @property
    def finished(self) -> bool:
        return self._stream.eof

    def _decode(self, data: bytes) -> Iterator[bytes]:
        if self._blocks:
            self._blocks.feed(data)
            yield b""
        while data or not (self._stream.eof or self._stream.needs_input):
            if self._stream.eof:
                self._count_stream()
                self._stream = self._new_frame()
            try:
                piece = self._stream.decompress(data, PIECE_SIZE)
            except self._error:
                raise CodingError("the data is not valid zstd") from None
            if piece:
                yield piece
            data = self._stream.unused_data if self._stream.eof else b""


class _ZstdBlocks:
    """Finds where blocks end (RFC 8878, section 3.1).

    The library gives nothing of a block until it has all of it, and does not say how much it is keeping.
    It is also the one to refuse data that is not valid.
    """

    def __init__(self) -> None:
        self.end = 0  # of the last whole block or frame
        self._position = 0
        self._field = b""
        self._fields = self._layout()
        self._missing, self._wanted = next(self._fields)

    def feed(self, data: bytes) -> None:
        start = 0
        while (size := min(self._missing, len(data) - start)) or not self._missing:
            if self._wanted:
                self._field += data[start : start + size]
            start += size
            self._position += size
            self._missing -= size
            if not self._missing:
                self._missing, self._wanted = self._fields.send(self._field)
                self._field = b""

    def _layout(self) -> Generator[tuple[int, bool], bytes, None]:
        """Yields the size of each field and whether it needs its bytes, and is sent those."""
        while True:
            if (yield 4, True) == _ZSTD_MAGIC:
                (flags,) = yield 1, True
                single_segment = flags >> 5 & 1
                content_size = (single_segment, 2, 4, 8)[flags >> 6]
                yield 1 - single_segment + (0, 1, 2, 4)[flags & 3] + content_size, False
                header = 0
                while not header & 1:  # the last block
                    header = int.from_bytes((yield 3, True), "little")
                    one_byte_repeated = header >> 1 & 3 == 1
                    yield 1 if one_byte_repeated else header >> 3, False
                    self.end = self._position
                yield flags & 4, False  # the checksum
            else:  # a frame to be skipped
                yield int.from_bytes((yield 4, True), "little"), False
            self.end = self._position
