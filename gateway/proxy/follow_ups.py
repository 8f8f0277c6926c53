"""Tokens that a service hands out for the next step, which an agent may then send in place of its key.

An agent can make upstream repeat or store any text, so a token is not trusted for being in a reply. It counts
only in a field that the server itself writes: those of Git LFS's batch reply, and those that the service's
`follow_up_tokens` name. It then works for that agent and service alone, and an LFS token only at its URL.

A token that the request itself contained does not count. Tokens are kept in memory, so a restart forgets them
and a fleet does not share them.

An agent that can make upstream serve a token of its own choosing in that very reply can use that token too.
"""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from hashlib import sha256
from itertools import chain
from urllib.parse import urlsplit

import msgspec
from msgspec.structs import replace

from gateway.config.hosts import parse_origin
from gateway.config.services import FollowUpToken
from gateway.network.messages import Headers, header_value
from gateway.policy import bodies
from gateway.policy.action import Action
from gateway.policy.operation import Unreadable
from gateway.util.percent import unquote

MAX_REPLY = 1024**2
MAX_REQUEST = 64 * 1024
MAX_TOKENS = 2048  # for each agent; the oldest goes first
MAX_AGENTS = 128
MIN_TOKEN_LENGTH = 8
LFS_LIFETIME, MAX_LIFETIME = 3600.0, 86400.0
LFS_TYPE = "application/vnd.git-lfs+json"
_LFS_BATCH = "/objects/batch"
_PLAIN_PATH = re.compile(r"(?:/[\w~@:+-][\w.~@:+-]*|/\.\w[\w.-]*|%20)+/?", re.ASCII)  # it has one reading
_SCHEME = re.compile("(?:bearer|token) ", re.IGNORECASE)
_SCRUBBED = "******"


class _LfsAction(msgspec.Struct):
    href: str
    header: dict[str, str] | None = None
    expires_in: float | None = None


class _LfsObject(msgspec.Struct):
    actions: dict[str, _LfsAction | None] | None = None


class _LfsBatch(msgspec.Struct):
    objects: list[_LfsObject]


class FollowUps:
    def __init__(self) -> None:
        self._ends: dict[str, dict[bytes, float]] = {}  # by agent, then by digest: when each token ends

    def carried_in(self, action: Action, headers: Headers) -> Headers:
        """Gives those of the headers that hold a token which was handed out for this request."""
        ends, url, now = self._ends.get(action.agent.id, {}), f"{action.origin}{action.path}", time.time()

        def is_live(*terms: str) -> bool:
            return ends.get(_digest(action, *terms), 0) > now

        return tuple(
            (name, value)
            for name, value in headers
            if is_live(url, name.lower(), value) or is_live(_without_scheme(value))
        )

    def has_any(self, agent_id: str) -> bool:
        return agent_id in self._ends

    def note(self, action: Action, lifetime: float, *terms: str) -> None:
        ends = self._ends[action.agent.id] = self._ends.pop(action.agent.id, {})
        ends[_digest(action, *terms)] = time.time() + min(lifetime, MAX_LIFETIME)
        if len(ends) > MAX_TOKENS:
            del ends[next(iter(ends))]
        if len(self._ends) > MAX_AGENTS:
            del self._ends[next(iter(self._ends))]


def may_hand_out(action: Action, declared: tuple[FollowUpToken, ...]) -> bool:
    """Whether the reply to this request is one to look for tokens in."""
    is_candidate = _is_lfs_batch(action) or (declared and _fitting(declared, action))
    return bool(is_candidate and _PLAIN_PATH.fullmatch(action.path))


