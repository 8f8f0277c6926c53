"""The wording for a request that no summary describes. It names the call, and reads no body."""

import re
from collections.abc import Iterable, Sequence

from gateway.policy.action import Action
from gateway.policy.decision import MAX_RECORDED_OPERATIONS, Decision
from gateway.policy.operation import MAX_SHOWN
from gateway.policy.sentences.quoting import Mask, named, quoted, shortened
from gateway.policy.sentences.sentence import Phrase

MAX_PATH = 300
MAX_OPERATIONS_TEXT = 160  # characters, after which further operations are only counted
_PATH = re.compile(r"/[\w./@+%:~=$*…-]*+", re.ASCII)


def plain_phrases(action: Action, decision: Decision, mask: Mask) -> tuple[Phrase, ...]:
    operations = [each for each in decision.operations if each.name]
    operations.sort(key=lambda each: (not each.deletes, each.access == "read"))  # padding must hide no write
    words = [each.words for each in operations[:MAX_RECORDED_OPERATIONS]]
    phrases = [Phrase(f"{action.agent.id} wants to call {action.service}: ")]
    phrases += call_phrases(action.method, action.path, words, len(operations), mask)
    if decision.methods:
        phrases.append(
            Phrase(f" (as {', '.join(each for each in decision.methods if each != action.method)})")
        )
    if action.socket_protocol:
        phrases.append(Phrase(" (a message on a WebSocket)"))
    return tuple(phrases)


def call_phrases(
    method: str, path: str, operations: Sequence[Iterable[str]], count: int, mask: Mask
) -> list[Phrase]:
    """Gives "POST /v1/refunds", or "tools/call pay at /mcp". `operations` names some of `count`."""
    path = shortened(path, MAX_PATH, mask)[0]
    place = Phrase(path, "agent") if _PATH.fullmatch(path) else quoted(path)
    phrases: list[Phrase] = []
    shown = 0
    for words in operations:
        if sum(len(each.text) for each in phrases) > MAX_OPERATIONS_TEXT:
            break
        for at, word in enumerate(filter(None, words)):
            phrases += [Phrase(" " if at else ", "), named(shortened(word, MAX_SHOWN // 2, mask)[0])]
        shown += 1
    if not phrases:
        return [named(method), Phrase(" "), place]
    return [*phrases[1:], Phrase(f" and {count - shown} more at " if count > shown else " at "), place]
