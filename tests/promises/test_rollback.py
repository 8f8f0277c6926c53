"""The log outranks the store: what it shows as used, revoked or stopped stays so."""

import asyncio
import re
import shutil
import sqlite3
from contextlib import closing

import pytest
from prometheus_client import CollectorRegistry

from gateway.audit.archiving import backup
from gateway.audit.folder import DataFolder
from gateway.audit.writing.opening import open_log
from gateway.config.loading import load_settings
from gateway.rollback.coverage import COLLECTIONS_WITHOUT_RULE, RULES
from gateway.rollback.reconcile import reconcile
from gateway.storage.sqlite import SqliteStore
from gateway.util.secrecy import KnownSecrets
from tests.support.approvals import answer
from tests.support.control import locked
from tests.support.gateway import AGENT_TOKEN, ROOT
from tests.support.people import new_agent, ok, refusal
from tests.support.rollback import (
    ROLLED_BACK,
    TOKENS,
    Rights,
    archive_everything,
    call,
    config_for,
    copy_of_store,
    forget_position,
    keep_everything_hot,
    put_back,
)

CODER = TOKENS["CODER_TOKEN"]


@pytest.fixture
def gateway(start_own_gateway, upstream):
    return start_own_gateway(config_for(upstream), env=TOKENS)


def stop_all(gateway):
    ok(gateway.admin.post("/emergency-stop", json={"reason": "an incident"}))


def repairs(gateway):
    (event,) = gateway.events(type=ROLLED_BACK)
    assert (event["severity"], event["category"]) == ("critical", "security")
    return {(each["kind"], each["id"]): each["result"] for each in event["metadata"]["repaired"]}


@pytest.mark.parametrize(("archived", "position"), [(False, True), (False, False), (True, False)])
def test_an_older_store_undoes_nothing(gateway, upstream, archived, position):
    rights = Rights(gateway)
    older = copy_of_store(gateway)
    sent_before = len(upstream.seen_at("/used"))
    rights.take_away()
    if archived:
        archive_everything(gateway)
    gateway.stop()
    if archived:
        keep_everything_hot(gateway)
    put_back(gateway, older)
    if not position:
        forget_position(gateway)

    gateway.start()

    rights.assert_approvals_hold()
    assert len(upstream.seen_at("/used")) == sent_before + 1
    rights.assert_still_taken_away(quota=not archived)  # a quota counts hot records, with any store
    assert call(gateway, CODER, "/rotated/") == "CREDENTIAL_MISSING"
    rights.assert_the_rest_works()
    repaired = repairs(gateway)
    assert repaired["approval", rights.approvals["used"]["id"]] == "used"
    assert repaired["emergency_stop", rights.agents["stopped"].id] == "in force"
    assert ("emergency_stop", rights.agents["resumed"].id) not in repaired


def test_a_deleted_store_undoes_nothing_and_is_put_right_once(gateway):
    rights = Rights(gateway)
    rights.take_away()
    gateway.stop()
    (gateway.data_dir / "control.db").unlink()

    gateway.start()
    rights.renew_keys()
    gateway.kill()
    gateway.start()

    rights.assert_still_taken_away()
    (event,) = gateway.events(type=ROLLED_BACK)
    assert event["metadata"]["store"] == "missing"
    assert {"kind": "credential", "id": "kept/alice", "result": "store it again"} in event["metadata"]["lost"]


def test_a_store_that_is_up_to_date_is_left_alone(gateway):
    rights = Rights(gateway)
    rights.take_away()
    ok(gateway.admin.post("/vault/rotate", json={}))
    assert gateway.cli("backup", "whole.tar.gz").returncode == 0
    gateway.kill()
    gateway.start().stop()
    with closing(sqlite3.connect(gateway.data_dir / "control.db")) as database, database:
        # With neither, every record of the log is compared with the store.
        database.execute("DELETE FROM documents WHERE collection IN ('log_positions', 'spending_saved')")
    assert not gateway.start().events(type=ROLLED_BACK)

    gateway.stop()
    shutil.rmtree(gateway.data_dir)
    assert gateway.cli("restore", "whole.tar.gz").returncode == 0
    gateway.start()

    assert not gateway.events(type=ROLLED_BACK)
    rights.assert_approvals_hold()
    rights.assert_still_taken_away()


def test_a_backup_taken_amid_changes_is_consistent(gateway, monkeypatch):
    copy_database = backup._copy_database

    def copy_and_then_try_a_change(snapshot, source, copy):
        copy_database(snapshot, source, copy)
        gateway.admin.post("/tenants", json={"id": f"after-{source.stem}"})

    monkeypatch.setattr(backup, "_copy_database", copy_and_then_try_a_change)
    with (gateway.folder / "busy.tar.gz").open("wb") as file:
        backup.back_up(DataFolder(gateway.data_dir), file, gateway.folder)
    assert gateway.admin.get("/tenants/after-audit").is_success
    gateway.stop()
    shutil.rmtree(gateway.data_dir)
    assert gateway.cli("restore", "busy.tar.gz").returncode == 0

    assert not gateway.start().events(type=ROLLED_BACK)


