"""Two gateways on one PostgreSQL share the vault, its master key and their OAuth tokens."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.gateway import Gateway
from tests.support.oauth_provider import CLIENT_SECRET
from tests.support.vault import IN_VAULT, refusal, sent_with, store
from tests.support.waiting import eventually

MASTER_KEY = "the-fleets-master-key-0123456789abcdef"


def test_a_fleet(start_own_gateway, database, upstream, provider, tmp_path):
    services = {
        "api": upstream.service(auth=IN_VAULT),
        "calendar": provider.service(grant="authorization_code"),
    }
    config = {
        "database": {"env": "DATABASE"},
        "services": services,
        "audit": {"pseudonym_key": {"env": "PSEUDONYMS"}},
    }
    env = {"DATABASE": database.url, "CLIENT_SECRET": CLIENT_SECRET, "GATEWAY_MASTER_KEY": MASTER_KEY}
    env["PSEUDONYMS"] = "ab" * 32
    one, two = start_own_gateway(config, env=env), start_own_gateway(config, env=env)

    stranger = Gateway(tmp_path, config, env={**env, "GATEWAY_MASTER_KEY": MASTER_KEY.upper()}).cli("serve")
    assert stranger.returncode != 0 and "needs the same master key" in stranger.stdout + stranger.stderr

    store(one, "api", "shared-secret")
    eventually(lambda: two.admin.get("/credentials/api?owner=alice").is_success)
    assert sent_with(two, upstream, "api").header("Authorization") == "Bearer shared-secret"
    one.admin.delete("/credentials/api?owner=alice")
    eventually(lambda: two.agent().get("/api/whoami").is_error)

    # The consent starts at one gateway and ends at the other.
    started = one.admin.post("/connections", json={"service": "calendar", "owner": "alice"}).json()
    callback = one.client().get(started["authorization_url"]).headers["Location"]
    assert two.client().get(callback.replace(one.admin_url, two.admin_url)).status_code == 200
    assert "used already" in refusal(one.client().get(callback))[1]
    eventually(lambda: one.admin.get("/credentials/calendar?owner=alice").is_success)

    provider.reset()
    provider.gate.clear()
    with ThreadPoolExecutor(6) as pool:
        calls = [pool.submit(gateway.agent().get, "/calendar/me") for gateway in (one, two) * 3]
        eventually(lambda: all(gateway.metric("gateway_open_requests") == 3 for gateway in (one, two)))
        provider.gate.set()
        assert [call.result().status_code for call in calls] == [200] * 6
    assert [asked["grant_type"] for asked in provider.asked] == ["refresh_token"]


def test_a_gateway_with_no_master_key_is_warned_before_another_brings_one(start_own_gateway, database):
    config = {"database": {"env": "DATABASE"}, "audit": {"pseudonym_key": {"env": "PSEUDONYMS"}}}
    env = {"DATABASE": database.url, "PSEUDONYMS": "ab" * 32}
    keyless = start_own_gateway(config, env=env)
    keyed = start_own_gateway(config, env={**env, "GATEWAY_MASTER_KEY": MASTER_KEY})
    eventually(lambda: keyless.client().get(f"{keyless.metrics_url}/readyz").status_code == 503)

    for gateway in (keyless, keyed):
        checked = gateway.cli("check")
        assert checked.returncode == 0
        assert (
            ("no master key" in checked.stderr) is ("no master key" in gateway.logs) is (gateway is keyless)
        )
