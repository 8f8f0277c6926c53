"""Replies and uploads that end in unusual ways."""

import gzip
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from tests.support.gateway import AGENT_TOKEN, API_SECRET
from tests.support.waiting import eventually
from tests.support.wire import Way, Wire

KIB, MIB = 1024, 1024**2


@pytest.fixture(scope="module")
def plain_upstream(start_upstream):
    return start_upstream(tls=False)


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream, plain_upstream):
    return start_gateway({"services": {"api": upstream.service(), "plain": plain_upstream.service()}})


@pytest.fixture
def direct(gateway, upstream):
    return Way("base_url", gateway, upstream)


def read_slowly(reply):
    """Keeps the gateway's buffers full to the last byte."""
    size = 0
    while piece := reply.read(64 * KIB):
        size += len(piece)
        time.sleep(0.002)
    return size


@pytest.mark.parametrize("length_known", [True, False])
def test_a_slow_reader_gets_all_of_a_reply_whose_server_has_hung_up(direct, upstream, length_known):
    @upstream.on("/sized/*")
    def sized(exchange):
        size = int(exchange.seen.path.rpartition("/")[2])
        length = b"Content-Length: %d\r\n" % size if length_known else b""
        exchange.send(b"HTTP/1.1 200 OK\r\nConnection: close\r\n%b\r\n%b" % (length, bytes(size)))
        exchange.hang_up()  # with no TLS close_notify, as many servers do

    for size in (3_000_000, 4_500_000, 5_200_000, 6_000_000):
        with direct.begin("GET", f"/sized/{size}") as wire:
            reply = wire.reply()
            time.sleep(0.1)
            assert read_slowly(reply) == size


@pytest.mark.parametrize("service", ["api", "plain"])
def test_an_answer_in_the_middle_of_an_upload_arrives_though_upstream_then_resets(
    gateway, upstream, plain_upstream, service
):
    server = upstream if service == "api" else plain_upstream

    @server.on("/quota", read_body=False)
    def refuse(exchange):
        exchange.rfile.read(300 * KIB)
        exchange.reply(413, "over quota")
        exchange.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        exchange.close_connection = True

    agent, body = gateway.agent(), bytes(8 * MIB)
    replies = [agent.put(f"/{service}/quota", content=body) for _ in range(24)]
    assert {(reply.status_code, reply.text) for reply in replies} == {(413, "over quota")}


def test_an_agent_that_hangs_up_on_its_replys_last_byte_has_not_left_early(way):
    def call(_):
        with way.begin("GET", "/brief") as wire:
            reply = wire.reply()
            assert reply.json() == {"ok": True}
        return reply

    with ThreadPoolExecutor(8) as callers:
        replies = list(callers.map(call, range(40)))
    assert [way.outcome(reply).get("error") for reply in replies] == [None] * 40


def test_a_reply_cut_because_its_upload_failed_never_looks_whole(direct, upstream):
    upstream.on("/duplex", read_body=False)(
        lambda exchange: (exchange.send(b"HTTP/1.1 200 OK\r\n\r\nstart"), exchange.wait_for_close())
    )
    with direct.begin("POST", "/duplex", [("Transfer-Encoding", "chunked")]) as wire:
        reply = wire.send("2\r\nok\r\n").reply()
        assert not wire.send("zz\r\n").rest().endswith(b"0\r\n\r\n")
    assert "error" in direct.outcome(reply)


def test_a_masked_reply_whose_compressed_stream_is_cut_short_never_looks_whole(direct, upstream):
    packed = gzip.compress(f"{API_SECRET} {list(range(5000))}".encode())[:-2000]
    head = b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n"
    upstream.on("/short")(lambda exchange: (exchange.send(head + packed), exchange.hang_up()))
    with pytest.raises(httpx.TransportError):
        direct.client.get("/short")


def test_a_nul_in_the_status_line_is_upstreams_fault(start_own_gateway, gateway, upstream):
    upstream.on("/nul")(lambda exchange: exchange.send(b"HTTP/1.1 200 O\0K\r\nContent-Length: 0\r\n\r\n"))
    assert start_own_gateway(gateway.config).agent().get("/api/nul").json()["code"] == "UPSTREAM_FAILED"


def test_an_empty_chunked_body_keeps_its_framing(gateway, upstream):
    head = f"POST /api/empty HTTP/1.1\r\nHost: localhost\r\nx-api-key: {AGENT_TOKEN}\r\n"
    with Wire(gateway.proxy_port) as wire:
        assert wire.send(f"{head}Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n").reply().status == 200
    (seen,) = upstream.seen_at("/empty")
    assert seen.header("Transfer-Encoding") or seen.header("Content-Length")


def test_a_host_that_is_not_valid_punycode_is_refused(gateway):
    with Wire(gateway.proxy_port) as wire:
        wire.sock.settimeout(5)
        assert wire.head("GET", "http://xn--a/", [("Host", "xn--a")]).reply().headers["X-Gateway-Error"]


def test_headers_past_the_limit_are_refused_before_they_end(gateway):
    with Wire(gateway.proxy_port) as wire:
        wire.sock.settimeout(5)
        wire.send("GET /api/ HTTP/1.1\r\nHost: localhost\r\n" + f"X: {'x' * 60 * KIB}\r\n" * 2)
        assert wire.reply().status == 431


def test_a_silent_upstream_connection_is_kept_alive(direct, upstream):
    """A NAT forgets a silent connection in minutes, and a model may think for ten."""
    upstream.on("/thinking")(lambda exchange: exchange.wait_for_close())
    with direct.begin("GET", "/thinking"):
        (seen,) = eventually(lambda: upstream.seen_at("/thinking"))

        def keepalive_is_due():
            rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
            return any(row[1].endswith(f":{seen.client_port:04X}") and row[5][:3] == "02:" for row in rows)

        eventually(keepalive_is_due, 3)


def test_a_drain_lets_a_slow_reader_finish(start_own_gateway, gateway, upstream):
    gateway, size = start_own_gateway(gateway.config), 6 * MIB
    upstream.on("/last")(lambda exchange: exchange.reply(200, bytes(size)))
    way = Way("tunnel", gateway, upstream)
    with way.begin("GET", "/last") as wire:
        wire.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
        reply, received = wire.reply(), 0
        while gateway.metric("gateway_open_requests") and received < size:
            received += len(reply.read(256 * KIB))
        gateway.process.terminate()
        time.sleep(2)  # the agent is busy, for far less than timeouts.drain
        assert received + read_slowly(reply) == size
