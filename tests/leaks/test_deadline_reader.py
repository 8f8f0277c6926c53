"""A read with a deadline runs in a task of its own, and its time is still the caller's."""

import asyncio
from types import SimpleNamespace

from gateway.fairness.scheduler import CURRENT_PAYER
from gateway.proxy.leaks.streaming import DeadlineReader


async def test_a_read_is_charged_to_the_caller_and_does_not_wait_for_its_turn(monkeypatch):
    clock, charges = [0.0], []
    monkeypatch.setattr("gateway.fairness.scheduler.perf_counter", lambda: clock[0])
    # The share has no `wait_for_turn`: a read that waited could miss its deadline with the bytes at hand.
    CURRENT_PAYER.set(SimpleNamespace(time_share=SimpleNamespace(charge=charges.append, is_spent=True)))

    async def read():
        clock[0] += 1
        await asyncio.sleep(0)
        clock[0] += 2
        return b"piece"

    assert await DeadlineReader(read).before(asyncio.get_running_loop().time() + 30) == b"piece"
    assert charges == [1, 2]
