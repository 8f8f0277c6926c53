import asyncio
import time
from types import SimpleNamespace

import pytest

from gateway.fairness.scheduler import CONTENDED, Scheduler, run_scheduled


def start(scheduler, caller, work):
    return asyncio.create_task(run_scheduled(work, SimpleNamespace(time_share=scheduler.share_of(caller))))


async def steps(order, name, count):
    for _ in range(count):
        await asyncio.sleep(0)
        order.append(name)
        time.sleep(CONTENDED.seconds)


async def test_many_tasks_of_one_caller_get_no_more_turns_than_one_of_another():
    scheduler, order = Scheduler(), []
    crowd = [start(scheduler, "crowd", steps(order, "crowd", 5)) for _ in range(100)]
    await asyncio.gather(start(scheduler, "lone", steps(order, "lone", 5)), *crowd)
    assert len(order) == 505
    assert order[250:].count("lone") == 0  # asyncio alone would leave its last steps until the end


async def test_a_task_that_waits_for_its_turn_can_be_cancelled_and_cleans_up():
    scheduler, ended = Scheduler(), []

    async def work(number):
        try:
            await steps([], "", 1000)
        finally:
            ended.append(number)

    tasks = [start(scheduler, "crowd", work(number)) for number in range(50)]
    await asyncio.sleep(0.02)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    assert sorted(ended) == list(range(50))
    await start(scheduler, "crowd", steps([], "", 3))


async def test_results_and_errors_pass_through():
    scheduler = Scheduler()
    assert await start(scheduler, "a", asyncio.sleep(0.001, "done")) == "done"
    with pytest.raises(TimeoutError):
        await start(scheduler, "a", asyncio.wait_for(asyncio.Event().wait(), 0.001))
