"""Slack's incoming webhooks. An agent's words go only into plain text, where they can mention nobody."""

import html
import re

import msgspec

from gateway.notify.channels.channel import Channel, ChannelResources, Recipient, origin_of, refusal
from gateway.notify.message import Item, Message, shortened

MAX_HEADER = 150
_BAD_MESSAGE = frozenset({"invalid_payload", "invalid_blocks", "no_text", "too_many_attachments"})


def check_address(to: str) -> None:
    origin_of(to)


async def send(message: Message, destination: Recipient, resources: ChannelResources) -> None:
    blocks: list[object] = [{"type": "header", "text": _plain(shortened(message.title, MAX_HEADER))}]
    for item in message.items:
        blocks += _blocks_of(item)
    payload = {
        "text": _escaped(f"{message.title}: {message.items[0].text}"),  # what a phone shows
        "mrkdwn": False,
        "blocks": blocks,
        "unfurl_links": False,
        "unfurl_media": False,
    }
    headers = {"content-type": "application/json"}
    reply = await resources.post(destination.to, headers, msgspec.json.encode(payload), destination)
    if not 200 <= reply.status < 300:
        word = re.fullmatch(r"[a-z_]{1,60}", reply.body.decode(errors="replace").strip())
        said = word[0] if word else None
        raise refusal("Slack", reply, said, "message" if said in _BAD_MESSAGE else None)


def _blocks_of(item: Item) -> list[object]:
    text = {"type": "section", "text": _plain(_escaped(item.text))}
    if item.link is None:
        return [text]
    # A button would need an app that answers its clicks.
    link = {"type": "mrkdwn", "text": f"<{_escaped(item.link)}|Open in the console>", "verbatim": True}
    return [text, {"type": "context", "elements": [link]}]


def _plain(text: str) -> dict[str, object]:
    return {"type": "plain_text", "text": text, "emoji": False}


def _escaped(text: str) -> str:
    return html.escape(text, quote=False)


CHANNEL = Channel(
    label="Slack",
    noun="Slack",
    send=send,
    address_label="Incoming webhook URL",
    address_example="https://hooks.slack.com/services/…",
    check_address=check_address,
    address_is_url=True,
    address_is_secret=True,
)
