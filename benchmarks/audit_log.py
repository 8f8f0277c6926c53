"""Measures the log at a given size, through a real gateway with anomaly detection on.

    python -m benchmarks.audit_log [--events N] [--keep FOLDER] [--everything]

The log is that of `made_up_log.py`. With `--keep` it stays in that folder, and the next call uses it again.
Once the gateway has summarized it, the gateway is started anew. Each question is then asked 20 times, with
other values where it has any, while an agent sends requests. The exit code is 1 if a target is missed.
"""

import argparse
import http.client
import math
import sqlite3
import statistics
import subprocess
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

from benchmarks.made_up_log import AGENTS, TARGETS, fill
from gateway.app.tuning import TRIM_SECONDS
from gateway.audit.backends.sqlite.summaries.store import BLOCK_SIZE
from gateway.investigation.reports.reporter import TITLES
from gateway.investigation.summarizing import RANGE
from tests.support.gateway import ADMIN_KEY, AGENT_TOKEN, Gateway
from tests.support.upstream import Upstream

MAX_MILLISECONDS, MAX_READY, MAX_MIB = 100, 2.0, 80
ROUNDS = 20
ACTIONS = "/audit/actions?attempts=last&partial=true"  # as the console asks
MONTH = "/audit/metrics?start_time={month}&bucket=1d&attempts=last"
QUESTIONS = (
    ("events", "/audit"),
    ("  by type", "/audit?type=action.completed"),
    ("  by type prefix", "/audit?type=action.*"),
    ("  by agent", "/audit?agent_id={agent}"),
    ("  by service and outcome", "/audit?service={service}&outcome=failure"),
    ("  by owner, service, last week", "/audit?owner_id={owner}&service={service}&start_time=7d"),
    ("  of the last 24 hours", "/audit?start_time=24h"),
    ("  by severity", "/audit?severity=warning"),
    ("  by run", "/audit?run_id={run}"),
    ("  by request", "/audit?request_id={request}"),
    ("  sorted by agent", "/audit?sort_by=agent_id"),
    ("  page 100", "/audit?page=100"),
    ("requests", ACTIONS),
    ("  by agent", ACTIONS + "&agent_id={agent}"),
    ("  by service", ACTIONS + "&service={service}"),
    ("  by host", ACTIONS + "&host={host}"),
    ("  by host, in the whole log", "/audit/actions?attempts=last&host={host}"),
    ("  by outcome", ACTIONS + "&authorization={outcome}"),
    ("  by approver", ACTIONS + "&approver={person}"),
    ("  by run", ACTIONS + "&run_id={run}"),
    ("  of one day", ACTIONS + "&start_time={day_start}&end_time={day_end}"),
    ("runs", "/audit/runs"),
    ("  by agent", "/audit/runs?agent_id={agent}"),
    ("  that failed", "/audit/runs?status=failed"),
    ("a month's totals", MONTH),
    ("  of an agent", MONTH + "&agent_id={agent}"),
    ("  of a tenant", MONTH + "&tenant_id={tenant}"),
)
# These have no target. They read each record that they cover, or each approval.
OTHER_QUESTIONS = (
    f"{ACTIONS}&text=things/499",
    f"{ACTIONS}&credential=stripe",
    "/audit/lifecycle",
    "/audit/forensic/actors/agent-7",
    "/audit/forensic/credentials/stripe",
    *(f"/audit/reports/{name}?start_time=24h" for name in TITLES),
)


def percentile(values, share):
    return sorted(values)[math.ceil(len(values) * share) - 1]


def memory(gateway, field):
    status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


def stored(gateway, query):
    with closing(
        sqlite3.connect(f"{(gateway.data_dir / 'audit.db').as_uri()}?mode=ro", uri=True)
    ) as database:
        return database.execute(query).fetchone()


def wait_for_summaries(gateway):
    started = time.perf_counter()
    behind = """SELECT (SELECT max(seq) FROM events) - total(last_seq - first_seq + 1),
        (SELECT max(seq) FROM events) - (SELECT standings_until FROM summary_state)
        FROM blocks WHERE level = 0"""
    while (records := stored(gateway, behind))[0] > BLOCK_SIZE or records[1] > RANGE:
        if gateway.process.poll() is not None or "background job failed" in gateway.logs:
            raise SystemExit(gateway.logs[-4000:])
        time.sleep(1)
    print(f"Summarized in {time.perf_counter() - started:.0f} s, within {memory(gateway, 'VmHWM'):.0f} MiB")


def values_of_round(gateway, number, count):
    seq = count * (number + 1) // (ROUNDS + 2)
    query = f"SELECT run_id, request_id FROM events WHERE seq > {seq} AND request_id NOT NULL LIMIT 1"
    run, request = stored(gateway, query)
    service, host, _ = TARGETS[number % len(TARGETS)]
    return {
        "run": run,
        "request": request,
        "service": service,
        "host": host,
        "agent": f"agent-{number % AGENTS}",
        "owner": f"user-{number % 5}",
        "tenant": f"team-{number % 2}",
        "outcome": ("denied", "authorized")[number % 2],
        "person": ("alice", "bob", "carol")[number % 3],
        "month": f"{30 * 24 * 60 - 37 * number}m",
        "day_start": f"{number + 3}d",
        "day_end": f"{number + 2}d",
    }


def timed(gateway, path):
    started = time.perf_counter()
    reply = gateway.admin.get(path, timeout=None).raise_for_status()
    return (time.perf_counter() - started) * 1000, reply


