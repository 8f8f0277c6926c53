"""The upstream of the proxy benchmarks: TLS on loopback, and cheap enough not to be what is measured.

It answers 200 only to a request that carries the secret, so a correct reply proves the injection.
"""

import asyncio
import json
import os
import ssl
import sys
import time

import httptools
import uvloop

from benchmarks import turns

SECRET = "sk-bench-4fT9qLm2Xw7Rz0VbN5cKd8HsYp3Ja6Ue"
_COMPLETION = {"model": "m", "usage": {"prompt_tokens": 9, "completion_tokens": 200}, "choices": [""]}
BODY = json.dumps({**_COMPLETION, "choices": ["x" * (1024 - len(json.dumps(_COMPLETION)))]}).encode()
REPLY = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 1024\r\n\r\n" + BODY
STREAM_HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n"
MIB = 1024**2


class Api(asyncio.Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.parser = httptools.HttpRequestParser(self)
        self.writable = asyncio.Event()
        self.writable.set()
        self.on_message_begin()

    def data_received(self, data: bytes) -> None:
        self.parser.feed_data(data)

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()

    def on_message_begin(self) -> None:
        self.url, self.authorized, self.received = b"", False, 0

    def on_url(self, part: bytes) -> None:
        self.url += part

    def on_header(self, name: bytes, value: bytes) -> None:
        if name.lower() == b"authorization":
            self.authorized = value == b"Bearer " + SECRET.encode()

    def on_body(self, part: bytes) -> None:
        self.received += len(part)

    def on_message_complete(self) -> None:
        path, _, count = self.url.partition(b"?")
        if not self.authorized:
            self.transport.write(b"HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n")
        elif self.received >= turns.REQUEST_BYTES and path == turns.PATH.encode():
            self.task = asyncio.create_task(self.answer())
        elif path == b"/events":
            self.task = asyncio.create_task(self.events(int(count)))
        elif path == b"/download":
            self.task = asyncio.create_task(self.download(int(count)))
        elif path == b"/open":
            self.transport.write(STREAM_HEAD + b"2\r\n\n\n\r\n")
        else:
            self.transport.write(REPLY)

    async def answer(self) -> None:
        self.transport.write(STREAM_HEAD)
        for event in turns.ANSWER_EVENTS:
            await asyncio.sleep(turns.PAUSE)
            self.transport.write(b"%x\r\n%b\r\n" % (len(event), event))
        self.transport.write(b"0\r\n\r\n")

    async def events(self, count: int) -> None:
        """Each event holds the moment of its sending."""
        self.transport.write(STREAM_HEAD)
        for _ in range(count):
            await asyncio.sleep(0.002)
            event = b"data: %d\n\n" % time.monotonic_ns()
            self.transport.write(b"%x\r\n%b\r\n" % (len(event), event))
        self.transport.write(b"0\r\n\r\n")

    async def download(self, mebibytes: int) -> None:
        block = os.urandom(MIB)
        self.transport.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % (mebibytes * MIB))
        for _ in range(mebibytes):
            await self.writable.wait()
            self.transport.write(block)
            await asyncio.sleep(0)


async def serve(port: int, identity: str) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(identity)
    server = await asyncio.get_running_loop().create_server(Api, "127.0.0.1", port, ssl=context, backlog=4096)
    await server.serve_forever()


if __name__ == "__main__":
    uvloop.run(serve(int(sys.argv[1]), sys.argv[2]))
