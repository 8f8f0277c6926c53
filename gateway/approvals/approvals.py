"""The agent's side of approvals: opens one for a request, holds the request, and uses its grant once.

A request whose client has left is never sent, and of several held copies the newest uses the grant. A
credential that is known to be missing is reported before anyone is asked. A failure that shows only when the
secret is fetched comes after the grant is spent.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from weakref import WeakValueDictionary

import msgspec

from gateway.approvals.allowances import HostAllowances
from gateway.approvals.approval import Approval, Subject
from gateway.approvals.binding import binding_of
from gateway.approvals.cancellations import call_made, calls_cancelled
from gateway.approvals.demands import Demands
from gateway.approvals.grant import ApprovalProgress, Grant, progress_of, refusal_for
from gateway.approvals.holds import Holds
from gateway.approvals.links import Links
from gateway.approvals.narrator import LookUp, Narrator, without_tokens
from gateway.approvals.outline import Outline, outline_of
from gateway.approvals.preview import OwnersMask, Preview, view_of
from gateway.approvals.rejoined import RejoinedApprovals
from gateway.approvals.revealing import RevealedViews
from gateway.approvals.shown import as_recorded
from gateway.approvals.store import ApprovalStore, utc_now
from gateway.audit.event import Event
from gateway.audit.events.approvals import (
    APPROVAL_REQUESTED,
    APPROVAL_USED,
    APPROVAL_WINDOW_USED,
    ApprovalDetails,
)
from gateway.audit.times import format_time
from gateway.errors import GatewayError
from gateway.identity.acting import ActingAgent
from gateway.network.messages import header_value
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.judge import Judge
from gateway.policy.operation import Operation
from gateway.policy.policy import Policy
from gateway.policy.sentences.sentence import Sentence
from gateway.util.ids import new_id

logger = logging.getLogger(__name__)

PREVIEW_THREADS = 2
# Seconds. A request that comes again is held again; where it would not be, the client must do the waiting.
RETRY_AFTER_HOLD = 1
RETRY_WITHOUT_HOLD = 10


class Approvals:
    def __init__(
        self, store: ApprovalStore, links: Links, mask: OwnersMask, revealed: RevealedViews, judge: Judge
    ) -> None:
        self.holds = Holds()
        self.rejoined = RejoinedApprovals()
        self.allowances = HostAllowances(store)
        self.store = store
        self.links = links
        self._mask = mask
        self._revealed = revealed
        self._judge = judge
        self._threads = ThreadPoolExecutor(PREVIEW_THREADS, "preview")
        self.narrator = Narrator(judge, mask, self._threads)
        self._preview_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()  # by agent
        store.stored.watch(lambda key, _old, _new: self.holds.wake(key))

    async def obtain(
        self,
        action: Action,
        decision: Decision,
        body_sha256: str,
        body_size: int,
        template: Event,
        ensure_sendable: Callable[[], None],
        look_up: LookUp | None = None,
    ) -> Grant:
        """Gives the grant that lets this request be sent, opening an approval and waiting for it if need be.

        Raises APPROVAL_PENDING, APPROVAL_DENIED or LIMIT_EXCEEDED. `ensure_sendable` must raise if the
        request would fail anyway. Then nobody is asked, and no grant is used.
        """
        store = self.store
        store.control.ensure_fresh()
        subject = _subject_of(action, decision, store)
        identity = subject, body_sha256, decision.body_identity, store.settings.ignore_headers
        if "multipart/" in (header_value(action.headers, "content-type") or "").lower():
            binding = await self._judge.compute(_binding, action, *identity)  # which hashes each part
        else:
            binding = _binding(self._judge.policy, action, *identity)
        while True:  # goes round again only if another request, or the clock, got in between
            ensure_sendable()
            approval = store.standing(subject.agent_id, binding)
            if approval is None:
                if grant := await self._use_window(subject, binding, template):
                    return grant
                # One preview at a time for each agent, so that a flood of its own delays no other agent.
                async with self._preview_locks.setdefault(subject.agent_id, asyncio.Lock()):
                    if store.standing(subject.agent_id, binding):
                        continue
                    opened = await self.open(
                        subject, binding, action, decision, body_sha256, body_size, template, look_up=look_up
                    )
                if opened:
                    return await self._hold(opened, action, decision, template, ensure_sendable)
            elif store.has_lapsed(approval):
                await store.settle()
            elif approval.status != "granted":
                return await self._hold(approval, action, decision, template, ensure_sendable)
            elif grant := await self.use(approval.id, template):
                return grant

    async def open(
        self,
        subject: Subject,
        binding: str,
        action: Action,
        decision: Decision,
        body_sha256: str,
        body_size: int,
        template: Event,
        amended: Callable[[Approval], Approval] = lambda approval: approval,
        look_up: LookUp | None = None,
    ) -> Approval | None:
        """Opens an approval that shows this request. Gives None if another answers for it by then."""
        self._check_room(subject.agent_id)  # before the work of a preview
        id = new_id()
        preview, sealed = await self._preview(id, action, decision, body_sha256, body_size)
        patience = self.store.settings.lookup_timeout
        sentence = await self.narrator.sentence(action, decision, look_up if patience else None, patience)
        approval = amended(self._new_approval(id, subject, binding, sentence, decision, preview, template))
        shown: ApprovalDetails = {}
        # The leak guard also finds a key that is escaped, which masking would miss.
        if self.store.settings.record_preview and not action.key_shapes:
            loop = asyncio.get_running_loop()
            shown = await loop.run_in_executor(self._threads, as_recorded, approval, self._revealed.redactor)
        return approval if await self._open(approval, sealed, shown, template) else None

    def masked(self, text: str) -> str:
        """Gives the text without the operator's secrets, and without what looks like a token."""
        return without_tokens(self._mask(text, None))

    def note_cancellations(self, action: Action, decision: Decision) -> None:
        """Ends the hold of each call that this request cancels, as if its client had left."""
        for call in calls_cancelled(action, decision):
            self.holds.end_call(call)

    def status_for(self, agent: ActingAgent, approval_id: str) -> ApprovalProgress:
        approval = self.store.stored.get(approval_id)
        if approval is None or approval.agent_id != agent.id:
            raise GatewayError("NOT_FOUND", "You have no approval with this id. It may have ended long ago.")
        return progress_of(approval)

    def release_holds(self) -> None:
        """Makes every held request answer APPROVAL_PENDING at once, and holds no more.

        Shutdown calls this.
        """
        self.holds.close()

    async def _open(
        self, approval: Approval, sealed: str | None, shown: ApprovalDetails, template: Event
    ) -> bool:
        """Stores a new approval. Gives False if the request has one already, or a window has just opened."""
        store = self.store
        async with store.control.change() as change:
            binding = approval.binding
            if store.standing(approval.agent_id, binding) or store.window_for(approval, binding):
                return False
            self._check_room(approval.agent_id)
            event = approval.event(
                APPROVAL_REQUESTED,
                template,
                reason=approval.reason,
                method=approval.request.method,
                url=approval.request.url,
                body_size=approval.request.body_size,
                body_sha256=approval.request.body_sha256,
                expires_at=format_time(approval.expires_at),
                on_timeout=approval.on_timeout,
                warnings=list(approval.request.warnings) or None,
                shown=shown.get("shown"),
                shown_cut=shown.get("shown_cut"),
            )
            store.save(change, approval, event)
            if sealed:
                self._revealed.keep(change, approval.id, sealed)
        where = {"approval_id": approval.id, "url": self.links.approval(approval.id)}
        logger.info(
            "a request waits for approval",
            extra={"agent": approval.agent_id, "service": approval.service, **where},
        )
        return True

    def _check_room(self, agent_id: str) -> None:
        limit = self.store.settings.max_open_per_agent
        if sum(approval.is_open for approval in self.store.of_agent(agent_id)) >= limit:
            raise GatewayError(
                "LIMIT_EXCEEDED",
                f"You already have {limit} open approvals, so nobody was asked about this request. "
                "Send the approved ones again, or wait until the others are answered.",
                limit="approvals.max_open_per_agent",
            )

    async def _hold(
        self,
        approval: Approval,
        action: Action,
        decision: Decision,
        template: Event,
        ensure_sendable: Callable[[], None],
    ) -> Grant:
        """Waits while the approval is pending, and gives its grant if this request gets to use it.

        Raises APPROVAL_PENDING or APPROVAL_DENIED otherwise.
        """
        store = self.store
        seconds = _or(decision.approval.hold, store.settings.hold)
        if self.holds.closed or self.holds.count >= store.settings.max_held:
            seconds = 0
        if template.run_id and template.run_id != approval.run_id:
            self.rejoined.note(approval.agent_id, template.run_id, approval.id)
        with self.holds.join(approval.id, seconds, call_made(action, decision)) as hold:
            while True:
                if hold.is_over:
                    await store.settle()
                approval = store.stored.get(approval.id) or approval
                if approval.status == "granted" and hold.is_newest:
                    ensure_sendable()
                    if grant := await self.use(approval.id, template):
                        return grant
                    approval = store.stored.get(approval.id) or approval
                if hold.is_over or not approval.is_open:
                    retry_after = RETRY_AFTER_HOLD if seconds else RETRY_WITHOUT_HOLD
                    raise refusal_for(approval, self.links.approval(approval.id), retry_after)
                await hold.wait()

    async def use(self, approval_id: str, template: Event) -> Grant | None:
        """Marks a granted approval as used and gives its grant, or gives None if it cannot be used.

        Changes are serial across the fleet, so exactly one caller finds the grant unused.
        """
        store = self.store
        async with store.control.change() as change:
            approval = store.stored.get(approval_id)
            if approval is None or approval.status != "granted" or store.has_lapsed(approval):
                return None
            used = approval.used(utc_now())
            store.save(change, used, used.event(APPROVAL_USED, template))
        return Grant(used)

    async def _use_window(self, subject: Subject, binding: str, template: Event) -> Grant | None:
        """Gives the grant of a window that covers this request, and spends one use if it has a count."""
        store = self.store
        window = store.window_for(subject, binding)
        if window and window.window_uses_left is not None:
            async with store.control.change() as change:
                window = store.window_for(subject, binding)
                if window and window.window_uses_left is not None:
                    window = window.window_used(utc_now())
                    event = window.event(APPROVAL_WINDOW_USED, template, uses_left=window.window_uses_left)
                    store.save(change, window, event)
        return Grant(window, by_window=True) if window else None

    async def _preview(
        self, id: str, action: Action, decision: Decision, body_sha256: str, body_size: int
    ) -> tuple[Preview, str | None]:
        """Builds the preview away from the event loop, and the encrypted revealed view if that shows more."""
        loop, ignored = asyncio.get_running_loop(), self.store.settings.ignore_headers
        if decision.arguments_left_out:
            outline = await self._judge.workers.run(
                _outline_from_scratch, self._judge.policy, action, body_size, ignored
            )
        else:
            outline = await self._judge.compute(_outline, action, decision.operations, body_size, ignored)

        def views() -> tuple[Preview, str | None]:
            judged = bool(decision.socket_protocol)
            preview = view_of(action, outline, body_sha256, body_size, self._mask, judges_messages=judged)
            if not preview.revealable:
                return preview, None
            revealed = view_of(
                action, outline, body_sha256, body_size, self._mask, revealed=True, judges_messages=judged
            )
            return preview, self._revealed.seal(id, revealed)

        return await loop.run_in_executor(self._threads, views)

    def _new_approval(
        self,
        id: str,
        subject: Subject,
        binding: str,
        sentence: Sentence,
        decision: Decision,
        preview: Preview,
        template: Event,
    ) -> Approval:
        settings, terms, now = self.store.settings, decision.approval, utc_now()
        return Approval(
            **msgspec.structs.asdict(subject),
            id=id,
            summary=str(sentence),
            sentence=msgspec.structs.replace(sentence, warnings=()),
            rule=decision.rule,
            reason=decision.reason,
            risk=decision.risk,
            request=msgspec.structs.replace(preview, warnings=(*sentence.warnings, *preview.warnings)),
            binding=binding,
            run_id=template.run_id,
            action_id=template.action_id,
            created_at=now,
            updated_at=now,
            expires_at=now + timedelta(seconds=_or(terms.expire, settings.expire)),
        )