@contextmanager
def traffic(gateway, rate):
    sent, stop, started = [], threading.Event(), time.perf_counter()

    def send():
        while rate and not stop.is_set():
            sent.extend(latencies(gateway, 1, pause=1 / rate))

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        stop.set()
        sender.join()
    if sent:
        achieved = len(sent) / (time.perf_counter() - started)
        print(f"Meanwhile: {achieved:.0f} requests a second, {percentile(sent, 0.99):.1f} ms at p99")


def measure_questions(gateway, count):
    """Gives the names of those that miss the target. Each is asked once before any is asked again."""
    times, totals = [[] for _ in QUESTIONS], {}
    for number in range(ROUNDS):
        values = values_of_round(gateway, number, count)
        for place, (_, path) in enumerate(QUESTIONS):
            milliseconds, reply = timed(gateway, path.format(**values))
            times[place].append(milliseconds)
            totals.setdefault(place, reply.json().get("total", reply.json().get("events")))
    print(f"{'In ms':<32}{'first':>8}{'median':>8}{'p95':>8}{'matches':>12}")
    missed = []
    for place, (name, path) in enumerate(QUESTIONS):
        first, p95 = times[place][0], percentile(times[place], 0.95)
        print(f"{name:<32}{first:8.0f}{statistics.median(times[place]):8.0f}{p95:8.0f}{totals[place]:12,}")
        missed += [path] * (max(first, p95) >= MAX_MILLISECONDS)
    return missed


def latencies(gateway, seconds, going=lambda: True, pause=0):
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
            time.sleep(max(0, started + pause - time.perf_counter()))
    return times


def download(gateway, path):
    """By another process, so that it takes no time from the one that measures."""
    options = ["--silent", "--fail", "--noproxy", "*", "--output", "/dev/null", "--oauth2-bearer", ADMIN_KEY]
    return subprocess.Popen(["curl", *options, f"{gateway.admin_url}/api/v1{path}"])


def measure_long_reads(gateway, seconds):
    for path in OTHER_QUESTIONS:
        print(f"{path:<72}{timed(gateway, path)[0]:8.0f} ms")
    at_rest, started = memory(gateway, "VmRSS"), time.perf_counter()
    verdict = gateway.admin.get("/audit/verify", timeout=None).json()
    if not verdict["valid"]:
        raise SystemExit(f"The log does not verify: {verdict}")
    count = verdict["checked_entries"]
    print(f"Verification: {count / (time.perf_counter() - started):,.0f} events a second")
    for format in ("ndjson", "json", "csv", "ocsf"):
        started = time.perf_counter()
        if download(gateway, f"/audit/export?format={format}").wait():
            raise SystemExit("The export failed.")
        print(f"Export as {format}: {count / (time.perf_counter() - started):,.0f} events a second")
    print(f"Memory: {at_rest:.0f} MiB before these, {memory(gateway, 'VmHWM'):.0f} MiB at the most")

    usual = latencies(gateway, seconds)
    print(f"Proxy alone: {statistics.median(usual):.2f} ms median, {percentile(usual, 0.99):.2f} ms at p99")
    for name, path in (("export", "/audit/export?format=ndjson"), ("verification", "/audit/verify")):
        with download(gateway, path) as reader:
            times = latencies(gateway, seconds, lambda: reader.poll() is None)
            reader.terminate()
        p99 = percentile(times, 0.99)
        print(f"  during {name}: {p99:.2f} ms at p99, {p99 / percentile(usual, 0.99):.1f} times the usual")


def measure(gateway, arguments):
    """Gives the targets that are missed."""
    [count] = stored(gateway, "SELECT max(seq) FROM events")
    print(f"{count:,} events, {(gateway.data_dir / 'audit.db').stat().st_size / count:,.0f} bytes each")
    missed = []
    for is_summarized in (False, True):
        started = time.perf_counter()
        gateway.start().client().get(f"{gateway.metrics_url}/readyz").raise_for_status()
        print(f"Ready {(ready := time.perf_counter() - started):.2f} s after the process starts")
        missed += ["ready"] * (ready >= MAX_READY)
        if not is_summarized:
            wait_for_summaries(gateway)
            gateway.stop()
    with traffic(gateway, arguments.rate):
        missed += measure_questions(gateway, count)
    time.sleep(TRIM_SECONDS + 1)
    held, peak = memory(gateway, "VmRSS"), memory(gateway, "VmHWM")
    print(f"Memory: {held:.0f} MiB afterwards, {peak:.0f} MiB at the most")
    if arguments.everything:
        measure_long_reads(gateway, arguments.seconds)
    return missed + ["memory"] * (held >= MAX_MIB)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--events", type=int, default=100_000, help="of a new log, at least 10,000")
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    parser.add_argument("--rate", type=float, default=100, help="of the agent's requests, a second")
    parser.add_argument("--everything", action="store_true", help="also reports, verification and exports")
    parser.add_argument("--seconds", type=float, default=10, help="for each measurement of the proxy")
    arguments = parser.parse_args()
    if arguments.events < 10_000:
        parser.error("a log of fewer than 10,000 events has no summaries")
    with tempfile.TemporaryDirectory() as name, closing(Upstream(Path(name), tls=False)) as upstream:
        config = {
            "services": {"github": upstream.service()},
            "anomalies": {"enabled": True},
            "identity": {"api_rate_limit": {"requests": 100_000}},
        }
        gateway = Gateway((arguments.keep or Path(name)).absolute(), config)
        (gateway.folder / "gateway.log").unlink(missing_ok=True)
        if not gateway.data_dir.exists():
            fill(gateway.data_dir, arguments.events)
        try:
            missed = measure(gateway, arguments)
        finally:
            if gateway.process:
                gateway.stop()
    if missed:
        raise SystemExit("\n  ".join(["Missed:", *missed]))


if __name__ == "__main__":
    main()
