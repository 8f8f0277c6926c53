"""How long one agent's reads take while another sends the worst that the limits allow.

The gateway and its workers have one core. The two agents, each with an upstream of its own, share the other,
where the hostile one and its upstream have the lowest priority. It fails if any p99 is over 25 ms. Arguments
pick loads by part of their name.
"""

import asyncio
import contextlib
import gzip
import json
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import uvloop

from benchmarks import limits
from benchmarks.api_server import SECRET
from benchmarks.load import READ, Client, Target, hammer
from benchmarks.rig import Rig, open_rig
from tests.support.gateway import AGENT_TOKEN, Gateway

TARGET_MS = 25
NICENESS = 19
SECONDS, PAUSE = 10, 0.002
HOSTILE_TOKEN = "bench-hostile-token-7d41c9e2b0a6"
RULES = [
    limits.READS_BODIES | {"match": {"service": "api", "method": "POST"}},
    {
        "name": "loops",
        "match": {"service": "loops"},
        "when": "!body.to.all(x, x in body.known)",
        "decision": "deny",
    },
    {"name": "closed", "match": {"path": "/closed"}, "decision": "deny"},
    {"name": "held", "match": {"path": "/held"}, "decision": "require_approval"},
    {"name": "kept", "match": {"path": "/kept"}, "obligations": ["record_payload"]},
]


class Load(NamedTuple):
    name: str
    connections: int
    request: Callable[[], bytes] | None  # None: tunnels are opened and closed
    port: str = "proxy"


def http(method: str, path: str, headers: dict[str, str] | None = None, body: bytes = b"") -> bytes:
    lines = {"Host": "localhost", "Authorization": f"Bearer {HOSTILE_TOKEN}", **(headers or {})}
    if body and "Transfer-Encoding" not in lines:
        lines["Content-Length"] = str(len(body))
    head = "".join(f"{name}: {value}\r\n" for name, value in lines.items() if value)
    return f"{method} {path} HTTP/1.1\r\n{head}\r\n".encode() + body


def quadratic(size: int) -> bytes:
    return json.dumps({"to": [1] * size, "known": [0] * size + [1]}, separators=(",", ":")).encode()


def tiny_chunks(path: str) -> bytes:
    return http("PUT", path, {"Transfer-Encoding": "chunked"}, b"1\r\nx\r\n" * 200_000 + b"0\r\n\r\n")


def many_values(path: str) -> bytes:
    return http("POST", *limits.as_json(path, {f"k{number}": "x" * 60 for number in range(95_000)}))


GZIP = {**limits.JSON, "Content-Encoding": "gzip"}
NO_TOKEN = {"Authorization": ""}
LOADS = [
    Load("Nothing", 0, bytes),
    *(
        Load(f"{name}: {near:,}", 16, lambda make=make, near=near: http("POST", *make(near)))
        for name, near, _, make in limits.REQUESTS
    ),
    Load(
        "A quadratic condition, gzipped",
        16,
        lambda: http("POST", "/loops/", GZIP, gzip.compress(quadratic(9000))),
    ),
    Load("A quadratic condition, in 1 KiB", 64, lambda: http("POST", "/loops/", limits.JSON, quadratic(245))),
    Load("JSON values in 16 KiB", 64, lambda: http("POST", "/api/", limits.JSON, quadratic(4000))),
    Load("A query of 15,000 parameters", 64, lambda: http("GET", "/api/?" + "a=1&" * 15_000)),
    Load("A query of 60 KB of addresses", 64, lambda: http("GET", "/api/?q=" + "a%40b.cc," * 6500)),
    Load("A path of 20,000 escapes", 64, lambda: http("GET", "/api/" + "%2F" * 20_000)),
    Load("8 MB that is held for approval", 16, lambda: many_values("/api/held")),
    Load("8 MB that a rule records", 16, lambda: many_values("/api/kept")),
    Load("Uploads of 32 MB", 64, lambda: http("PUT", "/api/", None, bytes(32 * 1024**2))),
    Load("Uploads in chunks of one byte", 64, lambda: tiny_chunks("/api/")),
    Load("The same, refused", 64, lambda: tiny_chunks("/api/closed")),
    Load("Downloads", 64, lambda: http("GET", "/api/download?64")),
    Load("Small reads", 2000, lambda: http("GET", "/api/")),
    Load("Refused reads", 2000, lambda: http("GET", "/api/closed")),
    Load("New tunnels", 200, None),
    Load("No token", 1000, lambda: http("GET", "/api/", NO_TOKEN)),
    Load(
        "No token, and 60 KB of AWS header",
        64,
        lambda: http("GET", "/", {"Authorization": "AWS4-X " + "Credential=" * 5800}),
    ),
    Load("No token, on the admin port", 400, lambda: http("GET", "/api/v1/openapi.json", NO_TOKEN), "admin"),
    Load("No token, on the metrics port", 400, lambda: http("GET", "/metrics", NO_TOKEN), "metrics"),
]


