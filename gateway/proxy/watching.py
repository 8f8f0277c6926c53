"""Searches a body that rules do not read: for the fields that it must not hold, and for the rules' keys."""

import time
from collections.abc import AsyncIterator

from gateway.fairness.turns import in_turns
from gateway.policy.action import Action
from gateway.policy.body_keys import KeySearch
from gateway.policy.body_watch import BodyWatch
from gateway.policy.decision import Decision
from gateway.policy.operation import Unreadable
from gateway.proxy.exchange import Exchange

Source = bytes | AsyncIterator[bytes]


async def absent_keys(source: Source | None, action: Action, keys: frozenset[str]) -> frozenset[str]:
    """Gives those of the keys that a buffered body certainly lacks."""
    search = KeySearch(action, keys)
    if isinstance(source, bytes):
        await in_turns(search.steps(source))
    elif source:
        async for piece in source:
            await in_turns(search.steps(piece))
    return search.absent


async def watched(source: Source, action: Action, decision: Decision, exchange: Exchange) -> Source:
    """Gives what to send. A field in the first piece is refused here, and a later one cuts the upload off."""
    watch = BodyWatch(action, decision.watched_fields)
    try:
        if isinstance(source, bytes):
            await watch.feed_in_turns(source, last=True)
            return source
        pieces = watch.stream(source)
        began = time.perf_counter()
        first = await anext(pieces, b"")
        exchange.waited += time.perf_counter() - began
        return _continued(first, pieces, decision)
    except Unreadable as problem:
        denial = decision.overruled(problem)
        exchange.facts["decision"] = denial.recorded()
        raise denial.refusal() from None


async def _continued(first: bytes, rest: AsyncIterator[bytes], decision: Decision) -> AsyncIterator[bytes]:
    yield first
    try:
        async for piece in rest:
            yield piece
    except Unreadable as problem:
        raise decision.overruled(problem).refusal() from None
