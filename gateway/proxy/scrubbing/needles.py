"""Finds whole secrets in a piece of a reply. Pure.

Neither the result nor the time taken may show that a piece holds part of a secret, because the agent can
have upstream repeat its guesses.
"""

from collections.abc import Iterable

from gateway.proxy.scrubbing.unwrap import MIN_TEXT_SPAN, Span, Unwrapped, text_spans, wrapped_spans
from gateway.util.secrecy import Finder, Form, reply_forms_of

# The automaton is large, so it holds only what spells this many of a secret's last characters (the first
# are often public). The whole form is compared where those are found.
SEARCHED_CHARACTERS = 32
MIN_SAMPLED_SIZE = 4096
MIN_REACH = 1024
MAX_CACHED_NEEDLES = 128
MAX_CACHED_SIZE = 256 * 1024  # bytes of forms in automata

_STARS = b"\0" + b"*" * 255  # UTF-16 keeps its zero bytes, and so reads as stars too


class Needles:
    """Every form of some secrets, ready to be searched for."""

    def __init__(self, secrets: Iterable[str]) -> None:
        secrets = list(secrets)
        self.active = bool(secrets)
        by_ending: dict[bytes, list[Form]] = {}
        longest = 0
        for secret in secrets:
            for form in reply_forms_of(secret):
                ending = form.text[-(len(form.text) * SEARCHED_CHARACTERS // len(secret)) :]
                by_ending.setdefault(ending, []).append(form)
                longest = max(longest, len(form.text))
        self.size = sum(map(len, by_ending))
        # The most bytes that a form can span once it is wrapped, rounded up so that it shows no exact length.
        self.reach = max(MIN_REACH, 1 << (2 * longest).bit_length())
        self._forms = list(by_ending.values())
        self._finder = Finder(list(by_ending), constant_time=True)
        self._long_text = all(len(s) >= MIN_TEXT_SPAN and s.isascii() and s.isprintable() for s in secrets)

    def spans(self, data: bytes) -> list[Span]:
        """What to mask. The spans may overlap, and have no order."""
        if not self.active:
            return []
        if len(data) < MIN_SAMPLED_SIZE or not self._long_text or data.isascii():
            return self._in_any_wrapping(data)
        return [
            (first + start, first + end)
            for first, last in text_spans(data)
            for start, end in self._in_any_wrapping(data[first:last])
        ]

    def masked(self, data: bytes) -> bytes | None:
        """None where there is nothing to mask. The length stays, and so does Content-Length."""
        spans = self.spans(data)
        return mask(data, spans) if spans else None

    def _in_any_wrapping(self, data: bytes) -> list[Span]:
        spans = self._as_written(data)
        for first, last in wrapped_spans(data, self.reach):
            unwrapped = Unwrapped(data[first:last])
            if found := self._as_written(unwrapped.text):
                spans += [(first + start, first + end) for start, end in unwrapped.sources(found)]
        return spans

    def _as_written(self, data: bytes) -> list[Span]:
        spans = []
        for index, _, end in self._finder.matches(data):
            for form in self._forms[index]:
                if span := form.span_at(data, end):
                    spans.append(span)
        return spans


def mask(data: bytes, spans: Iterable[Span]) -> bytes:
    result = bytearray(data)
    for start, end in spans:
        result[start:end] = data[start:end].translate(_STARS)
    return bytes(result)


class NeedleCache:
    def __init__(self) -> None:
        self._needles: dict[tuple[str, ...], Needles] = {}
        self._size = 0

    def get(self, secrets: tuple[str, ...]) -> Needles:
        needles = self._needles.get(secrets)
        if needles is None:
            needles = self._needles[secrets] = Needles(secrets)
            self._size += needles.size
            while len(self._needles) > MAX_CACHED_NEEDLES or self._size > MAX_CACHED_SIZE:
                self._size -= self._needles.pop(next(iter(self._needles))).size
        return needles
