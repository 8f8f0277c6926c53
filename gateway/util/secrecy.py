"""Recognises secrets in bytes and text, in the forms that servers echo them in."""

import base64
import json
import re
from collections.abc import Container, Iterable, Sequence
from hmac import compare_digest
from typing import NamedTuple
from urllib.parse import quote, quote_plus

from ahocorasick_rs import BytesAhoCorasick, Implementation, MatchKind

# Shorter values occur in ordinary text by chance, and masking them would corrupt it.
MIN_SECRET_LENGTH = 6
GENERATION_SIZE = 16 * 1024  # characters
MAX_GENERATIONS = 8
MAX_BYTES_IN_DFA = 16 * 1024
# An automaton is large, so the one for known secrets holds only what spells this many of a secret's last
# characters. The whole form is compared where those are found, so a long secret is held whole instead.
SEARCHED_CHARACTERS = 16
LONG_SECRET = 512
REDACTED = "[REDACTED]"
# If three bytes between them occur in every form, the library skips ahead to those, and its speed shows
# which they are. Four more forms that share no byte rule that out.
_DECOYS = [bytes([first] * 15 + [first + 4]) for first in range(0xF5, 0xF9)]
_BASE64 = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_URL_SAFE = bytes.maketrans(b"+/", b"-_")
_LEFT_IN_URLS = ("", "/", "!*'()", "$&+=:@")  # the last two: encodeURIComponent, and Go in a path
_HTML_ESCAPES = tuple(
    str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", **more})
    for more in (
        {},
        {"'": "&#x27;"},  # Python
        {"'": "&#039;"},  # PHP
        {"'": "&apos;"},  # XML
        {"'": "&#39;", '"': "&#34;"},  # Jinja
        {"'": "&#39;", '"': "&#34;", "+": "&#43;"},  # Go
        {"'": "&#39;", "/": "&#x2F;", "=": "&#x3D;", "`": "&#x60;"},  # Mustache
    )
)

Owner = str | None  # the user who chose a secret; None for the operator


class Form(NamedTuple):
    """One spelling of a secret.

    In base64, the character on each side of `text` may hold bits of the secret and bits of its neighbour.
    `before` and `after` then list what that character can be.
    """

    text: bytes
    before: bytes = b""
    after: bytes = b""

    def span_at(self, data: bytes, end: int) -> tuple[int, int] | None:
        """Gives the span of this form, with any character on each side, if its text ends at `end`."""
        text, before, after = self
        start = end - len(text)
        first, last = start - bool(before), end + bool(after)
        is_there = (
            first >= 0
            and last <= len(data)
            and compare_digest(data[start:end], text)
            and data[first:start] in before
            and data[end:last] in after
        )
        return (first, last) if is_there else None


def forms_of(secret: str) -> set[bytes]:
    """The secret as it is, URL-encoded, JSON-escaped, HTML-escaped, in hex and inside base64."""
    if len(secret) < MIN_SECRET_LENGTH:
        return set()
    return _text_forms(secret) | {form.text for form in _base64_forms(secret)}


def reply_forms_of(secret: str) -> set[Form]:
    """Gives the forms of `forms_of`, and longer and rarer ones that would cost too much for every secret."""
    if len(secret) < MIN_SECRET_LENGTH:
        return set()
    texts = _text_forms(secret) | _long_forms(secret) | _nested_forms(secret)
    return {*map(Form, texts), *_base64_forms(secret)}


def _json_spellings(secret: str) -> set[str]:
    escaped = json.dumps(secret)[1:-1]
    texts = {escaped, escaped.replace("/", "\\/"), json.dumps(secret, ensure_ascii=False)[1:-1]}
    for unsafe in ("<>&", "<>&='", "<>&+'"):  # Go, Gson and .NET escape these in JSON
        for digits in ("04x", "04X"):
            texts.add("".join(f"\\u{ord(c):{digits}}" if c in unsafe else c for c in escaped))
    return texts


def _text_forms(secret: str) -> set[bytes]:
    raw = secret.encode(errors="surrogateescape")
    texts = {raw.hex(), raw.hex().upper(), *_json_spellings(secret)}
    java = quote_plus(raw, safe="*").replace("~", "%7E")
    for encoded in {java, quote_plus(raw), *(quote(raw, safe=safe) for safe in _LEFT_IN_URLS)}:
        texts |= {encoded, re.sub("%[0-9A-F]{2}", lambda found: found[0].lower(), encoded)}
        texts.add(quote(encoded, safe=""))
    texts |= {secret.translate(table) for table in _HTML_ESCAPES}
    return {raw, *(text.encode(errors="surrogateescape") for text in texts)}


def _nested_forms(secret: str) -> set[bytes]:
    """JSON or a Python literal inside a JSON string, which is how an MCP tool usually answers."""
    inner = {*_json_spellings(secret), repr(secret)[1:-1]}
    texts = {
        json.dumps(text, ensure_ascii=only_ascii)[1:-1] for text in inner for only_ascii in (True, False)
    }
    return {text.encode(errors="surrogateescape") for text in texts}


