"""Chooses a service's name, URL and auth from its description.

It takes the first server with https. A private address, or plain http beyond this machine, needs `--url`.
With no key given, the service reads `OPENAPI_<NAME>_KEY`, so that a description cannot choose a variable that
holds another tool's key.
"""

import ipaddress
import re
import socket
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any
from urllib.parse import quote, urljoin

from gateway.config import catalogue
from gateway.config.auth import EndpointUrl, check_header
from gateway.config.hosts import BaseUrl, is_loopback
from gateway.errors import StartupError
from gateway.network.guard import classify
from gateway.policy_tools.openapi.description import Description, list_of, mapping_of, text_of

MAX_CHOICES = 20  # of servers, of ways to sign in, and of keys in one way
_FIELD_NAME = re.compile(r"[A-Za-z0-9_$][\w.$\[\]-]{0,63}", re.ASCII)
_PLAIN_PATH = re.compile(r"(?:/(?!\.\.?(?:/|$))[\w.~:@$,=+-]+)*", re.ASCII)

AuthKeys = dict[str, Any]  # an auth as the config has it, without its `secret`


def name_for(description: Description) -> str:
    """Gives a name from the title. It is never that of a catalogue entry, which the file could pose as."""
    title = text_of(mapping_of(description.root.get("info")).get("title"))
    found = re.findall(r"[a-z0-9]+", title.lower().replace("'s ", " "))
    words = [word for word in found if word not in ("api", "rest", "the", "official", "swagger", "openapi")]
    name = "-".join(words[:3])[:30].strip("-") or "api"
    return f"{name}-api" if name in catalogue.entry_names() else name


def key_variable(name: str, position: int) -> str:
    """Gives a variable that no other tool reads, so that a description cannot ask for another API's key."""
    return f"OPENAPI_{re.sub(r'[^A-Z0-9]', '_', name.upper())}_KEY" + (f"_{position + 1}" if position else "")


def url_for(description: Description, given: str | None, values: Mapping[str, str]) -> BaseUrl:
    """Gives the user's URL, or the description's first that is fit to get a key. Raises StartupError.

    A URL of the user's that has no path gets the description's.
    """
    written = list(_server_urls(description, values))
    if given:
        own = BaseUrl.parse(given)
        return own if own.path else BaseUrl(own.origin, path_of(written[0]) if written else "")
    for scheme in ("https", "http"):
        for each in written:
            with suppress(ValueError):
                url = BaseUrl.parse(f"https:{each}" if each.startswith("//") else each)
                if url.origin.scheme == scheme and _may_get_key(url) and _PLAIN_PATH.fullmatch(url.path):
                    return url
    raise StartupError(
        "The description names no whole https address on a public host. Give the server with --url, or the "
        "value of a variable in its URL with --with NAME=VALUE."
    )


def path_of(server_url: str) -> str:
    """Gives the path of a server's URL, which may be relative, or nothing if that is not a plain path."""
    path = "/" + re.sub(r"^(?:[^/]*//[^/]*)?", "", server_url).removeprefix("./").strip("/")
    return path if _PLAIN_PATH.fullmatch(path) else ""


def server_url(server: Any, values: Mapping[str, str]) -> str:
    """Gives a server's URL with its variables filled in. One with no value stays as `{name}`."""
    variables = mapping_of(mapping_of(server).get("variables"))

    def filled(slot: re.Match[str]) -> str:
        variable = mapping_of(variables.get(slot[1]))
        default = variable.get("default", next(iter(list_of(variable.get("enum"))), slot[0]))
        return values.get(slot[1], text_of(default)[:300])

    return re.sub(r"\{([^{}]*)\}", filled, text_of(mapping_of(server).get("url")), count=MAX_CHOICES)


def _servers(description: Description) -> list[Any]:
    own = next((each.servers for each in description.operations if each.servers), [])
    return (list_of(description.root.get("servers")) or own)[:MAX_CHOICES]


def value_names(description: Description) -> list[str]:
    """Gives the names that `--with` may set."""
    urls = " ".join(text_of(mapping_of(server).get("url")) for server in _servers(description))
    return list(dict.fromkeys([*re.findall(r"\{([\w.-]{1,64})\}", urls), "username", "client_id"]))


def _server_urls(description: Description, values: Mapping[str, str]) -> Iterator[str]:
    root = description.root
    if not description.is_swagger:
        yield from (server_url(server, values) for server in _servers(description))
        return
    schemes = [text_of(each).lower() for each in list_of(root.get("schemes"))[:MAX_CHOICES]] or ["https"]
    for scheme in schemes:
        yield f"{scheme}://{text_of(root.get('host'))}/{text_of(root.get('basePath')).lstrip('/')}"


