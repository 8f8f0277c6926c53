"""One request for each event, signed as the Standard Webhooks specification says."""

import base64
import secrets
from datetime import UTC, datetime

import msgspec

from gateway.notify.channels.channel import Channel, ChannelResources, Recipient, origin_of, refusal
from gateway.notify.message import DeliveryError, Message

SECRET_PREFIX = "whsec_"
MIN_KEY_BYTES = 24


def new_secret() -> str:
    return SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def signing_key(secret: str) -> bytes:
    encoded = secret.removeprefix(SECRET_PREFIX)
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < MIN_KEY_BYTES:
        raise ValueError(
            f"a signing secret is {SECRET_PREFIX} and {MIN_KEY_BYTES} or more bytes in base64; "
            f"make one with: echo {SECRET_PREFIX}$(openssl rand -base64 32)"
        )
    return key


def check_address(to: str) -> None:
    origin_of(to)


async def send(message: Message, destination: Recipient, resources: ChannelResources) -> None:
    from standardwebhooks import Webhook

    try:
        signer = Webhook(signing_key(destination.secret or ""))
    except ValueError as error:
        raise DeliveryError(str(error), "lasting") from None
    fields = {"type": message.type, "timestamp": message.timestamp, "data": message.data}
    body = msgspec.json.encode({**fields, "url": message.link} if message.link else fields)
    now = datetime.now(UTC)
    headers = {
        "content-type": "application/json",
        "webhook-id": message.id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": signer.sign(message.id, now, body.decode()),
    }
    reply = await resources.post(destination.to, headers, body, destination)
    if not 200 <= reply.status < 300:
        # A receiver answers 404 or 401 while it is being deployed, too. Only 410 says that it is gone.
        raise refusal("the receiver", reply, fault="lasting" if reply.status == 410 else "passing")


CHANNEL = Channel(
    label="Webhook",
    noun="a webhook",
    send=send,
    for_programs=True,
    keeps_checkpoints=True,
    address_label="URL",
    address_example="https://example.com/hooks/gateway",
    check_address=check_address,
    address_is_url=True,
    check_secret=signing_key,
    new_secret=new_secret,
)
