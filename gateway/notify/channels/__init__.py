"""The channels: the ways to send a message.

`channel.py` defines `Channel`, the traits that each has, and holds the helpers that they share. Every other
module is one channel, named as in `ChannelName` in `gateway/config/notifications.py`, which is the only list.

To add a channel, add its name and a module that declares a `CHANNEL`. Only admins may use it until it is in
the setting `user_channels`.
"""

from importlib import import_module
from typing import get_args

from gateway.config.notifications import ChannelName
from gateway.notify.channels.channel import Channel

CHANNELS: dict[ChannelName, Channel] = {
    name: import_module(f"{__name__}.{name}").CHANNEL for name in get_args(ChannelName)
}
