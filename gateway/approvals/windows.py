"""Which waiting requests a window releases, and how many more requests it may let through. No I/O.

A window covers one agent and one service, for requests that are held by the same rules or fewer, on the same
terms. A waiting request that the approver left out keeps waiting for its own answer. With a quorum, the
window has the shortest time, the lowest count, and only the requests that every approver released.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from gateway.approvals.approval import Approval
from gateway.errors import GatewayError


class WindowWish(NamedTuple):
    """What one approver asks of a window, besides its length."""

    max_uses: int | None = None  # requests in all, with the approved one and those that it releases
    releases: tuple[str, ...] | None = None  # ids of waiting approvals; None for all that it covers

    def check(self, seconds: float | None, approval: Approval) -> None:
        """Raises VALIDATION_ERROR for a wish that cannot be met."""
        for field, value in self._asdict().items():
            if value is not None and (seconds is None or approval.host):
                message = f"`{field}` goes with a `window`, on an approval that is about one request."
                raise GatewayError("VALIDATION_ERROR", message, field=field)
        needed = len({approval.id, *(self.releases or ())})
        if self.max_uses is not None and needed > self.max_uses:
            message = (
                f"This request and those that you release make {needed}, which is more than {self.max_uses}. "
                "Allow more, or release fewer."
            )
            raise GatewayError("VALIDATION_ERROR", message, field="max_uses")


class WindowPlan(NamedTuple):
    seconds: float
    max_uses: int | None
    released: list[Approval]
    left_out: list[Approval]


def waiting_under(approval: Approval, of_agent: Iterable[Approval], now: datetime) -> list[Approval]:
    """Gives the other pending approvals that a window on this one would cover, oldest first."""
    waiting = (each for each in of_agent if each.status == "pending" and not each.is_due(now))
    covered = (each for each in waiting if each.id != approval.id and not each.host and approval.covers(each))
    return sorted(covered, key=lambda each: (each.created_at, each.id))


def agreed_window(approval: Approval, waiting: Sequence[Approval]) -> WindowPlan | None:
    """Gives the most that every approver agreed to, or None if one of them approved only once."""
    answers = approval.answers
    seconds = min(answer.window_seconds or 0 for answer in answers)
    if not seconds:
        return None
    max_uses = min((answer.max_uses for answer in answers if answer.max_uses), default=None)
    lists = [set(answer.releases) for answer in answers if answer.releases is not None]
    released = [each for each in waiting if all(each.id in listed for listed in lists)]
    released = released[: max_uses - 1] if max_uses else released
    ids = {each.id for each in released}
    return WindowPlan(seconds, max_uses, released, [each for each in waiting if each.id not in ids])
