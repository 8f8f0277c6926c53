"""What an input costs as it nears its limit, and how it is refused past it. Through a real gateway.

It then measures each hand-written parser by itself. All times are processor time. It fails if ten times an
input takes over twenty times as long, or if one is wrongly refused or let by.
"""

import gzip
import json
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from benchmarks import parsers
from benchmarks.growth import WORST_RATIO, OutOfTime, Work, growth
from gateway.config.nodes import parse_yaml
from gateway.config.problems import ConfigError
from tests.policy.support import pkt_lines
from tests.support.gateway import Gateway
from tests.support.upstream import Upstream

ROUNDS = 3
PARSER_SECONDS = 10
JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
PUSH = {"Content-Type": "application/x-git-receive-pack-request"}
READS_BODIES = {"name": "reads", "match": {"service": "api"}, "when": "has(body.no)", "decision": "deny"}

Request = tuple[str, dict[str, str], bytes]  # a POST's path, headers and body
Attempt = Callable[[], str | None]  # gives the refusal, if there is one
Clock = Callable[[], float]


def as_json(path: str, value: object) -> Request:
    return path, JSON, json.dumps(value).encode()


def gzipped(size: int) -> Request:
    return "/api/", {**JSON, "Content-Encoding": "gzip"}, gzip.compress(b'{"a": "%b"}' % (b"x" * size))


def tool_calls(count: int) -> Request:
    call = {"jsonrpc": "2.0", "method": "tools/call", "params": {"name": "search", "arguments": {}}}
    return as_json("/mcp", [{**call, "id": number} for number in range(count)])


def query(selection: str) -> Request:
    return as_json("/graphql/graphql", {"query": selection})


def push(refs: int) -> Request:
    commands = (b"%b %b refs/heads/b%d" % (b"a" * 40, b"b" * 40, number) for number in range(refs))
    return "/git/app.git/git-receive-pack", PUSH, pkt_lines(*commands)


# What grows, a size just below its limit, one far past it, and the request of a size.
REQUESTS: list[tuple[str, int, int, Callable[[int], Request]]] = [
    ("Header bytes", 60_000, 600_000, lambda n: ("/api/", {"X-Padding": "x" * n}, b"")),
    ("Path segments", 6_000, 32_700, lambda n: ("/api" + "/a" * n, {}, b"")),
    ("Body bytes", 8_000_000, 80_000_000, lambda n: as_json("/api/", {"a": "x" * n})),
    ("Decompressed bytes", 8_000_000, 800_000_000, gzipped),
    ("JSON values", 190_000, 1_900_000, lambda n: as_json("/api/", {"a": [{}] * (n // 2)})),
    ("JSON depth", 60, 60_000, lambda n: ("/api/", JSON, b'{"a":' * n + b"1" + b"}" * n)),
    ("Form fields", 9_000, 90_000, lambda n: ("/api/", FORM, b"&".join(b"f%d=1" % k for k in range(n)))),
    ("GraphQL depth", 60, 60_000, lambda n: query("{a" * n + "}" * n)),
    ("GraphQL fields", 490, 49_000, lambda n: query("{" + " ".join(f"f{k}" for k in range(n)) + "}")),
    ("MCP calls in a batch", 100, 10_000, tool_calls),
    ("Refs in a push", 5_000, 50_000, push),
]
DOCUMENTS: list[tuple[str, int, int, Callable[[int], str]]] = [
    ("YAML depth", 60, 60_000, lambda n: "[" * n + "]" * n),
    ("YAML values", 490_000, 1_900_000, lambda n: "[" + "1," * n + "]"),
]


def processor_time(pid: int) -> float:
    """The seconds that a process and its judging workers have run, in all their threads."""
    seconds = 0.0
    for thread in Path(f"/proc/{pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):  # it has just ended
            seconds += sum(map(processor_time, map(int, (thread / "children").read_text().split())))
    return seconds + time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3) gives it on Linux


def quickest(attempt: Attempt, clock: Clock) -> tuple[float, str | None]:
    """Milliseconds, and the refusal if there was one."""
    times = []
    for _ in range(ROUNDS):
        began = clock()
        refusal = attempt()
        times.append(clock() - began)
    return min(times) * 1000, refusal


def row(name: str, near: int, past: int, prepare: Callable[[int], Attempt], clock: Clock) -> bool:
    """Prints it, and tells whether it is as it should be."""
    (small, wrong), (large, also_wrong), (refusing, refusal) = (
        quickest(prepare(size), clock) for size in (near // 10, near, past)
    )
    below = wrong or also_wrong or f"{large:,.1f} ms | {large / small:.1f} times"
    print(f"| {name} | {near:,} | {below} | {past:,} | {refusal} in {refusing:,.0f} ms |")
    return not (wrong or also_wrong) and refusal is not None and large / small <= WORST_RATIO


def parsing(text: str) -> Attempt:
    def attempt() -> str | None:
        with suppress(ConfigError):
            parse_yaml(Path("rules.yaml"), text)
            return None
        return "an error at load"

    return attempt


def parser_row(name: str, size: int, prepare: Callable[[int], Work]) -> bool:
    try:
        taken, ratio = growth(prepare(size // 10), prepare(size), limit=PARSER_SECONDS)
    except OutOfTime:
        taken, ratio = PARSER_SECONDS, float("inf")
    verdict = "" if ratio <= WORST_RATIO else ", which is too many"
    print(f"| {name} | {size:,} | {taken * 1000:,.1f} ms | {ratio:.1f} times{verdict} |")
    return ratio <= WORST_RATIO


def parsers_are_linear() -> bool:
    print("\n| What grows | To | Takes | Over a tenth of it |\n|---|---|---|---|")
    sound = [parser_row(*case) for case in parsers.cases()]
    return all(sound)


def main(folder: Path, upstream: Upstream) -> bool:
    services = {name: upstream.service(protocol=name) for name in ("graphql", "mcp", "git")}
    config = {"services": {"api": upstream.service(), **services}, "policies": "./policies"}
    config["limits"] = {"long_urls": "1GiB"}  # one agent sends the longest URLs again and again
    gateway = Gateway(folder, config, files={"policies/rules.yaml": {"rules": [READS_BODIES]}}).start()
    agent, clock = gateway.agent(), partial(processor_time, gateway.process.pid)

    def sending(request: Request) -> Attempt:
        path, headers, body = request

        def attempt() -> str | None:
            upstream.seen.clear()
            return agent.post(path, headers=headers, content=body).headers.get("X-Gateway-Error")

        return attempt

    print("| What grows | Near the limit | Takes | Over a tenth of it | Past the limit | Gets |")
    print("|---|---|---|---|---|---|")
    try:
        sound = [row(*case, lambda n, make=make: sending(make(n)), clock) for *case, make in REQUESTS]
        status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    finally:
        gateway.stop()
    sound += [
        row(*case, lambda n, make=make: parsing(make(n)), time.process_time) for *case, make in DOCUMENTS
    ]
    peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
    print(f"\nThe gateway's memory peaked at {peak:.0f} MiB.")
    return all(sound)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, closing(Upstream(Path(name))) as server:
        through_gateway = main(Path(name), server)
    sys.exit(not (parsers_are_linear() and through_gateway))
