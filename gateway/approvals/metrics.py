"""How many approvals wait, for how long, and how they end."""

from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from gateway.approvals.approval import Approval, Status
from gateway.approvals.holds import Holds
from gateway.approvals.store import ApprovalStore, utc_now

WAIT_BUCKETS = (1, 5, 15, 45, 120, 300, 900, 3600, 4 * 3600)


def measure(store: ApprovalStore, holds: Holds, registry: CollectorRegistry) -> None:
    """Registers the metrics of approvals.

    Every gateway of a fleet sees every approval, so they report the same values, but for the held requests.
    """

    def ages() -> list[float]:
        now, approvals = utc_now(), list(store.stored.values())
        return [(now - each.created_at).total_seconds() for each in approvals if each.status == "pending"]

    def open_windows() -> int:
        return sum(approval.has_open_window(utc_now()) for approval in list(store.stored.values()))

    def gauge(name: str, meaning: str) -> Gauge:
        return Gauge(f"gateway_approvals_{name}", meaning, registry=registry)

    pending = gauge("pending", "Approvals that wait for an answer. In a fleet, take the `max`, not the sum.")
    pending.set_function(lambda: len(ages()))
    oldest = gauge("oldest_pending_seconds", "How long the oldest pending approval has waited.")
    oldest.set_function(lambda: max(ages(), default=0))
    windows = gauge(
        "open_windows", "Windows in which an agent needs no approval. In a fleet, take the `max`."
    )
    windows.set_function(open_windows)
    held = gauge("held_requests", "Requests that wait in this gateway for an approval.")
    held.set_function(lambda: holds.count)

    reached = Counter(
        "gateway_approvals",
        "Approvals that became `pending`, `granted`, `used`, `denied`, `expired` or `revoked`. "
        "In a fleet, every gateway counts each approval.",
        ["status"],
        registry=registry,
    )
    waits = Histogram(
        "gateway_approvals_wait_seconds",
        "Time from asking for an approval to its outcome. In a fleet, every gateway counts each approval.",
        buckets=WAIT_BUCKETS,
        registry=registry,
    )
    for status in get_args(Status):
        reached.labels(status)

    def count(_key: str, old: Approval | None, new: Approval | None) -> None:
        if new is None or (old is not None and old.status == new.status):
            return
        reached.labels(new.status).inc()
        if new.decided_at and not (old and old.decided_at):
            waits.observe((new.decided_at - new.created_at).total_seconds())

    store.stored.watch(count)
