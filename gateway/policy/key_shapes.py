"""Key-shaped text: what looks like a private key or an API key, whoever's it is. Pure, and holds no secret.

Every pattern matches at most MAX_SPAN bytes, and the start of a longer key is enough. The sources are:

- the issuer's own documentation or code, for the prefixes of GitHub, GitLab, npm, PyPI, Stripe and Vault, for
  Bedrock's short-term keys, and for the lengths of PyPI's and SendGrid's keys;
- RFC 7468 and RFC 4880, for private keys;
- for the rest, which issuers seldom promise, what open secret scanners such as gitleaks look for.

Placeholders, well-known examples and the key id in a presigned URL do not count. A key is found as it is
written or escaped, but not in base64 or hex.
"""

import re
from functools import cache
from typing import NamedTuple

MAX_SPAN = 512


class KeyShape(NamedTuple):
    kind: str
    prefixes: tuple[str, ...]
    rest: str  # a pattern for what follows the prefix


_NAMED_AWS_SECRET = ("secret_access_key", "SECRET_ACCESS_KEY", "SecretAccessKey", "secretAccessKey")
_GITLAB = ("glpat-", "gloas-", "gldt-", "glrt-", "glrtr-", "glcbt-", "glptt-", "glagent-", "glsoat-")
SHAPES = (
    # The first line of the key must follow, perhaps after a line number or the block's own headers.
    KeyShape(
        "private_key",
        ("-----BEGIN",),
        r"[A-Z0-9 +]{1,24}PRIVATE[ +]KEY(?:[ +]BLOCK)?-----"
        r"(?:.{0,32}?(?:Proc-Type|Version|Comment):.{0,200}?|[^-]{0,40}?)[A-Za-z0-9+/]{60}",
    ),
    KeyShape("private_key", ("AGE-SECRET-KEY-1",), r"[0-9A-Z]{58}"),
    # In a presigned URL the key's id is followed by a date, and is meant to be passed on.
    KeyShape("aws", ("AKIA", "ASIA"), r"[A-Z0-9]{16}(?![A-Za-z0-9]|(?:/|%2[Ff])[0-9]{8})"),
    KeyShape(
        "aws", _NAMED_AWS_SECRET, r"""[\\"' ]{0,8}[=:>][\\"' ]{0,8}[A-Za-z0-9+/]{40}(?![A-Za-z0-9+/])"""
    ),
    KeyShape("aws", ("ABSK", "bedrock-api-key-"), r"[A-Za-z0-9+/]{109}"),
    KeyShape("azure", ("AccountKey=",), r"[A-Za-z0-9+/]{86}=="),
    KeyShape("google", ("AIza",), r"[\w-]{35}(?![\w-])"),
    KeyShape("google", ("AQ.Ab",), r"[\w-]{40,255}"),
    KeyShape("google", ("GOCSPX-",), r"[\w-]{28}"),
    KeyShape("google", ("ya29.",), r"[\w.-]{50,255}"),
    KeyShape("anthropic", ("sk-ant-",), r"[a-z]{3,5}[0-9]{2}-[\w-]{32,255}"),
    KeyShape("openai", ("sk-proj-", "sk-svcacct-", "sk-admin-"), r"[\w-]{40,255}"),
    KeyShape("openai", ("sk-",), r"[A-Za-z0-9]{48}(?![\w-])"),
    KeyShape("github", ("ghp_", "gho_", "ghu_", "ghs_", "ghr_"), r"[A-Za-z0-9]{36,255}"),
    KeyShape("github", ("ghs_",), r"[A-Za-z0-9]{1,32}_eyJ[\w.-]{36,255}"),  # an app's id and a JWT
    KeyShape("github", ("github_pat_",), r"[A-Za-z0-9]{22}_[A-Za-z0-9]{59}"),
    KeyShape("gitlab", _GITLAB, r"(?=[a-z_-]{0,19}[A-Z0-9])[\w-]{20,255}"),
    KeyShape("slack", ("xoxb-", "xoxp-", "xoxe-", "xapp-"), r"(?:[0-9A-Z]{1,16}-){1,4}[A-Za-z0-9]{20,80}"),
    KeyShape("stripe", ("sk_live_", "rk_live_"), r"[A-Za-z0-9]{24,255}"),
    KeyShape("sendgrid", ("SG.",), r"[\w-]{22}\.[\w-]{43}"),
    KeyShape("huggingface", ("hf_",), r"(?=[a-z]{0,33}[A-Z])[A-Za-z0-9]{34}(?!\w)"),
    KeyShape("npm", ("npm_",), r"[A-Za-z0-9]{36}(?!\w)"),
    KeyShape("pypi", ("pypi-AgE",), r"[\w-]{82,255}"),
    KeyShape("vault", ("hvs.", "hvb.", "hvr."), r"(?=[a-z_-]{0,23}[A-Z0-9])[\w-]{24,255}"),
)
KINDS = tuple(dict.fromkeys(shape.kind for shape in SHAPES))

_REST_OF_KEY = re.compile(rb"[\w+/=-]*+")
# A key begins a word, or follows an escape such as \n or %3D.
_WORD_START = r"(?:(?<![A-Za-z0-9])|(?<=\\[nrt])|(?<=%[0-9A-Fa-f]{2})|(?<=\\u[0-9A-Fa-f]{4})|(?=-))"
# Placeholders, and then parts of the examples in GitHub's and Google's documentation.
_EXAMPLE = (
    rb"(?i:example|placeholder|redacted|your[_-]?(?:api|key|token|secret|access)|x{8})|0{12}"
    rb"|16C7e42F292c6912E7710c8|1B4a2e77838347a7E420ce1|DaGmWKa4JsXZ-HjGw7ISLn"
)


def key_end(shape: KeyShape, data: bytes, start: int) -> int | None:
    """Gives the end of the key of this shape that begins at `start`, or None. An example is no key."""
    found = _pattern(shape).match(data, start)
    return found.end() if found and not re.search(_EXAMPLE, found[0]) else None


@cache
def _pattern(shape: KeyShape) -> re.Pattern[bytes]:
    prefixes = "|".join(map(re.escape, shape.prefixes))
    return re.compile(f"{_WORD_START}(?:{prefixes}){shape.rest}".encode(), re.DOTALL)


def without_keys(text: str, mark: str) -> str:
    """Puts the mark in place of each key. A private key has no certain end, so all that follows it goes."""
    if not _any_prefix().search(text):
        return text
    data, kept, at = text.encode(errors="surrogatepass"), bytearray(), 0
    for prefix in re.finditer(_any_prefix().pattern.encode(), data):
        shapes = (each for each in SHAPES if prefix[0].decode() in each.prefixes)
        for shape in shapes if prefix.start() >= at else ():
            if end := key_end(shape, data, prefix.start()):
                rest = None if shape.kind == "private_key" else _REST_OF_KEY.match(data, end)
                kept += data[at : prefix.start()] + mark.encode()
                at = rest.end() if rest else len(data)
                break
    return (kept + data[at:]).decode(errors="surrogatepass")


@cache
def _any_prefix() -> re.Pattern[str]:
    prefixes = {prefix for shape in SHAPES for prefix in shape.prefixes}
    return re.compile("|".join(map(re.escape, sorted(prefixes, key=len, reverse=True))))
