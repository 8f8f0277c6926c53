"""Users' own credentials, through the API and the commands."""

import json
import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from tests.support.gateway import AGENT_TOKEN
from tests.support.vault import IN_VAULT, refusal, sent_with, store
from tests.support.waiting import eventually

BOB_TOKEN, STRAY_TOKEN = "bobs-agent-token-81c4e07d", "stray-agent-token-52aa90f3"
NAMES = [
    "own",
    "versions",
    "gone",
    "stream",
    "expiring",
    "used",
    "cli",
    "github",
    "open-ai",
    "left",
    "chosen",
]


@pytest.fixture(scope="module")
def gateway(start_gateway, start_upstream, upstream):
    services = {name: upstream.service(auth=IN_VAULT) for name in NAMES}
    services["held"] = upstream.service(auth=IN_VAULT, default={"write": "require_approval"})
    services["tunnel"] = start_upstream().service(auth=IN_VAULT)
    services["aws"] = upstream.service(auth={"type": "aws_sigv4", "region": "eu-west-1", "service": "sqs"})
    services["fixed"] = upstream.service()
    agents = {
        "coder": {"owner": "alice", "token": {"env": "CODER_TOKEN"}, "capabilities": ["*"]},
        "helper": {"owner": "bob", "token": {"env": "BOB_TOKEN"}, "capabilities": ["*"]},
        "stray": {"token": {"env": "STRAY_TOKEN"}, "capabilities": ["*"]},
    }
    env = {"BOB_TOKEN": BOB_TOKEN, "STRAY_TOKEN": STRAY_TOKEN}
    return start_gateway({"services": services, "agents": agents}, env=env)


def key_of(gateway, user):
    reply = gateway.admin.post("/keys", json={"user_id": user})
    assert reply.status_code == 201, reply.text
    return reply.json()["key"]


@pytest.fixture(scope="module")
def alice(gateway):
    return gateway.api(key_of(gateway, "alice"))


@pytest.fixture(scope="module")
def bob(gateway):
    return gateway.api(key_of(gateway, "bob"))


def bearer(gateway, upstream, service, **options):
    return sent_with(gateway, upstream, service, **options).header("Authorization").removeprefix("Bearer ")


def test_each_agent_gets_its_own_owners_credential(gateway, upstream, alice, bob):
    assert alice.put("/credentials/own", json={"secret": " alices-secret\n"}).json()["owner_id"] == "alice"
    assert bearer(gateway, upstream, "own") == "alices-secret"
    code, message = refusal(gateway.agent(BOB_TOKEN).get("/own/whoami"))
    assert code == "CREDENTIAL_MISSING" and "bob" in message and "gateway credentials store own" in message
    assert "has no owner" in refusal(gateway.agent(STRAY_TOKEN).get("/own/whoami"))[1]

    bob.put("/credentials/own", json={"secret": "bobs-secret"})
    assert bearer(gateway, upstream, "own", token=BOB_TOKEN) == "bobs-secret"
    assert [one["owner_id"] for one in bob.get("/credentials").json()["data"]] == ["bob"]
    assert gateway.admin.get("/credentials", params={"service": "own"}).json()["total"] == 2
    assert {event["owner_id"] for event in gateway.events(type="dek.generated")} >= {"alice", "bob"}

    for reply in (
        bob.get("/credentials/own", params={"owner": "alice"}),
        bob.get("/credentials/own/activity", params={"owner": "alice"}),
        bob.put("/credentials/own", json={"secret": "planted-secret", "owner": "alice"}),
        bob.post("/credentials/import", json={"dotenv": "OWN_TOKEN=planted-secret", "owner": "alice"}),
        bob.delete("/credentials/own", params={"owner": "alice"}),
    ):
        assert reply.status_code in (403, 404)
    assert bearer(gateway, upstream, "own") == "alices-secret"


