"""Tells which gateways of a fleet are up, by how long ago their heartbeat counters changed.

It never compares the clocks of two machines.
"""

import time

import msgspec

from gateway.control.control import Control

BEAT_INTERVAL = 2.0
STOP_AFTER = 6.0  # a gateway that could not show itself for so long stops sending,
GONE_AFTER = 10.0  # and then the others take over


class Heartbeat(msgspec.Struct, frozen=True):
    beats: int


class Liveness:
    def __init__(self, control: Control, me: str) -> None:
        self.me = me
        self._control = control
        self._heartbeats = control.collection("notification_senders", Heartbeat)
        self._last_seen = {
            gateway: time.monotonic() for gateway, _ in self._heartbeats.items() if gateway != me
        }
        self._heartbeats.watch(self._on_heartbeat)

    def may_send(self) -> bool:
        return not self._control.shared or self._silent_for(self.me) < STOP_AFTER

    def is_gone(self, gateway: str) -> bool:
        return gateway != self.me and (not self._control.shared or self._silent_for(gateway) > GONE_AFTER)

    async def beat(self) -> None:
        if self._control.shared and self._silent_for(self.me) >= BEAT_INTERVAL:
            async with self._control.change() as change:
                last = self._heartbeats.get(self.me)
                change.put(self._heartbeats, self.me, Heartbeat(last.beats + 1 if last else 1))
                for gateway in filter(self.is_gone, self._heartbeats.keys()):
                    change.delete(self._heartbeats, gateway)

    async def leave(self) -> None:
        """Deletes this gateway's heartbeat, so that the others take over at once."""
        if self.me in self._heartbeats:
            async with self._control.change() as change:
                change.delete(self._heartbeats, self.me)

    def _silent_for(self, gateway: str) -> float:
        return time.monotonic() - self._last_seen.get(gateway, float("-inf"))

    def _on_heartbeat(self, gateway: str, _old: Heartbeat | None, new: Heartbeat | None) -> None:
        if new is None:
            self._last_seen.pop(gateway, None)
        else:
            self._last_seen[gateway] = time.monotonic()
