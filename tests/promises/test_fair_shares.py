"""One caller cannot take everyone's time, connections, buffers or log."""

import contextlib
import gzip
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from backports import zstd

from gateway.proxy.log_shares import MAX_ALIKE
from tests.policy.support import tool_call
from tests.support.gateway import AGENT_TOKEN, API_SECRET
from tests.support.waiting import eventually
from tests.support.wire import Wire

KIB = 1024
OTHER_TOKEN = "test-other-token-3fa96d1c08be"
GZIP = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
RULES = [
    {
        "name": "known",
        "match": {"path": "/mail"},
        "when": "!body.to.all(x, x in body.known)",
        "decision": "deny",
    },
    {"name": "closed", "match": {"path": "/closed/**"}, "decision": "deny"},
    {"name": "secret", "match": {"path": "/secret"}, "decision": "deny"},
]


def mail(to, known):
    return gzip.compress(json.dumps({"to": to, "known": known}).encode())


@pytest.fixture
def start(start_own_gateway, upstream):
    def start(coder=(), rules=(), **config):
        agents = {
            "coder": {"token": {"env": "CODER_TOKEN"}, "capabilities": ["*"], **dict(coder)},
            "other": {"token": {"env": "OTHER_TOKEN"}, "capabilities": ["*"]},
        }
        config = {
            "services": {"api": upstream.service()},
            "agents": agents,
            "policies": "./policies",
            **config,
        }
        return start_own_gateway(
            config, env={"OTHER_TOKEN": OTHER_TOKEN}, files={"policies/r.yaml": {"rules": [*RULES, *rules]}}
        )

    return start


def workers_of(gateway):
    return psutil.Process(gateway.process.pid).children()


def begin(gateway, method, target, headers=(), token=AGENT_TOKEN):
    return Wire(gateway.proxy_port).head(
        method, target, [("Host", "localhost"), ("x-api-key", token), *headers]
    )


def test_an_aws_header_is_read_in_one_pass(start):
    # A search from each `Credential=` would take hours at this size.
    gateway = start(limits={"header_size": "4MiB"})
    headers = {"Authorization": "AWS4-X " + "Credential=" * 300_000}
    assert gateway.agent(None).get("/api/", headers=headers).status_code == 401


@pytest.mark.parametrize(
    ("limit", "code"),
    [
        ({"rate_limit": {"requests": 1, "per": "1h"}}, "RATE_LIMIT_EXCEEDED"),
        ({"quota": {"requests_per_day": 1}}, "LIMIT_EXCEEDED"),
    ],
)
def test_an_agent_past_its_limit_is_refused_before_its_body_is_read(start, limit, code):
    gateway = start(limit)
    assert gateway.agent().get("/api/").status_code == 200
    with begin(gateway, "POST", "/api/mail", [*GZIP.items(), ("Content-Length", 368)]) as wire:
        assert wire.reply().json()["code"] == code
    assert "decision" not in gateway.event(type="action.denied")["metadata"]


def test_a_rules_limit_that_is_sure_to_apply_is_checked_first_too(start):
    gateway = start(
        rules=[{"name": "slow", "match": {"path": "/mail"}, "rate_limit": {"requests": 1, "per": "1h"}}]
    )
    assert gateway.agent().post("/api/mail", json={"to": []}).status_code == 200
    with begin(gateway, "POST", "/api/mail", [("Content-Length", 368)]) as wire:
        assert "rule slow" in wire.reply().json()["message"]
    assert gateway.agent().get("/api/other").status_code == 200


def test_an_approver_sees_the_arguments_of_a_call_that_a_worker_judged(start, upstream):
    asks = {"name": "asks", "match": {"tool": "run"}, "decision": "require_approval"}
    gateway = start(rules=[asks], services={"api": upstream.service(protocol="mcp")}, approvals={"hold": 0})
    call = tool_call("run", command="rm -rf /srv", padding="x" * 100 * KIB)
    held = gateway.agent().post("/api/mcp", json=call).json()["details"]["approval_id"]
    (operation,) = gateway.admin.get(f"/approvals/{held}").json()["request"]["operations"]
    assert operation["arguments"]["command"] == "rm -rf /srv"