def _binding(
    _: Policy,
    action: Action,
    subject: Subject,
    body_sha256: str,
    identity: str | None,
    ignored: Sequence[str],
) -> str:
    return binding_of(subject, action, body_sha256, identity, ignored)


def _outline(
    policy: Policy, action: Action, operations: Sequence[Operation], body_size: int, ignored: Sequence[str]
) -> Outline:
    return outline_of(action, operations, body_size, policy.body_limit, ignored)


def _outline_from_scratch(policy: Policy, action: Action, body_size: int, ignored: Sequence[str]) -> Outline:
    return _outline(policy, action, policy.decide(action).operations, body_size, ignored)


def _subject_of(action: Action, decision: Decision, store: ApprovalStore) -> Subject:
    """Leaves out the approvers of other tenants. Raises POLICY_DENIED if too few are left."""
    terms, reachable = decision.approval, (None, action.agent.tenant_id)
    approvers = tuple(sorted({each for each in terms.approvers if store.tenant_of(each) in reachable}))
    if terms.approvers and len(approvers) < terms.quorum:
        reason = (
            f"The rule {decision.rule} names approvers of another tenant, who cannot answer for this agent, "
            "so it cannot be approved"
        )
        raise msgspec.structs.replace(decision, reason=reason).refusal()
    demands = Demands.of(terms)
    return Subject(
        agent_id=action.agent.id,
        owner_id=action.agent.owner_id,
        tenant_id=action.agent.tenant_id,
        service=action.service,
        rules=tuple(sorted(decision.rules or (decision.rule,))),
        approvers=approvers,
        quorum=terms.quorum,
        on_timeout=terms.on_timeout or ("deny" if demands else store.settings.on_timeout),
        demands=demands,
    )


def _or(seconds: float | None, otherwise: float) -> float:
    return otherwise if seconds is None else seconds
