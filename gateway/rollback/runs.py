"""The rule for runs."""

from collections.abc import Sequence
from datetime import UTC, datetime

from msgspec.structs import replace

from gateway.audit.events.base import names, payload_of
from gateway.audit.events.runs import RUN_RESUMED, RUN_STARTED, RunEnd, RunLabels, RunStart
from gateway.audit.queries.records import Record
from gateway.rollback.state import StoredState, agent_named
from gateway.runs.run import ISSUED_ID, RUN_NAME, Run, run_key

STARTS = names(RUN_STARTED, RUN_RESUMED)
LABELS = tuple(RunLabels.__annotations__)


def replay_run(state: StoredState, records: Sequence[Record]) -> None:
    last = records[-1]
    agent_id, id = agent_named(state, last.agent_id or ""), last.run_id or ""
    if not RUN_NAME.fullmatch(id):
        return  # the log has masked the name, which its agent chose and can as well replace
    key = run_key(agent_id, id)
    stored = state.get("runs", key, Run)
    run = stored or _reopened(agent_id, records)
    if last.type in STARTS:
        result = "open"
        if run is None and ISSUED_ID.fullmatch(id):
            state.lost("run", key, "its token no longer works: start another")
    elif last.actor_type == "system" and payload_of(last, RunEnd).get("status") == "limit_exceeded":
        run, result = run and replace(run, over_budget=True), "over its budget"
    else:
        run, result = None, "ended"
    if run == stored:
        return
    if run:
        state.put("runs", key, run)
    else:
        state.delete("runs", key)
    state.repaired("run", key, result)


def _reopened(agent_id: str, records: Sequence[Record]) -> Run | None:
    """Rebuilds an unexpired run that a header names, which would otherwise open afresh with nothing spent."""
    start = next((record for record in reversed(records) if record.type in STARTS), None)
    stated = payload_of(start, RunStart) if start else RunStart()
    if start is None or "expires_at" not in stated or ISSUED_ID.fullmatch(start.run_id or ""):
        return None
    run = Run(
        id=start.run_id or "",
        agent_id=agent_id,
        owner_id=start.owner_id,
        tenant_id=start.tenant_id,
        started_at=datetime.fromisoformat(stated["started_at"]),
        expires_at=datetime.fromisoformat(stated["expires_at"]),
        labels={name: stated.get(name) for name in LABELS},
    )
    return run if run.expires_at > datetime.now(UTC) else None
