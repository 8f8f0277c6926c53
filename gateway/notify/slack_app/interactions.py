"""Turns clicks, forms and slash commands into answers and links, as the account's linked user.

A click is refused if it is on a copy of the message, repeats an earlier one, arrives late, or was made on a
message that showed another request. Only the person who clicked sees the refusal.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import msgspec

from gateway.approvals.approval import Approval
from gateway.approvals.demands import says_something
from gateway.approvals.inbox import ApprovalInbox
from gateway.approvals.slack_links import HOW_TO_LINK, SlackAccount, SlackLinks
from gateway.audit.event import Event
from gateway.audit.writing.truncation import Mask
from gateway.control.control import Control
from gateway.errors import GatewayError
from gateway.identity.identities import Identities
from gateway.identity.principal import Principal
from gateway.identity.proof import Refusal
from gateway.identity.scopes import Scope
from gateway.notify.slack_app import blocks
from gateway.notify.slack_app.payloads import Click, Envelope, Intent, SlashCommand, Submission
from gateway.notify.slack_app.posts import Posts
from gateway.notify.slack_app.web_api import SlackError, SlackWebApi

logger = logging.getLogger(__name__)

ACK_WITHIN = 2.0  # Slack waits three seconds
MAX_AT_ONCE = 64
MAX_REMEMBERED = 4096  # clicks
MAX_CLICK_AGE = 120.0  # seconds, which also allows for a wrong clock
MAX_FORM_AGE = 1800.0
FROM_SLACK = Event(type="", source="api", user_agent="Slack")
_FAILED = "The gateway failed, and its log has the cause. Use the console."


@dataclass
class Interactions:
    web: SlackWebApi
    tasks: asyncio.TaskGroup
    control: Control
    inbox: ApprovalInbox
    posts: Posts
    accounts: SlackLinks
    identities: Identities
    mask: Mask
    _running: int = 0
    _seen: dict[Intent, None] = field(default_factory=dict)

    async def handle(self, envelope: Envelope) -> object:
        """Starts the work that an envelope asks for, and gives its acknowledgement's payload in time."""
        try:
            if envelope.type == "slash_commands":
                return await self._on_command(msgspec.json.decode(envelope.payload, type=SlashCommand))
            if envelope.type == "interactive":
                interaction = msgspec.json.decode(envelope.payload, type=Click | Submission)
                if isinstance(interaction, Submission):
                    return await self._on_submission(interaction)
                self._on_click(interaction)
        except (ValueError, msgspec.DecodeError, RecursionError):
            logger.warning("Slack sent an interaction that the gateway does not know")
        return None

    def _on_click(self, click: Click) -> None:
        (action,), container = click.actions, click.container
        if action.action_id not in (blocks.APPROVE, blocks.EXPLAIN, blocks.DENY):
            raise ValueError
        approval_id, _, fingerprint = action.value.partition(" ")
        intent = Intent(
            verb="deny" if action.action_id == blocks.DENY else "approve",
            approval_id=approval_id,
            fingerprint=fingerprint,
            account=click.account,
            channel=container.channel_id,
            ts=container.message_ts if container.type == "message" else "",
            clicked_at=float(action.action_ts),
        )

        is_repeated = intent in self._seen
        self._seen[intent] = None
        if len(self._seen) > MAX_REMEMBERED:
            del self._seen[next(iter(self._seen))]

        async def act() -> str | None:
            if is_repeated:
                return "This click has been dealt with already, and does not count again."
            principal, approval = await self._checked(intent, MAX_CLICK_AGE)
            needs_reason = bool(approval.demands and approval.demands.require_reason)
            if intent.verb == "approve":
                self.inbox.check_approvable(principal, approval)
                if action.action_id == blocks.APPROVE and not needs_reason:
                    return await self._answer(principal, intent, None)
            elif approval.status != "pending":
                return f"This approval is already {approval.status}."
            form = blocks.reason_form(approval, intent, required=intent.verb == "approve")
            await self.web.call("views.open", {"trigger_id": click.trigger_id, "view": form})
            return None

        self._start(act, partial(self._tell, intent))

    async def _on_submission(self, submission: Submission) -> object:
        """Shows a refusal in the form itself, or in the channel if it takes too long for that."""
        intent = msgspec.json.decode(submission.view.private_metadata, type=Intent)
        typed = submission.view.state.values.get(blocks.REASON, {}).get(blocks.REASON)
        reason = self.mask(((typed and typed.value) or "").strip()[: blocks.MAX_REASON]) or None

        async def act() -> str | None:
            if submission.account != intent.account:
                return "This form was opened for someone else."
            if intent.verb == "approve" and not says_something(reason):
                return "Say why you approve."
            principal, _ = await self._checked(intent, MAX_FORM_AGE)
            return await self._answer(principal, intent, reason)

        problem = await self._in_time(act, None, partial(self._tell, intent))
        return problem and {"response_action": "errors", "errors": {blocks.REASON: problem}}

    async def _on_command(self, command: SlashCommand) -> object:
        account = SlackAccount(command.team_id, command.user_id)

        async def act() -> str:
            match command.text.replace("`", "").lower().split():
                case ["link", code]:
                    link = await self.accounts.redeem(code, account, FROM_SLACK)
                    return f"Linked. Your answers here count as those of {link.user_id}."
                case ["unlink"]:
                    ended = await self.accounts.unlink_account(account, FROM_SLACK)
                    return f"You no longer answer as {ended.user_id}." if ended else "You were not linked."
            await self.control.catch_up()
            if self.accounts.of_account(account) is None:
                return f"Your Slack account, {account}, is not linked. {HOW_TO_LINK}"
            return f"You answer as {self.accounts.principal_of(account).id}. To end that: /gateway unlink"

        slow = "This takes longer than Slack waits. Send /gateway in a moment to see how it went."
        return blocks.notice(await self._in_time(act, slow, None) or slow)

    async def _checked(self, intent: Intent, max_age: float) -> tuple[Principal, Approval]:
        """Gives who answers and what, if the button was the gateway's own and still stands. Raises if not."""
        await self.control.catch_up()
        principal = self.accounts.principal_of(intent.account)
        if not principal.has(Scope.APPROVALS_DECIDE):
            raise GatewayError("INSUFFICIENT_SCOPE", f"The user {principal.id} may not answer approvals.")
        if not abs(time.time() - intent.clicked_at) <= max_age:
            message = (
                "This click is too old to count, or the gateway's clock is wrong. Press the button again."
            )
            raise GatewayError("CONFLICT", message)
        try:
            approval = self.inbox.get(principal, intent.approval_id)
        except GatewayError:
            message = f"This request is not one that {principal.id} may answer, or it ended long ago."
            raise GatewayError("NOT_FOUND", message) from None
        post = self.posts.get(approval.id)
        if post is None or (post.channel, post.ts) != (intent.channel, intent.ts):
            raise GatewayError("CONFLICT", "This is a copy of the gateway's message. Answer on the original.")
        if approval.status == "pending" and intent.fingerprint != blocks.fingerprint_of(approval):
            raise GatewayError(
                "CONFLICT", "The request is not the one that this message showed. Read it again."
            )
        return principal, approval

    async def _answer(self, principal: Principal, intent: Intent, reason: str | None) -> str | None:
        give = self.inbox.approve if intent.verb == "approve" else self.inbox.deny
        by = principal.acting_in(FROM_SLACK)
        await give(principal, intent.approval_id, reason, None, by, slack_account=str(intent.account))
        return None

    async def _in_time(
        self,
        act: Callable[[], Awaitable[str | None]],
        if_slow: str | None,
        tell_late: Callable[[str], Awaitable[None]] | None,
    ) -> str | None:
        """Gives what `act` has to say, or `if_slow` when the acknowledgement can wait no longer."""
        said: asyncio.Future[str] = asyncio.get_running_loop().create_future()

        async def tell(text: str) -> None:
            if not said.done():
                said.set_result(text)
            elif tell_late:
                await tell_late(text)

        if (task := self._start(act, tell)) is None:
            return "The gateway is busy, and did nothing. Try again."
        await asyncio.wait([task], timeout=ACK_WITHIN)
        if said.done():
            return said.result()
        said.cancel()
        return None if task.done() else if_slow

    def _start(
        self, act: Callable[[], Awaitable[str | None]], tell: Callable[[str], Awaitable[None]]
    ) -> "asyncio.Task[None] | None":
        """Runs `act`, and tells the person its text or its error. Gives None if too much runs already."""
        if self._running >= MAX_AT_ONCE:
            logger.warning("too many Slack interactions at once; one was dropped")
            return None

        async def run() -> None:
            try:
                if text := await self._outcome_of(act):
                    await tell(text)
            finally:
                self._running -= 1

        self._running += 1
        return self.tasks.create_task(run())

    async def _outcome_of(self, act: Callable[[], Awaitable[str | None]]) -> str | None:
        try:
            return await act()
        except GatewayError as error:
            if isinstance(error, Refusal):
                self.identities.record_failure(FROM_SLACK, error)
            return error.message
        except SlackError as error:
            logger.warning("cannot open a form in Slack", extra={"reason": str(error)})
            return "The form did not open, so nothing was done. Press the button again."
        except Exception:
            logger.exception("a Slack interaction failed")
            return _FAILED

    async def _tell(self, intent: Intent, text: str) -> None:
        """Shows a line to the person who clicked, and to nobody else."""
        with suppress(SlackError):  # in a channel that the app is not in, there is no way to say it
            to = {"channel": intent.channel, "user": intent.account.member_id}
            await self.web.call("chat.postEphemeral", {**to, **blocks.notice(text)})
