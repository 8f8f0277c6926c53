"""Gives a request its sentence, away from the event loop. Whatever fails, there is a sentence."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from gateway.approvals.holds import HOLD_UNTIL
from gateway.approvals.preview import OwnersMask
from gateway.audit.writing.token_shapes import replace_tokens
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.judge import Judge
from gateway.policy.key_shapes import without_keys
from gateway.policy.sentences.sentence import Sentence
from gateway.util.secrecy import REDACTED

if TYPE_CHECKING:
    from gateway.policy.sentences.composer import LookupRequest
    from gateway.policy.sentences.draft import Draft

logger = logging.getLogger(__name__)

FAILED = "The gateway could not make a sentence for this request. Read the request itself."

# Gives the parsed reply, or None if there is none by that time on the loop's clock.
LookUp = Callable[["LookupRequest", float], Awaitable[object]]


def without_tokens(text: str) -> str:
    """Hides what looks like a token or a key, since a sentence goes to the log and to notifications."""
    return without_keys(replace_tokens(text, lambda _: REDACTED), REDACTED)


class Narrator:
    def __init__(self, judge: Judge, mask: OwnersMask, threads: Executor) -> None:
        self._judge = judge
        self._mask = mask
        self._threads = threads

    async def sentence(
        self, action: Action, decision: Decision, look_up: LookUp | None = None, seconds: float = 0
    ) -> Sentence:
        """Gives all look-ups together so many `seconds`. It raises only what `look_up` does."""
        from gateway.policy.sentences.composer import MAX_LOOKUPS_MADE, Composer, Masks
        from gateway.policy.sentences.draft import Draft

        loop = asyncio.get_running_loop()
        masks = Masks(
            lambda text: without_tokens(self._mask(text, action.agent.owner_id)),
            lambda text: without_tokens(self._mask(text, None)),
        )
        draft, replies = await self._draft(action, decision), dict["LookupRequest", object]()
        deadline = min(loop.time() + seconds, HOLD_UNTIL.get())
        while True:
            composer = Composer(draft, action, decision, replies, masks)
            try:
                is_small = not (draft.message or decision.operations)
                sentence = (
                    composer.sentence()
                    if is_small
                    else await loop.run_in_executor(self._threads, composer.sentence)
                )
            except Exception as error:
                _log_failure(decision, error)
                return Composer(Draft(warnings=(FAILED,)), action, decision, {}, masks).sentence()
            if look_up is None or composer.needed is None:
                return sentence
            has_room = len(replies) < MAX_LOOKUPS_MADE
            replies[composer.needed] = await look_up(composer.needed, deadline) if has_room else None
            look_up = look_up if has_room else None

    async def _draft(self, action: Action, decision: Decision) -> "Draft":
        from gateway.policy.sentences.draft import Draft, draft_of

        policy = self._judge.policy
        if not (decision.operations or action.websocket or policy.has_summaries):
            return Draft()
        try:
            if not policy.is_quick(action):
                return await self._judge.workers.run(draft_of, policy, action, decision.rules)
            if decision.verdict != "require_approval" and not decision.operations:
                # It costs no more than deciding did, and counts towards the agent's share of time.
                return draft_of(policy, action, decision.rules)
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, draft_of, policy, action, decision.rules)
        except Exception as error:
            _log_failure(decision, error)
            return Draft(warnings=(FAILED,))


def _log_failure(decision: Decision, error: Exception) -> None:
    # Only the type: a message could quote the request.
    logger.warning("a summary failed", extra={"rule": decision.rule, "error": type(error).__name__})
