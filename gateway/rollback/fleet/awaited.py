"""Decides which gateways a recovery waits for.

A gateway that left cleanly said so in its last commit. Whoever saw that commit has seen all of its changes,
and can report them from memory. A memory does not hold every kind of change, so the commit also names the
last one of another kind. If the restored database has that one, the gateway that left has nothing to add.
"""

from collections.abc import Collection
from contextlib import aclosing

from gateway.audit.archiving.receipts import ARCHIVED
from gateway.audit.events import approvals, configuration, hosts, identities
from gateway.audit.events.base import names
from gateway.audit.events.runs import RUN_FINISHED, RUN_RESUMED, RUN_STARTED, RUN_UPDATED
from gateway.audit.log import AuditLog
from gateway.audit.queries.records import EventFilter
from gateway.identity.declarations import Presence
from gateway.rollback.coverage import RULE_BY_TYPE, RULES
from gateway.rollback.fleet.lost_records import events_lacking
from gateway.rollback.fleet.memory import ENTITIES, Memory
from gateway.rollback.fleet.recovery import REPORTS, Recovery
from gateway.rollback.state import StoredState
from gateway.storage.postgres import Database

_WHOLLY_REMEMBERED = (*ENTITIES, "emergency_stops", "revoked_tokens", "sessions", "oidc_sign_ins")
# A running gateway's memory repairs these, or a recovery ends their subjects anyway.
SHARED_TYPES = frozenset(
    (
        *(type for rule in RULES if rule.collections[0] in _WHOLLY_REMEMBERED for type in rule.types),
        *names(identities.KEY_GENERATED, identities.KEY_ROTATED, identities.KEY_REVOKED),
        *names(identities.AGENT_UNSHARED, hosts.HOST_REVOKED, approvals.SLACK_UNLINKED),
        *names(configuration.SUBSCRIPTION_CREATED, configuration.SUBSCRIPTION_DELETED),
        *names(approvals.APPROVAL_REQUESTED, approvals.APPROVAL_ENDORSED, approvals.APPROVAL_GRANTED),
        *names(approvals.APPROVAL_USED, approvals.APPROVAL_WINDOW_USED, approvals.APPROVAL_EXPIRED),
        *names(approvals.APPROVAL_REVOKED, RUN_STARTED, RUN_RESUMED, RUN_UPDATED, RUN_FINISHED),
    )
)
# An archive may hold a change of any kind.
_UNSHARED = EventFilter(type=(*sorted(RULE_BY_TYPE.keys() - SHARED_TYPES), ARCHIVED))


async def last_unshared_change(log: AuditLog) -> str | None:
    """Gives the id of the log's last change that no other gateway's memory can repair."""
    await log.settled()
    async with aclosing(log.records.scan(_UNSHARED, descending=True)) as newest_first:
        record = await anext(newest_first, None)
    return record.id if record else None


async def known_to_have_left(database: Database, memory: Memory) -> set[str]:
    """Gives the logs of the gateways that have left, and whose every lost change this memory holds."""
    lacking = await events_lacking(database, [id for id in memory.left.values() if id])
    return {origin for origin, id in memory.left.items() if id not in lacking}


def await_gateways(
    state: StoredState, recovery: Recovery, memory: Memory, left: Collection[str]
) -> list[str]:
    """Awaits the gateways that started since the backup, and excuses those in `left`.

    `memory` must come from the history that the database lost. Gives the logs that it has newly excused.
    """
    # Only then does a report end the sessions, runs and shares that its memory lacks.
    may_excuse = recovery.phase == "gathering" and memory.revision > recovery.revision
    excused = []
    for origin, since in memory.joined.items():
        has_reported, stored = (
            state.get(REPORTS, origin, bool),
            state.get("declaring_gateways", origin, Presence),
        )
        is_concerned = has_reported is False or stored is None or stored.since < since
        key = f"declaring_gateways/{origin}"
        # Another report may have known of a later start, or have seen this one end.
        is_outdated = since < recovery.newest.get(key, since) or recovery.excused.get(origin) == since
        if has_reported or is_outdated or not is_concerned:
            continue
        recovery.newest[key] = since
        if may_excuse and origin in left:
            recovery.excused[origin] = since
            if has_reported is False:
                state.delete(REPORTS, origin)
            excused.append(origin)
        else:
            state.put(REPORTS, origin, False)
    return excused
