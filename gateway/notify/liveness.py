"""Which gateways of a fleet are there to send. It compares no clocks, only how long a counter stood still."""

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
        self._pulses = control.collection("notification_senders", Heartbeat)
        self._last_seen = {gateway: time.monotonic() for gateway, _ in self._pulses.items() if gateway != me}
        self._pulses.watch(self._saw)

    def may_send(self) -> bool:
        return not self._control.shared or self._silence(self.me) < STOP_AFTER

    def is_gone(self, gateway: str) -> bool:
        return gateway != self.me and (not self._control.shared or self._silence(gateway) > GONE_AFTER)

    async def beat(self) -> None:
        if self._control.shared and self._silence(self.me) >= BEAT_INTERVAL:
            async with self._control.change() as change:
                last = self._pulses.get(self.me)
                change.put(self._pulses, self.me, Heartbeat(last.beats + 1 if last else 1))
                for gateway in filter(self.is_gone, self._pulses.keys()):
                    change.delete(self._pulses, gateway)

    async def leave(self) -> None:
        """So that the others need not wait."""
        if self.me in self._pulses:
            async with self._control.change() as change:
                change.delete(self._pulses, self.me)

    def _silence(self, gateway: str) -> float:
        return time.monotonic() - self._last_seen.get(gateway, float("-inf"))

    def _saw(self, gateway: str, _old: Heartbeat | None, new: Heartbeat | None) -> None:
        if new is None:
            self._last_seen.pop(gateway, None)
        else:
            self._last_seen[gateway] = time.monotonic()