def test_updating_and_rotating_make_versions(gateway, upstream, alice):
    assert alice.post("/credentials/versions/rotate", json={"secret": "too-early"}).status_code == 404
    alice.put("/credentials/versions", json={"secret": "secret-one", "description": "CI"})
    alice.put("/credentials/versions", json={"secret": "secret-two"})
    shown = alice.post(
        "/credentials/versions/rotate", json={"secret": "secret-three", "reason": "yearly"}
    ).json()

    assert bearer(gateway, upstream, "versions") == "secret-three"
    assert shown == alice.get("/credentials/versions").json() and "secret-t" not in json.dumps(shown)
    assert (shown["version"], shown["description"]) == (3, "CI")
    assert [version["way"] for version in shown["versions"]] == ["rotated", "updated", "stored"]
    event = gateway.event(type="credential.rotated", service="versions")
    assert (event["actor_id"], event["ip_address"], event["resource_id"]) == (
        "alice",
        "127.0.0.1",
        shown["id"],
    )
    metadata = event["metadata"]
    assert (metadata["before"]["version"], metadata["after"]["version"], metadata["reason"]) == (
        2,
        3,
        "yearly",
    )


@pytest.mark.parametrize(
    ("service", "body", "code", "words"),
    [
        ("gone", {"secret": " \n"}, "VALIDATION_ERROR", "is empty"),
        ("gone", {"secret": "hush-hush\r\nX-Evil: 1"}, "VALIDATION_ERROR", "more than one line"),
        ("gone", {"secret": "hush-hush\u200b"}, "VALIDATION_ERROR", "zero width space"),
        ("gone", {"secret": "hush-hush" * 4000}, "VALIDATION_ERROR", "longer than"),
        ("gone", {"secret": "hush-hush", "expires_at": "2001-01-01T00:00:00Z"}, "VALIDATION_ERROR", "past"),
        ("gone", {"secret": "hush-hush", "owner": "nobody"}, "NOT_FOUND", "no user"),
        ("aws", {"secret": "hush-hush"}, "VALIDATION_ERROR", "KEY_ID:SECRET_KEY"),
        ("fixed", {"secret": "hush-hush"}, "VALIDATION_ERROR", "does not use the vault"),
        ("githbu", {"secret": "hush-hush"}, "UNKNOWN_SERVICE", "Did you mean `github`"),
    ],
)
def test_what_could_never_work_is_refused(gateway, service, body, code, words):
    reply = gateway.admin.put(f"/credentials/{service}", json=body)
    assert refusal(reply)[0] == code and words in reply.text and "hush-hush" not in reply.text


def test_an_owner_deletes_and_an_admin_revokes(gateway, upstream, alice):
    for caller, type in ((alice, "credential.deleted"), (gateway.admin, "credential.revoked_by_admin")):
        stored = store(gateway, "gone", "short-lived")
        assert bearer(gateway, upstream, "gone") == "short-lived"
        assert (
            caller.delete("/credentials/gone", params={"owner": "alice", "reason": "leak"}).status_code == 204
        )
        assert refusal(gateway.agent().get("/gone/whoami"))[0] == "CREDENTIAL_MISSING"
        assert alice.get("/credentials/gone").status_code == 404
        assert gateway.event(type=type, resource_id=stored["id"])["metadata"]["reason"] == "leak"


def test_deletion_reaches_an_open_tunnel(gateway, alice):
    store(gateway, "tunnel", "tunnel-secret")
    url, tunnel = gateway.config["services"]["tunnel"]["url"], gateway.tunnel()
    assert tunnel.get(url).status_code == 200
    alice.delete("/credentials/tunnel")
    assert refusal(tunnel.get(url))[0] == "CREDENTIAL_MISSING"


def test_deletion_reaches_a_request_that_is_held(gateway, upstream, alice):
    store(gateway, "held", "held-secret")
    with ThreadPoolExecutor() as pool:
        held = pool.submit(gateway.agent().post, "/held/pay")
        [approval] = eventually(lambda: gateway.admin.get("/approvals?status=pending").json()["data"])
        alice.delete("/credentials/held")
        assert gateway.admin.post(f"/approvals/{approval['id']}/approve", json={}).is_success
        assert refusal(held.result())[0] == "CREDENTIAL_MISSING"
    assert upstream.seen_at("/pay") == []


