"""The runbook's alerts about a fleet's retention, forks and shipping."""

import shutil
from contextlib import closing

from tests.support.drills import falls, rises
from tests.support.postgres import Relay
from tests.support.restoring import origin_of, outcome, wait_until_shipped
from tests.support.runbook import Alert


def test_a_shortening_of_retention(pods):
    [gateway] = pods.start(1)
    with Alert("GatewayRetentionShortening", gateway) as alert:
        assert gateway.cli("fleet", "retention", "set", "access", "--archive", "1d", "--yes").returncode == 0
        rises(gateway, "gateway_fleet_retention_shortening")
        alert.lasts()
        assert "1d" in alert.run("show")
        assert "admin" in alert.run("audit query")
        alert.run("cancel")
        falls(gateway, "gateway_fleet_retention_shortening")


def test_a_fork(pods):
    [other], clone = pods.start(1), pods.new()
    with closing(Relay(pods.database)) as relay:
        gateway = pods.new({"DATABASE_URL": relay.url}).start()
        wait_until_shipped(pods.database, [gateway])
        relay.cut()
        shutil.copytree(gateway.data_dir, clone.data_dir)
        assert outcome(gateway) == 200
        gateway.kill()
    gateway.env["DATABASE_URL"], log = pods.database.url, origin_of(gateway)
    with Alert("GatewayVerificationFailed", other, LOG=log) as alert:
        clone.start().stop()
        assert "a fork" in gateway.cli("serve").stderr
        rises(other, "gateway_fleet_faulty_logs")
        alert.lasts()
        assert log in alert.run("verify", code=1)
        gateway.data_dir.rename(gateway.folder / "evidence")
        gateway.start()
        alert.run("dismiss-fault")
        alert.run("verify")
        falls(other, "gateway_fleet_faulty_logs")


def test_a_database_that_is_out_of_reach(pods):
    [other] = pods.start(1)
    with closing(Relay(pods.database)) as relay:
        gateway = pods.new({"DATABASE_URL": relay.url}, fleet={"drain_timeout": "200ms"}).start()
        with Alert("GatewayShippingBehind", gateway) as alert:
            relay.cut()
            assert outcome(gateway) == 200
            rises(gateway, "gateway_fleet_shipping_lag_seconds")
            alert.lasts()
            relay.mend()
            falls(gateway, "gateway_fleet_shipping_lag_seconds")
            assert origin_of(gateway) in alert.run("fleet status")
        with Alert("GatewayLeftRecordsUnshipped", gateway, LOG=origin_of(gateway)) as alert:
            relay.cut()
            assert outcome(gateway) == 200
            rises(gateway, "gateway_fleet_shipping_lag_seconds")
            alert.lasts(minutes=2)
            assert gateway.stop() == 1
            alert.lasts(gone=True)
            assert origin_of(gateway) in alert.run("fleet status", on=other)
            relay.mend()
            gateway.start()
            alert.run("verify", on=other)
            assert len(other.events(type="action.authorized")) == 2
            falls(gateway, "gateway_fleet_shipping_lag_seconds")
