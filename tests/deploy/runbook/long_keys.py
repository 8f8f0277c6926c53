"""The runbook's steps for replacing each key."""

import re
import secrets
import shutil
import sqlite3
from contextlib import closing

import flask
import pytest
import yaml

from tests.support import oidc
from tests.support import slack as slack_mock
from tests.support.approvals import pending
from tests.support.drills import falls, public_key, reconfigure
from tests.support.gateway import ADMIN_KEY, AGENT_TOKEN
from tests.support.people import new_agent, new_token, new_user, ok
from tests.support.postgres import PASSWORD, Postgres
from tests.support.restoring import KEYS, Pods, outcome
from tests.support.retention import is_ready
from tests.support.rotation import NEW, OLD, answer_to, call, new_ca, rotating
from tests.support.runbook import Alert, Steps
from tests.support.waiting import eventually


def is_cosigned(gateway, witness):
    return gateway.cli("audit", "checkpoint", "--cosigned").stdout.count(witness.name)


def test_the_admin_key(start):
    gateway = start()
    with Steps("The admin key", gateway) as steps:
        first, second = (re.search(r"gwu_\w+", steps.run("init"))[0] for _ in range(2))
        eventually(lambda: gateway.api(second).get("/me").is_success)
        assert gateway.api(first).get("/me").status_code == 401

        made = new_user(gateway)
        id = ok(gateway.admin.get("/me"))["key_id"]
        assert id in steps.run("whoami")
        steps.run("keys revoke", ID=id)
        assert gateway.admin.get("/me").status_code == 401
        gateway.env["GATEWAY_ADMIN_KEY"] = secrets.token_hex(32)
        gateway.restart()
        assert "key.generated" in steps.run("audit query")
        assert [gateway.api(key).get("/me").status_code for key in (ADMIN_KEY, made.key)] == [401, 200]


def test_an_agents_token_and_a_ca_in_files(start, upstream, tmp_path):
    old, new = new_ca(tmp_path, "old"), tmp_path / "new.pem"
    gateway = start(files={"ca.pem": old.read_text(), "token": OLD}, **rotating(upstream))
    with Steps("An agent's token", gateway, AGENT="coder") as steps:
        [key] = ok(gateway.admin.get("/keys?agent_id=coder"))["data"]
        gateway.write("token", NEW)
        eventually(lambda: answer_to(gateway, NEW) == "sent")
        assert (steps.run("keys list").count("coder"), answer_to(gateway, OLD)) == (2, "sent")
        steps.run("revoke", ID=key["id"])
        assert answer_to(gateway, OLD) != "sent"
        stored = new_agent(gateway)
        successor = re.search(r"gwa_\w{48}", steps.run("rotate", ID=stored.key_id))[0]
        assert {answer_to(gateway, token) for token in (stored.key, successor)} == {"sent"}

    lasting = start().data_dir
    shutil.copy(lasting / "keys/ca.pem", new)
    shutil.copy(lasting / "public/ca.pem", new.with_suffix(".crt"))
    before = gateway.ca_file.read_text()
    gateway.write("ca.pem", new.read_text())
    eventually(lambda: gateway.ca_file.read_text() != before)
    assert {call(gateway, upstream, NEW, ca) for ca in (old, new)} == {"sent"}
    with Alert("GatewayCaNearExpiry", gateway) as alert:
        gateway.write("ca.pem", new_ca(tmp_path, "short").read_text())
        eventually(lambda: call(gateway, upstream, NEW, tmp_path / "short.pem") == "sent")
        alert.lasts()
        expiry = gateway.metric("gateway_ca_expiry_timestamp_seconds")
        gateway.write("ca.pem", (start().data_dir / "keys/ca.pem").read_text())
        eventually(lambda: gateway.metric("gateway_ca_expiry_timestamp_seconds") > expiry)


def test_the_gateways_own_ca(start, upstream):
    gateway = start(identity={"rotation_overlap": "1h"})
    with Steps("The CA", gateway) as steps:
        old = gateway.write("old.crt", gateway.ca_file.read_text())
        steps.run("rm ")
        gateway.restart()
        assert gateway.ca_file.read_text() != old.read_text()
        new = gateway.write("new.crt", gateway.ca_file.read_text())
        assert {call(gateway, upstream, AGENT_TOKEN, ca) for ca in (old, new)} == {"sent"}

        reconfigure(gateway, identity={"rotation_overlap": "0s"})
        steps.run("rm ")
        gateway.restart()
        newest = gateway.write("newest.crt", gateway.ca_file.read_text())
        assert newest.read_text().count("BEGIN") == 1
        assert [call(gateway, upstream, AGENT_TOKEN, ca) == "sent" for ca in (old, new, newest)] == [0, 0, 1]


