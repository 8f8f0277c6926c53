"""An agent that makes upstream repeat its guesses learns nothing of the key, and no echo of it arrives."""

import base64
import gzip
import hashlib
import json
import queue
import random
import subprocess
import textwrap
import time
import zlib

import brotli
import httpx
import pytest
from backports import zstd
from websockets.sync.client import connect

from gateway.proxy.scrubbing import holdback
from tests.support.gateway import AGENT_TOKEN, API_SECRET

SECRET = API_SECRET.encode()
MASK = b"*" * len(SECRET)
CODINGS = ["identity", "gzip", "deflate", "br", "zstd", "gzip, zstd"]
EARLY = 0.01  # the gateway's clock counts whole milliseconds


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    return start_gateway({"services": {"api": upstream.service()}})


def flushing(coding):
    """A function that compresses the next piece of a stream, and flushes."""
    if "," in coding:
        inner, outer = map(flushing, coding.split(", "))
        return lambda data: outer(inner(data))
    if coding == "br":
        stream = brotli.Compressor()
        return lambda data: stream.process(data) + stream.flush()
    if coding == "zstd":
        stream = zstd.ZstdCompressor()
        return lambda data: stream.compress(data, stream.FLUSH_BLOCK)
    if coding == "identity":
        return bytes
    stream = zlib.compressobj(wbits=31 if coding == "gzip" else 15)
    return lambda data: stream.compress(data) + stream.flush(zlib.Z_SYNC_FLUSH)


class Echo:
    """A reply in which upstream sends what the test tells it to, and then waits."""

    def __init__(self, gateway, upstream, coding="identity"):
        self.compress, self.outbox = flushing(coding), queue.Queue()

        @upstream.on("/echo")
        def repeat(exchange):
            exchange.start(headers={"Content-Encoding": coding})
            for piece in iter(self.outbox.get, None):
                exchange.chunk(piece)
            exchange.end()

        self._stream = gateway.agent().stream("GET", "/api/echo")

    def __enter__(self):
        self.reply = self._stream.__enter__()
        self.pieces = self.reply.iter_raw()
        return self

    def __exit__(self, *failure):
        self.outbox.put(None)
        self._stream.__exit__(*failure)

    def send(self, text):
        self.outbox.put(packed := self.compress(text))
        return packed

    def round_trip(self, text):
        """The seconds until the first byte came back. All of it must come, unchanged."""
        began = time.monotonic()
        sent, got = self.send(text), next(self.pieces)
        seconds = time.monotonic() - began
        while len(got) < len(sent):
            got += next(self.pieces)
        assert got == sent
        return seconds


def handling(gateway, reply):
    request_id = reply.headers["X-Gateway-Request-Id"]
    gateway.event(type="action.completed", action_id=request_id)
    return [
        e["metadata"]["handling"] for e in gateway.events(type="security.violation", action_id=request_id)
    ]


@pytest.mark.parametrize("coding", CODINGS)
def test_right_and_wrong_guesses_wait_alike_and_come_back_whole(gateway, upstream, coding):
    with Echo(gateway, upstream, coding) as echo:
        for guess in (SECRET[:12], SECRET[:11] + b"_"):
            assert echo.round_trip(guess) > holdback.RUN_SILENCE_SECONDS - EARLY
            echo.round_trip(b"\n")


def test_hundreds_of_guesses_in_one_reply_are_framed_alike(gateway, upstream):
    with Echo(gateway, upstream) as echo:
        for size in range(1, len(SECRET)):
            for last in {SECRET[size - 1], *b"aZ0_-/+"}:
                guess = SECRET[: size - 1] + bytes([last])
                echo.send(b"guess\n" + guess)
                assert next(echo.pieces) == b"guess\n"
                echo.send(b"\n")
                rest = next(echo.pieces)  # on a busy machine, a timer may pass the guess on first
                assert rest == guess + b"\n" or (rest, next(echo.pieces)) == (guess, b"\n")


