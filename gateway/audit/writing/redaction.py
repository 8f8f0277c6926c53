"""Redacts what the log stores: masks secrets, makes personal data a pseudonym, and hashes large payloads.

Metadata is cleaned at any depth before it is hashed, so what is removed was never on disk.

- A value under a secret's name is masked. Counts (`input_tokens`) and descriptions (`token_url`) stay, and so
  do the field names and amounts of an object under such a name. Names that become alike are numbered.
- An operator's secret that the gateway has handled, a gateway key and a JWT are masked in any field. In a
  host, a path or an operation's name, a key or a JWT also leaves its pseudonym.
- A user's vault secret is masked only in that user's own events, in `user_agent` and in free text.
- An e-mail address, or a value under a personal name, becomes a keyed hash that ignores case and spacing. In
  a URL, `user@host` keeps its host.
- User ids, IP addresses, values under `*_id` and `*_by`, and the names of tools and git refs stay readable,
  because they say who did what.

Redaction cannot find a name in free text, or an unknown secret under an innocent name. Nor can it tell a real
secret from a value that an agent has put under a secret's name.

Beyond about fifteen known secrets, the speed of the search varies slightly with how far a text matches one.
"""

import hmac
import re
from bisect import bisect
from collections.abc import Callable
from functools import lru_cache
from hashlib import sha256
from itertools import count
from typing import Any, Literal

import msgspec

from gateway.audit.writing.token_shapes import may_hold_token, replace_tokens
from gateway.audit.writing.truncation import Cut, cut, finished, with_distinct_names
from gateway.util.percent import unquote
from gateway.util.secrecy import REDACTED, KnownSecrets, Owner

MAX_PAYLOAD = 10 * 1024
MAX_EXCERPT = 8 * 1024  # characters, roughly
MAX_DEPTH = 72  # a body that rules can read fits, with the record around it
MAX_NAME = 128
MAX_SUSPECT_PARAMETERS = 200  # in one query; further ones are masked without being classified
MAX_PSEUDONYMS = 500  # in one text; each further address leaves the prefix alone
MAX_PLAIN_NAMES = 4096
PSEUDONYM_PREFIX = "pii:"

# "within_secret" is not a name's own kind. It is that of the fields inside a secret's.
Kind = Literal["plain", "secret", "token", "secret_text", "within_secret", "personal", "identifier"]

_SCALARS = frozenset({str, int, float, bool, type(None)})
_FREE_TEXT = frozenset({"query", "payload", "data", "message", "reason", "description", "outcome"})
_SHOWN = ("summary", "shown")
_PLACES = frozenset({"host", "path", "url", "name", "tool", "ref"})  # these say where a request went
# Inside a secret's field, a number under one of these names is the secret itself.
_SECRET_NUMBERS = frozenset({"value", "number", "code", "digits", "new", "old", "current"})

