"""The Slack app through which people answer approvals."""

import re
from pathlib import Path

from gateway.config.hosts import BaseUrl
from gateway.config.secrets import CredentialRef
from gateway.config.values import Section


class SlackSettings(Section, kw_only=True):
    """A Slack app through which people [answer approvals with buttons](../guides/approving.md#slack).

    Slack allows an app only a few sockets at once. In a large fleet, give this section to two or three
    gateways, which then serve the approvals of all.
    """

    app_token: CredentialRef
    """Where to read the app-level token, which opens the socket. It needs the scope `connections:write`."""
    bot_token: CredentialRef
    """Where to read the bot token, which posts the messages."""
    channel: str | None = None
    """The id of the channel for the requests of agents that are in no tenant, such as `C0123456789`."""
    tenant_channels: dict[str, str] = {}  # noqa: RUF012 - msgspec copies it
    """The id of each tenant's channel, by the tenant's id. A tenant without a channel gets no messages."""
    url: BaseUrl = BaseUrl.parse("https://slack.com/api")
    """The address of Slack's Web API. Calls and the socket go through `network.proxy` if that is set."""
    ca_file: Path | None = None
    """Further certificates to trust for that address."""

    def __post_init__(self) -> None:
        if self.channel is None and not self.tenant_channels:
            raise ValueError("say where approvals are posted, with `channel` or `tenant_channels`")
        for channel in (self.channel, *self.tenant_channels.values()):
            if channel is not None and not re.fullmatch(r"[A-Z][A-Z0-9]{2,30}", channel):
                raise ValueError("a Slack channel is given by its id, as C0123456789, and not by its name")

    def channel_for(self, tenant_id: str | None) -> str | None:
        """A tenant's requests go to that tenant's own channel, or to none."""
        return self.channel if tenant_id is None else self.tenant_channels.get(tenant_id)
