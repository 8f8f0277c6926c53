"""What every channel does, and what it is given to do it with."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlsplit

import msgspec

from gateway.config.hosts import DEFAULT_PORTS, Origin, parse_origin
from gateway.config.notifications import NotificationSettings
from gateway.config.secret_values import describe_absence, read_secret
from gateway.config.secrets import SecretRef
from gateway.network.client import HttpClient, HttpReply
from gateway.notify.message import DeliveryError, Fault, Message, shortened, visible
from gateway.util.secrecy import KnownSecrets

TIMEOUT = 15.0
MAX_URL = 2048
MAX_RETRY_AFTER = 3600.0
MAX_QUOTED = 300


@dataclass(frozen=True)
class Recipient:
    to: str = field(repr=False)
    secret: str | None = field(default=None, repr=False)
    trusted: bool = False  # the config names it, so it may be a private address
    ca_file: Path | None = None


@dataclass(frozen=True)
class ChannelResources:
    http: HttpClient
    settings: NotificationSettings
    secrets: KnownSecrets

    def read(self, ref: SecretRef) -> str:
        """Anew for each message, so that a rotated file is picked up."""
        try:
            secret = read_secret(ref)
        except ValueError as error:
            raise DeliveryError(str(error)) from None
        if secret is None:
            raise DeliveryError(describe_absence(ref))
        self.secrets.add(secret)
        return secret

    async def post(self, url: str, headers: Mapping[str, str], body: bytes, via: Recipient) -> HttpReply:
        return await self.http.request(
            "POST", url, headers=headers, body=body, trusted=via.trusted, ca_file=via.ca_file, timeout=TIMEOUT
        )


class Channel(Protocol):
    def check_address(self, to: str) -> None:
        """Raises ValueError, which does not quote the address."""

    async def send(self, message: Message, destination: Recipient, means: ChannelResources) -> None:
        """Raises DeliveryError, or the HTTP client's GatewayError."""


def origin_of(url: str) -> Origin:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in DEFAULT_PORTS and re.fullmatch(r"[!-~]+", url) and len(url) <= MAX_URL:
            return parse_origin(parts.scheme, parts.netloc)
    raise ValueError("this is not a URL like https://example.com/hook, with no spaces, user or password")


def json_fields(reply: HttpReply) -> dict[str, Any]:
    with suppress(msgspec.DecodeError, RecursionError, UnicodeError):
        return msgspec.json.decode(reply.body, type=dict[str, Any])
    return {}


def quoted(said: object) -> str:
    """A server's own words, fit for the text of a DeliveryError."""
    return shortened(visible(str(said)), MAX_QUOTED)


def refusal(who: str, reply: HttpReply, said: object = None, fault: Fault | None = None) -> DeliveryError:
    """By default, a 4xx other than a timeout or a rate limit will not go away by itself."""
    if fault is None:
        fault = "lasting" if 400 <= reply.status < 500 and reply.status not in (408, 429) else "passing"
    text = f"{who} answered {reply.status}" + (f": {quoted(said)}" if said else "")
    return DeliveryError(text, fault, _retry_after(reply.header("retry-after") or ""))


def _retry_after(header: str) -> float:
    if re.fullmatch(r"[0-9]{1,12}(?:\.[0-9]+)?", header.strip()):
        return min(float(header), MAX_RETRY_AFTER)
    with suppress(ValueError, TypeError, OverflowError):
        return min((parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds(), MAX_RETRY_AFTER)
    return 0