# Names are matched as lower-case words joined by `_`, so apiKey, API-KEY and api_key are alike.
_DESCRIPTIVE = re.compile(
    r"(?:^|_)(?:type|kind|url|uri|endpoint|source|status|count|at|in|ttl|method|scheme|version|prefix|hint"
    r"|limit|budget|scopes?|header|env|file|path|sha256|fingerprint"
    r"|amount|price|quantity|total|balance|decimals|symbol|name|address|recipient)$"
)
_IDENTIFIER = re.compile(r"(?:^|_)(?:(?<!secret_)ids?|by|owner|approvers?)$")
_SECRET = re.compile(
    r"(?:password|passwd|passphrase|secret|token|apikey|authorization|cookie)(?:_|$)"
    r"|(?:^|_)(?:pwd|pin|otp|cvv|cvc|jwt|bearer|assertion|code_verifier|auth(?:orization)?_header"
    r"|(?:api|private|access|signing|master|encryption|admin|session|license)_?keys?|card_?number)(?:_|$)"
)
# As text these are secrets; as a number or a structure they are counts or descriptions.
_SECRET_TEXT = re.compile(r"(?:^|_)(?:tokens|secrets|passwords|cookies|credentials?)$")
_PERSONAL = re.compile(
    r"(?:^|_)(?:e_?mails?(?:_address)?|(?:phone|telephone|mobile)(?:_number)?|ssn|social_security_number"
    r"|(?:first|last|full|given|family|middle|patient|customer)_?name|surname|dob|date_of_birth|birth_?date"
    r"|(?:street|home|postal|billing|shipping|mailing)_address|passport(?:_number)?|iban"
    r"|(?:tax|national)_id|medical_record_number)$"
)
_SECRET_PARAMETER = re.compile(r"^(?:key|code|auth|sig)$|(?:signature|credential)$", re.IGNORECASE)
# Every name of a secret parameter holds one of these, and this search is far quicker than classifying it.
_SUSPECT_WORDS = (
    *("key", "code", "auth", "sig", "credential", "pass", "secret", "token", "cookie"),
    *("pwd", "pin", "otp", "cvv", "cvc", "jwt", "bearer", "assertion", "card"),
)
_SUSPECT_PARAMETER = re.compile("|".join(_SUSPECT_WORDS))
_PARAMETER_END = re.compile(r"(&|;(?=[\w%.+\[\]-]++=))")
_NAMED_VALUE = re.compile(r"""(?<![\w-])([\w-]{3,64}+)(=|"\s{0,8}:\s{0,8}")([^\s&"]+)""")
_FIELD_NAME = re.compile(r"[A-Za-z_-]{1,24}\d{0,2}")
_PAGING_PARAMETER = re.compile(r"(?:page|next|continuation|sync)[-_]?token$", re.IGNORECASE)
_AUTHORITY = re.compile(r"://[^/\s?#]*+|%3A%2F%2F(?:(?!%2F)[^/\s&])*+", re.IGNORECASE)
_EMAIL = re.compile(
    r"(?<![\w.+-])(?!git@|(?<=%)2[Bb])(?:[\w.+-]|%2[Bb]){1,64}+(?:@|%40)(?!\dx\.)"
    # The second form is an address that ends early, where a text was cut.
    r"((?:[A-Za-z0-9-]{1,63}\.){1,8}[A-Za-z]{2,24}\b|[A-Za-z0-9.-]{0,255}+(?=\[… ))"
)


@lru_cache(maxsize=4096)
def kind_of(name: str) -> Kind:
    words = "_".join(re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()))
    if _PERSONAL.search(words):
        return "personal"
    if _IDENTIFIER.search(words):
        return "identifier"
    if _DESCRIPTIVE.search(words) and not words.endswith(("auth_header", "authorization_header")):
        return "plain"
    if _SECRET.search(words):
        return "token" if "token" in words else "secret"
    return "secret_text" if _SECRET_TEXT.search(words) else "plain"


def redact(value: Any) -> Any:
    """Returns a copy with the values of secret names masked. It is for display, so personal data stays."""
    return _Cleaner(pseudonym=None).clean(value)


def mask_query(query: str) -> str:
    """A URL's query with the values of secret parameters masked, and the rest as it was."""
    query = query.replace(REDACTED, "%5BREDACTED%5D")  # so that the mark is always the gateway's own
    # In a long query, this is ten times as quick as the pattern.
    if not any(map(unquote(query).lower().__contains__, _SUSPECT_WORDS)):
        return query
    pieces, suspects = _PARAMETER_END.split(query), 0
    for index in range(0, len(pieces), 2):
        written, _, value = pieces[index].partition("=")
        if value and _SUSPECT_PARAMETER.search((name := unquote(written[:MAX_NAME])).lower()):
            suspects += 1
            if suspects > MAX_SUSPECT_PARAMETERS or is_secret_parameter(name):
                pieces[index] = f"{written}={REDACTED}"
    return "".join(pieces)


