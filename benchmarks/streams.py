"""Streams through the gateway, each beside the same without it."""

import asyncio
import statistics
import time

import uvloop

from benchmarks.load import Client, Target, hammer
from benchmarks.rig import MIB, Proxy, check_log, open_rig

EVENTS = 2000
DOWNLOAD_MIB = 1024
OPEN_STREAMS = 2000


async def event_delays(target: Target) -> list[float]:
    """Milliseconds from each event's sending to its arrival."""
    delays: list[float] = []

    def arrived(data: bytes) -> None:
        now = time.monotonic_ns()
        delays.extend((now - int(word)) / 1e6 for word in data.split() if word.isdigit())

    client = await target.connect()
    await client.send(target.request("GET", f"/events?{EVENTS}"), arrived)
    client.transport.close()
    if len(delays) != EVENTS:
        raise SystemExit(f"{len(delays)} of {EVENTS} events arrived")
    return delays


async def download_rate(target: Target) -> float:
    sizes: list[int] = []
    client, began = await target.connect(), time.perf_counter()
    await client.send(
        target.request("GET", f"/download?{DOWNLOAD_MIB}"), lambda data: sizes.append(len(data))
    )
    client.transport.close()
    if sum(sizes) != DOWNLOAD_MIB * MIB:
        raise SystemExit("the download was cut short")
    return DOWNLOAD_MIB / (time.perf_counter() - began)


async def open_stream(target: Target) -> Client:
    client, begun = await target.connect(), asyncio.Event()
    client.send(target.request("GET", "/open"), lambda _: begun.set())
    await asyncio.wait_for(begun.wait(), 30)
    return client


async def with_open_streams(proxy: Proxy) -> int:
    before, clients = proxy.memory, []
    while len(clients) < OPEN_STREAMS:
        clients += await asyncio.gather(*(open_stream(proxy.target) for _ in range(50)))
    tally = await hammer(proxy.target, 1, 2)
    each = (proxy.memory - before) * 1024 / OPEN_STREAMS
    median = statistics.median(tally.times) * 1000
    print(f"| {OPEN_STREAMS:,} open streams | {each:.0f} KiB each; another call takes {median:.2f} ms | |")
    for client in clients:
        client.transport.close()
    await asyncio.sleep(2)
    return OPEN_STREAMS + tally.right


async def main() -> None:
    with open_rig() as rig:
        ours, gateway = rig.gateway()
        targets = ours.target, rig.direct
        print("| | Through the gateway | Direct |\n|---|---|---|")

        cuts = [statistics.quantiles(await event_delays(target), n=100) for target in targets]
        print(
            "| Delay of an SSE event: median, p99 |",
            *(f"{cut[49]:.2f} ms, {cut[98]:.2f} ms |" for cut in cuts),
        )

        before = ours.memory
        rates = [await download_rate(target) for target in targets]
        grown = ours.memory - before
        cells = f"{rates[0]:.0f} MiB/s; memory {grown:+.0f} MiB | {rates[1]:.0f} MiB/s"
        print(f"| 1 GiB download, scrubbed | {cells} |")

        tallies = [await hammer(target, 8, 5, reconnect=True) for target in targets]
        print("| New tunnels a second, one call in each |", *(f"{tally.rate:,.0f} |" for tally in tallies))

        requests = 2 + tallies[0].right + await with_open_streams(ours)
        print(f"\n{check_log(gateway, requests)}")


if __name__ == "__main__":
    uvloop.run(main())
