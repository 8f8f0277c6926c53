"""The rule for the pins of MCP tools. Each record holds the whole pin, but for its definitions' text."""

from collections.abc import Sequence
from datetime import datetime

from msgspec.structs import replace

from gateway.approvals.tool_pins import Definition, ToolPin
from gateway.audit.events.base import payload_of
from gateway.audit.events.mcp import ToolState
from gateway.audit.queries.records import Record
from gateway.rollback.state import StoredState


def replay_pin(state: StoredState, records: Sequence[Record]) -> None:
    last = records[-1]
    id, logged = last.resource_id or "", payload_of(last, ToolState)
    stored = state.get("tool_pins", id, ToolPin)
    accepted, digest = logged.get("accepted"), logged.get("pending")
    if accepted is None or "tool" not in logged:
        return
    if stored and (list(stored.accepted), stored.pending and stored.pending.digest) == (accepted, digest):
        return
    owner_id = logged.get("scope_owner")
    pin = stored or ToolPin(
        id=id,
        service=last.service or "",
        owner_id=owner_id,
        tenant_id=last.tenant_id if owner_id else None,
        tool=logged["tool"],
        accepted=(),
        before="",
    )
    pin = replace(
        pin,
        accepted=tuple(accepted),
        before=logged.get("before") or pin.before,
        pending=Definition(digest, logged.get("after") or "") if digest else None,
        changed_at=datetime.fromisoformat(last.timestamp) if digest else None,
    )
    state.put("tool_pins", id, pin)
    state.repaired("tool", id, "changed" if digest else "pinned")
