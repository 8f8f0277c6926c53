"""Passes on a body once it has been searched.

The end of what has come waits, in case the rest of a secret follows. How much waits, and for how long, is
decided with no knowledge of any secret, so an upstream that the agent can read shows nothing of one. After a
long pause the start of a secret may go out, but never its end.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial

from gateway.fairness.scheduler import CURRENT_PAYER, scheduled
from gateway.proxy.leaks.content import Content
from gateway.proxy.scrubbing.holdback import MAX_HOLD_SECONDS, MIN_HOLD_LIMIT, RUN_SILENCE_SECONDS, Holdback
from gateway.proxy.watching import Source

# A body of at most this length is searched whole before anything is sent, if it arrives in this time.
MAX_GATHERED = 512 * 1024
GATHER_SECONDS = 1.0
OPAQUE_HOLD = 128 * 1024  # bytes of a compressed body, or of an unfinished message: a block of zstd


class DeadlineReader:
    """Reads with a deadline, and keeps a read that misses it for the next call."""

    def __init__(self, read: Callable[[], Awaitable[bytes]]) -> None:
        self._read = read
        self._pending: asyncio.Future[bytes] | None = None

    async def before(self, deadline: float | None) -> bytes | None:
        """Gives the next piece, b"" at the end, or None if nothing has come by that time."""
        if deadline is None and self._pending is None:
            return await self._read()
        pending = self._pending = self._pending or asyncio.create_task(self._charged_read())
        try:
            await asyncio.wait([pending], timeout=None if deadline is None else max(deadline - _now(), 0.001))
        except asyncio.CancelledError:
            self.close()
            raise
        if not pending.done():
            pending.add_done_callback(_mark_as_seen)
            return None
        self._pending = None
        return pending.result()

    def close(self) -> None:
        if self._pending:
            self._pending.cancel()
            self._pending.add_done_callback(_mark_as_seen)

    async def _charged_read(self) -> bytes:
        """Waits for no turn, since bytes that have come must not look like a pause."""
        payer = CURRENT_PAYER.get()
        return await (scheduled(self._next(), payer, waits=False) if payer else self._read())

    async def _next(self) -> bytes:
        return await self._read()


def _mark_as_seen(read: "asyncio.Future[bytes]") -> None:
    if not read.cancelled():
        read.exception()


def _now() -> float:
    return asyncio.get_running_loop().time()


async def gathered(source: Source, length: int | None) -> tuple[bytes, DeadlineReader | None]:
    """Gives the start of a body, and a reader for the rest unless that is all of it."""
    if isinstance(source, bytes):
        return source, None
    reader, pieces, size = DeadlineReader(partial(anext, source, b"")), [], 0
    if length is not None and length <= MAX_GATHERED:
        deadline = _now() + GATHER_SECONDS
        while size < length and (piece := await reader.before(deadline)):
            pieces.append(piece)
            size += len(piece)
    return b"".join(pieces), None if size == length else reader


async def guarded_body(start: bytes, rest: DeadlineReader | None, content: Content, *, sized: bool) -> Source:
    """Gives what to send. A leak in `start` is refused here, and a later one cuts the upload off."""
    await content.feed(start, last=rest is None)
    return start if rest is None else _body_pieces(start, rest, content, sized)


async def _body_pieces(
    start: bytes, reader: DeadlineReader, content: Content, sized: bool
) -> AsyncIterator[bytes]:
    holdback, held, released = Holdback(MIN_HOLD_LIMIT), bytearray(), 0
    piece: bytes | None = start
    try:
        while True:
            held += piece or b""
            if content.is_compressed:
                size = len(held) if piece is None else max(0, len(held) - OPAQUE_HOLD)
                due = _now() + (MAX_HOLD_SECONDS if sized else RUN_SILENCE_SECONDS) if piece else None
            else:
                holdback.add(piece or b"", _now(), more_announced=sized)
                size, due = holdback.release(_now()) - released, holdback.due
                released += size
            if size > 0:
                if piece is None:
                    content.settle()
                yield bytes(held[:size])
                del held[:size]
            if (piece := await reader.before(due)) is not None:
                await content.feed(piece, last=not piece)
                if not piece:
                    yield bytes(held)
                    return
    finally:
        reader.close()
