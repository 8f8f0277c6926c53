"""One request under the leak guard. Any method raises POLICY_DENIED for a secret that may not be sent.

A request that is denied, or made in a dry run, may be refused before its body is read. A secret in that body
is not reported.
"""

import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from functools import partial

from msgspec.structs import replace

from gateway.config.auth_lists import Auths
from gateway.credentials.broker import Authorized
from gateway.credentials.guarded import GuardedSecret
from gateway.errors import GatewayError
from gateway.fairness.capacity import SharedCapacity
from gateway.identity.acting import ActingAgent
from gateway.network.messages import Headers, header_value
from gateway.policy.action import Action
from gateway.policy.decision import Decision
from gateway.policy.judge import Judge
from gateway.proxy.arrival import Arrival
from gateway.proxy.body import RequestBody
from gateway.proxy.decoding_memory import DecodingMemory
from gateway.proxy.exchange import Exchange
from gateway.proxy.leaks.content import Content, Unsearchable
from gateway.proxy.leaks.git_pack import is_push
from gateway.proxy.leaks.guard import LeakGuard
from gateway.proxy.leaks.places import (
    Head,
    as_searched,
    overwritten,
    search_head,
    whole_head,
    without_credential,
)
from gateway.proxy.leaks.search import Found, SecretIndex, is_plainly_clean
from gateway.proxy.leaks.streaming import DeadlineReader, gathered, guarded_body
from gateway.proxy.watching import Source
from gateway.util.secrecy import REDACTED

LEAK_RULE = "builtin:leak"
MAX_MASKED_PARTS = 32  # a path or query of more is masked whole


