"""HTTP/2 itself: which version a client gets, plain requests, and what a peer may make the gateway do."""

import gzip
import json
import math
import os
import ssl
import subprocess

import pytest
from h2.errors import ErrorCodes
from hyperframe import frame

from gateway.network.http2.framing import MAX_STREAMS, Framing
from tests.support.gateway import AGENT_TOKEN, API_SECRET, clean_environment
from tests.support.http2 import Http2Wire
from tests.support.waiting import eventually
from tests.support.wire import Wire

LOGIN = [("authorization", f"Bearer {AGENT_TOKEN}")]
CALL = [*LOGIN, ("content-type", "application/grpc")]


@pytest.fixture(scope="module")
def server(start_grpc_server):
    return start_grpc_server()


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream, server):
    return start_gateway({"services": {"api": upstream.service(), "rpc": server.settings()}})


@pytest.fixture
def wire(gateway):
    with Http2Wire(gateway.proxy_port) as wire:
        yield wire


def test_a_client_that_offers_both_versions_keeps_http1_unless_the_service_speaks_grpc(
    gateway, upstream, server
):
    def chosen(port, offered):
        context = ssl.create_default_context(cafile=gateway.ca_file)
        context.set_alpn_protocols(offered)
        with Wire(gateway.proxy_port) as wire:
            wire.connect(f"localhost:{port}")
            with context.wrap_socket(wire.sock, server_hostname="localhost") as tls:
                return tls.selected_alpn_protocol()

    offers = (["h2", "http/1.1"], ["grpc-exp", "h2"], ["http/1.1"])
    assert [chosen(upstream.port, each) for each in offers] == ["http/1.1", "h2", "http/1.1"]
    assert [chosen(server.port, each) for each in offers] == ["h2", "h2", "http/1.1"]


def test_a_plain_request_reaches_an_http1_server(gateway, upstream):
    @upstream.on("/echo")
    def echo(exchange):
        exchange.reply(
            201, upstream.seen[-1].body + API_SECRET.encode(), [("X-Key", API_SECRET), ("Keep-Alive", "1")]
        )

    body, stars = os.urandom(700_000), "*" * len(API_SECRET)
    with Http2Wire(gateway.proxy_port, f"localhost:{upstream.port}", ca_file=gateway.ca_file) as wire:
        for length in ([], [("content-length", str(len(body)))]):
            reply = wire.request("POST", "/echo?a=1", [("cookie", "a=1"), ("cookie", "b=2"), *length], body)
            assert (reply.status, reply.body, reply.headers["x-key"]) == (201, body + stars.encode(), stars)
            assert "keep-alive" not in reply.headers and upstream.seen[-1].header("Cookie") == "a=1; b=2"
            assert gateway.event(request_id=reply.headers["x-gateway-request-id"], type="action.completed")
        assert wire.request("HEAD", "/other").status == 200
        assert (
            wire.request("POST", "/empty").status == 200 and upstream.seen[-1].header("Content-Length") == "0"
        )
        wire.authority = "localhost:1"
        assert wire.request("GET", "/other").json()["code"] == "AMBIGUOUS_REQUEST"


def test_curl_with_prior_knowledge(gateway):
    command = [
        "curl",
        "-sS",
        "--http2-prior-knowledge",
        "-H",
        ": ".join(LOGIN[0]),
        "-H",
        "Expect: 100-continue",
    ]
    printed = subprocess.check_output(
        [*command, "-d", "a", f"{gateway.proxy_url}/api/curl"], env=clean_environment()
    )
    assert json.loads(printed) == {"ok": True}


def test_a_broken_reply_is_a_reset(wire, upstream):
    @upstream.on("/broken")
    def broken(exchange):
        exchange.start()
        exchange.chunk(b"part\n")
        exchange.hang_up()

    reply = wire.request("GET", "/api/broken", LOGIN)
    assert reply.reset == ErrorCodes.INTERNAL_ERROR or reply.status == 502


