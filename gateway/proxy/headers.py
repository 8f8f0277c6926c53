"""Which headers cross the gateway. Pure."""

from collections.abc import Iterable

from gateway.network.grpc import COMPRESSION_OFFERS
from gateway.network.header_names import HOP_BY_HOP, REROUTING
from gateway.network.messages import Headers, cached_by_name, folded_header

WEBSOCKET_UPGRADE = (("Connection", "Upgrade"), ("Upgrade", "websocket"))
# The gateway answers Expect itself. Compressed WebSocket frames and gRPC-Web messages could not be scrubbed.
_NOT_FOR_UPSTREAM = (
    HOP_BY_HOP | {"host", "expect", "sec-websocket-extensions"} | REROUTING | COMPRESSION_OFFERS
)
# The gateway reads these in their proper spelling alone, while some servers take Content_Type for one.
_NOT_IN_OTHER_SPELLINGS = _NOT_FOR_UPSTREAM | {"content-encoding", "content-length", "content-type"}
_OWN_PREFIX = "x-gateway-"


def for_upstream(raw_headers: Iterable[tuple[bytes, bytes]], authority: str) -> Headers:
    kept, connection = [], b""
    for raw_name, value in raw_headers:
        if (name := _name_for_upstream(raw_name)) is not None:
            kept.append((name, value.decode("latin-1")))
        elif raw_name.lower() == b"connection":
            connection += b"," + value
    return (("Host", authority), *(_not_named_in(connection.decode("latin-1"), kept) if connection else kept))


def for_agent(headers: Headers) -> Headers:
    kept, connection = [], ""
    for header in headers:
        if _is_for_agent(header[0]):
            kept.append(header)
        elif header[0].lower() == "connection":
            connection += "," + header[1]
    return tuple(_not_named_in(connection, kept) if connection else kept)


@cached_by_name
def _name_for_upstream(raw_name: bytes) -> str | None:
    """Gives the name as text, or None if a header of this name stays with the gateway."""
    name = raw_name.decode("latin-1")
    lower, folded = name.lower(), folded_header(name)
    is_respelled = folded != lower and folded in _NOT_IN_OTHER_SPELLINGS
    return None if is_respelled or lower in _NOT_FOR_UPSTREAM or lower.startswith(_OWN_PREFIX) else name


@cached_by_name
def _is_for_agent(name: str) -> bool:
    lower = name.lower()
    return lower not in HOP_BY_HOP and not lower.startswith(_OWN_PREFIX)


def _not_named_in(connection: str, headers: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Leaves out the headers that a Connection header declares to be for one hop."""
    # Without its length, a body would be read as the next message.
    named = set(connection.lower().replace(",", " ").split()) - {"content-length", "keep-alive", "close"}
    return [header for header in headers if header[0].lower() not in named] if named else headers
