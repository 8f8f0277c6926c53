"""Feeds a body or a message to the search, as it is and decompressed, and lets other requests run between."""

from collections.abc import Callable, Iterator, Sequence

from gateway.errors import GatewayError
from gateway.fairness.turns import in_turns
from gateway.network.codings import CodingError, Decoder, codings_in, decoder_for
from gateway.proxy.leaks.git_pack import PackReader
from gateway.proxy.leaks.search import Found, Search, SecretIndex

SLICE_SIZE = 16 * 1024  # at worst, one that is all escapes takes some milliseconds
# A compressed body may decode to this much, and beyond it to this many times its own size.
FREE_DECODED = 64 * 1024**2
MAX_RATIO = 200
_READABLE = frozenset({"gzip", "x-gzip", "deflate", "br", "zstd"})
_GZIP_START = b"\x1f"


class Unsearchable(GatewayError):
    """A compressed body cannot be searched to its end, so it is not sent."""


class Content:
    """`on_found` raises to stop the request. `on_decoded` is given the size of each decompressed piece."""

    def __init__(
        self,
        indexes: Callable[[], Sequence[SecretIndex]],
        on_found: Callable[[Found], None],
        content_encoding: str | None = None,
        on_decoded: Callable[[int], None] = lambda size: None,
        *,
        is_push: bool = False,
    ) -> None:
        self._indexes = indexes
        self._on_found = on_found
        self._on_decoded = on_decoded
        self._codings = codings_in(content_encoding) if content_encoding else []
        # Any other coding is one of the countless ways to write a secret that the guard cannot read.
        self._is_coded = bool(self._codings) and _READABLE.issuperset(self._codings)
        self._pack = PackReader(_most_decoded) if is_push and not self._codings else None
        self.is_under_way = False
        self._decoder: Decoder | None = None
        self._as_sent, self._decoded = Search(), Search()
        self._size = self._decoded_size = 0

    @property
    def is_compressed(self) -> bool:
        return self._is_coded or self._pack is not None

    async def feed(self, data: bytes, *, last: bool = False) -> None:
        """Searches the next piece. After the `last`, another message may begin."""
        await in_turns(self.steps(data, last=last))

    def steps(self, data: bytes, *, last: bool) -> Iterator[None]:
        """Does as `feed`, and yields between slices."""
        self.is_under_way = not last
        for start in range(0, len(data) or int(last), SLICE_SIZE):
            if start:
                yield
            end = start + SLICE_SIZE
            self._search(self._as_sent, data[start:end], last and end >= len(data))
        if self._is_coded and data:
            yield from self._decode(data)
        for piece in self._pack.feed(data) if self._pack else ():
            yield from self._search_decoded(piece)
            yield
        if last:
            if self._decoder or self._pack:
                self._search(self._decoded, b"", True)
            self._as_sent = Search()

    def check_apart(self, data: bytes) -> None:
        """Searches a few bytes that are no part of the stream."""
        self._search(Search(), data, True)

    def settle(self) -> None:
        """Takes what has come so far to end there, before all of it is passed on during a pause."""
        self._search(self._as_sent, b"", True)
        self._search(self._decoded, b"", True)

    def _decode(self, data: bytes) -> Iterator[None]:
        if not self._size and self._codings[-1].endswith("gzip") and not data.startswith(_GZIP_START):
            self._is_coded = False  # a later part of an upload, or a label on an object that is stored
            return
        self._size += len(data)
        try:
            decoder = self._decoder = self._decoder or decoder_for(", ".join(self._codings))
            for piece in decoder.feed(data) if decoder else ():
                self._decoded_size += len(piece)
                if self._decoded_size > _most_decoded(self._size):
                    raise CodingError(f"it is compressed to less than 1/{MAX_RATIO} of its size")
                self._on_decoded(len(piece))
                yield from self._search_decoded(piece)
        except CodingError as error:
            reason = f"The request's body cannot be searched for secrets: {error}"
            message = f"{reason}. Send it uncompressed."
            raise Unsearchable("POLICY_DENIED", message, rule="builtin:unreadable", reason=reason) from None

    def _search_decoded(self, piece: bytes) -> Iterator[None]:
        for start in range(0, len(piece), SLICE_SIZE):
            self._search(self._decoded, piece[start : start + SLICE_SIZE], False)
            yield

    def _search(self, search: Search, data: bytes, settled: bool) -> None:
        if found := search.feed(data, self._indexes(), settled=settled):
            self._on_found(found)


def _most_decoded(size: int) -> int:
    return FREE_DECODED + MAX_RATIO * size
