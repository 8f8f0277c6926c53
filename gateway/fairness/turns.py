"""Runs long work on the event loop without stalling other requests."""

import asyncio
import time
from collections.abc import Iterable

TURN_SECONDS = 0.001


async def in_turns(steps: Iterable[None]) -> None:
    """Takes all the steps, and lets other requests run whenever those in a row have lasted a millisecond."""
    turn_ends = time.perf_counter() + TURN_SECONDS
    for _ in steps:
        if time.perf_counter() > turn_ends:
            await asyncio.sleep(0)
            turn_ends = time.perf_counter() + TURN_SECONDS
