"""Records the API calls that are refused with 403, with a bound for each caller.

An account is a user together with their agents. Only admins and the identity provider make accounts, so no
caller can widen its bound by making agents or keys.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import msgspec

from gateway.audit.event import Event
from gateway.audit.events.authentication import AUTH_FORBIDDEN, ForbiddenCall
from gateway.audit.log import AuditLog
from gateway.errors import GatewayError

# All of these hold between two calls of `flush`.
MAX_ALIKE = 5  # of one caller, with the same route and code
MAX_OF_CALLER = 20
MAX_CALLERS = 20  # agents of one account, or addresses without a key; the further ones are counted together
LISTED = 20
MAX_TEXT = 256
REPEATED_REFUSALS = "repeated_refusals"  # the reason of the event that counts the rest

RouteAndCode = tuple[str, str]  # the route is as it is declared, so there are few of these


@dataclass
class _Refusals:
    by: Event
    recorded: Counter[RouteAndCode] = field(default_factory=Counter)
    left_out: Counter[RouteAndCode] = field(default_factory=Counter)


class ForbiddenCalls:
    """Records each caller's first refusals singly, and counts its others in one event at each `flush`."""

    def __init__(self, log: AuditLog) -> None:
        self._log = log
        self._by_account: dict[tuple[str, str | None], dict[str | None, _Refusals]] = defaultdict(dict)

    def add(self, by: Event, route: str, path: str, error: GatewayError) -> None:
        if self._log.gate.closed_because:
            self._log.gate.refused += 1  # these may not use up the room that is reserved for recovery
            return
        refusals, may_record = self._refusals_of(by)
        kind, recorded = (route, error.code), refusals.recorded
        if not may_record or recorded[kind] >= MAX_ALIKE or recorded.total() >= MAX_OF_CALLER:
            refusals.left_out[kind] += 1
            return
        recorded[kind] += 1
        payload: ForbiddenCall = {
            "reason": error.message,
            "code": error.code,
            "route": route,
            # Masking comes first, since a secret that is cut short would not be recognised.
            "path": self._log.redactor.masked(path)[:MAX_TEXT],
            "required_scope": error.details.get("required_scope"),
        }
        self._log.record_later(AUTH_FORBIDDEN.event(payload, by))

    def _refusals_of(self, by: Event) -> tuple[_Refusals, bool]:
        """Gives the caller's tally, and False with it if that is the one which further callers share."""
        account: tuple[str, str | None]
        if by.actor_id is None:
            account, caller = ("addresses", None), by.ip_address or ""
        elif by.actor_type == "agent" and by.owner_id:
            account, caller = ("agents", by.owner_id), by.actor_id
        else:
            account, caller = (by.actor_type, by.actor_id), by.actor_id
        callers = self._by_account[account]
        if caller in callers or len(callers) < MAX_CALLERS:
            template = msgspec.structs.replace(by, request_id=None, metadata=None)
            return callers.setdefault(caller, _Refusals(template)), True
        shared = Event(type="", source=by.source, owner_id=by.owner_id, tenant_id=by.tenant_id)
        return callers.setdefault(None, _Refusals(shared)), False

    async def flush(self) -> None:
        for callers in self._by_account.values():
            for refusals in callers.values():
                if refusals.left_out:
                    self._log.record_later(_summary(refusals))
        self._by_account.clear()


def _summary(refusals: _Refusals) -> Event:
    routes = [
        {"route": route, "code": code, "count": count}
        for (route, code), count in refusals.left_out.most_common(LISTED)
    ]
    payload: ForbiddenCall = {
        "reason": REPEATED_REFUSALS,
        "count": refusals.left_out.total(),
        "routes": routes,
    }
    return AUTH_FORBIDDEN.event(payload, refusals.by)
