"""The notification channels, described so that a client can build a form for each."""

import msgspec

from gateway.api.framework.routes import Call, Route
from gateway.config.notifications import ChannelName
from gateway.identity.scopes import Scope
from gateway.notify.channels import CHANNELS


class ChannelView(msgspec.Struct, frozen=True, kw_only=True):
    name: ChannelName
    label: str
    address_label: str  # what `to` is
    address_example: str
    secret_label: str | None  # what `secret` is, where a person should be asked for one
    secret_hint: str | None
    keeps_checkpoints: bool  # whether it takes `checkpoints`


class ChannelList(msgspec.Struct, frozen=True):
    data: list[ChannelView]  # those for people come first


async def _list_channels(call: Call) -> ChannelList:
    return ChannelList(
        [
            ChannelView(
                name=name,
                label=channel.label,
                address_label=channel.address_label,
                address_example=channel.address_example,
                secret_label=channel.secret_label,
                secret_hint=channel.secret_hint,
                keeps_checkpoints=channel.keeps_checkpoints,
            )
            for name, channel in sorted(CHANNELS.items(), key=lambda each: each[1].for_programs)
        ]
    )


def routes() -> list[Route]:
    return [
        Route(
            "GET",
            "/channels",
            _list_channels,
            scope=Scope.NOTIFICATIONS_MANAGE,
            summary="List the channels on which a subscription can be made",
            returns=ChannelList,
        )
    ]
