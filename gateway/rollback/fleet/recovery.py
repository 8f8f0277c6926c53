"""The stored state of a recovery, and the rules for opening and ending one."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Literal

import msgspec
from msgspec.structs import replace

from gateway.approvals.approval import Approval
from gateway.identity.entities import Stop, now
from gateway.identity.stops import EVERY_AGENT
from gateway.rollback.state import StoredState

CONTINUITY = "continuity"  # holds the database's `stamp`, and the `epoch` of the last recovery
RECOVERIES = "recoveries"  # holds the `last`
REPORTS = "recovery_reports"  # whether each gateway has reported, by its log
MAX_NAMED = 5

Cause = Literal["restored", "failover", "older", "missing"]


class Recovery(msgspec.Struct, kw_only=True):
    epoch: int  # when it was opened, in microseconds
    cause: Cause
    phase: Literal["gathering", "waiting", "done"] = "gathering"
    revision: int  # the database's last before the recovery
    restored_to: datetime  # no change before this was lost
    # What the reports so far have shown.
    lost_changes: bool = False
    lost_records: bool = False
    remembered: bool = False  # a gateway knew the database before
    witnessed: bool = False  # a gateway was running, and in touch with the database until shortly before
    damage: str | None = None  # why the reports cannot put everything right
    # What keeps one report from undoing another.
    stops: list[Stop] = []
    lifted: list[tuple[str, datetime]] = []  # a stop's key, and when it was made
    newest: dict[str, datetime] = {}  # the latest lost change to each document
    ended_approvals: list[str] = []
    excused: dict[str, datetime] = {}  # the gateways that need not report, each with the time of its start
    own_stop_at: datetime | None = None

    @property
    def went_back(self) -> bool:
        """Whether something was or may have been lost. Only a failover can be known to lose nothing."""
        return self.needs_hold or self.lost_records

    @property
    def needs_hold(self) -> bool:
        """Whether a change may be missing. A failover that cost a running gateway none holds nothing up."""
        return self.cause != "failover" or self.lost_changes or not self.witnessed

    def doubt(self, absent: list[str]) -> str | None:
        """Says why something that was taken away could still be missing, or gives None."""
        if self.damage:
            return self.damage
        if absent and self.needs_hold:
            more = f" and {len(absent) - MAX_NAMED} more" if len(absent) > MAX_NAMED else ""
            return f"no report has come from {', '.join(absent[:MAX_NAMED])}{more}"
        return None if self.remembered else "no gateway that knew the database before has reported"


def open_recovery(
    state: StoredState, cause: Cause, *, after_epoch: int, revision: int, common: int, running: Iterable[str]
) -> Recovery:
    """Starts a recovery that awaits these gateways, and ends whatever can be used only once.

    `revision` is the database's last, and `common` the last that is sure to precede the loss.
    """
    recovery = Recovery(
        epoch=max(after_epoch + 1, int(now().timestamp() * 1e6)),
        cause=cause,
        revision=revision,
        restored_to=datetime.fromtimestamp(common / 1e6, UTC),
    )
    state.put(CONTINUITY, "epoch", recovery.epoch)
    for origin in state.keys(REPORTS):
        state.delete(REPORTS, origin)
    for origin in running:
        state.put(REPORTS, origin, False)
    recovery.ended_approvals = end_single_uses(state)
    return recovery


def end_single_uses(state: StoredState) -> list[str]:
    """Ends the open approvals, windows and links, which may have been used. Gives the approvals' ids."""
    at, ended = now(), []
    for id, approval in state.items("approvals", Approval):
        after = replace(approval, window_ends_at=at) if approval.has_open_window(at) else approval
        if approval.is_open:
            after = after.expired(at)
            ended.append(id)
        if after != approval:
            state.put("approvals", id, replace(after, updated_at=at))
            state.repaired("approval", id, "ended, because it may have been used, denied or revoked")
    for collection in ("sign_in_links", "slack_link_codes"):
        for digest in state.keys(collection):
            state.delete(collection, digest)
    for slot, flow in state.items("connections", dict):
        if flow["connection"]["status"] in ("pending", "exchanging"):
            state.delete("connections", slot)
    return ended


def absent_gateways(reports: Mapping[str, bool]) -> list[str]:
    return sorted(origin for origin, has_reported in reports.items() if not has_reported)


def conclude(state: StoredState, recovery: Recovery) -> str | None:
    """Ends the recovery, or stops all agents while there is a doubt. Gives that doubt.

    An admin who has lifted that stop has ended the recovery.
    """
    stops = KnownStops(state, recovery)
    doubt = recovery.doubt(absent_gateways(dict(state.items(REPORTS, bool))))
    own = recovery.own_stop_at
    if own and (doubt is None or (EVERY_AGENT, own) in recovery.lifted):
        stops.lift(EVERY_AGENT, own)
        doubt = None
    elif doubt and not own:
        recovery.own_stop_at = now()
        reason = "The fleet's database went back in time, and may lack a stop or a revocation."
        # Not `by_admin`, so that an admin's own stop replaces it, and is then not lifted with it.
        stops.add(
            Stop(
                agent_id=None,
                reason=reason,
                stopped_by="system",
                stopped_at=recovery.own_stop_at,
                by_admin=False,
            )
        )
    stops.store()
    recovery.phase = "waiting" if doubt else "done"
    return doubt


class KnownStops:
    """Every stop that any report has shown, less those that were lifted.

    A stop may be in one gateway's log and its lifting in another's, so a lifting names the stop that it ends.
    Neither the gateways' clocks nor the order of their reports matter.
    """

    def __init__(self, state: StoredState, recovery: Recovery) -> None:
        self._state = state
        self._recovery = recovery
        stored = dict(state.items("emergency_stops", Stop))
        for stop in recovery.stops:
            if _key(stop) not in stored:  # someone has lifted it since the last report
                self.lift(_key(stop), stop.stopped_at)
        for stop in stored.values():
            self.add(stop)

    def add(self, stop: Stop) -> None:
        if all(
            (_key(each), each.stopped_at) != (_key(stop), stop.stopped_at) for each in self._recovery.stops
        ):
            self._recovery.stops.append(stop)

    def lift(self, key: str, stopped_at: datetime) -> None:
        if (key, stopped_at) not in self._recovery.lifted:
            self._recovery.lifted.append((key, stopped_at))

    def store(self) -> None:
        lifted, in_force = set(self._recovery.lifted), {}
        stops = sorted(self._recovery.stops, key=lambda stop: (stop.by_admin, stop.stopped_at))
        # An admin's stop takes the place of an owner's, so lifting it lifts both.
        by_admin = {_key(s): s.stopped_at for s in stops if s.by_admin and (_key(s), s.stopped_at) in lifted}
        for stop in stops:
            key = _key(stop)
            was_replaced = not stop.by_admin and stop.stopped_at < by_admin.get(key, stop.stopped_at)
            if (key, stop.stopped_at) not in lifted and not was_replaced:
                in_force[key] = stop
        for key in self._state.keys("emergency_stops"):
            if key not in in_force:
                self._state.delete("emergency_stops", key)
                self._state.repaired("emergency_stop", key, "lifted")
        for key, stop in in_force.items():
            if stop != self._state.get("emergency_stops", key, Stop):
                self._state.put("emergency_stops", key, stop)
                self._state.repaired("emergency_stop", key, "in force")


def _key(stop: Stop) -> str:
    return stop.agent_id or EVERY_AGENT