def test_spending_and_a_deleted_subscription_hold(start_own_gateway, upstream):
    config = {"services": {"api": upstream.service()}, "runs": {"budgets": [{"per": "month", "requests": 1}]}}
    gateway = start_own_gateway({**config, "network": {"allow_private": ["127.0.0.0/8", "::1/128"]}})
    wish = {"channel": "webhook", "to": f"{upstream.url}/hook", "events": ["tenant.deleted"]}
    subscription = ok(gateway.admin.post("/subscriptions", json=wish))["id"]
    older = copy_of_store(gateway)
    assert call(gateway, AGENT_TOKEN) == "sent"
    ok(gateway.admin.delete(f"/subscriptions/{subscription}"))
    gateway.stop()
    put_back(gateway, older)

    gateway.start()

    assert call(gateway, AGENT_TOKEN) == "LIMIT_EXCEEDED"
    assert not ok(gateway.admin.get("/subscriptions"))["data"]
    assert sorted(repairs(gateway).values()) == ["charged again", "deleted"]


def test_a_restore_that_keeps_the_newer_log_undoes_nothing(gateway):
    first_key = re.search(r"gwu_\w+", gateway.cli("init", "--new-admin-key").stdout)[0]
    gateway.event(type="key.generated", source="cli")
    asked = gateway.agent(CODER).post("/bank/restored")
    ok(answer(gateway.admin, asked))
    assert gateway.cli("backup", "older.tar.gz").returncode == 0
    assert call(gateway, CODER, "/bank/restored") == "sent"
    stop_all(gateway)
    assert gateway.cli("init", "--new-admin-key").returncode == 0
    gateway.event(type="key.generated", start_seq=gateway.event(type="system.emergency_stop")["seq"])
    gateway.stop()
    newer = gateway.data_dir.rename(gateway.folder / "newer")
    assert gateway.cli("restore", "older.tar.gz").returncode == 0
    for path in gateway.data_dir.glob("audit.*"):
        path.unlink()
    for path in newer.glob("audit.*"):
        shutil.copy(path, gateway.data_dir)

    gateway.start()

    assert refusal(gateway.api(first_key).get("/me")) == "UNAUTHORIZED"
    assert call(gateway, CODER) == "EMERGENCY_STOP"
    ok(gateway.admin.delete("/emergency-stop"))
    assert call(gateway, CODER, "/bank/restored") == "APPROVAL_PENDING"


def test_an_interrupted_repair_and_offline_commands_hide_nothing(gateway):
    older = copy_of_store(gateway)
    stop_all(gateway)
    gateway.stop()
    put_back(gateway, older)
    made = gateway.cli("init", "--new-admin-key")
    assert gateway.cli("backup", "behind.tar.gz").returncode == 0
    with locked(gateway.data_dir / "control.db"):
        refused = gateway.cli("serve")
    assert refused.returncode != 0
    assert "Cannot compare" in refused.stderr

    async def repair_and_go_no_further():
        async with open_log(DataFolder(gateway.data_dir), KnownSecrets(), CollectorRegistry()) as log:
            store = await SqliteStore.open(gateway.data_dir / "control.db")
            await reconcile(store, log, load_settings(gateway.config_file).value)
            await store.close()

    asyncio.run(repair_and_go_no_further())
    gateway.start()

    assert call(gateway, CODER) == "EMERGENCY_STOP"
    assert repairs(gateway) == {("emergency_stop", "*"): "in force"}
    assert gateway.api(re.search(r"gwu_\w+", made.stdout)[0]).get("/me").is_success


def test_without_the_archive_the_start_is_refused_until_the_operator_accepts(gateway):
    agent = new_agent(gateway)
    older = copy_of_store(gateway)
    ok(gateway.admin.delete(f"/keys/{agent.key_id}"))
    archive_everything(gateway)
    gateway.kill()
    keep_everything_hot(gateway)
    shutil.rmtree(gateway.data_dir / "archive")
    assert not gateway.start().events(type=ROLLED_BACK)  # a store that is up to date needs no archive
    gateway.stop()
    put_back(gateway, older)

    refused = gateway.cli("serve")
    assert refused.returncode != 0
    assert "is older than the audit log" in refused.stderr
    assert "accept-rollback" in refused.stderr
    (gateway.data_dir / "accept-rollback").touch()
    gateway.start()

    assert call(gateway, agent.key) == "EMERGENCY_STOP"
    assert "archive" in repairs(gateway)["emergency_stop", "*"]
    assert not (gateway.data_dir / "accept-rollback").exists()
    ok(gateway.admin.delete("/emergency-stop"))
    assert call(gateway.restart(), CODER) == "sent"