def test_a_services_credential_and_a_fleets_master_key(pods, upstream):
    services = {
        "api": upstream.service(auth={"type": "bearer"}),
        "filed": upstream.service(url=upstream.url.replace("localhost", "127.0.0.1") + "/filed"),
    }
    services["filed"]["auth"]["secret"] = {"file": "key"}
    for _ in range(2):
        pods.new(services=services).write("key", "first-filed-key-8Zr3")
    first, second = (gateway.start() for gateway in pods.all)

    def sends(gateway, secret, service="api"):
        path = f"/{service}/{secrets.token_hex(4)}"
        return outcome(gateway, path=path) == 200 and upstream.seen[-1].header("Authorization").endswith(
            secret
        )

    assert (
        first.cli("credentials", "store", "api", "--owner", "alice", input="first-key-4Tn8w").returncode == 0
    )
    with Steps("A service's credential", first, SERVICE="api", USER="alice") as steps:
        steps.run("rotate", input="second-key-9Kd2x")
        eventually(lambda: sends(second, "second-key-9Kd2x"))
        eventually(
            lambda: "succeeded" in steps.run("audit actions")
        )  # the outcome is recorded after the reply
        first.write("key", "second-filed-key-1Vb6")
        eventually(lambda: sends(first, "second-filed-key-1Vb6", "filed"))

    with Steps("The master key", first) as steps:
        keys = {"GATEWAY_MASTER_KEY": secrets.token_hex(32), "OLD_MASTER_KEY": KEYS["GATEWAY_MASTER_KEY"]}
        for gateway in pods.all:
            gateway.env |= keys
            gateway.write("gateway.yaml", gateway.config | yaml.safe_load(steps.block("yaml")))
            gateway.restart()
            assert all(sends(each, "second-key-9Kd2x") for each in pods.all)
        steps.run("rotate")
        steps.run("status", on=second)
        second.write("gateway.yaml", second.config)
        assert sends(second.restart(), "second-key-9Kd2x")
        assert "alice" in steps.run("credentials list")
        assert "locked by the master key" in pods.new().cli("serve").stderr


def test_the_logs_key_and_a_witnesss_key(start, new_witness):
    old, new = new_witness("old.test"), new_witness("new.test")
    gateway = start(audit={"witnesses": [old.settings], "witness_every": "1s"})
    with Steps("The log's signing key", gateway) as steps:
        first = public_key(steps.run("audit key"))
        old.trust(first)
        eventually(lambda: is_cosigned(gateway, old))
        steps.run("--rotate")
        steps.run("verify")
        second = public_key(steps.run("audit key"))
        assert second != first
        steps.run("witness trust", on=old._commands, KEY=second)
        falls(gateway, "gateway_audit_unwitnessed_records")
        assert gateway.cli("audit", "verify", "--key", first).returncode == 0
    with Steps("A witness's key", gateway, KEY=new.key) as steps:
        new.trust(second)
        reconfigure(gateway, audit={"witnesses": [old.settings, new.settings], "witness_every": "1s"})
        eventually(lambda: "new.test cosigned" in steps.run("verify", code=None))
        reconfigure(gateway, audit={"witnesses": [new.settings], "witness_every": "1s"})
        falls(gateway, "gateway_audit_unwitnessed_records")


@pytest.mark.parametrize("in_fleet", [False, True])
def test_the_token_signing_key(start, pods, in_fleet):
    gateway = pods.new().start() if in_fleet else start()
    agent = new_agent(gateway)
    token = new_token(agent)
    with Steps("The token signing key", gateway) as steps:
        gateway.restart()
        agent.api = gateway.api(agent.key)
        newer = new_token(agent)
        assert (steps.run("jwks").count('"kid"'), outcome(gateway, token)) == (2, 200)
        gateway.stop()
        if in_fleet:
            pods.database.sql(steps.block("sql"))
        else:
            with closing(sqlite3.connect(gateway.data_dir / "control.db")) as store:
                store.executescript(steps.block("sql"))
        gateway.start()
        assert {outcome(gateway, each) for each in (token, newer)} == {"UNAUTHORIZED"}
        agent.api = gateway.api(agent.key)
        assert outcome(gateway, new_token(agent)) == 200


