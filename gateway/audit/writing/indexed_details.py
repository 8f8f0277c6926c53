"""The parts of a verdict's metadata that are indexed like fields.

Each has few values, and no agent can add to them. That rules out `host`: a refused request can name any.
"""

from collections.abc import Mapping
from typing import Any

from gateway.audit.events.actions import ACTION_AUTHORIZED, ACTION_DENIED, ACTION_PROPOSED
from gateway.audit.events.base import names

# Each request leaves exactly one of these.
VERDICTS = names(ACTION_AUTHORIZED, ACTION_DENIED, ACTION_PROPOSED)

# Columns of `facets`, by their path in a record.
DETAILS = {
    "metadata.method": "method",
    "metadata.code": "code",
    "metadata.decision.rule": "rule",
    "metadata.decision.risk.level": "risk_level",
    "metadata.decision.risk.score": "risk_score",
}
_NOTHING: dict[str, Any] = {}


def details_of(type: str, metadata: Mapping[str, Any] | None) -> tuple[Any, ...]:
    """Returns the values in the order of DETAILS, or an empty tuple for an event that is no verdict."""
    if type not in VERDICTS:
        return ()
    metadata = metadata or _NOTHING
    decision = metadata.get("decision") or _NOTHING
    risk = decision.get("risk") or _NOTHING
    return (
        metadata.get("method"),
        metadata.get("code"),
        decision.get("rule"),
        risk.get("level"),
        risk.get("score"),
    )