def _may_get_key(url: BaseUrl) -> bool:
    """A service's host is trusted, so only the user may name an inner address or one without TLS."""
    host = url.origin.host
    if is_loopback(host):
        return True
    with suppress(OSError, ValueError):
        address = ipaddress.ip_address(host if ":" in host else socket.inet_aton(host))
        return classify(address) == "public" and url.origin.scheme == "https"
    return url.origin.scheme == "https" and "." in host and not host.endswith(".internal")


def auths_for(description: Description, url: BaseUrl, values: Mapping[str, str]) -> list[AuthKeys]:
    """Gives the auths that all apply, for the most common way to sign in. Raises StartupError."""
    root = description.root
    holder = root if description.is_swagger else mapping_of(root.get("components"))
    schemes = mapping_of(holder.get("securityDefinitions" if description.is_swagger else "securitySchemes"))
    ways: Counter[tuple[str, ...]] = Counter()
    for operation in description.operations:
        for way in list_of(operation.details.get("security", root.get("security")))[:MAX_CHOICES]:
            if names := tuple(islice(mapping_of(way), MAX_CHOICES)):
                ways[names] += 1
    ordered = [way for way, _ in ways.most_common(MAX_CHOICES)] or [
        (n,) for n in islice(schemes, MAX_CHOICES)
    ]
    usable: list[list[AuthKeys]] = []
    for way in ordered:
        with suppress(ValueError):
            auths = [_auth(description.resolved(schemes.get(name)), url, values) for name in way]
            usable.append([auth for at, auth in enumerate(auths) if auth not in auths[:at]])
    if ordered and not usable:
        raise StartupError(
            "The description has no security scheme that the gateway can use. "
            "Write this service by hand: see docs/guides/adding-an-api.md."
        )
    # A way that uses the values given comes first, and one that lacks a value last.
    usable.sort(key=lambda way: (-sum(key in values for auth in way for key in auth), _lacks_username(way)))
    if usable and _lacks_username(usable[0]):
        raise StartupError(
            "This API takes a user name and a password. Add --with username=NAME, or "
            "--with 'username={secret}' if its key goes in place of the name."
        )
    return usable[0] if usable else []


def _lacks_username(way: list[AuthKeys]) -> bool:
    return any(auth.get("username") == "" for auth in way)


def _auth(scheme: dict[str, Any], url: BaseUrl, values: Mapping[str, str]) -> AuthKeys:
    """Raises ValueError for a scheme that the gateway cannot present."""
    kind, word = text_of(scheme.get("type")).lower(), text_of(scheme.get("scheme"))
    if kind == "basic" or (kind == "http" and word.lower() == "basic"):
        return {"type": "basic", "username": values.get("username", "")}
    if kind == "oauth2" and "client_id" in values and (token_url := _token_url(scheme, url)):
        return {"type": "oauth2", "token_url": token_url, "client_id": values["client_id"]}
    if kind in ("oauth2", "openidconnect") or (kind == "http" and word.lower() == "bearer"):
        return {"type": "bearer"}
    if kind == "mutualtls":
        return {"type": "mtls"}
    if kind == "http" and word.lower() in ("token", "apikey", "api-key", "key", "bot"):
        return {"type": "header", "name": "Authorization", "format": f"{word} {{secret}}"}
    name, place = text_of(scheme.get("name")), text_of(scheme.get("in")).lower()
    if kind == "apikey" and _FIELD_NAME.fullmatch(name):
        if place == "query":
            return {"type": "query", "name": name}
        if place == "cookie":
            return {"type": "header", "name": "Cookie", "format": f"{name}={{secret}}"}
        if place == "header":
            check_header(name)
            return {"type": "header", "name": name}
    raise ValueError("this scheme is not supported")


def _token_url(scheme: dict[str, Any], url: BaseUrl) -> str | None:
    flows = mapping_of(scheme.get("flows"))
    flow = scheme if scheme.get("flow") == "application" else mapping_of(flows.get("clientCredentials"))
    if not (written := text_of(flow.get("tokenUrl"))):
        return None
    whole = urljoin(f"{url}/", quote(written, safe=":/?&=%"))
    if not _may_get_key(BaseUrl.parse(whole.partition("?")[0])) and not whole.startswith(f"{url.origin}/"):
        raise ValueError("the client's secret may not go there")
    return str(EndpointUrl.parse(whole))