@pytest.mark.parametrize("ending", ["deleted", "expired"])
def test_an_open_stream_outlasts_a_rotation_but_not_its_credential(gateway, upstream, alice, ending):
    rotated, closed = threading.Event(), queue.Queue()

    @upstream.on("/events")
    def events(exchange):
        exchange.start()
        exchange.chunk("one\n")
        rotated.wait(60)
        exchange.chunk("two\n")
        exchange.wait_for_close()
        closed.put(True)

    store(gateway, "stream", "stream-secret")
    with gateway.agent().stream("GET", "/stream/events") as reply:
        lines = reply.iter_lines()
        assert next(lines) == "one"
        store(gateway, "stream", "next-stream-secret")
        rotated.set()
        assert next(lines) == "two"
        if ending == "deleted":
            alice.delete("/credentials/stream")
        else:
            soon = datetime.now(UTC) + timedelta(seconds=0.2)
            alice.patch("/credentials/stream", json={"expires_at": soon.isoformat()})
        with pytest.raises((httpx.RemoteProtocolError, httpx.ReadError)):
            next(lines)
    assert closed.get(timeout=60)
    assert gateway.event(type=f"credential.{ending}", service="stream")["owner_id"] == "alice"


def test_an_expired_credential_is_kept_and_can_be_extended(gateway, upstream, alice):
    store(gateway, "expiring", "expiring-secret")
    expired = alice.patch("/credentials/expiring", json={"expires_at": "2020-01-01T00:00:00+02:00"}).json()
    assert (expired["status"], expired["expires_at"]) == ("expired", "2019-12-31T22:00:00Z")
    assert "has expired" in refusal(gateway.agent().get("/expiring/whoami"))[1]
    assert alice.patch("/credentials/expiring", json={"expires_at": None}).json()["status"] == "active"
    assert bearer(gateway, upstream, "expiring") == "expiring-secret"


def test_activity_lists_each_use_with_its_run(gateway, alice):
    store(gateway, "used", "alices-used-secret")
    store(gateway, "used", "bobs-used-secret", owner="bob")
    gateway.agent(BOB_TOKEN).get("/used/bobs")
    for number in range(3):
        gateway.agent().get(f"/used/item/{number}", headers={"X-Gateway-Run": "nightly"})
    eventually(lambda: len(gateway.events(type="action.completed", service="used")) == 4)

    first = alice.get("/credentials/used/activity", params={"limit": 2}).json()
    assert (first["total"], first["has_more"]) == (3, True)
    seen = [
        (use["path"], use["status"], use["agent_id"], use["run_id"], use["version"]) for use in first["data"]
    ]
    assert seen == [("/item/2", 200, "coder", "nightly", 1), ("/item/1", 200, "coder", "nightly", 1)]
    for rest in ({"cursor": first["next_cursor"]}, {"before": first["data"][1]["timestamp"]}):
        uses = alice.get("/credentials/used/activity", params=rest).json()["data"]
        assert [use["path"] for use in uses] == ["/item/0"]
    assert alice.get("/credentials/used/activity?before=03/04/2026").json()["details"]["field"] == "before"
    assert refusal(alice.get("/credentials/usde/activity"))[0] == "UNKNOWN_SERVICE"
    assert refusal(gateway.admin.get("/credentials/used/activity?owner=alcie"))[0] == "NOT_FOUND"
    everyones = gateway.admin.get("/credentials/used/activity").json()
    assert [use["owner_id"] for use in everyones["data"]] == ["alice", "alice", "alice", "bob"]


def test_a_deleted_users_credentials_are_destroyed(gateway):
    assert gateway.admin.post("/users", json={"id": "carol"}).is_success
    store(gateway, "left", "carols-secret", owner="carol")
    keys = gateway.admin.get("/vault").json()["data_keys"]
    assert gateway.admin.delete("/users/carol").is_success
    assert gateway.event(type="credential.deleted", owner_id="carol")["actor_type"] == "system"
    assert gateway.admin.get("/vault").json()["data_keys"] == keys - 1


