"""Protocol readers, which find the operations inside a request.

Only at its *endpoint* can a reader make a POST count as a read, or else a GraphQL query would pass for the
body of any REST call. Elsewhere, the operations that it finds are judged besides the method.

- `reader.py` defines what a reader declares. This file chooses the readers for a request and runs them.
- `mcp.py`, `graphql.py`, `git.py` and `grpc.py` each declare a `READER`. They are named as in `ProtocolName`
  in `gateway/config/services.py`, which is the only list.
- `openai.py` declares one that only has sockets.
- `aws/` declares one too. It reads a whole API and has no endpoint, so `apis.py` runs it.
- `envelopes.py` has what the protocols in JSON share, and `graphql_documents.py` parses GraphQL.

To add a reader, add its name and its module. To judge its sockets too, give the reader `sockets`, write a
`SocketProtocol` in `gateway/proxy/sockets/protocols/`, and choose that in `spoken_on`.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import get_args

from gateway.config.services import ProtocolName, Service
from gateway.policy import bodies
from gateway.policy.operation import READ_METHODS, Operation, Unreadable, plain_operation
from gateway.policy.readers.graphql import ENDPOINTS
from gateway.policy.readers.reader import CallIdentity, ProtocolReader
from gateway.policy.request import Request

__all__ = [
    "READERS",
    "ProtocolReader",
    "concerned",
    "identify_call",
    "need_body",
    "operations",
    "refuse_unread_graphql",
]

READERS: dict[ProtocolName, ProtocolReader] = {
    name: import_module(f"{__name__}.{name}").READER for name in get_args(ProtocolName)
}


def concerned(service: Service, request: Request, watched: bool) -> list[tuple[ProtocolReader, bool]]:
    """The readers that must see this request, each with whether it is at their endpoint.

    Away from an endpoint a POST is a write in any case, so reading it matters only if it is `watched`
    by a rule about operations. Other uploads are never buffered.
    """
    found = []
    for name in service.protocols:
        reader = READERS[name]
        if reader.may_carry(request):
            at_endpoint = name == request.action.socket_protocol or reader.is_endpoint(
                request, service.url.path
            )
            if at_endpoint or watched or request.methods[0] in READ_METHODS:
                found.append((reader, at_endpoint))
    return found


def need_body(readers: Sequence[tuple[ProtocolReader, bool]]) -> bool:
    return any(reader.reads_body for reader, _ in readers)


def operations(readers: Sequence[tuple[ProtocolReader, bool]], request: Request) -> list[Operation]:
    """What the request does. Empty if only its method can tell."""
    if request.action.body is None and need_body(readers):
        raise bodies.not_read()
    found: list[Operation] = []
    understood = False
    for reader, at_endpoint in readers:
        read = reader.read(request, at_endpoint)
        understood |= at_endpoint and bool(read)
        found += read
    is_at_endpoint = request.methods[0] in ("GET", "POST") and any(at_endpoint for _, at_endpoint in readers)
    if is_at_endpoint and not found and request.action.body:
        raise Unreadable("its body is not a message of the protocol that this endpoint speaks")
    if found:
        # A path that only some servers would take for the endpoint may be a REST call to the others.
        certain = understood and len({path.rstrip("/") for path in request.paths}) == 1
        found += map(plain_operation, request.methods[1:] if certain else request.methods)
    return found


def refuse_unread_graphql(service: Service, request: Request) -> None:
    """Raises Unreadable for what looks like GraphQL on a service that is not read for it.

    It is for a masked reply, in which an alias would give the field another name.
    """
    if "graphql" not in service.protocols and any(
        path.rpartition("/")[2].lower() in ENDPOINTS for path in request.paths
    ):
        raise Unreadable("a rule masks its reply, and that needs `protocol: graphql` on the service")


def identify_call(service: Service, request: Request) -> CallIdentity | None:
    """Gives what a retry of this request will have in common with it, if one of the protocols can tell."""
    for name in service.protocols:
        if (identify := READERS[name].identify_call) and (identity := identify(request)):
            return identity
    return None