def _long_forms(secret: str) -> set[bytes]:
    """UTF-16, hex with separators, and escapes for every character or for all but letters and digits."""
    raw = secret.encode(errors="surrogateescape")
    little, big = (secret.encode(order, "surrogatepass") for order in ("utf-16-le", "utf-16-be"))
    texts = {raw.hex(":"), raw.hex(" "), raw.hex(":").upper(), raw.hex(" ").upper(), raw.hex("-").upper()}
    units = [int.from_bytes(big[start : start + 2]) for start in range(0, len(big), 2)]
    for codes, escapes in ((raw, ("%{:02X}", "%{:02x}")), (units, ("\\u{:04x}", "\\u{:04X}"))):
        for escape in escapes:
            texts.add("".join(map(escape.format, codes)))
            texts.add("".join(chr(c) if c < 128 and chr(c).isalnum() else escape.format(c) for c in codes))
    return {little, big, *(text.encode() for text in texts)}


def _base64_forms(secret: str) -> Iterable[Form]:
    """At each of the three offsets that the secret can have, in both alphabets."""
    raw = secret.encode(errors="surrogateescape")
    for offset in range(3):
        first, last = -(-offset * 4 // 3), (offset + len(raw)) * 4 // 3
        text = base64.b64encode(bytes(offset) + raw)[first:last]
        leading, trailing = -offset * 8 % 6, (offset + len(raw)) * 8 % 6  # bits in the shared characters
        before = _BASE64[raw[0] >> (8 - leading) :: 1 << leading] if leading else b""
        lowest = raw[-1] % (1 << trailing) << (6 - trailing)
        after = _BASE64[lowest : lowest + (64 >> trailing)] if trailing else b""
        before, after = (bytes(sorted({*each, *each.translate(_URL_SAFE)})) for each in (before, after))
        yield Form(text, before, after)
        yield Form(text.translate(_URL_SAFE), before, after)


class Finder:
    """Searches for many forms at once.

    A DFA takes one step for each byte, so its speed does not show whether the data holds the start of a
    form. It needs up to 1 KiB for each byte of a form: a large set gets one only if `constant_time` is set.
    """

    def __init__(self, forms: Sequence[bytes], *, constant_time: bool = False) -> None:
        self._count = len(forms)
        dfa = constant_time or sum(map(len, forms)) <= MAX_BYTES_IN_DFA
        # The other kinds of match use SIMD, which is 50 times slower on data that repeats a form's start.
        self._automaton = BytesAhoCorasick(
            [*forms, *_DECOYS],
            matchkind=MatchKind.Standard,
            implementation=Implementation.DFA if dfa else Implementation.ContiguousNFA,
        )

    def matches(self, data: bytes) -> list[tuple[int, int, int]]:
        """The index of the form, the start and the end of each, overlapping ones too."""
        found = self._automaton.find_matches_as_indexes(data, overlapping=True)
        return found and [match for match in found if match[0] < self._count]


class _Generation:
    """Secrets that came one after another. A new one costs a rebuild of the newest generation alone."""

    def __init__(self) -> None:
        self.secrets: set[tuple[str, Owner]] = set()
        self.size = 0
        self._index: tuple[Finder, list[tuple[bytes, Owner]]] | None = None  # with each form and its owner

    def add(self, secret: str, owner: Owner) -> None:
        self.secrets.add((secret, owner))
        self.size += len(secret)
        self._index = None

    def spans(self, data: bytes, owners: Container[Owner] | None) -> list[tuple[int, int]]:
        """Gives the start and the end of each form of these owners' secrets that the data holds."""
        finder, forms = self._index or self._build_index()
        spans = []
        for index, found_from, end in finder.matches(data):
            form, owner = forms[index]
            start = end - len(form)
            is_whole = start == found_from or (start >= 0 and compare_digest(data[start:end], form))
            if is_whole and (owners is None or owner in owners):
                spans.append((start, end))
        return spans

    def _build_index(self) -> tuple[Finder, list[tuple[bytes, Owner]]]:
        forms, endings = [], []
        for secret, owner in list(self.secrets):
            searched = len(secret) if len(secret) > LONG_SECRET else SEARCHED_CHARACTERS
            for form in forms_of(secret):
                forms.append((form, owner))
                endings.append(form[-max(SEARCHED_CHARACTERS, len(form) * searched // len(secret)) :])
        index = self._index = Finder(endings), forms
        return index


class KnownSecrets:
    """The secrets that this process has handled most recently, so that no record or log line holds one.

    A user can call any text their secret. So each has an owner, and a search can be for some `owners` only.
    """

    def __init__(self) -> None:
        self._generations = [_Generation()]

    def add(self, secret: str, owner: Owner = None) -> None:
        """Remembers a secret.

        The first generation, which has the config's secrets, is never dropped. A later secret is kept as long
        as it is added again from time to time.
        """
        generations = self._generations
        safe = [generations[0], *generations[2:]] if len(generations) == MAX_GENERATIONS else generations
        for generation in safe:
            if (secret, owner) in generation.secrets:
                return
        if generations[-1].size >= GENERATION_SIZE:
            self._generations = [*safe, _Generation()]
        self._generations[-1].add(secret, owner)

    def found_in(self, data: bytes, owners: Container[Owner] | None = None) -> bool:
        for generation in self._generations:  # noqa: SIM110 - a generator would cost as much as the search
            if generation.spans(data, owners):
                return True
        return False

    def mask(self, text: str, owners: Container[Owner] | None = None) -> str:
        data = text.encode(errors="backslashreplace")
        spans = sorted(span for each in self._generations for span in each.spans(data, owners))
        pieces, position = [], 0
        for start, end in spans:
            if start >= position:
                pieces.append(data[position:start])
            position = max(position, end)
        return REDACTED.encode().join([*pieces, data[position:]]).decode(errors="replace")

    def __repr__(self) -> str:
        return f"KnownSecrets(count={sum(len(generation.secrets) for generation in self._generations)})"
