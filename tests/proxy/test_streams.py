"""Streams of events, which the relay passes on in the connection's callback while nothing has to wait."""

import asyncio
import hashlib
import queue
import threading
import time
from types import SimpleNamespace

import pytest

from gateway.config.hosts import Origin
from gateway.fairness.scheduler import ALONE, Scheduler, run_scheduled
from gateway.network.connection import UpstreamConnection
from gateway.proxy.relay import Relay
from gateway.proxy.replies import ClientLeft, Http1ReplyWriter
from gateway.proxy.scrubbing.scrubber import Needles
from tests.support.gateway import API_SECRET

EVENT = b'data: {"text": "word"}\n\n'
SECRET = API_SECRET.encode()


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    return start_gateway({"services": {"api": upstream.service()}})


def test_each_event_arrives_before_the_next_is_sent_and_a_split_secret_is_masked(way, upstream):
    pieces = queue.Queue()

    @upstream.on("/events")
    def events(exchange):
        exchange.start(200, {"Content-Type": "text/event-stream"})
        while piece := pieces.get(timeout=30):
            exchange.chunk(piece)
        exchange.end()

    leak = b"data: %b\n\n" % SECRET
    received = b""
    with way.begin("GET", "/events") as wire:
        reply = wire.reply()
        for parts in ([EVENT], [EVENT], [leak], [EVENT], [leak[:12], leak[12:]], [EVENT], [EVENT]):
            for part in parts:
                pieces.put(part)
            expected = b"".join(parts).replace(SECRET, b"*" * len(SECRET))
            assert reply.read(len(expected)) == expected
            received += expected
        pieces.put(b"")
        assert reply.read() == b""
    outcome = way.outcome(reply)
    assert outcome["response_bytes"] == len(received)
    assert outcome["response_sha256"] == hashlib.sha256(received).hexdigest()


def test_an_agent_that_hangs_up_in_mid_stream_ends_the_call_upstream(way, upstream):
    ended = threading.Event()

    @upstream.on("/endless")
    def endless(exchange):
        exchange.start(200, {"Content-Type": "text/event-stream"})
        try:
            for _ in range(15_000):
                exchange.chunk(EVENT)
                time.sleep(0.002)
        except OSError:
            ended.set()

    with way.begin("GET", "/endless") as wire:
        reply = wire.reply()
        assert reply.read(5 * len(EVENT)) == 5 * EVENT
    assert ended.wait(30)
    assert way.outcome(reply)["error"] == "client_left"


class Transport(asyncio.Transport):
    def __init__(self):
        super().__init__()
        self.written, self.closed, self.paused = b"", False, False

    def write(self, data):
        self.written += data

    def is_closing(self):
        return self.closed

    def abort(self):
        self.closed = True

    def pause_reading(self):
        self.paused = True

    def resume_reading(self):
        self.paused = False


