"""A request's body: streamed through, or buffered where it must be judged, held or signed."""

import asyncio
import hashlib
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from contextlib import nullcontext
from pathlib import Path
from typing import IO

from aiohttp import web
from aiohttp.http import HttpProcessingError
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from gateway.audit.writing.reserve import has_room_for_agents
from gateway.config.live import LiveConfig
from gateway.config.settings import Settings
from gateway.errors import GatewayError
from gateway.fairness.capacity import SharedCapacity
from gateway.proxy.decoding_memory import MIN_ROOM
from gateway.proxy.exchange import Exchange
from gateway.proxy.incoming import IncomingRequest
from gateway.proxy.replies import ClientLeft, ReplyWriter
from gateway.proxy.token_mask import TokenMask

SMALL_BODY = 64 * 1024  # aiohttp holds as much for any request, so reading it ahead takes no room
BLOCK_SIZE = 1024**2
CHECKED_STEP = 32 * 1024  # the worst bytes take `check` a few milliseconds for this many
MAX_WRITE = 128 * 1024
MAX_AT_ONCE = 512 * 1024  # a buffered body up to this size is searched and sent as one piece
_TAG_SIZE = 16
_SHA256_OF_NOTHING = hashlib.sha256().hexdigest()


class BufferUse:
    """The room for all buffered bodies and compressed replies, which agents share."""

    def __init__(self, config: LiveConfig) -> None:
        self.memory = SharedCapacity(lambda: config.current.limits.buffer_memory)
        self.disk = SharedCapacity(lambda: config.current.limits.spool)
        self.decoding = SharedCapacity(lambda: max(config.current.limits.buffer_memory, MIN_ROOM))


