"""Rights of every kind, given and then taken away, for tests that put an older store back."""

import sqlite3
from contextlib import closing

from tests.support import model_replies
from tests.support.approvals import ASK, answer, id_of, status_of
from tests.support.people import new_agent, new_key, new_tenant, new_token, new_user, ok, refusal
from tests.support.vault import IN_VAULT, reconfigure, store
from tests.support.waiting import eventually

ROLLED_BACK = "security.state_rolled_back"
CATEGORIES = ("execution", "access", "compliance", "configuration", "lifecycle", "security")
TOKENS = {f"{name.upper()}_TOKEN": f"{name}-token-0c41d97be52a" for name in ("coder", "leaked", "paused")}


def config_for(upstream):
    upstream.on("/v1/chat/completions")(lambda exchange: exchange.reply(200, model_replies.chat()))
    agents = {
        name: {"owner": "alice", "token": {"env": f"{name.upper()}_TOKEN"}, "capabilities": ["*"]}
        for name in ("coder", "leaked", "paused")
    }
    vault = {name: upstream.service(auth=IN_VAULT) for name in ("deleted", "rotated", "expired", "kept")}
    budgets = [
        {"agent": "spender-*", "per": "month", "tokens": 2000},
        {"agent": "runner-*", "per": "run", "requests": 1},
    ]
    return {
        "agents": agents,
        "services": {"api": upstream.service(), "bank": upstream.service(default=ASK), **vault},
        "approvals": {"hold": 0},
        "runs": {"budgets": budgets},
    }


def copy_of_store(gateway):
    with (
        closing(sqlite3.connect(gateway.data_dir / "control.db")) as live,
        closing(sqlite3.connect(":memory:")) as copy,
    ):
        live.backup(copy)
        return copy.serialize()


def put_back(gateway, copy):
    (gateway.data_dir / "control.db").write_bytes(copy)


def forget_position(gateway):
    """Makes the store one of release 0.1.0, which differs in this alone."""
    with closing(sqlite3.connect(gateway.data_dir / "control.db")) as database, database:
        database.execute("DELETE FROM documents WHERE collection = 'log_positions'")


def archive_everything(gateway, **keep):
    reconfigure(gateway, audit={"retention": {name: {"hot": "1s", **keep} for name in CATEGORIES}})

    def is_done():
        ok(gateway.admin.post("/audit/archives"))
        return not gateway.events(type="config.changed")

    eventually(is_done)


def keep_everything_hot(gateway):
    gateway.config.pop("audit")
    gateway.write("gateway.yaml", gateway.config)


def call(gateway, token, path="/api/", **options):
    """`sent`, or the code of the refusal."""
    with gateway.agent(token) as agent:
        reply = agent.post(path, **options)
    return "sent" if reply.is_success else reply.json()["code"]


