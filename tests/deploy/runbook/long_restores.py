"""The runbook's restores, and the alerts that they raise."""

import re
import shutil
from contextlib import ExitStack

from tests.support.chart import LocalPod, Release, container_of
from tests.support.drills import falls, public_key, reconfigure, rises
from tests.support.gateway import COMMAND
from tests.support.people import new_agent, new_user, ok
from tests.support.restoring import Dump, origin_of, outcome, settled_outcome, wait_until_shipped
from tests.support.runbook import SECTIONS, Alert, Steps
from tests.support.waiting import eventually


def test_restoring_a_single_gateway_and_what_its_witness_says(start, new_witness):
    witness = new_witness("witness.test")
    gateway = start(audit={"witnesses": [witness.settings], "witness_every": "1s"})
    stranger = start(audit={"witness_every": "1s"})
    with Alert("GatewayWitnessFailing", stranger) as alert:
        reconfigure(
            stranger, audit={"witnesses": [(other := new_witness("other")).settings], "witness_every": "1s"}
        )
        rises(stranger, "gateway_audit_witnesses_failing")
        alert.lasts()
        alert.run(
            "witness trust", on=other._commands, KEY=public_key(alert.run("audit witnesses", code=None))
        )
        falls(stranger, "gateway_audit_witnesses_failing")

    witness.trust(gateway.cli("audit", "key").stdout)
    user = new_user(gateway)
    assert gateway.cli("backup", "backup.tar.gz").returncode == 0
    ok(gateway.admin.delete(f"/keys/{user.key_id}"))
    falls(gateway, "gateway_audit_witnesses_failing")
    with Alert("GatewayWitnessConflict", gateway) as alert:
        gateway.stop()
        with Steps("A single gateway", gateway, BACKUP="backup.tar.gz") as steps:
            steps.run("mv ")
            steps.run("restore")
            gateway.start()
            steps.run("verify")
            assert re.search(rf"{user.key_id}.*active", steps.run("keys list"))
        rises(gateway, "gateway_audit_witnesses_in_conflict")
        alert.lasts()
        alert.run("witness checkpoint", on=witness._commands)
        alert.run("verify", code=1)
        gateway.stop()
        gateway.data_dir.rename(gateway.folder / "data.restored")
        (gateway.folder / "data.before").rename(gateway.data_dir)
        gateway.start()
        alert.run("verify")


def test_a_damaged_control_store(start):
    gateway = start()
    revoked, kept = new_user(gateway), new_user(gateway)
    assert gateway.cli("backup", "backup.tar.gz").returncode == 0
    ok(gateway.admin.delete(f"/keys/{revoked.key_id}"))
    newer = new_user(gateway)
    gateway.stop()
    (gateway.data_dir / "control.db").write_bytes(b"damaged" * 1000)
    with Steps("A damaged control store", gateway, BACKUP="backup.tar.gz") as steps:
        steps.run("tar ")
        gateway.start()
        assert newer.key_id in steps.run("state_rolled_back")
    answers = [gateway.api(user.key).get("/me").status_code for user in (kept, revoked, newer)]
    assert answers == [200, 401, 401]


def test_beginning_a_new_log(start):
    gateway = start()
    user = new_user(gateway)
    with Steps("Beginning a new log", gateway) as steps:
        old = public_key(steps.run("audit key"))
        gateway.stop()
        moved = re.search(r"Move (.*) out of", SECTIONS["Beginning a new log"], re.DOTALL)[1]
        for name in re.findall(r"`(.*?)`", moved):
            if (gateway.data_dir / name).exists():
                (gateway.data_dir / name).rename(gateway.folder / name)
        gateway.start()
        new = public_key(steps.run("audit key"))
    assert new != old
    assert gateway.cli("audit", "verify", "--key", new).returncode == 0
    assert (outcome(gateway), gateway.api(user.key).get("/me").status_code) == (200, 200)


def test_restoring_the_charts_volume(tmp_path):
    """Runs the init container's script. long_containers.py runs it from the image."""
    with Steps("The chart's volume", None) as steps:
        backup = re.search(r"backup.restore=(\S+)", steps.block("sh"))[1]
    values = {"backup": {"enabled": True, "existingClaim": "backups", "restore": backup}}
    release = Release(values)
    pod = LocalPod(release, release.pod("StatefulSet"), tmp_path)
    init = container_of(pod.pod, re.search(r"--container (\S+)", steps.block("sh"))[1])
    [claim] = release.find("StatefulSet")["spec"]["volumeClaimTemplates"]
    name = backup.partition("/")[0]
    assert f"pvc {claim['metadata']['name']}-{name} " in steps.block("sh")
    config = "/etc/gateway/config/gateway.yaml"

    def run(*arguments):
        return pod.run("gateway", "env", f"GATEWAY_CONFIG={config}", *arguments)

    with ExitStack() as stack:
        pod.start_gateway()
        stack.callback(lambda: pod.process.kill())
        (tmp_path / "backups" / name).mkdir(parents=True)
        run(*COMMAND, "backup", tmp_path / "backups" / backup)
        pod.process.terminate()
        pod.process.wait()
        for each in (tmp_path / "volumes/gateway-data").iterdir():
            if each.name != "public":
                shutil.rmtree(each) if each.is_dir() else each.unlink()
        script = init["command"][-1].replace("exec gateway", f"exec {' '.join(COMMAND)}")
        run(f"POD={name}", f"BACKUP={backup}", "sh", "-c", script.replace("/backups", f"{tmp_path}/backups"))
        (tmp_path / "volumes/gateway-data/public").unlink()
        shutil.rmtree(tmp_path / "gateway")  # a new pod mounts its volumes afresh
        pod.start_gateway()
        assert "audit.restored" in run(*COMMAND, "audit", "query", "--type", "audit.restored")
        run(*COMMAND, "audit", "verify")


def test_restoring_a_fleets_database(pods, tmp_path):
    gateway, gone = pods.start(2)
    revoked = new_agent(gateway)
    wait_until_shipped(pods.database, pods.all)
    Dump(pods.database, tmp_path / "fleet.dump")
    ok(gateway.admin.delete(f"/keys/{revoked.key_id}"))
    newer = new_agent(gateway)
    gone.kill()
    words = {"DATABASE_URL": pods.database.url, "DUMP": tmp_path / "fleet.dump"}
    with (
        Alert("GatewayDatabaseWentBack", gateway) as alert,
        Steps("A fleet's database", gateway, **words) as steps,
    ):
        steps.run("pg_restore")
        rises(gateway, "gateway_fleet_went_back_timestamp_seconds")
        steps.run("ready")
        eventually(lambda: newer.key_id in steps.run("audit query", code=None))
        alert.lasts()
        assert origin_of(gone) in steps.run("audit query")
        assert settled_outcome(gateway) == "EMERGENCY_STOP"
        assert "No " not in steps.run("stop --list")
        steps.run("resume")
        assert (settled_outcome(gateway), settled_outcome(gateway, revoked.key)) == (200, "UNAUTHORIZED")
        steps.run("verify")
        falls(gateway, "gateway_fleet_recovering")
