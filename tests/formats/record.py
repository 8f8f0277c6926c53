"""Runs a released commit, and keeps what it stored and handed out as `tests/formats/<version>.tar.xz`.

    python -m tests.formats.record COMMIT /srv/gateway

The gateways work in the folder that is named, which must not exist, and is removed at the end. Its path and
the host's name get into signed records, so choose neutral ones, as with `unshare --uts --mount`.
Every key is made up, or made for this run.

| File                              | Holds                                                                |
|-----------------------------------|----------------------------------------------------------------------|
| `single/notes.json`               | Keys, records, proofs and the API's replies, to compare with         |
| `single/*.checkpoint`             | One from before the signing key was rotated, and one from after      |
| `single/archive-*.ndjson.gz`      | Likewise                                                             |
| `single/export-plain.ndjson`      | An export with no proof, which its own last record signs             |
| `single/export-whole.ndjson`      | Every record, with proof                                             |
| `single/export-second-key.ndjson` | Every record that is not archived, with proof, after the rotation    |
| `single/export-filtered.ndjson`   | One agent's records, with omitted ranges, after the rotation         |
| `single/backup.tar.gz`            | A backup with both archives, taken while serving                     |
| `fleet/dump.sql`                  | `pg_dump` of two stopped gateways; one rotated its key and archived  |
| `fleet/data/`                     | The data folder of that one                                          |
| `fleet/notes.json`                | As for the single gateway, with each log's keys and checkpoint       |
"""

import contextlib
import gzip
import json
import lzma
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import trustme

from tests.formats.settings import FLEET_ENV, fleet_settings, settings
from tests.support.approvals import answer
from tests.support.gateway import ROOT, Gateway
from tests.support.people import new_agent, new_key, new_user, ok
from tests.support.postgres import Postgres
from tests.support.releases import source_of
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

STORED_SECRET = "made-up-secret-Vb7n2Qx9Lk4"
LISTS = ("/tenants", "/users", "/agents", "/keys", "/credentials?owner=bob", "/subscriptions")


def fill(gateway, upstream):
    """Stores one of each thing that has to survive, and gives the keys with which to try them."""
    admin = gateway.admin
    ok(admin.post("/tenants", json={"id": "acme", "name": "Acme Größe 株式会社"}))
    bob = new_user(gateway, id="bob", tenant_id="acme", email="bob@example.com")
    builder, stopped = (new_agent(gateway, bob.api, id=name) for name in ("builder", "stopped"))
    revoked = new_key(gateway, bob.api, agent_id="builder")
    ok(bob.api.delete(f"/keys/{revoked.key_id}"))
    ok(bob.api.post("/emergency-stop", json={"agent_id": "stopped", "reason": 'It said "oops"\\'}))
    ok(bob.api.put("/credentials/api", json={"secret": STORED_SECRET}))
    webhook = {"channel": "webhook", "to": f"{upstream.url}/hook", "events": ["tenant.deleted"]}
    ok(bob.api.post("/subscriptions", json=webhook))

    run = ok(bob.api.post("/runs", json={"agent_id": "builder"}))
    in_run = gateway.agent(run["token"])
    ok(answer(admin, in_run.post("/api/orders", json={"amount": 5.25}), reason="Looks right"))
    ok(in_run.post("/api/orders", json={"amount": 5.25}))
    ok(answer(admin, in_run.delete("/api/orders/1"), "deny"))
    ok(bob.api.post(f"/runs/{run['id']}/finish", json={}))
    assert gateway.agent("not-a-token").get("/api/").status_code == 401
    keys = {"user": bob.key, "agent": builder.key, "stopped": stopped.key, "revoked": revoked.key}
    return {"keys": keys, "stored_secret": STORED_SECRET}


def call(gateway, key):
    request_id = gateway.agent(key).get("/api/items?q=café").headers["X-Gateway-Request-Id"]
    gateway.event(type="action.completed", request_id=request_id)


def reconfigure(gateway, **retention):
    changes = len(gateway.events(type="config.changed"))
    audit = gateway.config["audit"]
    gateway.write("gateway.yaml", {**gateway.config, "audit": {**audit, "retention": retention}})
    eventually(lambda: len(gateway.events(type="config.changed")) > changes)


def archive(gateway):
    """Moves the records of the category `access` to an archive, and gives that archive's id."""
    reconfigure(gateway, access={"hot": "0s"})
    ok(gateway.admin.post("/audit/archives"))
    reconfigure(gateway)
    return ok(gateway.admin.get("/audit/archives"))["data"][0]["id"]


