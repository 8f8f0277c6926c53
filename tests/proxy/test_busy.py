"""Requests that move in step on a busy gateway stay apart, and its caches of headers stay small."""

import contextlib
import tracemalloc

from gateway.network.messages import MAX_KNOWN_NAMES, folded_header
from gateway.proxy.exchange import MIN_IN_STEP
from gateway.proxy.headers import for_agent, for_upstream
from tests.support.gateway import AGENT_TOKEN, API_SECRET
from tests.support.wire import Wire


def test_requests_in_step_each_keep_their_own_headers_verdict_and_record(start_own_gateway, upstream):
    upstream.on("/open")(lambda exchange: (exchange.start(), exchange.chunk("a"), exchange.wait_for_close()))
    gateway = start_own_gateway({"services": {"api": upstream.service(default={"write": "deny"})}})
    methods = ["GET", "DELETE"] * 6
    with contextlib.ExitStack() as stack:
        for _ in range(MIN_IN_STEP):
            stack.enter_context(gateway.agent().stream("GET", "/api/open"))
        wires = [stack.enter_context(Wire(gateway.proxy_port)) for _ in methods]
        for number, (method, wire) in enumerate(zip(methods, wires, strict=True)):
            headers = [("Host", "localhost"), ("Authorization", f"Bearer {AGENT_TOKEN}"), ("X-Own", number)]
            wire.head(method, f"/api/step/{number}", headers)
        assert [wire.reply().status for wire in wires] == [200, 403] * 6
    for number, method in enumerate(methods):
        seen = [
            (each.header("X-Own"), each.header("Authorization"))
            for each in upstream.seen_at(f"/step/{number}")
        ]
        assert seen == ([(str(number), f"Bearer {API_SECRET}")] if method == "GET" else [])
    recorded = {event["metadata"]["path"] for event in gateway.events(type="action.authorized")}
    assert recorded == {"/open", *(f"/step/{number}" for number in range(0, len(methods), 2))}


def test_neither_many_nor_long_header_names_fill_the_memory():
    many = [f"x-{number:060}" for number in range(8 * MAX_KNOWN_NAMES)]
    long = [f"x-{number:020000}" for number in range(100)]
    tracemalloc.start()
    try:
        for name in (*many, *long):
            assert folded_header(name.upper()) == name
            assert for_upstream([(name.encode(), b"1")], "host")[1:] == for_agent(((name, "1"),))
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 2 * 1024**2