def test_the_pseudonym_key(start, pods, postgres):
    gateway, other_key = start(), {"PSEUDONYM_KEY": secrets.token_hex(32)}
    with Steps("The pseudonym key", gateway, ADDRESS="ann@example.com") as steps:
        outcome(gateway, path="/api/find?q=ann@example.com")
        assert "action.authorized" in steps.run("audit query")
        gateway.env |= other_key
        gateway.write("gateway.yaml", gateway.config | {"audit": {"pseudonym_key": {"env": "PSEUDONYM_KEY"}}})
        gateway.restart()
        assert "action.authorized" not in steps.run("audit query")
        outcome(gateway, path="/api/find?q=ann@example.com")
        assert "action.authorized" in steps.run("audit query")
    pods.start(1)
    assert "audit.pseudonym_key" in pods.new(other_key).cli("serve").stderr
    assert is_ready(pods.new(other_key | {"DATABASE_URL": postgres.new_database().url}).start())


class StrictProvider(oidc.Provider):
    secret = oidc.CLIENT_SECRET

    def _before(self):
        request = flask.request
        given = request.authorization.password if request.authorization else request.form.get("client_secret")
        if request.path == "/oauth2/token" and given != self.secret:
            return {"error": "invalid_client"}, 401
        return super()._before()


@oidc.quietly
def test_the_oidc_client_secret(start):
    with closing(StrictProvider()) as provider:
        settings = provider.settings(client_secret={"file": "secret"})
        gateway = start(identity={"oidc": settings}, files={"secret": provider.secret})
        with Steps("The OIDC client secret", gateway):
            person = provider.person("approvers")
            signed_in = oidc.sign_in(gateway, provider, person)
            provider.secret = secrets.token_hex(16)
            assert "client_secret" in oidc.try_sign_in(gateway, provider, person).text
            ok(gateway.admin.get("/me"))
            gateway.write("secret", provider.secret)
            oidc.sign_in(gateway, provider, person)
            ok(signed_in.api.get("/me"))


def test_slacks_tokens(start, monkeypatch):
    with closing(slack_mock.Slack()) as slack:
        gateway = start(approvals={"hold": "0s", "slack": slack.settings()}, env=slack_mock.TOKENS)
        with Steps("Slack's tokens", gateway) as steps:
            eventually(lambda: slack.sockets)
            for name in ("APP_TOKEN", "BOT_TOKEN"):
                monkeypatch.setattr(slack_mock, name, f"{getattr(slack_mock, name)}-second")
            gateway.restart()
            eventually(lambda: "invalid_auth" in gateway.logs)
            refused = steps.run("slack status")
            gateway.env |= {name: f"{token}-second" for name, token in slack_mock.TOKENS.items()}
            gateway.restart()
            eventually(lambda: steps.run("slack status") != refused)
            outcome(gateway, path="/api/after-rotation", body={"n": 1})
            slack.message_with("after-rotation")
            ok(gateway.admin.post(f"/approvals/{pending(gateway, '/after-rotation')['id']}/approve", json={}))
            assert "approval.granted" in steps.run("audit query")


def test_the_databases_password(upstream, tmp_path):
    with closing(Postgres()) as server, closing(Pods(tmp_path, upstream, server.reused_database.url)) as pods:
        [gateway], password = pods.start(1), secrets.token_hex(16)
        admin = f"postgresql://postgres@/postgres?host={server.folder}&port=5432"
        with Steps("The database's password", gateway, ADMIN_URL=admin, ROLE="gateway") as steps:
            steps.run("psql", input=f"{password}\n{password}\n")
            assert "t" in server.sql(steps.block("sql"))
            assert outcome(gateway) == 200
            eventually(lambda: "password" in gateway.logs)
            gateway.env["DATABASE_URL"] = gateway.env["DATABASE_URL"].replace(PASSWORD, password)
            gateway.restart()
            assert "running" in steps.run("fleet status")
            assert "coder" in steps.run("keys list")
            steps.run("verify")
            assert gateway.events(type="action.authorized")
