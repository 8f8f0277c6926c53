"""Many real gateways on one PostgreSQL behind a PgBouncer pool of 20, each making a request a second.

python -m benchmarks.fleet_scale [--gateways 10 30 100] [--seconds 15]

It prints the fleet's figures for docs/performance.md. It exits with 1 if a request fails, if a record does
not arrive exactly once, if a revocation takes over a second to reach any gateway, or if a gateway has over
two connections.
"""

import argparse
import asyncio
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

import aiohttp
import psutil
import trustme
import uvloop

from benchmarks.api_server import SECRET
from benchmarks.rig import _free_port, _is_listening
from tests.support.fork_server import ForkServer
from tests.support.gateway import ADMIN_KEY, AGENT_TOKEN, ROOT, Gateway, clean_environment
from tests.support.pgbouncer import PgBouncer
from tests.support.postgres import Postgres
from tests.support.waiting import eventually

POOL_SIZE = 20
REVOCATIONS = 5
REVOCATION_TARGET = 1.0
PATIENCE = 30.0
SETTLE_FOR = 2.0  # opening a stream on every gateway at once is a burst of its own
KEYS = {"GATEWAY_MASTER_KEY": "m" * 64, "PSEUDONYM_KEY": "p" * 64, "API_SECRET": SECRET}

_TOTALS = """
    SELECT (SELECT xact_commit + xact_rollback FROM pg_stat_database WHERE datname = current_database()),
        pg_current_wal_lsn() - '0/0', (SELECT count(*) FROM records),
        sum(pg_total_relation_size(relid))
    FROM (SELECT relid FROM pg_partition_tree('records') UNION SELECT relid FROM pg_partition_tree('heads')
        UNION SELECT 'nodes'::regclass) AS tables
"""
_BROKEN_LOGS = """
    SELECT origin FROM logs, LATERAL (
        SELECT count(*) AS rows, count(DISTINCT seq) AS seqs FROM records WHERE log = origin
    ) AS shipped WHERE rows <> size OR seqs <> size
"""
_COMPLETED = "SELECT request_id FROM records WHERE type = 'action.completed'"


@dataclass(frozen=True)
class Load:
    """Totals at one moment, or what they grow by in a second."""

    seconds: float
    postgres: float  # these three in seconds of a processor
    pooler: float
    gateways: float
    transactions: float
    wal: float
    records: float
    stored: float

    def per_second_since(self, before: "Load") -> "Load":
        elapsed = self.seconds - before.seconds
        return Load(**{name: (value - getattr(before, name)) / elapsed for name, value in vars(self).items()})


@dataclass(frozen=True)
class Result:
    gateways: int
    idle: Load
    busy: Load
    slowest_idle_revocation: float
    slowest_revocation: float
    most_connections: int


class Fleet:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.gateways: list[Gateway] = []
        self.misses: list[str] = []
        self._folder = folder
        self._postgres = stack.enter_context(closing(Postgres(durable=True)))
        self._pooler = stack.enter_context(closing(PgBouncer(self._postgres, POOL_SIZE)))
        self.database = self._postgres.new_database()
        self._config = {
            "database": self._pooler.url_of(self.database),
            "audit": {"pseudonym_key": {"env": "PSEUDONYM_KEY"}},
            "services": {"api": _start_upstream(folder, stack)},
        }
        stack.callback(self._kill_gateways)

    def grow_to(self, count: int) -> None:
        new = [
            Gateway(self._folder / f"gateway-{number}", self._config, env=KEYS)
            for number in range(len(self.gateways), count)
        ]
        self.gateways += new
        for gateway in new:
            _start_and_warm_up(gateway)

    def _kill_gateways(self) -> None:
        for gateway in self.gateways:
            if gateway.process:
                gateway.kill()

    def totals(self) -> Load:
        [row] = self.database.sql(_TOTALS)
        server = psutil.Process(self._postgres._process.pid)
        return Load(
            time.monotonic(),
            _processor_time(server, *server.children()),
            _processor_time(psutil.Process(self._pooler.process.pid)),
            _processor_time(*(psutil.Process(gateway.process.pid) for gateway in self.gateways)),
            *map(float, row.split("|")),
        )

    async def load_during(self, seconds: float) -> Load:
        before = await asyncio.to_thread(self.totals)
        await asyncio.sleep(seconds)
        return (await asyncio.to_thread(self.totals)).per_second_since(before)

    def most_connections(self) -> int:
        clients = [each for each in self._pooler.show("CLIENTS") if each["database"] == self.database.name]
        return max(Counter(each["remote_pid"] for each in clients).values())

    def expect(self, holds: object, miss: str) -> None:
        if not holds:
            self.misses.append(f"{len(self.gateways)} gateways: {miss}")


