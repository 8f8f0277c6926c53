"""The demo's agents and its admin. They call the gateway over HTTP, as any client does."""

from dataclasses import dataclass, field
from typing import Any

import aiohttp

from gateway.errors import StartupError


@dataclass(frozen=True)
class DemoReply:
    status: int
    body: Any


@dataclass(frozen=True)
class Caller:
    session: aiohttp.ClientSession
    base_url: str
    key: str = field(repr=False)

    async def call(self, method: str, path: str, body: object = None) -> DemoReply:
        headers = {"Authorization": f"Bearer {self.key}"}
        async with self.session.request(method, self.base_url + path, json=body, headers=headers) as reply:
            return DemoReply(reply.status, await reply.json() if reply.status != 204 else None)

    async def expect(self, status: int, method: str, path: str, body: object = None) -> Any:
        """Gives the reply's body.

        Raises StartupError for another status, so the demo claims only what happened.
        """
        reply = await self.call(method, path, body)
        if reply.status != status:
            raise StartupError(f"{method} {path} answered {reply.status}, not {status}: {reply.body}")
        return reply.body