def test_importing_a_dotenv_file(gateway, upstream, alice):
    lines = [
        "# keys",
        'export GITHUB_TOKEN="ghp_imported#1"  # work',
        "open_ai_api_key = 'sk-imported'",
        "AWS_ACCESS_KEY_ID=AKIAIMPORTED",
        "AWS_SECRET_ACCESS_KEY=aws/imported+key",
        "EMPTY=",
    ]
    text = "\r\n".join(lines)
    broken = alice.post("/credentials/import", json={"dotenv": text.replace("sk-imported", "sk\timported")})
    assert "open-ai" in refusal(broken)[1]
    assert alice.post("/credentials/import", json={"dotenv": text, "dry_run": True}).is_success
    assert alice.get("/credentials/github").status_code == 404

    gateway.write("keys.env", text.encode("utf-16"))
    assert "pass --owner" in gateway.cli("credentials", "import", "keys.env", "--dry-run").stderr
    done = gateway.cli("credentials", "import", "keys.env", "--owner", "alice", "--json")
    assert done.stderr == ""
    imported = {line["service"] for line in json.loads(done.stdout) if line["result"] == "imported"}
    assert imported == {"github", "open-ai", "aws"}
    assert bearer(gateway, upstream, "github") == "ghp_imported#1"
    assert bearer(gateway, upstream, "open-ai") == "sk-imported"
    assert "Credential=AKIAIMPORTED/" in bearer(gateway, upstream, "aws")
    assert len(gateway.events(type="credential.imported")) == 3

    again = {"dotenv": "PAT=ghp_second", "mapping": {"github": "PAT"}}
    assert alice.post("/credentials/import", json=again).json()["variables"][0]["result"] == "already_stored"
    alice.post("/credentials/import", json={**again, "overwrite": True})
    assert bearer(gateway, upstream, "github") == "ghp_second"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A=1\n\nhush-hush\n", "Line 3"),
        ('GITHUB_TOKEN="hush-hush\n', "Line 1"),
        ("GITHUB_TOKEN=hush-hush\nGITHUB_API_KEY=other-one", "both fit github"),
        ("GITHUB_TOKEN=${OTHER}", "another variable"),
    ],
)
def test_a_dotenv_file_that_is_unclear_imports_nothing(bob, text, words):
    reply = bob.post("/credentials/import", json={"dotenv": text})
    assert words in refusal(reply)[1] and "hush-hush" not in reply.text
    assert bob.get("/credentials/github").status_code == 404


def test_the_commands(gateway, upstream):
    def run(*arguments, input=None):
        done = gateway.cli("credentials", *arguments, "--owner", "alice", input=input)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert "cli credential of alice (version 1)" in run(
        "store", "cli", "--expires", "90d", input="piped-secret\n"
    )
    assert bearer(gateway, upstream, "cli") == "piped-secret"
    assert "/whoami" in run("activity", "cli")
    [listed] = [one for one in json.loads(run("list", "--json")) if one["service"] == "cli"]
    assert (datetime.fromisoformat(listed["expires_at"]) - datetime.now(UTC)).days == 89
    misused = gateway.cli("credentials", "store", "cli", "typed-secret")
    assert "not an argument" in misused.stderr and "typed-secret" not in misused.stderr
    run("revoke", "cli")
    assert gateway.event(type="credential.revoked_by_admin", service="cli")["actor_id"] == "admin"


def test_a_stored_secret_is_masked_in_its_owners_free_text_and_hides_nothing_else(gateway, bob):
    for text in ("localhost", "action.completed", "payroll", "bobs-real-secret"):
        assert bob.put("/credentials/chosen", json={"secret": text, "reason": f"it is {text}"}).is_success
        assert gateway.event(type="credential.*", owner_id="bob")["metadata"]["reason"] == "it is [REDACTED]"
        assert gateway.agent(BOB_TOKEN).get("/chosen/whoami").is_success

    for token, query in ((BOB_TOKEN, "q=[REDACTED]"), (AGENT_TOKEN, "q=payroll")):
        request_id = gateway.agent(token).get("/fixed/payroll?q=payroll").headers["X-Gateway-Request-Id"]
        facts = gateway.event(type="action.authorized", request_id=request_id)["metadata"]
        assert (facts["host"], facts["path"], facts["query"]) == ("localhost", "/payroll", query)
        assert gateway.event(type="action.completed", request_id=request_id)
    assert bob.delete("/credentials/chosen").is_success