class RequestScan:
    def __init__(
        self, guard: LeakGuard, judge: Judge, room: SharedCapacity, exchange: Exchange, agent: ActingAgent
    ) -> None:
        self.key_shapes: tuple[str, ...] = ()  # the kinds found so far
        self.expected_shapes: tuple[str, ...] = ()  # those of a login that the request renews
        self._guard = guard
        self._judge = judge
        self._room = room  # for decompressing
        self._exchange = exchange
        self._agent = agent
        self._auth: Auths | None = None
        self._reported: tuple[str, ...] = ()
        self._head_indexes: tuple[SecretIndex, ...] = ()  # what each was last searched with
        self._body_indexes: tuple[SecretIndex, ...] = ()
        self._unsearchable: Unsearchable | None = None
        self._sending: tuple[Action, Decision] | None = None
        self._memory: _BodyMemory | None = None
        self._reader: DeadlineReader | None = None

    def check_host(self, host: str) -> None:
        """For a tunnel, before its host's name is resolved or shown."""
        self._check_places({"host": host})

    def check_refused(self, arrival: Arrival) -> None:
        """For a request that leads nowhere, whose URL is recorded all the same."""
        host = arrival.origin.host if arrival.origin else ""
        self._check_places({"host": host, "path": arrival.path, "query": arrival.query})

    def check_head(self, action: Action, auth: Auths | None) -> Action:
        """Gives the action with the kinds of key-shaped text in its head."""
        head, indexes = whole_head(action), self._indexes()
        self._auth, self._head_indexes = auth, indexes
        if not is_plainly_clean(as_searched(head), indexes) and search_head(head, indexes):
            self._check_places(without_credential(action, auth))
        return replace(action, key_shapes=self.key_shapes) if self.key_shapes else action

    def check_login(self, login: Headers) -> None:
        """For a client's own login that is about to be sent. It is meant to look like a key."""
        found = search_head({"header": "\n".join(value for _, value in login)}, self._indexes())
        self._act_on_secrets(found, "header")

    def needs_whole_body(self, action: Action) -> bool:
        """Whether to read the body before deciding. One that is too long for that is cut at a key instead."""
        return (
            self._judge.policy.reads_key_shapes(action)
            and (_length(action) or 0) <= self._guard.config.current.limits.buffered_body
        )

    async def check_buffered(self, action: Action, body: RequestBody) -> Action:
        """Searches a body that has been read whole, and gives the action with the key-shaped text in it."""
        indexes = self._indexes()
        if indexes != self._body_indexes and (source := body.source()):
            self._body_indexes, content = indexes, self._body_content(action)
            try:
                if not isinstance(source, bytes):
                    async for piece in source:
                        await content.feed(piece)
                await content.feed(source if isinstance(source, bytes) else b"", last=True)
            except Unsearchable as problem:
                self._unsearchable = problem  # a rule that reads the body has a more exact refusal
            finally:
                self.close()
        return replace(action, key_shapes=self.key_shapes)

    def ensure_searched(self) -> None:
        """Raises for a buffered body that could not be searched to its end."""
        if self._unsearchable:
            raise self._unsearchable

    async def cleared(
        self,
        action: Action,
        decision: Decision | None,
        credential: Authorized | None,
        body: RequestBody,
    ) -> Source | None:
        """Gives the body to send. What was searched before a secret became known is searched again."""
        if credential:
            self._guard.secrets.learn(action.service, self._agent.owner_id, credential)
        if self._exchange.waited:
            await self._guard.secrets.refresh(self._agent.owner_id)
        if self._indexes() != self._head_indexes:
            self.check_head(action, self._auth)
        self._sending = (action, decision) if decision else None
        if body.sha256 is None and (source := body.source()) is not None:
            began = time.perf_counter()
            start, rest = await gathered(source, _length(action))
            self._reader = rest
            self._exchange.waited += time.perf_counter() - began
            return await guarded_body(
                start, rest, self._body_content(action), sized=_length(action) is not None
            )
        if body.size:
            await self.check_buffered(action, body)
            self.ensure_searched()
        return body.source()

    def frames(self, read: Callable[[], Awaitable[bytes]]) -> AsyncGenerator[bytes, None]:
        """Gives the bytes of the agent's side of a WebSocket, as they may be sent."""
        from gateway.proxy.leaks.frames import guarded_frames

        return guarded_frames(read, self.stream("message"), overwritten(self._auth, "message"))

    def stream(self, place: str, content_encoding: str | None = None) -> Content:
        """For what is sent after the decision. Key-shaped text that would have changed it raises too."""
        return Content(
            self._indexes, lambda found: self._act_on(found, place), content_encoding, self._note_decoded
        )

    async def check(self, message: bytes, place: str) -> tuple[str, ...]:
        """Searches a whole message, and gives the kinds of key-shaped text in it for the caller to judge."""
        kinds: set[str] = set()

        def on_found(found: Found) -> None:
            self._act_on_secrets(found, place)
            self._note_key_shapes(found, place)
            kinds.update(found.key_shapes)

        await Content(self._indexes, on_found).feed(message, last=True)
        return tuple(sorted(kinds))

    def close(self) -> None:
        if self._reader:  # the server is about to read what is left of the body
            self._reader.close()
        if self._memory:
            self._memory.close()
            self._memory = None

    def _indexes(self) -> tuple[SecretIndex, ...]:
        return self._guard.indexes(self._agent.owner_id)

    def _body_content(self, action: Action) -> Content:
        if coding := header_value(action.headers, "content-encoding"):
            self._memory = _BodyMemory(self._room, self._exchange, coding)
        on_found = partial(self._act_on, place="body")
        return Content(self._indexes, on_found, coding, self._note_decoded, is_push=is_push(action))

    def _note_decoded(self, size: int) -> None:
        if self._memory:
            self._memory.note(decoded=size)

    def _check_places(self, head: Head) -> None:
        indexes = self._indexes()
        found_in = {place: search_head({place: text}, indexes) for place, text in head.items()}
        if "query" in head and not (found_in["path"] or found_in["query"]):  # a secret may hold a `?`
            found_in["url"] = search_head({"url": f"{head['path']}?{head['query']}"}, indexes)
        # All places are masked before any event copies one.
        for place, found in found_in.items():
            if self._stops(found):
                self._mask_in_record(place)
        for place, found in found_in.items():
            self._act_on(found, place)

    def _mask_in_record(self, place: str) -> None:
        """The log masks a secret's common forms by itself, but not all that the guard finds."""
        exchange = self._exchange
        facts = exchange.facts
        if place == "host":
            facts["host"] = REDACTED
        if place in ("path", "url"):
            facts["path"] = self._masked(facts["path"], "/") if place == "path" else REDACTED
        if place in ("query", "url") and "query" in facts:
            facts["query"] = self._masked(facts["query"], "&") if place == "query" else REDACTED
        if place == "header":
            exchange.forget_headers()

    def _masked(self, text: str, separator: str) -> str:
        def holds_secret(part: str) -> bool:
            return self._stops(search_head({"part": part}, self._indexes()))

        if len(parts := text.split(separator)) > MAX_MASKED_PARTS:
            return REDACTED
        masked = separator.join(REDACTED if holds_secret(part) else part for part in parts)
        return REDACTED if holds_secret(masked) else masked

    def _secrets_in(self, found: Found) -> list[GuardedSecret]:
        issued = (self._guard.issued(text, self._agent) for text in found.issued_keys)
        secrets = {each.value: each for each in (*issued, *found.secrets) if each}.values()
        return sorted(
            (each for each in secrets if each.agent_id != self._agent.id), key=lambda each: each.name
        )

    def _stops(self, found: Found) -> bool:
        return any(secret.stops for secret in self._secrets_in(found))

    def _act_on(self, found: Found, place: str) -> None:
        self._act_on_secrets(found, place)
        if self._note_key_shapes(found, place) and self._sending:
            self._judge_again(*self._sending)

    def _act_on_secrets(self, found: Found, place: str) -> None:
        exchange, secrets = self._exchange, self._secrets_in(found)
        record = exchange.results if exchange.authorized else exchange.facts
        for secret in secrets:
            if secret.name not in self._reported:
                self._reported += (secret.name,)
                record["leaks"] = [*record.get("leaks", ()), {"name": secret.name, "place": place}]
                self._guard.report_secret(exchange, secret, place)
        if any(secret.stops for secret in secrets):
            reason = f"The request's {place} holds a secret that the gateway guards"
            if not exchange.authorized:
                exchange.facts.pop("payload", None)
                if decision := exchange.facts.get("decision"):
                    exchange.facts["decision"] = _denied(decision, reason)
            message = (
                f"{reason}, so it was stopped. Take the secret out: the gateway adds credentials by itself. "
                "Tell the user where you found it, so that they can replace it."
            )
            raise GatewayError("POLICY_DENIED", message, rule=LEAK_RULE, reason=reason, place=place)

    def _note_key_shapes(self, found: Found, place: str) -> bool:
        """Records the kinds that this request has not shown before, and says whether there are any."""
        if not (new := found.key_shapes.difference(self.key_shapes, self.expected_shapes)):
            return False
        exchange = self._exchange
        self.key_shapes = tuple(sorted({*self.key_shapes, *new}))
        (exchange.results if exchange.authorized else exchange.facts)["key_shapes"] = list(self.key_shapes)
        for kind in sorted(new):
            self._guard.report_key_shape(exchange, kind, place)
        return True

    def _judge_again(self, action: Action, decision: Decision) -> None:
        """Raises unless the decision that was made covers the key-shaped text that has turned up since."""
        policy = self._judge.policy
        if not policy.reads_key_shapes(action):
            return
        again = policy.decide_quickly(replace(action, key_shapes=self.key_shapes))
        if again and (
            again.verdict == "allow" or (again.verdict, again.rules) == ("require_approval", decision.rules)
        ):
            return
        if again and again.verdict == "deny":
            raise again.refusal()
        reason = f"Text shaped like a key ({', '.join(self.key_shapes)}) came too late to ask a person"
        message = f"{reason}, so it was not sent. Take it out, or send it in a plain request of its own."
        raise GatewayError("POLICY_DENIED", message, rule=again.rule if again else LEAK_RULE, reason=reason)


class _BodyMemory(DecodingMemory):
    def no_room(self) -> GatewayError:
        message = "The gateway has no room to search this compressed body now. Try again shortly."
        return GatewayError("OVERLOADED", message, headers={"Retry-After": "5"})


def _length(action: Action) -> int | None:
    length = header_value(action.headers, "content-length")
    return int(length) if length else None


def _denied(decision: dict[str, object], reason: str) -> dict[str, object]:
    """The record of a decision, overruled. Its operations may quote the body, so they go."""
    kept = {name: value for name, value in decision.items() if name not in ("rules", "operations")}
    return {**kept, "verdict": "deny", "rule": LEAK_RULE, "reason": reason}
