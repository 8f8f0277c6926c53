"""Adds to a report what makes it evidence: its scope, its author and the log's signed checkpoints.

The checkpoints are taken after the events were read, so `gateway audit verify --checkpoint` with one's `note`
shows that the log still holds those events. The report itself is not signed.
"""

import json
from datetime import UTC, datetime

import msgspec

from gateway.audit.proving.notes import Checkpoint, to_base64
from gateway.audit.queries.records import EventFilter, Records
from gateway.audit.queries.shared_visibility import shared_agents
from gateway.investigation.reports.report import CitedCheckpoint, Contents, Report


async def cited(
    records: Records, events: EventFilter, contents: Contents, *, name: str, title: str, author: str
) -> Report:
    """Gives the contents as a report that cites the current checkpoint of each log.

    Call it after reading the events, so that the checkpoints cover every one of them.
    """
    checkpoints = []
    for log in [events.log] if events.log else await records.logs():
        note = (await (await records.chain(log)).head()).checkpoint
        tree = Checkpoint.read(note)
        checkpoints.append(
            CitedCheckpoint(log=log, size=tree.size, root_hash=to_base64(tree.root), note=note)
        )
    now = datetime.now(UTC)
    return Report(
        **msgspec.structs.asdict(contents),
        name=name,
        title=title,
        start_time=events.start_time,
        end_time=min(events.end_time or now, now),
        scope=scope_of(events),
        generated_at=now,
        generated_by=author,
        checkpoints=checkpoints,
    )


def scope_of(events: EventFilter) -> dict[str, str]:
    """Gives a filter's conditions as text, by field. The times are left out."""
    scope: dict[str, str] = {field: ", ".join(values) for field, values in events.matches().items()}
    scope |= {f"metadata.{path}": json.dumps(values) for path, values in events.metadata.items()}
    others = {name: getattr(events, name) for name in ("log", "start_seq", "end_seq", "pseudonym")}
    limits = {f"visible_to_{name}": id for name, id in msgspec.structs.asdict(events.visibility).items()}
    limits["visible_to_shared"] = (
        ", ".join(agent_id for agent_id, _ in shared_agents(events.visibility)) or None
    )
    scope |= events.description
    return scope | {name: str(value) for name, value in (others | limits).items() if value is not None}
