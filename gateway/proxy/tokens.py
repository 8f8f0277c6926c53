"""Finds the agent's token where clients put it, and takes it out of the request. Pure."""

import base64
import re
from collections.abc import Iterator, Mapping
from itertools import chain
from urllib import parse

from gateway.config.auth_lists import Auths, each_auth
from gateway.config.hosts import is_loopback
from gateway.network.messages import Headers
from gateway.proxy.token_mask import MIN_SEARCHED_LENGTH
from gateway.util.percent import unquote

PLACEHOLDER = "GATEWAY_PLACEHOLDER"
KEY_HEADERS = ("x-api-key", "api-key", "x-goog-api-key")
_USUAL_HEADERS = ("authorization", *KEY_HEADERS)
# On a base URL, for a client whose key's place holds its own login.
TOKEN_HEADER = "X-Gateway-Token"
TOKEN_PATH = "/_gateway/as/"
_AWS_KEY_ID = re.compile(r"(\S+)/\d{8}/")
_CHARACTER = re.compile(r"%[0-9A-Fa-f]{2}|.", re.DOTALL)


def token_in(authorization: str) -> str | None:
    """Gives the token in an `Authorization` or `Proxy-Authorization` value, or None."""
    scheme, _, value = authorization.strip().partition(" ")
    scheme, value = scheme.lower(), value.strip()
    if scheme == "basic":
        try:
            user, _, password = base64.b64decode(value).decode().partition(":")
        except ValueError:
            return None
        return password or user or None
    if scheme.startswith("aws4-"):
        found = _AWS_KEY_ID.match(value.partition("Credential=")[2])
        return found[1] if found else None
    return value or authorization.strip() or None


def basic_login(authorization: str) -> str:
    """Gives the `user:password` in a Basic value, or an empty text."""
    scheme, _, value = authorization.strip().partition(" ")
    try:
        return base64.b64decode(value).decode() if scheme.lower() == "basic" else ""
    except ValueError:
        return ""


def token_before(path: str) -> tuple[str | None, str]:
    """Splits `/_gateway/as/<token>/<rest>` into the token and `/<rest>`. Any other path has no token."""
    if not path.startswith(TOKEN_PATH):
        return None, path
    token, _, rest = path.removeprefix(TOKEN_PATH).partition("/")
    return unquote(token), f"/{rest}"


def proxy_token(headers: Mapping[str, str]) -> str | None:
    return token_in(headers["proxy-authorization"]) if "proxy-authorization" in headers else None


def in_place_of_key(headers: Mapping[str, str], path: str, query: str, auth: Auths | None) -> Iterator[str]:
    """Yields each value that stands where a client puts its API key. On a base URL, one is the token."""
    for name in _USUAL_HEADERS:
        if name in headers and (token := token_in(headers[name])):
            yield token
    for each in each_auth(auth or ()):
        if (own := each.key_header) and own in headers and (token := token_in(headers[own])):
            yield token
        if key := each.find_key(headers, path, query):
            yield unquote(key)


def looks_made_by_a_web_page(headers: Mapping[str, str], *, own_host: str | None) -> bool:
    """Whether a browser seems to have sent the request for a web page.

    Any site can make a browser call loopback, directly or under a name that it has pointed there.
    """
    origin = headers.get("Origin")
    return (
        (origin is not None and origin.partition("://")[2] != headers.get("Host"))
        or headers.get("Sec-Fetch-Site", "none") != "none"
        or (own_host is not None and not is_loopback(own_host))
    )


def headers_without(token: str, headers: Headers) -> Headers:
    text = "\n".join(chain(*headers))
    may_have_login = "basic" in text.lower()
    if token not in text and not may_have_login:  # as in a tunnel, whose CONNECT carried it
        return headers
    kept = []
    for name, value in headers:
        if (token in value or (may_have_login and token in basic_login(value))) and (
            len(token) >= MIN_SEARCHED_LENGTH or (name.lower() in _USUAL_HEADERS and token_in(value) == token)
        ):
            lower = name.lower()
            if value.startswith("AWS4-"):
                # The signer reads the region and the signed headers from what the client wrote.
                value = value.replace(token, PLACEHOLDER)
            elif lower in ("sec-websocket-protocol", "cookie"):
                separator = "," if lower != "cookie" else ";"
                value = separator.join(item for item in value.split(separator) if token not in item).strip()
            elif lower not in ("host", "content-length"):
                continue
        kept.append((name, value))
    return tuple(kept)


def path_without(token: str, path: str) -> str:
    if len(token) < MIN_SEARCHED_LENGTH or token not in unquote(path):
        return path
    path = path.replace(token, PLACEHOLDER)
    # The token may also have any of its characters escaped. In Latin-1, each escape is one character.
    *before_tokens, _ = parse.unquote(path, "latin-1").split(token)
    if not before_tokens:
        return path
    kept: list[str] = []
    spellings, start = _CHARACTER.findall(path), 0
    for text in before_tokens:
        kept += (*spellings[start : start + len(text)], PLACEHOLDER)
        start += len(text) + len(token)
    return "".join(kept + spellings[start:])


def query_without(token: str, query: str) -> str:
    if len(token) < MIN_SEARCHED_LENGTH or token not in unquote(query):
        return query
    return "&".join(pair for pair in query.split("&") if token not in unquote(pair))