def test_a_malformed_request_fails_alone(gateway, wire, upstream):
    seen, head = len(upstream.seen), wire.head("GET", "/api/a", LOGIN)
    for headers in (
        *(
            [*head, field]
            for field in (("a", "b\r\nc: d"), ("a", "b\0"), ("a:b", "c"), ("A", "b"), ("a b", "c"))
        ),
        *(
            [*head, field]
            for field in (("transfer-encoding", "chunked"), ("connection", "a"), ("host", "other"))
        ),
        [*head, ("content-type", "a/b"), ("content-type", "c/d")],
        [*head, (":path", "/api/b")],
        [(":path", "/api/b"), *head],
        [(":protocol", "websocket"), *head],
        [(":method", "CONNECT"), (":authority", "localhost:1")],
        [(":method", "GET /b"), *head[1:]],
        *(wire.head("GET", path, LOGIN) for path in ("/api/a b", "api/a", "", "http://localhost/api/a")),
        [field for field in head if field[0] != ":authority"],
        [*head, *((f"a{number}", "b") for number in range(129))],
    ):
        assert wire.reply(wire.open(headers, last=True)).status in (400, 401, 431), headers
    assert wire.request("GET", "/api/a", LOGIN).status == 200 and len(upstream.seen) == seen + 1
    assert any(
        "not valid HTTP/2" in each["metadata"]["reason"] for each in gateway.events(type="action.denied")
    )


def test_a_length_that_lies_never_makes_a_whole_request(gateway, upstream):
    for body, ends_in_trailers in ((b"", False), (b"ab", True), (b"ab", False), (b"abcdefg", False)):
        with Http2Wire(gateway.proxy_port) as wire:
            id = wire.open(wire.head("POST", "/api/lie", [*LOGIN, ("content-length", "5")]), last=not body)
            if body:
                wire.send(id, body, last=not ends_in_trailers)
            if ends_in_trailers:
                wire.h2.send_headers(id, [("a", "b")], end_stream=True)
            assert ErrorCodes.PROTOCOL_ERROR in (wire.reply(id).reset, wire.goaway)
    assert not upstream.seen_at("/lie")


def test_malformed_calls_get_a_status(wire, server):
    packed = gzip.compress(b"hello")
    for headers, body, words in (
        ([], b"\2\0\0\0\0", "does not start"),
        ([], b"\0\0\0\0\5abc", "cut short"),
        ([], b"\0\0", "cut short"),
        ([], b"\1\0\0\0\1a", "is compressed"),
        ([("grpc-encoding", "snappy")], b"\1\0\0\0\1a", "is compressed"),
        ([("grpc-encoding", "gzip")], b"\1\0\0\0\3abc", "cannot be decompressed"),
        ([("grpc-encoding", "gzip")], b"\1\0\0\0\x14" + packed[:20], "cut short"),
        ([("grpc-timeout", "soon")], b"", "grpc-timeout"),
        ([("a-bin", "*")], b"", "not base64"),
        ([("a", "b\n")], b"", "control character"),
    ):
        reply = wire.request("POST", "/rpc/a.B/Bad", [*CALL, *headers], body)
        assert (reply.status, reply.headers["grpc-status"]) == (200, "3") and words in reply.headers[
            "grpc-message"
        ]
    assert not any(call.messages for call in server.seen_at("/a.B/Bad"))


def test_the_gateway_keeps_a_deadline_that_the_client_does_not(wire):
    id = wire.open(wire.head("POST", "/rpc/a.B/Slow", [*CALL, ("grpc-timeout", "200m")]))
    wire.send(id, b"\0\0\0\0\5ab")
    assert wire.reply(id).headers["grpc-status"] == "4"


def _rapid_resets(wire):
    for _ in range(3000):
        wire.h2.reset_stream(wire.open(wire.head("GET", "/api/reset"), last=True))
    return b""


def _empty_data(wire):
    return frame.DataFrame(wire.open(wire.head("POST", "/api/empty-frames", LOGIN))).serialize() * 8000


def _header_bomb(wire):
    """One large field goes into the table, and each further byte repeats it."""
    wire.open(wire.head("GET", "/api/bomb", [("a", "b" * 4000)] * 1000))
    return b""


def _block(*parts):
    return b"".join(each.serialize() for each in (frame.HeadersFrame(1, b"\x82"), *parts))


