"""Finds whole secrets, the gateway's own keys and key-shaped text in a stream of bytes. Pure.

One automaton takes one step for each byte, whatever the byte is. It holds the end of each form of each
secret, and some public text: the prefixes of keys, and the signs of escapes. Only near such a sign, or a
wrapped line, are the bytes decoded and searched again. So the work shows nothing of a secret to an agent that
does not already have its last SEARCHED_CHARACTERS.
"""

import base64
import binascii
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from gateway.credentials.guarded import GuardedSecret
from gateway.policy import key_shapes
from gateway.proxy.leaks.unescape import SIGNS, spans_around, unescaped, unwrapped, wrapping_breaks
from gateway.util.secrecy import MIN_SECRET_LENGTH, Finder, Form, reply_forms_of

SEARCHED_CHARACTERS = 16
MAX_ENDING = 64  # bytes
MAX_BYTES_IN_DFA = 128 * 1024  # some 170 secrets, in 64 MiB; more get a smaller automaton of uneven speed
MAX_REACH = 16 * 1024
LOOKAHEAD = 11  # the bytes after a key that can show it to be none
OVERLAP = key_shapes.MAX_SPAN + LOOKAHEAD  # of each piece with the one before

_HOST_NAME = re.compile(r"[\w.-]+")
_ISSUED_KEY = re.compile(rb"w[ua]_[0-9a-f]{48}")  # base64 may have lost the first letter's bits


@dataclass(slots=True)
class Found:
    secrets: set[GuardedSecret] = field(default_factory=set)
    issued_keys: set[str] = field(default_factory=set, repr=False)  # only shaped like the gateway's, so far
    key_shapes: set[str] = field(default_factory=set)

    def __bool__(self) -> bool:
        return bool(self.secrets or self.issued_keys or self.key_shapes)


def _from_base64(skipped: int, text: bytes) -> bytes:
    return base64.urlsafe_b64decode((b"A" * skipped + text)[:76] + b"A" * 4 + b"==")


def _from_hex(text: bytes) -> bytes:
    return binascii.a2b_hex(text[:104])


def _issued_key_starts() -> dict[bytes, Callable[[bytes], bytes]]:
    """Gives how the gateway's keys start, as written and in hex and base64, with the decoder for each."""
    starts: dict[bytes, Callable[[bytes], bytes]] = {}
    for prefix in (b"gwu_", b"gwa_"):
        starts[prefix] = lambda text: text[:52]
        starts[prefix.hex().encode()] = starts[prefix.hex().upper().encode()] = _from_hex
        for offset, first, last in ((0, 0, 5), (1, 2, 6), (2, 3, 8)):
            starts[base64.b64encode(bytes(offset) + prefix)[first:last]] = partial(_from_base64, first)
    return starts


_KEY_STARTS = [(prefix.encode(), shape) for shape in key_shapes.SHAPES for prefix in shape.prefixes]
_ISSUED_STARTS = list(_issued_key_starts().items())
_PUBLIC = [*SIGNS, *(start for start, _ in _KEY_STARTS), *(start for start, _ in _ISSUED_STARTS)]


