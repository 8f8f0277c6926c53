"""Which headers cross the gateway. Pure."""

from collections.abc import Iterable

from gateway.network.messages import Headers, folded_header

HOP_BY_HOP = frozenset(
    {
        "connection",
        "keep-alive",
        "proxy-authenticate",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    }
)
WEBSOCKET_UPGRADE = (("Connection", "Upgrade"), ("Upgrade", "websocket"))
# A proxy in front of a server says with these where a request was meant to go, and the server believes it.
REROUTING = frozenset(
    {
        "forwarded",
        "iis-wasurlrewritten",
        "path-info",
        "proxy",
        "request-uri",
        "script-name",
        "unencoded-url",
        "x-envoy-original-path",
        "x-forwarded-context",
        "x-forwarded-host",
        "x-forwarded-method",
        "x-forwarded-path",
        "x-forwarded-port",
        "x-forwarded-prefix",
        "x-forwarded-proto",
        "x-forwarded-protocol",
        "x-forwarded-scheme",
        "x-forwarded-server",
        "x-forwarded-ssl",
        "x-forwarded-uri",
        "x-forwarded-url",
        "x-host",
        "x-http-destinationurl",
        "x-http-host-override",
        "x-middleware-subrequest",
        "x-original-host",
        "x-original-method",
        "x-original-path",
        "x-original-uri",
        "x-original-url",
        "x-override-url",
        "x-replaced-path",
        "x-rewrite-uri",
        "x-rewrite-url",
        "x-script-name",
    }
)
# The gateway answers Expect itself. Compressed WebSocket frames could not be scrubbed.
_NOT_FOR_UPSTREAM = HOP_BY_HOP | {"host", "expect", "sec-websocket-extensions"} | REROUTING
# The gateway reads these in their proper spelling alone, while some servers take Content_Type for one.
_NOT_IN_OTHER_SPELLINGS = _NOT_FOR_UPSTREAM | {"content-encoding", "content-length", "content-type"}


def for_upstream(raw_headers: Iterable[tuple[bytes, bytes]], authority: str) -> Headers:
    headers = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in raw_headers]
    names = "".join([name for name, _ in headers])
    if not names.replace("-", "").isalnum():
        headers = [header for header in headers if not _is_respelled(header[0])]
    return (("Host", authority), *_end_to_end(headers, _NOT_FOR_UPSTREAM))


def _is_respelled(name: str) -> bool:
    folded = folded_header(name)
    return folded != name.lower() and folded in _NOT_IN_OTHER_SPELLINGS


def for_agent(headers: Headers) -> Headers:
    return tuple(_end_to_end(headers, HOP_BY_HOP))


def _end_to_end(headers: Iterable[tuple[str, str]], dropped: frozenset[str]) -> list[tuple[str, str]]:
    kept, connection = [], ""
    for header in headers:
        name = header[0].lower()
        if name == "connection":
            connection += "," + header[1]
        elif name not in dropped and name[:10] != "x-gateway-":
            kept.append(header)
    if not connection:
        return kept
    # Without its length, a body would be read as the next message.
    named = set(connection.lower().replace(",", " ").split()) - {"content-length", "keep-alive", "close"}
    return [header for header in kept if header[0].lower() not in named] if named else kept
