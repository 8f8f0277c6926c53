"""The gateway against other proxies, interleaved in one run, each on one core, with TLS to the upstream.

nono and Caddy are called by base URL, and compared by the processor time of one call. The proxies that are
written in Python are called through CONNECT, with TLS on both sides, and compared by their rate.

It exits with 1 on a wrong reply, or if the gateway's log lacks a request. It names each aim that is missed.
"""

import argparse
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import uvloop

from benchmarks import other_proxies, turns
from benchmarks.load import MODEL_CALL, READ, Call, Tally, hammer
from benchmarks.rig import Proxy, by_base_url, check_log, open_rig

CONVERSATIONS = 48


@dataclass(frozen=True)
class Load:
    calls: Sequence[Call]
    connections: int
    seconds: float


@dataclass
class Result:
    """The medians of one proxy's rounds under one load, and its memory in MiB after the last."""

    processor_ms: float
    rate: float
    wait_ms: float
    memory: float
    answered: int


async def measure(proxies: Sequence[Proxy], load: Load, rounds: int) -> list[Result]:
    tallies: defaultdict[str, list[Tally]] = defaultdict(list)
    costs: defaultdict[str, list[float]] = defaultdict(list)
    for _ in range(1 + rounds):  # the first warms caches, and is left out
        for proxy in proxies:
            before = proxy.processor_seconds
            tally = await hammer(proxy.target, load.connections, load.seconds, *load.calls)
            if tally.wrong:
                raise SystemExit(f"{proxy.name} gave {tally.wrong} wrong replies")
            costs[proxy.name].append((proxy.processor_seconds - before) / tally.right)
            tallies[proxy.name].append(tally)
    return [
        Result(
            processor_ms=statistics.median(costs[proxy.name][1:]) * 1000,
            rate=statistics.median(tally.rate for tally in tallies[proxy.name][1:]),
            wait_ms=statistics.median(statistics.median(t.times) for t in tallies[proxy.name][1:]) * 1000,
            memory=proxy.memory,
            answered=sum(tally.right for tally in tallies[proxy.name]),
        )
        for proxy in proxies
    ]


def report(what: str, figure: float, aim: str, met: bool) -> None:
    print(f"{what}: {figure:.2f}. The aim is {aim}{'' if met else ', which is MISSED'}.")


async def against_compiled(rounds: int, seconds: float) -> None:
    bodies = turns.conversations(CONVERSATIONS)
    turn = Load([Call("POST", turns.PATH, body, turns.ANSWER) for body in bodies], 16, 2 * seconds)
    with open_rig() as rig:
        ours, gateway = rig.gateway()
        proxies = [
            replace(ours, target=by_base_url(gateway)),
            other_proxies.nono(rig),
            other_proxies.caddy(rig),
        ]
        small = await measure(proxies, Load([READ], 32, seconds), rounds)
        large = await measure(proxies, turn, rounds)

        print("\n| By base URL | A small call | A turn | Memory after the calls | After the turns |")
        print("|---|---|---|---|---|")
        for proxy, call, long in zip(proxies, small, large, strict=True):
            times = f"{call.processor_ms:.2f} ms | {long.processor_ms:.1f} ms"
            print(f"| {proxy.name} | {times} | {call.memory:.0f} MiB | {long.memory:.0f} MiB |")
        print()
        ratio = small[0].processor_ms / small[1].processor_ms
        report("A small call, in times nono's cost", ratio, "at most 1", ratio <= 1)
        ratio = large[0].processor_ms / large[2].processor_ms
        report("A turn, in times Caddy's cost", ratio, "at most 1.25", ratio <= 1.25)
        report("MiB after the small calls", small[0].memory, "under 80", small[0].memory < 80)
        print(check_log(gateway, small[0].answered + large[0].answered))


async def against_python(rounds: int, seconds: float) -> None:
    with open_rig() as rig:
        ours, gateway = rig.gateway()
        proxies = [ours, other_proxies.keys_on_the_wire(rig), other_proxies.mitmproxy(rig)]
        loads = Load([READ], 32, seconds), Load([MODEL_CALL], 32, seconds), Load([READ], 1, seconds / 3)
        reads, calls, alone = [await measure(proxies, load, rounds) for load in loads]

        print("\n| Through CONNECT | Reads a second | Model calls a second | A read alone takes | Memory |")
        print("|---|---|---|---|---|")
        for proxy, read, call, one in zip(proxies, reads, calls, alone, strict=True):
            rates = f"{read.rate:,.0f} | {call.rate:,.0f}"
            print(f"| {proxy.name} | {rates} | {one.wait_ms:.2f} ms | {one.memory:.0f} MiB |")
        print()
        ratio = reads[0].rate / reads[1].rate
        report("Reads, in times keys-on-the-wire's rate", ratio, "at least 7", ratio >= 7)
        answered = sum(results[0].answered for results in (reads, calls, alone))
        print(check_log(gateway, answered))
        gateway.stop()
        disk = sum(path.stat().st_size for path in gateway.data_dir.glob("audit.db*"))
        print(f"It takes {disk / answered:,.0f} bytes of disk a request.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=2, help="of a round; turns get twice as long")
    parser.add_argument("--only", choices=("compiled", "python"))
    arguments = parser.parse_args()
    for name, comparison in (("compiled", against_compiled), ("python", against_python)):
        if arguments.only in (None, name):
            uvloop.run(comparison(arguments.rounds, arguments.seconds))