async def send_load(load: Load, port: int, tunnel: Target, statuses: Counter[int]) -> None:
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)  # it drops its connections at the end
    request = load.request() if load.request else tunnel.request(READ.method, READ.path)

    async def keep_sending() -> None:
        while True:
            with contextlib.suppress(OSError):
                if load.request:
                    _, client = await asyncio.get_running_loop().create_connection(Client, "127.0.0.1", port)
                else:
                    client = await tunnel.connect()
                with contextlib.closing(client.transport):
                    while not client.transport.is_closing():
                        statuses[await client.send(request, len)] += 1
                        if not load.request:
                            break

    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(SECONDS):
            await asyncio.gather(*(keep_sending() for _ in range(load.connections)))


def hostile_agent(
    load: Load, port: int, tunnel: Target, results: "multiprocessing.SimpleQueue[Counter[int]]"
) -> None:
    os.nice(NICENESS)
    statuses: Counter[int] = Counter()
    uvloop.run(send_load(load, port, tunnel, statuses))
    results.put(statuses)


async def timed_reads(target: Target) -> list[float]:
    """Milliseconds. The first burst of the load counts too."""
    client, request, times = await target.connect(), target.request(READ.method, READ.path), []
    ends = time.perf_counter() + SECONDS
    while (began := time.perf_counter()) < ends:
        if not await client.call(request):
            sys.exit("The well-behaved agent was refused.")
        times.append((time.perf_counter() - began) * 1000)
        await asyncio.sleep(PAUSE)
    client.transport.close()
    return times


def start_gateway(rig: Rig, hostile_port: int) -> Gateway:
    service = {
        "url": f"https://localhost:{hostile_port}",
        "ca_file": str(rig.ca_file),
        "auth": {"type": "bearer", "secret": {"env": "API_SECRET"}},
        "default": {"write": "allow"},
    }
    services = {name: {**service, "protocol": name} for name in ("graphql", "mcp", "git")}
    config = {
        "services": {
            "own": {**service, "url": f"https://localhost:{rig.port}"},
            "api": service,
            "loops": service,
            **services,
        },
        "agents": {
            "coder": {"token": {"env": "CODER_TOKEN"}, "capabilities": ["own:*"]},
            "hostile": {
                "token": {"env": "HOSTILE_TOKEN"},
                "capabilities": [f"{n}:*" for n in ("api", "loops", *services)],
            },
            "tunneller": {"token": {"env": "TUNNEL_TOKEN"}, "capabilities": ["api:*"]},
        },
        "approvals": {"hold": 0},
        "policies": "./policies",
    }
    env = {"API_SECRET": SECRET, "HOSTILE_TOKEN": HOSTILE_TOKEN, "TUNNEL_TOKEN": HOSTILE_TOKEN[::-1]}
    folder = Path(tempfile.mkdtemp(dir=rig.folder))
    return Gateway(folder, config, env=env, files={"policies/rules.yaml": {"rules": RULES}}).start()


def measure(rig: Rig, hostile_port: int, load: Load) -> float:
    """Prints a row, and gives its p99. Each load meets a new gateway, whose workers have yet to start."""
    gateway = start_gateway(rig, hostile_port)
    try:
        own = rig.on_first_core(
            "", Target(rig.port, gateway.ca_file, gateway.proxy_port, AGENT_TOKEN), gateway.process.pid
        )
        tunnel = Target(hostile_port, gateway.ca_file, gateway.proxy_port, HOSTILE_TOKEN[::-1])
        port, results = urlsplit(getattr(gateway, f"{load.port}_url")).port, multiprocessing.SimpleQueue()
        hostile = multiprocessing.get_context("fork").Process(
            target=hostile_agent, args=(load, port, tunnel, results)
        )
        uvloop.run(hammer(own.target, 1, 0.1, READ))  # the certificate and the upstream connection are made
        hostile.start()
        times = uvloop.run(timed_reads(own.target))
        hostile.join(60)
        statuses = results.get()
    finally:
        gateway.kill()
    cuts = statistics.quantiles(times, n=100)
    replies = ", ".join(f"{count:,} of {status}" for status, count in statuses.most_common() if status)
    figures = f"{cuts[49]:.1f} | {cuts[98]:.1f} | {max(times):.0f}"
    print(f"| {load.name} | {load.connections:,} | {replies} | {figures} |", flush=True)
    return cuts[98]


def main(names: list[str]) -> bool:
    print("| The other agent sends | Connections | And gets | p50, ms | p99, ms | Longest, ms |")
    print("|---|---|---|---|---|---|")
    with open_rig() as rig:
        hostile_port = rig.start_upstream(NICENESS)
        chosen = [load for load in LOADS if not names or any(name in load.name for name in names)]
        return max([measure(rig, hostile_port, load) for load in chosen]) <= TARGET_MS


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
