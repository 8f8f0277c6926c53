"""How soon a change reaches another gateway, and what shipping, querying and verifying cost on PostgreSQL.

python -m benchmarks.fleet [--requests 100000]
"""

import argparse
import random
import statistics
import tempfile
import time
from contextlib import ExitStack, aclosing, closing
from pathlib import Path

import msgspec
import uvloop

from gateway.audit.event import Event
from gateway.audit.queries.records import EventFilter, Visibility
from gateway.util.ids import new_request_id
from tests.support.fleet import Member
from tests.support.gateway import Gateway
from tests.support.postgres import Postgres
from tests.support.upstream import Upstream

STOPS = 30


def measure_revocation(folder, url):
    """Also gives the events of one real request."""
    with ExitStack() as stack:
        upstream = stack.enter_context(closing(Upstream(folder)))
        config = {
            "database": url,
            "audit": {"pseudonym_key": {"env": "API_SECRET"}},
            "services": {"api": upstream.service()},
        }
        first, second = (Gateway(folder / name, config) for name in ("first", "second"))
        for gateway in (first, second):
            stack.callback(gateway.start().stop)
        agent, delays = second.agent(), []
        request_id = agent.get("/api/repos/acme/site/issues?state=open").headers["X-Gateway-Request-Id"]
        events = [msgspec.convert(event, Event) for event in second.events(request_id=request_id)]
        for _ in range(STOPS):
            began = time.perf_counter()
            first.admin.post("/emergency-stop").raise_for_status()
            while agent.get("/api/ping").is_success:
                pass
            delays.append(1000 * (time.perf_counter() - began))
            first.admin.delete("/emergency-stop").raise_for_status()
            while not agent.get("/api/ping").is_success:
                pass
    print(
        "From asking one gateway to stop until another refuses: "
        f"median {statistics.median(delays):.0f} ms, longest of {STOPS} {max(delays):.0f} ms"
    )
    return events


async def measure_log(folder, database, events, requests):
    async with aclosing(await Member().open(folder / "member", database.url)) as member:
        chance = random.Random(1)
        for number in range(requests):
            action, agent = new_request_id(), chance.randrange(50)
            own = {"action_id": action, "request_id": action, "run_id": f"run-{number // 100}"}
            own |= {"id": None, "agent_id": f"agent-{agent}", "owner_id": f"user-{agent % 10}"}
            member.log.record_later(*(msgspec.structs.replace(event, **own) for event in events))
            if number % 1000 == 0:
                await member.log.commit()
        await member.log.commit()
        size = member.log.size

        began, cpu = time.perf_counter(), time.process_time()
        await member.ship()
        rate, cpu = size / (time.perf_counter() - began), (time.process_time() - cpu) / size
        print(
            f"Shipping {size:,} records: {rate:,.0f} a second, {cpu * 1e6:.0f} µs of the gateway's CPU each"
        )
        database.sql("VACUUM ANALYZE")
        [stored] = database.sql("SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree('records')")
        print(f"Disk, with indexes: {int(stored) / requests / 1000:.1f} KB a request")

        for name, filter in {
            "everything": EventFilter(),
            "a type": EventFilter(type="action.completed"),
            "an agent": EventFilter(agent_id="agent-7"),
            "a user's own": EventFilter(visibility=Visibility(owner_id="user-3")),
            "a run": EventFilter(run_id="run-5"),
            "a request": EventFilter(request_id=action),
        }.items():
            times = [await _timed(member.records.page(filter)) for _ in range(9)]
            print(f"A page of {name}, with its total: median {1000 * statistics.median(times):.0f} ms")

        began = time.perf_counter()
        verdict = await member.verify()
        assert verdict.valid, verdict
        print(
            f"Verification: {verdict.checked_entries / (time.perf_counter() - began):,.0f} records a second"
        )


async def _timed(work):
    began = time.perf_counter()
    await work
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--requests", type=int, default=100_000)
    requests = parser.parse_args().requests
    with tempfile.TemporaryDirectory() as folder, closing(Postgres(durable=True)) as postgres:
        events = measure_revocation(Path(folder), postgres.new_database().url)
        uvloop.run(measure_log(Path(folder), postgres.new_database(), events, requests))


if __name__ == "__main__":
    main()