class RequestBody:
    """Once buffered, `start` holds the first `limits.judged_body` bytes, and a spool holds any more.

    Its first bytes can be read ahead and replaced. Then every byte passes `mask` and `check` before it is
    counted, so rules, approvers, the record and upstream all get the same body.
    """

    def __init__(
        self,
        request: IncomingRequest,
        reply: ReplyWriter,
        settings: Settings,
        use: BufferUse,
        exchange: Exchange,
        ahead: bytes = b"",
    ) -> None:
        self.mask: TokenMask | None = None
        self.check: Callable[[bytes, bool], None] | None = None  # takes a piece, and whether it is the last
        self.ahead = ahead  # taken from the connection, and not yet counted
        self._has_room_ahead = False
        self.start: bytes | None = None if request.body_exists else b""
        self.is_open_stream = False  # more will follow what is buffered; only in gRPC
        self.size = 0
        self.digest = hashlib.sha256()
        self._request = request
        self._reply = reply
        self._settings = settings
        self._use = use
        self._exchange = exchange
        self._caller = exchange.template.agent_id
        self._is_read = not request.body_exists
        self._spool: Spool | None = None

    @property
    def whole(self) -> bool:
        """Whether `start` is all of it."""
        return self._spool is None

    @property
    def sha256(self) -> str | None:
        """Known once all of it is buffered."""
        if not self._is_read:
            return None
        return self.digest.hexdigest() if self.size else _SHA256_OF_NOTHING

    @property
    def declared_size(self) -> int | None:
        return self._request.content_length

    @property
    def awaits_continue(self) -> bool:
        return "Expect" in self._request.headers

    async def read_ahead(self, reach: int, patience: float | None = None) -> tuple[bytes, bool]:
        """Gives the first `reach` bytes or a few more, and whether they are all. They stay to be read.

        After `patience` seconds of silence it gives what has come.
        """
        pieces, size, content = [self.ahead], len(self.ahead), self._request.content
        began = time.perf_counter()
        while size <= reach and not content.at_eof():
            try:
                async with nullcontext() if content.is_eof() else asyncio.timeout(patience):
                    pieces.append(await self._receive(is_first=not size))
            except TimeoutError:
                break
            size += len(pieces[-1])
            if size > SMALL_BODY:
                self._has_room_ahead = True
                self._reserve(self._use.memory, min(len(pieces[-1]), size - SMALL_BODY))
        self._exchange.waited += time.perf_counter() - began
        self.ahead = b"".join(pieces)
        return self.ahead, content.at_eof()

    async def read_whole(self) -> bytes:
        """Reads all of it ahead. Raises TOO_LARGE for more than rules could read."""
        limit = int(self._settings.limits.judged_body)
        data, whole = await self.read_ahead(limit) if (self.declared_size or 0) <= limit else (b"", False)
        if not whole or len(data) > limit:
            message = (
                f"This service's key goes into the body, which may then have {limit} bytes. "
                "Send less, or ask the operator to raise limits.judged_body."
            )
            raise GatewayError("TOO_LARGE", message, limit=limit)
        return data

    async def buffer_start(self) -> None:
        """Reads as much as rules see. A denial then spares the gateway the rest."""
        if self.start is not None:
            return
        self._check_size(self._request.content_length or 0)
        if self._has_room_ahead:
            self._use.memory.release(self._caller, self)  # it is taken again below
        pieces, room = [], int(self._settings.limits.judged_body)
        while self._spool is None and (piece := await self._read_to_buffer()):
            kept = piece[:room]
            room -= len(kept)
            self._reserve(self._use.memory, len(kept))
            pieces.append(kept)
            if len(kept) < len(piece):
                self._spool = Spool(self._settings.data_dir)
                await self._to_spool(self._spool, piece[len(kept) :])
        # Joining releases the interpreter's lock for a large body, and takes milliseconds.
        large = self.size > BLOCK_SIZE
        self.start = await asyncio.to_thread(b"".join, pieces) if large else b"".join(pieces)

    async def buffer(self) -> None:
        await self.buffer_start()
        while self._spool and not self._is_read and (piece := await self._read_to_buffer()):
            await self._to_spool(self._spool, piece)

    def source(self) -> bytes | AsyncIterator[bytes] | None:
        """What to send. Bytes where all of it is at hand and it is small, which saves a task and a write."""
        if not self._request.body_exists:
            return None
        if self.start is not None:
            return self.start if self.size <= MAX_AT_ONCE and self.whole else self._replay(self.start)
        self._reply.ask_for_body()
        content = self._request.content
        if not content.is_eof() or (self.check and content.total_bytes > CHECKED_STEP):
            return self._stream()
        data, self.ahead = self.ahead + content.read_nowait(), b""
        return self._passed(data, last=True)

    @property
    def is_in_use(self) -> bool:
        return self._exchange.authorized

    def evict(self) -> None:
        self._exchange.cut(_no_room())

    def close(self) -> None:
        if self.size or self._has_room_ahead:
            self._use.memory.release(self._caller, self)
        if self._spool:
            self._use.disk.release(self._caller, self)
            self._spool.close()

    async def _read_to_buffer(self) -> bytes:
        piece = await self._read()
        self._is_read = not piece
        self._check_size(self.size)
        return piece

    async def _to_spool(self, spool: "Spool", data: bytes) -> None:
        self._reserve(self._use.disk, len(data))
        await spool.append(data)

    async def _stream(self) -> AsyncIterator[bytes]:
        while piece := await self._read():
            yield piece

    async def _replay(self, start: bytes) -> AsyncIterator[bytes]:
        async for block in self._blocks(start):
            for at in range(0, len(block), MAX_WRITE):
                yield block[at : at + MAX_WRITE]
                await asyncio.sleep(0)  # with a fast upstream, nothing else here would ever wait

    async def _blocks(self, start: bytes) -> AsyncIterator[bytes]:
        yield start
        if self._spool:
            async for block in self._spool.blocks():
                yield block

    async def _read(self) -> bytes:
        """Gives the next piece, or nothing at the end."""
        while True:
            data, self.ahead = self.ahead or await self._receive(is_first=not self.size), b""
            if self.check and len(data) > CHECKED_STEP:
                data, self.ahead = data[:CHECKED_STEP], data[CHECKED_STEP:]
                await asyncio.sleep(0)
            last = not self.ahead and (not data or self._request.content.at_eof())
            if (piece := self._passed(data, last=last)) or last:
                return piece

    def _passed(self, data: bytes, *, last: bool) -> bytes:
        if self.mask:
            data = self.mask.feed(data, last=last)
        if check := self.check:
            self.check = None if last else check
            check(data, last)
        return self.count(data)

    async def _receive(self, *, is_first: bool) -> bytes:
        self._reply.ask_for_body()
        content = self._request.content
        if not is_first:
            await asyncio.sleep(0)  # while pieces are waiting, nothing below would let others run
        try:
            if content.is_eof():
                return content.read_nowait()
            async with asyncio.timeout(self._settings.timeouts.idle):
                return await content.readany()
        except TimeoutError:
            raise GatewayError(
                "REQUEST_TIMEOUT", "The request's body stopped arriving. Send it again."
            ) from None
        except (web.RequestPayloadError, HttpProcessingError):
            message = "The request's chunked body is malformed."
            raise GatewayError("VALIDATION_ERROR", message, field="body") from None
        except OSError:
            raise ClientLeft from None

    def count(self, piece: bytes) -> bytes:
        self.size += len(piece)
        self.digest.update(piece)
        return piece

    def _check_size(self, size: int) -> None:
        limit = self._settings.limits.buffered_body
        if size > limit:
            message = (
                f"This request must be read whole before it is sent, and its body is over {limit} bytes. "
                "Send less, or ask the operator to raise limits.buffered_body."
            )
            raise GatewayError("TOO_LARGE", message, limit=int(limit))

    def _reserve(self, room: SharedCapacity, size: int) -> None:
        if not room.take(self._caller, self, size):
            raise _no_room()


class Spool:
    """A file with no name, under a key that is in this object alone. A changed block does not decrypt."""

    def __init__(self, folder: Path) -> None:
        self._cipher = AESGCM(AESGCM.generate_key(256))
        self._pending = bytearray()
        self._blocks = 0
        try:
            self._file: IO[bytes] = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        except OSError:
            raise _no_room() from None

    async def append(self, data: bytes) -> None:
        self._pending += data
        while len(self._pending) >= BLOCK_SIZE:
            sealed = self._cipher.encrypt(self._blocks.to_bytes(12), bytes(self._pending[:BLOCK_SIZE]), None)
            del self._pending[:BLOCK_SIZE]
            self._blocks += 1
            try:
                written = await asyncio.to_thread(self._write, sealed)
            except OSError:
                written = 0
            if written < len(sealed):
                raise _no_room()

    def _write(self, sealed: bytes) -> int:
        return self._file.write(sealed) if has_room_for_agents(self._file.fileno(), len(sealed)) else 0

    async def blocks(self) -> AsyncIterator[bytes]:
        self._file.seek(0)
        for number in range(self._blocks):
            sealed = await asyncio.to_thread(self._file.read, BLOCK_SIZE + _TAG_SIZE)
            yield self._cipher.decrypt(number.to_bytes(12), sealed, None)
        yield bytes(self._pending)

    def close(self) -> None:
        self._file.close()


def _no_room() -> GatewayError:
    message = "The gateway has no room to buffer this request's body now. Try again shortly."
    return GatewayError("OVERLOADED", message, headers={"Retry-After": "5"})
