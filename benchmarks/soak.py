"""Mixed load over every carrier for a set time. Fails if memory, descriptors or the WAL keep growing."""

import argparse
import asyncio
import statistics
import time
from collections.abc import Sequence
from contextlib import ExitStack

import psutil
import uvloop

from benchmarks import turns
from benchmarks.carriers import Carriers
from benchmarks.load import Call, Target, hammer
from benchmarks.record_check import RecordCheck
from benchmarks.rig import MIB, check_log, open_rig
from benchmarks.streams import open_stream

ROUND_SECONDS = 5
# From the second quarter of the run to the last. The first is for caches to fill.
ALLOWED_GROWTH = {"Memory (MiB)": 5, "Descriptors": 10, "WAL (MiB)": 8}


async def one_round(target: Target, long_calls: Sequence[Call]) -> int:
    """Kept-alive calls, new tunnels, turns, abandoned streams and denials. Counts what was sent."""
    streams = [await open_stream(target) for _ in range(20)]
    tallies = await asyncio.gather(
        hammer(target, 16, ROUND_SECONDS),
        hammer(target, 2, ROUND_SECONDS, reconnect=True),
        hammer(target, 2, ROUND_SECONDS, *long_calls),
    )
    client = await target.connect()
    for _ in range(50):
        await client.call(target.request("DELETE", "/v1/organization/users/1"))
    for each in (*streams, client):
        each.transport.close()
    if wrong := sum(tally.wrong for tally in tallies):
        raise SystemExit(f"{wrong} replies were wrong")
    return len(streams) + sum(tally.right for tally in tallies)


def report_growth(samples: Sequence[tuple[float, float, float]]) -> list[str]:
    """Prints the table, and gives the names of what has grown too much."""
    quarter, growing = len(samples) // 4, []
    print("| | Second quarter | Last quarter | Peak |\n|---|---|---|---|")
    for (name, allowed), values in zip(ALLOWED_GROWTH.items(), zip(*samples, strict=True), strict=True):
        early, late = statistics.median(values[quarter : 2 * quarter]), statistics.median(values[-quarter:])
        print(f"| {name} | {early:.0f} | {late:.0f} | {max(values):.0f} |")
        if late - early > allowed:
            growing.append(name)
    return growing


def main(minutes: float) -> None:
    long_calls = [Call("POST", turns.PATH, body, turns.ANSWER) for body in turns.conversations(8)]
    with open_rig() as rig, ExitStack() as stack:
        carriers = Carriers(rig.folder, stack)
        ours, gateway = rig.gateway(**carriers.config)
        process, wal = psutil.Process(ours.pid), gateway.data_dir / "audit.db-wal"
        samples, requests, end = [], 0, time.monotonic() + minutes * 60
        while len(samples) < 4 or time.monotonic() < end:
            with carriers.load(gateway, carriers.arrived):
                requests += uvloop.run(one_round(ours.target, long_calls))
            time.sleep(0.3)
            samples.append((process.memory_info().rss / MIB, process.num_fds(), wal.stat().st_size / MIB))

        growing = report_growth(samples)
        check = RecordCheck(gateway.data_dir, carriers)
        check()
        print(f"\n{check_log(gateway, requests)}")
        print(f"It also holds those beside them: {carriers}, with {len(check.used_grants):,} grants.")
        if growing:
            raise SystemExit(f"Not flat: {', '.join(growing)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15)
    main(parser.parse_args().minutes)
