"""Masks the agent's token in what the agent sends, wherever the stream is split. Pure.

The length stays, so a body keeps its Content-Length and keeps streaming. This guards against clients that
repeat their key, and prompts that quote it. An agent that wants to send its own token can always encode it.

The token is not found in a compressed body that decodes to over 1 MiB, pauses for a second, or waits for
`100 Continue`. An upload whose checksum the client has stated fails upstream if the token is masked in it.
"""

import json
import re
from collections.abc import Iterable
from urllib.parse import quote, quote_plus

MIN_SEARCHED_LENGTH = 8  # any text may hold a shorter token by chance
# A piece that ends in fewer of a token's first characters is not held up: any text may end so.
_MIN_HELD = 6
_PLAIN = re.compile(r"[\w.-]+", re.ASCII)


def spellings(token: str) -> set[bytes]:
    """The token as it is, and as a form or a JSON string holds it."""
    raw = token.encode(errors="surrogateescape")
    if _PLAIN.fullmatch(token):
        return {raw}
    in_json = json.dumps(token)[1:-1]
    in_forms = {quote(raw), quote(raw, safe=""), quote_plus(raw)}
    in_forms |= {re.sub("%..", lambda escape: escape[0].lower(), text) for text in in_forms}
    return {raw, *(text.encode() for text in (in_json, in_json.replace("/", "\\/"), *in_forms))}


class TokenMask:
    """Takes one body, or one message after another."""

    def __init__(self, tokens: Iterable[str]) -> None:
        searched = (token for token in tokens if len(token) >= MIN_SEARCHED_LENGTH)
        self._spellings = [spelling for token in searched for spelling in spellings(token)]
        self._recent = b""  # all that a token which ends in the next piece could start in
        self._held = 0  # how many of those bytes have not been passed on

    def finds(self, data: bytes) -> bool:
        return any(spelling in data for spelling in self._spellings)

    def whole(self, data: bytes) -> bytes:
        for spelling in self._spellings:
            if spelling in data:
                data = data.replace(spelling, b"*" * len(spelling))
        return data

    def feed(self, data: bytes, *, last: bool) -> bytes:
        """Gives what may be passed on."""
        passed = len(self._recent) - self._held
        window = self.whole(self._recent + data)
        if last or not self._spellings:
            self._recent, self._held = b"", 0
            return window[passed:]
        end = max(passed, min(_unfinished_from(spelling, window) for spelling in self._spellings))
        self._recent, self._held = window[-max(map(len, self._spellings)) :], len(window) - end
        return window[passed:end]


def _unfinished_from(spelling: bytes, data: bytes) -> int:
    """Where the data ends in the start of this spelling, or else its length."""
    start = data.find(spelling[:_MIN_HELD], max(0, len(data) - len(spelling)))
    while start >= 0 and not spelling.startswith(data[start:]):
        start = data.find(spelling[:_MIN_HELD], start + 1)
    return len(data) if start < 0 else start
