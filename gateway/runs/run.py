"""An open run, and what its agent says at its start and at its end."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar, cast

import msgspec
from msgspec import Meta

from gateway.audit.event import Event
from gateway.audit.events.base import EventType
from gateway.audit.events.lookup import as_event_type
from gateway.audit.events.runs import RunEnd, RunStart
from gateway.config.runs import BudgetAmounts
from gateway.runs.outcome import MAX_TEXT, check_outcome
from gateway.util.ids import new_id

TriggerType = Literal["manual", "scheduled", "event", "api", "webhook", "agent_to_agent"]
FinalStatus = Literal["completed", "failed", "cancelled", "timeout", "limit_exceeded", "policy_denied"]
RunStatus = Literal["pending", "running", FinalStatus]

RUN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:@+=-]{0,127}")
# Ids of this form come only from the gateway, so one that is not open has ended.
ISSUED_ID = re.compile(r"run_[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}")

_END = r"$(?!\n)"  # in Python, `$` alone lets a final newline pass
RUN_ID_PATTERN = f"^{RUN_NAME.pattern}{_END}"
TRACE_ID_PATTERN = "^[0-9a-f]{32}" + _END
HASH_PATTERN = "^([a-z0-9-]{1,16}:)?[0-9a-fA-F]{32,128}" + _END

RunId = Annotated[str, Meta(pattern=RUN_ID_PATTERN)]
TraceId = Annotated[str, Meta(pattern=TRACE_ID_PATTERN)]
Label = Annotated[str, Meta(min_length=1, max_length=256)]
Hash = Annotated[str, Meta(pattern=HASH_PATTERN, description="In hex")]
P = TypeVar("P", RunStart, RunEnd)


def new_run_id() -> str:
    return f"run_{new_id()}"


class _Stated(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What a caller states. It is recorded as said: the gateway cannot check it."""


class Trigger(_Stated, frozen=True, kw_only=True):
    type: TriggerType
    source: Label | None = None
    payload_hash: Hash | None = None


class Opening(_Stated, frozen=True, kw_only=True):
    agent_id: Label | None = None
    """The run's agent. An agent that opens its own run need not name itself."""
    agent_version: Label | None = None
    """The agent's version, if it is not the registered one."""
    project: Label | None = None
    """A label for the run. By default it is the agent's project."""
    user_id: Label | None = None
    """The person on whose behalf the agent works."""
    trace_id: TraceId | None = None
    """The trace that the run belongs to."""
    parent_run_id: RunId | None = None
    """The run that caused this one."""
    trigger: Trigger = Trigger(type="api")
    """What set the run off."""
    confined: bool = False
    """Whether the agent is in a sandbox, on the word of whoever opens the run."""
    input_hash: Hash | None = None
    timeout_seconds: Annotated[int, Meta(ge=1, le=366 * 86400)] | None = None
    """How long the run may last. By default that is `runs.timeout`."""
    budget: BudgetAmounts | None = None
    """A budget for this run, which holds beside those of the config."""


class Artifact(_Stated, frozen=True, kw_only=True):
    name: Label
    hash: Hash | None = None
    signature: Annotated[str, Meta(max_length=1024)] | None = None
    signer: Label | None = None


class Ending(_Stated, frozen=True, kw_only=True):
    status: FinalStatus | None = None
    """How the run ended. By default it failed if it has an error or an exit code other than 0."""
    outcome: Annotated[str, Meta(max_length=MAX_TEXT)] | dict[str, Any] | None = None
    """What came of it, in words or as an object."""
    error: Annotated[str, Meta(max_length=1024)] | None = None
    """Why it failed."""
    exit_code: Annotated[int, Meta(ge=-(2**31), le=2**32)] | None = None
    """The program's exit code."""
    output_hash: Hash | None = None
    peak_memory_bytes: Annotated[int, Meta(ge=0, le=2**53)] | None = None
    """The most memory that it used."""
    artifacts: Annotated[tuple[Artifact, ...], Meta(max_length=16)] = ()
    """What it produced."""

    def __post_init__(self) -> None:
        if isinstance(self.outcome, dict):
            check_outcome(self.outcome)

    @property
    def stated_status(self) -> FinalStatus:
        return self.status or ("failed" if self.error or self.exit_code else "completed")


class RunRefusal(msgspec.Struct, frozen=True, kw_only=True):
    """A run's requests that were refused alike."""

    code: str | None
    host: str | None
    reason: str | None  # of the newest
    count: int


class Run(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    id: str
    agent_id: str
    owner_id: str | None = None
    tenant_id: str | None = None
    trace_id: str | None = None
    started_at: datetime
    expires_at: datetime
    budget: BudgetAmounts | None = None
    # What runs are looked up by. Its start and its end both record these, so that either can be filtered.
    labels: dict[str, Any] = {}
    # The runs whose tokens opened this one. It spends from their budgets too, and ends with them.
    within: tuple[str, ...] = ()
    # Its end is on record. It is kept until it expires, so that its requests go on being refused.
    over_budget: bool = False
    share_id: str | None = None  # the share that let a user other than the owner open it. It ends with that

    @property
    def key(self) -> str:
        return run_key(self.agent_id, self.id)

    @property
    def named_by_header(self) -> bool:
        return not ISSUED_ID.fullmatch(self.id)

    def event(self, template: Event, type: EventType[P], metadata: P) -> Event:
        """Builds an event about this run, with its labels. `type` may also be the name of a type."""
        return as_event_type(type).event(
            cast(P, {**self.labels, **metadata}),
            template,
            agent_id=self.agent_id,
            owner_id=self.owner_id,
            tenant_id=self.tenant_id,
            resource_type="run",
            resource_id=self.id,
            run_id=self.id,
            trace_id=self.trace_id,
            outcome="success" if metadata.get("status", "completed") == "completed" else "failure",
        )


def run_key(agent_id: str, run_id: str) -> str:
    """Gives the key under which a run is stored. It has the agent, because two may choose the same run id."""
    return f"{agent_id}/{run_id}"