def _start_and_warm_up(gateway: Gateway) -> None:
    """A gateway imports much on its first request, which is not what is measured."""
    gateway.start().agent().get("/api/items").raise_for_status()


def _start_upstream(folder: Path, stack: ExitStack) -> dict[str, object]:
    """Returns the service that leads to it."""
    ca, port = trustme.CA(), _free_port()
    ca.cert_pem.write_to_path(folder / "ca.pem")
    ca.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(folder / "upstream.pem")
    command = [sys.executable, "-m", "benchmarks.api_server", str(port), str(folder / "upstream.pem")]
    process = stack.enter_context(subprocess.Popen(command, env=clean_environment()))
    stack.callback(process.kill)
    eventually(lambda: _is_listening(port), 60)
    return {
        "url": f"https://localhost:{port}",
        "ca_file": str(folder / "ca.pem"),
        "auth": {"type": "bearer", "secret": {"env": "API_SECRET"}},
        "default": {"read": "allow"},
    }


def _processor_time(*processes: psutil.Process) -> float:
    total = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])  # with that of the children which have ended
    return total


def _as(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


class Traffic:
    """The agents' requests, and a reader who follows the fleet's log meanwhile."""

    def __init__(self, fleet: Fleet, http: aiohttp.ClientSession) -> None:
        self.answered: list[str] = []
        self.failures: Counter[str] = Counter()
        self.followed: Counter[str] = Counter()
        self.goes_on = True
        self._fleet = fleet
        self._http = http

    async def request_each_second(self, gateway: Gateway, delay: float) -> None:
        due = time.monotonic() + delay
        while self.goes_on:
            await asyncio.sleep(due - time.monotonic())
            due += 1
            try:
                async with self._http.get(
                    f"{gateway.proxy_url}/api/items", headers=_as(AGENT_TOKEN)
                ) as reply:
                    await reply.read()
            except aiohttp.ClientError as error:
                self.failures[type(error).__name__] += 1
                continue
            if reply.status == 200:
                self.answered.append(reply.headers["X-Gateway-Request-Id"])
            else:
                self.failures[f"status {reply.status}"] += 1

    async def follow(self, stream: aiohttp.ClientResponse) -> None:
        async for line in stream.content:
            if line.startswith(b"data:"):
                self.followed[json.loads(line[5:]).get("request_id")] += 1

    async def check_arrival(self) -> None:
        fleet, deadline = self._fleet, time.monotonic() + PATIENCE
        while not all(id in self.followed for id in self.answered) and time.monotonic() < deadline:
            await asyncio.sleep(0.2)
        stored = Counter(await asyncio.to_thread(fleet.database.sql, _COMPLETED))
        fleet.expect(not self.failures, f"requests failed: {dict(self.failures)}")
        for where, counts in (("in the database", stored), ("at the follower", self.followed)):
            wrong = sum(counts[id] != 1 for id in self.answered)
            fleet.expect(not wrong, f"{wrong} of {len(self.answered)} requests are not {where} exactly once")
        broken = await asyncio.to_thread(fleet.database.sql, _BROKEN_LOGS)
        fleet.expect(not broken, f"records are missing or doubled in {broken}")


async def time_revocation(fleet: Fleet, http: aiohttp.ClientSession, asked: Gateway) -> float:
    """Returns the seconds from asking one gateway to revoke a token until the last has cut its stream.

    Open streams show the moment without any polling, which would load the machine.
    """
    api, grant = f"{asked.admin_url}/api/v1", {"grant_type": "client_credentials"}
    async with http.post(
        f"{api}/token", headers=_as(AGENT_TOKEN), data=grant, raise_for_status=True
    ) as reply:
        token = (await reply.json())["access_token"]
    await asyncio.sleep(REVOCATION_TARGET)  # the key that signed it may be new to the others

    async def cut_at(stream: aiohttp.ClientResponse) -> float:
        with suppress(aiohttp.ClientError, TimeoutError):
            await asyncio.wait_for(stream.read(), PATIENCE)
        stream.close()
        return time.monotonic()

    streams = [await http.get(f"{each.proxy_url}/api/open", headers=_as(token)) for each in fleet.gateways]
    fleet.expect(all(stream.status == 200 for stream in streams), "a new token was refused")
    cuts = asyncio.gather(*map(cut_at, streams))
    await asyncio.sleep(SETTLE_FOR)
    began = time.monotonic()
    async with http.post(f"{api}/token/revoke", headers=_as(ADMIN_KEY), data={"token": token}) as reply:
        fleet.expect(reply.ok, f"a revocation got status {reply.status}")
    moments = await cuts
    fleet.expect(min(moments) > began, "a stream ended before its token was revoked")
    for gateway in fleet.gateways:
        async with http.get(f"{gateway.proxy_url}/api/items", headers=_as(token)) as reply:
            fleet.expect(reply.status == 401, f"a revoked token got status {reply.status}")
    return max(moments) - began


async def slowest_revocation(fleet: Fleet, http: aiohttp.ClientSession) -> float:
    return max([await time_revocation(fleet, http, asked) for asked in fleet.gateways[-REVOCATIONS:]])


async def measure(fleet: Fleet, seconds: float) -> Result:
    gateways, count = fleet.gateways, len(fleet.gateways)
    await asyncio.sleep(3)  # for the last starts to end
    idle = await fleet.load_during(10)

    connector, timeout = aiohttp.TCPConnector(limit=0), aiohttp.ClientTimeout(sock_read=2 * PATIENCE)
    async with aiohttp.ClientSession(connector=connector, timeout=timeout) as http:
        slowest_idle = await slowest_revocation(fleet, http)
        traffic = Traffic(fleet, http)
        address = f"{gateways[0].admin_url}/api/v1/audit/stream?type=action.completed"
        stream = await http.get(address, headers=_as(ADMIN_KEY), raise_for_status=True)
        follower = asyncio.create_task(traffic.follow(stream))
        agents = asyncio.gather(
            *(traffic.request_each_second(each, n / count) for n, each in enumerate(gateways))
        )
        await asyncio.sleep(2)  # until every agent has its connection
        busy = await fleet.load_during(seconds)
        slowest = await slowest_revocation(fleet, http)
        connections = await asyncio.to_thread(fleet.most_connections)
        traffic.goes_on = False
        await agents
        await traffic.check_arrival()
        follower.cancel()
        stream.close()

    for state, took in (("idle", slowest_idle), ("busy", slowest)):
        fleet.expect(took <= REVOCATION_TARGET, f"a revocation took {took:.2f} s while they were {state}")
    fleet.expect(connections <= 2, f"a gateway had {connections} connections")
    return Result(count, idle, busy, slowest_idle, slowest, connections)


def table(results: list[Result]) -> str:
    def both(name: str, scale: float, digits: int):
        return lambda each: " / ".join(
            f"{getattr(load, name) * scale:,.{digits}f}" for load in (each.idle, each.busy)
        )

    rows = {
        "Gateways": lambda each: each.gateways,
        "---": lambda each: "---",
        "PostgreSQL, % of a core: idle / busy": both("postgres", 100, 1),
        "PgBouncer, % of a core: idle / busy": both("pooler", 100, 1),
        "All gateways, % of a core: idle / busy": both("gateways", 100, 0),
        "Transactions a second: idle / busy": both("transactions", 1, 0),
        "WAL, KB a second: idle / busy": both("wal", 1e-3, 1),
        "Records a second": lambda each: f"{each.busy.records:,.0f}",
        "WAL for each record, bytes": lambda each: f"{each.busy.wal / each.busy.records:,.0f}",
        "Disk for each record, bytes": lambda each: f"{each.busy.stored / each.busy.records:,.0f}",
        f"Slowest of {REVOCATIONS} revocations, ms: idle / busy": lambda each: (
            f"{1000 * each.slowest_idle_revocation:,.0f} / {1000 * each.slowest_revocation:,.0f}"
        ),
        "Most connections of a gateway": lambda each: each.most_connections,
    }
    return "\n".join(
        f"| {name} | {' | '.join(str(cell(each)) for each in results)} |" for name, cell in rows.items()
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--gateways", type=int, nargs="+", default=[10, 30, 100])
    parser.add_argument("--seconds", type=float, default=15, help="of measured load, at each size")
    options = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    results = []
    with ExitStack() as stack:
        # Beside the checkout, since /tmp may be in memory, where a sync is free.
        (ROOT / "build").mkdir(exist_ok=True)
        folder = stack.enter_context(tempfile.TemporaryDirectory(dir=ROOT / "build"))
        # Importing the package a hundred times would take most of the run.
        Gateway.fork_server = stack.enter_context(closing(ForkServer(clean_environment())))
        fleet = Fleet(Path(folder), stack)
        for count in sorted(options.gateways):
            print(f"Starting and measuring {count} gateways", file=sys.stderr)
            fleet.grow_to(count)
            results.append(uvloop.run(measure(fleet, options.seconds)))
        verdict = fleet.gateways[0].admin.get("/audit/verify", timeout=120).json()
        fleet.expect(verdict.get("valid"), f"the logs do not verify: {verdict}")
    print(table(results))
    for miss in dict.fromkeys(fleet.misses):
        print(f"MISSED with {miss}")
    return 1 if fleet.misses else 0


if __name__ == "__main__":
    sys.exit(main())
