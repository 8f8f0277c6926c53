"""A change of the config holds for requests and connections that were already open."""

import threading

from tests.support.gateway import AGENT_TOKEN
from tests.support.vault import reconfigure
from tests.support.waiting import eventually
from tests.support.wire import Way, Wire


def reload(gateway, name, content):
    gateway.write(name, content)
    eventually(lambda: gateway.events(type="config.changed") or gateway.events(type="policy.changed"))


def test_a_request_that_loses_its_right_while_its_body_is_read_for_signing(start_own_gateway, upstream):
    auth = {"type": "aws_sigv4", "secret": {"env": "KEYS"}, "region": "us-east-1", "service": "sqs"}
    gateway = start_own_gateway(
        {"services": {"api": upstream.service(auth=auth)}}, env={"KEYS": "AKIAREALKEY:real-secret-key"}
    )
    way = Way("base_url", gateway, upstream)
    with way.begin("POST", "/signed", [("Content-Length", 2), ("Expect", "100-continue")]) as wire:
        assert wire.file.read(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
        coder = {**gateway.config["agents"]["coder"], "capabilities": ["other:read"]}
        reload(gateway, "gateway.yaml", {**gateway.config, "agents": {"coder": coder}})
        assert wire.send("{}").reply().status == 403
    assert not upstream.seen_at("/signed")


def test_a_connection_that_was_busy_during_a_reload_is_not_used_again(start_own_gateway, start_upstream):
    private, release = start_upstream(tls=False), threading.Event()
    private.on("/slow")(lambda exchange: (release.wait(20), exchange.reply(200)))
    gateway = start_own_gateway(
        {"passthrough": [f"localhost:{private.port}"], "network": {"allow_private": ["127.0.0.0/8", "::1"]}}
    )
    headers = [("Host", f"localhost:{private.port}"), ("Proxy-Authorization", f"Bearer {AGENT_TOKEN}")]
    with Wire(gateway.proxy_port).head("GET", f"{private.url}/slow", headers) as wire:
        eventually(lambda: private.seen_at("/slow"))
        reload(gateway, "gateway.yaml", {**gateway.config, "network": {}})
        release.set()
        wire.reply().read()
    assert gateway.tunnel().get(f"{private.url}/next").headers.get("X-Gateway-Error") == "HOST_NOT_ALLOWED"


def test_removing_a_passthrough_host_cuts_its_plain_http_stream(start_own_gateway, start_upstream):
    plain = start_upstream(tls=False)
    plain.on("/forever")(lambda exchange: (exchange.start(), exchange.chunk("a"), exchange.wait_for_close()))
    gateway = start_own_gateway(
        {"passthrough": [f"localhost:{plain.port}"], "network": {"allow_private": ["127.0.0.0/8", "::1"]}}
    )
    with gateway.tunnel().stream("GET", f"{plain.url}/forever"):
        reload(gateway, "gateway.yaml", {**gateway.config, "passthrough": []})
        (event,) = eventually(lambda: gateway.events(type="action.completed"), 3)
    assert event["metadata"]["error"] == "host_not_allowed"


def test_connections_that_are_turned_away_are_counted(start_own_gateway):
    gateway = start_own_gateway({"limits": {"connections": 1}})
    with Wire(gateway.proxy_port), Wire(gateway.proxy_port) as second:
        assert second.reply().status == 503
    assert gateway.metric("gateway_errors_total", code="OVERLOADED") == 1


def test_a_request_is_judged_with_the_route_and_the_agent_of_the_rules_in_force(
    start_own_gateway, upstream, start_upstream
):
    """Neither config of a pair sends the request. The old route or agent under the new rules would."""
    auth = {"type": "body", "name": "key", "secret": {"env": "API_SECRET"}}
    closed, opened = (upstream.service(auth=auth, default={"write": each}) for each in ("deny", "allow"))
    gateway = start_own_gateway({"services": {"api": closed}})
    agents = gateway.config["agents"]
    moved = {"services": {"api": {**opened, "url": start_upstream(tls=False).url}}}
    dry_run = {"services": {"api": opened}, "agents": {"coder": {**agents["coder"], "mode": "dry_run"}}}
    headers = [("Content-Type", "application/json"), ("Content-Length", 2), ("Expect", "100-continue")]
    outcomes = []
    for change in (moved, dry_run):
        with Way("tunnel", gateway, upstream).begin("POST", "/mixed", headers) as wire:
            assert wire.file.read(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
            reconfigure(gateway, **change)
            outcomes.append(wire.send("{}").reply().getheader("X-Gateway-Error"))
        if change is moved:
            reconfigure(gateway, services={"api": closed})
    assert outcomes == ["CONFLICT", "NOT_SENT"]
    assert not upstream.seen_at("/mixed")
