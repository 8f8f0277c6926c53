"""Matches an MCP cancellation to the held call that it cancels.

A client of a revision before 2026 gives up on a call by sending a notification, and leaves the call's
connection open.
"""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.network.messages import header_value
from gateway.policy.action import Action
from gateway.policy.decision import Decision

MAX_ID = 200


class CallKey(NamedTuple):
    agent_id: str
    service: str
    session: str
    id: str


def call_made(action: Action, decision: Decision) -> CallKey | None:
    return None if decision.call_id is None else _key(action, decision.call_id)


def calls_cancelled(action: Action, decision: Decision) -> Iterator[CallKey]:
    for operation in decision.operations:
        if operation.name == "notifications/cancelled":
            yield _key(action, operation.arguments.get("requestId"))


def _key(action: Action, id: object) -> CallKey:
    session = header_value(action.headers, "mcp-session-id") or ""
    return CallKey(action.agent.id, action.service, session[:MAX_ID], repr(id)[:MAX_ID])
