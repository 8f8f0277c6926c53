"""An agent's baseline, and how one time window of its behaviour deviates from it. No I/O."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal

import msgspec

from gateway.config.investigation import AnomalySettings
from gateway.util.words import counted

AnomalyKind = Literal["request_rate", "denials", "new_service", "new_address"]

MAX_REMEMBERED = 512  # services, and addresses, for each agent
MAX_NAMED = 20  # services or addresses in one deviation


class Behaviour(msgspec.Struct):
    """What one agent did in one time window."""

    requests: int = 0
    denials: int = 0
    services: Counter[str] = msgspec.field(default_factory=Counter)
    addresses: Counter[str] = msgspec.field(default_factory=Counter)


class Deviation(msgspec.Struct, frozen=True):
    kind: AnomalyKind
    explanation: str
    evidence: dict[str, Any]


class Baseline(msgspec.Struct, frozen=True, kw_only=True):
    """An agent's usual behaviour, as sums that decay with a half-life of `anomalies.history`.

    Idle time is left out, so a nightly job does not count as a burst.
    """

    active_seconds: float = 0
    requests: float = 0
    denials: float = 0
    total_requests: int = 0
    services: dict[str, float] = {}  # when each was last used, in Unix time
    addresses: dict[str, float] = {}
    seen_at: float = 0
    ongoing: tuple[AnomalyKind, ...] = ()  # raised already, and not over yet

    def deviations(self, now: Behaviour, settings: AnomalySettings) -> Iterator[Deviation]:
        if self.total_requests < settings.min_history:
            return
        requests = counted(now.requests, "request")
        usual = self.requests / self.active_seconds * settings.window
        if now.requests >= settings.min_requests and now.requests > settings.factor * usual:
            explanation = f"{requests} in {settings.window:g} s, where {usual:,.0f} is usual"
            yield Deviation("request_rate", explanation, {"observed": now.requests, "usual": round(usual, 1)})

        share, usual_share = now.denials / now.requests, self.denials / self.requests
        # For an agent that is often denied, a multiple of its share could never be reached.
        unusual = min(settings.factor * usual_share, (1 + usual_share) / 2)
        if now.denials >= settings.min_denials and share > unusual:
            explanation = f"{now.denials:,} of {requests} denied, where {usual_share:.0%} is usual"
            evidence = {
                "observed": now.denials,
                "requests": now.requests,
                "usual_share": round(usual_share, 4),
            }
            yield Deviation("denials", explanation, evidence)

        yield from _first_uses("new_service", "First use of", now.services, self.services)
        yield from _first_uses("new_address", "First request from", now.addresses, self.addresses)

    def after(
        self, now: Behaviour, window_end: float, found: tuple[AnomalyKind, ...], settings: AnomalySettings
    ) -> "Baseline":
        """Gives the baseline with this window's behaviour added. `found` are the kinds of its deviations."""
        kept = 0.5 ** (max(window_end - self.seen_at, 0) / settings.history)
        return Baseline(
            active_seconds=self.active_seconds * kept + settings.window,
            requests=self.requests * kept + now.requests,
            denials=self.denials * kept + now.denials,
            total_requests=self.total_requests + now.requests,
            services=_with_last_uses(self.services, now.services, window_end),
            addresses=_with_last_uses(self.addresses, now.addresses, window_end),
            seen_at=window_end,
            ongoing=tuple(kind for kind in found if kind in ("request_rate", "denials")),
        )


def _first_uses(
    kind: AnomalyKind, words: str, used: Counter[str], known: dict[str, float]
) -> Iterator[Deviation]:
    new = [name for name, _ in used.most_common() if name not in known][:MAX_NAMED]
    if new:
        evidence = {
            "new": new,
            "observed": sum(used[name] for name in new),
            "known": sorted(known)[:MAX_NAMED],
        }
        yield Deviation(kind, f"{words} {', '.join(new)}", evidence)


def _with_last_uses(known: dict[str, float], used: Counter[str], now: float) -> dict[str, float]:
    last_used = known | dict.fromkeys(used, now)
    return dict(sorted(last_used.items(), key=lambda pair: pair[1])[-MAX_REMEMBERED:])
