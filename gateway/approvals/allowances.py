"""Keeps the allowed hosts in control state: gives, finds, takes back and prunes them."""

from collections.abc import Callable, Iterator
from datetime import timedelta

from msgspec.structs import replace

from gateway.approvals.allowance import HostAllowance, HostNeed, HostQuestion, Lasting, OpenRun
from gateway.approvals.approval import Answer, Approval
from gateway.approvals.store import ApprovalStore, utc_now
from gateway.audit.event import Event
from gateway.audit.events.approvals import APPROVAL_GRANTED
from gateway.audit.events.hosts import HOST_ALLOWED, HOST_REVOKED
from gateway.control.change import Change
from gateway.errors import GatewayError
from gateway.identity.departures import Departure
from gateway.identity.principal import Principal
from gateway.identity.scopes import Scope
from gateway.identity.shared_access import AgentShare
from gateway.policy.operation import Access
from gateway.util.ids import new_id

MAX_PER_PERSON = 5000


class HostAllowances:
    def __init__(self, approvals: ApprovalStore) -> None:
        self.stored = approvals.control.collection("allowed_hosts", HostAllowance)
        # By agent and run id. It is set once runs are tracked.
        self.open_run: Callable[[str, str], OpenRun | None] = lambda _agent_id, _run_id: None
        self._approvals = approvals
        self._by_host = self.stored.grouped_by(lambda allowance: allowance.index_key)

    # For requests

    def run_ids(self, agent_id: str, run_id: str | None) -> tuple[str, ...]:
        run = self.open_run(agent_id, run_id) if run_id else None
        return run.ids if run else ()

    def covering(self, need: HostNeed) -> Iterator[HostAllowance]:
        """Yields the allowances in force that let this request through."""
        return (each for each in self.naming(need.host) if each.covers(need) and self.is_in_force(each, need))

    def naming(self, host: str) -> Iterator[HostAllowance]:
        """Yields those that may be for this host, by its name or a wildcard, whoever they are for."""
        yield from self._by_host.get(host, {}).values()
        while host := host.partition(".")[2]:
            yield from self._by_host.get(f"*.{host}", {}).values()

    def is_in_force(self, allowance: HostAllowance, need: HostNeed) -> bool:
        """An allowance counts only while the person who gave it could give it to this agent again.

        Agents depend on it, so it outlasts an outage of the identity provider.
        """
        maker = self._approvals.last_known(allowance.made_by)
        if maker is None or not maker.has(Scope.APPROVALS_DECIDE):
            return False
        if not allowance.could_come_from(maker, need.owner_id, need.tenant_id):
            return False
        if self._approvals.config.current.unknown_hosts == "deny":
            return allowance.overrides_deny and maker.has(Scope.ADMIN) and not self._has_ended(allowance)
        return not self._has_ended(allowance)

    # For people

    def visible_to(self, principal: Principal) -> list[HostAllowance]:
        return [
            each for each in self.stored.values() if each.concerns(principal) and not self._has_ended(each)
        ]

    async def allow(
        self, principal: Principal, allowance: HostAllowance, reason: str | None, by: Event
    ) -> HostAllowance:
        """Stores an allowance that nobody asked for, and grants the pending approvals that it answers."""
        if self._approvals.config.current.unknown_hosts == "deny" and not allowance.overrides_deny:
            raise GatewayError(
                "INSUFFICIENT_SCOPE",
                "The config has `unknown_hosts: deny`, so only an admin can allow a host.",
                required_scope=str(Scope.ADMIN),
            )
        answer = Answer(
            user_id=principal.id,
            verdict="approve",
            at=allowance.created_at,
            reason=reason,
            key_made_by=principal.key_made_by,
        )
        async with self._approvals.control.change() as change:
            self._add(change, allowance, answer, by)
        return allowance

    def grant(
        self, change: Change, approval: Approval, lasts: Lasting | None, access: Access | None, by: Event
    ) -> Approval:
        """Grants an approval about a host, whose last answer approves it, and stores the allowance.

        What the answer leaves open is as narrow as lets the held request through: its run and its access.
        """
        question, answer = approval.host, approval.answers[-1]
        assert question is not None and answer.user_id is not None
        if lasts and answer.window_seconds:
            raise GatewayError("VALIDATION_ERROR", "Give `lasts` or `window`, not both.", field="window")
        run_id = question.run_id if self.run_of(approval) else None
        if lasts == "run" and run_id is None:
            message = "This request has no run that is still open. Allow the host always, or for a window."
            raise GatewayError("CONFLICT", message, status=approval.status)
        seconds = answer.window_seconds or (None if lasts or run_id else self._approvals.settings.use_within)
        allowance = HostAllowance(
            id=new_id(),
            host=question.host,
            port=question.port,
            access=access or question.access,
            agent_id=approval.agent_id,
            owner_id=approval.owner_id,
            tenant_id=approval.tenant_id,
            run_id=None if lasts == "always" or seconds else run_id,
            expires_at=answer.at + timedelta(seconds=seconds) if seconds else None,
            refuses_writes=(question.access, access) == ("write", "read"),
            made_by=answer.user_id,
            created_at=answer.at,
        )
        granted = self._granted(change, approval, allowance, by)
        self._add(change, allowance, answer, by, answered=approval.id)
        return granted

    def run_of(self, approval: Approval) -> OpenRun | None:
        """The run that an approval about a host was asked in, while it is open."""
        run_id = approval.host and approval.host.run_id
        return self.open_run(approval.agent_id, run_id) if run_id else None

    def given_by(self, approval: Approval, principal: Principal) -> HostAllowance | None:
        """The allowance that granted this approval, if it still stands and this caller may take it back."""
        allowance = self.stored.get(approval.host.allowance_id or "") if approval.host else None
        return allowance if allowance and allowance.concerns(principal) else None

    async def revoke(self, principal: Principal, id: str, reason: str | None, by: Event) -> None:
        async with self._approvals.control.change(takes_access_away=True) as change:
            allowance = self.stored.get(id)
            if allowance is None or not allowance.concerns(principal):
                raise GatewayError("NOT_FOUND", "You have no allowed host with this id.")
            self.remove(change, allowance, reason, by)

    def remove(self, change: Change, allowance: HostAllowance, reason: str | None, by: Event) -> None:
        if not change.deletes(self.stored, allowance.id):
            change.delete(self.stored, allowance.id)
            change.record(allowance.event(HOST_REVOKED, by, reason))

    def end_for_share(self, change: Change, by: Event, share: AgentShare, cause: str) -> None:
        for each in self.stored.values():
            if (each.agent_id, each.made_by) == (share.agent_id, share.user_id):
                self.remove(change, each, f"It ended because {cause}.", by)

    def end_for_departure(self, change: Change, by: Event, departure: Departure) -> None:
        """Takes back what was allowed for or by someone who leaves, so that no namesake inherits it."""
        for each in self.stored.values():
            is_users = departure.user_id is not None and departure.user_id in (each.owner_id, each.made_by)
            if is_users or each.agent_id in departure.agent_ids:
                self.remove(change, each, f"It ended because {departure.reason}.", by)

    async def prune(self) -> None:
        if any(map(self._has_ended, self.stored.values())):
            async with self._approvals.control.change() as change:
                for allowance in filter(self._has_ended, self.stored.values()):
                    change.delete(self.stored, allowance.id)

    def _add(
        self, change: Change, allowance: HostAllowance, answer: Answer, by: Event, answered: str | None = None
    ) -> None:
        if sum(each.made_by == allowance.made_by for each in self.stored.values()) >= MAX_PER_PERSON:
            message = f"You have allowed {MAX_PER_PERSON} hosts. Remove some with `gateway allow --remove`."
            raise GatewayError("LIMIT_EXCEEDED", message)
        for earlier in self._by_host.get(allowance.index_key, {}).values():
            if earlier.target == allowance.target:
                self.remove(change, earlier, "A new allowance replaces it.", by)
        change.put(self.stored, allowance.id, allowance)
        change.record(allowance.event(HOST_ALLOWED, by, answer.reason))
        for other in self._approvals.stored.values():
            if other.host and other.id != answered and other.status == "pending":
                need = self._need_of(other, other.host)
                if allowance.covers(need) and self.is_in_force(allowance, need):
                    self._granted(change, other.answered(answer), allowance, by)

    def _granted(self, change: Change, approval: Approval, allowance: HostAllowance, by: Event) -> Approval:
        assert approval.host is not None
        granted = replace(
            approval.granted(approval.updated_at, self._approvals.settings.use_within),
            host=replace(approval.host, allowance_id=allowance.id),
            binding="",  # only the allowance lets requests through, and without it they ask anew
        )
        event = granted.event(APPROVAL_GRANTED, by, reason=granted.last_reason, allowance_id=allowance.id)
        self._approvals.save(change, granted, event)
        return granted

    def _need_of(self, approval: Approval, question: HostQuestion) -> HostNeed:
        return HostNeed(
            host=question.host,
            port=question.port,
            access=question.access,
            agent_id=approval.agent_id,
            owner_id=approval.owner_id,
            tenant_id=approval.tenant_id,
            run_ids=self.run_ids(approval.agent_id, approval.run_id),
        )

    def _has_ended(self, allowance: HostAllowance) -> bool:
        if allowance.run_id and not self.open_run(allowance.agent_id or "", allowance.run_id):
            return True
        return allowance.expires_at is not None and allowance.expires_at <= utc_now()
