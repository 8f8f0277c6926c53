"""What identity adds to one proxied request, in microseconds of CPU.

    python -m benchmarks.identity [--agents N]

A request is identified once, confirmed twice and counted once.
"""

import argparse
import asyncio
import tempfile
import time
from pathlib import Path

from prometheus_client import CollectorRegistry

from gateway.audit.event import Event
from gateway.config.live import LiveConfig
from gateway.identity.declared import DeclaredKeys
from gateway.identity.directory import Directory
from gateway.identity.entities import Agent
from gateway.identity.identities import Identities
from gateway.identity.keys import KeyRequest
from tests.support.control import control_in

ADDRESS = "127.0.0.1"
EVENT = Event(type="")


def microseconds(work, rounds=5, calls=2000):
    def timed():
        started = time.process_time()
        for _ in range(calls):
            work()
        return time.process_time() - started

    return min(timed() for _ in range(rounds)) / calls * 1e6


async def measure(folder, agents):
    (folder / "gateway.yaml").write_text("version: 1\n")
    config = LiveConfig(folder / "gateway.yaml")
    async with control_in(folder) as (control, log):
        directory = await Directory.open(control)
        directory.declare(config.current, DeclaredKeys())
        identities = Identities(config, log, log.records, control, directory, CollectorRegistry())
        async with control.change() as change:
            for number in range(agents):
                agent = Agent(
                    id=f"agent-{number}", owner_id="admin", capabilities=("api:*",), allowed_ips=(ADDRESS,)
                )
                directory.save_agent(change, agent)
        request = KeyRequest(kind="agent", holder_id="agent-0")
        _, key = await identities.keys.generate(identities.principal_of("admin"), EVENT, request, None)
        holder = identities.principal(identities.prove(key), ADDRESS)
        token, _ = await identities.tokens.issue(holder, EVENT, ["api:read"])

        def request_with(secret):
            agent = identities.identify_agent(secret, ADDRESS)
            identities.count_request(identities.confirm(identities.confirm(agent)))

        def first_use():
            identities.tokens.forget_verified()
            identities.changed()
            request_with(token)

        print(f"key                {microseconds(lambda: request_with(key)):6.1f} µs")
        print(f"token              {microseconds(lambda: request_with(token)):6.1f} µs")
        print(f"token, first use   {microseconds(first_use, calls=200):6.1f} µs")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--agents", type=int, default=10_000)
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(measure(Path(folder), parser.parse_args().agents))
