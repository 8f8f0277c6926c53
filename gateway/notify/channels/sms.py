"""Text messages through Twilio's Messages API."""

import base64
import re
from urllib.parse import urlencode

from gateway.config.notifications import NotificationSettings
from gateway.notify.channels.channel import Channel, ChannelResources, Recipient, refusal
from gateway.notify.message import DeliveryError, Message, shortened

MAX_TEXT = 200  # before the link. Each 153 characters are billed, or each 67 once one is not plain
_BODY_TOO_LONG = 21617


def check_address(to: str) -> None:
    if not re.fullmatch(r"\+[1-9][0-9]{6,14}", _digits(to)):
        raise ValueError("this is not a phone number with its country code, like +15555550123")


async def send(message: Message, destination: Recipient, resources: ChannelResources) -> None:
    account = resources.settings.twilio
    if account is None:
        raise DeliveryError("the config has no notifications.twilio")
    text = f"{message.title}: {message.items[0].text}".encode("ascii", "replace").decode()
    is_service = re.fullmatch(r"MG[0-9a-fA-F]{32}", account.sender)
    form = {
        "To": _digits(destination.to),
        "MessagingServiceSid" if is_service else "From": account.sender,
        "Body": "\n".join(filter(None, (shortened(text, MAX_TEXT), message.link))),
    }
    login = f"{account.api_key_sid or account.account_sid}:{resources.read(account.auth_token)}"
    headers = {
        "authorization": f"Basic {base64.b64encode(login.encode()).decode()}",
        "content-type": "application/x-www-form-urlencoded",
    }
    url = f"{account.url}/2010-04-01/Accounts/{account.account_sid}/Messages.json"
    reply = await resources.post(url, headers, urlencode(form).encode(), Recipient(url, trusted=True))
    if not 200 <= reply.status < 300:
        error = reply.json_object()
        said = f"{error.get('message')} ({error['code']})" if "code" in error else None
        raise refusal("Twilio", reply, said, "message" if error.get("code") == _BODY_TOO_LONG else None)


def _digits(number: str) -> str:
    return re.sub(r"[ ().-]", "", number)


def _setup_fault(settings: NotificationSettings) -> str | None:
    return None if settings.twilio else "SMS needs an account under notifications.twilio in the config"


CHANNEL = Channel(
    label="SMS",
    noun="SMS",
    send=send,
    setup_fault=_setup_fault,
    address_label="Phone number",
    address_example="+15555550123",
    check_address=check_address,
    address_key="phone",
)
