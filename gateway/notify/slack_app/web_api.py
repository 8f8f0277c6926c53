"""Calls the methods of Slack's Web API."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from gateway.config.slack import SlackSettings
from gateway.credentials.sources.reader import Sources
from gateway.errors import GatewayError
from gateway.network.client import HttpClient

TIMEOUT = 10.0
MAX_RETRY_AFTER = 600


class SlackError(Exception):
    """A call failed. The text names the cause, and holds no token and nothing else that Slack sent."""

    def __init__(self, method: str, cause: str, retry_after: float | None = None) -> None:
        super().__init__(f"{method}: {cause}")
        self.cause = cause
        self.retry_after = retry_after


class SlackWebApi:
    def __init__(self, settings: SlackSettings, http: HttpClient, sources: Sources) -> None:
        self.settings = settings
        self.http = http
        self._sources = sources

    async def socket_url(self) -> str:
        url = (await self.call("apps.connections.open", {}, as_app=True)).get("url")
        if not isinstance(url, str):
            raise SlackError("apps.connections.open", "the reply has no URL")
        return url

    async def call(
        self, method: str, arguments: Mapping[str, object], *, as_app: bool = False
    ) -> dict[str, Any]:
        """Gives the reply of a call that worked. Raises SlackError."""
        settings = self.settings
        try:
            token = await self._sources.read(settings.app_token if as_app else settings.bot_token)
            reply = await self.http.request(
                "POST",
                f"{settings.url}/{method}",
                trusted=True,
                headers={
                    "authorization": f"Bearer {token.value}",
                    "content-type": "application/json; charset=utf-8",
                },
                body=msgspec.json.encode(arguments),
                ca_file=settings.ca_file,
                timeout=TIMEOUT,
            )
        except GatewayError as error:
            raise SlackError(method, error.message) from None
        if reply.status == 429:
            asked = re.fullmatch(r"[0-9]{1,9}", reply.header("retry-after") or "")
            raise SlackError(method, "ratelimited", min(int(asked[0]), MAX_RETRY_AFTER) if asked else 30)
        if not (said := reply.json_object()):
            raise SlackError(method, f"the reply, with status {reply.status}, is empty or no JSON object")
        if said.get("ok") is not True:
            word = re.fullmatch(r"[a-z_]{1,60}", str(said.get("error")))
            raise SlackError(method, word[0] if word else f"status {reply.status}")
        return said
