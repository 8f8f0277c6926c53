"""Asks a person about a host: one approval for all of a run's requests to it, however many wait.

An answer is for one agent, host and port. It lasts for the run, or for `approvals.use_within` if there is
none. A denial lasts likewise, or for `approvals.remember_denial`. A write to a host that is allowed for reads
asks again.
"""

import asyncio
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from weakref import WeakValueDictionary

from msgspec.structs import replace

from gateway.approvals.allowance import HostAllowance, HostNeed, HostQuestion
from gateway.approvals.approval import Approval, Subject
from gateway.approvals.approvals import RETRY_AFTER_HOLD, RETRY_WITHOUT_HOLD, Approvals
from gateway.approvals.grant import Grant, refusal_for
from gateway.audit.event import Event
from gateway.config.hosts import join_authority
from gateway.config.unknown_hosts import UNKNOWN_HOSTS
from gateway.errors import GatewayError
from gateway.policy.action import Action
from gateway.policy.decision import ApprovalTerms, Decision
from gateway.policy.sentences.sentence import Phrase, Sentence

RULE = "builtin:unknown_host"
MAX_PENDING = 10  # of one agent, and at most half of `approvals.max_open_per_agent`


class HostQuestions:
    def __init__(self, approvals: Approvals) -> None:
        self._store = approvals.store
        self._approvals = approvals
        self._allowances = approvals.allowances
        self._links = approvals.links
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()  # by agent
        # An allowance for reads releases the reads that wait behind a question about a write.
        approvals.allowances.stored.watch(lambda _key, _old, _new: approvals.holds.wake_all())

    def ensure_may_ask(self, need: HostNeed) -> None:
        """Raises if the person has said no already, or has too many of this agent's hosts to answer."""
        reading = replace(need, access="read")
        if need.access == "write" and any(each.refuses_writes for each in self._allowances.covering(reading)):
            raise GatewayError(
                "APPROVAL_DENIED",
                f"A person allowed only reads from {need.authority}, and this request is no plain read. "
                f"Do not send it again, unless they run `gateway allow {need.authority}`.",
                host=need.host,
                rule=RULE,
            )
        if approval := self._standing(need):
            if approval.status == "denied":
                raise self._refusal(approval, 0)
            return
        limit = max(1, min(MAX_PENDING, self._store.settings.max_open_per_agent // 2))
        of_agent = self._store.of_agent(need.agent_id)
        if sum(each.host is not None and each.status == "pending" for each in of_agent) >= limit:
            raise GatewayError(
                "LIMIT_EXCEEDED",
                f"{limit} hosts wait for an answer already, so nobody was asked about {need.authority}. Try "
                f"again when they are answered, or ask the user to run `gateway allow {need.authority}`.",
                limit="hosts_waiting",
                host=need.host,
            )

    async def ask(
        self,
        need: HostNeed,
        is_allowed: Callable[[], object],
        action: Action,
        decision: Decision,
        body_sha256: str,
        body_size: int,
        template: Event,
    ) -> None:
        """Returns once `is_allowed` holds. Raises APPROVAL_PENDING, APPROVAL_DENIED or LIMIT_EXCEEDED."""
        store, holds = self._store, self._approvals.holds
        store.control.ensure_fresh()
        seconds = 0 if holds.closed or holds.count >= store.settings.max_held else store.settings.hold
        while not is_allowed():  # goes round again for a write that waited behind a question about a read
            async with self._locks.setdefault(need.agent_id, asyncio.Lock()):
                if is_allowed():
                    return
                self.ensure_may_ask(need)
                approval = self._standing(need) or await self._open(
                    need, action, decision, body_sha256, body_size, template
                )
            if approval is None:
                continue
            with holds.join(approval.id, seconds, None, shared=True) as hold:
                while not is_allowed():
                    approval = store.stored.get(approval.id) or approval
                    if approval.status in ("granted", "used"):
                        break
                    if hold.is_over or approval.status != "pending":
                        raise self._refusal(approval, RETRY_AFTER_HOLD if seconds else RETRY_WITHOUT_HOLD)
                    await hold.wait()

    async def use(self, need: HostNeed, allowance: HostAllowance, template: Event) -> Grant | None:
        """Marks the approval behind an allowance as used, if this is the first request under it."""
        for each in self._store.of_agent(need.agent_id):
            if each.status == "granted" and each.host and each.host.allowance_id == allowance.id:
                return await self._approvals.use(each.id, template)
        return None

    def _standing(self, need: HostNeed) -> Approval | None:
        return self._store.standing(need.agent_id, _binding(need))

    async def _open(
        self,
        need: HostNeed,
        action: Action,
        decision: Decision,
        body_sha256: str,
        body_size: int,
        template: Event,
    ) -> Approval | None:
        subject = Subject(
            agent_id=need.agent_id,
            owner_id=need.owner_id,
            tenant_id=need.tenant_id,
            service=UNKNOWN_HOSTS,
            rules=(RULE,),
            approvers=(),
            quorum=1,
            on_timeout="deny",
        )
        verb = "read from" if need.access == "read" else "write to"
        reason = f"Nobody has allowed this agent to {verb} this host. It gets no credential"
        run_id = need.run_ids[-1] if need.run_ids else None
        question = HostQuestion(host=need.host, port=need.port, access=need.access, run_id=run_id)
        look_alike = look_alike_warning(need.host)
        phrases = (
            Phrase(f"{need.agent_id} wants to {verb} the host "),
            Phrase(self._approvals.masked(need.authority), "agent"),
            *[Phrase(" (an international name, which may imitate another)")] * bool(look_alike),
        )
        sentence = Sentence(phrases=phrases, plain=True)

        def about_host(approval: Approval) -> Approval:
            scope = "The answer is for this host and port, and covers later requests than the one shown."
            warnings = (*filter(None, [look_alike]), scope, *approval.request.warnings)
            request = replace(approval.request, warnings=warnings)
            return replace(approval, host=question, summary=str(sentence), sentence=sentence, request=request)

        asking = replace(decision, rule=RULE, rules=(RULE,), reason=reason, approval=ApprovalTerms())
        return await self._approvals.open(
            subject, _binding(need), action, asking, body_sha256, body_size, template, about_host
        )

    def _refusal(self, approval: Approval, retry_after: int) -> GatewayError:
        """The usual refusal, in words about the host."""
        assert approval.host is not None
        link, host = self._links.approval(approval.id), join_authority(approval.host.host, approval.host.port)
        usual = refusal_for(approval, link, retry_after)
        message = usual.message
        if approval.status == "pending":
            message = (
                f"A person has to allow the host {host} first, so this request was not sent. Send it again "
                f"once they have answered at {link} or have run `gateway allow {host}`."
            )
        elif approval.status == "denied":
            message = f"A person refused the host {host}. Do not call it again in this run."
            message += f" The reason given: {approval.last_reason}" if approval.last_reason else ""
        return GatewayError(
            usual.code, message, headers=usual.headers, host=approval.host.host, **usual.details
        )


def look_alike_warning(host: str) -> str | None:
    """For an international name: how a browser would show it, and what its foreign characters are."""
    labels = host.split(".")
    if not any(label.startswith("xn--") for label in labels):
        return None
    for at, label in enumerate(labels):
        if label.startswith("xn--"):
            with suppress(UnicodeError):
                labels[at] = label[4:].encode().decode("punycode")
    shown = "".join(each if each.isprintable() else "?" for each in ".".join(labels))
    foreign = [
        unicodedata.name(each, "an unnamed character") for each in dict.fromkeys(shown) if ord(each) > 127
    ]
    holds = f", with {', '.join(foreign[:3])}" if foreign else ""
    return f"{host} is an international name. It reads as {shown}{holds}, and may imitate another host."


def _binding(need: HostNeed) -> str:
    """A nested run shares the outermost one's question, so that opening one does not undo a no."""
    parts = ("host", need.agent_id, need.owner_id, need.tenant_id, need.host, need.port, need.run_ids[-1:])
    return sha256(repr(parts).encode()).hexdigest()