def test_a_body_too_large_for_its_rule_is_denied_before_the_rest_has_come(start):
    gateway = start(limits={"judged_body": "8KiB"})
    with begin(gateway, "POST", "/api/mail", [("Content-Length", 500 * KIB**2)]) as wire:
        assert "too large" in wire.send(b" " * 9 * KIB).reply().json()["message"]


def test_heavy_judging_holds_up_only_the_agent_that_asked(start):
    gateway = start()
    coder, other = gateway.agent(), gateway.agent(OTHER_TOKEN)
    assert coder.post("/api/mail", json={"to": ["a"], "known": ["a"]}).status_code == 200
    assert not workers_of(gateway)
    assert coder.post("/api/mail", content=mail(["b"], ["a"]), headers=GZIP).status_code == 403
    (worker,) = workers_of(gateway)
    worker.suspend()  # as a condition that runs for long would
    try:
        with ThreadPoolExecutor(3) as pool:
            stuck = [
                pool.submit(coder.post, "/api/mail", content=mail([], []), headers=GZIP) for _ in range(3)
            ]
            eventually(lambda: gateway.metric("gateway_open_requests") == 3)
            assert other.get("/api/").status_code == 200
            assert other.post("/api/mail", content=mail(["a"], ["a"]), headers=GZIP).status_code == 200
            assert not any(each.done() for each in stuck)
            worker.kill()
            replies = [each.result() for each in stuck]
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            worker.resume()
    assert sorted(reply.status_code for reply in replies) == [200, 200, 403]
    assert [reply.json()["details"]["rule"] for reply in replies if reply.is_error] == ["builtin:error"]


def test_a_request_is_judged_again_if_the_rules_change_while_a_worker_has_it(start, upstream):
    gateway = start()
    coder = gateway.agent()
    assert coder.post("/api/mail", content=mail([], []), headers=GZIP).status_code == 200
    (worker,) = workers_of(gateway)
    worker.suspend()
    with ThreadPoolExecutor(1) as pool:
        try:
            reply = pool.submit(coder.post, "/api/mail", content=mail([], []), headers=GZIP)
            eventually(lambda: gateway.metric("gateway_open_requests") == 1)
            gateway.write("policies/new.yaml", {"rules": [{"name": "new", "decision": "deny"}]})
            gateway.event(type="policy.changed")
        finally:
            worker.resume()
    assert reply.result().json()["details"]["rule"] == "new"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_worker_has_no_secret_and_ends_with_the_gateway(start, how):
    gateway = start()
    gateway.agent().post("/api/mail", content=mail([], []), headers=GZIP).raise_for_status()
    (worker,) = workers_of(gateway)
    try:
        assert API_SECRET not in Path(f"/proc/{worker.pid}/environ").read_text()
    except PermissionError:
        assert os.geteuid() != 0
    gateway.stop(how)

    def has_ended():
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    eventually(has_ended)


def test_stalled_bodies_give_way_to_another_agents(start):
    gateway = start(limits={"judged_body": "256KiB", "buffer_memory": "1MiB"})
    with contextlib.ExitStack() as stack:
        for _ in range(5):
            wire = stack.enter_context(begin(gateway, "POST", "/api/mail", [("Content-Length", 300 * KIB)]))
            wire.send(b" " * 256 * KIB)
        eventually(lambda: gateway.metric("gateway_errors_total", code="OVERLOADED"))
        body = {"to": [], "known": [], "padding": "x" * 250 * KIB}
        assert gateway.agent(OTHER_TOKEN).post("/api/mail", json=body).status_code == 200
    assert {event["agent_id"] for event in gateway.events(type="action.denied")} == {"coder"}


