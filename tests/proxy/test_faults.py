"""Broken upstreams, broken clients, and each stated limit."""

import asyncio
import hashlib
import os
import random
import socket
import time
from pathlib import Path

import pytest

from gateway.proxy.body import Spool
from tests.support.gateway import AGENT_TOKEN
from tests.support.waiting import eventually
from tests.support.wire import Way, Wire

KIB, MIB = 1024, 1024**2
IDLE = 1.5
TOKEN = f"x-api-key: {AGENT_TOKEN}"
READS_BODY = {
    "name": "r",
    "match": {"path": "/judged"},
    "decision": "allow",
    "obligations": ["record_payload"],
}


@pytest.fixture(scope="module")
def gateway(start_gateway, start_upstream, upstream):
    misnamed = start_upstream(names=("other.test",))
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        services = {
            "api": upstream.service(),
            "untrusted": start_upstream().service(ca_file=str(upstream.ca_file)),
            "misnamed": misnamed.service(),
            "down": upstream.service(url=f"https://127.0.0.1:{unused.getsockname()[1]}"),
        }
        limits = {"header_size": "4KiB", "judged_body": "64KiB", "buffered_body": "4MiB", "spool": "5MiB"}
        config = {"services": services, "limits": limits, "timeouts": {"idle": IDLE, "request_head": 3}}
        yield start_gateway(
            {**config, "policies": "./policies"}, files={"policies/r.yaml": {"rules": [READS_BODY]}}
        )


@pytest.fixture
def direct(gateway, upstream):
    return Way("base_url", gateway, upstream)


@pytest.mark.parametrize(
    ("service", "cause", "retry"),
    [
        ("untrusted", "is not trusted", "false"),
        ("misnamed", "Hostname mismatch", "false"),
        ("down", "refused", "true"),
    ],
)
def test_an_upstream_that_cannot_be_reached_safely(gateway, service, cause, retry):
    reply = gateway.agent().get(f"/{service}/")
    assert (reply.status_code, reply.json()["code"], reply.headers["x-should-retry"]) == (
        502,
        "UPSTREAM_FAILED",
        retry,
    )
    assert cause in reply.json()["message"]


@pytest.mark.parametrize(
    "answer",
    [
        b"SSH-2.0-OpenSSH\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nxx",
        b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
        b"HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nX: " + b"x" * 600 * KIB,
    ],
    ids=lambda answer: answer[9:60].decode(),
)
def test_broken_http_from_upstream_is_a_502(direct, upstream, answer):
    upstream.on("/garbled")(lambda exchange: (exchange.send(answer), exchange.wait_for_close()))
    reply = direct.client.post("/garbled")
    assert (reply.status_code, direct.outcome(reply)["error"]) == (502, "upstream_failed")


def test_a_second_reply_that_nobody_asked_for_reaches_nobody(direct, upstream):
    one = b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\n"
    upstream.on("/twice")(lambda exchange: exchange.send(one + b"one" + one + b"two"))
    assert direct.client.get("/twice").text == "one"
    assert direct.client.get("/next").json() == {"ok": True}


def test_a_trickle_lives_on_and_silence_is_a_504(direct, upstream):
    upstream.on("/silent")(lambda exchange: exchange.wait_for_close())

    @upstream.on("/trickle")
    def trickle(exchange):
        exchange.start()
        for _ in range(20):
            exchange.chunk(".")
            time.sleep(IDLE / 15)
        exchange.end()

    with direct.begin("GET", "/silent") as silent:
        assert direct.client.get("/trickle").text == "." * 20
        reply = silent.reply()
        assert (reply.status, reply.json()["code"]) == (504, "UPSTREAM_TIMEOUT")


def test_clients_that_trickle_or_never_read_are_dropped(direct, gateway, upstream):
    @upstream.on("/endless")
    def endless(exchange):
        exchange.start()
        for _ in range(512):
            exchange.chunk(b"x" * MIB)

    beginnings = ["", "CON", "CONNECT localhost:1 HTTP/1.1\r\nX: ", "GET /api/ HTTP/1.1\r\nX: "]
    stalled = [Wire(gateway.proxy_port).send(beginning) for beginning in beginnings]
    with direct.begin("GET", "/endless") as deaf:
        outcome = direct.outcome(deaf.reply())
    assert outcome["error"] == "client_left"
    assert outcome["response_bytes"] < 64 * MIB
    for wire in stalled:
        with wire:
            assert wire.rest() == b""


