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
    """The mail server for the `email` channel, which also needs the package's `mail` extra."""

    host: str
    """The server's host name."""
    sender: str
    """The address that messages come from, as `gateway@example.com` or `Gateway <gateway@example.com>`."""
    port: Annotated[int, Meta(gt=0, le=65535)] | None = None
    """The server's port. It defaults to 587 for `starttls`, 465 for `tls` and 25 for `none`."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """`starttls` upgrades the connection to TLS, and `tls` uses TLS from the start. `none` uses no
    encryption, and so allows no password.
    """
    username: str | None = None
    """The name with which the gateway logs in. Give it together with `password`."""
    password: SecretRef | None = None
    """Where to read the password for `username`."""
    ca_file: Path | None = None
    """Further certificates to trust for this server."""

    def __post_init__(self) -> None:
        if not re.fullmatch(rf"{MAIL_ADDRESS}|[^<>@,;\r\n]*<{MAIL_ADDRESS}>", self.sender):
            raise ValueError("`sender` is a mail address, as gateway@example.com or Gateway <gw@example.com>")
        if (self.username is None) != (self.password is None):
            raise ValueError("give the mail server both `username` and `password`, or neither")
        if self.password and self.security == "none":
            raise ValueError("a password is never sent in the clear; set `security` to starttls or tls")


class TwilioSettings(Section, kw_only=True):
    """The Twilio account for the `sms` channel."""

    account_sid: str
    """The account's SID, which starts with `AC`."""
    auth_token: SecretRef
    """Where to read the account's auth token, or the key's secret if `api_key_sid` is set."""
    sender: str
    """The phone number, sender name or messaging service's SID that messages come from."""
    api_key_sid: str | None = None
    """The SID of an API key to log in with, in place of the account's own token."""
    url: BaseUrl = BaseUrl.parse("https://api.twilio.com")
    """The address of Twilio's API."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"AC[0-9a-fA-F]{32}", self.account_sid):
            raise ValueError("`account_sid` is AC and 32 hex digits, as the Twilio console shows it")


class SubscriptionSettings(Section, kw_only=True):
    """A subscription sends chosen events of the log to one address.

    An event must meet all of the subscription's conditions. Delivery begins with the events that follow its
    creation, and begins afresh when its conditions change, unless it is failing. If its secret is not set,
    the gateway still starts, and deliveries fail until the secret is there.

    ```yaml
    notifications:
      subscriptions:
        siem:
          channel: webhook
          to: https://siem.example.com/hooks/gateway
          secret: {env: WEBHOOK_SECRET}
          min_severity: warning
    ```

    A webhook gets one request at a time, with the JSON body `{type, timestamp, data, url}`. `data` is the
    event, and `url` is its page in the console. Requests are signed as Standard Webhooks specifies, and
    `webhook-id` is the event's id on every attempt. To follow every request of a busy gateway, use
    `/audit/stream` or an export instead.
    """

    RESTRICTING = ("events", "services", "owner")

    channel: ChannelName
    """How messages are sent: to a `webhook`, to a `slack` incoming webhook, by `email` (which needs `smtp`),
    by `sms` (which needs `twilio`), or as a push message through `ntfy`.
    """
    to: str | SecretRef
    """The webhook's or topic's URL, one mail address, or a phone number with its country code. It can be read
    from `{env: NAME}` or `{file: PATH}`, and a Slack URL must be.
    """
    secret: SecretRef | None = None
    """Where to read a webhook's signing secret, which is `whsec_` followed by at least 24 bytes in base64, or
    an access token for ntfy.
    """
    events: tuple[str, ...] | None = None
    """The event types to send, such as `approval.requested`, `security.*` or `*`. The default is
    `approval.requested`, `security.*`, `system.emergency_stop` and `audit.gap`, or every type if
    `min_severity` is above `info`.
    """
    min_severity: Literal["info", "warning", "critical"] = "info"
    """The lowest severity that is sent."""
    services: tuple[str, ...] = ()
    """Sends only events about these services, and so none that has no service."""
    owner: str | None = None
    """Sends only events about this user and their agents, and approvals that name the user."""
    checkpoints: Duration | None = None
    """How often to send the log's signed checkpoint too, by `email` or `webhook`. A webhook gets the type
    `audit.checkpoint`, with a `log` and a `checkpoint` for each gateway in `data.checkpoints`. Save one to a
    file for `gateway audit verify --checkpoint`.
    """
    ca_file: Path | None = None
    """Further certificates to trust for the receiver."""


class RetrySettings(Section, kw_only=True):
    """How long the gateway waits before it tries a failed delivery again.

    The wait doubles after each failure, and a receiver's `Retry-After` is obeyed for up to an hour. A message
    is dropped only if the receiver refuses that message itself, for example for its size.
    """

    first: Duration = Duration(2)
    """The wait after the first failure."""
    longest: Duration = Duration(900)
    """The longest wait, which may be up to a day. It applies at once after a lasting refusal, such as a
    webhook's status 410.
    """

    def __post_init__(self) -> None:
        if not 0 < self.first <= self.longest <= 86400:
            raise ValueError("`first` is longer than zero, and `longest` lies between it and 1d")


class NotificationSettings(Section, kw_only=True):
    """Who is [told about events](../guides/approving.md#notifications), and through which accounts.

    Delivery is in order and at least once, also across restarts. A message counts as sent once the service
    has taken it, so the gateway does not notice a bounce. In a fleet, give every gateway the same section:
    one of them sends for each subscription, and covers the events of all.
    """

    subscriptions: dict[str, SubscriptionSettings] = {}  # noqa: RUF012 - msgspec copies it
    """The subscriptions, by name. Users can register further ones with `gateway notifications create`."""
    smtp: SmtpSettings | None = None
    """The mail server for the `email` channel."""
    twilio: TwilioSettings | None = None
    """The Twilio account for the `sms` channel."""
    group: Duration = Duration(10)
    """The least time between two messages to a person. Events that arrive in between are sent as one message,
    which lists the eight most urgent and counts the rest. Webhooks are not grouped.
    """
    retry: RetrySettings = RetrySettings()
    """How long to wait after a failed delivery."""
    max_per_user: Annotated[int, Meta(ge=0)] = 10
    """How many subscriptions each user may register. All users together may register 500."""
    user_channels: tuple[ChannelName, ...] = ("webhook", "slack", "email", "ntfy")
    """The channels for which users may register subscriptions. An admin may use any channel."""