def without_named_secrets(text: str) -> str:
    """Masks the values of secret names in plain text, such as a form or JSON that could not be parsed."""
    return _NAMED_VALUE.sub(
        lambda m: m[1] + m[2] + REDACTED if kind_of(m[1]) in ("secret", "token") else m[0], text
    )


@lru_cache(maxsize=1024)
def is_secret_parameter(name: str) -> bool:
    """Tells whether a query parameter with this percent-decoded name holds a secret."""
    if _PAGING_PARAMETER.search(name):
        return False
    return kind_of(name) in ("secret", "token") or _SECRET_PARAMETER.search(name) is not None


class _Cleaner:
    def __init__(self, pseudonym: Callable[[str], str] | None) -> None:
        self._pseudonym = pseudonym
        self._plain_names: set[str] = set()
        self._count_names: set[str] = set()  # harmless over a whole number, as input_tokens is

    def clean(self, value: Any, kind: Kind = "plain", depth: int = 0) -> Any:
        """Returns a copy in JSON's types, with each value redacted as its field's name requires."""
        if value is None or value is True or value is False:
            return value
        cls = type(value)
        is_count = kind == "token" and cls is int
        if kind in ("secret", "token") and not (is_count or cls is dict or cls is list or value == ""):
            return REDACTED
        if cls is str:
            return self._text(value, kind)
        if cls is int or cls is float:
            return self._text(str(value), kind) if kind == "personal" and self._pseudonym else value
        if depth >= MAX_DEPTH:
            return "[nested too deeply]"
        if cls is dict:
            return self._object(value, kind, depth + 1)
        if cls is list or cls is tuple:
            return [self.clean(item, kind, depth + 1) for item in value]
        return self.clean(_as_builtin(value), kind, depth + 1)

    def _object(self, value: dict[Any, Any], outer: Kind, depth: int) -> dict[str, Any]:
        cleaned = []
        for name, item in value.items():
            if type(name) is not str or len(name) > MAX_NAME or "@" in name:
                name = self._text(str(name), "plain")[:MAX_NAME]
            kind = kind_of(name)
            if kind in ("plain", "identifier") and len(self._plain_names) < MAX_PLAIN_NAMES:
                self._plain_names.add(name)
            elif kind in ("token", "secret_text") and len(self._count_names) < MAX_PLAIN_NAMES:
                self._count_names.add(name)
            if outer in ("secret", "token", "within_secret"):
                # Its names and amounts stay, or a secret's name over a whole request would hide all of it.
                kind = "secret" if kind == "secret" or name.lower() in _SECRET_NUMBERS else "within_secret"
                name = name if _FIELD_NAME.fullmatch(name) else REDACTED
            elif (kind, outer) == ("plain", "personal"):
                kind = outer
            cleaned.append((name, self.clean(item, kind, depth)))
        return with_distinct_names(cleaned)

    def has_plain_names(self, metadata: dict[str, Any]) -> bool:
        """Tells, far quicker than `clean`, whether it has only JSON's types and names known as harmless."""
        containers: list[Any] = [metadata]
        for value in containers:
            if type(value) is dict:
                if not self._plain_names.issuperset(value):
                    for name in value.keys() - self._plain_names:
                        if name not in self._count_names or type(value[name]) is not int:
                            return False
                value = value.values()
            elif type(value) is not list and type(value) is not tuple:
                return False
            for item in value:
                if type(item) is not str and type(item) not in _SCALARS:
                    containers.append(item)
            if len(containers) >= MAX_DEPTH:  # with fewer, none can lie too deep
                return False
        return True

    def _text(self, text: str, kind: Kind) -> str:
        if text and kind in ("secret_text", "within_secret"):
            return REDACTED
        pseudonym = self._pseudonym
        if pseudonym is None or kind == "identifier":
            return text
        if kind == "personal" and text and not is_pseudonym(text):
            return pseudonym(text)
        if "@" in text or "%40" in text:
            return self._without_addresses(text, pseudonym)
        return text

    def _without_addresses(self, text: str, pseudonym: Callable[[str], str]) -> str:
        """A URL's `user@host` reads as an address too. Its host stays, since that says where it leads."""
        numbers = count()
        authorities = [edge for found in _AUTHORITY.finditer(text) for edge in found.span()]

        def replacement(address: re.Match[str]) -> str:
            name = pseudonym(unquote(address[0])) if next(numbers) < MAX_PSEUDONYMS else PSEUDONYM_PREFIX
            is_in_url = bisect(authorities, address.start(1)) % 2
            return f"{name}({address[1]})" if is_in_url else name

        return _EMAIL.sub(replacement, text)