@pytest.mark.parametrize("coding", CODINGS)
def test_events_and_lines_do_not_wait(gateway, upstream, coding):
    with Echo(gateway, upstream, coding) as echo:
        for text in (b"data: %b\n\n", b"data: %b\r\n\r\n", b'{"guess":"%b"}\n'):
            # No timer is this short, and a busy machine would have to slow all thirty.
            assert any(echo.round_trip(text % SECRET[:-1]) < holdback.TEXT_SECONDS - EARLY for _ in range(30))


@pytest.mark.parametrize("coding", ["identity", "gzip"])
def test_a_stream_that_waits_for_the_agent_goes_on(gateway, upstream, coding):
    with Echo(gateway, upstream, coding) as echo:
        for text in (b"0008NAK\n0000", b"$ ", b'{"a":1}', b"\0\1\2", b"A" * 76 + b"\n"):
            echo.round_trip(text)


def test_after_a_long_pause_the_rest_is_masked_and_the_record_says_so(gateway, upstream):
    with Echo(gateway, upstream) as echo:
        echo.round_trip(SECRET[:12])
        echo.send(SECRET[12:])
        echo.outbox.put(None)
        assert b"".join(echo.pieces) == MASK[12:]
    assert handling(gateway, echo.reply) == ["masked", "exposed"]


@pytest.mark.parametrize(
    "framing",
    [b"Content-Length: %d\r\n\r\n" % len(SECRET), b"Transfer-Encoding: chunked\r\n\r\n%x\r\n" % len(SECRET)],
)
def test_a_pause_before_announced_bytes_shows_nothing(gateway, upstream, framing):
    @upstream.on("/stall")
    def stall(exchange):
        exchange.send(b"HTTP/1.1 200 OK\r\n" + framing + SECRET[:-1])
        time.sleep(holdback.RUN_SILENCE_SECONDS + 0.2)
        exchange.send(SECRET[-1:] + (b"\r\n0\r\n\r\n" if b"chunked" in framing else b""))

    assert gateway.agent().get("/api/stall").content == MASK


@pytest.mark.parametrize("coding", CODINGS[1:])
def test_a_compressed_stream_is_cut_before_any_of_a_split_secret(gateway, upstream, coding):
    with Echo(gateway, upstream, coding) as echo:
        echo.round_trip(b"harmless\n")
        echo.send(SECRET[:-1])
        time.sleep(0.02)
        echo.send(SECRET[-1:])
        with pytest.raises(httpx.TransportError):
            next(echo.pieces)
    assert handling(gateway, echo.reply) == ["cut"]


def test_the_compressed_length_does_not_show_how_well_a_guess_matched(gateway, upstream):
    def answer(padding, headers=()):
        packed = gzip.compress(padding + SECRET[:20] + SECRET, 1)

        @upstream.on("/sized")
        def sized(exchange):
            head = "".join(
                f"{name}: {value}\r\n" for name, value in [("Content-Length", len(packed)), *headers]
            )
            exchange.send(f"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n{head}\r\n".encode())
            if exchange.command == "GET":
                exchange.send(packed[:-60])
                time.sleep(0.2)
                exchange.send(packed[-60:])

        return packed

    noise = random.Random(1).randbytes(1_500_000)
    answer(noise[:5000])
    reply = gateway.agent().get("/api/sized")
    assert (reply.content[5020:], reply.headers.get("Content-Length")) == (MASK, None)
    assert "Content-Length" not in gateway.agent().head("/api/sized").headers

    answer(noise)
    with gateway.agent().stream("GET", "/api/sized") as reply, pytest.raises(httpx.TransportError):
        reply.read()
    assert "Content-Length" not in reply.headers

    stored = answer(noise[:5000], [("Accept-Ranges", "bytes")])
    assert gateway.agent().head("/api/sized").headers["Content-Length"] == str(len(stored))


def test_a_head_goes_out_though_the_first_compressed_bytes_say_nothing(gateway, upstream):
    @upstream.on("/opening")
    def opening(exchange):
        exchange.start(headers={"Content-Encoding": "zstd"})
        exchange.chunk(flushing("zstd")(b"text")[:6])
        exchange.wait_for_close()

    with gateway.agent().stream("GET", "/api/opening") as reply:
        assert reply.status_code == 200


