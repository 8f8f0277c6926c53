"""Push messages through ntfy. They are published as JSON, since its headers do not take all of Unicode."""

import re
from urllib.parse import urlsplit

import msgspec

from gateway.notify.channels.channel import (
    Channel,
    ChannelResources,
    Recipient,
    origin_of,
    refusal,
)
from gateway.notify.message import Message

MAX_TEXT_BYTES = 3000  # ntfy takes 4,096, and twice that of JSON, in which a character can double
DEFAULT, HIGH, URGENT = 3, 4, 5


def check_address(to: str) -> None:
    origin_of(to)
    parts = urlsplit(to)
    if parts.query or parts.fragment or not re.search(r"/[-_A-Za-z0-9]{1,64}/?$", parts.path):
        raise ValueError("this is not the URL of a topic, like https://ntfy.sh/my-topic")


async def send(message: Message, destination: Recipient, resources: ChannelResources) -> None:
    server, _, topic = destination.to.rstrip("/").rpartition("/")
    text = "\n".join(item.text for item in message.items)
    payload = {
        "topic": topic,
        "title": message.title,
        "message": text.encode()[:MAX_TEXT_BYTES].decode(errors="ignore"),
        "priority": URGENT if message.severity == "critical" else HIGH if message.needs_answer else DEFAULT,
        **({"click": message.link} if message.link else {}),
    }
    headers = {"content-type": "application/json"}
    if destination.secret:
        headers["authorization"] = f"Bearer {destination.secret}"
    reply = await resources.post(f"{server}/", headers, msgspec.json.encode(payload), destination)
    if not 200 <= reply.status < 300:
        error = reply.json_object()
        said = f"{error.get('error')} ({error['code']})" if "code" in error else None
        raise refusal("ntfy", reply, said, "message" if reply.status == 413 else None)


def _check_token(secret: str) -> None:
    if not re.fullmatch(r"[!-~]{1,512}", secret):
        raise ValueError("this is not an access token, like tk_...")


CHANNEL = Channel(
    label="Push (ntfy)",
    noun="ntfy",
    send=send,
    address_label="Topic URL",
    address_example="https://ntfy.sh/your-topic",
    check_address=check_address,
    address_is_url=True,
    check_secret=_check_token,
    secret_label="Access token",
    secret_hint="Only for a protected topic.",
)