@pytest.mark.parametrize(
    ("request_text", "code"),
    [
        (
            "POST /api/bad HTTP/1.1\r\n{}\r\nContent-Length: 4\r\nTransfer-Encoding: chunked\r\n\r\n",
            "AMBIGUOUS_REQUEST",
        ),
        (
            "POST /api/bad HTTP/1.1\r\n{}\r\nTransfer-Encoding: chunked\r\nContent-Length: 4\r\n\r\n",
            "AMBIGUOUS_REQUEST",
        ),
        (
            "POST /api/bad HTTP/1.1\r\n{}\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nxx",
            "AMBIGUOUS_REQUEST",
        ),
        (
            "POST /api/bad HTTP/1.1\r\n{}\r\nTransfer-Encoding: gzip, chunked\r\n\r\n",
            "AMBIGUOUS_REQUEST",
        ),
        ("GET /api/bad HTTP/1.1\r\n{}\x00\r\n\r\n", "VALIDATION_ERROR"),
        ("GET ftp://localhost/bad HTTP/1.1\r\n{}\r\n\r\n", "VALIDATION_ERROR"),
        ("GET /api/bad?" + "x" * 5000 + " HTTP/1.1\r\n{}\r\n\r\n", "HEADERS_TOO_LARGE"),
        ("GET /api/bad HTTP/1.1\r\n{}\r\n" + f"X: {'x' * 3000}\r\n" * 2 + "\r\n", "HEADERS_TOO_LARGE"),
        ("GET /api/bad HTTP/1.1\r\n{}\r\n" + "X: x\r\n" * 200 + "\r\n", "HEADERS_TOO_LARGE"),
        ("CONNECT localhost:1 HTTP/1.1\r\n{}\r\nX: " + "x" * 5000 + "\r\n\r\n", "HEADERS_TOO_LARGE"),
        ("GET /nope/bad HTTP/1.1\r\n{}\r\n\r\n", "UNKNOWN_SERVICE"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_request_gets_a_clear_refusal(gateway, upstream, request_text, code):
    with Wire(gateway.proxy_port) as wire:
        reply = wire.send(request_text.format(f"Host: localhost\r\n{TOKEN}")).reply()
        body = reply.read().decode()

    assert reply.headers["X-Gateway-Error"] == code
    assert reply.headers["X-Gateway-Request-Id"]
    assert not upstream.seen_at("/bad")
    assert AGENT_TOKEN not in body + gateway.logs


@pytest.mark.parametrize("path", ["/judged", "/streamed"])
def test_a_malformed_chunk_ends_the_request(direct, upstream, path):
    before = len(upstream.seen)
    with direct.begin("POST", path, [("Transfer-Encoding", "chunked"), ("Expect", "100-continue")]) as wire:
        assert wire.file.read(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
        reply = wire.send("2\r\nok\r\nzz\r\n").reply()
        assert (reply.status, reply.json()["details"]) == (400, {"field": "body"})
    assert len(upstream.seen) == before


def test_bytes_that_are_not_text_in_a_user_agent_are_recorded(direct, upstream):
    with direct.begin("GET", "/agent", [("User-Agent", "a\xff")]) as wire:
        request_id = wire.reply().headers["X-Gateway-Request-Id"]
    assert direct.gateway.event(action_id=request_id, type="action.authorized")["user_agent"] == "a\ufffd"


def large_nameless_files(pid):
    links = [link for link in Path(f"/proc/{pid}/fd").iterdir() if link.is_file()]
    return [link.read_bytes() for link in links if link.stat().st_nlink == 0 and link.stat().st_size > MIB]


def test_a_spool_is_a_nameless_file_that_shows_nothing_of_the_body(tmp_path):
    spool = Spool(tmp_path)
    asyncio.run(spool.append(b"marker" * 400_000))

    contents = large_nameless_files("self")
    assert contents and not any(b"markermarker" in content for content in contents)
    spool.close()


def test_a_large_buffered_body_is_spooled_encrypted_and_sent_whole(direct, gateway, upstream):
    body = b"marker" * 400_000 + random.Random(2).randbytes(MIB)

    with direct.begin("PUT", "/judged", [("Content-Length", len(body))]) as wire:
        wire.send(body[:-1])
        if os.geteuid() == 0:  # a gateway hides its open files from everyone else
            assert b"marker" not in eventually(lambda: large_nameless_files(gateway.process.pid))[0]
        reply = wire.send(body[-1:]).reply()

    assert (reply.status, upstream.seen[-1].body == body) == (200, True)
    assert direct.outcome(reply)["request_sha256"] == hashlib.sha256(body).hexdigest()


def test_a_buffered_body_past_its_limit_is_refused_before_it_is_sent(direct):
    with direct.begin(
        "PUT", "/judged", [("Content-Length", 4 * MIB + 1), ("Expect", "100-continue")]
    ) as wire:
        assert wire.file.readline().startswith(b"HTTP/1.1 413 ")
    assert direct.client.put("/judged", content=iter([b"x" * MIB] * 5)).json()["code"] == "TOO_LARGE"


def test_buffered_bodies_share_one_budget_and_give_it_back(direct):
    with direct.begin("PUT", "/judged", [("Content-Length", 4 * MIB)]) as first:
        first.send(b"x" * (4 * MIB - 1))
        second = direct.begin("PUT", "/judged", [("Content-Length", 4 * MIB)]).send(b"x" * (4 * MIB - 1))
        eventually(lambda: direct.gateway.metric("gateway_errors_total", code="OVERLOADED"))
        second.close()
    eventually(lambda: direct.gateway.metric("gateway_open_requests") == 0)
    assert direct.client.put("/judged", content=b"x" * 4 * MIB).status_code == 200


def test_connections_past_the_limit_are_turned_away(start_own_gateway, upstream):
    gateway = start_own_gateway({"services": {"api": upstream.service()}, "limits": {"connections": 2}})
    with Wire(gateway.proxy_port), Wire(gateway.proxy_port), Wire(gateway.proxy_port) as third:
        assert third.reply().json()["code"] == "OVERLOADED"
    eventually(lambda: gateway.metric("gateway_open_connections") == 0)
    assert gateway.agent().get("/api/").status_code == 200


def test_the_admin_port_does_not_quote_a_malformed_request(gateway):
    with Wire(int(gateway.admin_url.rpartition(":")[2])) as wire:
        reply = wire.send("GET / HTTP/1.1\r\nAuthorization: Bearer private-value\x00\r\n\r\n").reply()
        assert reply.json()["code"] == "VALIDATION_ERROR"
    assert "private-value" not in gateway.logs
