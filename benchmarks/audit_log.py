"""Measures the log at a given size, through a real gateway: python -m benchmarks.audit_log --events 1000000

The log is filled with copies of the events that real requests left, spread over 30 days, 20 agents,
5 services and a run for every 100 requests. One request in 50 is denied.
"""

import argparse
import asyncio
import http.client
import math
import random
import statistics
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

import msgspec

from gateway.audit.event import Event
from gateway.util.ids import new_id, new_request_id
from tests.support.audit import Clock, log_in
from tests.support.gateway import ADMIN_KEY, AGENT_TOKEN, Gateway
from tests.support.upstream import Upstream

DAYS = 30
SERVICES = ("github", "openai", "stripe", "slack", "anthropic")


def sample_events(gateway):
    """What an allowed and a denied request leave."""
    samples = []
    for method in ("GET", "DELETE"):
        reply = gateway.agent().request(method, "/github/repos/acme/site/issues?state=open")
        records = gateway.events(request_id=reply.headers["X-Gateway-Request-Id"])
        samples.append([msgspec.convert({**record, "id": None}, Event) for record in records])
    return samples


async def fill(folder, count, allowed, denied):
    """Gives the number of requests, and the processor time that the log took for them."""
    chance, clock = random.Random(1), Clock(time.time() - DAYS * 86400)
    requests, spent = 0, 0.0
    async with log_in(folder, clock=clock) as log:
        while log.size < count:
            agent, run = chance.randrange(20), new_id()
            who = {
                "agent_id": f"agent-{agent}",
                "actor_id": f"agent-{agent}",
                "owner_id": f"user-{agent % 5}",
            }
            started = Event(type="run.started", resource_type="run", resource_id=run, run_id=run, **who)
            await log.commit(started)
            for _ in range(4):
                batch = []
                for _ in range(25):
                    id = new_request_id()
                    own = {
                        "action_id": id,
                        "request_id": id,
                        "run_id": run,
                        "service": chance.choice(SERVICES),
                    }
                    events = denied if chance.random() < 0.02 else allowed
                    batch += [event.about(event.type, **who, **own) for event in events]
                clock.seconds += DAYS * 86400 * len(batch) / count * 0.98
                before = time.process_time()
                await log.commit(*batch)
                requests, spent = requests + 25, spent + time.process_time() - before
    return requests, spent


def percentile(values, share):
    return sorted(values)[math.ceil(len(values) * share) - 1]


def memory(gateway, field):
    status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


def measure_filters(gateway, count):
    [middle] = gateway.events(type="action.completed", end_seq=count // 2, limit=1)
    filters = {
        "no filter": {},
        "type": {"type": "action.completed"},
        "type prefix": {"type": "action.*"},
        "agent": {"agent_id": "agent-7"},
        "service and outcome": {"service": "stripe", "outcome": "failure"},
        "owner, service, last week": {"owner_id": "user-2", "service": "github", "start_time": "7d"},
        "last 24 hours": {"start_time": "24h"},
        "severity": {"severity": "warning"},
        "run": {"run_id": middle["run_id"]},
        "request": {"request_id": middle["request_id"]},
        "sorted by agent": {"sort_by": "agent_id"},
        "page 100": {"page": 100},
    }
    for name, params in filters.items():
        times = []
        for _ in range(20):
            started = time.perf_counter()
            reply = gateway.admin.get("/audit", params=params).raise_for_status()
            times.append((time.perf_counter() - started) * 1000)
        print(f"  {name:<28}{percentile(times, 0.95):8.1f} ms at p95, of {reply.json()['total']:,} matches")


def latencies(gateway, seconds, going=lambda: True):
    """Of one client's requests, one after another."""
    times, deadline = [], time.monotonic() + seconds
    with closing(http.client.HTTPConnection("127.0.0.1", gateway.proxy_port)) as connection:
        while not times or (going() and time.monotonic() < deadline):
            started = time.perf_counter()
            connection.request("GET", "/github/user", headers={"Authorization": f"Bearer {AGENT_TOKEN}"})
            reply = connection.getresponse()
            reply.read()
            if reply.status != 200:
                raise SystemExit(f"The proxy answered {reply.status}.")
            times.append((time.perf_counter() - started) * 1000)
    return times


def download(gateway, path):
    """By another process, so that it takes no time from the one that measures."""
    options = ["--silent", "--fail", "--noproxy", "*", "--output", "/dev/null", "--oauth2-bearer", ADMIN_KEY]
    return subprocess.Popen(["curl", *options, f"{gateway.admin_url}/api/v1{path}"])


def measure_long_reads(gateway, seconds):
    at_rest, started = memory(gateway, "VmRSS"), time.perf_counter()
    verdict = gateway.admin.get("/audit/verify", timeout=None).json()
    if not verdict["valid"]:
        raise SystemExit(f"The log does not verify: {verdict}")
    count = verdict["checked_entries"]
    print(f"Verification: {count / (time.perf_counter() - started):,.0f} events a second")
    started = time.perf_counter()
    if download(gateway, "/audit/export?format=ndjson").wait():
        raise SystemExit("The export failed.")
    print(f"Export: {count / (time.perf_counter() - started):,.0f} events a second")
    print(f"Memory: {at_rest:.0f} MiB before these, {memory(gateway, 'VmHWM'):.0f} MiB at the most")

    usual = latencies(gateway, seconds)
    print(f"Proxy alone: {statistics.median(usual):.2f} ms median, {percentile(usual, 0.99):.2f} ms at p99")
    for name, path in (("export", "/audit/export?format=ndjson"), ("verification", "/audit/verify")):
        with download(gateway, path) as reader:
            times = latencies(gateway, seconds, lambda: reader.poll() is None)
            reader.terminate()
        p99 = percentile(times, 0.99)
        print(f"  during {name}: {p99:.2f} ms at p99, {p99 / percentile(usual, 0.99):.1f} times the usual")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000)
    parser.add_argument("--seconds", type=float, default=10, help="for each measurement of the proxy")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, closing(Upstream(Path(name), tls=False)) as upstream:
        config = {
            "services": {"github": upstream.service(default={"read": "allow", "write": "deny"})},
            # A gateway that had served this history would have studied it as it came, and not now.
            "anomalies": {"enabled": False},
            "identity": {"api_rate_limit": {"requests": 100_000}},
        }
        sampler, gateway = (Gateway(Path(name, part), config) for part in ("sample", "measured"))
        try:
            samples = sample_events(sampler.start())
            sampler.stop()
            gateway.data_dir.mkdir()
            requests, spent = asyncio.run(fill(gateway.data_dir, arguments.events, *samples))
            print(f"{arguments.events:,} events, from {requests:,} requests")
            print(
                f"Writing: {spent / requests * 1e6:.0f} µs of processor time a request, 25 requests a commit"
            )
            print(f"Disk: {(gateway.data_dir / 'audit.db').stat().st_size / requests:,.0f} bytes a request")
            started = time.perf_counter()
            gateway.start()
            print(f"Ready: {time.perf_counter() - started:.2f} s after the process starts")
            print("A page of 50, with its total:")
            measure_filters(gateway, arguments.events)
            measure_long_reads(gateway, arguments.seconds)
        finally:
            for each in (sampler, gateway):
                if each.process:
                    each.stop()


if __name__ == "__main__":
    main()