def _as_builtin(value: Any) -> Any:
    if isinstance(value, bytes | bytearray | memoryview):
        return {"size": len(value), "sha256": sha256(value).hexdigest()}
    return msgspec.to_builtins(value, enc_hook=_plainly)


def _plainly(value: Any) -> Any:
    for base in (int, float, str):
        if isinstance(value, base):
            return base(value)
    return str(value)


def is_pseudonym(text: str) -> bool:
    return re.fullmatch(PSEUDONYM_PREFIX + "[0-9a-f]{32}", text) is not None


def shape_of(value: Any, depth: int = 3) -> Any:
    """Returns the names and types near the top of a value, without any of its content."""
    if isinstance(value, dict) and depth:
        return {name[:40]: shape_of(value[name], depth - 1) for name in list(value)[: depth**2 * 2]}
    if isinstance(value, dict | list | str):
        return f"{ {dict: 'object', list: 'array', str: 'string'}[type(value)] }({len(value)})"
    return "null" if value is None else "boolean" if isinstance(value, bool) else "number"


def _summary(value: Any, encoded: bytes) -> dict[str, Any]:
    # Only the top is looked at, so a body of megabytes does not hold up the event loop.
    shape = shape_of(value if type(value) in (dict, list, str) else msgspec.json.decode(encoded))
    return {"truncated": True, "size": len(encoded), "sha256": sha256(encoded).hexdigest(), "shape": shape}


class CutPayload(msgspec.Struct, frozen=True):
    value: Any  # the body, or its size, hash and shape
    excerpt: Cut | None  # of a body over MAX_PAYLOAD
    is_text: bool


def cut_payload(body: Any) -> CutPayload:
    """Does the part of `Redactor.request_payload` that reads the whole body. It needs no secret."""
    encoded, is_text = msgspec.json.encode(body), isinstance(body, str)
    if len(encoded) <= MAX_PAYLOAD:
        return CutPayload(body, None, is_text)
    return CutPayload(_summary(body, encoded), cut(body, MAX_EXCERPT), is_text)


