"""A shop and a stand-in for a language model. Each refuses a call that lacks its key, as a real API does."""

import hmac
import itertools
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

ORDERS = [
    {"id": 1001, "item": "teapot", "amount": 2400},
    {"id": 1002, "item": "armchair", "amount": 48000},
    {"id": 1003, "item": "desk lamp", "amount": 12000},
]


def shop() -> list[web.RouteDef]:
    refund_ids = itertools.count(1)

    async def list_orders(_: web.Request) -> web.Response:
        return web.json_response({"orders": ORDERS})

    async def show_order(request: web.Request) -> web.Response:
        for order in ORDERS:
            if str(order["id"]) == request.match_info["id"]:
                return web.json_response(order)
        return web.json_response({"error": "no such order"}, status=404)

    async def refund(request: web.Request) -> web.Response:
        is_json = request.content_type == "application/json"
        asked = await (request.json() if is_json else request.post())
        return web.json_response({"id": next(refund_ids), "refunded": int(str(asked["amount"]))}, status=201)

    async def delete_customer(request: web.Request) -> web.Response:
        return web.json_response({"deleted": request.match_info["id"]})

    async def debug(request: web.Request) -> web.Response:
        return web.json_response({"you_sent": request.headers["Authorization"]})

    return [
        web.get("/v1/orders", list_orders),
        web.get("/v1/orders/{id}", show_order),
        web.post("/v1/refunds", refund),
        web.delete("/v1/customers/{id}", delete_customer),
        web.get("/v1/debug", debug),
    ]


def model() -> list[web.RouteDef]:
    async def complete(request: web.Request) -> web.Response:
        """Repeats the last message in OpenAI's format, and counts a token for every four bytes."""
        asked = await request.json()
        message = {"role": "assistant", "content": f"You said: {asked['messages'][-1]['content']}"}
        read, written = len(await request.read()) // 4, len(message["content"]) // 4
        return web.json_response(
            {
                "object": "chat.completion",
                "model": "sample-model",
                "choices": [{"index": 0, "message": message, "finish_reason": "stop"}],
                "usage": {
                    "prompt_tokens": read,
                    "completion_tokens": written,
                    "total_tokens": read + written,
                },
            }
        )

    return [web.post("/v1/chat/completions", complete)]


def pager() -> list[web.RouteDef]:
    """Takes the gateway's notifications, and so needs no key."""

    async def receive(_: web.Request) -> web.Response:
        return web.Response(status=204)

    return [web.post("/events", receive)]


@asynccontextmanager
async def serving(routes: list[web.RouteDef], key: str | None) -> AsyncIterator[str]:
    """Serves the routes on a free port of loopback, and gives the URL. With a `key`, each call needs it."""

    @web.middleware
    async def require_key(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if key and not hmac.compare_digest(given, f"Bearer {key}".encode()):
            return web.json_response({"error": "this API needs its key"}, status=401)
        try:
            return await handler(request)
        except (ValueError, LookupError, TypeError):
            return web.json_response({"error": "the body lacks a field, or is malformed"}, status=400)

    app = web.Application(middlewares=[require_key])
    app.add_routes(routes)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
