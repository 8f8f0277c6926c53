"""Uses a gateway in every common way, so that it writes its events and gives each metric its labels."""

from urllib.parse import parse_qs, urlsplit

from tests.support.approvals import answer
from tests.support.gateway import API_SECRET
from tests.support.people import new_agent, new_user, ok
from tests.support.waiting import eventually

ENV = {
    "GATEWAY_MASTER_KEY": "made-up-master-key-Tg6c3Wn8Kp1Zr5Dx7Lm2",
    "PSEUDONYM_KEY": "made-up-pseudonym-key-Bq2h9Sv4",
}
RULES = [
    {"name": "never", "match": {"path": "/never"}, "decision": "deny"},
    {"name": "two", "match": {"path": "/two"}, "decision": "require_approval", "approval": {"quorum": 2}},
    {
        "name": "brief",
        "match": {"path": "/brief"},
        "decision": "require_approval",
        "approval": {"expire": "1s"},
    },
    {"name": "once", "match": {"path": "/once"}, "rate_limit": {"requests": 1, "per": "1h"}},
]
FILES = {"rules/own.yaml": {"rules": RULES}, "exported/.keep": ""}


def settings(upstream):
    """Those of a fleet's member, which has every metric."""
    oauth = {
        "type": "oauth2",
        "grant": "authorization_code",
        "client_id": "gateway",
        "authorize_url": f"{upstream.url}/authorize",
        "token_url": f"{upstream.url}/token",
    }
    return {
        "database": {"env": "DATABASE_URL"},
        "audit": {"pseudonym_key": {"env": "PSEUDONYM_KEY"}},
        "policies": "./rules",
        "services": {
            "api": upstream.service(default={"write": "require_approval"}),
            "vaulted": upstream.service(url=f"{upstream.url}/vaulted", auth={"type": "bearer"}),
            "connected": upstream.service(url=f"{upstream.url}/connected", auth=oauth),
        },
        "network": {"allow_private": ["127.0.0.0/8", "::1"], "ca_file": str(upstream.ca_file)},
        "approvals": {"hold": "0s"},
        "identity": {"api_rate_limit": {"requests": 100_000}},
        "exports": [{"name": "daily", "folder": "./exported"}],
    }


def exercise(gateway, upstream):
    _send_requests(gateway, upstream)
    _answer_approvals(gateway)
    _manage_people(gateway)
    _manage_credentials(gateway)
    _connect_accounts(gateway, upstream)
    _use_runs(gateway)
    _operate(gateway, upstream)
    for type in ("approval.expired", "security.violation", "audit.exported"):
        gateway.event(type=type)
    eventually(lambda: gateway.metric("gateway_export_files_total"))


def _send_requests(gateway, upstream):
    upstream.on("/echo")(lambda exchange: exchange.reply(200, {"key": API_SECRET}))
    for path in ("/api/items", "/api/never", "/api/echo"):
        gateway.agent().get(path)
    gateway.agent("not-a-token").get("/api/items")


def _answer_approvals(gateway):
    agent, admin = gateway.agent(), gateway.admin
    agent.post("/api/brief")
    ok(answer(admin, agent.post("/api/granted"), reason="Fine"))
    ok(agent.post("/api/granted"))
    ok(answer(admin, agent.post("/api/two")))
    denied = agent.post("/api/denied")
    ok(answer(admin, denied, "deny", reason="No"))
    ok(answer(admin, denied, "revoke"))


def _manage_people(gateway):
    admin = gateway.admin
    for kind in ("tenants", "users"):
        ok(admin.post(f"/{kind}", json={"id": "passing"}))
        ok(admin.patch(f"/{kind}/passing", json={"name": "Passing"}))
        ok(admin.delete(f"/{kind}/passing"))

    agent = new_agent(gateway, id="passing", owner_id="alice", capabilities=["api:read"])
    token = ok(agent.api.post("/token", data={"grant_type": "client_credentials"}))["access_token"]
    for verb in ("introspect", "revoke"):
        ok(admin.post(f"/token/{verb}", data={"token": token}))
    ok(admin.post(f"/keys/{agent.key_id}/rotate"))
    ok(admin.delete(f"/keys/{agent.key_id}"))
    ok(admin.patch("/agents/passing", json={"description": "Passing", "capabilities": ["api:write"]}))
    for verb in ("certify", "decertify", "suspend", "reactivate", "decommission"):
        ok(admin.post(f"/agents/passing/{verb}"))


def _manage_credentials(gateway):
    user, path = new_user(gateway, id="bob").api, "/credentials/vaulted"
    ok(user.put(path, json={"secret": "made-up-first-Xk29"}))
    ok(user.post(f"{path}/rotate", json={"secret": "made-up-second-Hd47"}))
    ok(user.patch(path, json={"description": "For tests"}))
    ok(user.patch(path, json={"expires_at": "2020-01-01T00:00:00Z"}))
    ok(user.delete(path))
    ok(user.post("/credentials/import", json={"dotenv": "VAULTED_API_KEY=made-up-third-Pw83"}))
    ok(gateway.admin.delete(f"{path}?owner=bob"))


def _connect_accounts(gateway, upstream):
    tokens = {"access_token": "made-up-access-Fq61", "refresh_token": "made-up-refresh-Ys05"}
    upstream.on("/token")(lambda exchange: exchange.reply(200, {**tokens, "token_type": "Bearer"}))
    for outcome in ({"error": "access_denied"}, {"code": "made-up-code"}):
        begun = ok(gateway.admin.post("/connections", json={"service": "connected", "owner": "alice"}))
        (state,) = parse_qs(urlsplit(begun["authorization_url"]).query)["state"]
        gateway.api(None).get("/connections/callback", params={"state": state, **outcome})
    ok(gateway.agent().get("/connected/items"))


def _use_runs(gateway):
    run = ok(gateway.admin.post("/runs", json={"agent_id": "coder", "budget": {"requests": 1}}))
    for _ in range(2):
        gateway.agent(run["token"]).get("/api/items")
    gateway.event(type="run.finished")  # by its budget, so that the report below is an update
    ok(gateway.admin.post(f"/runs/{run['id']}/finish"))


def _operate(gateway, upstream):
    admin = gateway.admin
    hook = {"channel": "webhook", "to": f"{upstream.url}/hook", "events": ["system.resumed"]}
    subscription = ok(admin.post("/subscriptions", json=hook))
    ok(admin.post("/emergency-stop"))
    ok(admin.delete("/emergency-stop"))
    eventually(lambda: gateway.metric("gateway_notifications_total"))
    ok(admin.delete(f"/subscriptions/{subscription['id']}"))
    ok(admin.post("/audit/reported", json={"type": "example"}))
    ok(admin.post("/audit/key/rotate"))

    gateway.write("rules/own.yaml", "rules: 5")
    gateway.event(type="config.rejected")
    gateway.write("rules/own.yaml", {"rules": RULES[1:]})
    audit = {**gateway.config["audit"], "verify_every": "12h"}
    gateway.write("gateway.yaml", {**gateway.config, "audit": audit})
    for type in ("policy.changed", "config.changed"):
        gateway.event(type=type)