def test_an_old_outbox_does_not_log_an_archived_resume_again(gateway):
    stop_all(gateway)
    with closing(sqlite3.connect(gateway.data_dir / "control.db")) as database:
        database.executescript(
            "CREATE TABLE delivered AS SELECT * FROM outbox WHERE 0;"
            "CREATE TRIGGER keep AFTER INSERT ON outbox BEGIN"
            " INSERT INTO delivered VALUES (NULL, new.event_id, new.occurred_at, new.json); END"
        )
    ok(gateway.admin.delete("/emergency-stop"))
    older = copy_of_store(gateway)
    stop_all(gateway)
    archive_everything(gateway)
    gateway.stop()
    keep_everything_hot(gateway)
    put_back(gateway, older)
    with closing(sqlite3.connect(gateway.data_dir / "control.db")) as database:
        database.executescript("DROP TRIGGER keep; INSERT OR IGNORE INTO outbox SELECT * FROM delivered")

    gateway.start()

    assert call(gateway, CODER) == "EMERGENCY_STOP"
    assert not gateway.events(type="system.resumed")


def test_a_resume_that_a_crash_kept_from_the_log_stands(gateway):
    stop_all(gateway)
    gateway.kill()
    resumed = '{"type":"system.resumed","id":"%s","agent_id":null,"resource_id":null}'
    id = "ffffffff-0000-7000-8000-000000000000"
    with closing(sqlite3.connect(gateway.data_dir / "control.db")) as database, database:
        database.execute("DELETE FROM documents WHERE collection = 'emergency_stops'")
        database.execute(
            "INSERT INTO outbox VALUES (NULL, ?, '2026-01-01T00:00:00.000Z', ?)", (id, resumed % id)
        )

    gateway.start()

    assert call(gateway, CODER) == "sent"
    assert not gateway.events(type=ROLLED_BACK)


def test_a_store_that_is_replaced_while_serving_takes_no_change(gateway):
    asked = gateway.agent(CODER).post("/bank/live")
    ok(answer(gateway.admin, asked))
    older = copy_of_store(gateway)
    ok(gateway.admin.post("/agents/paused/suspend", json={}))
    with (
        closing(sqlite3.connect(":memory:")) as copy,
        closing(sqlite3.connect(gateway.data_dir / "control.db")) as live,
    ):
        copy.deserialize(older)
        copy.backup(live)

    assert call(gateway, CODER, "/bank/live") == "STATE_UNAVAILABLE"
    gateway.restart()

    assert call(gateway, TOKENS["PAUSED_TOKEN"]) == "UNAUTHORIZED"
    assert [call(gateway, CODER, "/bank/live") for _ in range(2)] == ["sent", "APPROVAL_PENDING"]


def test_what_the_log_has_masked_is_matched_or_suspended(start_own_gateway, upstream):
    gateway = start_own_gateway(
        {"services": {"api": upstream.service()}}, env={"API_SECRET": "elasticsearch"}
    )
    named, changed = new_agent(gateway, id="elasticsearch-bot"), new_agent(gateway)
    older = copy_of_store(gateway)
    ok(gateway.admin.post("/emergency-stop", json={"agent_id": named.id}))
    ok(gateway.admin.patch(f"/agents/{changed.id}", json={"capabilities": ["elasticsearch:read"]}))
    gateway.stop()
    put_back(gateway, older)

    gateway.start()

    assert call(gateway, named.key) == "EMERGENCY_STOP"
    assert ok(gateway.admin.get(f"/agents/{changed.id}"))["status"] == "suspended"
    assert call(gateway, AGENT_TOKEN) == "sent"


def test_a_new_store_spares_the_token_that_replaced_a_revoked_one(gateway):
    (leaked,) = ok(gateway.admin.get("/keys", params={"agent_id": "leaked"}))["data"]
    ok(gateway.admin.delete(f"/keys/{leaked['id']}"))
    replacement = gateway.env["LEAKED_TOKEN"] = "another-token-7d20c5e1f9ab"
    assert call(gateway.restart(), replacement) == "sent"
    gateway.stop()
    (gateway.data_dir / "control.db").unlink()

    assert call(gateway.start(), replacement) == "sent"


def test_every_collection_is_covered():
    opened = {
        name
        for path in (ROOT / "gateway").rglob("*.py")
        for name in re.findall(r"\.collection\(\s*\"?(\w+)", path.read_text())
    }
    covered = {*COLLECTIONS_WITHOUT_RULE, *(name for rule in RULES for name in rule.collections)}

    assert {name.lower() for name in opened} == covered, "bring gateway/rollback/coverage.py up to date"