def command(gateway, *arguments):
    done = gateway.cli(*arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def lists(gateway):
    return {path: ok(gateway.admin.get(path))["data"] for path in LISTS}


def record_single(gateway, upstream, out):
    def save_checkpoint(name):
        note = command(gateway, "audit", "checkpoint")
        (out / f"{name}.checkpoint").write_bytes(note.encode())
        return int(note.split("\n")[1])

    notes = fill(gateway, upstream)
    command(gateway, "audit", "export", "--no-proof", "-o", out / "export-plain.ndjson")
    command(gateway, "audit", "export", "-o", out / "export-whole.ndjson")
    old_size = save_checkpoint("first-key")
    command(gateway, "audit", "archives", archive(gateway), "-o", out / "archive-first-key.ndjson.gz")

    command(gateway, "audit", "key", "--rotate")
    call(gateway, notes["keys"]["agent"])
    command(gateway, "audit", "archives", archive(gateway), "-o", out / "archive-second-key.ndjson.gz")
    call(gateway, notes["keys"]["agent"])
    command(gateway, "audit", "export", "-o", out / "export-second-key.ndjson")
    command(gateway, "audit", "export", "--agent", "builder", "-o", out / "export-filtered.ndjson")
    size = save_checkpoint("second-key")

    proven = gateway.event(type="approval.granted")["id"]
    proofs = (
        f"/audit/{proven}/proof?tree_size={old_size}",
        f"/audit/{proven}/proof?tree_size={size}",
        f"/audit/consistency?old_size={old_size}&new_size={size}",
    )
    notes["proofs"] = {path: ok(gateway.admin.get(path)) for path in proofs}
    notes["log_keys"] = command(gateway, "audit", "key", "--all").split()
    notes["verdicts"] = {
        file.name: json.loads(
            command(gateway, "audit", "verify", file, "--key", notes["log_keys"][0], "--json")
        )
        for file in sorted(out.glob("*.ndjson*"))
    }
    notes |= {"lists": lists(gateway), "events": gateway.events()}
    command(gateway, "backup", out / "backup.tar.gz")
    return notes


def record_fleet(first, second, database, upstream, out):
    notes = fill(first, upstream)
    eventually(lambda: second.agent(notes["keys"]["agent"]).get("/api/items").is_success)
    command(first, "audit", "key", "--rotate")
    archive(first)
    for gateway in (first, second):
        call(gateway, notes["keys"]["agent"])
    notes["logs"] = [
        {
            "keys": command(gateway, "audit", "key", "--all").split(),
            "checkpoint": command(gateway, "audit", "checkpoint"),
        }
        for gateway in (first, second)
    ]

    # The shipped copy is cleared of archived records by a job that also runs at each start.
    assert second.stop() == 0
    first.restart()
    eventually(lambda: database.sql("SELECT count(*) FROM removed") != ["0"])
    notes |= {"lists": lists(first), "events": first.events()}
    assert first.stop() == 0

    server = ("-h", database.server.folder, "-p", "5432", "-U", "postgres")
    dump = subprocess.run(["pg_dump", *server, database.name], stdout=subprocess.PIPE, check=True).stdout
    # Newer versions of pg_dump wrap the dump in two commands that older versions of psql refuse.
    lines = [line for line in dump.splitlines(True) if not line.startswith((b"\\restrict", b"\\unrestrict"))]
    (out / "dump.sql").write_bytes(b"".join(lines))
    shutil.copytree(first.data_dir, out / "data", ignore=shutil.ignore_patterns("public", "ca.pem"))
    return notes


def refuse_local_paths(out):
    """Refuses files that name this checkout or a temporary folder."""
    for file in (path for path in out.rglob("*") if path.is_file()):
        content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        for path in (ROOT, Path(sys.prefix), Path(tempfile.gettempdir())):
            assert f"{path}/".encode() not in content, f"{file.name} holds the path {path}"


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main(commit, folder):
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(source_of(commit))
        target = Path(__file__).with_name(f"{source.version}.tar.xz")
        if target.exists():
            sys.exit(f"{target.name} exists, and what a release stored never changes.")
        folder.mkdir()
        stack.callback(shutil.rmtree, folder)
        upstream = stack.enter_context(contextlib.closing(Upstream(folder, tls=False)))
        database = stack.enter_context(contextlib.closing(Postgres())).new_database()

        # A backup holds a copy of the system's roots, for which a made-up one stands in.
        roots = folder / "roots.pem"
        trustme.CA().cert_pem.write_to_path(roots)

        def start(name, config, **env):
            gateway = Gateway(folder / name, config, env={**source.env, "SSL_CERT_FILE": str(roots), **env})
            stack.callback(lambda: gateway.process and gateway.kill())
            return gateway.start()

        out = folder / "out"
        for name in ("single", "fleet"):
            (out / name).mkdir(parents=True)
        single = record_single(start("single", settings(upstream)), upstream, out / "single")
        pods = [
            start(name, fleet_settings(upstream), DATABASE_URL=database.url, **FLEET_ENV)
            for name in ("first", "second")
        ]
        fleet = record_fleet(*pods, database, upstream, out / "fleet")
        for name, notes in (("single", single), ("fleet", fleet)):
            (out / name / "notes.json").write_text(json.dumps({"commit": commit, **notes}, indent=1))

        refuse_local_paths(out)
        with tarfile.open(target, "w:xz", preset=9 | lzma.PRESET_EXTREME) as packed:
            for name in ("single", "fleet"):
                packed.add(out / name, name, filter=anonymous)
        print(f"Wrote {target.name}: {target.stat().st_size:,} bytes.")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]).absolute())