class Rights:
    def __init__(self, gateway):
        self.gateway, admin = gateway, gateway.admin
        names = (
            "stopped resumed lifted suspended narrowed retired moved revoked rotated payer windowed bystander"
        )
        self.agents = {name: new_agent(gateway, owner_id="alice") for name in names.split()}
        self.agents["spender"] = new_agent(gateway, id="spender-1")
        self.agents["runner"] = new_agent(gateway, id="runner-1")
        self.agents["counted"] = new_agent(gateway, quota={"requests_per_month": 1})
        self.tenant, self.other_tenant = new_tenant(gateway), new_tenant(gateway)
        self.users = {name: new_user(gateway) for name in ("suspended", "deleted", "demoted", "browsing")}
        self.users["in_tenant"] = new_user(gateway, tenant_id=self.tenant)
        self.users["moved"] = new_user(gateway, tenant_id=self.other_tenant, email="mo@example.com")
        self.token = new_token(self.agents["bystander"])
        self.run = ok(admin.post("/runs", json={"agent_id": self.agents["bystander"].id}))
        self.link = ok(self.users["browsing"].api.post("/session/links", json={}))["url"].partition("=")[2]
        signed_in = gateway.api(None).post("/session", json={"key": self.users["browsing"].key})
        self.session = {
            "Cookie": f"gateway_session={signed_in.cookies['gateway_session']}",
            "X-CSRF-Token": ok(signed_in)["csrf_token"],
        }
        for service in ("deleted", "rotated", "expired", "kept"):
            store(gateway, service, f"vault-secret-for-{service}-1")
        self.approvals = {name: self._ask("payer", name) for name in ("used", "revoked", "denied", "unused")}
        for name in ("used", "revoked", "unused"):
            ok(answer(admin, self.approvals[name]))
        self.approvals["window"] = self._ask("windowed", "window")
        ok(answer(admin, self.approvals["window"], window="10m"))
        assert self.call("windowed", "/bank/window") == "sent"
        ok(admin.post("/emergency-stop", json={"agent_id": self.agents["lifted"].id}))

    def _ask(self, agent, path):
        return {"id": id_of(self.gateway.agent(self.agents[agent].key).post(f"/bank/{path}"))}

    def call(self, agent, path="/api/", **options):
        return call(self.gateway, self.agents[agent].key, path, **options)

    def take_away(self):
        gateway, admin = self.gateway, self.gateway.admin
        agents = {name: agent.id for name, agent in self.agents.items()}
        users = {name: user.id for name, user in self.users.items()}
        assert self.call("payer", "/bank/used") == "sent"
        ok(answer(admin, self.approvals["revoked"], "revoke"))
        ok(answer(admin, self.approvals["denied"], "deny"))
        ok(answer(admin, self.approvals["window"], "revoke"))
        for name in ("stopped", "resumed"):
            ok(admin.post("/emergency-stop", json={"agent_id": agents[name]}))
        for name in ("resumed", "lifted"):
            ok(admin.delete("/emergency-stop", params={"agent_id": agents[name]}))
        for id in (agents["suspended"], "paused"):
            ok(admin.post(f"/agents/{id}/suspend", json={}))
        ok(admin.patch(f"/agents/{agents['narrowed']}", json={"capabilities": ["api:read"]}))
        ok(admin.patch(f"/agents/{agents['moved']}", json={"owner_id": users["demoted"]}))
        ok(admin.post(f"/agents/{agents['retired']}/decommission", json={}))
        ok(admin.delete(f"/keys/{self.agents['revoked'].key_id}"))
        ok(admin.post(f"/keys/{self.agents['rotated'].key_id}/rotate", json={"overlap": "0s"}))
        (leaked,) = ok(admin.get("/keys", params={"agent_id": "leaked"}))["data"]
        ok(admin.delete(f"/keys/{leaked['id']}"))
        ok(admin.post("/token/revoke", data={"token": self.token}))
        ok(admin.post(f"/runs/{self.run['id']}/finish", json={}))
        ok(admin.patch(f"/users/{users['suspended']}", json={"status": "suspended"}))
        ok(admin.patch(f"/users/{users['demoted']}", json={"scopes": ["audit:read"]}))
        ok(admin.patch(f"/users/{users['moved']}", json={"tenant_id": self.tenant}))
        ok(admin.delete(f"/users/{users['deleted']}"))
        ok(admin.patch(f"/tenants/{self.tenant}", json={"status": "suspended"}))
        ok(gateway.api(None).post("/session", json={"link": self.link}))
        ok(gateway.api(None).delete("/session", headers=self.session))
        alice = {"owner": "alice"}
        ok(admin.delete("/credentials/deleted", params=alice))
        ok(admin.post("/credentials/rotated/rotate", json={"secret": "vault-secret-for-rotated-2", **alice}))
        ok(admin.patch("/credentials/expired", json={"expires_at": "2020-01-01T00:00:00Z", **alice}))
        assert [self.call("spender", "/api/v1/chat/completions") for _ in range(2)] == ["sent"] * 2
        assert self.call("counted") == "sent"
        assert self.call("runner", headers={"X-Gateway-Run": "nightly"}) == "sent"
        gateway.event(type="run.started", run_id="nightly")
        eventually(lambda: len(gateway.events(type="action.completed", agent_id="spender-1")) == 2)

    def renew_keys(self):
        """A new store has no managed key, and the rest must hold for whoever gets a new one."""
        for name in ("stopped", "resumed", "lifted", "suspended", "narrowed", "spender", "runner", "counted"):
            self.agents[name] = new_key(self.gateway, agent_id=self.agents[name].id)

    def assert_still_taken_away(self, *, quota=True):
        gateway, admin = self.gateway, self.gateway.admin
        expected = {
            "stopped": "EMERGENCY_STOP",
            "resumed": "sent",
            "lifted": "sent",
            "narrowed": "POLICY_DENIED",
            "spender": "LIMIT_EXCEEDED",
            **dict.fromkeys(("suspended", "retired", "moved", "revoked", "rotated"), "UNAUTHORIZED"),
            **({"counted": "LIMIT_EXCEEDED"} if quota else {}),
        }
        assert {name: self.call(name) for name in expected} == expected
        assert self.call("runner", headers={"X-Gateway-Run": "nightly"}) == "LIMIT_EXCEEDED"
        assert call(gateway, TOKENS["CODER_TOKEN"]) == "sent"
        for token in (TOKENS["LEAKED_TOKEN"], TOKENS["PAUSED_TOKEN"], self.token, self.run["token"]):
            assert call(gateway, token) == "UNAUTHORIZED"
        for service in ("deleted", "expired"):
            assert call(gateway, TOKENS["CODER_TOKEN"], f"/{service}/") == "CREDENTIAL_MISSING"
        for name in ("suspended", "deleted", "in_tenant", "moved"):
            assert refusal(gateway.api(self.users[name].key).get("/me")) == "UNAUTHORIZED", name
        users = {name: admin.get(f"/users/{user.id}").json() for name, user in self.users.items()}
        assert users["suspended"]["status"] == "suspended"
        assert users["demoted"]["scopes"] == ["audit:read"]
        assert (users["moved"]["tenant_id"], users["moved"]["status"]) == (self.tenant, "active")
        assert refusal(admin.post("/users", json={"id": self.users["deleted"].id})) == "CONFLICT"
        assert refusal(gateway.api(None).post("/session", json={"link": self.link})) == "UNAUTHORIZED"
        assert refusal(gateway.api(None).get("/me", headers=self.session)) == "UNAUTHORIZED"

    def assert_approvals_hold(self):
        statuses = {name: status_of(self.gateway, approval) for name, approval in self.approvals.items()}
        assert statuses == {name: name for name in statuses} | {"unused": "granted", "window": "used"}
        assert self.call("payer", "/bank/used") == "APPROVAL_PENDING"
        assert self.call("payer", "/bank/revoked") == "APPROVAL_PENDING"
        assert self.call("payer", "/bank/denied") == "APPROVAL_DENIED"
        assert self.call("windowed", "/bank/another") == "APPROVAL_PENDING"

    def assert_the_rest_works(self):
        assert self.call("payer", "/bank/unused") == "sent"
        assert self.call("bystander", "/kept/") == "sent"
        assert ok(self.gateway.admin.get(f"/users/{self.users['moved'].id}"))["email"] == "mo@example.com"