class SecretIndex:
    """Every form of some secrets, ready to be searched for. Of a search's indexes, one is `with_public`."""

    def __init__(self, secrets: Sequence[GuardedSecret], *, with_public: bool) -> None:
        self.secrets = secrets
        by_ending: dict[bytes, list[tuple[GuardedSecret, Form, bool]]] = {}
        longest_form = 0
        for secret in secrets:
            for form, only_in_hosts in _forms(secret.value).items():
                size = min(MAX_ENDING, len(form.text) * SEARCHED_CHARACTERS // len(secret.value))
                by_ending.setdefault(form.text[-max(size, SEARCHED_CHARACTERS) :], []).append(
                    (secret, form, only_in_hosts)
                )
                longest_form = max(longest_form, len(form.text))
        self.size = sum(map(len, by_ending))
        # How far from a sign a secret can extend, and how much of a stream a form can span. Both are rounded
        # up, so that they show no exact length.
        longest = max((len(secret.value) for secret in secrets), default=0)
        self.reach = min(MAX_REACH, max(key_shapes.MAX_SPAN, 1 << (4 * longest).bit_length()))
        self.span = max(2 * OVERLAP, 2 * self.reach, 1 << (longest_form + 1).bit_length())
        self._forms = list(by_ending.values())
        self.has_even_speed = self.size <= MAX_BYTES_IN_DFA
        self.finder = Finder(
            [*by_ending, *(_PUBLIC if with_public else ())], constant_time=self.has_even_speed
        )

    def search(
        self, data: bytes, begin: int, found: Found, *, keys_until: int, in_host: bool = False
    ) -> list[int]:
        """Adds to `found` what ends after `begin`, and gives the places of the signs of escapes there.

        A key counts only if it ends by `keys_until`.
        """
        signs, first_sign = [], len(self._forms)
        first_key = first_sign + len(SIGNS)
        first_issued = first_key + len(_KEY_STARTS)
        for index, start, end in self.finder.matches(data[begin:] if begin else data):
            if index < first_sign:
                for secret, form, only_in_hosts in self._forms[index]:
                    wanted = secret not in found.secrets and (in_host or not only_in_hosts)
                    if wanted and form.span_at(data, begin + end):
                        found.secrets.add(secret)
            elif index < first_key:
                signs.append(begin + start)
            elif index < first_issued:
                shape = _KEY_STARTS[index - first_key][1]
                if keys_until and shape.kind not in found.key_shapes:
                    key_end = key_shapes.key_end(shape, data, begin + start)
                    if key_end is not None and key_end <= keys_until:
                        found.key_shapes.add(shape.kind)
            elif key := _issued_key(_ISSUED_STARTS[index - first_issued][1], data, begin + start):
                found.issued_keys.add(key)
        return signs


def is_plainly_clean(data: bytes, indexes: Sequence[SecretIndex]) -> bool:
    """Tells, far quicker than a `Search` of a short text, that one would have nothing to look into."""
    for index in indexes:
        if index.finder.matches(data):
            return False
    return next(wrapping_breaks(data), None) is None


class Search:
    """One body or message, in pieces of any size. It keeps at most an index's `span` of what has passed."""

    def __init__(self, *, in_host: bool = False) -> None:
        self._in_host = in_host
        self._recent = b""
        self._last_sign: int | None = None  # counted back from the end of `_recent`, while it is within reach

    def feed(self, data: bytes, indexes: Sequence[SecretIndex], *, settled: bool) -> Found:
        """Gives what ends in `data`, and perhaps again what ended just before it.

        Unless it is `settled`, more follows at once, so text at its very end is not yet taken for a key.
        """
        found, seen = Found(), len(self._recent)
        window, begin = self._recent + data, max(0, seen - OVERLAP)
        signs = self._search(window, begin, indexes, found, settled=settled)
        signs += [begin + place for place in wrapping_breaks(window[begin:])]
        if self._last_sign is not None:
            signs.append(seen - self._last_sign)
        if signs:
            reach = max(index.reach for index in indexes)
            for start, end in spans_around(signs, reach):
                if end > seen:
                    as_sent = window[max(0, start, seen - 2 * reach) : end]
                    if (text := unescaped(as_sent)) != as_sent:
                        self._search(text, 0, indexes, found, settled=settled and end >= len(window))
                    text = unwrapped(text)
                    for index in indexes:
                        index.search(text, 0, found, keys_until=0)
            since_sign = len(window) - max(signs)
            self._last_sign = since_sign if since_sign < 2 * reach else None
        self._recent = window[-max([index.span for index in indexes]) :]
        return found

    def _search(
        self, data: bytes, begin: int, indexes: Sequence[SecretIndex], found: Found, *, settled: bool
    ) -> list[int]:
        keys_until = len(data) if settled else len(data) - LOOKAHEAD
        signs: list[int] = []
        for index in indexes:
            signs += index.search(data, begin, found, keys_until=keys_until, in_host=self._in_host)
        return signs


def _forms(secret: str) -> dict[Form, bool]:
    """Gives each form, and whether it counts only in a host's name, which has lost its letter case."""
    if len(secret) < MIN_SECRET_LENGTH:
        return {}
    forms = {Form(secret.lower().encode()): True} if _HOST_NAME.fullmatch(secret) else {}
    forms |= dict.fromkeys(reply_forms_of(secret), False)
    forms[Form(json.dumps(json.dumps(secret)[1:-1])[1:-1].encode())] = False  # as in a tool call's arguments
    return forms


def _issued_key(decode: Callable[[bytes], bytes], data: bytes, start: int) -> str | None:
    try:
        found = _ISSUED_KEY.search(decode(data[start : start + 104]))
    except ValueError:
        return None
    return "g" + found[0].decode() if found else None