def test_websocket_fragments_wait_alike_and_messages_do_not(gateway, upstream):
    outbox = queue.Queue()

    @upstream.on("/socket")
    def socket(exchange):
        key = exchange.seen.header("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
        accept = base64.b64encode(hashlib.sha1(key.encode()).digest())
        exchange.send(b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n")
        exchange.send(b"Sec-WebSocket-Accept: %b\r\n\r\n" % accept)
        for frame in iter(outbox.get, None):
            exchange.send(frame)
        exchange.send(b"\x88\2\3\xe8")
        exchange.hang_up()

    def send(first_byte, payload):
        outbox.put(bytes([first_byte, len(payload)]) + payload)
        return time.monotonic()

    def message_seconds():
        began = send(0x81, SECRET[:-1])
        assert client.recv(20) == API_SECRET[:-1]
        return time.monotonic() - began

    url, login = f"ws://127.0.0.1:{gateway.proxy_port}/api/socket", {"Authorization": f"Bearer {AGENT_TOKEN}"}
    with connect(url, proxy=None, additional_headers=login) as client:
        for guess in (API_SECRET[:12], API_SECRET[:11] + "_"):
            began, fragments = send(0x01, f"é {guess}".encode()), client.recv_streaming()
            first = next(fragments)
            assert first == f"é {guess}" or (first, next(fragments)) == ("é ", guess)
            assert time.monotonic() - began > holdback.RUN_SILENCE_SECONDS - EARLY
            send(0x80, b"!")
            assert list(fragments) == ["!"]
        assert any(message_seconds() < holdback.TEXT_SECONDS - EARLY for _ in range(30))

        # What is held of a long message starts inside a character.
        text = "€" * 6000
        outbox.put(b"\x01\x7e" + (18000).to_bytes(2) + text.encode())
        send(0x00, SECRET[:-1])
        send(0x80, SECRET[-1:])
        assert client.recv(20) == text + MASK.decode()
        outbox.put(None)


def run(*command):
    return lambda data: subprocess.run(command, input=data, capture_output=True, check=True).stdout


def wrap(width, line_break):
    return lambda data: line_break.join(textwrap.wrap(base64.b64encode(data).decode(), width)).encode()


@pytest.mark.parametrize(
    "encode",
    [
        run("base64"),
        run("openssl", "base64"),
        wrap(60, "\n"),
        wrap(64, "\r\n"),
        wrap(76, "\r\n"),
        lambda data: json.dumps(wrap(60, "\n")(data).decode()).encode(),
    ],
)
def test_wrapped_base64_is_masked(gateway, upstream, encode):
    for lead in (30, 31, 32, 44, 56):
        body = encode(b"x" * lead + SECRET + b"y" * 60)

        @upstream.on("/wrapped")
        def by_line(exchange, body=body):
            exchange.start()
            for line in body.splitlines(keepends=True):
                exchange.chunk(line)
            exchange.end()

        reply = gateway.agent().get("/api/wrapped")
        text = reply.json() if body.startswith(b'"') else reply.text
        decoded = base64.b64decode(text.replace("*", "A"))
        assert decoded[lead : lead + len(SECRET)] == bytes(len(SECRET))
        assert decoded.startswith(b"x" * (lead - 1))
        assert decoded.endswith(b"y" * 59)
    assert handling(gateway, reply) == ["masked"]


@pytest.mark.parametrize(
    "echo",
    [
        SECRET.hex().encode(),
        SECRET.hex(":").upper().encode(),
        *map(API_SECRET.encode, ("utf-16-le", "utf-16-be")),
    ],
)
def test_hex_and_utf_16_are_masked(gateway, upstream, echo):
    upstream.on("/form")(lambda exchange: exchange.reply(200, echo))
    assert gateway.agent().get("/api/form").content == bytes(byte and ord("*") for byte in echo)