FLOODS = {
    "resets": _rapid_resets,
    "empty data": _empty_data,
    "header list": _header_bomb,
    "pings": lambda _: frame.PingFrame(0, b"12345678").serialize() * 8000,
    "settings": lambda _: frame.SettingsFrame(0).serialize() * 8000,
    "long settings": lambda _: frame.SettingsFrame(0, dict.fromkeys(range(99, 9999), 1)).serialize() * 20,
    "priorities": lambda _: frame.PriorityFrame(3).serialize() * 8000,
    "unknown frames": lambda _: b"\0\0\0\xf0\0\0\0\0\0" * 8000,
    "large continuations": lambda _: _block(*[frame.ContinuationFrame(1, bytes(16000))] * 6),
    "empty continuations": lambda _: _block(*[frame.ContinuationFrame(1)] * 100),
    "long frame": lambda _: b"\xff\xff\xff\0\0\0\0\0\1",
    "header table": lambda _: frame.HeadersFrame(1, b"\x3f\xe1\xff\x7f", flags=["END_HEADERS"]).serialize(),
    "window": lambda _: frame.WindowUpdateFrame(0, 2**31 - 1).serialize(),
}


@pytest.mark.parametrize("name", FLOODS)
def test_a_flood_ends_its_connection(gateway, wire, name):
    wire.flush(FLOODS[name](wire))
    wire.sock.settimeout(20)
    try:
        while wire.sock.recv(65536):
            pass
    except ConnectionResetError:
        pass
    assert gateway.agent().get("/api/after").status_code == 200


def test_no_more_streams_than_announced_and_no_more_data_than_the_window(gateway):
    with Http2Wire(gateway.proxy_port) as wire:
        for _ in range(MAX_STREAMS + 1):  # before it has read the settings
            id = wire.open(wire.head("POST", "/rpc/a.B/Many", CALL))
            wire.h2.send_data(id, b"\0")  # the stream stays open for the rest of this message
        assert wire.wait_for_close() == ErrorCodes.PROTOCOL_ERROR
    with Http2Wire(gateway.proxy_port) as wire:
        id = wire.open(wire.head("POST", "/api/over", LOGIN))
        wire.flush(frame.DataFrame(id, bytes(65536)).serialize())
        assert wire.wait_for_close() == ErrorCodes.FLOW_CONTROL_ERROR


def test_streams_count_as_connections_and_an_idle_one_is_closed(start_own_gateway, server):
    config = {
        "services": {"rpc": server.settings()},
        "limits": {"connections": 4},
        "timeouts": {"request_head": "2s"},
    }
    gateway = start_own_gateway(config)
    with Http2Wire(gateway.proxy_port) as wire:
        ids = [wire.open(wire.head("POST", "/rpc/a.B/Open", CALL)) for _ in range(3)]
        wire.flush()
        eventually(lambda: len(server.seen_at("/a.B/Open")) == 3)
        assert wire.request("POST", "/rpc/a.B/Open", CALL).headers["x-gateway-error"] == "OVERLOADED"
        for id in ids:
            wire.send(id, b"", last=True)
            assert wire.reply(id).headers["grpc-status"] == "0"
        assert wire.wait_for_close() == ErrorCodes.NO_ERROR


def test_a_stop_ends_an_open_call_with_a_status(start_own_gateway, server):
    gateway = start_own_gateway({"services": {"rpc": server.settings()}, "timeouts": {"drain": "100ms"}})
    with Http2Wire(gateway.proxy_port) as wire:
        id = wire.open(wire.head("POST", "/rpc/a.B/Stopped", CALL))
        wire.flush()
        eventually(lambda: server.seen_at("/a.B/Stopped"))
        assert gateway.stop() == 0
        assert wire.reply(id).headers["x-gateway-error"] == "SHUTTING_DOWN"


def test_made_up_settings_are_not_kept():
    framing = Framing(is_client=True, header_size=65536)
    framing.incoming_buffer.turn_ends = math.inf
    framing.receive_data(frame.SettingsFrame(0, {3: 7, 99: 1}).serialize())
    assert framing.remote_settings.max_concurrent_streams == 7 and 99 not in framing.remote_settings


def test_the_length_of_a_block_shows_nothing_of_a_secret_in_it():
    def size_with(guess):
        framing = Framing(is_client=True, header_size=65536)
        for id, value in ((1, API_SECRET), (3, guess)):
            framing.data_to_send()
            framing.send_headers(id, [(":method", "POST"), ("x-api-key", value)])
        return len(framing.data_to_send())

    assert (
        len({size_with(guess) for guess in (API_SECRET, "a" * len(API_SECRET), "~" * len(API_SECRET))}) == 1
    )
