"""The gateway against its peers, interleaved in one run, each on one core.

Calls go through CONNECT, with TLS on both sides, and get 1 KB replies. nginx, the ceiling, is a reverse
proxy with TLS on both sides.
"""

import argparse
import statistics

import uvloop

from benchmarks.load import MODEL_CALL, READ, Call, Tally, hammer
from benchmarks.rig import check_log, open_rig

CONNECTIONS = 32


async def compare(call: Call, rounds: int, seconds: float) -> None:
    with open_rig() as rig:
        ours, gateway = rig.gateway()
        proxies = [ours, *rig.peers()]
        warm = {proxy.name: [await hammer(proxy.target, CONNECTIONS, 1, call)] for proxy in proxies}
        busy: dict[str, list[Tally]] = {proxy.name: [] for proxy in proxies}
        alone: dict[str, list[Tally]] = {proxy.name: [] for proxy in proxies}
        for _ in range(rounds):
            for proxy in proxies:
                busy[proxy.name].append(await hammer(proxy.target, CONNECTIONS, seconds, call))
                alone[proxy.name].append(await hammer(proxy.target, 1, seconds / 3, call))

        rates = {name: statistics.median(tally.rate for tally in tallies) for name, tallies in busy.items()}
        print(f"\n| {call[0]} {call[1]} | Requests a second | The gateway's is | One connection | Memory |")
        print("|---|---|---|---|---|")
        for proxy in proxies:
            name = proxy.name
            if wrong := sum(tally.wrong for tally in busy[name] + alone[name]):
                raise SystemExit(f"{name} gave {wrong} wrong replies")
            time = statistics.median(statistics.median(tally.times) for tally in alone[name])
            cells = f"{rates[name]:,.0f} | {rates[ours.name] / rates[name]:.2f} times | {time * 1000:.2f} ms"
            print(f"| {name} | {cells} | {proxy.memory:.0f} MiB |")

        answered = sum(tally.right for each in (warm, busy, alone) for tally in each[ours.name])
        print(f"\n{check_log(gateway, answered)}")
        gateway.stop()
        disk = sum(path.stat().st_size for path in gateway.data_dir.glob("audit.db*"))
        print(f"It takes {disk / answered:,.0f} bytes of disk a request.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--seconds", type=float, default=2)
    arguments = parser.parse_args()
    for call in (READ, MODEL_CALL):
        uvloop.run(compare(call, arguments.rounds, arguments.seconds))
