"""Recognises secrets in bytes and text, in the forms that servers echo them in."""

import base64
import json
import re
from collections.abc import Container, Iterable, Sequence
from functools import cached_property
from urllib.parse import quote, quote_plus

from ahocorasick_rs import BytesAhoCorasick, Implementation, MatchKind

# Shorter values occur in ordinary text by chance, and masking them would corrupt it.
MIN_SECRET_LENGTH = 6
GENERATION_SIZE = 16 * 1024  # characters
MAX_GENERATIONS = 8
MAX_BYTES_IN_DFA = 2048
REDACTED = "[REDACTED]"
# If three bytes between them occur in every form, the library scans for those in place of using SIMD,
# which is up to 20 times slower. Four more forms that share no byte rule that out.
_DECOYS = [bytes(range(first, 256, 4))[::-1] for first in range(224, 228)]
_LEFT_IN_URLS = ("", "/", "!*'()", "$&+=:@")  # the last two: encodeURIComponent, and Go in a path
_HTML_ESCAPES = tuple(
    str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", **more})
    for more in (
        {},
        {"'": "&#x27;"},  # Python
        {"'": "&#39;", '"': "&#34;"},  # Jinja
        {"'": "&#39;", '"': "&#34;", "+": "&#43;"},  # Go
        {"'": "&#39;", "/": "&#x2F;", "=": "&#x3D;", "`": "&#x60;"},  # Mustache
    )
)

Owner = str | None  # the user who chose a secret; None for the operator


def forms_of(secret: str) -> set[bytes]:
    """The secret as it is, URL-encoded, JSON-escaped, HTML-escaped and inside base64."""
    if len(secret) < MIN_SECRET_LENGTH:
        return set()
    raw = secret.encode(errors="surrogateescape")
    escaped = json.dumps(secret)[1:-1]
    texts = {escaped, escaped.replace("/", "\\/")}
    for unsafe in ("<>&", "<>&='", "<>&+'"):  # Go, Gson and .NET escape these in JSON
        for digits in ("04x", "04X"):
            texts.add("".join(f"\\u{ord(c):{digits}}" if c in unsafe else c for c in escaped))
    java = quote_plus(raw, safe="*").replace("~", "%7E")
    for encoded in {java, quote_plus(raw), *(quote(raw, safe=safe) for safe in _LEFT_IN_URLS)}:
        texts |= {encoded, re.sub("%[0-9A-F]{2}", lambda found: found[0].lower(), encoded)}
        texts.add(quote(encoded, safe=""))
    html = {secret.translate(table).encode(errors="surrogateescape") for table in _HTML_ESCAPES}
    return {raw, *html, *(text.encode() for text in texts), *_base64_forms(raw)}


def _base64_forms(raw: bytes) -> Iterable[bytes]:
    """The characters that depend on the secret alone, at each of the three offsets it can have."""
    for offset in range(3):
        first, last = -(-offset * 4 // 3), (offset + len(raw)) * 4 // 3
        for encode in (base64.b64encode, base64.urlsafe_b64encode):
            yield encode(bytes(offset) + raw)[first:last]


class Finder:
    """Searches for many forms at once."""

    def __init__(self, forms: Sequence[bytes]) -> None:
        self._forms = forms
        # Most data holds none. Only a search that skips overlaps can use SIMD to say so.
        self._any = _automaton([*forms, *_DECOYS], MatchKind.LeftmostFirst)

    def matches(self, data: bytes) -> list[tuple[int, int, int]]:
        """The index of the form, the start and the end of each, overlapping ones too."""
        if not self._any.find_matches_as_indexes(data):
            return []
        return self._all.find_matches_as_indexes(data, overlapping=True)

    @cached_property
    def _all(self) -> BytesAhoCorasick:
        return _automaton(self._forms, MatchKind.Standard)


def _automaton(forms: Sequence[bytes], kind: MatchKind) -> BytesAhoCorasick:
    """The faster one takes hundreds of bytes for each byte of a form, so it is for small sets."""
    small = sum(map(len, forms)) <= MAX_BYTES_IN_DFA
    implementation = Implementation.DFA if small else Implementation.ContiguousNFA
    return BytesAhoCorasick(forms, matchkind=kind, implementation=implementation)


class _Generation:
    """Secrets that came one after another. A new one costs a rebuild of the newest generation alone."""

    def __init__(self) -> None:
        self.secrets: set[tuple[str, Owner]] = set()
        self.size = 0
        self._index: tuple[Finder, list[Owner]] | None = None  # with the owner of each form

    def add(self, secret: str, owner: Owner) -> None:
        self.secrets.add((secret, owner))
        self.size += len(secret)
        self._index = None

    def matches(self, data: bytes, owners: Container[Owner] | None) -> list[tuple[int, int, int]]:
        index = self._index
        if index is None:
            forms = [(form, owner) for secret, owner in list(self.secrets) for form in forms_of(secret)]
            index = self._index = Finder([form for form, _ in forms]), [owner for _, owner in forms]
        found = index[0].matches(data)
        if found and owners is not None:
            return [match for match in found if index[1][match[0]] in owners]
        return found


class KnownSecrets:
    """The secrets that this process has handled most recently, so that no record or log line holds one.

    A user can call any text their secret. So each has an owner, and a search can be for some `owners` only.
    """

    def __init__(self) -> None:
        self._generations = [_Generation()]

    def add(self, secret: str, owner: Owner = None) -> None:
        """The first generation, with the config's secrets, stays. A later secret stays while it is in use."""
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
            if generation.matches(data, owners):
                return True
        return False

    def mask(self, text: str, owners: Container[Owner] | None = None) -> str:
        data = text.encode(errors="backslashreplace")
        spans = sorted(match[1:] for each in self._generations for match in each.matches(data, owners))
        pieces, position = [], 0
        for start, end in spans:
            if start >= position:
                pieces.append(data[position:start])
            position = max(position, end)
        return REDACTED.encode().join([*pieces, data[position:]]).decode(errors="replace")

    def __repr__(self) -> str:
        return f"KnownSecrets(count={sum(len(generation.secrets) for generation in self._generations)})"