def test_compressed_replies_that_stay_open_give_way_to_another_agents(start, upstream):
    large = zstd.compress(bytes(32 * KIB**2))

    @upstream.on("/large")
    def _(exchange):
        exchange.start(headers={"Content-Encoding": "zstd"})
        exchange.chunk(large)
        exchange.end() if exchange.seen.header("X-End") else exchange.wait_for_close()

    gateway = start()
    with contextlib.ExitStack() as stack:
        for _ in range(10):
            stack.enter_context(begin(gateway, "GET", "/api/large"))
        eventually(lambda: gateway.metric("gateway_errors_total", code="OVERLOADED") >= 3)
        with begin(gateway, "GET", "/api/large", [("X-End", "1")], OTHER_TOKEN) as wire:
            assert wire.reply().read() == large
        assert gateway.metric("gateway_open_requests") <= 7


def test_idle_connections_with_no_token_keep_no_agent_out(start):
    gateway = start(limits={"connections": 4})
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(Wire(gateway.proxy_port)) for _ in range(40)]
        for _ in range(4):
            assert stack.enter_context(begin(gateway, "GET", "/api/")).reply().json() == {"ok": True}
        assert {wire.reply().status for wire in idle} == {503}


def test_an_agent_with_every_connection_yields_half_of_them(start):
    gateway = start(limits={"connections": 4})
    with contextlib.ExitStack() as stack:

        def statuses(token, count):
            return [
                stack.enter_context(begin(gateway, "GET", "/api/", (), token)).reply().status
                for _ in range(count)
            ]

        assert statuses(AGENT_TOKEN, 5) == [200] * 4 + [503]
        assert statuses(OTHER_TOKEN, 3) == [200, 200, 503]
        assert statuses(AGENT_TOKEN, 1) == [503]


def test_idle_connections_do_not_pile_up_on_the_admin_port(start):
    gateway = start()
    with contextlib.ExitStack() as stack:
        port = int(gateway.admin_url.rpartition(":")[2])
        idle = [stack.enter_context(Wire(port)) for _ in range(600)]
        assert gateway.admin.get("/agents").status_code == 200
        assert idle[-1].rest() == b""


def test_a_refused_requests_record_is_small_and_says_where_it_went(start):
    gateway = start()
    for _ in range(30):
        gateway.agent().get("/api/closed/" + "p" * 2000 + "?q=" + "x" * 60_000 + "&to=mallory")
    events = gateway.events(type="action.denied")
    assert len(events) == 30
    assert max(len(json.dumps(event)) for event in events) < 3 * KIB
    assert events[0]["metadata"]["path"].startswith("/closed/ppp")
    assert events[0]["metadata"]["query"].endswith("&to=mallory")
    assert events[0]["metadata"]["shortened"]["query"]["size"] == 60_013


def test_a_flood_of_refusals_is_counted_and_hides_no_other(start):
    gateway = start()
    coder = gateway.agent()
    for number in range(MAX_ALIKE * 3):
        assert coder.get(f"/api/closed/{number}").status_code == 403
    coder.get("/api/secret")
    gateway.agent(OTHER_TOKEN).get("/api/closed/other")
    gateway.restart()
    assert [event["metadata"]["path"] for event in gateway.events(type="action.denied")[-2:]] == [
        "/secret",
        "/closed/other",
    ]
    recorded = gateway.admin.get("/audit", params={"type": "action.denied"}).json()["total"]
    summaries = gateway.events(type="security.refusal_flood", agent_id="coder")
    assert recorded + sum(each["metadata"]["count"] for each in summaries) == MAX_ALIKE * 3 + 2
    assert summaries[0]["metadata"]["kinds"][0]["rule"] == "closed"


def test_long_urls_have_an_allowance_for_each_agent(start):
    gateway = start(limits={"long_urls": "100KiB"})
    coder, long = gateway.agent(), "/api/search?q=" + "x" * 60_000
    assert [coder.get(long).status_code for _ in range(2)] == [200, 429]
    assert coder.get("/api/search?q=short").status_code == 200
    assert gateway.agent(OTHER_TOKEN).get(long).status_code == 200
