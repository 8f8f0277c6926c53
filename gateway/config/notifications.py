"""Who is told about which events, and the mail and SMS accounts that tell them."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from gateway.config.hosts import BaseUrl
from gateway.config.secrets import SecretRef
from gateway.config.values import Duration, Section

# The only list of channels. Each name is a module in gateway/notify/channels/.
ChannelName = Literal["webhook", "slack", "email", "sms", "ntfy"]
MAIL_ADDRESS = r"[A-Za-z0-9_'+.-]{1,64}@[A-Za-z0-9.-]{1,253}"


class SmtpSettings(Section, kw_only=True):
    host: str
    sender: str
    port: Annotated[int, Meta(gt=0, le=65535)] | None = None  # by default, the usual one for `security`
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: str | None = None
    password: SecretRef | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(rf"{MAIL_ADDRESS}|[^<>@,;\r\n]*<{MAIL_ADDRESS}>", self.sender):
            raise ValueError("`sender` is a mail address, as gateway@example.com or Gateway <gw@example.com>")
        if (self.username is None) != (self.password is None):
            raise ValueError("give the mail server both `username` and `password`, or neither")
        if self.password and self.security == "none":
            raise ValueError("a password is never sent in the clear; set `security` to starttls or tls")


class TwilioSettings(Section, kw_only=True):
    account_sid: str
    auth_token: SecretRef  # the account's token, or the secret of `api_key_sid`
    sender: str  # a phone number, a sender name, or a messaging service's SID
    api_key_sid: str | None = None
    url: BaseUrl = BaseUrl.parse("https://api.twilio.com")

    def __post_init__(self) -> None:
        if not re.fullmatch(r"AC[0-9a-fA-F]{32}", self.account_sid):
            raise ValueError("`account_sid` is AC and 32 hex digits, as the Twilio console shows it")


class SubscriptionSettings(Section, kw_only=True):
    RESTRICTING = ("events", "services", "owner")

    channel: ChannelName
    to: str | SecretRef  # a URL, a mail address or a phone number
    secret: SecretRef | None = None  # a webhook's signing secret, or an ntfy access token
    events: tuple[str, ...] | None = None  # types, as `approval.requested` or `security.*`
    min_severity: Literal["info", "warning", "critical"] = "info"
    services: tuple[str, ...] = ()  # empty: all
    owner: str | None = None  # only events about this user and their agents
    checkpoints: Duration | None = None  # how often the log's signed head is sent
    ca_file: Path | None = None


class RetrySettings(Section, kw_only=True):
    first: Duration = Duration(2)
    longest: Duration = Duration(900)

    def __post_init__(self) -> None:
        if not 0 < self.first <= self.longest <= 86400:
            raise ValueError("`first` is longer than zero, and `longest` lies between it and 1d")


class NotificationSettings(Section, kw_only=True):
    subscriptions: dict[str, SubscriptionSettings] = {}  # noqa: RUF012 - msgspec copies it
    smtp: SmtpSettings | None = None
    twilio: TwilioSettings | None = None
    group: Duration = Duration(10)  # the least time between two messages to a person
    retry: RetrySettings = RetrySettings()
    # For subscriptions that are registered through the API. An admin may use any channel.
    max_per_user: Annotated[int, Meta(ge=0)] = 10
    user_channels: tuple[ChannelName, ...] = ("webhook", "slack", "email", "ntfy")
