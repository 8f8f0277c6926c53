"""What the demo shows. Every status and body that it prints came from the gateway."""

import asyncio
import dataclasses
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import click

from gateway.demo.callers import Caller
from gateway.errors import StartupError

REFUNDS = "/shop/v1/refunds"
CHAT = "/model/v1/chat/completions"


async def show(agent: Caller, admin: Caller, shop_directly: Caller) -> None:
    _step("The agent's token opens nothing by itself", "GET /v1/orders/1001, straight to the shop")
    _result(401, await shop_directly.expect(401, "GET", "/v1/orders/1001"))

    _step("Allowed: the gateway adds the real key", "GET /shop/v1/orders/1001")
    _result(200, await agent.expect(200, "GET", "/shop/v1/orders/1001"))

    _step("Denied by a rule", "DELETE /shop/v1/customers/7")
    refusal = await agent.expect(403, "DELETE", "/shop/v1/customers/7")
    _result(403, f"{refusal['code']}: {refusal['message']}")

    refund = {"order": 1003, "amount": 12000}
    _step("Held until a person approves", f"POST {REFUNDS} {json.dumps(refund)}")
    async with _held(agent, admin, refund, status=201) as (approval, reply):
        click.echo(f"    ... waiting: {approval['reason']}. The demo now approves it, as the admin.")
        await admin.expect(200, "POST", f"/approvals/{approval['id']}/approve", {"reason": "It came broken"})
        _result(201, await reply)

    _step("Scrubbed: the shop echoes its key, and the agent still never sees it", "GET /shop/v1/debug")
    _result(200, await agent.expect(200, "GET", "/shop/v1/debug"))


async def fill_the_log(support: Caller, analyst: Caller, admin: Caller) -> None:
    """Makes a few runs, a denied approval and a pending one, so that the console has something to show."""
    for order, question in ((1001, "The teapot came with a chipped lid."), (1002, "Where is my armchair?")):
        async with run_of(support, admin, "help-desk") as agent:
            await agent.expect(200, "GET", f"/shop/v1/orders/{order}")
            await agent.expect(200, "POST", CHAT, prompt(question))
            await agent.expect(201, "POST", REFUNDS, {"order": order, "amount": 500})
    async with run_of(analyst, admin, "weekly-report") as agent:
        for order in (await agent.expect(200, "GET", "/shop/v1/orders"))["orders"]:
            details = await agent.expect(200, "GET", f"/shop/v1/orders/{order['id']}")
            await agent.expect(200, "POST", CHAT, prompt(f"Summarise this order: {details}"))
        await agent.expect(404, "GET", "/shop/v1/orders/1004")
        await agent.expect(403, "POST", REFUNDS, {"order": 1001, "amount": 100})  # it may only read
    async with _held(support, admin, {"order": 1001, "amount": 99900}, status=403) as (approval, reply):
        reason = {"reason": "That is more than the order cost"}
        await admin.expect(200, "POST", f"/approvals/{approval['id']}/deny", reason)
        await reply
    async with _held(support, admin, {"order": 1002, "amount": 48000}, status=201):
        pass  # the agent gives up, and the approval stays open


async def verify_the_log(admin: Caller) -> None:
    _step("Every call is in a signed log", "GET /api/v1/audit/verify, on the admin port")
    report = await admin.expect(200, "GET", "/audit/verify")
    if not report["valid"]:
        raise StartupError(f"The log does not verify: {report['broken_at']}")
    _result(200, f"The log is valid: {report['checked_entries']} records verified.")


@asynccontextmanager
async def _held(
    agent: Caller, admin: Caller, refund: dict[str, int], status: int
) -> AsyncIterator[tuple[Any, asyncio.Task[Any]]]:
    """Sends a refund that needs a person. Gives its approval, and the reply to come."""
    reply = asyncio.create_task(agent.expect(status, "POST", REFUNDS, refund))
    try:
        while not (pending := (await admin.expect(200, "GET", "/approvals?status=pending"))["data"]):
            if reply.done():
                raise StartupError(f"The refund was not held: {reply.result()}")
            await asyncio.sleep(0.02)
        yield pending[0], reply
    finally:
        reply.cancel()


@asynccontextmanager
async def run_of(agent: Caller, admin: Caller, project: str) -> AsyncIterator[Caller]:
    on_api = dataclasses.replace(admin, key=agent.key)
    run = await on_api.expect(201, "POST", "/runs", {"project": project})
    yield dataclasses.replace(agent, key=run["token"])
    await on_api.expect(200, "POST", f"/runs/{run['id']}/finish", {})


def prompt(text: str) -> dict[str, object]:
    return {"model": "sample-model", "messages": [{"role": "user", "content": text}]}


def _step(title: str, request: str) -> None:
    click.secho(f"\n{title}", bold=True)
    click.echo(f"    {request}")


def _result(status: int, body: object) -> None:
    shown = click.style(str(status), fg="green" if status < 400 else "red")
    click.echo(f"    {shown} {body if isinstance(body, str) else json.dumps(body)}")
