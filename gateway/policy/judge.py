"""The policy in force, where its work is done, and the counts behind its rate limits."""

import pickle
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from msgspec.structs import replace

from gateway.identity.acting import ActingAgent
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.policy import Policy
from gateway.policy.workers import Workers
from gateway.ratelimit import Claim, RateLimiter

P = ParamSpec("P")
T = TypeVar("T")
MAX_RETURNED_ARGUMENTS = 32 * 1024  # bytes


class Judge:
    def __init__(self, policy: Policy, limiter: RateLimiter | None = None, workers: int = 1) -> None:
        self.policy = policy  # replaced whole on a reload; the counts go on
        self.workers = Workers(workers)
        self._limiter = limiter or RateLimiter()

    def needs_body(self, action: Action) -> bool:
        return self.policy.needs_body(action)

    def decide(self, action: Action) -> Decision:
        return self.policy.decide(action)

    async def compute(
        self,
        job: Callable[Concatenate[Policy, Action, P], T],
        action: Action,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> T:
        """Calls a module's function that reads the request: at once if that is small, else in a worker."""
        if self.policy.is_quick(action):
            return job(self.policy, action, *args, **kwargs)
        return await self.workers.run(job, self.policy, action, *args, **kwargs)

    async def decide_in_worker(self, action: Action) -> Decision:
        """Its operations come back without their arguments, if those are large."""
        return await self.workers.run(_decide, self.policy, action)

    def ensure_room(self, agent: ActingAgent, service: str) -> None:
        """Raises RATE_LIMIT_EXCEEDED if `count` would for this agent or service. It counts nothing."""
        if claims := self._claims(agent, service):
            self._limiter.ensure_room(claims)

    def count(self, action: Action, decision: Decision) -> None:
        """Counts the request for its agent, service and rules, or raises RATE_LIMIT_EXCEEDED."""
        agent = action.agent
        claims = self._claims(agent, action.service)
        for rule, limit in decision.rate_limits:
            claims.append(Claim(("rule", rule, None if limit.shared else agent.id), limit, f"rule {rule}"))
        if claims:
            self._limiter.take_all(claims)

    def _claims(self, agent: ActingAgent, name: str) -> list[Claim]:
        claims, service = [], self.policy.services.get(name)
        if agent.rate_limit:
            claims.append(Claim(("agent", agent.id), agent.rate_limit, f"agent {agent.id}"))
        if service and service.rate_limit:
            claims.append(Claim(("service", name), service.rate_limit, f"service {name}"))
        return claims


def _decide(policy: Policy, action: Action) -> Decision:
    decision = policy.decide(action)
    if len(pickle.dumps(decision)) <= MAX_RETURNED_ARGUMENTS:
        return decision
    # Unpacking them would cost the event loop as much as parsing the body.
    operations = tuple(replace(operation, arguments={}) for operation in decision.operations)
    return replace(decision, operations=operations, call_id=None)