class Stream:
    """A relay between two made-up transports, so that a test decides what happens between any two steps."""

    async def open(self):
        self.source, self.sink, self.drained = Transport(), Transport(), asyncio.Event()
        self.upstream = UpstreamConnection(Origin("http", "localhost", 80), via_proxy=False, generation=0)
        self.upstream.connection_made(self.source)
        self.upstream.begin("GET", 60)
        self.upstream.data_received(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
        self.agent = SimpleNamespace(transport=self.sink, writing_paused=False)
        writer = SimpleNamespace(drain=self.drained.wait)
        request = SimpleNamespace(headers={}, version=(1, 0), protocol=self.agent, writer=writer)
        self.metered = []
        relay = Relay(
            await self.upstream.read_head(),
            self.upstream,
            Http1ReplyWriter(request, "id", 60),
            Needles([API_SECRET]),
            SimpleNamespace(feed=self.metered.append),
            lambda handling: None,
        )
        self.share = Scheduler().share_of("coder")
        payer = SimpleNamespace(time_share=self.share)
        self.task = asyncio.create_task(run_scheduled(relay.run(payer), payer))
        await settle()
        self.sink.written = b""
        return self

    def send(self, data):
        """Gives what the agent has had by the time that the connection's callback returns."""
        self.upstream.data_received(b"%x\r\n%b\r\n" % (len(data), data))
        return self.sink.written


async def settle():
    for _ in range(10):
        await asyncio.sleep(0)


@pytest.fixture
async def stream(monkeypatch):
    # With a clock that stands still, a slow machine cannot use up the caller's turn.
    for module in ("gateway.fairness.scheduler", "gateway.proxy.relay"):
        monkeypatch.setattr(f"{module}.perf_counter", lambda: 1.0)
    stream = await Stream().open()
    yield stream
    stream.task.cancel()
    await asyncio.gather(stream.task, return_exceptions=True)


async def test_an_event_is_passed_on_and_metered_without_a_step_of_the_task(stream):
    assert [stream.send(EVENT), stream.send(EVENT)] == [EVENT, 2 * EVENT]
    assert stream.metered == [EVENT, EVENT]


async def test_no_byte_moves_once_the_request_is_cut(stream):
    assert stream.send(EVENT) == EVENT
    stream.task.cancel()
    assert stream.send(EVENT) == EVENT
    await settle()
    assert stream.task.cancelled()
    assert stream.sink.written == EVENT


async def test_a_slow_reader_stops_the_reading_of_upstream_and_loses_nothing(stream):
    stream.agent.writing_paused = True
    events = [b"data: %d %b\n\n" % (number, b"." * 100_000) for number in range(4)]
    for event in events:
        stream.send(event)
        await settle()
    assert (stream.sink.written, stream.source.paused) == (events[0], True)
    stream.agent.writing_paused = False
    stream.drained.set()
    await settle()
    assert not stream.source.paused
    assert stream.send(EVENT) == b"".join(events) + EVENT


async def test_what_is_held_back_goes_when_its_time_is_up(stream):
    assert stream.send(EVENT + b"data: unfinished") == EVENT
    async with asyncio.timeout(30):
        while stream.sink.written != EVENT + b"data: unfinished":
            await asyncio.sleep(0.01)


async def test_a_secret_is_masked_wherever_the_chunks_split_it(stream):
    event = b"data: %b\n\n" % SECRET
    for at in range(1, len(event)):
        stream.sink.written = b""
        stream.send(event[:at])
        stream.send(event[at:])
        await settle()
        assert stream.sink.written == event.replace(SECRET, b"*" * len(SECRET))


async def test_an_event_waits_for_the_turn_of_a_caller_whose_time_is_spent(stream):
    stream.share.charge(ALONE.seconds)
    assert stream.send(EVENT) == b""
    await settle()
    assert stream.sink.written == EVENT


async def test_the_time_of_the_callbacks_is_charged_to_the_caller(stream, monkeypatch):
    monkeypatch.setattr("gateway.proxy.relay.perf_counter", lambda: 1.0 - ALONE.seconds * 0.6)
    assert [stream.send(EVENT).count(EVENT) for _ in range(3)] == [1, 2, 2]
    await settle()
    assert stream.share.load > ALONE.seconds


async def test_a_failure_in_the_callback_ends_the_request(stream):
    stream.sink.closed = True
    stream.send(EVENT)
    with pytest.raises(ClientLeft):
        await stream.task


@pytest.mark.parametrize("is_behind", [False, True])
async def test_a_connection_is_not_kept_if_upstream_answered_with_the_body_still_unsent(is_behind):
    upstream = UpstreamConnection(Origin("http", "localhost", 80), via_proxy=False, generation=0)
    upstream.connection_made(Transport())
    upstream.begin("POST", 60)
    if is_behind:
        upstream.pause_writing()
    upstream.data_received(b"HTTP/1.1 204 No Content\r\n\r\n")
    assert upstream.finish() is not is_behind
