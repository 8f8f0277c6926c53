"""Light, real traffic while the demo serves, so that the console's charts and live tail move."""

import asyncio
import random
import time
from contextlib import suppress

import aiohttp

from gateway.demo.callers import Caller
from gateway.demo.sample_apis import ORDERS
from gateway.demo.tour import CHAT, REFUNDS, prompt, run_of
from gateway.errors import StartupError

DURATION = 3600  # seconds; a demo that is left running does not fill the disk
QUESTIONS = ("Where is my order?", "It came with a scratch. Can I have something back?", "Close my account.")


async def keep_busy(support: Caller, analyst: Caller, admin: Caller) -> None:
    """Starts a run every few seconds, for DURATION. None of its requests needs an approval."""
    rng, end = random.Random(), time.monotonic() + DURATION
    while time.monotonic() < end:
        await asyncio.sleep(rng.uniform(1, 5))
        # The user is free to stop an agent, revoke its key or change the rules.
        with suppress(StartupError, aiohttp.ClientError, TimeoutError):
            if rng.random() < 0.7:
                await _answer_a_customer(support, admin, rng)
            else:
                await _write_a_report(analyst, admin, rng)


async def _answer_a_customer(support: Caller, admin: Caller, rng: random.Random) -> None:
    order, question = rng.choice(ORDERS)["id"], rng.choice(QUESTIONS)
    async with run_of(support, admin, "help-desk") as agent:
        await agent.call("GET", f"/shop/v1/orders/{order}")
        await agent.call("POST", CHAT, prompt(question * rng.randint(10, 80)))
        if "back" in question:
            await agent.call("POST", REFUNDS, {"order": order, "amount": 100 * rng.randint(1, 20)})
        elif "Close" in question:
            await agent.call("DELETE", f"/shop/v1/customers/{rng.randint(1, 99)}")


async def _write_a_report(analyst: Caller, admin: Caller, rng: random.Random) -> None:
    async with run_of(analyst, admin, "sales-report") as agent:
        orders = (await agent.call("GET", "/shop/v1/orders")).body
        for order in rng.sample(ORDERS, rng.randint(1, len(ORDERS))):
            await agent.call("GET", f"/shop/v1/orders/{order['id']}")
            await agent.call("POST", CHAT, prompt(f"Compare order {order['id']} with these: {orders}" * 20))