class Redactor:
    """Redacts values in two ways: `clean` goes by the names of fields, and `masked` by known secrets."""

    def __init__(self, secrets: KnownSecrets, pseudonym_key: bytes) -> None:
        self._secrets = secrets
        self.pseudonym_key = pseudonym_key
        # Tells whether two gateways share the key, without showing it.
        self.key_fingerprint = hmac.digest(pseudonym_key, b"\xfffingerprint", "sha256")[:8].hex()
        self.keeps_shown = True  # an approval's sentence and preview are stored with their personal data
        cleaner = _Cleaner(self.pseudonym)
        self.clean, self.has_plain_names = cleaner.clean, cleaner.has_plain_names

    def derived_key(self, purpose: str) -> bytes:
        """Returns a 32-byte key for this purpose, the same across a fleet.

        No pseudonym can equal it, because its input starts with 0xFE, which UTF-8 never holds.
        """
        return hmac.digest(self.pseudonym_key, b"\xfe" + purpose.encode(), "sha256")

    def clean_metadata(self, metadata: dict[str, Any] | None, type: str = "") -> Any:
        """Does as `clean` does, with two exceptions.

        A request's operations keep their names, even one that reads as an address. With `keeps_shown`, what
        an approver was shown keeps its personal data, and only its secrets are masked.
        """
        cleaned = self.clean(metadata)
        if metadata and self.keeps_shown and type.startswith("approval."):
            cleaned |= {name: redact(metadata[name]) for name in _SHOWN if name in metadata}
        if isinstance(decision := metadata and metadata.get("decision"), dict) and "operations" in decision:
            cleaned["decision"]["operations"] = decision["operations"]
        return cleaned

    def pseudonym(self, personal: str) -> str:
        """Returns a keyed hash of the value. Spacing and case do not count, so an admin can search by it."""
        text = " ".join(personal.casefold().split())
        if re.fullmatch(r"[-+().0-9 ]+", text):
            text = re.sub(r"\D", "", text)
        digest = hmac.digest(self.pseudonym_key, text.encode(errors="replace"), "sha256")
        return PSEUDONYM_PREFIX + digest[:16].hex()

    def payload(self, value: Any) -> Any:
        """The value as it may be stored, or its hash and shape if it is over 10 KB."""
        try:
            encoded = msgspec.json.encode(value, enc_hook=_plainly)
        except (ValueError, TypeError, RecursionError):
            value = self.masked(self.clean(value))
            encoded = msgspec.json.encode(value)
        if len(encoded) <= MAX_PAYLOAD:
            return self.masked(self.clean(value))
        return self.masked(self.clean(_summary(value, encoded)))

    def request_payload(self, body: Any, owner: Owner = None) -> Any:
        """`payload` for a request's parsed body, or for what `cut_payload` made of it in another process."""
        payload = body if isinstance(body, CutPayload) else cut_payload(body)

        def without_secrets(value: Any) -> Any:
            value = without_named_secrets(value) if payload.is_text else value
            return self.masked(value, owner)

        if payload.excerpt is None:
            return self.clean(without_secrets(payload.value))
        excerpt = self.clean(finished(payload.excerpt, without_secrets))
        return {**self.masked(self.clean(payload.value)), "excerpt": excerpt}

    def finds_secret_in(self, line: bytes, owner: Owner) -> bool:
        return may_hold_token(line) or self._secrets.found_in(line, (None, owner))

    def masked(self, value: Any, owner: Owner = None) -> Any:
        """Returns a cleaned value without the operator's or this owner's secrets, and valid in UTF-8."""
        if isinstance(value, str):
            return replace_tokens(self._secrets.mask(value, (None, owner)), lambda _: REDACTED)
        if isinstance(value, dict):
            fields = [(self.masked(name, owner), self.masked(item, owner)) for name, item in value.items()]
            return with_distinct_names(fields)
        if isinstance(value, list):
            return [self.masked(item, owner) for item in value]
        if type(value) is int and (
            value.bit_length() > 256 or self._secrets.found_in(b"%d" % value, (None, owner))
        ):
            return REDACTED
        return value

    def masked_metadata(self, value: Any, owner: Owner) -> Any:
        """Does as `masked` does, but masks the owner's secrets only in free text.

        Otherwise an owner could hide a host or a path from the log by storing it as a secret.
        """
        if isinstance(value, list):
            return [self.masked_metadata(item, None) for item in value]
        if not isinstance(value, dict):
            return self.masked(value)
        fields = [(self.masked(name), self._masked_field(name, item, owner)) for name, item in value.items()]
        return with_distinct_names(fields)

    def _masked_field(self, name: str, value: Any, owner: Owner) -> Any:
        if name in _PLACES and isinstance(value, str):
            # With its pseudonym, an auditor can tell such places apart, and search for one by its real name.
            text = self._secrets.mask(value, (None,))
            return replace_tokens(text, lambda token: f"{REDACTED}({self.pseudonym(token)})")
        return (self.masked if name in _FREE_TEXT else self.masked_metadata)(value, owner)
