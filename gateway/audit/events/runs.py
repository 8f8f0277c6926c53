"""The events of a run."""

from typing import Any, Literal, TypedDict

from gateway.audit.events.base import EventType


class RunLabels(TypedDict, total=False):
    """What runs are looked up by. A run's start and its end both have these."""

    project: str | None
    """The project that the run belongs to."""
    user_id: str | None
    """The user for whom the run acts. For a shared agent, it is the user who started the run."""
    parent_run_id: str | None
    """The run that started this one."""
    trigger: dict[str, Any]
    """What started the run: a `type` and a `source`."""


class RunStart(RunLabels, total=False):
    """The terms on which a run began."""

    agent_version: str | None
    """The agent's version."""
    mode: str
    """The mode in which the run's requests are handled."""
    confined: bool
    """Whether the caller who opened the run said that the agent is in a sandbox."""
    capabilities: list[str]
    """The capabilities that the run has."""
    input_hash: str | None
    """A hash of the run's input, as the caller gave it."""
    budget: dict[str, Any] | None
    """The run's budget."""
    started_at: str
    """When the run began."""
    expires_at: str
    """When the run ends if nobody finishes it."""


class RunEnd(RunLabels, total=False):
    """How a run ended. Apart from `spent`, the details are as the caller who finished it gave them."""

    status: Literal["completed", "failed", "cancelled", "timeout", "limit_exceeded", "policy_denied"]
    """How it ended. It is `timeout` if nobody finished it in time. It is `limit_exceeded` if its own budget
    refused a request, or if it failed right after another budget did. It is `policy_denied` if it failed
    right after policy or an approver refused a request.
    """
    outcome: str | dict[str, Any]
    """What the run achieved."""
    error: str | None
    """What went wrong."""
    exit_code: int
    """The exit code of the agent's process."""
    output_hash: str
    """A hash of the run's output."""
    peak_memory_bytes: int
    """The most memory that the agent's process used."""
    artifacts: list[dict[str, str]]
    """What the run produced."""
    spent: dict[str, Any]
    """The requests, tokens and cost that the gateway counted. They stay here after the run's requests are
    archived.
    """


RUN_STARTED = EventType("run.started", "lifecycle", RunStart)
"""A run began. If a request opened it with `X-Gateway-Run`, that request's events can come first in
the log.
"""
RUN_RESUMED = EventType("run.resumed", "lifecycle", RunStart)
"""The name of a run that had ended was used again, so the run continues with a fresh budget."""
RUN_FINISHED = EventType("run.finished", "lifecycle", RunEnd)
"""A run ended. The outcome is `failure` unless its status is `completed`."""
RUN_UPDATED = EventType("run.updated", "lifecycle", RunEnd)
"""A caller reported the result of a run that its budget had already ended."""
