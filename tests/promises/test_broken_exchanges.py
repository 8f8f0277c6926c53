"""What is sent, passed on and recorded when one side drops out or answers oddly."""

import json
import threading
import time

import pytest

from tests.support.gateway import API_SECRET
from tests.support.wire import Way

UPGRADE = [("Connection", "Upgrade"), ("Upgrade", "websocket")]


@pytest.fixture(scope="module")
def gateway(start_gateway, upstream):
    rule = {"name": "pay", "match": {"path": "/pay"}, "when": "has(body.amount)", "decision": "deny"}
    services = {"api": upstream.service(), "graph": upstream.service(protocol="graphql")}
    config = {"services": services, "policies": "rules"}
    return start_gateway(config, files={"rules/rules.yaml": {"rules": [rule]}})


@pytest.mark.parametrize(
    ("target", "times"),
    [
        ("/api/read", 2),
        ("/api/write?_method=POST", 1),
        ("/graph/v1/graphql?query=mutation{a}", 1),
    ],
)
def test_a_get_that_writes_is_not_sent_again(gateway, upstream, target, times):
    path = "/" + target.partition("?")[0].split("/", 2)[2]
    upstream.on(path)(lambda exchange: exchange.hang_up())
    agent = gateway.agent()
    assert agent.get("/api/opens-a-connection").status_code == 200
    assert agent.get(target).status_code == 502
    assert len(upstream.seen_at(path)) == times


def test_a_websocket_is_not_switched_to_another_protocol(gateway, upstream):
    upstream.on("/h2c")(
        lambda exchange: exchange.send(b"HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n")
    )
    with Way("base_url", gateway, upstream).begin("GET", "/h2c", UPGRADE) as wire:
        assert wire.reply().status == 502


def test_a_secret_in_json_inside_json_with_escaped_slashes_is_masked(gateway, upstream):
    def as_php_does(value):
        return json.dumps(value).replace("/", "\\/")

    upstream.on("/nested")(lambda exchange: exchange.reply(200, as_php_does(as_php_does(API_SECRET))))
    assert set(json.loads(gateway.agent().get("/api/nested").json())) == {"*"}


def test_requests_abandoned_before_they_are_judged_are_counted_in_a_flood(gateway, upstream):
    way = Way("base_url", gateway, upstream)
    for _ in range(230):  # over twice the share, since a new minute may begin
        with way.begin("POST", "/pay", [("Content-Length", 9), ("Expect", "100-continue")]) as wire:
            assert b" 100 " in wire.file.readline()
    assert gateway.agent().get("/api/last").status_code == 200
    gateway.restart()
    floods = gateway.events(type="security.refusal_flood")
    counted = sum(flood["metadata"]["count"] for flood in floods)
    recorded = len(gateway.events(type="action.proposed"))
    assert recorded + counted == 230
    assert counted > 0


@pytest.mark.parametrize("pieces", [1, 2, 5])
def test_the_rest_of_a_body_that_upstream_reads_in_part_is_no_request(gateway, upstream, pieces):
    parts = ["{}\n".ljust(1024), "DELETE /admin HTT", "P/1.1", " ", "\r\nX: "]
    parts[pieces - 1 :] = ["".join(parts[pieces - 1 :])]
    has_started = threading.Event()

    @upstream.on("/partly", read_body=False)
    def reads_one_kibibyte(exchange):
        exchange.rfile.read(1024)
        has_started.set()
        time.sleep(1)  # so that the whole body has been sent before the reply
        exchange.reply()

    headers = [("Content-Type", "application/json"), ("Content-Length", len("".join(parts)))]
    with Way("base_url", gateway, upstream).begin("POST", "/partly", headers) as wire:
        for part in parts:
            wire.send(part)
            assert has_started.wait(30)
            time.sleep(0.05)
        wire.reply().read()
    assert gateway.agent().get("/api/next").status_code == 200
    assert not upstream.seen_at("/admin")
