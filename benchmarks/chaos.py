"""Kills a gateway at random moments under load, and checks its promises after each restart.

The rounds take the carriers in turn, and all write to one log. After each, the new records are verified and
compared with what the upstreams have read. At the end, all of it is checked again. It then puts a fleet
through the faults of `chaos_fleet`.

python -m benchmarks.chaos [--rounds 100] [--fleet-rounds 1] [--seed N]
"""

import argparse
import random
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import cycle, islice
from pathlib import Path

from benchmarks import chaos_fleet
from benchmarks.carriers import Carriers
from benchmarks.record_check import RecordCheck
from tests.support.fork_server import ForkServer
from tests.support.gateway import Gateway, clean_environment

LONGEST_LIFE = 0.5  # seconds under load, after the first write


def kill_repeatedly(folder: Path, rounds: int, seed: int, report: Callable[[str], object]) -> int:
    """Gives the number of grants that were used."""
    chance = random.Random(seed)
    with ExitStack() as stack:
        carriers = Carriers(folder, stack)
        gateway = Gateway(folder, carriers.config)
        check, verified = RecordCheck(gateway.data_dir, carriers), 0
        time_to_start = _start(gateway)
        stack.callback(gateway.kill)
        for number, carrier in enumerate(islice(cycle(carriers.arrived), rounds), 1):
            with carriers.load(gateway, [carrier]):
                time.sleep(chance.uniform(0, LONGEST_LIFE))
                gateway.process.kill()
            gateway.kill()
            carriers.stdio.wait_until_no_server_is_left()
            if number % 5 == 0:  # also while it recovers the log and the outbox
                gateway.launch()
                time.sleep(chance.uniform(0, time_to_start))
                gateway.kill()
            time_to_start = _start(gateway)
            verified = _verify(gateway, start_seq=max(verified, 1))
            check()
            report(f"round {number}: {carriers}; {len(check.used_grants):,} grants; {verified:,} records")

        _verify(gateway, thorough=True)
        check = RecordCheck(gateway.data_dir, carriers)
        check()
        return len(check.used_grants)


def _start(gateway: Gateway) -> float:
    """Gives the seconds that it took."""
    gateway.forget_logs()
    began = time.monotonic()
    gateway.start()
    return time.monotonic() - began


def _verify(gateway: Gateway, **choice: int) -> int:
    """Gives the number of records in the log."""
    verdict = gateway.admin.get("/audit/verify", params=choice, timeout=1800).json()
    assert verdict.get("valid"), f"the log does not verify: {verdict}"
    return int(verdict["total_entries"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--fleet-rounds", type=int, default=1)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    options = parser.parse_args()
    print(f"seed {options.seed}")
    # Forking spares each start its imports, which touch no stored data.
    with closing(ForkServer(clean_environment())) as Gateway.fork_server:
        with tempfile.TemporaryDirectory() as folder:
            kill_repeatedly(Path(folder), options.rounds, options.seed, lambda line: print(line, flush=True))
        print(
            "Every request had its record, the log verified after each restart, and no grant was used twice."
        )
    Gateway.fork_server = None
    if options.fleet_rounds:
        chaos_fleet.run(options.fleet_rounds, options.seed)


if __name__ == "__main__":
    main()
