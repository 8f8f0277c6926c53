"""How far a subscription has come in the log, and how its receiver is doing."""

from datetime import datetime

import msgspec


class Health(msgspec.Struct, frozen=True, kw_only=True):
    sent: int = 0
    dropped: int = 0  # messages that the service refused for what they hold
    failures: int = 0  # in a row
    last_sent_at: datetime | None = None
    last_error: str | None = None
    failing_since: datetime | None = None
    next_attempt_at: datetime | None = None


class DeliveryProgress(msgspec.Struct, frozen=True, kw_only=True):
    gateway: str  # the one that sends, by its log's origin
    cursor: str  # everything up to here was delivered
    following: str  # a hash of what the cursor was for
    checkpoint_at: datetime | None = None
    health: Health = Health()
    retries_asked: int = 0  # goes up to end a wait
