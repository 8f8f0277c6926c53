"""A body never becomes a request, or the start of one, where Python's http.server leaves it unread."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.gateway import AGENT_TOKEN, API_SECRET
from tests.support.waiting import eventually
from tests.support.wire import Wire

JSON = [("Content-Type", "application/json")]
START = b"DELETE /admin HTTP/1.1\r\nX: "
WHOLE = b"DELETE /admin HTTP/1.1\r\nHost: localhost\r\n\r\n"
STORING = b"POST /notes HTTP/1.1\r\nContent-Length: 150\r\n\r\n"


class Careless(BaseHTTPRequestHandler):
    """Takes any method but one with JSON in it. It reads the body of a model call, and no other."""

    protocol_version = "HTTP/1.1"

    def __getattr__(self, name):
        if name.startswith("do_") and "}" not in name:
            return self.act
        raise AttributeError(name)

    def act(self):
        self.server.acted.append((self.command, self.path))
        if self.path == "/messages":
            self.server.ports.add(self.client_address[1])
            self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def careless():
    with ThreadingHTTPServer(("127.0.0.1", 0), Careless) as server:
        server.acted, server.ports = [], set()
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def gateway(start_gateway, careless):
    service = {
        "url": f"http://127.0.0.1:{careless.server_port}",
        "auth": {"type": "bearer", "secret": {"env": "API_SECRET"}},
        "default": {"write": "allow"},
    }
    return start_gateway({"services": {"api": service}})


def begin(wire, method, headers):
    return wire.head(method, "/api/a", [("Host", "x"), ("Authorization", f"Bearer {AGENT_TOKEN}"), *headers])


@pytest.mark.parametrize("method", ["GET", "POST", "DELETE"])
@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    "body",
    [START, WHOLE, STORING, b"UN", b"\r\n" + WHOLE, b"{ /admin HTTP/1.1\r\nX: ", b"{}\r\n" + WHOLE, b"{}"],
)
def test_an_unread_body_is_never_acted_on(gateway, careless, method, chunked, body):
    careless.acted.clear()
    with Wire(gateway.proxy_port) as wire:
        framing = ("Transfer-Encoding", "chunked") if chunked else ("Content-Length", len(body))
        begin(wire, method, [*JSON, framing])
        wire.send(b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body) if chunked else body).reply().read()
    reply = gateway.agent().get("/api/b")
    assert reply.status_code == 200 and API_SECRET not in reply.text
    assert careless.acted == [(method, "/a"), ("GET", "/b")]


def test_a_request_line_that_arrives_late_is_not_completed(upstream, start_own_gateway):
    received = []

    @upstream.on("/a", read_body=False)
    def read_slowly(exchange):
        for piece in exchange.body_pieces():
            received.append(piece)

    gateway = start_own_gateway({"services": {"api": upstream.service()}})
    first, rest = b"{ /admin HT", b"TP/1.1\r\nX: "
    with Wire(gateway.proxy_port) as wire:
        begin(wire, "POST", [*JSON, ("Content-Length", len(first + rest))]).send(first)
        eventually(lambda: b"".join(received) == first)
        assert wire.send(rest).reply().json()["code"] == "AMBIGUOUS_REQUEST"
    assert b"".join(received) == first


def test_model_calls_share_a_connection(gateway, careless):
    call = {"model": "m", "messages": [{"content": "What is GET / HTTP/1.1\r\n"}]}
    long_call = {"model": "m", "messages": [{"content": "word " * 200_000}]}
    client = gateway.agent()
    for body in (
        json.dumps(call),
        json.dumps(call, indent=2),
        json.dumps(long_call),
        json.dumps(call) + "\n",
    ):
        assert client.post("/api/messages", content=body, headers=JSON).status_code == 200
    packed = gzip.compress(json.dumps(call).encode())
    assert client.post(
        "/api/messages", content=packed, headers=[*JSON, ("Content-Encoding", "gzip")]
    ).is_success
    assert client.post("/api/messages", json=call).status_code == 200
    assert len(careless.ports) == 1
