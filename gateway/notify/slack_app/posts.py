"""Keeps one Slack message for each approval: posts it, and updates it when the approval changes.

The work is whatever differs between the approvals and the stored posts, so nothing is queued and a restart
loses nothing. In a fleet, one gateway at a time does it.

A gateway that crashes just after posting leaves a second message, and the buttons of the first are refused.
"""

import asyncio
import logging
import time
from contextlib import suppress

import msgspec

from gateway.approvals.links import Links
from gateway.approvals.store import ApprovalStore
from gateway.config.slack import SlackSettings
from gateway.errors import GatewayError
from gateway.notify.slack_app import blocks
from gateway.notify.slack_app.web_api import SlackError, SlackWebApi

logger = logging.getLogger(__name__)

CALLS_PER_TURN = 10
RETRY_INTERVAL = 1.0
LONGEST_PAUSE = 120.0
_BEYOND_UPDATING = ("message_not_found", "cant_update_message", "edit_window_closed")


class Post(msgspec.Struct, frozen=True, kw_only=True):
    channel: str
    ts: str  # Slack's id of a message within its channel
    version: str


class Posts:
    def __init__(self, store: ApprovalStore, links: Links) -> None:
        self._store = store
        self._links = links
        self._stored = store.control.collection("slack_posts", Post)
        self._unsaved: dict[str, Post | None] = {}  # at most one, as nothing is sent until it is saved
        self._pauses: dict[str, tuple[float, float]] = {}  # by channel: its length, and its end
        self._changed = asyncio.Event()
        store.stored.watch(lambda _key, _old, _new: self._changed.set())

    def get(self, approval_id: str) -> Post | None:
        return self._unsaved.get(approval_id) or self._stored.get(approval_id)

    async def keep_current(self, web: SlackWebApi) -> None:
        self._pauses.clear()
        while True:
            self._changed.clear()
            # The store reports its own outages.
            with suppress(GatewayError):
                await self._save()
                if self._due(web.settings):
                    async with self._store.control.lease("slack posts"):
                        await self._take_turn(web)
                    await asyncio.sleep(0)
                    continue
            has_work = self._unsaved or self._outdated(web.settings)
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_INTERVAL if has_work else None):
                    await self._changed.wait()

    def _outdated(self, settings: SlackSettings) -> list[tuple[str, str]]:
        """Gives each approval whose message is missing or behind, with its channel. Updates come first."""
        approvals = self._store.stored
        behind = [
            (id, post.channel)
            for id, post in self._stored.items()
            if post.version != blocks.version_of(approvals.get(id))
        ]
        missing = sorted(
            (id, channel)
            for id, approval in approvals.items()
            if approval.status == "pending"
            and id not in self._stored
            and (channel := settings.channel_for(approval.tenant_id))
        )
        return behind + missing

    def _due(self, settings: SlackSettings) -> tuple[str, str] | None:
        now = time.monotonic()
        return next(
            (each for each in self._outdated(settings) if self._pauses.get(each[1], (0, 0))[1] <= now), None
        )

    async def _take_turn(self, web: SlackWebApi) -> None:
        for _ in range(CALLS_PER_TURN):
            if not (due := self._due(web.settings)):
                return
            id, channel = due
            try:
                self._unsaved[id] = await self._send(web, id, channel)
            except SlackError as error:
                length = min(2 * self._pauses.get(channel, (0.5, 0))[0], LONGEST_PAUSE)
                self._pauses[channel] = length, time.monotonic() + (error.retry_after or length)
                logger.warning("cannot post to Slack", extra={"channel": channel, "reason": str(error)})
            else:
                self._pauses.pop(channel, None)
                await self._save()

    async def _send(self, web: SlackWebApi, id: str, channel: str) -> Post | None:
        """Brings one message up to date. Gives its post, or None if that can be forgotten."""
        approval, post = self._store.stored.get(id), self._stored.get(id)
        message, version = blocks.message_for(approval, self._links.approval(id)), blocks.version_of(approval)
        if post is None:
            as_text = {"mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
            said = await web.call("chat.postMessage", {"channel": channel, **message, **as_text})
            return Post(channel=str(said.get("channel") or channel), ts=str(said.get("ts")), version=version)
        if approval is None and not blocks.shows_buttons(post.version):
            return None
        try:
            await web.call("chat.update", {"channel": channel, "ts": post.ts, **message})
        except SlackError as error:
            if approval is not None and error.cause not in _BEYOND_UPDATING:
                raise
        return None if approval is None else msgspec.structs.replace(post, version=version)

    async def _save(self) -> None:
        if self._unsaved:
            async with self._store.control.change() as change:
                for id, post in self._unsaved.items():
                    if post:
                        change.put(self._stored, id, post)
                    else:
                        change.delete(self._stored, id)
            self._unsaved.clear()