class HandedTokenReader:
    """Takes a reply as the agent gets it, and notes its tokens before the agent has its last byte."""

    def __init__(
        self, follow_ups: FollowUps, action: Action, sent: bytes | None, declared: tuple[FollowUpToken, ...]
    ) -> None:
        """`sent` is the request's body, or None if that was too large to keep."""
        self._follow_ups = follow_ups
        self._action = action
        self._sent = sent
        self._declared = _fitting(declared, action)
        self._is_lfs = False
        self._headers: Headers = ()
        self._reply: bytearray | None = None

    def begin(self, status: int, headers: Headers) -> None:
        action, self._headers = self._action, headers
        is_labelled = LFS_TYPE in (header_value(headers, "content-type") or "")
        self._is_lfs = (
            _is_lfs_batch(action)
            and self._sent is not None
            and (is_labelled or action.path.endswith(f"/info/lfs{_LFS_BATCH}"))
        )
        self._reply = bytearray() if 200 <= status < 300 and (self._is_lfs or self._declared) else None

    def feed(self, data: bytes, *, last: bool) -> None:
        if self._reply is None:
            return
        self._reply += data
        if len(self._reply) > MAX_REPLY:
            self._reply = None
        elif last:
            reply = replace(self._action, headers=self._headers, body=bytes(self._reply), body_complete=True)
            with suppress(Unreadable, ValueError, RecursionError):
                self._read(bodies.decompressed(reply, MAX_REPLY))

    def _read(self, reply: bytes) -> None:
        action, request = self._action, self._request_text()
        found: list[tuple[float, tuple[str, ...]]] = []
        for each in self._declared:
            tokens = _texts_at(msgspec.json.decode(reply), each.field.split("."))
            found += [(each.lifetime, (_without_scheme(token),)) for token in tokens]
        if self._is_lfs:
            for item in msgspec.json.decode(reply, type=_LfsBatch).objects:
                for step in filter(None, (item.actions or {}).values()):
                    url = urlsplit(step.href)
                    where = f"{parse_origin(url.scheme, url.netloc)}{url.path}"
                    lifetime = step.expires_in or LFS_LIFETIME
                    found += [
                        (lifetime, (where, name.lower(), text)) for name, text in (step.header or {}).items()
                    ]
        for lifetime, terms in found[:MAX_TOKENS]:
            token = terms[-1].rpartition(" ")[2]
            if len(terms[-1]) >= MIN_TOKEN_LENGTH and _SCRUBBED not in token and token not in request:
                self._follow_ups.note(action, lifetime, *terms)

    def _request_text(self) -> str:
        """All that the agent wrote, with its escapes undone. A token that is in there is only an echo."""
        action, sent = self._action, self._sent or b""
        texts = [unquote(f"{action.path}?{action.query}"), *chain(*action.headers)]
        if sent:
            sent = bodies.decompressed(replace(action, body=sent), MAX_REQUEST)
            texts += [sent.decode(errors="replace"), unquote(sent.decode(errors="replace"))]
        if self._is_lfs or sent.lstrip().startswith((b"{", b"[")):
            texts.append(msgspec.json.encode(bodies.parse_json(sent.decode())).decode())
        return "\n".join(texts)


def _is_lfs_batch(action: Action) -> bool:
    return action.method == "POST" and action.path.endswith(_LFS_BATCH)


def _fitting(declared: tuple[FollowUpToken, ...], action: Action) -> list[FollowUpToken]:
    return [each for each in declared if each.method == action.method and _matches(each.path, action.path)]


def _without_scheme(value: str) -> str:
    scheme = _SCHEME.match(value)
    return value[scheme.end() :] if scheme else value


def _matches(pattern: str, path: str) -> bool:
    wanted, segments = pattern.split("/"), path.split("/")
    return len(wanted) == len(segments) and all(map(fnmatchcase, segments, wanted))


def _texts_at(value: object, steps: list[str]) -> Iterator[str]:
    if not steps:
        if isinstance(value, str):
            yield value
    elif steps[0] == "*" and isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts_at(item, steps[1:])
    elif isinstance(value, dict):
        yield from _texts_at(value.get(steps[0]), steps[1:])


def _digest(action: Action, *terms: str) -> bytes:
    text = "\n".join((action.agent.owner_id or "", action.service, *terms))
    return sha256(text.encode(errors="backslashreplace")).digest()
