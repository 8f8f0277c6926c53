"""Mixed load for a set time. Fails if memory, descriptors or the WAL keep growing."""

import argparse
import asyncio
import statistics

import psutil
import uvloop

from benchmarks.load import Target, hammer
from benchmarks.rig import MIB, check_log, open_rig
from benchmarks.streams import open_stream

ROUND_SECONDS = 5
# From the second quarter of the run to the last. The first is for caches to fill.
ALLOWED_GROWTH = {"Memory (MiB)": 5, "Descriptors": 10, "WAL (MiB)": 8}


async def one_round(target: Target, pause: float) -> int:
    """Kept-alive calls, new tunnels, streams that the client abandons, and denials. Counts what was sent."""
    streams = [await open_stream(target) for _ in range(20)]
    tallies = await asyncio.gather(
        hammer(target, 16, ROUND_SECONDS), hammer(target, 2, ROUND_SECONDS, reconnect=True)
    )
    client = await target.connect()
    for _ in range(50):
        await client.call(target.request("DELETE", "/v1/organization/users/1"))
    for each in (*streams, client):
        each.transport.close()
    if wrong := sum(tally.wrong for tally in tallies):
        raise SystemExit(f"{wrong} replies were wrong")
    await asyncio.sleep(pause)
    return len(streams) + sum(tally.right for tally in tallies)


async def main(minutes: float) -> None:
    with open_rig() as rig:
        ours, gateway = rig.gateway()
        process, wal = psutil.Process(ours.pid), gateway.data_dir / "audit.db-wal"
        samples, requests = [], 0
        for _ in range(max(4, round(minutes * 60 / (ROUND_SECONDS + 0.5)))):
            requests += await one_round(ours.target, 0.3)
            samples.append((ours.memory, process.num_fds(), wal.stat().st_size / MIB))

        quarter, growing = len(samples) // 4, []
        print("| | Second quarter | Last quarter | Peak |\n|---|---|---|---|")
        for (name, allowed), values in zip(ALLOWED_GROWTH.items(), zip(*samples, strict=True), strict=True):
            early, late = (
                statistics.median(values[quarter : 2 * quarter]),
                statistics.median(values[-quarter:]),
            )
            print(f"| {name} | {early:.0f} | {late:.0f} | {max(values):.0f} |")
            if late - early > allowed:
                growing.append(name)
        print(f"\n{check_log(gateway, requests)}")
        if growing:
            raise SystemExit(f"Not flat: {', '.join(growing)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15)
    uvloop.run(main(parser.parse_args().minutes))
