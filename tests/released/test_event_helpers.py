"""The released helpers that build an event take the name of its type, as well as the type."""

from datetime import UTC, datetime

import pytest

from gateway.approvals.approval import Approval
from gateway.audit.event import Event
from gateway.audit.events.approvals import APPROVAL_DENIED
from gateway.audit.events.identities import AGENT_UPDATED
from gateway.audit.events.runs import RUN_FINISHED
from gateway.identity.changes import change_event
from gateway.identity.entities import Agent
from gateway.policy.risk import Risk
from gateway.runs.run import Run

NOW = datetime(2026, 3, 1, tzinfo=UTC)
BY_ALICE = Event(type="", actor_type="user", actor_id="alice")


def of_change(type):
    agent = Agent(id="coder", owner_id="alice", created_at=NOW, updated_at=NOW)
    return change_event(BY_ALICE, type=type, before=None, after=agent, reason="why", agent_id="coder")


def of_approval(type):
    approval = Approval(
        agent_id="coder",
        owner_id="alice",
        tenant_id=None,
        service="github",
        rules=("pushes",),
        approvers=(),
        quorum=1,
        on_timeout="deny",
        id="approval-1",
        summary="A push",
        rule="pushes",
        reason="It changes code.",
        risk=Risk.of({"write": 1}),
        request=None,
        binding="",
        created_at=NOW,
        expires_at=NOW,
        updated_at=NOW,
    )
    return approval.event(type=type, by=BY_ALICE, reason="why")


def of_run(type):
    run = Run(id="nightly", agent_id="coder", started_at=NOW, expires_at=NOW)
    return run.event(template=BY_ALICE, type=type, metadata={"reason": "why"})


@pytest.mark.parametrize(
    ("build", "type"), [(of_change, AGENT_UPDATED), (of_approval, APPROVAL_DENIED), (of_run, RUN_FINISHED)]
)
def test_a_name_gives_the_same_event_as_its_type(build, type):
    assert build(type.name) == build(type)


@pytest.mark.parametrize("build", [of_change, of_approval, of_run])
def test_a_name_outside_the_catalogue_is_kept(build):
    event = build("agent.inspected")
    assert (event.type, event.actor_id, event.agent_id) == ("agent.inspected", "alice", "coder")
    assert event.metadata["reason"] == "why"
