"""What every channel does, and what it is given to do it with."""

import re
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from urllib.parse import urlsplit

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
        """Reads a secret, or raises DeliveryError. It is read for each message, so a rotated file is used."""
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


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One way to send a message. Its module declares one as `CHANNEL`."""

    label: str  # its name in the console
    noun: str  # its name inside a sentence
    # Raises DeliveryError, or the HTTP client's GatewayError.
    send: Callable[[Message, Recipient, ChannelResources], Awaitable[None]]
    # Says what the config or the installation lacks for this channel, if anything.
    setup_fault: Callable[[NotificationSettings], str | None] = lambda settings: None
    # A program gets one message for each event. A person gets a burst of events as one digest.
    for_programs: bool = False
    keeps_checkpoints: bool = False  # whether a signed checkpoint arrives byte for byte

    address_label: str
    address_example: str
    # Raises a ValueError that does not quote the address.
    check_address: Callable[[str], object]
    # A URL must pass the address guard, is stored encrypted, is shown without its path, and takes `ca_file`.
    address_is_url: bool = False
    address_is_secret: bool = False  # if so, the config names a variable or a file that holds it
    address_is_email: bool = False  # if so, only an admin may give another than that of the owner's account
    address_key: str = "target"  # its key in the log's events, by which the log recognises personal data

    # Raises ValueError for a secret of the wrong form. A channel without this takes no secret.
    check_secret: Callable[[str], object] | None = None
    # Makes a signing secret for a subscription that brings none. One in the config must then have its own.
    new_secret: Callable[[], str] | None = None
    secret_label: str | None = None  # if set, the console asks for a secret
    secret_hint: str | None = None


def origin_of(url: str) -> Origin:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in DEFAULT_PORTS and re.fullmatch(r"[!-~]+", url) and len(url) <= MAX_URL:
            return parse_origin(parts.scheme, parts.netloc)
    raise ValueError("this is not a URL like https://example.com/hook, with no spaces, user or password")


def quoted(said: object) -> str:
    """A server's own words, fit for the text of a DeliveryError."""
    return shortened(visible(str(said)), MAX_QUOTED)


def refusal(who: str, reply: HttpReply, said: object = None, fault: Fault | None = None) -> DeliveryError:
    """Makes the error for a reply that is no success. By default a 4xx is lasting, but for 408 and 429."""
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
