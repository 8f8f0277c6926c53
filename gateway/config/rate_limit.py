"""A bound on how often something may happen."""

from typing import Annotated

from msgspec import Meta

from gateway.config.values import Duration, Section


class RateLimit(Section, kw_only=True):
    """A limit on the number of requests in any span of time, written as `{requests: 100, per: 1m}`.

    A request over the limit gets status 429 with `Retry-After`. Held requests count, and refused ones do not.
    The counts survive a reload but not a restart. Each gateway of a fleet counts for itself, unless
    `fleet.shared_rate_limits` is set.
    """

    requests: Annotated[int, Meta(gt=0)]
    """How many requests are allowed."""
    per: Duration = Duration(60)
    """The length of the span."""

    def __post_init__(self) -> None:
        if self.per <= 0:
            raise ValueError("`per` must be longer than zero, as in 1m")
