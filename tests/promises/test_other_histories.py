"""A store from another history of the log undoes nothing, however far that history had got."""

import shutil

from tests.support.people import new_agent, new_user, ok
from tests.support.rollback import ROLLED_BACK, TOKENS, call, config_for, copy_of_store, put_back


def test_a_store_from_before_a_whole_restore_undoes_nothing_that_came_after(start_own_gateway, upstream):
    gateway = start_own_gateway(config_for(upstream), env=TOKENS)
    agent, copies = new_agent(gateway), []
    user = new_user(gateway, email="mo@example.com")
    assert gateway.cli("backup", "early.tar.gz").returncode == 0
    for _ in range(2):  # the first copy ends before the restored log will, and the second after it
        for _ in range(15):
            new_agent(gateway)
        copies.append(copy_of_store(gateway))
    gateway.stop()
    shutil.rmtree(gateway.data_dir)
    assert gateway.cli("restore", "early.tar.gz").returncode == 0
    gateway.start()
    assert not gateway.events(type=ROLLED_BACK)
    ok(gateway.admin.delete(f"/keys/{agent.key_id}"))
    ok(gateway.admin.patch(f"/users/{user.id}", json={"status": "suspended"}))
    ok(gateway.admin.post("/emergency-stop", json={"agent_id": "coder"}))
    for _ in range(15):
        assert call(gateway, TOKENS["PAUSED_TOKEN"]) == "sent"

    for copy in reversed(copies):
        gateway.stop()
        put_back(gateway, copy)
        gateway.start()

        assert call(gateway, agent.key) == "UNAUTHORIZED"
        assert call(gateway, TOKENS["CODER_TOKEN"]) == "EMERGENCY_STOP"
        shown = ok(gateway.admin.get(f"/users/{user.id}"))
        assert (shown["status"], shown["email"]) == ("suspended", "mo@example.com")
    assert len(gateway.restart().events(type=ROLLED_BACK)) == 2


def test_another_gateways_store_brings_back_no_revoked_token_of_the_config(start_own_gateway, upstream):
    other, gateway = (start_own_gateway(config_for(upstream), env=TOKENS) for _ in range(2))
    new_agent(other)
    (leaked,) = ok(gateway.admin.get("/keys", params={"agent_id": "leaked"}))["data"]
    ok(gateway.admin.delete(f"/keys/{leaked['id']}"))
    gateway.stop()
    put_back(gateway, copy_of_store(other))

    gateway.start()

    assert call(gateway, TOKENS["LEAKED_TOKEN"]) == "UNAUTHORIZED"
    assert call(gateway, TOKENS["CODER_TOKEN"]) == "sent"
