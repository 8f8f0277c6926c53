"""A request's body: streamed through, or buffered where it must be judged, held or signed."""

import asyncio
import hashlib
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import IO

from aiohttp import web
from aiohttp.http import HttpProcessingError
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from gateway.config.live import LiveConfig
from gateway.config.settings import Settings
from gateway.errors import GatewayError
from gateway.fairness.capacity import SharedCapacity
from gateway.proxy.decoding_memory import MIN_ROOM
from gateway.proxy.exchange import Exchange
from gateway.proxy.replies import ClientLeft, ReplyWriter

BLOCK_SIZE = 1024**2
MAX_WRITE = 128 * 1024
_TAG_SIZE = 16
_SHA256_OF_NOTHING = hashlib.sha256().hexdigest()


class BufferUse:
    """The room for all buffered bodies and compressed replies, which agents share."""

    def __init__(self, config: LiveConfig) -> None:
        self.memory = SharedCapacity(lambda: config.current.limits.buffer_memory)
        self.disk = SharedCapacity(lambda: config.current.limits.spool)
        self.decoding = SharedCapacity(lambda: max(config.current.limits.buffer_memory, MIN_ROOM))


class RequestBody:
    """Once buffered, `start` holds the first `limits.judged_body` bytes, and a spool holds any more."""

    def __init__(
        self,
        request: web.BaseRequest,
        reply: ReplyWriter,
        settings: Settings,
        use: BufferUse,
        exchange: Exchange,
    ) -> None:
        self.start: bytes | None = None if request.body_exists else b""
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

    async def buffer_start(self) -> None:
        """Reads as much as rules see. A denial then spares the gateway the rest."""
        if self.start is not None:
            return
        self._check_size(self._request.content_length or 0)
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
            return self.start if self.size <= MAX_WRITE and self.whole else self._replay(self.start)
        self._reply.ask_for_body()
        content = self._request.content
        return self.count(content.read_nowait()) if content.is_eof() else self._stream()

    @property
    def is_in_use(self) -> bool:
        return self._exchange.authorized

    def evict(self) -> None:
        self._exchange.cut(_no_room())

    def close(self) -> None:
        if self.size:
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
        self._reply.ask_for_body()
        content = self._request.content
        if self.size:
            await asyncio.sleep(0)  # while pieces are waiting, nothing below would let others run
        try:
            if content.is_eof():
                return self.count(content.read_nowait())
            async with asyncio.timeout(self._settings.timeouts.idle):
                return self.count(await content.readany())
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
                written = await asyncio.to_thread(self._file.write, sealed)
            except OSError:
                written = 0
            if written < len(sealed):
                raise _no_room()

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
