"""Ways for a real PostgreSQL to go back in time, and a fleet of real gateways to put through them."""

import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

from tests.support.gateway import AGENT_TOKEN, Gateway
from tests.support.load import traced
from tests.support.people import ok
from tests.support.waiting import eventually

KEYS = {
    "GATEWAY_MASTER_KEY": "master-key-Yw2b8Qn5Tz1Lk7Vd3Rf9Hs6Jc4",
    "PSEUDONYM_KEY": "pseudonym-key-Xe7m2Kq9Bv4Nt6",
}


def run_tool(server, name, *arguments):
    command = [server._binaries / name, "-h", server.folder, "-p", "5432", "-U", "postgres", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


class Dump:
    def __init__(self, database, path):
        self._database, self._path = database, path
        run_tool(database.server, "pg_dump", "-Fc", "-Z0", "-f", path, database.name)

    def restore(self, *options):
        """Fails if pg_restore meets any error, as it does when a gateway writes into its tables."""
        run_tool(self._database.server, "pg_restore", "-d", self._database.name, *options, self._path)

    def restore_over(self, *options):
        self.restore("--clean", "--if-exists", *options)

    def drop_database(self):
        self._database.server.sql(f"DROP DATABASE {self._database.name} WITH (FORCE)")

    def create_database(self):
        self._database.server.sql(f"CREATE DATABASE {self._database.name} OWNER gateway")

    def restore_afresh(self, *options):
        self.drop_database()
        self.create_database()
        self.restore(*options)


class DiskCopy:
    """A copy of the server's files, which is what a lagging replica and a snapshot of its disk both are."""

    def __init__(self, server):
        self._server, self._copy = server, server.folder / "copy"
        shutil.rmtree(self._copy, ignore_errors=True)
        run_tool(server, "pg_basebackup", "-D", self._copy, "--checkpoint=fast", "--no-sync", "--no-manifest")

    def take_over(self, *, promoted):
        """Replaces the server by the copy. A promoted one begins a new timeline, and a snapshot does not."""
        server, data = self._server, self._server.folder / "data"
        server.kill()
        owner = data.stat()
        shutil.rmtree(data)
        self._copy.rename(data)
        if promoted:
            (data / "standby.signal").touch()
        for path in (data, *data.rglob("*")):
            shutil.chown(path, owner.st_uid, owner.st_gid)
        server.start()
        if promoted:
            assert server.sql("SELECT pg_promote()") == ["t"]


def allow_copies(server):
    with (server.folder / "data" / "pg_hba.conf").open("a") as rules:
        rules.write("local replication postgres trust\n")
    server.sql("SELECT pg_reload_conf()")


class Pods:
    """Starts gateways of one fleet, and ends them all when it is closed."""

    def __init__(self, folder, upstream, url, **config):
        self.all = []
        self._folder, self._url = folder, url
        self._config = {
            "database": {"env": "DATABASE_URL"},
            "audit": {"pseudonym_key": {"env": "PSEUDONYM_KEY"}},
            "services": {"api": upstream.service(default={"read": "allow", "write": "require_approval"})},
            "approvals": {"hold": "0s"},
            **config,
        }

    def new(self, env=None, **config):
        folder = self._folder / f"pod{len(self.all)}"
        env = {**KEYS, "DATABASE_URL": self._url, **(env or {})}
        self.all.append(Gateway(folder, self._config | config, env=env))
        return self.all[-1]

    def start(self, count):
        return start_together([self.new() for _ in range(count)])

    def close(self):
        for gateway in self.all:
            if gateway.process:
                gateway.kill()


def start_together(gateways):
    with ThreadPoolExecutor(len(gateways)) as threads:
        return list(threads.map(Gateway.start, gateways))


def outcome(gateway, token=AGENT_TOKEN, path="/api/ping", body=None):
    """Sends a request as an agent, and gives the code of the refusal, or else the status."""
    with gateway.agent(token) as agent:
        reply = agent.request("POST" if body else "GET", path, json=body, headers=traced())
    return reply.headers.get("X-Gateway-Error") or reply.status_code


def settled_outcome(gateway, *request, **options):
    """Gives the first outcome that is not a plea to try again later."""

    def settled():
        found = outcome(gateway, *request, **options)
        return found != "STATE_UNAVAILABLE" and found

    return eventually(settled, 60)


def once_available(send):
    """Repeats a call to the admin API while the gateway answers 503, and gives its result."""
    [reply] = eventually(lambda: [reply] if (reply := send()).status_code != 503 else None, 60)
    return ok(reply)


def new_agent(gateway, id):
    """Registers an agent, and gives its key."""
    ok(gateway.admin.post("/agents", json={"id": id, "owner_id": "alice", "capabilities": ["*"]}))
    return ok(gateway.admin.post("/keys", json={"agent_id": id}))


def approve(gateway, path, body, token=AGENT_TOKEN, by=None, **answer):
    """Asks for a request and approves it, which leaves an unused grant. Gives the approval's id."""
    assert settled_outcome(gateway, token, path, body) == "APPROVAL_PENDING"
    pending = once_available(lambda: gateway.admin.get("/approvals?status=pending"))["data"]
    id = max(pending, key=lambda approval: approval["created_at"])["id"]
    ok((by or gateway.admin).post(f"/approvals/{id}/approve", json=answer))
    return id


def wait_until_shipped(database, gateways):
    """Waits until the database has as many records of each running gateway's log as that gateway has."""

    def is_shipped(gateway):
        size = gateway.metric("gateway_audit_log_records")
        return size <= int(
            *database.sql(f"SELECT size FROM logs WHERE origin = '{origin_of(gateway)}'") or "0"
        )

    for gateway in gateways:
        eventually(lambda gateway=gateway: is_shipped(gateway), 60)


def origin_of(gateway):
    return json.loads(eventually(lambda: _read(gateway.data_dir / "fleet-memory.json")))["log"]


def _read(path):
    return path.exists() and path.read_text()


def assert_each_record_is_there_once(database):
    counts = "SELECT count(*), count(DISTINCT seq) FROM (SELECT seq FROM records WHERE log = origin"
    counts += " UNION ALL SELECT seq FROM removed WHERE log = origin) seqs"
    wrong = f"SELECT * FROM (SELECT origin, size FROM logs) logs, LATERAL ({counts}) found (total, different)"
    assert database.sql(f"{wrong} WHERE total <> size OR different <> size") == []
